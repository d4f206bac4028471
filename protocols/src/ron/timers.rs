//! The two sets of timers.

use std::time::Duration;

use serde::{Deserialize, Serialize};

use super::latency::Latency;

/// How often members probe, and tell each other what they have found.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
#[non_exhaustive]
pub enum Timers {
    /// The paper's: a probe every 12 s that has 3 s to return, and an update every 14 s.
    Paper,
    /// Probes that follow the measured round trip, and updates on each change.
    Fast,
}

/// An answer that takes longer is none.
pub(super) const PATIENCE: Duration = Duration::from_secs(3);
const FAST_INTERVAL: Duration = Duration::from_millis(250);
/// A busy machine holds a process up for about this long.
const FAST_SLACK: Duration = Duration::from_millis(40);
/// As TCP's, before anything is measured.
const FAST_FIRST_TIMEOUT: Duration = Duration::from_secs(1);

impl Timers {
    /// Jitter adds up to a third.
    pub(super) fn probe_interval(self, latency: Option<Latency>) -> Duration {
        match self {
            Self::Paper => Duration::from_secs(12),
            Self::Fast => FAST_INTERVAL.max(2 * latency.map_or(Duration::ZERO, Latency::mean)),
        }
    }

    pub(super) fn probe_timeout(self, latency: Option<Latency>) -> Duration {
        match (self, latency) {
            (Self::Paper, _) => PATIENCE,
            (Self::Fast, None) => FAST_FIRST_TIMEOUT,
            (Self::Fast, Some(it)) => PATIENCE.min(it.mean() + FAST_SLACK.max(4 * it.deviation())),
        }
    }

    /// How many probes are sent at once after a loss. At 5% of loss each way, four single probes in a row
    /// fail once in 10,000 times, which 16 fast members would meet twice a minute.
    pub(super) fn quick_probes(self) -> usize {
        match self {
            Self::Paper => 1,
            Self::Fast => 3,
        }
    }

    /// On average.
    pub(super) fn routing_interval(self) -> Duration {
        match self {
            Self::Paper => Duration::from_secs(14),
            Self::Fast => Duration::from_secs(2),
        }
    }

    /// How long changed measurements wait for the tables. An outage does not.
    pub(super) fn table_delay(self) -> Duration {
        match self {
            Self::Paper => Duration::from_secs(1),
            Self::Fast => Duration::from_millis(200),
        }
    }
}
