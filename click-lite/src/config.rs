//! What an engine is built from.
//!
//! A *port* is one end of a link: a TAP in its node. A *wire* is one direction of a link, and has
//! the number of the port that it leaves.

use std::time::Duration;

use serde::{Deserialize, Serialize};

#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct Config {
    pub nodes: Vec<NodeConfig>,
    pub ports: Vec<PortConfig>,
}

#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct NodeConfig {
    pub name: String,
    /// Whether the engine forwards this node's transit packets. If not, its kernel gets them all.
    pub forwards: bool,
    /// Decides which next hop of a multipath route each flow takes.
    pub seed: u64,
}

#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct PortConfig {
    pub node: usize,
    /// The index of the port's interface in its node's kernel.
    pub ifindex: u32,
    /// The port at the link's other end.
    pub peer: usize,
    /// Starts the random stream of the wire that leaves this port.
    pub seed: u64,
    pub conditions: Conditions,
}

/// What a wire does to packets. It can change while the engine runs.
#[derive(Clone, Copy, Debug, Default, PartialEq, Serialize, Deserialize)]
pub struct Conditions {
    pub delay: Duration,
    /// The chance that a packet is lost, from 0 to 1.
    pub loss: f64,
    pub failed: bool,
}
