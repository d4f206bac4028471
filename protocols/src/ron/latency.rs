//! The smoothed round trip of a virtual link.

use std::time::Duration;

use serde::{Deserialize, Serialize};

/// The paper's equation 1.
const ALPHA: f64 = 0.9;
/// As in RFC 6298.
const BETA: f64 = 0.75;

#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
pub(super) struct Latency {
    mean_s: f64,
    deviation_s: f64,
}

impl Latency {
    pub fn after(before: Option<Self>, sample: Duration) -> Self {
        let sample = sample.as_secs_f64();
        before.map_or(Self { mean_s: sample, deviation_s: sample / 4.0 }, |before| Self {
            mean_s: ALPHA * before.mean_s + (1.0 - ALPHA) * sample,
            deviation_s: BETA * before.deviation_s + (1.0 - BETA) * (sample - before.mean_s).abs(),
        })
    }

    pub fn mean(self) -> Duration {
        Duration::try_from_secs_f64(self.mean_s).unwrap_or_default()
    }

    pub fn deviation(self) -> Duration {
        Duration::try_from_secs_f64(self.deviation_s).unwrap_or_default()
    }
}
