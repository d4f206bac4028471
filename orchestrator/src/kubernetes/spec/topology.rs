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
    /// That many routers in a row.
    line: Option<u32>,
    /// That many routers in a circle.
    ring: Option<u32>,
    /// That many routers, with r1 in the middle.
    star: Option<u32>,
    /// That many routers, each linked to every other.
    mesh: Option<u32>,
    /// Rows and columns.
    #[schemars(length(equal = 2))]
    grid: Option<Vec<u32>>,
    /// A fat tree of routers with that many ports.
    #[serde(rename = "fat-tree")]
    fat_tree: Option<u32>,
    /// A file or a folder with a network, in any format that `vini import` reads.
    import: Option<String>,
    /// For each router.
    hosts: Option<u32>,
}

/// By default, static routes.
#[derive(Clone, Debug, Serialize, Deserialize, JsonSchema)]
pub struct Routing {
    protocol: Option<ProtocolName>,
    /// By default BIRD, or FRR for IS-IS.
    daemon: Option<DaemonName>,
    /// How often a router speaks.
    hello: Option<Time>,
    /// How long a neighbour may be silent.
    dead: Option<Time>,
    bfd: Option<Bfd>,
    igp: Option<Igp>,
    /// Under BGP.
    multipath: Option<bool>,
    /// Lines that are added to the generated configuration.
    extra: Option<Vec<String>>,
    /// Files that are joined, in place of that.
    config: Option<Vec<String>>,
    /// If false, lines of `config` that FRR rejects are only a warning.
    strict: Option<bool>,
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
    /// A host carries no transit, and runs no routing daemon.
    kind: Option<NodeKind>,
    /// Latitude and longitude.
    #[schemars(length(equal = 2))]
    location: Option<Vec<f64>>,
    routing: Option<Routing>,
    /// Its autonomous system, under BGP.
    asn: Option<u32>,
    /// Whether it is a route reflector, under BGP.
    reflector: Option<bool>,
    /// Prefixes that it brings into routing.
    announce: Option<Vec<String>>,
    /// Who forwards its transit packets.
    forwarding: Option<Forwarding>,
    /// A file with its own forwarding graph.
    click: Option<String>,
    /// Commands that run once, before routing starts.
    setup: Option<Vec<String>>,
    /// Commands that are kept running.
    run: Option<Vec<String>>,
    /// A command that must succeed before time zero.
    ready: Option<String>,
    /// Files and folders that it gets a copy of.
    files: Option<Vec<File>>,
    /// Settings of its own kernel.
    sysctl: Option<Vec<Sysctl>>,
    place: Option<Place>,
}

/// Recorded BGP routes.
#[derive(Clone, Debug, Serialize, Deserialize, JsonSchema)]
struct Playback {
    /// MRT files.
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
    /// Its OSPF area.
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
    /// The routing cost. 1 by default.
    #[schemars(range(min = 1))]
    weight: Option<u32>,
    /// One way. `auto` takes it from the ends' locations.
    delay: Option<Delay>,
    /// How far the delay strays to either side.
    jitter: Option<Time>,
    loss: Option<Loss>,
    /// Of Ethernet frames, as in 10Mbit.
    rate: Option<RateOrNone>,
    /// A Mahimahi file in place of `rate`, or `none`.
    trace: Option<String>,
    /// Packets, or a size.
    queue: Option<Queue>,
    /// What drops or marks packets in the queue.
    aqm: Option<Aqm>,
    /// Whether the `aqm` marks packets, and does not drop them.
    ecn: Option<bool>,
    /// The chance that a packet arrives twice.
    duplicate: Option<Share>,
    /// The chance that a packet is held back.
    reorder: Option<Reorder>,
    /// The chance that a bit is flipped.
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
