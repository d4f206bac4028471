//! Instants as plain numbers, so that the core can run on any clock.

use std::ops::{Add, Sub};
use std::time::Duration;

use serde::{Deserialize, Serialize};

/// Nanoseconds from an origin of the driver's choice. A slice may be older than its host's clock.
#[derive(
    Clone,
    Copy,
    Debug,
    Default,
    PartialEq,
    Eq,
    PartialOrd,
    Ord,
    Serialize,
    Deserialize,
    schemars::JsonSchema,
)]
pub struct Time(i64);

impl Time {
    /// The time since `earlier`, or zero if that is in fact later.
    pub fn since(self, earlier: Time) -> Duration {
        Duration::from_nanos(self.0.saturating_sub(earlier.0).max(0) as u64)
    }

    /// Seconds from `zero`, to the microsecond, as results give them. Negative before `zero`.
    pub fn seconds_from(self, zero: Time) -> f64 {
        (self.0.saturating_sub(zero.0) / 1_000) as f64 / 1e6
    }

    /// This time on another clock, which showed `there` when this one showed `here`.
    pub fn moved(self, here: Time, there: Time) -> Time {
        Time(there.0.saturating_add(self.0.saturating_sub(here.0)))
    }

    /// Negative before `origin`.
    pub(crate) fn nanos_from(self, origin: Time) -> i64 {
        self.0.saturating_sub(origin.0)
    }

    pub(crate) fn plus_nanos(self, nanos: i64) -> Time {
        Time(self.0.saturating_add(nanos))
    }

    pub(crate) fn to_bytes(self) -> [u8; 8] {
        self.0.to_be_bytes()
    }

    pub(crate) fn from_bytes(bytes: [u8; 8]) -> Self {
        Self(i64::from_be_bytes(bytes))
    }
}

impl Add<Duration> for Time {
    type Output = Time;

    fn add(self, span: Duration) -> Time {
        Time(self.0.saturating_add(nanos(span)))
    }
}

impl Sub<Duration> for Time {
    type Output = Time;

    fn sub(self, span: Duration) -> Time {
        Time(self.0.saturating_sub(nanos(span)))
    }
}

fn nanos(span: Duration) -> i64 {
    i64::try_from(span.as_nanos()).unwrap_or(i64::MAX)
}
