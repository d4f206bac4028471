//! What the links carried over time, as finely as a page has room for. No I/O.

use std::collections::BTreeMap;

use node_agent::api::Sample;

const MOST_CELLS: usize = 100_000;
const MOST_SLOTS: usize = 600;

#[derive(Default)]
pub struct Loads {
    /// A whole number of seconds.
    pub slot_s: f64,
    /// By link and slot: the bytes from each end.
    pub bytes: BTreeMap<String, BTreeMap<usize, [u64; 2]>>,
}

impl Loads {
    pub fn new(end_s: f64, links: usize) -> Self {
        let slots = (MOST_CELLS / links.max(1)).clamp(1, MOST_SLOTS);
        Self { slot_s: (end_s / slots as f64).ceil().max(1.0), bytes: BTreeMap::new() }
    }

    pub fn add(&mut self, sample: Sample) {
        let slot = ((sample.t - sample.span_s / 2.0) / self.slot_s) as usize;
        for (link, more) in sample.bytes {
            let sum = self.bytes.entry(link).or_default().entry(slot).or_default();
            *sum = [0, 1].map(|side| sum[side].saturating_add(more[side]));
        }
    }
}
