//! Shortest paths by weight: the routes of `static`, and what a routing daemon must arrive at.
//!
//! All shortest next hops are used. No path goes through a host. A subnet is reached through
//! the nearest of its routers, at the cost of that router's interface, as OSPF has it. The default route
//! leads to the nearest egress, and an announced prefix to the nearest router that announces it.

use std::collections::BTreeMap;

use indexmap::IndexMap;
use ipnet::IpNet;
use node_agent::api::{
    Family, Foresight, Hop, HostPlan, NodeKind, Protocol, RouteGroup, Routing, Tie,
};
use petgraph::algo::dijkstra;
use petgraph::graph::{DiGraph, NodeIndex};

/// The network of one family.
struct Map<'a> {
    plan: &'a HostPlan,
    family: Family,
    /// Only as far as generated interior protocols join it.
    is_interior: bool,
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
    /// The node whose address it is, unless another announces it too.
    node: Option<usize>,
}

pub(super) fn add_routes(plan: &mut HostPlan) {
    // What lies beyond a router with its own configuration is waited for too, if not for ever.
    let has_own = plan.nodes.iter().any(|node| matches!(node.routing, Routing::Own(_)));
    let is_of = |routing: &Routing, is_interior: bool| match routing {
        Routing::None => false,
        Routing::Generated(_) => is_interior || has_own,
        Routing::Static | Routing::Own(_) => !is_interior,
    };
    let foresight = plan.foresight();
    for (family, is_interior) in Family::ALL.into_iter().flat_map(|it| [(it, false), (it, true)]) {
        let nodes = Vec::from_iter(
            (0..plan.nodes.len()).filter(|&it| is_of(&plan.nodes[it].routing, is_interior)),
        );
        let Some(map) = nodes.first().and_then(|_| Map::new(plan, family, is_interior)) else {
            continue;
        };
        let goals = map.goals();
        let tables = Vec::from_iter(nodes.iter().map(|&node| map.table(node, &goals, foresight)));
        nodes
            .into_iter()
            .zip(tables)
            .for_each(|(node, routes)| plan.nodes[node].routes.extend(routes));
    }
}

/// Two routers that are further apart than their protocol can count.
pub(super) fn first_out_of_reach(plan: &HostPlan) -> Option<(usize, usize, Protocol)> {
    let total = plan.links.iter().flat_map(|link| &link.wires).map(|it| u64::from(it.weight)).sum();
    let protocols = (0..plan.nodes.len()).filter_map(|node| Some((node, plan.igp(node)?.protocol)));
    let short = Vec::from_iter(protocols.filter(|(_, protocol)| protocol.traits().reach < total));
    let map = short
        .first()
        .and_then(|_| Family::ALL.into_iter().find_map(|it| Map::new(plan, it, true)))?;
    short.iter().find_map(|&(near, protocol)| {
        let is_too_far =
            |&&(far, _): &&(usize, _)| map.distances[near][far] > Some(protocol.traits().reach);
        short.iter().find(is_too_far).map(|&(far, _)| (near, far, protocol))
    })
}

impl<'a> Map<'a> {
    /// `None` if no link has the family.
    fn new(plan: &'a HostPlan, family: Family, is_interior: bool) -> Option<Self> {
        let nodes = &plan.nodes;
        let is_open = |near: usize, far: usize| {
            let is_served =
                nodes[far].kind == NodeKind::Host && nodes[near].routing.generated().is_some();
            !is_interior || is_served || plan.tie(near, far) == Tie::Sure
        };
        let exits = Vec::from_iter(nodes.iter().enumerate().map(|(near, node)| {
            let addressed =
                node.interfaces.iter().enumerate().filter(|(_, own)| own.address(family).is_some());
            Vec::from_iter(addressed.flat_map(|(interface, own)| {
                let weight = plan.links[own.link].wires[own.side].weight.into();
                plan.peers(own).filter(move |end| is_open(near, end.node)).filter_map(move |end| {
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
        Some(Self { plan, family, is_interior, exits, distances })
    }

    fn goals(&self) -> Vec<Goal> {
        let (plan, mut goals) = (self.plan, IndexMap::<IpNet, Goal>::new());
        let mut add = |prefix: IpNet, owner: usize, cost: Option<u64>, node: Option<usize>| {
            let fresh = || Goal { prefix, gates: Vec::new(), owners: Vec::new(), node };
            let goal = goals.entry(prefix).or_insert_with(fresh);
            goal.gates.extend(cost.map(|cost| (owner, cost)));
            goal.owners.push(owner);
            goal.node.take_if(|it| *it != owner);
        };
        for (index, node) in plan.nodes.iter().enumerate() {
            node.address(self.family).inspect(|&own| add(own.into(), index, Some(0), Some(index)));
        }
        for (end, wire) in plan.links.iter().flat_map(|link| link.ends.into_iter().zip(&link.wires))
        {
            let cost = self.is_router(end.node).then_some(wire.weight.into());
            plan.interface(end)
                .address(self.family)
                .inspect(|own| add(own.trunc(), end.node, cost, None));
        }
        for (index, node) in plan.nodes.iter().enumerate() {
            // Under BGP, only that carries these.
            let cost = (!self.is_interior || !node.routing.speaks_bgp()).then_some(0);
            let users = node.ingresses.iter().map(|it| (IpNet::from(it.subnet), Some(0)));
            let default = node.egress.as_ref().map(|_| Family::Ipv4.everything());
            let others = node.announce.iter().copied().chain(default).map(|prefix| (prefix, cost));
            for (prefix, cost) in
                users.chain(others).filter(|it| Family::of(it.0.addr()) == self.family)
            {
                add(prefix, index, cost, None);
            }
            // A host has its default route already.
            if node.kind == NodeKind::Host {
                add(self.family.everything(), index, None, None);
            }
        }
        goals.into_values().collect()
    }

    fn table(&self, node: usize, goals: &[Goal], foresight: Foresight) -> Vec<RouteGroup> {
        let mut groups: BTreeMap<Vec<Hop>, Vec<IpNet>> = BTreeMap::new();
        for goal in goals.iter().filter(|goal| !goal.owners.contains(&node)) {
            let hops = self.next_hops(node, goal);
            let is_foreseen = match &self.plan.nodes[node].routing {
                _ if hops.is_empty() => continue,
                Routing::None | Routing::Static => true,
                _ if !self.is_interior && goal.node.is_none() => continue,
                Routing::Own(_) => false,
                Routing::Generated(_) if foresight == Foresight::Routers => {
                    goal.node.is_some_and(|it| self.is_router(it))
                }
                Routing::Generated(_) => foresight == Foresight::Everything,
            };
            groups
                .entry(if is_foreseen { hops } else { Vec::new() })
                .or_default()
                .push(goal.prefix);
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

    fn next_hops(&self, node: usize, goal: &Goal) -> Vec<Hop> {
        let is_the_host = |to: usize| !self.is_router(to) && goal.gates == [(to, 0)];
        // A daemon announces its own hosts, and never goes round by another router to reach one.
        let must_go_direct =
            self.is_interior && self.exits[node].iter().any(|exit| is_the_host(exit.to));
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
        let reach = self.plan.nodes[node]
            .routing
            .generated()
            .map_or(u64::MAX, |it| it.igp.protocol.traits().reach);
        let least = costs.iter().map(|&(_, cost)| cost).min().filter(|&least| least <= reach);
        costs.iter().filter(|&&(_, cost)| Some(cost) == least).map(|&(hop, _)| hop).collect()
    }

    fn is_router(&self, node: usize) -> bool {
        self.plan.nodes[node].kind == NodeKind::Router
    }
}
