//! Statistics of a flow, or of a window of one.

use std::collections::BTreeMap;

use indexmap::IndexMap;
use node_agent::api::Load;
use serde::{Deserialize, Serialize};

use super::counts::Counts;
use super::{Gap, GapFinder, Row, SLACK_S};

/// Throughput's median is of bins this long. Over less, TCP comes in bursts.
const BIN_S: f64 = 1.0;

/// What a type of flow does not measure is `None`, as is what there was no sample of.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
#[serde(default)]
pub struct Statistics {
    pub samples: u64,
    pub sent: Option<u64>,
    pub lost: Option<u64>,
    pub loss: Option<f64>,
    pub reordered: Option<u64>,
    pub duplicated: Option<u64>,
    pub bytes: Option<u64>,
    /// Of all pairs together.
    pub mean_throughput_bps: Option<f64>,
    pub median_throughput_bps: Option<f64>,
    pub retransmits: Option<u64>,
    pub least_rtt_ms: Option<f64>,
    pub median_rtt_ms: Option<f64>,
    pub most_rtt_ms: Option<f64>,
    pub median_jitter_ms: Option<f64>,
    pub median_delay_ms: Option<f64>,
    pub longest_gap: Option<Gap>,
    /// Jain's index of the pairs' bytes: 1 if all got the same.
    pub fairness: Option<f64>,
    /// If there are several.
    #[serde(skip_serializing_if = "IndexMap::is_empty")]
    pub pairs: IndexMap<String, Totals>,
}

#[derive(Clone, Copy, Debug, Default, PartialEq, Serialize, Deserialize)]
pub struct Totals {
    pub sent: Option<u64>,
    pub lost: Option<u64>,
    pub bytes: Option<u64>,
}

pub struct Tally {
    start_s: f64,
    end_s: f64,
    samples: u64,
    pairs: Vec<Pair>,
    /// The bytes of each, the start of its first row and the end of its last.
    bins: BTreeMap<u64, (u64, f64, f64)>,
    retransmits: u64,
    reordered: u64,
    duplicated: u64,
    rtt: Counts,
    jitter: Counts,
    delay: Counts,
    longest_gap: Option<Gap>,
    longest_hole_s: f64,
}

#[derive(Clone, Default)]
struct Pair {
    sent: u64,
    lost: u64,
    bytes: u64,
    last_t: Option<f64>,
    /// Whether anything of it was sent, and if so, whether any got through.
    got_through: Option<bool>,
    last_rtt_ms: Option<f64>,
    gaps: GapFinder,
}

impl Tally {
    /// It takes the echoes sent from the start until just before the end, and other rows that lie
    /// wholly within.
    pub fn new(start_s: f64, end_s: f64, pairs: usize) -> Self {
        Self {
            start_s,
            end_s,
            samples: 0,
            pairs: vec![Pair::default(); pairs],
            bins: BTreeMap::new(),
            retransmits: 0,
            reordered: 0,
            duplicated: 0,
            rtt: Counts::default(),
            jitter: Counts::default(),
            delay: Counts::default(),
            longest_gap: None,
            longest_hole_s: 0.0,
        }
    }

    pub fn add(&mut self, row: &Row) {
        let is_within = match row.bytes {
            None => (self.start_s..self.end_s).contains(&row.t),
            Some(_) => row.start >= self.start_s - SLACK_S && row.t <= self.end_s + SLACK_S,
        };
        if !is_within {
            return;
        }
        if self.pairs.len() <= row.pair {
            self.pairs.resize(row.pair + 1, Pair::default());
        }
        let (pair, (sent, lost)) = (&mut self.pairs[row.pair], row.fates());
        let last_t = pair.last_t.unwrap_or(self.start_s);
        self.longest_hole_s = self.longest_hole_s.max(row.start - last_t);
        pair.last_t = Some(row.t.max(last_t));
        pair.got_through = pair.got_through.max(row.got_through());
        (pair.sent, pair.lost) = (pair.sent + sent, pair.lost + lost);
        let gaps = [self.longest_gap, pair.gaps.see(row)].into_iter().flatten();
        self.longest_gap = gaps.max_by(|a, b| a.length().total_cmp(&b.length()));
        if let Some(bytes) = row.bytes {
            pair.bytes += bytes;
            let bin = self
                .bins
                .entry(((row.start - self.start_s + SLACK_S) / BIN_S) as u64)
                .or_insert((0, row.start, row.t));
            *bin = (bin.0 + bytes, bin.1.min(row.start), bin.2.max(row.t));
        } else if let Some(rtt) = row.rtt_ms {
            self.jitter.add(pair.last_rtt_ms.replace(rtt).map(|last| (rtt - last).abs()));
        }
        self.samples += 1;
        self.retransmits += row.retransmits;
        self.reordered += row.reordered;
        self.duplicated += row.duplicated;
        self.rtt.add(row.rtt_ms);
        self.jitter.add(row.jitter_ms);
        self.delay.add(row.delay_ms);
    }

    /// Whether a pair has no sample, or if `needs_arrivals`, none that got through.
    pub fn is_silent(&self, pair: usize, needs_arrivals: bool) -> bool {
        self.pairs[pair].got_through < Some(needs_arrivals)
    }

    /// The longest time, up to `end_s`, for which a pair has no row.
    pub fn longest_hole_s(&self, end_s: f64) -> f64 {
        let last = self.pairs.iter().map(|pair| end_s - pair.last_t.unwrap_or(self.start_s));
        last.fold(self.longest_hole_s, f64::max)
    }

    /// `labels` are those of the pairs, if their totals are wanted.
    pub fn statistics(&self, load: &Load, labels: &[&str]) -> Statistics {
        let (is_tcp, is_udp) = (matches!(load, Load::Tcp { .. }), matches!(load, Load::Udp { .. }));
        let totals = |pairs: &[Pair]| {
            let sum = |of: fn(&Pair) -> u64| Some(pairs.iter().map(of).sum());
            Totals {
                sent: sum(|pair| pair.sent).filter(|_| !is_tcp),
                lost: sum(|pair| pair.lost).filter(|_| !is_tcp),
                bytes: sum(|pair| pair.bytes).filter(|_| is_tcp || is_udp),
            }
        };
        let Totals { sent, lost, bytes } = totals(&self.pairs);
        let bins = self.bins.values().map(|&(bytes, start, end)| (bytes, end - start));
        let (count, seconds) = (self.pairs.len() as f64, bins.clone().map(|bin| bin.1).sum());
        let rate = |(bytes, seconds): (u64, f64)| (8.0 * bytes as f64 / seconds).round();
        // A short last bin would count for as much as a whole one.
        let mut rates = Vec::from_iter(
            bins.filter(|bin| bin.1 >= BIN_S / 2.0 || self.bins.len() == 1).map(rate),
        );
        rates.sort_by(f64::total_cmp);
        let squares: f64 = self.pairs.iter().map(|pair| (pair.bytes as f64).powi(2)).sum();
        let each = labels.iter().zip(self.pairs.chunks(1)).filter(|_| labels.len() > 1);
        Statistics {
            samples: self.samples,
            loss: sent
                .zip(lost)
                .filter(|it| it.0 > 0)
                .map(|(sent, lost)| lost as f64 / sent as f64),
            reordered: is_udp.then_some(self.reordered),
            duplicated: is_udp.then_some(self.duplicated),
            mean_throughput_bps: bytes
                .filter(|_| seconds > 0.0)
                .map(|bytes| rate((bytes, seconds))),
            median_throughput_bps: crate::results::median(&rates),
            retransmits: is_tcp.then_some(self.retransmits),
            least_rtt_ms: self.rtt.least_ms(),
            median_rtt_ms: self.rtt.median_ms(),
            most_rtt_ms: self.rtt.most_ms(),
            median_jitter_ms: self.jitter.median_ms(),
            median_delay_ms: self.delay.median_ms(),
            longest_gap: self.longest_gap,
            fairness: bytes
                .filter(|&bytes| bytes > 0 && count > 1.0)
                .map(|bytes| ((bytes as f64).powi(2) / (count * squares) * 1e4).round() / 1e4),
            pairs: each.map(|(&label, pair)| (label.into(), totals(pair))).collect(),
            sent,
            lost,
            bytes,
        }
    }
}
