//! What a wire does to packets. Chances are from 0 to 1, for each packet.

use std::time::Duration;

use schemars::JsonSchema;
use serde::{Deserialize, Serialize};

#[derive(Clone, Copy, Debug, Default, PartialEq, Serialize, Deserialize)]
pub struct Conditions {
    pub delay: Duration,
    /// How far the delay strays to either side.
    pub jitter: Duration,
    pub loss: f64,
    /// In place of `loss`.
    pub bursts: Option<Bursts>,
    /// In bit/s.
    pub rate: Option<u64>,
    /// The id of a [`super::DeliveryTrace`], in place of `rate`.
    pub trace: Option<u64>,
    pub queue: QueueLimit,
    pub aqm: Aqm,
    pub ecn: bool,
    pub duplicate: f64,
    pub reorder: f64,
    /// How long a packet that is reordered is held back.
    pub reorder_by: Duration,
    pub corrupt: f64,
    pub failed: bool,
}

/// The Gilbert-Elliott model of loss, whose state may change before each packet.
#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize, JsonSchema)]
#[serde(deny_unknown_fields)]
pub struct Bursts {
    /// The chance of going from the good state to the bad one.
    pub p: f64,
    /// The chance of going back.
    pub r: f64,
    /// The chance of loss in the good state.
    pub good: f64,
    /// The chance of loss in the bad state.
    pub bad: f64,
}

/// How much may wait. The packet that is being sent does not count.
#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize, JsonSchema)]
#[serde(rename_all = "snake_case")]
pub enum QueueLimit {
    Packets(u64),
    Bytes(u64),
}

#[derive(Clone, Copy, Debug, Default, PartialEq, Serialize, Deserialize, JsonSchema)]
#[serde(rename_all = "snake_case")]
pub enum Aqm {
    #[default]
    Droptail,
    Red,
    Codel,
    FqCodel,
    Pie,
}

impl Conditions {
    /// Whether it treats all segments of an offload packet alike, and so can leave that whole.
    pub(crate) fn is_plain(&self) -> bool {
        self.rate.is_none()
            && self.trace.is_none()
            && self.bursts.is_none()
            && self.jitter.is_zero()
            && self.loss + self.duplicate + self.reorder + self.corrupt == 0.0
    }

    /// Whether it does nothing at all to a packet.
    pub(crate) fn is_transparent(&self) -> bool {
        self.is_plain() && self.delay.is_zero() && !self.failed
    }

    pub fn least_delay(&self) -> Duration {
        self.delay.saturating_sub(self.jitter)
    }
}

impl Bursts {
    /// The share that is lost in the long run.
    pub fn average(self) -> f64 {
        let bad_share = if self.p > 0.0 { self.p / (self.p + self.r) } else { 0.0 };
        bad_share * self.bad + (1.0 - bad_share) * self.good
    }
}

impl Default for QueueLimit {
    fn default() -> Self {
        Self::Packets(1000)
    }
}
