//! The recorded tables, and from them what each node does with packets for each other.

use std::collections::{BTreeMap, HashMap};
use std::net::IpAddr;

use indexmap::IndexSet;
use ipnet::IpNet;
use node_agent::api::{End, Family, HostPlan, NodeKind, RouteEntry, RouteKind, Via};
use serde::Deserialize;

/// A line of `routes.jsonl`. It is flat, as there may be millions.
#[derive(Deserialize)]
pub struct Line {
    pub t: f64,
    pub node: String,
    op: Op,
    prefix: Option<IpNet>,
    #[serde(rename = "type")]
    kind: Option<RouteKind>,
    #[serde(default)]
    pub protocol: String,
    #[serde(default)]
    via: Vec<Via>,
    #[serde(default)]
    down: Vec<String>,
    #[serde(default)]
    ipv4_transit: bool,
    #[serde(default)]
    ipv6_transit: bool,
}

/// What keeps a node from taking or passing on packets, whatever its routes.
#[derive(Clone, Default, PartialEq)]
pub struct Refusals {
    /// The wires that lead to interfaces which it has set down.
    pub wires: Vec<usize>,
    /// For IPv4 and IPv6.
    transit: [bool; 2],
}

#[derive(Deserialize)]
#[serde(rename_all = "snake_case")]
enum Op {
    Set,
    Delete,
    Refuse,
    Clear,
}

/// One of a node's own addresses.
#[derive(Clone, Copy)]
pub struct Goal {
    pub node: usize,
    pub address: IpAddr,
}

#[derive(Clone, PartialEq, Eq, Hash)]
pub enum Step {
    NoRoute,
    Blackhole,
    /// The node has the address itself, though it is another's.
    Usurp,
    Arrive,
    /// `None` leads to no node of the experiment.
    Forward(Vec<Option<Exit>>),
}

#[derive(Clone, Copy, PartialEq, Eq, Hash)]
pub struct Exit {
    pub next: usize,
    /// Each is twice its link, and the end that it leaves. They differ only across a LAN.
    pub wires: [usize; 2],
}

/// What an instant has changed.
#[derive(Default)]
pub struct Changes {
    /// The node of each route, and whether no daemon made it.
    pub routes: Vec<(usize, bool)>,
    /// Goals and nodes.
    pub steps: Vec<(usize, usize)>,
    /// The nodes with other refusals.
    pub refusals: Vec<usize>,
}

pub struct Tables<'a> {
    pub plan: &'a HostPlan,
    pub goals: Vec<Goal>,
    goals_by_address: BTreeMap<IpAddr, usize>,
    nodes: HashMap<&'a str, usize>,
    /// By LAN: who answers for each address.
    members: HashMap<(usize, IpAddr), End>,
    /// By node: its place in `routes` for each prefix.
    tables: Vec<HashMap<IpNet, usize>>,
    routes: IndexSet<RouteEntry>,
    /// What each route that the present instant has touched was before it.
    touched: BTreeMap<(usize, IpNet), Option<usize>>,
    pub steps: IndexSet<Step>,
    /// By goal and node: its place in `steps`.
    pub chosen: Vec<Vec<u32>>,
    /// By node, and for those that the present instant has touched, from before it.
    pub refusals: Vec<Refusals>,
    earlier_refusals: BTreeMap<usize, Refusals>,
}

impl<'a> Tables<'a> {
    pub fn new(plan: &'a HostPlan) -> Self {
        let goals = Vec::from_iter(plan.real_nodes().enumerate().flat_map(|(node, own)| {
            own.addresses.iter().map(move |&address| Goal { node, address })
        }));
        Self::with_goals(plan, goals)
    }

    /// For only the first address of one node, if it has any.
    pub fn toward(plan: &'a HostPlan, node: usize) -> Self {
        let first = plan.nodes[node].addresses.first();
        Self::with_goals(plan, first.map(|&address| Goal { node, address }).into_iter().collect())
    }

    /// Whether a line can change the way to any goal.
    pub fn is_concerned(&self, line: &Line) -> bool {
        line.prefix.is_none_or(|it| self.goals.iter().any(|goal| it.contains(&goal.address)))
    }

    fn with_goals(plan: &'a HostPlan, goals: Vec<Goal>) -> Self {
        let real = plan.real_nodes().count();
        let mut members = HashMap::new();
        for [end, lan] in plan.links.iter().map(|link| link.ends) {
            if plan.nodes[lan.node].kind == NodeKind::Lan {
                let near = plan.interface(end).all_addresses().into_iter().map(|it| it.addr());
                let all = near.chain(plan.nodes[end.node].addresses.iter().copied());
                members.extend(all.map(|address| ((lan.node, address), end)));
            }
        }
        Self {
            plan,
            goals_by_address: goals.iter().map(|goal| goal.address).zip(0..).collect(),
            nodes: plan.real_nodes().map(|node| node.name.as_str()).zip(0..).collect(),
            members,
            tables: vec![HashMap::new(); real],
            routes: IndexSet::new(),
            touched: BTreeMap::new(),
            refusals: vec![Refusals::default(); real],
            earlier_refusals: BTreeMap::new(),
            steps: [Step::NoRoute].into(),
            chosen: vec![vec![0; real]; goals.len()],
            goals,
        }
    }

    pub fn node(&self, name: &str) -> Option<usize> {
        self.nodes.get(name).copied()
    }

    pub fn step(&self, goal: usize, node: usize) -> &Step {
        &self.steps[self.chosen[goal][node] as usize]
    }

    /// It has its effect on steps only with [`Tables::commit`].
    pub fn apply(&mut self, line: Line) {
        let Some(node) = self.node(&line.node) else { return };
        if matches!(line.op, Op::Refuse | Op::Clear) {
            let down =
                self.plan.nodes[node].interfaces.iter().filter(|own| line.down.contains(&own.name));
            let wires = down.map(|own| 2 * own.link + 1 - own.side).collect();
            let new = Refusals { wires, transit: [line.ipv4_transit, line.ipv6_transit] };
            self.earlier_refusals
                .entry(node)
                .or_insert(std::mem::replace(&mut self.refusals[node], new));
        }
        let table = &mut self.tables[node];
        let old = match (line.op, line.prefix, line.kind) {
            (Op::Set, Some(prefix), Some(kind)) => {
                let route = RouteEntry { kind, protocol: line.protocol, via: line.via };
                vec![(prefix, table.insert(prefix, self.routes.insert_full(route).0))]
            }
            (Op::Delete, Some(prefix), _) => vec![(prefix, table.remove(&prefix))],
            (Op::Clear, ..) => table.drain().map(|(prefix, old)| (prefix, Some(old))).collect(),
            _ => Vec::new(),
        };
        old.into_iter()
            .for_each(|(prefix, old)| _ = self.touched.entry((node, prefix)).or_insert(old));
    }

    /// Ends an instant. A table that it has written anew as it was is no change.
    pub fn commit(&mut self) -> Changes {
        let (mut routes, mut steps) = (Vec::new(), Vec::new());
        for ((node, prefix), old) in std::mem::take(&mut self.touched) {
            let new = self.tables[node].get(&prefix).copied();
            let Some(route) = new.or(old).filter(|_| new != old) else { continue };
            let is_by_hand = ["boot", "static"].contains(&self.routes[route].protocol.as_str());
            routes.push((node, is_by_hand));
            for (&address, &goal) in
                self.goals_by_address.range(prefix.network()..=prefix.broadcast())
            {
                let step = self.look_up(node, address);
                let step = self.steps.insert_full(step).0 as u32;
                if std::mem::replace(&mut self.chosen[goal][node], step) != step {
                    steps.push((goal, node));
                }
            }
        }
        let earlier = std::mem::take(&mut self.earlier_refusals).into_iter();
        let refusals =
            earlier.filter(|(node, old)| *old != self.refusals[*node]).map(|(node, _)| node);
        Changes { routes, steps, refusals: refusals.collect() }
    }

    fn look_up(&self, node: usize, address: IpAddr) -> Step {
        let lengths = (0..=IpNet::from(address).max_prefix_len()).rev();
        let mut covering = lengths.map(|len| IpNet::new_assert(address, len).trunc());
        let route =
            covering.find_map(|prefix| Some(&self.routes[*self.tables[node].get(&prefix)?]));
        match route.map(|route| (route.kind, &route.via)) {
            Some((RouteKind::Local, _)) if self.plan.nodes[node].addresses.contains(&address) => {
                Step::Arrive
            }
            Some((RouteKind::Local, _)) => Step::Usurp,
            Some((RouteKind::Blackhole, _)) => Step::Blackhole,
            Some((RouteKind::Unicast, via)) if !via.is_empty() => {
                Step::Forward(via.iter().map(|via| self.exit(node, via, address)).collect())
            }
            Some((RouteKind::Unicast | RouteKind::Unreachable, _)) | None => Step::NoRoute,
        }
    }

    fn exit(&self, node: usize, via: &Via, goal: IpAddr) -> Option<Exit> {
        let own = self.plan.nodes[node].interfaces.iter().find(|own| own.name == via.interface)?;
        let mut end = self.plan.links[own.link].ends[1 - own.side];
        if self.plan.nodes[end.node].kind == NodeKind::Lan {
            end = *self.members.get(&(end.node, via.gateway.unwrap_or(goal)))?;
        }
        let far = self.plan.interface(end);
        Some(Exit { next: end.node, wires: [2 * own.link + own.side, 2 * far.link + 1 - far.side] })
    }
}

impl Step {
    pub fn exits(&self) -> impl Iterator<Item = &Exit> {
        let all = if let Self::Forward(exits) = self { &exits[..] } else { &[] };
        all.iter().flatten()
    }
}

impl Refusals {
    pub fn stops_transit(&self, family: Family) -> bool {
        self.transit[usize::from(family == Family::Ipv6)]
    }
}
