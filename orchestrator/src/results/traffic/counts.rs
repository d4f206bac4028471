//! Medians of any number of times, in bounded memory.

use std::collections::BTreeMap;

/// Microseconds are kept to this many digits, so they are exact up to 100 ms.
const DIGITS: u32 = 5;

/// By microseconds.
#[derive(Default)]
pub(super) struct Counts(BTreeMap<u64, u64>);

impl Counts {
    pub fn add(&mut self, ms: Option<f64>) {
        let Some(micros) = ms.map(|ms| (ms * 1e3).round() as u64) else { return };
        let unit = 10u64.pow((micros.max(1).ilog10() + 1).saturating_sub(DIGITS));
        *self.0.entry(micros.saturating_add(unit / 2) / unit * unit).or_default() += 1;
    }

    pub fn least_ms(&self) -> Option<f64> {
        self.0.keys().next().map(|&micros| micros as f64 / 1e3)
    }

    pub fn most_ms(&self) -> Option<f64> {
        self.0.keys().next_back().map(|&micros| micros as f64 / 1e3)
    }

    pub fn median_ms(&self) -> Option<f64> {
        let count: u64 = self.0.values().sum();
        let at = |place: u64| {
            let mut seen = 0;
            let found = self.0.iter().find(|&(_, more)| {
                seen += more;
                seen > place
            });
            found.map(|(&micros, _)| micros as f64)
        };
        Some((at(count.checked_sub(1)? / 2)? + at(count / 2)?) / 2e3)
    }
}
