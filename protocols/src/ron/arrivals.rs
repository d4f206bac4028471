//! The loss of one direction of a virtual link, which its receiver finds from the gaps in probes' numbers.

use std::collections::VecDeque;

use serde::{Deserialize, Serialize};

/// The paper's k.
const RECENT: u64 = 100;
/// Fast timers weigh a change of path against this many.
const LONG: u64 = 1000;

#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
pub(super) struct Arrivals {
    /// How many have been sent, as far as is known here.
    count: u64,
    /// The places of those that are missing, in order.
    missing: VecDeque<u64>,
    /// The sender's number for the last of them.
    #[serde(skip)]
    last: Option<u32>,
}

/// Of the last probes: how many were lost, and how many there were.
#[derive(Clone, Copy, Debug, Default, PartialEq)]
pub(super) struct Losses {
    pub recent: [u16; 2],
    pub long: [u16; 2],
}

impl Arrivals {
    /// Returns by how many the lost ones have grown, which is -1 for one that was only late.
    pub fn note(&mut self, number: u32) -> i64 {
        // A sender begins at a random number, so a long jump is a restart.
        let ahead = self.last.map(|last| number.wrapping_sub(last).cast_signed());
        let ahead = ahead.filter(|it| u64::from(it.unsigned_abs()) <= LONG).unwrap_or(1);
        if ahead <= 0 {
            let place = self.count.checked_add_signed(i64::from(ahead) - 1);
            let found = self.missing.iter().position(|&it| Some(it) == place);
            return found.and_then(|at| self.missing.remove(at)).map_or(0, |_| -1);
        }
        let lost = u64::from(ahead.unsigned_abs() - 1);
        self.missing.extend(self.count..self.count + lost);
        (self.count, self.last) = (self.count + lost + 1, Some(number));
        let old = self.missing.partition_point(|&place| place + LONG < self.count);
        self.missing.drain(..old);
        lost.cast_signed()
    }

    pub fn losses(&self) -> Losses {
        let among = |last: u64| {
            let older = self.missing.partition_point(|&place| place + last < self.count);
            [(self.missing.len() - older) as u16, self.count.min(last) as u16]
        };
        Losses { recent: among(RECENT), long: among(LONG) }
    }
}

impl Losses {
    pub fn with_lost(self, more: u16) -> Self {
        let add =
            |counts: [u16; 2], most| counts.map(|it| it.saturating_add(more).min(most as u16));
        Self { recent: add(self.recent, RECENT), long: add(self.long, LONG) }
    }

    pub fn share(self) -> f64 {
        let [lost, all] = self.recent.map(f64::from);
        (lost / all.max(1.0)).min(1.0)
    }

    /// The least and the most that the true share can well be: three standard deviations either way.
    pub fn bounds(self) -> [f64; 2] {
        let [lost, all] = self.long.map(f64::from);
        let [low, high] = [-3.0, 3.0].map(|z| (lost + z * lost.sqrt()) / all.max(1.0));
        // That none of a few was lost says little.
        let high = if self.long[1] < RECENT as u16 { high.max(3.0 / all.max(1.0)) } else { high };
        [low.clamp(0.0, self.share()), high.clamp(self.share(), 1.0)]
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn loss_is_that_of_the_last_hundred_probes() {
        let mut arrivals = Arrivals::default();
        let lost: i64 = (1..=100).filter(|n| n % 10 != 5).map(|n| arrivals.note(n)).sum();
        assert_eq!((lost, arrivals.losses().share()), (10, 0.1));
        (101..=150).for_each(|n| assert_eq!(arrivals.note(n), 0));
        assert_eq!(arrivals.losses(), Losses { recent: [5, 100], long: [10, 150] });
        (151..=1100).for_each(|n| assert_eq!(arrivals.note(n), 0));
        assert_eq!(arrivals.losses(), Losses { recent: [0, 100], long: [0, 1000] });
    }

    #[test]
    fn a_probe_that_was_overtaken_is_not_lost() {
        let mut arrivals = Arrivals::default();
        assert_eq!([7, 10, 8, 8, 3].map(|n| arrivals.note(n)), [0, 2, -1, 0, 0]);
        assert_eq!(arrivals.losses().recent, [1, 4]);
    }

    #[test]
    fn the_history_outlives_the_senders_restart() {
        let mut arrivals = Arrivals::default();
        assert_eq!([500, 502].map(|n| arrivals.note(n)), [0, 1]);
        assert_eq!([90_001, 90_003].map(|n| arrivals.note(n)), [0, 1]);
        assert_eq!(arrivals.losses().recent, [2, 6]);
    }
}
