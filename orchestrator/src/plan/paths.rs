//! Shortest paths by weight: the routes of `static`, and what a routing daemon must arrive at.
//!
//! All shortest next hops are used. No path goes through a host. A link's subnet is reached through
//! the nearer of its routers, at the cost of that router's interface, as OSPF has it. The default route
//! leads to the nearest egress.

use std::collections::BTreeMap;

use ipnet::Ipv4Net;
use node_agent::api::{InterfacePlan, LinkPlan, NodeKind, NodePlan, RouteGroup, Routing};
use petgraph::algo::dijkstra;
use petgraph::graph::{DiGraph, NodeIndex};

struct Map<'a> {
    nodes: &'a [NodePlan],
    links: &'a [LinkPlan],
    /// From each node to each.
    distances: Vec<Vec<Option<u64>>>,
}

struct Goal {
    prefix: Ipv4Net,
    /// The nodes that it is reached through, with the cost from there.
    gates: Vec<(usize, u64)>,
    /// The nodes that have it without a route.
    owners: Vec<usize>,
}

pub(super) fn add_routes(routing: Routing, nodes: &mut [NodePlan], links: &[LinkPlan]) {
    if routing == Routing::None {
        return;
    }
    let map = Map::new(nodes, links);
    let (goals, has_daemon) = (map.goals(), routing != Routing::Static);
    let tables = Vec::from_iter((0..nodes.len()).map(|node| map.table(node, &goals, has_daemon)));
    nodes.iter_mut().zip(tables).for_each(|(node, routes)| node.routes = routes);
}

impl<'a> Map<'a> {
    fn new(nodes: &'a [NodePlan], links: &'a [LinkPlan]) -> Self {
        // Links into a host lead to a twin of it that has no way out.
        let arrival =
            |node: usize| node + nodes.len() * usize::from(nodes[node].kind == NodeKind::Host);
        let mut graph = DiGraph::<(), u64>::new();
        for _ in 0..2 * nodes.len() {
            graph.add_node(());
        }
        let mut map = Self { nodes, links, distances: Vec::new() };
        for from in 0..nodes.len() {
            for (_, to, weight) in map.exits(from) {
                graph.add_edge(NodeIndex::new(from), NodeIndex::new(arrival(to)), weight);
            }
        }
        map.distances = Vec::from_iter((0..nodes.len()).map(|from| {
            let found = dijkstra(&graph, NodeIndex::new(from), None, |edge| *edge.weight());
            let vertex = |to: usize| NodeIndex::new(if to == from { to } else { arrival(to) });
            (0..nodes.len()).map(|to| found.get(&vertex(to)).copied()).collect()
        }));
        map
    }

    fn goals(&self) -> Vec<Goal> {
        let nodes = self.nodes.iter().enumerate().filter_map(|(index, node)| {
            Some(Goal {
                prefix: node.address?.into(),
                gates: vec![(index, 0)],
                owners: vec![index],
            })
        });
        let subnets = self.links.iter().filter_map(|link| {
            let prefix = self.nodes[link.ends[0].node].interfaces[link.ends[0].interface].address?;
            let gates =
                link.ends.iter().zip(link.wires).map(|(end, wire)| (end.node, wire.weight.into()));
            let gates = gates.filter(|&(node, _)| self.is_router(node)).collect();
            Some(Goal {
                prefix: prefix.trunc(),
                gates,
                owners: link.ends.map(|end| end.node).into(),
            })
        });
        let all = || self.nodes.iter().enumerate();
        let users = all().flat_map(|(index, node)| {
            node.ingresses.iter().map(move |ingress| Goal {
                prefix: ingress.subnet,
                gates: vec![(index, 0)],
                owners: vec![index],
            })
        });
        let outside = Goal {
            prefix: Ipv4Net::default(),
            gates: all()
                .filter(|(_, node)| node.egress.is_some())
                .map(|(index, _)| (index, 0))
                .collect(),
            // A host has its default route already.
            owners: all()
                .filter(|(_, node)| node.egress.is_some() || node.kind == NodeKind::Host)
                .map(|(index, _)| index)
                .collect(),
        };
        nodes.chain(subnets).chain(users).chain([outside]).collect()
    }

    fn table(&self, node: usize, goals: &[Goal], has_daemon: bool) -> Vec<RouteGroup> {
        let mut groups: BTreeMap<Vec<usize>, Vec<Ipv4Net>> = BTreeMap::new();
        for goal in goals.iter().filter(|goal| !goal.owners.contains(&node)) {
            let interfaces = self.next_hops(node, goal, has_daemon);
            if !interfaces.is_empty() {
                groups.entry(interfaces).or_default().push(goal.prefix);
            }
        }
        // A host's default route covers its routers, and so takes over when one link has no carrier.
        let uplinks =
            self.exits(node).filter(|&(_, to, _)| self.is_router(to) && !self.is_router(node));
        let uplinks = Vec::from_iter(uplinks.map(|(interface, ..)| interface));
        if !uplinks.is_empty() {
            groups.insert(uplinks, vec![Ipv4Net::default()]);
        }
        groups
            .into_iter()
            .map(|(interfaces, prefixes)| RouteGroup { interfaces, prefixes })
            .collect()
    }

    fn next_hops(&self, node: usize, goal: &Goal, has_daemon: bool) -> Vec<usize> {
        let is_the_host = |to: usize| !self.is_router(to) && goal.gates == [(to, 0)];
        // A daemon announces its own hosts, and never goes round by another router to reach one.
        let must_go_direct = has_daemon
            && self.is_router(node)
            && self.exits(node).any(|(_, to, _)| is_the_host(to));
        let costs = Vec::from_iter(self.exits(node).filter_map(|(interface, to, weight)| {
            let may_carry = is_the_host(to) || self.is_router(to) && !must_go_direct;
            let rest = goal
                .gates
                .iter()
                .filter_map(|&(gate, last)| Some(self.distances[to][gate]? + last));
            Some((interface, weight + rest.min().filter(|_| may_carry)?))
        }));
        let least = costs.iter().map(|&(_, cost)| cost).min();
        costs
            .iter()
            .filter(|&&(_, cost)| Some(cost) == least)
            .map(|&(interface, _)| interface)
            .collect()
    }

    /// Each interface that has addresses, with the node that it leads to and its weight.
    fn exits(&self, node: usize) -> impl Iterator<Item = (usize, usize, u64)> + use<'a> {
        let links = self.links;
        let exit = move |(index, end): (usize, &InterfacePlan)| {
            Some((index, end.peer?.node, links[end.link].wires[end.side].weight.into()))
        };
        self.nodes[node].interfaces.iter().enumerate().filter_map(exit)
    }

    fn is_router(&self, node: usize) -> bool {
        self.nodes[node].kind == NodeKind::Router
    }
}
