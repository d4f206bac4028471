//! What one host is to run. Nodes and links refer to each other by their place in their lists.
//!
//! A LAN is among the nodes, with a link from each of its members.

use std::collections::BTreeMap;
use std::net::IpAddr;
use std::path::{Component, Path};
use std::time::Duration;

use ipnet::IpNet;
use schemars::JsonSchema;
use serde::{Deserialize, Serialize};

use super::{
    CapturePlan, DeliveryTraces, EgressPlan, FlowPlan, IngressPlan, OverlayPlan, PlaybackPlan,
    Relation, Resources, Routing, Scheduled, Share, Wait, WirePlan, is_name,
};

pub type Mac = [u8; 6];

/// Where a node's programs send and hear multicast.
pub const MULTICAST_INTERFACE: &str = "mcast0";
/// The host of every node of a slice that is on no testbed.
pub const LOCAL_HOST: &str = "local";

#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
pub struct HostPlan {
    /// Tells a repeated request from another slice that wants the same name.
    pub id: String,
    /// Rises with each change of a running slice.
    pub revision: u64,
    /// The revision that brought this text of the experiment. What is `set` by hand lasts as long.
    pub edition: u64,
    /// How this revision differs from the last, in words.
    pub changes: Vec<String>,
    /// On a testbed: which of the nodes are this host's.
    pub share: Option<Share>,
    pub experiment: String,
    /// The slice whose nodes are its hosts.
    pub base: Option<String>,
    /// The text of `experiment.yaml`.
    pub pinned: String,
    pub lifetime: Lifetime,
    /// When traffic and schedule end. Without it they go on.
    pub duration: Option<Duration>,
    /// How long the start may go without progress.
    pub start_timeout: Duration,
    pub nodes: Vec<NodePlan>,
    pub links: Vec<LinkPlan>,
    pub traces: DeliveryTraces,
    /// The text of each that a node's `click` names.
    pub graphs: BTreeMap<String, String>,
    /// A document: the program to run in place of the usual engine.
    pub engine: Option<String>,
    /// On each host. An agent fills in its ceilings.
    pub resources: Resources,
    /// Every node's `/etc/hosts`.
    pub hosts_file: String,
    pub overlays: Vec<OverlayPlan>,
    pub traffic: Vec<FlowPlan>,
    pub captures: Vec<CapturePlan>,
    /// An echo or a datagram that takes longer counts as lost.
    pub patience: Wait,
    pub schedule: Vec<Scheduled>,
    /// Files that join the traces as they are, by their path there.
    pub documents: BTreeMap<String, Document>,
}

#[derive(Clone, Copy, Debug, Default, PartialEq, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub enum Lifetime {
    /// Goes when the agent that made it does.
    #[default]
    Tied,
    /// Tied until time zero, and from then on stays until it is deleted.
    Kept,
}

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct NodePlan {
    pub name: String,
    pub host: String,
    pub kind: NodeKind,
    /// At most one of each family, IPv4 first. So are those of an interface.
    pub addresses: Vec<IpAddr>,
    pub location: Option<[f64; 2]>,
    pub forwarding: Forwarding,
    pub click: Option<String>,
    pub seed: u64,
    pub interfaces: Vec<InterfacePlan>,
    /// The shortest paths. The agent installs them, or if the node runs a routing daemon, waits
    /// until that has. For a daemon, a group without hops may have any.
    pub routes: Vec<RouteGroup>,
    pub routing: Routing,
    pub asn: Option<u32>,
    pub is_reflector: bool,
    pub announce: Vec<IpNet>,
    pub playback: Option<PlaybackPlan>,
    /// To its host's BGP multiplexer.
    pub has_uplink: bool,
    pub has_multicast: bool,
    pub sysctl: Vec<(String, String)>,
    pub files: Vec<FilePlan>,
    pub setup: Vec<String>,
    pub run: Vec<String>,
    pub ready: Option<String>,
    pub egress: Option<EgressPlan>,
    /// At most one of each kind.
    pub ingresses: Vec<IngressPlan>,
}

#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize, JsonSchema)]
#[serde(rename_all = "snake_case")]
pub enum NodeKind {
    Router,
    Host,
    /// Only a switch in the engine. No status shows it as a node.
    #[schemars(skip)]
    Lan,
}

#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize, JsonSchema)]
#[serde(rename_all = "snake_case")]
pub enum Forwarding {
    Auto,
    Engine,
    Kernel,
    /// By a graph of its own.
    Click,
}

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct InterfacePlan {
    pub name: String,
    pub link: usize,
    /// Which end of the link this is: 0 or 1.
    pub side: usize,
    pub mac: Mac,
    pub mtu: u32,
    pub addresses: Vec<IpNet>,
    /// If only a link-local address, which Babel needs.
    pub has_ipv6: bool,
}

/// Prefixes of one family that share their next hops.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct RouteGroup {
    pub hops: Vec<Hop>,
    pub prefixes: Vec<IpNet>,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize)]
pub struct Hop {
    pub interface: usize,
    pub gateway: IpAddr,
}

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct FilePlan {
    /// In the node: absolute, or from the node's own folder.
    pub path: String,
    /// A document, or a folder of documents.
    pub source: String,
}

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct LinkPlan {
    pub name: String,
    pub ends: [End; 2],
    /// The direction that leaves each end.
    pub wires: [WirePlan; 2],
    pub seeds: [u64; 2],
    /// OSPF's.
    pub area: u32,
    /// What the second end is to the first.
    pub relation: Option<Relation>,
}

#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
pub struct End {
    pub node: usize,
    pub interface: usize,
}

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize, JsonSchema)]
pub struct Document {
    /// In Base64.
    #[serde(with = "base64_bytes")]
    #[schemars(with = "String")]
    pub bytes: Vec<u8>,
    #[serde(default)]
    pub executable: bool,
}

impl HostPlan {
    pub(crate) fn host(&self) -> &str {
        self.share.as_ref().map_or(super::LOCAL_HOST, |share| &share.host)
    }

    pub(crate) fn is_here(&self, node: usize) -> bool {
        self.share.as_ref().is_none_or(|share| share.host == self.nodes[node].host)
    }

    /// Without LANs.
    pub(crate) fn own_nodes(&self) -> impl Iterator<Item = usize> {
        (0..self.nodes.len())
            .filter(|&node| self.is_here(node) && self.nodes[node].kind != NodeKind::Lan)
    }

    /// Without LANs.
    pub fn real_nodes(&self) -> impl Iterator<Item = &NodePlan> {
        self.nodes.iter().filter(|node| node.kind != NodeKind::Lan)
    }

    pub(crate) fn has_end_here(&self, link: usize) -> bool {
        self.links[link].ends.iter().any(|end| self.is_here(end.node))
    }

    /// The other host of a link that has one end here.
    pub(crate) fn far_host(&self, link: usize) -> Option<&str> {
        let far = self.links[link].ends.iter().find(|end| !self.is_here(end.node))?;
        self.has_end_here(link).then_some(&self.nodes[far.node].host)
    }

    /// Whether names are names, paths stay in their folder and every index has its item. The rest
    /// of the agent relies on that.
    pub fn is_consistent(&self) -> bool {
        let end_is_sound = |link: usize, side: usize, end: &End| {
            let found = self.nodes.get(end.node).and_then(|n| n.interfaces.get(end.interface));
            found.is_some_and(|interface| (interface.link, interface.side) == (link, side))
        };
        let node_is_sound = |node: &NodePlan| {
            is_name(&node.name)
                && node.interfaces.iter().all(|interface| is_name(&interface.name))
                && node
                    .routes
                    .iter()
                    .flat_map(|group| &group.hops)
                    .all(|hop| hop.interface < node.interfaces.len())
                && node.sources().all(|source| stays_inside(source))
        };
        let interfaces: usize = self.nodes.iter().map(|node| node.interfaces.len()).sum();
        interfaces == 2 * self.links.len()
            && self.nodes.iter().all(node_is_sound)
            && (self.links.iter().enumerate())
                .all(|(i, link)| (0..2).all(|side| end_is_sound(i, side, &link.ends[side])))
            && self.overlays.iter().all(OverlayPlan::is_sound)
            && self.traffic.iter().all(FlowPlan::is_sound)
            && self.captures.iter().all(|it| stays_inside(&it.path))
            && self.schedule.iter().all(|entry| entry.action.fits(self))
            && self.documents.keys().chain(&self.engine).all(|path| stays_inside(path))
    }
}

impl NodePlan {
    /// The documents, or folders of them, that its host needs for it.
    pub fn sources(&self) -> impl Iterator<Item = &String> {
        let played = self.playback.iter().flat_map(|playback| &playback.files);
        self.files.iter().map(|file| &file.source).chain(played)
    }

    /// Whether a node made from `other` can serve as this one. Its links, routes and forwarding can change.
    pub(crate) fn is_same_node(&self, other: &Self) -> bool {
        let fixed = |node: &Self| Self {
            interfaces: Vec::new(),
            routes: Vec::new(),
            location: None,
            forwarding: Forwarding::Kernel,
            click: None,
            routing: node.routing.without_timers(),
            is_reflector: false,
            announce: Vec::new(),
            ..node.clone()
        };
        fixed(self) == fixed(other)
    }

    /// The engine's number for a LAN. Those of nodes count up from 1.
    pub(crate) fn switch_id(&self) -> u64 {
        self.seed | 1 << 63
    }
}

impl LinkPlan {
    /// The number of the direction that leaves an end, on every host and in every revision. A seed
    /// will do, as it follows from the names of the link and the node.
    pub(crate) fn wire_id(&self, side: usize) -> u64 {
        self.seeds[side]
    }
}

impl InterfacePlan {
    /// Whether the device of `other` can serve as this one.
    pub(crate) fn is_same_device(&self, other: &Self) -> bool {
        (&self.name, self.mac, self.all_addresses())
            == (&other.name, other.mac, other.all_addresses())
    }
}

pub fn stays_inside(path: &str) -> bool {
    Path::new(path).components().all(|part| matches!(part, Component::Normal(_)))
}

mod base64_bytes {
    use base64::prelude::{BASE64_STANDARD, Engine};
    use serde::{Deserialize, Deserializer, Serializer, de::Error};

    pub fn serialize<S: Serializer>(bytes: &[u8], to: S) -> Result<S::Ok, S::Error> {
        to.serialize_str(&BASE64_STANDARD.encode(bytes))
    }

    pub fn deserialize<'de, D: Deserializer<'de>>(from: D) -> Result<Vec<u8>, D::Error> {
        BASE64_STANDARD.decode(String::deserialize(from)?).map_err(D::Error::custom)
    }
}
