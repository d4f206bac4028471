//! Takes in what users want: a new slice, a change of one, a host drained. Each is placed and stored
//! here, and carried out by `reconcile`. Everything here blocks.

use std::sync::Arc;

use anyhow::{Result, ensure};
use node_agent::api::{Happening, Problem, ProblemKind, Timings, Vpn, is_name};

use super::Testbed;
use super::api::{Applied, Drained, HostState, Mode, NewSlice, Submission};
use super::database::Table;
use super::record::{Record, Revision};
use super::slice::{self, Managed};
use crate::plan::Plan;
use crate::plan::placement::{self, Candidate, Placement};
use crate::terminal;
use crate::trust;

impl Testbed {
    pub(super) fn create(
        self: &Arc<Self>,
        name: &str,
        new: NewSlice,
        owner: &str,
    ) -> Result<Arc<Managed>> {
        ensure!(is_name(name), invalid("a slice cannot have that name"));
        let id = new.id.map_or_else(|| trust::random::<8>().map(|bytes| trust::hex(&bytes)), Ok)?;
        ensure!(is_name(&format!("x{id}")), invalid("an `id` is up to 62 letters, digits and `-`"));
        let mut plan = read(&new.experiment, name, None)?;
        plan.experiment.seed = new.seed.unwrap_or(plan.experiment.seed);
        let _placing = self.placing.lock();
        if let Some(present) = self.slices.lock().get(name).cloned() {
            let record = present.record();
            let taken =
                format!("a slice called `{name}` is already there, made by {}", record.owner);
            ensure!(
                record.id == id && !present.is_deleted(),
                Problem::new(ProblemKind::NameTaken, taken)
            );
            return Ok(present);
        }
        let placement = self.place(name, &plan, &Placement::new(), None)?;
        let record = Record {
            name: name.into(),
            id,
            number: u64::from_ne_bytes(trust::random()?),
            owner: owner.into(),
            mode: new.mode,
            duration_s: plan.experiment.duration.as_secs_f64(),
            preshared: trust::random()?,
            wanted: Revision {
                number: 1,
                edition: 1,
                pinned: plan.pinned()?,
                placement,
                is_undoing: false,
            },
            settled: None,
            setback: None,
            shares: Vec::new(),
            orders: Vec::new(),
            last_order: 0,
            vpn: (!plan.experiment.ingresses.is_empty()).then(Vpn::generate).transpose()?,
            zero_ns: None,
            timings: Timings::default(),
            ending: None,
        };
        slice::keep_inputs(&slice::folder_of(&self.home, &record), &plan.experiment.documents)?;
        let managed = Managed::new(&self.home, record.clone())?;
        managed.publish(&record.wanted, None)?;
        self.database.put(Table::Slices, name, &record)?;
        terminal::note(&format!("slice {name} is made by {owner}"));
        Ok(self.adopt(managed))
    }

    pub(super) fn apply(&self, slice: &Managed, submission: &Submission) -> Result<Applied> {
        let _placing = self.placing.lock();
        slice.describe()?.admit_change()?;
        let record = slice.record();
        let previous = slice.planned(&record)?;
        let plan = read(submission, &slice.name, Some(&previous.plan))?;
        let changes = plan.changes_from(&previous.plan).map_err(invalid)?;
        let placement = self.place(&slice.name, &plan, &record.wanted.placement, None)?;
        slice::keep_inputs(&slice.folder, &plan.experiment.documents)?;
        let number = record.wanted.number + 1;
        self.revise(
            slice,
            Revision {
                number,
                edition: number,
                pinned: plan.pinned()?,
                placement,
                is_undoing: false,
            },
            changes,
        )
    }

    pub(super) fn drain(self: &Arc<Self>, host: &str, is_drained: bool) -> Result<Drained> {
        let (known, _placing) = (self.hosts.find(host)?, self.placing.lock());
        self.update_host(host, |now| {
            Ok(super::hosts::HostRecord { is_drained, ..now.unwrap_or(&known).record.clone() })
        })?;
        let mut drained = Drained::default();
        for slice in
            self.all_slices().iter().filter(|slice| is_drained && slice.record().nodes_on(host) > 0)
        {
            if slice.record().mode == Mode::Run {
                drained.staying.push(format!(
                    "slice {} belongs to a `vini run`, and stays until that ends",
                    slice.name
                ));
            } else if let Err(error) = self.vacate(slice, host, &mut drained) {
                drained.failed.push(format!("{error:#}"));
            }
        }
        Ok(drained)
    }

    fn vacate(&self, slice: &Managed, host: &str, drained: &mut Drained) -> Result<()> {
        slice.describe()?.admit_change()?;
        let record = slice.record();
        let placement = self.place(
            &slice.name,
            &slice.planned(&record)?.plan,
            &record.wanted.placement,
            Some(host),
        )?;
        let staying = Vec::from_iter(
            placement.iter().filter(|(_, there)| *there == host).map(|(node, _)| node.as_str()),
        );
        if !staying.is_empty() {
            let (name, nodes) = (&slice.name, staying.join(", "));
            drained.staying.push(format!("slice {name} keeps {nodes}: each is an ingress, or no other host has its `place`, its daemons and room"));
        }
        if placement != record.wanted.placement {
            let revision = Revision {
                number: record.wanted.number + 1,
                placement,
                is_undoing: false,
                ..record.wanted.clone()
            };
            drained.moving.push(self.revise(slice, revision, Vec::new())?);
        }
        Ok(())
    }

    fn revise(
        &self,
        slice: &Managed,
        revision: Revision,
        mut changes: Vec<String>,
    ) -> Result<Applied> {
        if let Some(host) = revision.placement.values().find(|host| self.hosts.up(host).is_none()) {
            let why = format!(
                "slice {} cannot change while it has nodes on host {host}, which is lost. Wait for it, or `vini drain {host}` and apply a file that pins nothing there",
                slice.name
            );
            return Err(Problem::new(ProblemKind::Host, why).into());
        }
        let number = revision.number;
        // Now, so that the rounds need not wait for it and nothing unreadable is stored.
        let planned = slice::plan_of(&slice.folder, &slice.record(), &revision)?;
        slice.update(&self.database, |record| {
            ensure!(
                record.wanted.number + 1 == number,
                invalid("the slice was changed meanwhile; try again")
            );
            changes.extend(placement::moves(&record.wanted.placement, &revision.placement));
            record.wanted = revision;
            if record.vpn.is_none() && planned.whole.ingresses().next().is_some() {
                record.vpn = Some(Vpn::generate()?);
            }
            slice.foresee(planned);
            // A share that waits to be rebuilt is needed now.
            record.shares.iter_mut().for_each(|share| share.retry_s = None);
            Ok(())
        })?;
        slice.log([Happening::Apply { revision: number, changes: changes.clone() }])?;
        slice.wake.notify_one();
        Ok(Applied { slice: slice.name.clone(), revision: number, changes })
    }

    fn place(
        &self,
        name: &str,
        plan: &Plan,
        previous: &Placement,
        vacated: Option<&str>,
    ) -> Result<Placement, Problem> {
        let others = Vec::from_iter(
            self.all_slices().iter().filter(|other| other.name != name).map(|other| other.record()),
        );
        let hosts = Vec::from_iter(self.hosts.all().iter().map(|host| {
            let offer = host.record.offer.clone();
            Candidate {
                used: others.iter().map(|record| record.nodes_on(&offer.name)).sum(),
                // Also a lost one that was drained before, as no change is made while it has nodes.
                is_vacated: vacated == Some(&offer.name)
                    || host.record.is_drained && host.state() != HostState::Up,
                closed: match host.state() {
                    HostState::Lost => Some("lost"),
                    HostState::Unreachable => Some("unreachable"),
                    HostState::Up => host.record.is_drained.then_some("drained"),
                },
                name: offer.name,
                labels: offer.labels,
                daemons: offer.daemons,
                capacity: offer.capacity,
            }
        }));
        placement::place(&plan.experiment, &hosts, previous, vacated.is_some())
            .map_err(|why| Problem::new(ProblemKind::DoesNotFit, why))
    }
}

fn read(submission: &Submission, slice: &str, previous: Option<&Plan>) -> Result<Plan, Problem> {
    Plan::read_with(
        &submission.source,
        submission.name.as_deref().unwrap_or(slice),
        &submission.files,
        &submission.params.clone().into_iter().collect(),
        previous,
    )
    .map_err(invalid)
}

fn invalid(why: impl ToString) -> Problem {
    Problem::new(ProblemKind::Invalid, why.to_string())
}
