//! Streams of random numbers that follow from a seed.

use rand_pcg::Pcg64Mcg;
use rand_pcg::rand_core::{Rng, SeedableRng};

use crate::packet::flow::mix;

pub(crate) struct Random(Pcg64Mcg);

impl Random {
    /// Each `purpose` has a stream of its own, so that adding one model does not change another's draws.
    pub fn new(seed: u64, purpose: &str) -> Self {
        let seed = purpose.bytes().fold(seed, |hash, byte| mix(hash ^ u64::from(byte)));
        Self(Pcg64Mcg::seed_from_u64(seed))
    }

    pub fn word(&mut self) -> u64 {
        self.0.next_u64()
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
