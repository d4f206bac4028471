//! A slice's routers and links as `vini status` gives them, and the shortest paths among them. No I/O.

use std::collections::{BTreeMap, BTreeSet};
use std::net::{IpAddr, Ipv4Addr};

use anyhow::{Context, Result};
use ipnet::Ipv4Net;
use petgraph::algo::dijkstra;
use petgraph::graph::{NodeIndex, UnGraph};
use serde::Deserialize;
use serde_json::Value;

#[derive(Clone, Deserialize)]
pub struct Map {
    pub nodes: Vec<Node>,
    pub links: Vec<Link>,
}

#[derive(Clone, Deserialize)]
pub struct Node {
    pub name: String,
    pub address: Ipv4Addr,
}

#[derive(Clone, Deserialize)]
pub struct Link {
    pub name: String,
    pub ends: [String; 2],
    pub interfaces: [String; 2],
    pub addresses: [Ipv4Net; 2],
    /// Both have the same.
    directions: [Direction; 2],
}

#[derive(Clone, Deserialize)]
struct Direction {
    weight: u32,
}

/// The gateways towards each other node's address.
pub type Table = BTreeMap<IpAddr, BTreeSet<IpAddr>>;

impl Map {
    pub fn read(status: Value) -> Result<Self> {
        serde_json::from_value(status).context("the status is not as expected")
    }

    pub fn without(&self, link: &Link) -> Self {
        let links = self.links.iter().filter(|other| other.name != link.name);
        Self { nodes: self.nodes.clone(), links: links.cloned().collect() }
    }

    /// In the order of the nodes, with all equal-cost next hops.
    pub fn tables(&self) -> Vec<Table> {
        let (distances, mut tables) = (self.distances(), vec![Table::new(); self.nodes.len()]);
        for (link, ends) in self.links.iter().zip(self.ends()) {
            for (side, goal) in (0..self.nodes.len()).flat_map(|goal| [(0, goal), (1, goal)]) {
                let (near, far) = (ends[side], ends[1 - side]);
                let through = distances[far][goal].map(|rest| link.directions[0].weight + rest);
                if through.is_some() && through == distances[near][goal] {
                    let gateways = tables[near].entry(self.nodes[goal].address.into());
                    gateways.or_default().insert(link.addresses[1 - side].addr().into());
                }
            }
        }
        tables
    }

    /// Of those whose loss cuts nobody off, the one that is on the most shortest paths.
    pub fn busiest_link(&self) -> Option<&Link> {
        let distances = self.distances();
        let load = |(link, [a, b]): &(&Link, [usize; 2])| {
            let pairs = distances.iter().flat_map(|from| {
                let onto = from[*a].map(|first| first + link.directions[0].weight);
                from.iter().zip(&distances[*b]).map(move |(whole, rest)| (onto, *rest, *whole))
            });
            pairs.filter(|&(onto, rest, whole)| onto.zip(rest).map(|(x, y)| x + y) == whole).count()
        };
        let mut all = Vec::from_iter(self.links.iter().zip(self.ends()));
        all.sort_by_cached_key(load);
        let has_detour =
            |(link, [a, b]): &(&Link, [usize; 2])| self.without(link).distances()[*a][*b].is_some();
        all.into_iter().rfind(has_detour).map(|(link, _)| link)
    }

    /// The places of each link's nodes.
    fn ends(&self) -> Vec<[usize; 2]> {
        let places = BTreeMap::from_iter(self.nodes.iter().map(|node| &node.name).zip(0..));
        self.links.iter().map(|link| link.ends.each_ref().map(|end| places[end])).collect()
    }

    fn distances(&self) -> Vec<Vec<Option<u32>>> {
        let mut graph = UnGraph::<(), u32>::default();
        let all = Vec::from_iter(self.nodes.iter().map(|_| graph.add_node(())));
        for (link, [a, b]) in self.links.iter().zip(self.ends()) {
            graph.add_edge(all[a], all[b], link.directions[0].weight);
        }
        let from = |&node: &NodeIndex| {
            let found = dijkstra(&graph, node, None, |edge| *edge.weight());
            all.iter().map(|to| found.get(to).copied()).collect()
        };
        all.iter().map(from).collect()
    }
}
