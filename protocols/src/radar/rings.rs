//! How far the search on one interface goes: equation 1.

use std::collections::BTreeMap;

use serde::{Deserialize, Serialize};

use super::settings::Rules;

#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
pub struct Search {
    /// Never less than the last ring.
    pub threshold: f64,
    /// Those within it, from one hop on.
    pub history: Vec<Ring>,
}

#[derive(Clone, Copy, Debug, Default, PartialEq, Serialize, Deserialize)]
pub struct Ring {
    /// The threshold that the nearer rings have left.
    pub before: f64,
    /// Neighbours and hidden targets.
    pub answered: u32,
    pub targets: u32,
}

impl Search {
    /// `rings` has the counts, by hops.
    pub(super) fn over(rings: &BTreeMap<u8, Ring>, rules: &Rules) -> Self {
        let (mut threshold, mut history) = (rules.threshold, Vec::new());
        for hops in 1..=rings.keys().last().copied().unwrap_or(0) {
            if f64::from(hops) > threshold {
                break;
            }
            let ring = Ring { before: threshold, ..rings.get(&hops).copied().unwrap_or_default() };
            let silent = f64::from(ring.targets - ring.answered);
            threshold = threshold * rules.alpha.powi(ring.answered as i32) + silent;
            history.push(ring);
        }
        Self { threshold: threshold.max(history.len() as f64), history }
    }

    pub(super) fn includes(&self, hops: u8) -> bool {
        usize::from(hops) <= self.history.len()
    }
}
