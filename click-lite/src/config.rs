//! What an engine is built from.
//!
//! A *port* is a TAP in a node. A *wire* is one direction of a link. A *peer* is the slice's engine on
//! another host. Each has an `id`, by which it keeps its state from one configuration to the next.

use std::net::SocketAddr;
use std::time::Duration;

use serde::{Deserialize, Serialize};

pub type Key = [u8; 32];

#[derive(Clone, Debug, Default, Serialize, Deserialize)]
pub struct Config {
    pub nodes: Vec<NodeConfig>,
    pub ports: Vec<PortConfig>,
    pub wires: Vec<WireConfig>,
    pub tunnel: Option<TunnelConfig>,
    pub peers: Vec<PeerConfig>,
}

#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct NodeConfig {
    pub id: u64,
    pub name: String,
    /// Whether the engine forwards this node's transit packets. If not, its kernel gets them all.
    pub forwards: bool,
    /// Decides which next hop of a multipath route each flow takes.
    pub seed: u64,
}

#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct PortConfig {
    pub id: u64,
    pub node: u64,
    /// The index of the port's interface in its node's kernel.
    pub ifindex: u32,
}

#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct WireConfig {
    /// The same on every host.
    pub id: u64,
    pub from: Terminal,
    pub to: Terminal,
    /// Starts its random stream.
    pub seed: u64,
    pub conditions: Conditions,
}

#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
pub enum Terminal {
    Port(u64),
    Peer(u64),
    /// Its node is not there yet.
    Nowhere,
}

/// What a wire does to packets.
#[derive(Clone, Copy, Debug, Default, PartialEq, Serialize, Deserialize)]
pub struct Conditions {
    pub delay: Duration,
    /// The chance that a packet is lost, from 0 to 1.
    pub loss: f64,
    pub failed: bool,
}

/// This engine, as its peers know it.
#[derive(Clone, PartialEq, Serialize, Deserialize, schemars::JsonSchema)]
pub struct TunnelConfig {
    pub slice: u64,
    pub id: u64,
    pub encrypts: bool,
    pub secret: Key,
    /// The same for the whole slice.
    pub preshared: Key,
}

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize, schemars::JsonSchema)]
pub struct PeerConfig {
    pub id: u64,
    pub endpoint: SocketAddr,
    pub key: Key,
}

/// Without the keys.
impl std::fmt::Debug for TunnelConfig {
    fn fmt(&self, to: &mut std::fmt::Formatter) -> std::fmt::Result {
        to.debug_struct("TunnelConfig").field("id", &self.id).finish_non_exhaustive()
    }
}
