//! Generated routing: what each protocol's daemon is told, and how to see that it has settled.
//! No I/O, except in `bird::Control`.

pub(crate) mod bird;
mod ospf;

use std::collections::{BTreeMap, BTreeSet};
use std::net::IpAddr;
use std::path::PathBuf;

use anyhow::{Context, Result};
use ipnet::IpNet;

use crate::api::{HostPlan, NodeKind, RouteEntry, Routing};
use crate::host::programs::Program;

pub(crate) const PROGRAMS: [Program; 1] = [bird::PROGRAM];

pub(crate) type Table = BTreeMap<IpNet, RouteEntry>;

pub(crate) trait Protocol: Sync {
    /// The multicast groups that it sends to.
    fn groups(&self) -> Vec<IpAddr>;

    /// Its part of a router's `bird.conf`. `weights` are those of the router's interfaces.
    fn configuration(&self, plan: &HostPlan, router: usize, weights: &[u32]) -> String;

    /// What the router still waits for, if anything.
    fn readiness(
        &self,
        plan: &HostPlan,
        router: usize,
        witness: &mut dyn Witness,
    ) -> Result<Option<Waiting>>;
}

/// What can be asked about one running router.
pub(crate) trait Witness {
    /// The daemon's answer to a command.
    fn ask(&mut self, command: &str) -> Result<String>;

    /// The routes that the engine forwards by.
    fn table(&mut self) -> Result<Table>;

    /// If the running slice's failures or weights are not those of the plan: the links that may
    /// carry nothing.
    fn upset(&self) -> Option<&BTreeSet<usize>>;
}

#[derive(Debug, PartialEq)]
pub(crate) struct Waiting {
    /// Falls as the router gets closer to being ready.
    pub distance: u64,
    pub why: String,
}

/// `None` if no daemon runs.
pub(crate) fn protocol(routing: &Routing) -> Option<&dyn Protocol> {
    match routing {
        Routing::None | Routing::Static => None,
        Routing::Ospf(ospf) => Some(ospf),
    }
}

/// This host's nodes that run a daemon.
pub(crate) fn speakers(plan: &HostPlan) -> impl Iterator<Item = usize> {
    plan.own_nodes().filter(|&node| is_speaker(plan, node))
}

pub(crate) fn is_speaker(plan: &HostPlan, node: usize) -> bool {
    protocol(&plan.routing).is_some() && plan.nodes[node].kind == NodeKind::Router
}

pub(crate) fn find_daemon(plan: &HostPlan) -> Result<Option<PathBuf>> {
    let Some(first) = speakers(plan).next() else { return Ok(None) };
    let needs = || format!("node {} cannot run its routing daemon", plan.nodes[first].name);
    bird::PROGRAM.find().map(Some).with_context(needs)
}
