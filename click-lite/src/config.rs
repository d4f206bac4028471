//! What an engine is built from.
//!
//! A *port* is a TAP in a node. A *wire* is one direction of a link. A *peer* is the slice's engine on
//! another host. A *door* joins a port to the world outside the slice. Each has an `id`, by which it keeps its state from one configuration to the next.

use std::net::{Ipv4Addr, SocketAddr, SocketAddrV4};
use std::time::Duration;

use ipnet::Ipv4Net;
use serde::{Deserialize, Serialize};

pub type Key = [u8; 32];

#[derive(Clone, Debug, Default, Serialize, Deserialize)]
pub struct Config {
    pub nodes: Vec<NodeConfig>,
    pub ports: Vec<PortConfig>,
    pub wires: Vec<WireConfig>,
    pub tunnel: Option<TunnelConfig>,
    pub peers: Vec<PeerConfig>,
    pub doors: Vec<DoorConfig>,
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

#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct DoorConfig {
    /// It goes by this port's `id`.
    pub port: u64,
    /// The port's own address, and the one that its node knows the door by.
    pub macs: [[u8; 6]; 2],
    pub kind: DoorKind,
}

#[derive(Clone, Debug, Serialize, Deserialize)]
pub enum DoorKind {
    /// Leads to a TUN, as `address`. Nothing for the prefixes `inside` goes out.
    Nat { address: Ipv4Addr, inside: Vec<Ipv4Net>, inherited: Vec<Connection> },
    /// Leads to a UDP socket.
    WireGuard(VpnConfig),
}

/// A busy TCP connection through a NAT. A new engine is told of those of the last, as a download would
/// otherwise wait for ever: only its client could open the way again, and that has nothing to say.
#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
pub struct Connection {
    pub client: SocketAddrV4,
    pub port: u16,
    pub remote: SocketAddrV4,
}

#[derive(Clone, Serialize, Deserialize)]
pub struct VpnConfig {
    pub secret: Key,
    pub users: Vec<UserConfig>,
}

#[derive(Clone, Serialize, Deserialize)]
pub struct UserConfig {
    pub id: u64,
    pub address: Ipv4Addr,
    pub key: Key,
    pub preshared: Key,
    /// Where an earlier engine last heard it. A new one calls it there, to spare it a time-out.
    pub endpoint: Option<SocketAddr>,
}

/// Without the keys.
impl std::fmt::Debug for VpnConfig {
    fn fmt(&self, to: &mut std::fmt::Formatter) -> std::fmt::Result {
        to.debug_struct("VpnConfig").field("users", &self.users.len()).finish_non_exhaustive()
    }
}

/// Without the keys.
impl std::fmt::Debug for TunnelConfig {
    fn fmt(&self, to: &mut std::fmt::Formatter) -> std::fmt::Result {
        to.debug_struct("TunnelConfig").field("id", &self.id).finish_non_exhaustive()
    }
}
