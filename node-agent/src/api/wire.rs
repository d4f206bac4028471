//! The values of one direction of a link, and changes of them. Chances are from 0 to 1.

use std::collections::BTreeMap;
use std::time::Duration;

use click_lite::{Aqm, Bursts, Conditions, DeliveryTrace, QueueLimit};
use schemars::JsonSchema;
use serde::{Deserialize, Deserializer, Serialize};

/// By the name that `trace` gives.
pub type DeliveryTraces = BTreeMap<String, DeliveryTrace>;

/// So that `reorder` does something on a link without delay.
const LEAST_REORDER_BY: Duration = Duration::from_millis(1);
/// Nobody waits for an echo behind a queue that is longer still.
const LONGEST_QUEUE: Duration = Duration::from_secs(60);

/// In JSON, a number.
#[derive(Clone, Copy, Debug, Default, PartialEq, Serialize, Deserialize, JsonSchema)]
#[serde(try_from = "f64", into = "f64")]
pub struct Seconds(pub Duration);

/// What a link can take for a packet.
#[derive(Clone, Copy, Debug, Default, PartialEq, Serialize, Deserialize)]
pub struct Wait {
    pub in_flight: Duration,
    pub in_queue: Duration,
}

/// Makes [`WirePlan`] and [`Change`] from one list.
macro_rules! values {
    ($($(#[doc = $doc:literal])* $name:ident as $key:literal: $kind:ty = $usual:expr,)*) => {
        #[derive(Clone, Debug, PartialEq, Serialize, Deserialize, JsonSchema)]
        #[serde(default)]
        pub struct WirePlan {
            $($(#[doc = $doc])* #[serde(rename = $key)] pub $name: $kind,)*
        }

        /// New values for one direction of a link. What is absent stays as it is.
        #[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize, JsonSchema)]
        #[serde(default, deny_unknown_fields)]
        pub struct Change {
            $(
                $(#[doc = $doc])*
                #[serde(rename = $key, deserialize_with = "present", skip_serializing_if = "Option::is_none")]
                pub $name: Option<$kind>,
            )*
        }

        impl Default for WirePlan {
            fn default() -> Self {
                Self { $($name: $usual,)* }
            }
        }

        impl From<WirePlan> for Change {
            fn from(wire: WirePlan) -> Self {
                Self { $($name: Some(wire.$name),)* }
            }
        }

        impl Change {
            /// These values, less those that `other` also has.
            pub fn without(self, other: &Change) -> Change {
                Change { $($name: self.$name.filter(|_| other.$name.is_none()),)* }
            }

            /// These values, and for the rest those of `other`.
            pub fn or(self, other: Change) -> Change {
                Change { $($name: self.$name.or(other.$name),)* }
            }

            pub fn applied_to(&self, wire: WirePlan) -> WirePlan {
                WirePlan { $($name: self.$name.clone().unwrap_or(wire.$name),)* }
            }
        }
    };
}

values! {
    weight as "weight": u32 = 1,
    delay as "delay_s": Seconds = Seconds::default(),
    /// How far the delay strays to either side.
    jitter as "jitter_s": Seconds = Seconds::default(),
    /// With `bursts`, their average.
    loss as "loss": f64 = 0.0,
    bursts as "bursts": Option<Bursts> = None,
    rate as "rate_bps": Option<u64> = None,
    /// In place of a rate.
    trace as "trace": Option<String> = None,
    queue as "queue": QueueLimit = QueueLimit::default(),
    aqm as "aqm": Aqm = Aqm::default(),
    ecn as "ecn": bool = false,
    duplicate as "duplicate": f64 = 0.0,
    reorder as "reorder": f64 = 0.0,
    /// How long a reordered packet is held back. Otherwise for the delay again.
    reorder_by as "reorder_by_s": Option<Seconds> = None,
    corrupt as "corrupt": f64 = 0.0,
    /// The same in both directions.
    mtu as "mtu": u32 = 1500,
}

impl Change {
    /// With what its values imply: `loss` ends bursts, and a rate and a trace take each other's place.
    pub fn completed(mut self) -> Self {
        self.loss = self.bursts.flatten().map(Bursts::average).or(self.loss);
        self.bursts = self.bursts.or(self.loss.map(|_| None));
        self.trace = self.trace.or(self.rate.map(|_| None));
        self.rate = self.rate.or(self.trace.clone().flatten().map(|_| None));
        self
    }
}

impl WirePlan {
    pub fn is_shaped(&self) -> bool {
        self.rate.is_some() || self.trace.is_some()
    }

    pub(crate) fn conditions(&self, traces: &DeliveryTraces, failed: bool) -> Conditions {
        let Self { loss, bursts, rate, queue, aqm, ecn, duplicate, reorder, corrupt, .. } = *self;
        let (delay, jitter, reorder_by) = (self.delay.0, self.jitter.0, self.held_back());
        let trace = self.delivery_trace(traces).map(DeliveryTrace::id);
        Conditions {
            delay,
            jitter,
            loss,
            bursts,
            rate,
            trace,
            queue,
            aqm,
            ecn,
            duplicate,
            reorder,
            reorder_by,
            corrupt,
            failed,
        }
    }

    fn held_back(&self) -> Duration {
        self.reorder_by.map_or(self.delay.0.max(LEAST_REORDER_BY), |by| by.0)
    }

    fn delivery_trace<'a>(&self, traces: &'a DeliveryTraces) -> Option<&'a DeliveryTrace> {
        traces.get(self.trace.as_ref()?)
    }

    /// For a queue of this many packets, or as many as it has room for.
    pub(crate) fn queue_wait(&self, packets: u64, traces: &DeliveryTraces) -> Duration {
        let (trace, frame) = (self.delivery_trace(traces), f64::from(self.mtu) + 14.0);
        let bytes = match self.queue {
            QueueLimit::Packets(packets) => (packets as f64 + 1.0) * frame,
            QueueLimit::Bytes(bytes) => bytes as f64 + frame,
        }
        .min(packets as f64 * frame);
        let rate = trace.map(DeliveryTrace::mean_rate).or(self.rate.map(|rate| rate as f64));
        let queue_s = rate.map_or(0.0, |rate| 8.0 * bytes / rate)
            + trace.map_or(0.0, |it| f64::from(it.longest_gap_ms()) / 1e3);
        Duration::from_secs_f64(queue_s.min(LONGEST_QUEUE.as_secs_f64()))
    }

    fn longest_wait(&self, traces: &DeliveryTraces) -> Wait {
        let held_back = if self.reorder > 0.0 { self.held_back() } else { Duration::ZERO };
        Wait {
            in_flight: self.delay.0 + self.jitter.0 + held_back,
            in_queue: self.queue_wait(u64::MAX, traces),
        }
    }
}

/// The longest that a link can take for a packet, with each of these changes alone and with all so far.
pub fn longest_wait<'a>(
    wires: &[WirePlan; 2],
    changes: impl Iterator<Item = &'a [Change; 2]> + Clone,
    traces: &DeliveryTraces,
) -> Wait {
    let each = wires.iter().enumerate().map(|(side, wire)| {
        let (mut so_far, mut longest) = (wire.clone(), wire.longest_wait(traces));
        for change in changes.clone().map(|both| &both[side]) {
            so_far = change.applied_to(so_far);
            longest = longest
                .max(so_far.longest_wait(traces))
                .max(change.applied_to(wire.clone()).longest_wait(traces));
        }
        longest
    });
    each.fold(Wait::default(), Wait::max)
}

/// Over the slowest `hops` of these links, with one full queue each way. To reckon with all queues
/// being full would have a run wait minutes for an echo that is lost.
pub fn longest_round_trip(waits: impl Iterator<Item = Wait>, hops: usize) -> Wait {
    let (mut flights, queues): (Vec<_>, Vec<_>) =
        waits.map(|it| (it.in_flight, it.in_queue)).unzip();
    flights.sort();
    Wait {
        in_flight: 2 * flights.iter().rev().take(hops).sum::<Duration>(),
        in_queue: 2 * queues.into_iter().max().unwrap_or_default(),
    }
}

impl std::ops::Add for Wait {
    type Output = Self;

    fn add(self, other: Self) -> Self {
        Self {
            in_flight: self.in_flight + other.in_flight,
            in_queue: self.in_queue + other.in_queue,
        }
    }
}

impl Wait {
    fn max(self, other: Self) -> Self {
        Self {
            in_flight: self.in_flight.max(other.in_flight),
            in_queue: self.in_queue.max(other.in_queue),
        }
    }
}

impl TryFrom<f64> for Seconds {
    type Error = std::time::TryFromFloatSecsError;

    fn try_from(seconds: f64) -> Result<Self, Self::Error> {
        Duration::try_from_secs_f64(seconds).map(Self)
    }
}

impl From<Seconds> for f64 {
    fn from(seconds: Seconds) -> Self {
        seconds.0.as_secs_f64()
    }
}

/// Tells `null`, which takes a value away, from a key that is absent.
fn present<'de, D: Deserializer<'de>, T: Deserialize<'de>>(from: D) -> Result<Option<T>, D::Error> {
    T::deserialize(from).map(Some)
}
