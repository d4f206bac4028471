//! Routing daemons: what each is told, and how to see that it has settled.
//!
//! A protocol is one file, which implements [`Dialect`] for the daemons that have it, and sees a `router`
//! through one view. `bird` and `frr` hold what all protocols share. No I/O, except on their control sockets.

mod babel;
mod bfd;
mod bgp;
pub(crate) mod bird;
pub(crate) mod frr;
mod isis;
mod ospf;
pub(crate) mod own_ospf;
pub(crate) mod readiness;
mod rip;
mod router;
pub(crate) mod stale_ospf;

use std::net::IpAddr;

use anyhow::{Context, Result};

use crate::api::{Daemon, HostPlan, Protocol, Routing, Timers, Traits};
use crate::host::programs::Program;
use readiness::{Lack, Witness};
pub(crate) use router::{Circumstances, Router, router_id};

pub(crate) trait Dialect: Sync {
    fn traits(&self) -> &'static Traits;

    /// The multicast groups that it sends to.
    fn groups(&self) -> Vec<IpAddr> {
        Vec::new()
    }

    /// Its part of a router's configuration. `None` if the daemon lacks it.
    fn configuration(&self, router: &Router, timers: Timers) -> Option<String>;

    /// The adjacencies or sessions that the router has yet to get.
    fn neighbours(&self, _: &Router, _: &mut dyn Witness) -> Result<Vec<Lack>> {
        Ok(Vec::new())
    }

    /// What it has yet to learn, though its routes are right: a spare link that is still unannounced
    /// would be missed in the first failure.
    fn database(&self, _: &Router, _: &mut dyn Witness) -> Result<Vec<Lack>> {
        Ok(Vec::new())
    }
}

pub(crate) fn dialect(protocol: Protocol) -> &'static dyn Dialect {
    match protocol {
        Protocol::Ospf => &ospf::Ospf,
        Protocol::Isis => &isis::Isis,
        Protocol::Rip => &rip::Rip,
        Protocol::Babel => &babel::Babel,
        Protocol::Bgp => &bgp::Bgp,
    }
}

/// `None` if the node runs no daemon.
pub(crate) fn configuration(plan: &HostPlan, node: usize, now: &Circumstances) -> Option<String> {
    if let Routing::Own(own) = &plan.nodes[node].routing {
        return Some(own.text.clone());
    }
    let router = Router::new(plan, node, now)?;
    let parts = router.instances().map(|it| dialect(it.protocol).configuration(&router, it.timers));
    let protocols = parts.collect::<Option<String>>()? + &bfd::configuration(&router);
    Some(match router.daemon {
        Daemon::Bird => bird::configuration(&router, &protocols),
        Daemon::Frr => frr::configuration(&router, &protocols),
    })
}

/// The processes that make up a node's daemon. If they change, it must start anew.
pub(crate) fn processes(plan: &HostPlan, node: usize) -> Vec<&'static str> {
    match plan.nodes[node].routing.daemon() {
        Some(Daemon::Bird) => vec![bird::PROGRAM.name],
        Some(Daemon::Frr) => {
            let now = Circumstances::planned(plan, node);
            frr::processes(&configuration(plan, node, &now).unwrap_or_default())
        }
        None => Vec::new(),
    }
}

/// What else a running daemon cannot be told: FRR does not get over an interface's move to another area, and keeps
/// the timers of a BGP session that is up.
#[derive(Default, PartialEq)]
pub(crate) struct Fixed {
    /// By interface, but for area 0.
    areas: Vec<(String, u32)>,
    bgp: Option<Timers>,
}

pub(crate) fn fixed(plan: &HostPlan, node: usize) -> Fixed {
    let own = &plan.nodes[node];
    let Some(generated) = own.routing.generated().filter(|it| it.daemon == Daemon::Frr) else {
        return Fixed::default();
    };
    let areas = own
        .interfaces
        .iter()
        .zip(plan.areas_of(node))
        .filter_map(|(it, area)| Some((it.name.clone(), area?)));
    Fixed { areas: areas.filter(|&(_, area)| area != 0).collect(), bgp: generated.bgp }
}

/// The multicast groups that a node's generated protocols send to.
pub(crate) fn groups(plan: &HostPlan, node: usize) -> Vec<IpAddr> {
    plan.igp(node).map(|igp| dialect(igp.protocol).groups()).unwrap_or_default()
}

/// This host's nodes that run a daemon.
pub(crate) fn speakers(plan: &HostPlan) -> impl Iterator<Item = usize> {
    plan.own_nodes().filter(|&node| plan.nodes[node].routing.daemon().is_some())
}

pub(crate) fn program(daemon: Daemon) -> Program {
    if daemon == Daemon::Bird { bird::PROGRAM } else { frr::PROGRAM }
}

pub(crate) fn find_daemons(plan: &HostPlan) -> Result<()> {
    for daemon in Daemon::ALL {
        let mut nodes = plan.own_nodes().map(|node| &plan.nodes[node]);
        if let Some(node) = nodes.find(|node| node.routing.daemon() == Some(daemon)) {
            let needs = || format!("node {} cannot run its routing daemon", node.name);
            program(daemon).find().with_context(needs)?;
        }
    }
    Ok(())
}
