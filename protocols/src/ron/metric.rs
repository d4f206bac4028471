//! What makes one path better than another.

use std::collections::BTreeMap;
use std::fmt;
use std::net::Ipv4Addr;
use std::sync::Arc;
use std::time::Duration;

use serde::{Deserialize, Serialize};

/// Own metrics, and own measures, are numbered from 0 until below this.
pub(super) const MOST_OWN: u8 = 4;
/// The paper's floor, which keeps one lost probe from moving a route.
const LEAST_TCP_LOSS: f64 = 0.02;
/// Among paths that lose the same, the quicker one wins. A second weighs as one packet in a thousand.
const LOSS_PER_SECOND: f64 = 1e-3;
const LATENCY_FLAG: u16 = 1 << 15;
const LOSS_FLAG: u16 = 1 << 14;
const THROUGHPUT_FLAG: u16 = 1 << 13;

/// What a packet's path is chosen for.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
#[non_exhaustive]
pub enum Metric {
    /// The least sum of round trips.
    #[default]
    Latency,
    /// The least loss, in the packet's direction.
    Loss,
    /// The most that TCP would carry, by the round trip and the loss.
    Throughput,
    /// What [`Builder::metric`](super::Builder::metric) was given under this number.
    Own(u8),
}

/// One direction of a working virtual link, as the member at its start has measured it.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Link {
    pub(super) ends: [Ipv4Addr; 2],
    pub(super) rtt_s: f64,
    pub(super) loss: f64,
    /// NaN for one that is not set.
    pub(super) measures: Measures,
}

pub(super) type Measures = [f32; MOST_OWN as usize];
pub(super) const NO_MEASURES: Measures = [f32::NAN; MOST_OWN as usize];
pub(super) type Cost = Arc<dyn Fn(&[Link]) -> f64 + Send + Sync>;

/// The metrics that a member knows.
#[derive(Clone, Default)]
pub(super) struct Costs(pub BTreeMap<u8, Cost>);

impl Link {
    /// The member at its start.
    pub fn from(&self) -> Ipv4Addr {
        self.ends[0]
    }

    /// The member at its end.
    pub fn to(&self) -> Ipv4Addr {
        self.ends[1]
    }

    /// The smoothed round trip.
    pub fn rtt(&self) -> Duration {
        Duration::try_from_secs_f64(self.rtt_s).unwrap_or_default()
    }

    /// The share of probes that are lost in this direction, from 0 to 1.
    pub fn loss(&self) -> f64 {
        self.loss
    }

    /// What the member at its start has given [`Conduit::measure`](super::Conduit::measure) under this number.
    pub fn measure(&self, number: u8) -> Option<f32> {
        self.measures.get(usize::from(number)).copied().filter(|value| !value.is_nan())
    }
}

impl Metric {
    pub(super) const BUILT_IN: [Self; 3] = [Self::Latency, Self::Loss, Self::Throughput];

    /// A member that lacks an own metric finds latency further left.
    pub(super) fn flags(self) -> u16 {
        match self {
            Self::Latency => LATENCY_FLAG,
            Self::Loss => LOSS_FLAG,
            Self::Throughput => THROUGHPUT_FLAG,
            Self::Own(number) => LATENCY_FLAG | 1 << (number % MOST_OWN),
        }
    }
}

impl fmt::Display for Metric {
    fn fmt(&self, to: &mut fmt::Formatter) -> fmt::Result {
        match self {
            Self::Latency => to.write_str("latency"),
            Self::Loss => to.write_str("loss"),
            Self::Throughput => to.write_str("throughput"),
            Self::Own(number) => write!(to, "own-{number}"),
        }
    }
}

impl Costs {
    pub fn knows(&self, metric: Metric) -> bool {
        !matches!(metric, Metric::Own(number) if !self.0.contains_key(&number))
    }

    /// The first from the right that is known here.
    pub fn asked_for(&self, flags: u16) -> Option<Metric> {
        let own = self.0.keys().map(|&number| Metric::Own(number));
        let mut known = own.chain(Metric::BUILT_IN.into_iter().rev());
        known.find(|metric| flags & metric.flags() == metric.flags())
    }

    /// Less is better. `None` for a path that is not to be taken.
    pub fn of(&self, metric: Metric, path: &[Link]) -> Option<f64> {
        let cost = match metric {
            Metric::Latency => rtt_s(path),
            Metric::Loss => loss(path) + LOSS_PER_SECOND * rtt_s(path),
            // The inverse of equation 2.
            Metric::Throughput => rtt_s(path) * (loss(path).max(LEAST_TCP_LOSS) / 1.5).sqrt(),
            Metric::Own(number) => self.0.get(&number)?(path),
        };
        cost.is_finite().then_some(cost.max(0.0))
    }
}

pub(super) fn rtt_s(path: &[Link]) -> f64 {
    path.iter().map(|link| link.rtt_s).sum()
}

pub(super) fn loss(path: &[Link]) -> f64 {
    1.0 - path.iter().map(|link| 1.0 - link.loss).product::<f64>()
}
