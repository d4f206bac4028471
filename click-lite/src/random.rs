//! Streams of random numbers that follow from a seed.

use rand_pcg::Pcg64Mcg;
use rand_pcg::rand_core::{Rng, SeedableRng};

use crate::packet::flow::mix;
use crate::time::Time;

pub(crate) struct Random {
    seed: u64,
    zero: Time,
    stream: Pcg64Mcg,
}

impl Random {
    /// Each `purpose` has a stream of its own, so that adding one model does not change another's draws.
    pub fn new(seed: u64, purpose: &str) -> Self {
        let seed = purpose.bytes().fold(seed, |hash, byte| mix(hash ^ u64::from(byte)));
        Self { seed, zero: Time::default(), stream: Pcg64Mcg::seed_from_u64(seed) }
    }

    /// Starts the stream again if time zero has changed, so that what was sent before it has no effect
    /// on the draws after it. Returns whether it did.
    pub fn start_at(&mut self, zero: Time) -> bool {
        let is_new = std::mem::replace(&mut self.zero, zero) != zero;
        if is_new {
            self.stream = Pcg64Mcg::seed_from_u64(self.seed);
        }
        is_new
    }

    pub fn word(&mut self) -> u64 {
        self.stream.next_u64()
    }

    /// From 0 until just below 1.
    pub fn fraction(&mut self) -> f64 {
        // 53 bits are all that a float holds exactly.
        (self.word() >> 11) as f64 / (1u64 << 53) as f64
    }

    /// What cannot happen takes no draw.
    pub fn happens(&mut self, chance: f64) -> bool {
        chance > 0.0 && self.fraction() < chance
    }

    pub fn below(&mut self, limit: usize) -> usize {
        (self.fraction() * limit as f64) as usize
    }
}
