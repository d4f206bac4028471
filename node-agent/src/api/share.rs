//! What a testbed adds: a host runs a *share* of a slice, in step with the other hosts.

use click_lite::{PeerConfig, Time, TunnelConfig};
use serde::{Deserialize, Serialize};

use super::{ControlPorts, Given, Vpn};

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct Share {
    pub host: String,
    /// The testbed's user.
    pub owner: String,
    pub tunnel: TunnelConfig,
    /// Of all hosts.
    pub control_ports: Vec<ControlPorts>,
}

/// The steps by which a slice comes to match a revision. No host begins one before all have ended
/// the last.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub enum Step {
    /// What is no longer wanted has gone.
    Cleared,
    Built,
    /// Its tunnels work.
    Connected,
    SetUp,
    Routed,
    Started,
}

/// All that a share must know beyond its plan. Sending it again changes nothing.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct Directions {
    pub revision: u64,
    /// How far it may go with that revision.
    pub step: Step,
    /// The hosts that its links lead to, and all that are lost.
    pub peers: Vec<PeerHost>,
    pub orders: Vec<Given>,
    /// For a host that has an ingress.
    pub vpn: Option<Vpn>,
    /// On the host's own clock. Only the first counts.
    pub zero: Option<Time>,
}

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct PeerHost {
    pub host: String,
    /// Absent while that host has no share.
    pub engine: Option<PeerConfig>,
    /// A lost host is not waited for.
    pub is_lost: bool,
}

#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct ShareStatus {
    /// The last step done of the latest revision.
    pub reached: Option<Step>,
    /// Of its tunnels.
    pub port: u16,
    pub zero: Option<Time>,
    /// It ran for its whole duration, whatever has become of it since.
    pub has_finished: bool,
}

impl Step {
    pub fn after(done: Option<Self>) -> Self {
        match done {
            None => Self::Cleared,
            Some(Self::Cleared) => Self::Built,
            Some(Self::Built) => Self::Connected,
            Some(Self::Connected) => Self::SetUp,
            Some(Self::SetUp) => Self::Routed,
            Some(Self::Routed | Self::Started) => Self::Started,
        }
    }
}
