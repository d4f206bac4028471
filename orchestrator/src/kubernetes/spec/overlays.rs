//! The long form of `overlays`.

use std::collections::BTreeMap;

use schemars::JsonSchema;
use serde::{Deserialize, Serialize};

use super::values::{
    LmapMode, Membership, Metric, Name, OverlayKind, PacketSize, RonTimers, Share, Time, TunnelKind,
};

#[derive(Clone, Debug, Serialize, Deserialize, JsonSchema)]
pub struct Overlay {
    name: Name,
    r#type: OverlayKind,
    /// Nodes, or `all`.
    #[schemars(length(min = 1))]
    members: Vec<Name>,
    /// By default, from the pool.
    subnet: Option<String>,
    /// One for each member.
    addresses: Option<Vec<String>>,
    /// Of UDP.
    port: Option<u16>,
    /// For packets of no class.
    metric: Option<Metric>,
    timers: Option<RonTimers>,
    /// By how much a path must be better than the present one.
    hysteresis: Option<Share>,
    /// The most members that a path may pass.
    intermediates: Option<u8>,
    membership: Option<Membership>,
    /// The first that matches a packet gives its metric.
    classes: Option<Vec<Class>>,
    /// The first that matches a packet denies it links.
    policies: Option<Vec<Policy>>,
    /// The links within one carry only what its members send each other.
    cliques: Option<Vec<Clique>>,
    mtu: Option<PacketSize>,
    /// For lmap and radar: what differs from member to member.
    per_member: Option<Vec<Member>>,
    /// The members that each is told of.
    peers: Option<Vec<Name>>,
    /// For lmap. By default, the overlay's name.
    community: Option<Name>,
    /// For lmap: a multicast address, or `none`.
    group: Option<String>,
    /// For lmap: the TTL of announcements.
    scope: Option<u8>,
    /// The time between announcements, or for radar the most between probes.
    refresh: Option<Time>,
    /// For lmap, such as hub1 or leaf1.
    roles: Option<Vec<String>>,
    /// For lmap, the best first.
    tunnels: Option<Vec<TunnelKind>>,
    /// For radar: the first one, in hops.
    threshold: Option<f64>,
    /// For radar: the factor by which each answer lowers a threshold.
    alpha: Option<f64>,
    /// For radar: the share of a neighbour's age for which it is trusted.
    k: Option<f64>,
    /// For radar: the weight of the latest gap between packets.
    beta: Option<f64>,
    /// For radar: whether it looks further for members that the overlay does not reach.
    bridges: Option<bool>,
    /// For radar: the IP protocol of probes.
    protocol: Option<u8>,
}

#[derive(Clone, Debug, Serialize, Deserialize, JsonSchema)]
struct Member {
    name: Name,
    /// When it starts. By default, before time zero.
    at: Option<Time>,
    r#for: Option<Time>,
    peers: Option<Vec<Name>>,
    roles: Option<Vec<String>>,
    tunnels: Option<Vec<TunnelKind>>,
    mode: Option<LmapMode>,
    /// What a client may send, as a pattern like tcpdump's.
    filter: Option<String>,
    /// Text, by its service's number.
    objects: Option<BTreeMap<String, String>>,
}

#[derive(Clone, Debug, Serialize, Deserialize, JsonSchema)]
struct Class {
    /// A pattern like tcpdump's.
    r#match: String,
    metric: Metric,
}

#[derive(Clone, Debug, Serialize, Deserialize, JsonSchema)]
struct Policy {
    name: Name,
    /// A pattern like tcpdump's.
    r#match: String,
    /// Virtual links, as a~b, or a~b@a for one direction.
    deny: Option<Vec<String>>,
}

#[derive(Clone, Debug, Serialize, Deserialize, JsonSchema)]
struct Clique {
    name: Name,
    members: Vec<Name>,
}
