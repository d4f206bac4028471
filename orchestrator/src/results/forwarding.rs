//! Where packets would go at one moment, by the recorded tables and the state of the links.

use std::collections::{BTreeMap, BTreeSet};
use std::net::IpAddr;

use ipnet::IpNet;
use node_agent::api::{End, Family, HostPlan, NodeKind, RouteChange, RouteEntry, RouteKind};

use super::Record;
use crate::plan::Plan;

/// How every node treats packets for one address.
pub(super) struct Snapshot<'a> {
    plan: &'a Plan,
    outline: HostPlan,
    goal: IpAddr,
    /// For each node, the routes that cover the address, by their length.
    routes: BTreeMap<&'a str, BTreeMap<u8, &'a RouteEntry>>,
    /// Links, each with the end whose outgoing direction carries nothing.
    blocked: BTreeSet<(usize, usize)>,
}

/// One way that packets take.
pub(super) struct Journey {
    pub nodes: Vec<usize>,
    /// Why it ends short of its goal.
    pub trouble: Option<String>,
}

impl<'a> Snapshot<'a> {
    pub fn new(plan: &'a Plan, record: &'a Record, t: f64, goal: IpAddr) -> Self {
        let mut routes: BTreeMap<&str, BTreeMap<u8, &RouteEntry>> = BTreeMap::new();
        let covers = |prefix: &IpNet| prefix.contains(&goal);
        for line in record.routes.iter().filter(|line| line.t <= t) {
            let table = routes.entry(&line.node).or_default();
            match &line.change {
                RouteChange::Set { prefix, route } if covers(prefix) => {
                    table.insert(prefix.prefix_len(), route);
                }
                RouteChange::Delete { prefix } if covers(prefix) => {
                    table.remove(&prefix.prefix_len());
                }
                RouteChange::Clear => table.clear(),
                RouteChange::Set { .. } | RouteChange::Delete { .. } => {}
            }
        }
        // What is planned for this very moment counts, though it is done a little after.
        let past = record.events.iter().filter(|event| event.planned.unwrap_or(event.t) <= t);
        let effects = past.filter_map(|event| event.what.effect());
        let latest = BTreeMap::from_iter(effects.map(|effect| (&effect.link, &effect.directions)));
        let mut blocked = BTreeSet::new();
        for (index, link) in plan.experiment.links.iter().enumerate() {
            let is_blocked = |&side: &usize| match latest.get(&link.name) {
                Some(directions) => directions[side].failed || directions[side].values.loss >= 1.0,
                None => link.wires[side].loss >= 1.0,
            };
            blocked.extend((0..2).filter(is_blocked).map(|side| (index, side)));
        }
        Self { plan, outline: plan.outline(), goal, routes, blocked }
    }

    /// Follows packets from the first node of `wish`, and keeps to it where multipath allows.
    pub fn follow(&self, wish: &[usize]) -> Journey {
        let mut nodes = Vec::from_iter(wish.first().copied());
        while let Some((&here, before)) = nodes.split_last() {
            let name = &self.plan.experiment.nodes[here].name;
            let step = match before.contains(&here) {
                true => Err(format!("a loop through {name}")),
                false => self.step(here, before.is_empty(), wish.get(nodes.len()).copied()),
            };
            match step {
                Ok(Some(next)) => nodes.push(next),
                Ok(None) => break,
                Err(trouble) => return Journey { nodes, trouble: Some(trouble) },
            }
        }
        Journey { nodes, trouble: None }
    }

    /// The next node, or `None` on arrival.
    fn step(
        &self,
        here: usize,
        is_source: bool,
        wish: Option<usize>,
    ) -> Result<Option<usize>, String> {
        let (node, outline) = (&self.plan.experiment.nodes[here], &self.outline);
        let name = node.name.as_str();
        let route = self.routes.get(name).and_then(|table| table.values().next_back());
        let route = match route.map(|route| (route.kind, route)) {
            Some((RouteKind::Local, _)) => return Ok(None),
            _ if node.click.is_some() && !is_source => {
                return Err(format!("{name} forwards by a graph of its own"));
            }
            _ if node.kind == NodeKind::Host && !is_source => {
                return Err(format!("{name} is a host"));
            }
            _ if node.has_forwarding_off(Family::of(self.goal)) && !is_source => {
                return Err(format!("{name} does not forward"));
            }
            Some((RouteKind::Unicast, route)) => route,
            Some((RouteKind::Blackhole, _)) => return Err(format!("a black hole at {name}")),
            Some((RouteKind::Unreachable, _)) | None => return Err(format!("no route at {name}")),
        };
        // Each next node, with the link that loses packets on the way there.
        let exits = route.via.iter().flat_map(|via| {
            let own = outline.nodes[here].interfaces.iter().filter(|own| own.name == via.interface);
            own.flat_map(move |own| {
                let has_it = move |&end: &End| {
                    outline.lan_of(own).is_none()
                        || outline
                            .interface(end)
                            .all_addresses()
                            .iter()
                            .any(|it| it.addr() == via.gateway.unwrap_or(self.goal))
                };
                outline.peers(own).filter(has_it).map(|end| {
                    let far = outline.interface(end);
                    let mut ways = [(own.link, own.side), (far.link, 1 - far.side)].into_iter();
                    (end.node, ways.find(|way| self.blocked.contains(way)).map(|(link, _)| link))
                })
            })
        });
        match exits.min_by_key(|&(next, loser)| (Some(next) != wish, loser.is_some())) {
            Some((_, Some(link))) => Err(format!("lost on {}", outline.links[link].name)),
            Some((next, None)) => Ok(Some(next)),
            None => Err(format!("{name} sends them to no node of the experiment")),
        }
    }
}
