//! Shortest paths by weight: the routes of `static`, and what a routing daemon must arrive at.
//!
//! All shortest next hops are used. No path goes through a host. A subnet is reached through
//! the nearest of its routers, at the cost of that router's interface, as OSPF has it. The default route
//! leads to the nearest egress.

use std::collections::BTreeMap;

use ipnet::IpNet;
use node_agent::api::{Family, Hop, HostPlan, NodeKind, RouteGroup, Routing};
use petgraph::algo::dijkstra;
use petgraph::graph::{DiGraph, NodeIndex};

/// The network of one family.
struct Map<'a> {
    plan: &'a HostPlan,
    family: Family,
    /// By node.
    exits: Vec<Vec<Exit>>,
    /// From each node to each.
    distances: Vec<Vec<Option<u64>>>,
}

/// The way to a neighbour. A LAN gives one for each other member.
#[derive(Clone, Copy)]
struct Exit {
    hop: Hop,
    to: usize,
    weight: u64,
}

struct Goal {
    prefix: IpNet,
    /// The nodes that it is reached through, with the cost from there.
    gates: Vec<(usize, u64)>,
    /// The nodes that have it without a route.
    owners: Vec<usize>,
}

pub(super) fn add_routes(plan: &mut HostPlan) {
    for family in
        Family::ALL.into_iter().filter(|_| plan.routing != Routing::None).collect::<Vec<_>>()
    {
        let Some(map) = Map::new(plan, family) else { continue };
        let (goals, has_daemon) = (map.goals(), plan.routing != Routing::Static);
        let tables =
            Vec::from_iter((0..plan.nodes.len()).map(|node| map.table(node, &goals, has_daemon)));
        plan.nodes.iter_mut().zip(tables).for_each(|(node, routes)| node.routes.extend(routes));
    }
}

impl<'a> Map<'a> {
    /// `None` if no link has the family.
    fn new(plan: &'a HostPlan, family: Family) -> Option<Self> {
        let nodes = &plan.nodes;
        let exits = Vec::from_iter(nodes.iter().map(|node| {
            let addressed =
                node.interfaces.iter().enumerate().filter(|(_, own)| own.address(family).is_some());
            Vec::from_iter(addressed.flat_map(|(interface, own)| {
                let weight = plan.links[own.link].wires[own.side].weight.into();
                plan.peers(own).filter_map(move |end| {
                    Some(Exit {
                        hop: Hop {
                            interface,
                            gateway: plan.interface(end).address(family)?.addr(),
                        },
                        to: end.node,
                        weight,
                    })
                })
            }))
        }));
        exits.iter().flatten().next()?;
        // Links into a host lead to a twin of it that has no way out.
        let arrival =
            |node: usize| node + nodes.len() * usize::from(nodes[node].kind == NodeKind::Host);
        let mut graph = DiGraph::<(), u64>::new();
        for _ in 0..2 * nodes.len() {
            graph.add_node(());
        }
        for (from, exit) in exits
            .iter()
            .enumerate()
            .flat_map(|(from, all)| all.iter().map(move |exit| (from, exit)))
        {
            graph.add_edge(NodeIndex::new(from), NodeIndex::new(arrival(exit.to)), exit.weight);
        }
        let distances = Vec::from_iter((0..nodes.len()).map(|from| {
            let found = dijkstra(&graph, NodeIndex::new(from), None, |edge| *edge.weight());
            let vertex = |to: usize| NodeIndex::new(if to == from { to } else { arrival(to) });
            (0..nodes.len()).map(|to| found.get(&vertex(to)).copied()).collect()
        }));
        Some(Self { plan, family, exits, distances })
    }

    fn goals(&self) -> Vec<Goal> {
        let (plan, all) = (self.plan, || self.plan.nodes.iter().enumerate());
        let only = |node: usize, prefix: IpNet| Goal {
            prefix,
            gates: vec![(node, 0)],
            owners: vec![node],
        };
        let mut goals = Vec::from_iter(
            all().filter_map(|(index, node)| Some(only(index, node.address(self.family)?.into()))),
        );
        let mut subnets = BTreeMap::<IpNet, Goal>::new();
        for (end, wire) in plan.links.iter().flat_map(|link| link.ends.into_iter().zip(&link.wires))
        {
            let Some(prefix) = plan.interface(end).address(self.family).map(|own| own.trunc())
            else {
                continue;
            };
            let goal = subnets.entry(prefix).or_insert(Goal {
                prefix,
                gates: Vec::new(),
                owners: Vec::new(),
            });
            goal.gates.extend(self.is_router(end.node).then_some((end.node, wire.weight.into())));
            goal.owners.push(end.node);
        }
        goals.extend(subnets.into_values());
        if self.family == Family::Ipv4 {
            goals.extend(all().flat_map(|(index, node)| {
                node.ingresses.iter().map(move |it| only(index, it.subnet.into()))
            }));
            // A host has its default route already.
            let owners =
                all().filter(|(_, node)| node.egress.is_some() || node.kind == NodeKind::Host);
            goals.push(Goal {
                prefix: self.family.everything(),
                gates: all()
                    .filter(|(_, node)| node.egress.is_some())
                    .map(|(index, _)| (index, 0))
                    .collect(),
                owners: owners.map(|(index, _)| index).collect(),
            });
        }
        goals
    }

    fn table(&self, node: usize, goals: &[Goal], has_daemon: bool) -> Vec<RouteGroup> {
        let mut groups: BTreeMap<Vec<Hop>, Vec<IpNet>> = BTreeMap::new();
        for goal in goals.iter().filter(|goal| !goal.owners.contains(&node)) {
            let hops = self.next_hops(node, goal, has_daemon);
            if !hops.is_empty() {
                groups.entry(hops).or_default().push(goal.prefix);
            }
        }
        // A host's default route covers its routers, and so takes over when one link has no carrier.
        let uplinks =
            self.exits[node].iter().filter(|exit| self.is_router(exit.to) && !self.is_router(node));
        let uplinks = Vec::from_iter(uplinks.map(|exit| exit.hop));
        if !uplinks.is_empty() {
            groups.insert(uplinks, vec![self.family.everything()]);
        }
        groups.into_iter().map(|(hops, prefixes)| RouteGroup { hops, prefixes }).collect()
    }

    fn next_hops(&self, node: usize, goal: &Goal, has_daemon: bool) -> Vec<Hop> {
        let is_the_host = |to: usize| !self.is_router(to) && goal.gates == [(to, 0)];
        // A daemon announces its own hosts, and never goes round by another router to reach one.
        let must_go_direct = has_daemon
            && self.is_router(node)
            && self.exits[node].iter().any(|exit| is_the_host(exit.to));
        let open = self.exits[node]
            .iter()
            .filter(|exit| is_the_host(exit.to) || self.is_router(exit.to) && !must_go_direct);
        let costs = Vec::from_iter(open.filter_map(|exit| {
            let rest = goal
                .gates
                .iter()
                .filter_map(|&(gate, last)| Some(self.distances[exit.to][gate]? + last));
            Some((exit.hop, exit.weight + rest.min()?))
        }));
        let least = costs.iter().map(|&(_, cost)| cost).min();
        costs.iter().filter(|&&(_, cost)| Some(cost) == least).map(|&(hop, _)| hop).collect()
    }

    fn is_router(&self, node: usize) -> bool {
        self.plan.nodes[node].kind == NodeKind::Router
    }
}
