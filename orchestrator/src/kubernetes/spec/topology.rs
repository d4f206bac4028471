//! The long form of nodes, links and routing.

use schemars::JsonSchema;
use serde::{Deserialize, Serialize};

use super::values::{
    Aqm, DaemonName, Delay, Forwarding, Loose, Name, NodeKind, ProtocolName, Queue, RateOrNone,
    Relation, Share, Time,
};
use crate::experiment::place::Labels;

/// For the nodes and links that do not have these keys.
#[derive(Clone, Debug, Serialize, Deserialize, JsonSchema)]
pub struct Defaults {
    node: Option<NodeKeys>,
    link: Option<LinkKeys>,
}

/// The pools. Each is a prefix, `auto` or `none`.
#[derive(Clone, Debug, Serialize, Deserialize, JsonSchema)]
pub struct Addressing {
    ipv4: Option<String>,
    ipv6: Option<String>,
}

/// Generated nodes and links: one shape, and perhaps `hosts`.
#[derive(Clone, Debug, Serialize, Deserialize, JsonSchema)]
pub struct Generated {
    line: Option<u32>,
    ring: Option<u32>,
    star: Option<u32>,
    mesh: Option<u32>,
    /// Rows and columns.
    #[schemars(length(equal = 2))]
    grid: Option<Vec<u32>>,
    #[serde(rename = "fat-tree")]
    fat_tree: Option<u32>,
    /// For each router.
    hosts: Option<u32>,
}

/// By default, static routes.
#[derive(Clone, Debug, Serialize, Deserialize, JsonSchema)]
pub struct Routing {
    protocol: Option<ProtocolName>,
    daemon: Option<DaemonName>,
    hello: Option<Time>,
    dead: Option<Time>,
    bfd: Option<Bfd>,
    igp: Option<Igp>,
    /// Under BGP.
    multipath: Option<bool>,
    /// Lines that are added to the generated configuration.
    extra: Option<Vec<String>>,
    /// A file in place of that, among the `inputs`.
    config: Option<String>,
}

#[derive(Clone, Debug, Serialize, Deserialize, JsonSchema)]
#[schemars(extend("x-kubernetes-validations" = [{
    "rule": "!has(self.enabled) || self.enabled || !has(self.interval) && !has(self.multiplier)",
    "message": "BFD that is not enabled has no timers",
}]))]
struct Bfd {
    /// True by default.
    enabled: Option<bool>,
    interval: Option<Time>,
    multiplier: Option<u8>,
}

/// The interior protocol, under BGP.
#[derive(Clone, Debug, Serialize, Deserialize, JsonSchema)]
struct Igp {
    protocol: Option<ProtocolName>,
    hello: Option<Time>,
    dead: Option<Time>,
}

#[derive(Clone, Debug, Serialize, Deserialize, JsonSchema)]
pub struct Node {
    name: Name,
    /// What its name resolves to: one for each family.
    address: Option<Vec<String>>,
    playback: Option<Playback>,
    #[serde(flatten)]
    keys: NodeKeys,
}

#[derive(Clone, Debug, Serialize, Deserialize, JsonSchema)]
struct NodeKeys {
    kind: Option<NodeKind>,
    /// Latitude and longitude.
    #[schemars(length(equal = 2))]
    location: Option<Vec<f64>>,
    routing: Option<Routing>,
    asn: Option<u32>,
    reflector: Option<bool>,
    /// Prefixes.
    announce: Option<Vec<String>>,
    forwarding: Option<Forwarding>,
    /// A graph, among the `inputs`.
    click: Option<String>,
    /// Commands that run once, before routing starts.
    setup: Option<Vec<String>>,
    /// Commands that are kept running.
    run: Option<Vec<String>>,
    /// A command that must succeed before time zero.
    ready: Option<String>,
    files: Option<Vec<File>>,
    sysctl: Option<Vec<Sysctl>>,
    place: Option<Place>,
}

/// Recorded BGP routes.
#[derive(Clone, Debug, Serialize, Deserialize, JsonSchema)]
struct Playback {
    /// MRT files, among the `inputs`.
    file: Vec<String>,
    peer: Option<Vec<String>>,
    at: Option<Time>,
    /// How many times as fast as recorded, or `max`.
    speed: Option<Loose>,
}

#[derive(Clone, Debug, Serialize, Deserialize, JsonSchema)]
struct File {
    /// In the node.
    path: String,
    /// A file or a folder among the `inputs`.
    source: String,
}

#[derive(Clone, Debug, Serialize, Deserialize, JsonSchema)]
struct Sysctl {
    name: String,
    value: Loose,
}

/// The hosts that it may run on.
#[derive(Clone, Debug, Serialize, Deserialize, JsonSchema)]
struct Place {
    /// The `status.host` of a TestbedHost.
    host: Option<Name>,
    /// Those of the agent, and of its Node.
    labels: Option<Labels>,
}

#[derive(Clone, Debug, Serialize, Deserialize, JsonSchema)]
pub struct Link {
    /// Each is a node, or NODE:INTERFACE.
    #[schemars(length(equal = 2))]
    ends: Vec<String>,
    name: Option<Name>,
    #[serde(flatten)]
    keys: SegmentKeys,
}

#[derive(Clone, Debug, Serialize, Deserialize, JsonSchema)]
pub struct Lan {
    name: Name,
    /// Each is a node, or NODE:INTERFACE.
    #[schemars(length(min = 2))]
    members: Vec<String>,
    #[serde(flatten)]
    keys: SegmentKeys,
}

#[derive(Clone, Debug, Serialize, Deserialize, JsonSchema)]
struct SegmentKeys {
    /// One for each family, or `none`.
    subnet: Option<Vec<String>>,
    /// For each end or member, one for each family.
    addresses: Option<Vec<Vec<String>>>,
    /// What each end is, under BGP.
    #[schemars(length(min = 1, max = 2))]
    relation: Option<Vec<Relation>>,
    #[serde(flatten)]
    keys: LinkKeys,
}

#[derive(Clone, Debug, Serialize, Deserialize, JsonSchema)]
struct LinkKeys {
    /// OSPF's.
    area: Option<Loose>,
    #[serde(flatten)]
    wire: Wire,
}

#[derive(Clone, Debug, Serialize, Deserialize, JsonSchema)]
pub struct Wire {
    #[serde(flatten)]
    both_ways: OneWay,
    #[schemars(range(min = *node_agent::api::MTUS.start(), max = *node_agent::api::MTUS.end()))]
    mtu: Option<u32>,
    /// From the second end to the first.
    reverse: Option<OneWay>,
}

#[derive(Clone, Debug, Serialize, Deserialize, JsonSchema)]
struct OneWay {
    #[schemars(range(min = 1))]
    weight: Option<u32>,
    /// One way.
    delay: Option<Delay>,
    jitter: Option<Time>,
    loss: Option<Loss>,
    rate: Option<RateOrNone>,
    /// A Mahimahi file among the `inputs`, or `none`.
    trace: Option<String>,
    /// Packets, or a size.
    queue: Option<Queue>,
    aqm: Option<Aqm>,
    ecn: Option<bool>,
    duplicate: Option<Share>,
    reorder: Option<Reorder>,
    corrupt: Option<Share>,
}

/// `average` alone for independent losses. For bursts, with `burst`, or else `p` and `r`.
#[derive(Clone, Debug, Serialize, Deserialize, JsonSchema)]
#[schemars(extend("minProperties" = 1))]
struct Loss {
    /// The share of packets that are lost.
    average: Option<Share>,
    /// The mean length of a burst, in packets.
    burst: Option<f64>,
    /// The chance of going from the good state to the bad.
    p: Option<Share>,
    /// The chance of going back.
    r: Option<Share>,
    /// The loss in the good state.
    good: Option<Share>,
    /// The loss in the bad state.
    bad: Option<Share>,
}

#[derive(Clone, Debug, Serialize, Deserialize, JsonSchema)]
struct Reorder {
    share: Share,
    by: Option<Time>,
}
