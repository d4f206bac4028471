//! What becomes of the packets from each node to each other, by their steps and the links' state.
//!
//! After a change, only the nodes whose packets pass the changed one are looked at again.

use std::collections::BTreeSet;

use indexmap::IndexSet;
use node_agent::api::{Family, Forwarding, NodeKind};
use petgraph::algo::kosaraju_scc;
use petgraph::graph::{DiGraph, NodeIndex};
use petgraph::unionfind::UnionFind;

use super::tables::{Exit, Step, Tables};
use crate::experiment::Node;

/// Under multipath, of all the ways together.
#[derive(Clone, Copy, Default, PartialEq)]
pub struct Fate {
    pub arrives: bool,
    /// A loop, if there is one, or else the first found.
    pub trouble: Option<Trouble>,
    /// A way leads into a node's own graph, about which tables say nothing.
    pub is_untraced: bool,
}

/// Each has a node, but for those that say otherwise.
#[derive(Clone, Copy, PartialEq)]
pub enum Trouble {
    NoRoute(u32),
    Blackhole(u32),
    Usurped(u32),
    Deaf(u32),
    Outside(u32),
    Host(u32),
    ForwardingOff(u32),
    OwnGraph(u32),
    /// With its link.
    Lost(u32),
    /// With its place among the loops.
    Loop(u32),
}

/// One way that packets take.
pub struct Journey {
    pub nodes: Vec<usize>,
    /// Why it ends short of its goal.
    pub trouble: Option<String>,
}

pub struct Fates<'a> {
    pub tables: Tables<'a>,
    nodes: &'a [Node],
    /// By node: those that a link or a LAN joins it to.
    neighbours: Vec<Vec<usize>>,
    /// By wire: whether it carries nothing.
    blocked: Vec<bool>,
    /// By goal and node.
    pub all: Vec<Vec<Fate>>,
    /// The nodes of each, in the order in which packets pass them.
    pub loops: IndexSet<Vec<usize>>,
    /// By node: its place among those being looked at.
    places: Vec<Option<usize>>,
}

impl<'a> Fates<'a> {
    pub fn new(tables: Tables<'a>, nodes: &'a [Node]) -> Self {
        let plan = tables.plan;
        let neighbours = plan.real_nodes().map(|node| {
            let all = node.interfaces.iter().flat_map(|own| plan.peers(own)).map(|end| end.node);
            Vec::from_iter(BTreeSet::from_iter(all))
        });
        let wires = plan.links.iter().flat_map(|link| &link.wires);
        Self {
            all: vec![vec![Fate::default(); nodes.len()]; tables.goals.len()],
            neighbours: neighbours.collect(),
            blocked: wires.map(|wire| wire.loss >= 1.0).collect(),
            loops: IndexSet::new(),
            places: vec![None; nodes.len()],
            tables,
            nodes,
        }
    }

    /// Returns the goals and nodes whose steps this touches.
    pub fn block(&mut self, wire: usize, is_blocked: bool) -> Vec<(usize, usize)> {
        if std::mem::replace(&mut self.blocked[wire], is_blocked) == is_blocked {
            return Vec::new();
        }
        let ends = self.tables.plan.links[wire / 2].ends.map(|end| end.node);
        let (from, to) = (ends[wire % 2], ends[1 - wire % 2]);
        let senders = if from < self.nodes.len() { &[from][..] } else { &self.neighbours[to] };
        let all =
            (0..self.all.len()).flat_map(|goal| senders.iter().map(move |&node| (goal, node)));
        let uses_it = |&(goal, node): &(usize, usize)| {
            self.tables.step(goal, node).exits().any(|exit| exit.wires.contains(&wire))
        };
        all.filter(uses_it).collect()
    }

    /// After the steps of `changed` have. Returns the nodes that were looked at.
    pub fn update(&mut self, goal: usize, changed: impl Iterator<Item = usize>) -> Vec<usize> {
        let (nodes, graph) = self.upstream(goal, changed);
        // Each comes after all that it leads to.
        for group in kosaraju_scc(&graph) {
            let is_loop = group.len() > 1 || graph.contains_edge(group[0], group[0]);
            let group = Vec::from_iter(group.iter().map(|place| nodes[place.index()]));
            let mut fate = Fate::default();
            if is_loop {
                let round = self.round(goal, &group);
                fate.trouble = Some(Trouble::Loop(self.loops.insert_full(round).0 as u32));
            }
            group.iter().for_each(|&node| self.all[goal][node] = Fate::default());
            group.iter().for_each(|&node| fate = fate.and(self.fate_from(goal, node)));
            group.iter().for_each(|&node| self.all[goal][node] = fate);
        }
        nodes.iter().for_each(|&node| self.places[node] = None);
        nodes
    }

    /// Follows packets from the first node of `wish`. Where multipath gives a choice, it keeps to the
    /// rest of `wish`, or if there is none, goes where they come to harm.
    pub fn follow(&self, goal: usize, wish: &[usize]) -> Journey {
        let mut nodes = Vec::from_iter(wish.first().copied());
        let trouble = loop {
            let Some((&here, before)) = nodes.split_last() else { break None };
            if before.contains(&here) {
                break Some(format!("a loop through {}", self.nodes[here].name));
            }
            let rank = |way: &Result<usize, Trouble>, exit: Option<usize>| match wish.len() {
                1 => (self.fate_by(goal, *way).is_clear(), false),
                _ => (exit != wish.get(nodes.len()).copied(), way.is_err()),
            };
            let refusal = self.refusal(goal, here).filter(|_| !before.is_empty());
            let best = self.ways(goal, here).min_by_key(|(way, exit)| rank(way, *exit));
            match refusal.map(Err).or(best.map(|(way, _)| way)) {
                Some(Ok(next)) => nodes.push(next),
                Some(Err(trouble)) => break Some(self.words(trouble)),
                None => break None,
            }
        };
        Journey { nodes, trouble }
    }

    /// The pairs of routers that are in trouble, though links that work both ways join them.
    pub fn stranded(&self) -> u64 {
        let plan = self.tables.plan;
        let works = |link: usize| !self.blocked[2 * link] && !self.blocked[2 * link + 1];
        let passes = |node: usize| plan.nodes[node].kind != NodeKind::Host;
        let mut parts = UnionFind::new(plan.nodes.len());
        for (_, link) in plan.links.iter().enumerate().filter(|&(index, _)| works(index)) {
            if link.ends.iter().all(|end| passes(end.node)) {
                parts.union(link.ends[0].node, link.ends[1].node);
            }
        }
        let pairs = self.tables.goals.iter().zip(&self.all).flat_map(|(goal, fates)| {
            fates
                .iter()
                .enumerate()
                .filter(|(_, fate)| fate.trouble.is_some())
                .map(|(node, _)| (goal.node, node))
        });
        pairs.filter(|&(a, b)| a != b && parts.equiv(a, b)).count() as u64
    }

    pub fn words(&self, trouble: Trouble) -> String {
        let name = |node: u32| &self.nodes[node as usize].name;
        match trouble {
            Trouble::NoRoute(node) => format!("no route at {}", name(node)),
            Trouble::Blackhole(node) => format!("a black hole at {}", name(node)),
            Trouble::Outside(node) => {
                format!("{} sends them to no node of the experiment", name(node))
            }
            Trouble::Usurped(node) => format!("{} has their address itself", name(node)),
            Trouble::Deaf(node) => format!("{} has its interface down", name(node)),
            Trouble::Host(node) => format!("{} is a host", name(node)),
            Trouble::ForwardingOff(node) => format!("{} does not forward", name(node)),
            Trouble::OwnGraph(node) => format!("{} forwards by a graph of its own", name(node)),
            Trouble::Lost(link) => {
                format!("lost on {}", self.tables.plan.links[link as usize].name)
            }
            Trouble::Loop(place) => {
                format!("loop {}", self.names(&self.loops[place as usize]).join(" "))
            }
        }
    }

    pub fn names(&self, nodes: &[usize]) -> Vec<String> {
        nodes.iter().map(|&node| self.nodes[node].name.clone()).collect()
    }

    /// The nodes whose packets pass any of `changed`, and the steps among them.
    fn upstream(
        &mut self,
        goal: usize,
        changed: impl Iterator<Item = usize>,
    ) -> (Vec<usize>, DiGraph<(), ()>) {
        let (mut places, mut nodes) = (std::mem::take(&mut self.places), Vec::new());
        let mut place = |node: usize, nodes: &mut Vec<usize>| {
            *places[node].get_or_insert_with(|| {
                nodes.push(node);
                nodes.len() - 1
            })
        };
        changed.for_each(|node| _ = place(node, &mut nodes));
        let (mut edges, mut next, changed) = (Vec::new(), 0, nodes.len());
        while let Some(&node) = nodes.get(next) {
            // A changed node may have just begun to refuse them.
            let takes_them = self.refusal(goal, node).is_none();
            for &sender in self.neighbours[node].iter().filter(|_| takes_them || next < changed) {
                if self
                    .ways(goal, sender)
                    .any(|(way, meant)| way == Ok(node) || next < changed && meant == Some(node))
                {
                    let sender_place = place(sender, &mut nodes);
                    let arrives = self.ways(goal, sender).any(|(way, _)| way == Ok(node));
                    edges.extend((takes_them && arrives).then_some((sender_place, next)));
                }
            }
            next += 1;
        }
        self.places = places;
        let mut graph = DiGraph::with_capacity(nodes.len(), edges.len());
        nodes.iter().for_each(|_| _ = graph.add_node(()));
        graph.extend_with_edges(
            edges.into_iter().map(|(a, b)| (NodeIndex::new(a), NodeIndex::new(b))),
        );
        (nodes, graph)
    }

    /// The nodes of a loop as packets pass them, from the first in the file. Under multipath, any that
    /// this way round leaves out come last.
    fn round(&self, goal: usize, group: &[usize]) -> Vec<usize> {
        let (mut left, mut round) = (BTreeSet::from_iter(group.iter().copied()), Vec::new());
        let mut next = left.pop_first();
        while let Some(node) = next {
            round.push(node);
            let onward = self.ways(goal, node).find_map(|(way, _)| left.take(&way.ok()?));
            next = onward.or_else(|| left.pop_first());
        }
        round
    }

    fn fate_from(&self, goal: usize, node: usize) -> Fate {
        let arrives = *self.tables.step(goal, node) == Step::Arrive;
        let ways = self.ways(goal, node).map(|(way, _)| self.fate_by(goal, way));
        ways.fold(Fate { arrives, ..Fate::default() }, Fate::and)
    }

    fn fate_by(&self, goal: usize, way: Result<usize, Trouble>) -> Fate {
        match way.and_then(|next| self.refusal(goal, next).map_or(Ok(next), Err)) {
            Ok(next) => self.all[goal][next],
            Err(Trouble::OwnGraph(_)) => Fate { is_untraced: true, ..Fate::default() },
            Err(trouble) => Fate { trouble: Some(trouble), ..Fate::default() },
        }
    }

    /// Where a node's packets get to, each with the node that they are meant for. None if they arrive.
    fn ways(
        &self,
        goal: usize,
        node: usize,
    ) -> impl Iterator<Item = (Result<usize, Trouble>, Option<usize>)> {
        let (dropped, exits) = match self.tables.step(goal, node) {
            Step::Forward(exits) => (None, &exits[..]),
            Step::Arrive => (None, &[][..]),
            Step::NoRoute => (Some(Trouble::NoRoute(node as u32)), &[][..]),
            Step::Usurp => (Some(Trouble::Usurped(node as u32)), &[][..]),
            Step::Blackhole => (Some(Trouble::Blackhole(node as u32)), &[][..]),
        };
        let cross = move |exit: &Option<Exit>| {
            let Exit { next, wires } = exit.ok_or(Trouble::Outside(node as u32))?;
            let blocked = wires.into_iter().find(|&wire| self.blocked[wire]);
            match blocked {
                Some(wire) => Err(Trouble::Lost(wire as u32 / 2)),
                None if self.tables.refusals[next].wires.contains(&wires[1]) => {
                    Err(Trouble::Deaf(next as u32))
                }
                None => Ok(next),
            }
        };
        let crossings = exits.iter().map(move |exit| (cross(exit), exit.map(|exit| exit.next)));
        dropped.map(|trouble| (Err(trouble), None)).into_iter().chain(crossings)
    }

    /// Why a node does not follow its table for packets that come from another.
    fn refusal(&self, goal: usize, node: usize) -> Option<Trouble> {
        let (own, family) = (&self.nodes[node], Family::of(self.tables.goals[goal].address));
        match own.kind {
            _ if matches!(self.tables.step(goal, node), Step::Arrive | Step::Usurp) => None,
            _ if own.click.is_some() => Some(Trouble::OwnGraph(node as u32)),
            NodeKind::Host => Some(Trouble::Host(node as u32)),
            _ if own.forwarding == Forwarding::Engine => None,
            _ => self.tables.refusals[node]
                .stops_transit(family)
                .then_some(Trouble::ForwardingOff(node as u32)),
        }
    }
}

impl Fate {
    /// All ways are known to arrive.
    pub fn is_clear(self) -> bool {
        self.trouble.is_none() && !self.is_untraced
    }

    fn and(self, other: Self) -> Self {
        let troubles = [self.trouble, other.trouble].into_iter().flatten();
        Self {
            arrives: self.arrives || other.arrives,
            trouble: troubles.min_by_key(|trouble| !matches!(trouble, Trouble::Loop(_))),
            is_untraced: self.is_untraced || other.is_untraced,
        }
    }
}
