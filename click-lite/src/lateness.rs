//! How long after their logical time packets reached a kernel.

use std::ops::AddAssign;
use std::time::Duration;

use schemars::JsonSchema;
use serde::{Deserialize, Serialize};

/// Each doubling of the microseconds has 2 to the power of this many classes, so a quantile is
/// within a sixteenth.
const FINENESS: u32 = 4;

#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize, JsonSchema)]
pub struct Lateness {
    pub packets: u64,
    /// Those later than [`Lateness::LIMIT`].
    pub late: u64,
    pub worst_s: f64,
    /// The time spent working off queues that took longer than that limit to empty.
    pub backlog_s: f64,
    /// Packets by microseconds: one class for each up to 32, and then 16 classes for each doubling.
    #[serde(default)]
    pub histogram: Vec<u64>,
}

impl Lateness {
    /// Well above an ordinary wake-up, and about the time that a busy process keeps a core.
    pub const LIMIT: Duration = Duration::from_millis(2);

    /// What this share of the packets did not exceed, rounded up to the end of its class.
    pub fn quantile_s(&self, share: f64) -> Option<f64> {
        let (wanted, mut seen) = ((self.packets as f64 * share).ceil().max(1.0) as u64, 0);
        let class = self.histogram.iter().position(|count| {
            seen += count;
            seen >= wanted
        })?;
        Some((start_of(class + 1) as f64 / 1e6).min(self.worst_s))
    }

    /// What has been added since `earlier`.
    pub fn since(&self, earlier: &Self) -> Self {
        let before = earlier.histogram.iter().chain(std::iter::repeat(&0));
        let added = self.histogram.iter().zip(before).map(|(now, then)| now.saturating_sub(*then));
        let new = Self {
            packets: self.packets.saturating_sub(earlier.packets),
            late: self.late.saturating_sub(earlier.late),
            worst_s: self.worst_s,
            backlog_s: (self.backlog_s - earlier.backlog_s).max(0.0),
            histogram: added.collect(),
        };
        Self { worst_s: new.quantile_s(1.0).unwrap_or(0.0), ..new }
    }

    #[inline]
    pub(crate) fn record(&mut self, lateness: Duration, packets: u64) {
        self.packets += packets;
        if lateness > Self::LIMIT {
            self.late += packets;
        }
        self.worst_s = self.worst_s.max(lateness.as_secs_f64());
        *self.class(class_of(lateness.as_micros() as u64)) += packets;
    }

    fn class(&mut self, class: usize) -> &mut u64 {
        if self.histogram.len() <= class {
            self.histogram.resize(class + 1, 0);
        }
        &mut self.histogram[class]
    }
}

impl AddAssign<&Self> for Lateness {
    fn add_assign(&mut self, more: &Self) {
        self.packets += more.packets;
        self.late += more.late;
        self.backlog_s += more.backlog_s;
        self.worst_s = self.worst_s.max(more.worst_s);
        more.histogram.iter().enumerate().for_each(|(class, count)| *self.class(class) += count);
    }
}

fn class_of(micros: u64) -> usize {
    let shift = micros.max(1).ilog2().saturating_sub(FINENESS);
    ((u64::from(shift) << FINENESS) + (micros >> shift)) as usize
}

fn start_of(class: usize) -> u64 {
    let shift = (class >> FINENESS).saturating_sub(1);
    ((class - (shift << FINENESS)) as u64).checked_shl(shift as u32).unwrap_or(u64::MAX)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn quantiles_are_at_most_a_sixteenth_too_high_also_of_a_part() {
        let mut all = Lateness::default();
        assert_eq!(all.quantile_s(0.5), None);
        (1..=10_000).for_each(|micros| all.record(Duration::from_micros(micros), 1));
        for (share, exact) in [(0.5, 0.005), (0.99, 0.0099), (1.0, 0.01)] {
            let found = all.quantile_s(share).unwrap();
            assert!((exact..exact * 1.0625).contains(&found), "{share}: {found}");
        }
        let earlier = all.clone();
        all.record(Duration::from_micros(20), 7);
        let part = all.since(&earlier);
        assert_eq!((part.packets, part.late, part.worst_s), (7, 0, 21e-6));
    }
}
