//! What can be done to a running slice, on its schedule or by hand.

use std::time::Duration;

use schemars::JsonSchema;
use serde::{Deserialize, Serialize};

use super::{HostPlan, WirePlan, is_name};

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct Scheduled {
    pub at: Duration,
    /// How long until it is undone.
    pub lasts: Option<Duration>,
    pub action: Action,
}

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
#[serde(tag = "action", rename_all = "snake_case")]
pub enum Action {
    Fail {
        targets: Vec<Target>,
        mode: FailureMode,
    },
    Restore {
        targets: Vec<Target>,
    },
    /// One change for the direction that leaves each end.
    Set {
        target: Target,
        changes: [Change; 2],
    },
    Run {
        node: usize,
        name: String,
        command: String,
    },
}

/// A link, or only the direction that leaves its end number `from`.
#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
pub struct Target {
    pub link: usize,
    pub from: Option<usize>,
}

#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize, JsonSchema)]
#[serde(rename_all = "snake_case")]
pub enum FailureMode {
    Carrier,
    Silent,
}

/// New values for one direction of a link. What is absent stays as it is.
#[derive(Clone, Copy, Debug, Default, PartialEq, Serialize, Deserialize, JsonSchema)]
#[serde(deny_unknown_fields)]
pub struct Change {
    pub weight: Option<u32>,
    #[serde(default, rename = "delay_s", with = "seconds")]
    #[schemars(with = "Option<f64>")]
    pub delay: Option<Duration>,
    pub loss: Option<f64>,
    pub mtu: Option<u32>,
}

impl Action {
    /// Whether everything that it names is in `plan`.
    pub fn fits(&self, plan: &HostPlan) -> bool {
        let exists = |t: &Target| t.link < plan.links.len() && t.from.is_none_or(|side| side < 2);
        match self {
            Self::Run { node, name, .. } => *node < plan.nodes.len() && is_name(name),
            _ => self.targets().iter().all(exists),
        }
    }

    pub fn targets(&self) -> &[Target] {
        match self {
            Self::Fail { targets, .. } | Self::Restore { targets } => targets,
            Self::Set { target, .. } => std::slice::from_ref(target),
            Self::Run { .. } => &[],
        }
    }
}

impl Target {
    /// The ends whose outgoing direction is meant.
    pub fn sides(self) -> impl Iterator<Item = usize> {
        (0..2).filter(move |&side| self.from.is_none_or(|from| from == side))
    }
}

impl Change {
    /// These values, less those that `other` also has.
    pub fn without(self, other: Change) -> Change {
        Change {
            weight: self.weight.filter(|_| other.weight.is_none()),
            delay: self.delay.filter(|_| other.delay.is_none()),
            loss: self.loss.filter(|_| other.loss.is_none()),
            mtu: self.mtu.filter(|_| other.mtu.is_none()),
        }
    }

    pub fn applied_to(self, wire: WirePlan) -> WirePlan {
        WirePlan {
            weight: self.weight.unwrap_or(wire.weight),
            delay: self.delay.unwrap_or(wire.delay),
            loss: self.loss.unwrap_or(wire.loss),
            mtu: self.mtu.unwrap_or(wire.mtu),
        }
    }
}

mod seconds {
    use std::time::Duration;

    use serde::{Deserialize, Deserializer, Serialize, Serializer, de::Error};

    pub fn serialize<S: Serializer>(span: &Option<Duration>, to: S) -> Result<S::Ok, S::Error> {
        span.map(|span| span.as_secs_f64()).serialize(to)
    }

    pub fn deserialize<'de, D: Deserializer<'de>>(from: D) -> Result<Option<Duration>, D::Error> {
        Option::deserialize(from)?
            .map(Duration::try_from_secs_f64)
            .transpose()
            .map_err(D::Error::custom)
    }
}
