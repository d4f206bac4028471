//! Slices on slices. Each node of a *base* can be a host, called `NODE.BASE`, whose agent is reached through the base's own.
//!
//! Such hosts are kept in no database. They follow from the placements, and are listed nowhere.

use std::collections::BTreeSet;
use std::net::IpAddr;
use std::path::PathBuf;
use std::sync::Arc;

use anyhow::{Result, ensure};
use node_agent::api::{HostPlan, NodePlan, Problem, ProblemKind};
use node_agent::{LocalAgent, TestbedAgent};

use super::Testbed;
use super::api::{HostState, Mode, Offer};
use super::record::Record;
use super::room::Claim;
use super::slice::Managed;
use crate::client::Client;
use crate::plan::placement::{Candidate, Placement};

/// Each takes two of the 32 user namespaces that Linux nests.
pub(super) const MOST_DEPTH: usize = 8;

/// This machine's ordinary slices, for an orchestrator that has no other hosts.
pub struct Floor {
    pub home: PathBuf,
    pub client: Client,
    /// What each of their nodes offers.
    pub offer: Offer,
}

/// A node that can be a host.
pub(super) struct Guest {
    pub offer: Offer,
    pub address: IpAddr,
    pub client: Client,
}

/// That of a host's name.
pub(super) fn base_of(host: &str) -> Option<&str> {
    host.split_once('.').map(|(_, base)| base)
}

/// Where to look for why a host is lost.
pub(super) fn advice(host: &str) -> String {
    match host.split_once('.') {
        Some((node, base)) => {
            format!("see whether node {node} has failed, in `vini status {base}`")
        }
        None => "see `vini hosts`".into(),
    }
}

impl Floor {
    pub fn new(home: PathBuf) -> Result<Self> {
        let offer = Offer::bare(String::new(), TestbedAgent::daemons(), TestbedAgent::capacity()?);
        Ok(Self { home, client: Client::local()?, offer })
    }
}

impl Testbed {
    pub(super) fn candidates_on(
        &self,
        base: &str,
        claim: &Claim,
        others: &[Arc<Record>],
    ) -> Result<Vec<Candidate>> {
        let refusal = "this testbed runs no slice on another; its owner can allow that with `vini serve --allow-bases`";
        ensure!(self.policy.takes_bases, Problem::new(ProblemKind::DoesNotFit, refusal));
        let name =
            self.slice_of_resource(claim.owner, base).map_or(base.into(), |it| it.name.clone());
        let beneath = std::iter::successors(Some(name.clone()), |name| {
            self.named(name)?.record().bases().pop_first()
        });
        let beneath = Vec::from_iter(beneath.take(MOST_DEPTH));
        let is_circle = claim.present.is_some_and(|own| beneath.contains(&own.name));
        ensure!(!is_circle, invalid(format!("slice {name} is this slice, or stands on it")));
        ensure!(
            beneath.len() < MOST_DEPTH,
            invalid(format!("slices stand at most {MOST_DEPTH} deep"))
        );
        let each = self.guests(&name, claim.owner)?.into_iter().map(|Guest { offer, .. }| {
            let slices = others.iter().filter(|record| record.is_on(&offer.name)).count();
            let is_lost =
                self.hosts.get(&offer.name).is_some_and(|host| host.state() != HostState::Up);
            Candidate {
                used: others.iter().map(|record| record.nodes_on(&offer.name)).sum(),
                closed: is_lost.then_some("lost"),
                is_vacated: false,
                refusal: (slices >= offer.tunnel_ports.len())
                    .then(|| "has no port left for a tunnel".into()),
                name: offer.name,
                labels: offer.labels,
                daemons: offer.daemons,
                capacity: offer.capacity,
            }
        });
        Ok(each.collect())
    }

    /// Makes hosts of the nodes that a placement names. `placing` must be held.
    pub(super) fn seat_guests(self: &Arc<Self>, placement: &Placement, owner: &str) -> Result<()> {
        self.seat(placement.values().map(String::as_str).collect(), owner)
    }

    /// Looks again for those that do not answer, as their node may have moved, and forgets those that nothing is on.
    /// `placing` must be held.
    pub(super) fn follow_bases(self: &Arc<Self>) {
        let records = self.all_records();
        self.hosts.keep_guests(|host| records.iter().any(|record| record.is_on(host)));
        for record in records {
            let hosts =
                record.live_shares().map(|share| share.host.as_str()).chain(record.hosts_held());
            // One whose base has gone stays lost.
            let _ = self
                .seat(hosts.filter(|host| self.hosts.up(host).is_none()).collect(), &record.owner);
        }
    }

    /// The slices that have nodes on this one.
    pub(super) fn tenants(&self, base: &str) -> Vec<String> {
        let slices = self.all_slices().into_iter().filter(|it| !it.is_deleted());
        slices.filter(|it| it.record().bases().contains(base)).map(|it| it.name.clone()).collect()
    }

    pub(super) fn ensure_unused(&self, slice: &Managed) -> Result<(), Problem> {
        crate::stacks::ensure_unused(&slice.name, &self.tenants(&slice.name))
    }

    /// For an orchestrator with a floor, whose names it shares.
    pub(super) fn is_on_floor(&self, name: &str) -> bool {
        self.floor.as_ref().is_some_and(|floor| LocalAgent::has(&floor.home, name))
    }

    fn seat(self: &Arc<Self>, hosts: BTreeSet<&str>, owner: &str) -> Result<()> {
        for base in BTreeSet::from_iter(hosts.iter().filter_map(|host| base_of(host))) {
            let guests = self.guests(base, owner)?.into_iter();
            guests
                .filter(|it| hosts.contains(it.offer.name.as_str()))
                .for_each(|it| self.install_guest(it));
        }
        Ok(())
    }

    fn guests(&self, base: &str, owner: &str) -> Result<Vec<Guest>> {
        let Some(slice) = self.named(base).filter(|slice| slice.record().owner == owner) else {
            let floor = self.floor.as_ref().filter(|_| self.is_on_floor(base));
            let unknown =
                format!("the `base`, {base}, is no slice of yours; start it first with `vini up`");
            let floor = floor.ok_or(Problem::new(ProblemKind::DoesNotFit, unknown))?;
            let plan = LocalAgent::plan_of_kept(&floor.home, base)?;
            return Ok(guests_of(base, &plan, |_| {
                Some((floor.offer.clone(), floor.client.clone(), plan.id.clone()))
            }));
        };
        let record = slice.record();
        ensure!(
            record.mode == Mode::Up,
            invalid(format!("slice {base} belongs to a `vini run`, and is no `base`"))
        );
        let unready =
            Problem::new(ProblemKind::DoesNotFit, format!("the `base`, {base}, is not running"));
        ensure!(record.ending.is_none() && record.zero_ns.is_some(), unready);
        Ok(guests_of(base, &slice.planned(&record)?.whole, |node| {
            let (host, share) = self.hosts.get(&node.host).zip(record.share_on(&node.host))?;
            Some((host.record.offer.clone(), host.client.clone(), share.key()))
        }))
    }

    fn named(&self, name: &str) -> Option<Arc<Managed>> {
        self.slices.lock().get(name).cloned().filter(|slice| !slice.is_deleted())
    }
}

/// `outer` gives a node's host, the way there, and the id of the base's share on that.
fn guests_of(
    base: &str,
    plan: &HostPlan,
    outer: impl Fn(&NodePlan) -> Option<(Offer, Client, String)>,
) -> Vec<Guest> {
    let each = plan.real_nodes().filter_map(|node| {
        let (address, (host, client, id)) = (*node.addresses.first()?, outer(node)?);
        let name = format!("{}.{base}", node.name);
        let route = format!("/v1/slices/{base}/nodes/{}/agent/{id}", node.name);
        let client = client.below(&route, format!("host {name}"));
        Some(Guest { offer: Offer::bare(name, host.daemons, host.capacity), address, client })
    });
    each.collect()
}

fn invalid(why: String) -> Problem {
    Problem::new(ProblemKind::Invalid, why)
}
