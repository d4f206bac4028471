//! What an engine is built from.
//!
//! A *port* is a TAP in a node. A *wire* is one direction of a link. A *peer* is the slice's engine on
//! another host. A *door* joins a port to the world outside the slice. Each has an `id`, by which it keeps its state from one configuration to the next.

use std::collections::BTreeMap;
use std::net::{Ipv4Addr, SocketAddr, SocketAddrV4};
use std::path::PathBuf;

use ipnet::Ipv4Net;
use serde::{Deserialize, Serialize};

use crate::link::{Conditions, DeliveryTrace};

pub type Key = [u8; 32];

#[derive(Clone, Debug, Default, Serialize, Deserialize)]
pub struct Config {
    pub nodes: Vec<NodeConfig>,
    pub ports: Vec<PortConfig>,
    pub wires: Vec<WireConfig>,
    pub tunnel: Option<TunnelConfig>,
    pub peers: Vec<PeerConfig>,
    pub doors: Vec<DoorConfig>,
    /// What tunnels and doors may send in all, in bit/s.
    pub bandwidth: Option<u64>,
    pub switches: Vec<SwitchConfig>,
    /// All that wires use or may come to use.
    pub traces: Vec<DeliveryTrace>,
    /// What graphs may call addresses: `NODE` and `INTERFACE.NODE`.
    pub names: Names,
}

#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct NodeConfig {
    pub id: u64,
    pub name: String,
    pub forwarder: Forwarder,
    pub is_failed: bool,
    /// Decides which next hop of a multipath route each flow takes.
    pub seed: u64,
    pub multicast: Option<MulticastConfig>,
}

#[derive(Clone, Copy, Debug, Serialize, Deserialize)]
pub struct MulticastConfig {
    /// The port on which the node's programs send and hear it.
    pub port: u64,
    /// Otherwise it passes nothing on.
    pub is_router: bool,
}

/// Who handles the packets that arrive at a node.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub enum Forwarder {
    Kernel,
    /// The built-in router.
    Engine,
    /// The same, but the kernel while there is an [`crate::Obstacle`].
    Auto(Exemptions),
    Graph(GraphConfig),
}

/// What a node has from its plan that would otherwise be an obstacle.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct Exemptions {
    /// Even if they are no ports.
    pub devices: Vec<String>,
    /// It runs FRR's IS-IS or BFD, which have packet sockets.
    pub has_frr_sockets: bool,
}

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct GraphConfig {
    pub text: String,
    /// All that the node is to have, whether or not they have ports yet.
    pub interfaces: Vec<String>,
    /// Where `Print` writes.
    pub log: PathBuf,
}

pub type Names = BTreeMap<String, Named>;

#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
pub struct Named {
    pub ipv4: Option<Ipv4Net>,
    pub mac: Option<[u8; 6]>,
}

/// The switch of a LAN. It counts as a node does.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct SwitchConfig {
    pub id: u64,
    pub members: Vec<SwitchMember>,
}

#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
pub struct SwitchMember {
    pub mac: [u8; 6],
    /// The wire from the member, and the one to it.
    pub wires: [u64; 2],
}

#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct PortConfig {
    pub id: u64,
    pub name: String,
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
    /// The switch that has it among its wires.
    Switch,
    /// Its node is not there yet.
    Nowhere,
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
    /// Leads to a TUN, with packets as they are.
    Routed,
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
