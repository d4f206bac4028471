//! A delay that varies without reordering.
//!
//! To draw a delay for each packet, and hold a packet behind its predecessor, makes the mean creep
//! up with the packet rate. So the delay is a function of time: straight lines between uniform draws,
//! never falling faster than time passes. Packets that are far apart get independent draws.

use std::time::Duration;

use super::Conditions;
use crate::random::Random;
use crate::time::Time;

pub(super) struct Jitter {
    random: Random,
    /// When the present line began, and its two ends as shares of the range.
    line: Option<(Time, f64, f64)>,
}

impl Jitter {
    pub fn new(seed: u64) -> Self {
        Self { random: Random::new(seed, "jitter"), line: None }
    }

    pub fn start_at(&mut self, zero: Time) {
        self.random.start_at(zero);
        self.line = None;
    }

    pub fn delay(&mut self, conditions: &Conditions, now: Time) -> Duration {
        let least = conditions.least_delay();
        let range = conditions.delay + conditions.jitter - least;
        if range.is_zero() {
            return least;
        }
        let (start, from, to) = match self.line {
            Some(line @ (start, ..)) if now < start + range => line,
            Some((start, _, to)) if now < start + 2 * range => {
                (start + range, to, self.random.fraction())
            }
            _ => (now, self.random.fraction(), self.random.fraction()),
        };
        self.line = Some((start, from, to));
        least + range.mul_f64(from + (to - from) * now.since(start).div_duration_f64(range))
    }
}
