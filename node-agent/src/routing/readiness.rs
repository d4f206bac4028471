//! What a router still waits for before time zero: its neighbours, then its routes, then its database.

use std::collections::{BTreeMap, BTreeSet};

use anyhow::Result;
use ipnet::IpNet;

use super::router::Port;
use super::{Circumstances, Router, bfd, dialect, own_ospf};
use crate::api::{End, HostPlan, NodePlan, RouteEntry, Routing};

pub(crate) type Table = BTreeMap<IpNet, RouteEntry>;

/// One step at each stage of convergence outweighs all that later stages can lack.
const NEIGHBOUR: u64 = 1 << 32;
const ROUTE: u64 = 1 << 12;
/// As `ip route` names those that no daemon made.
const BY_HAND: [&str; 3] = ["boot", "static", "kernel"];

/// What can be asked about one running router.
pub(crate) trait Witness {
    /// The answer of one of its daemon's processes to a command.
    fn ask(&mut self, process: &str, command: &str) -> Result<String>;
    /// The routes for these prefixes that the engine forwards by.
    fn table(&mut self, prefixes: Vec<IpNet>) -> Result<Table>;
    /// If the running slice's failures or weights are not those of the plan: the links that may
    /// carry nothing.
    fn upset(&self) -> Option<&BTreeSet<usize>>;
}

pub(crate) struct Lack {
    pub why: String,
    /// It depends on text of the experiment's own, and so may never come.
    pub is_doubtful: bool,
}

#[derive(Debug, PartialEq)]
pub(crate) struct Waiting {
    /// Falls as the router gets closer to being ready.
    pub distance: u64,
    pub why: String,
    pub is_doubtful: bool,
}

pub(crate) fn examine(
    plan: &HostPlan,
    node: usize,
    now: &Circumstances,
    witness: &mut dyn Witness,
) -> Result<Option<Waiting>> {
    let Some(router) = Router::new(plan, node, now) else {
        return examine_own(&plan.nodes[node], witness);
    };
    let mut neighbours = Vec::new();
    for instance in router.instances() {
        neighbours.extend(dialect(instance.protocol).neighbours(&router, witness)?);
    }
    neighbours.extend(bfd::lacks(&router, witness)?);
    let neighbours = first_of(NEIGHBOUR, neighbours, false);
    if neighbours.as_ref().is_some_and(|it| !it.is_doubtful) || witness.upset().is_some() {
        return Ok(neighbours);
    }
    // Any router's own text can change any route.
    let is_edited = plan.nodes.iter().any(|node| match &node.routing {
        Routing::Generated(generated) => !generated.extra.is_empty(),
        other => other.daemon().is_some(),
    });
    let most_paths = router.igp.protocol.traits().most_paths;
    let mut rest = first_of(ROUTE, routes(router.node, most_paths, witness)?, is_edited);
    if let Some(igp) = plan.igp(node).filter(|_| rest.is_none()) {
        rest = first_of(1, dialect(igp.protocol).database(&router, witness)?, is_edited);
    }
    Ok(rest.or(neighbours))
}

fn examine_own(node: &NodePlan, witness: &mut dyn Witness) -> Result<Option<Waiting>> {
    if witness.upset().is_some() {
        return Ok(None);
    }
    match first_of(NEIGHBOUR, own_ospf::lacks(&node.routing, witness)?, false) {
        None => Ok(first_of(ROUTE, routes(node, 1, witness)?, true)),
        waiting => Ok(waiting),
    }
}

impl Lack {
    pub(super) fn sure(why: String) -> Self {
        Self { why, is_doubtful: false }
    }

    /// Of something that takes this node's part.
    pub(super) fn with(far: &NodePlan, why: String) -> Self {
        Self { why, is_doubtful: far.playback.is_none() && far.routing.is_unknown() }
    }
}

impl Router<'_> {
    /// A port's partners that can be heard now. One without a daemon of vini's starts its own later.
    pub(super) fn awaited(&self, port: &Port, witness: &dyn Witness) -> Vec<End> {
        let is_cut = |link| witness.upset().is_some_and(|links| links.contains(&link));
        let is_heard = |end: &End| {
            self.plan.nodes[end.node].routing.daemon().is_some()
                && !is_cut(port.interface.link)
                && !is_cut(self.plan.interface(*end).link)
        };
        port.partners.iter().copied().filter(is_heard).collect()
    }

    pub(super) fn link_name(&self, port: &Port) -> &str {
        &self.plan.links[port.interface.link].name
    }
}

/// A route that the experiment has put in the daemon's way is its own business.
fn routes(node: &NodePlan, most_paths: usize, witness: &mut dyn Witness) -> Result<Vec<Lack>> {
    let table = &witness.table(node.routes.iter().flat_map(|it| it.prefixes.clone()).collect())?;
    let wrong = node.routes.iter().flat_map(|group| {
        let wanted =
            BTreeSet::from_iter(group.hops.iter().map(|hop| &node.interfaces[hop.interface].name));
        group.prefixes.iter().filter_map(move |prefix| {
            let Some(entry) = table.get(prefix) else {
                return Some(format!("no route to {prefix}"));
            };
            let found = BTreeSet::from_iter(entry.via.iter().map(|via| &via.interface));
            let is_shortest =
                found.is_subset(&wanted) && entry.via.len() >= group.hops.len().min(most_paths);
            (!is_shortest && !wanted.is_empty() && !BY_HAND.contains(&entry.protocol.as_str()))
                .then(|| format!("its route to {prefix} leaves by {found:?}, not by {wanted:?}"))
        })
    });
    Ok(wrong.map(Lack::sure).collect())
}

fn first_of(step: u64, lacks: Vec<Lack>, are_doubtful: bool) -> Option<Waiting> {
    let distance = step * lacks.len() as u64;
    let Lack { why, is_doubtful } = lacks.into_iter().min_by_key(|lack| lack.is_doubtful)?;
    Some(Waiting { distance, why, is_doubtful: is_doubtful || are_doubtful })
}
