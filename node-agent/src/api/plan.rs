//! What one host is to run. Nodes and links refer to each other by their place in their lists.

use std::collections::BTreeMap;
use std::net::Ipv4Addr;
use std::path::{Component, Path};
use std::time::Duration;

use ipnet::Ipv4Net;
use serde::{Deserialize, Serialize};

use super::{Scheduled, is_name};

pub type Mac = [u8; 6];

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct HostPlan {
    /// Tells a repeated request from another slice that wants the same name.
    pub id: String,
    pub experiment: String,
    pub lifetime: Lifetime,
    /// When traffic and schedule end. Without it they go on.
    pub duration: Option<Duration>,
    /// How long the start may go without progress.
    pub start_timeout: Duration,
    pub routing: Routing,
    pub nodes: Vec<NodePlan>,
    pub links: Vec<LinkPlan>,
    /// Every node's `/etc/hosts`.
    pub hosts_file: String,
    pub pings: Vec<PingPlan>,
    pub schedule: Vec<Scheduled>,
    /// Files that join the traces as they are, by their path there.
    pub documents: BTreeMap<String, Document>,
}

#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub enum Lifetime {
    /// Goes when the agent that made it does.
    Tied,
    /// Tied until time zero, and from then on stays until it is deleted.
    Kept,
}

#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
#[serde(tag = "protocol", rename_all = "snake_case")]
pub enum Routing {
    None,
    Static,
    Ospf(OspfPlan),
}

#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
pub struct OspfPlan {
    pub hello_s: u16,
    pub dead_s: u16,
}

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct NodePlan {
    pub name: String,
    pub kind: NodeKind,
    pub address: Option<Ipv4Addr>,
    pub forwarding: Forwarding,
    pub seed: u64,
    pub interfaces: Vec<InterfacePlan>,
    /// The shortest paths. The agent installs them, or if the node runs a routing daemon, waits
    /// until that has.
    pub routes: Vec<RouteGroup>,
    pub sysctl: Vec<(String, String)>,
    pub files: Vec<FilePlan>,
    pub setup: Vec<String>,
    pub run: Vec<String>,
    pub ready: Option<String>,
}

#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub enum NodeKind {
    Router,
    Host,
}

#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub enum Forwarding {
    Engine,
    Kernel,
}

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct InterfacePlan {
    pub name: String,
    pub link: usize,
    /// Which end of the link this is: 0 or 1.
    pub side: usize,
    pub mac: Mac,
    pub mtu: u32,
    pub address: Option<Ipv4Net>,
    /// Absent on a link without addresses.
    pub peer: Option<Peer>,
}

/// The interface at the other end of a link.
#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
pub struct Peer {
    pub node: usize,
    pub address: Ipv4Addr,
    pub mac: Mac,
}

/// Prefixes that share their next hops: the peers of these interfaces.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct RouteGroup {
    pub interfaces: Vec<usize>,
    pub prefixes: Vec<Ipv4Net>,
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
}

#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
pub struct End {
    pub node: usize,
    pub interface: usize,
}

#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
pub struct WirePlan {
    pub weight: u32,
    pub delay: Duration,
    pub loss: f64,
    /// The same in both directions.
    pub mtu: u32,
}

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct PingPlan {
    pub name: String,
    /// What the `flow` column says.
    pub flow: String,
    pub from: usize,
    pub to: Ipv4Addr,
    pub at: Duration,
    pub lasts: Option<Duration>,
    pub every: Duration,
    /// An echo that takes longer counts as lost.
    pub patience: Duration,
}

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct Document {
    #[serde(with = "base64_bytes")]
    pub bytes: Vec<u8>,
    pub executable: bool,
}

impl HostPlan {
    /// Whether names are names, paths stay in their folder and every index has its item. The rest
    /// of the agent relies on that.
    pub fn is_consistent(&self) -> bool {
        let is_node = |index: usize| index < self.nodes.len();
        let end_is_sound = |link: usize, side: usize, end: &End| {
            let found = self.nodes.get(end.node).and_then(|n| n.interfaces.get(end.interface));
            found.is_some_and(|interface| (interface.link, interface.side) == (link, side))
        };
        let node_is_sound = |node: &NodePlan| {
            let has_peer = |&i: &usize| node.interfaces.get(i).is_some_and(|i| i.peer.is_some());
            is_name(&node.name)
                && node.interfaces.iter().all(|interface| is_name(&interface.name))
                && node.interfaces.iter().flat_map(|i| i.peer).all(|peer| is_node(peer.node))
                && node.routes.iter().flat_map(|group| &group.interfaces).all(has_peer)
                && node.files.iter().all(|file| stays_inside(&file.source))
        };
        let interfaces: usize = self.nodes.iter().map(|node| node.interfaces.len()).sum();
        interfaces == 2 * self.links.len()
            && self.nodes.iter().all(node_is_sound)
            && (self.links.iter().enumerate())
                .all(|(i, link)| (0..2).all(|side| end_is_sound(i, side, &link.ends[side])))
            && self.pings.iter().all(|p| is_name(&p.name) && is_node(p.from) && !p.every.is_zero())
            && self.schedule.iter().all(|entry| entry.action.fits(self))
            && self.documents.keys().all(|path| stays_inside(path))
    }
}

impl InterfacePlan {
    /// The engine's number for this interface, and for the wire that leaves it.
    pub fn port(&self) -> usize {
        2 * self.link + self.side
    }
}

fn stays_inside(path: &str) -> bool {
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
