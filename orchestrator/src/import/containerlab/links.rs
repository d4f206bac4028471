//! A lab's links, in both forms, and the LANs that its bridges make of them.

use std::collections::BTreeSet;

use indexmap::IndexMap;
use ipnet::IpNet;
use node_agent::api::MTUS;
use petgraph::unionfind::UnionFind;

use super::nodes::Node;
use super::tree::Tree;
use crate::experiment::quantity;
use crate::experiment::size::MOST_LINKS;
use crate::import::Outcome;
use crate::import::source::quote;
use crate::yaml::{Complaint, Value};

/// containerlab's.
const USUAL_MTU: u32 = 9500;
/// What the brief form has in place of a node.
const OUTSIDE: [&str; 3] = ["host", "macvlan", "mgmt-net"];
const FAMILIES: [&str; 2] = ["ipv4", "ipv6"];

/// A link, or a LAN.
pub struct Segment {
    /// A LAN's first.
    pub bridge: Option<usize>,
    pub ends: Vec<End>,
    pub mtu: u32,
}

pub struct End {
    pub at: usize,
    pub node: usize,
    pub interface: String,
    pub mac: Option<String>,
    pub addresses: Vec<IpNet>,
    /// The bridge inside its node that it is a port of.
    pub master: Option<String>,
}

/// Also returns the interfaces that are left out, with their nodes.
pub fn read(
    tree: Tree,
    topology: &Value,
    nodes: &IndexMap<String, Node>,
) -> Outcome<(Vec<Segment>, Vec<End>)> {
    let (mut links, mut lost, mut seen) = (Vec::new(), Vec::new(), BTreeSet::new());
    for (count, link) in tree.list(topology.get("links"))?.iter().enumerate() {
        tree.0.admit(link.span.start, count, MOST_LINKS, "links")?;
        let listed = link
            .get("endpoint")
            .map_or_else(|| tree.list(link.get("endpoints")), |it| Ok(std::slice::from_ref(it)))?;
        let kind = tree.optional(link.get("type"))?.unwrap_or("veth".into());
        if listed.len() > 2 || kind == "veth" && listed.len() < 2 {
            return Err(tree.0.fault(
                link.span.start,
                "a link has two `endpoints`",
                "write `endpoints: [\"a:eth1\", \"b:eth1\"]`",
            ));
        }
        let mut ends = Vec::new();
        for (side, value) in listed.iter().enumerate() {
            ends.extend(end(tree, nodes, link, side, value)?);
        }
        if let Some(twice) = ends.iter().find(|end| !seen.insert((end.node, end.interface.clone())))
        {
            return Err(tree.0.fault(
                twice.at,
                format!("this node has {} in another link too", quote(&twice.interface)),
                "give each link its own interface",
            ));
        }
        match &ends[..] {
            [a, b] if a.node != b.node => {
                tree.pass_over_others(link, &["type", "endpoints", "mtu", "ipv4", "ipv6"])?;
                links.push(Segment { bridge: None, ends, mtu: mtu(tree, link)? });
                continue;
            }
            [_, _] => tree.note(link, "a link from a node to itself is left out"),
            _ => tree.note(link, "a link that does not join two nodes of the lab is left out; for a way out, see `egress`"),
        }
        lost.extend(ends);
    }
    let segments = bridged(tree, nodes, links, &mut lost);
    Ok((segments, lost))
}

/// `None` if it is outside the lab.
fn end(
    tree: Tree,
    nodes: &IndexMap<String, Node>,
    link: &Value,
    side: usize,
    value: &Value,
) -> Outcome<Option<End>> {
    let at = value.span.start;
    let named = if value.is_map() {
        tree.pass_over_others(value, &["node", "interface", "mac", "ipv4", "ipv6"])?;
        tree.optional(value.get("node"))?.zip(tree.optional(value.get("interface"))?)
    } else {
        tree.text(value)?.split_once(':').map(|(node, interface)| (node.into(), interface.into()))
    };
    let (label, interface) = named.ok_or_else(|| {
        tree.0.fault(at, "an endpoint has a node and an interface", "write `a:eth1`")
    })?;
    if OUTSIDE.contains(&&*label) && !nodes.contains_key(&label) {
        return Ok(None);
    }
    let find = |label: &str| {
        nodes.get_index_of(label).ok_or_else(|| {
            tree.0.blame(at, Complaint::unknown("node", label, nodes.keys().map(String::as_str)))
        })
    };
    let (node, master) =
        match label.split_once('|').filter(|_| nodes.get(&label).is_some_and(|it| it.is_bridge)) {
            Some((bridge, owner)) => (find(owner)?, Some(bridge.into())),
            None => (find(&label)?, None),
        };
    let mut addresses = Vec::new();
    for family in FAMILIES {
        let stated = value.get(family).or(tree.list(link.get(family))?.get(side));
        if let Some(text) = tree.optional(stated)?.filter(|text| !text.is_empty()) {
            addresses.push(text.parse().map_err(|_| {
                tree.0.fault(
                    at,
                    format!("{} is not an address with a length", quote(&text)),
                    "write `10.1.0.1/24`",
                )
            })?);
        }
    }
    Ok(Some(End { at, node, interface, mac: tree.optional(value.get("mac"))?, addresses, master }))
}

fn mtu(tree: Tree, link: &Value) -> Outcome<u32> {
    let Some(value) = link.get("mtu") else { return Ok(USUAL_MTU) };
    let mtu =
        quantity::whole(&tree.text(value)?, "an MTU", u64::from(*MTUS.start())..=u16::MAX.into());
    Ok((mtu.map_err(|complaint| tree.0.blame(value.span.start, complaint))? as u32)
        .min(*MTUS.end()))
}

/// Bridges that are linked make one LAN.
fn bridged(
    tree: Tree,
    nodes: &IndexMap<String, Node>,
    links: Vec<Segment>,
    lost: &mut Vec<End>,
) -> Vec<Segment> {
    let (mut domains, is_bridge) =
        (UnionFind::new(nodes.len()), |end: &End| nodes[end.node].is_bridge);
    for link in links.iter().filter(|link| link.ends.iter().all(is_bridge)) {
        tree.0.note(link.ends[0].at, "bridges that are linked become one LAN");
        domains.union(link.ends[0].node, link.ends[1].node);
    }
    let (mut all, mut lans, mut members) =
        (Vec::new(), IndexMap::<usize, Segment>::new(), BTreeSet::new());
    for link in links {
        let Some(bridge) = link.ends.iter().find(|end| is_bridge(end)).map(|end| end.node) else {
            all.push(link);
            continue;
        };
        let lan = lans.entry(domains.find(bridge)).or_insert(Segment {
            bridge: Some(bridge),
            ends: Vec::new(),
            mtu: link.mtu,
        });
        if lan.mtu != link.mtu {
            tree.0.note(link.ends[0].at, "a LAN has one MTU, which is the least of its links'");
        }
        lan.mtu = lan.mtu.min(link.mtu);
        for end in link.ends.into_iter().filter(|end| !is_bridge(end)) {
            if members.insert((domains.find(bridge), end.node)) {
                lan.ends.push(end);
            } else {
                tree.0.note(end.at, "a node's second link to one LAN is left out");
                lost.push(end);
            }
        }
    }
    for (index, (label, node)) in nodes.iter().enumerate().filter(|it| it.1.1.is_bridge) {
        if !label.contains('|')
            && lans.get(&domains.find(index)).is_none_or(|lan| lan.ends.len() < 2)
        {
            tree.0.note(node.at, "a bridge with fewer than two nodes on it is left out");
        }
    }
    let (whole, lone): (Vec<_>, Vec<_>) = lans.into_values().partition(|lan| lan.ends.len() > 1);
    lost.extend(lone.into_iter().flat_map(|lan| lan.ends));
    all.extend(whole);
    all
}
