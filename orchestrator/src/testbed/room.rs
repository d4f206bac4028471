//! Finds a slice room among the others: on the hosts, and in its owner's quota. Everything here blocks.

use std::collections::BTreeSet;
use std::sync::Arc;

use anyhow::Result;
use node_agent::api::{Problem, ProblemKind};

use super::Testbed;
use super::api::{Account, Amounts, HostState};
use super::database::Table;
use super::record::Record;
use crate::experiment::Experiment;
use crate::plan::placement::{self, Candidate, Placement};

/// What is to be placed, and among what.
pub(super) struct Claim<'a> {
    pub experiment: &'a Experiment,
    pub owner: &'a str,
    /// The slice as it is, if it is there already.
    pub present: Option<&'a Record>,
    /// The host that it is to leave. No quota stands in the way of that.
    pub vacated: Option<&'a str>,
}

pub(super) enum Room {
    Found(Placement),
    /// Others take it up now, as this says.
    Later(String),
}

impl Testbed {
    pub(super) fn account(&self, user: &str) -> Result<Account> {
        let records = self.all_records();
        let used = Amounts::of(records.iter().map(Arc::as_ref).filter(|it| it.owner == user));
        Ok(Account { user: user.into(), quota: self.quota_of(user)?, used })
    }

    /// Slices that wait count too, which is what bounds the queue.
    pub(super) fn ensure_one_more(&self, owner: &str) -> Result<()> {
        let Account { quota, used, .. } = self.account(owner)?;
        let Some(why) = quota.objection(&used, &Amounts { slices: 1, ..Amounts::default() }) else {
            return Ok(());
        };
        let other = if self.policy.is_on_kubernetes {
            ", or for an Experiment `kubectl delete`"
        } else {
            ""
        };
        Err(does_not_fit(format!("the quota of {owner} {why}{other}")).into())
    }

    /// The answer holds for as long as `placing` is held. It fails if no waiting would bring room.
    pub(super) fn room_for(&self, claim: &Claim) -> Result<Room> {
        let others = self.others_than(claim);
        let quota = self.quota_of(claim.owner)?;
        let used = Amounts::of(others.iter().map(Arc::as_ref).filter(|it| it.owner == claim.owner));
        let is_new = claim.present.is_none();
        if is_new {
            self.ensure_one_more(claim.owner)?;
        }
        let why = match claim.place(&self.candidates(claim, &others)?, &quota, &used) {
            Ok(placement) => return Ok(Room::Found(placement)),
            Err(why) => why,
        };
        if is_new {
            let open = |host| Candidate { closed: None, is_vacated: false, ..host };
            let idle = Vec::from_iter(self.candidates(claim, &[])?.into_iter().map(open));
            claim.place(&idle, &quota, &Amounts::default()).map_err(does_not_fit)?;
        }
        Ok(Room::Later(why))
    }

    pub(super) fn others_than(&self, claim: &Claim) -> Vec<Arc<Record>> {
        let mut others = self.all_records();
        others.retain(|other| claim.present.is_none_or(|own| own.name != other.name));
        others
    }

    fn quota_of(&self, user: &str) -> Result<Amounts> {
        Ok(self.policy.quota.with(self.database.get(Table::Quotas, user)?.unwrap_or_default()))
    }

    pub(super) fn candidates(
        &self,
        claim: &Claim,
        others: &[Arc<Record>],
    ) -> Result<Vec<Candidate>> {
        if let Some(base) = &claim.experiment.base {
            return self.candidates_on(base, claim, others);
        }
        let baseless = "on one machine a slice keeps a `base` until it is taken down";
        anyhow::ensure!(self.floor.is_none(), Problem::new(ProblemKind::Invalid, baseless));
        let held = claim.present.map(Record::hosts_held).unwrap_or_default();
        let each = self.hosts.all().into_iter().map(|host| {
            let offer = host.record.offer.clone();
            let guests = Vec::from_iter(others.iter().filter(|record| record.is_on(&offer.name)));
            let booked = guests.iter().map(|record| record.booked).sum();
            let ports = offer.tunnel_ports.len();
            let no_port = || format!("has a slice on each of its {ports} `--tunnel-ports`");
            Candidate {
                used: others.iter().map(|record| record.nodes_on(&offer.name)).sum(),
                // Also a lost one that was drained before, as no change is made while it has nodes.
                is_vacated: claim.vacated == Some(&offer.name)
                    || host.record.is_drained && host.state() != HostState::Up,
                closed: match host.state() {
                    HostState::Lost => Some("lost"),
                    HostState::Unreachable => Some("unreachable"),
                    HostState::Up if host.record.is_cordoned() => Some("cordoned"),
                    HostState::Up => host.record.is_drained.then_some("drained"),
                },
                refusal: (offer.provision.objection(&claim.experiment.resources, booked))
                    .or_else(|| {
                        (!offer.takes(claim.owner))
                            .then(|| format!("takes no slices of {}", claim.owner))
                    })
                    .or_else(|| (guests.len() >= ports).then(no_port))
                    .filter(|_| !held.contains(offer.name.as_str())),
                name: offer.name,
                labels: offer.labels,
                daemons: offer.daemons,
                capacity: offer.capacity,
            }
        });
        Ok(each.collect())
    }
}

impl Room {
    /// For what cannot wait.
    pub fn now(self) -> Result<Placement, Problem> {
        match self {
            Self::Found(placement) => Ok(placement),
            Self::Later(why) => Err(does_not_fit(why)),
        }
    }
}

impl Claim<'_> {
    fn place(
        &self,
        hosts: &[Candidate],
        quota: &Amounts,
        used: &Amounts,
    ) -> Result<Placement, String> {
        // A slice that is beyond a quota which has shrunk since may still change, if it does not grow.
        let had = Amounts::of(self.present);
        let nodes = Some(self.experiment.real_nodes().len() as u64).filter(|&it| it > had.nodes);
        self.within(quota, used, &Amounts { nodes: nodes.unwrap_or(0), ..Amounts::default() })?;
        let previous =
            self.present.map(|record| record.wanted.placement.clone()).unwrap_or_default();
        let placement =
            placement::place(self.experiment, hosts, &previous, self.vacated.is_some())?;
        let spread = BTreeSet::from_iter(placement.values()).len() as f64;
        let cpu = Some(self.experiment.resources.booked() * spread).filter(|&it| it > had.cpu);
        self.within(quota, used, &Amounts { cpu: cpu.unwrap_or(0.0), ..Amounts::default() })?;
        Ok(placement)
    }

    fn within(&self, quota: &Amounts, used: &Amounts, asked: &Amounts) -> Result<(), String> {
        let objection = quota.objection(used, asked).filter(|_| self.vacated.is_none());
        objection.map_or(Ok(()), |why| Err(format!("the quota of {} {why}", self.owner)))
    }
}

fn does_not_fit(why: String) -> Problem {
    Problem::new(ProblemKind::DoesNotFit, why)
}
