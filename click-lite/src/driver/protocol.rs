//! What a keeper says to its engine.
//!
//! The keeper opens with `()` and these descriptors: a second channel, and on a testbed a UDP socket.
//! The engine answers with its [`VERSION`]. The first channel then takes [`SetWires`] and the second a [`Query`], so that a large table never
//! holds up a failure.

use std::collections::BTreeMap;
use std::time::Duration;

use serde::{Deserialize, Serialize};

use crate::{
    Conditions, Config, DeliveryTrace, HandlerValue, Obstacle, PathReport, ProbeConfig, Refusal,
    Time,
};

/// An engine serves only a keeper of its own version.
pub const VERSION: &str = env!("CARGO_PKG_VERSION");

/// Changes these wires at one instant, with any traces that are new to the engine. Answer: `()`.
#[derive(Debug, Serialize, Deserialize)]
pub struct SetWires(pub Vec<(u64, Conditions)>, pub Vec<DeliveryTrace>);

/// Each is answered only after everything that the kernels have announced so far is applied.
#[derive(Debug, Serialize, Deserialize)]
pub enum Query {
    /// Comes with the TAP of each port, the TUN or the socket of each door, then those of each node that is new to
    /// this engine: two routing sockets, its `/proc/net`, and if the kernel has that, the end of its `NftablesWatch`.
    /// Answer: `Result<(), String>`, with what is wrong with a graph.
    Configure(Config),
    /// Answer: [`crate::Counters`].
    Counters,
    /// Answer: a [`TunnelReport`].
    Tunnels,
    /// Answer: a [`DoorReport`].
    Doors,
    /// Answer: a [`HandoverReport`].
    Handovers,
    /// Answer: a map from node to its [`crate::ElementReport`]s.
    Elements,
    /// Answer: `Result<bool, String>`, with whether it was a setting and not a command.
    Write(u64, HandlerValue),
    /// Answer: those of these prefixes that a node has, as a map to [`crate::RouteEntry`].
    Table(u64, Vec<ipnet::IpNet>),
    /// Whether a node is mirrored, as all are at first and once they are recorded. If not, it has no table here,
    /// and so its kernel forwards. Answer: `()`.
    Follow(u64, bool),
    /// Answer: the [`Time`] at which any node's routes last changed.
    LastChange,
    /// Writes all tables, and from then on each change, to the file that comes with the request.
    /// Without a `zero`, time zero is when the tables are written. Answer: time zero.
    Record { zero: Option<Time>, is_resumed: bool },
    /// Starts a capture, into the file or the pipe that comes with the request. Answer: `()`.
    Probe(ProbeConfig),
    /// Ends one whose file is no pipe, once all is written. Answer: `Option<ProbeReport>`.
    Unprobe(u64),
    /// Answer: a [`Pulse`].
    Pulse,
    /// Ends recording. Answer: `Option<String>`, the error that cut the record short.
    Finish,
}

/// What the keeper must hear of soon.
#[derive(Debug, Default, Serialize, Deserialize)]
pub struct Pulse {
    /// Since the last.
    pub stalls: Vec<Stall>,
    pub probes: BTreeMap<u64, ProbeReport>,
    /// What has cut the record of routes short.
    pub route_error: Option<String>,
}

/// The forwarder stood still.
#[derive(Debug, PartialEq, Serialize, Deserialize)]
pub struct Stall {
    pub start: Time,
    pub end: Time,
}

#[derive(Debug, Serialize, Deserialize)]
pub struct ProbeReport {
    /// Packets that came faster than they were written, whether or not the filter wants them.
    pub missed: u64,
    /// It is reported once.
    pub end: Option<ProbeEnd>,
}

#[derive(Debug, PartialEq, Serialize, Deserialize)]
pub enum ProbeEnd {
    Closed,
    Full,
    Failed(String),
}

#[derive(Clone, Debug, Default, Serialize, Deserialize)]
pub struct TunnelReport {
    /// By peer.
    pub paths: BTreeMap<u64, PathReport>,
    pub refused: BTreeMap<Refusal, u64>,
    /// The time for which all are sure to stay up, if there are any.
    pub steady_for: Option<Duration>,
}

#[derive(Clone, Debug, Default, Serialize, Deserialize)]
pub struct DoorReport {
    /// By door.
    pub nats: BTreeMap<u64, crate::nat::NatReport>,
    pub users: BTreeMap<u64, UserReport>,
}

/// Bytes are those of the packets inside the VPN.
#[derive(Clone, Copy, Debug, Default, Serialize, Deserialize)]
pub struct UserReport {
    pub handshake: Option<Time>,
    pub endpoint: Option<std::net::SocketAddr>,
    pub received_bytes: u64,
    pub sent_bytes: u64,
}

#[derive(Clone, Debug, Default, Serialize, Deserialize)]
pub struct HandoverReport {
    /// By node: why its kernel forwards.
    pub now: BTreeMap<u64, Vec<Obstacle>>,
    /// Since the last report.
    pub changes: Vec<Handover>,
}

/// Without `reasons`, the engine has taken the node back.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct Handover {
    pub time: Time,
    pub node: String,
    pub reasons: Vec<Obstacle>,
}
