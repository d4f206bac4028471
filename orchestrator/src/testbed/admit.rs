//! Takes in what users want: a new slice, a change of one, a host drained. Each is placed and stored
//! here, and carried out by `reconcile`. Everything here blocks.

use std::sync::Arc;

use anyhow::{Context, Result, ensure};
use node_agent::api::{Happening, Problem, ProblemKind, Timings, Vpn, is_name};

use super::api::{Applied, Drained, Mode, NewSlice, Submission};
use super::database::Table;
use super::planned::Planned;
use super::policy::after;
use super::record::{Origin, Record, Revision};
use super::room::{Claim, Room};
use super::slice::{self, Managed};
use super::{Testbed, trial, unix_ms};
use crate::experiment::quantity::show_size;
use crate::load::{LARGEST_FILE, MOST_FILES};
use crate::plan::Plan;
use crate::plan::placement::{self, Placement};
use crate::{terminal, trust};

/// Marks the refusal of an experiment that has passed its trial, and has errors.
#[derive(Debug, thiserror::Error)]
#[error("the experiment has errors")]
pub(super) struct Unreadable;

impl Testbed {
    pub(super) fn create(
        self: &Arc<Self>,
        name: &str,
        new: &NewSlice,
        owner: &str,
        origin: Option<Origin>,
    ) -> Result<Arc<Managed>> {
        ensure!(is_name(name), invalid("a slice cannot have that name"));
        let id = new
            .id
            .clone()
            .map_or_else(|| trust::random::<8>().map(|bytes| trust::hex(&bytes)), Ok)?;
        ensure!(is_name(&format!("x{id}")), invalid("an `id` is up to 62 letters, digits and `-`"));
        // Refusals come before the long work, and that before others must wait.
        if let Some(same) = self.same_as(name, &id, owner, origin.is_some())? {
            return Ok(same);
        }
        let taken = format!("a slice called `{name}` is already up");
        ensure!(!self.is_on_floor(name), Problem::new(ProblemKind::NameTaken, taken));
        self.ensure_one_more(owner)?;
        trial::try_out(&new.experiment, self.policy.plan_memory)?;
        let mut plan = read(&new.experiment, name, None).context(Unreadable)?;
        plan.experiment.seed = new.seed.unwrap_or(plan.experiment.seed);
        let (experiment, pinned) = (&plan.experiment, plan.pinned()?);
        self.policy.examine(experiment, new.mode)?;
        let find_room =
            || match self.room_for(&Claim { experiment, owner, present: None, vacated: None })? {
                Room::Later(why) if !new.wait => {
                    let why =
                        format!("{why}\nWith `--wait`, it waits in the queue until there is room.");
                    Err(Problem::new(ProblemKind::DoesNotFit, why).into())
                }
                room => anyhow::Ok(room),
            };
        self.discover(&Claim { experiment, owner, present: None, vacated: None });
        find_room()?;
        let planned = Planned::new(&pinned, name, &experiment.documents, new.mode)?;
        let _placing = self.placing.lock();
        if let Some(same) = self.same_as(name, &id, owner, origin.is_some())? {
            return Ok(same);
        }
        self.move_queue();
        let (placement, obstacle) = match find_room()? {
            Room::Found(placement) => (placement, None),
            Room::Later(why) => (Placement::new(), Some(why)),
        };
        self.seat_guests(&placement, owner)?;
        let record = Record {
            name: name.into(),
            id,
            number: u64::from_ne_bytes(trust::random()?),
            owner: owner.into(),
            mode: new.mode,
            duration_s: experiment.duration.as_secs_f64(),
            preshared: trust::random()?,
            wanted: Revision { number: 1, edition: 1, pinned, placement, is_undoing: false },
            settled: None,
            setback: None,
            shares: Vec::new(),
            orders: Vec::new(),
            last_order: 0,
            vpn: (!experiment.ingresses.is_empty()).then(Vpn::generate).transpose()?,
            zero_ns: None,
            timings: Timings::default(),
            ending: None,
            booked: experiment.resources.booked(),
            queued_ms: obstacle.as_ref().map(|_| unix_ms()),
            expires_ms: Some(after(unix_ms(), self.policy.lifetime_of(experiment, new.mode))),
            removal_ms: None,
            origin,
        };
        slice::keep_inputs(&slice::folder_of(&self.home, &record), &experiment.documents)?;
        let managed = Managed::new(&self.home, record.clone(), planned.placed(&record.wanted)?);
        *managed.obstacle.lock() = obstacle.unwrap_or_default();
        managed.publish(&record.wanted, None)?;
        self.database.put(Table::Slices, name, &record)?;
        terminal::note(&format!("slice {name} is made by {owner}"));
        Ok(self.adopt(managed))
    }

    /// Places each waiting slice that has room by now, the oldest first. `placing` must be held.
    pub(super) fn move_queue(self: &Arc<Self>) {
        let mut waiting = self.all_slices();
        waiting.retain(|slice| slice.record().is_waiting() && !slice.is_deleted());
        waiting.sort_by_cached_key(|slice| slice.record().queued_ms);
        for slice in waiting {
            if let Err(error) = self.start_waiting(&slice) {
                *slice.obstacle.lock() = format!("{error:#}");
            }
        }
    }

    pub(super) fn apply(
        self: &Arc<Self>,
        slice: &Managed,
        submission: &Submission,
    ) -> Result<Applied> {
        slice.describe()?.admit_change()?;
        let record = slice.record();
        let previous = slice.planned(&record)?;
        trial::try_out(submission, self.policy.plan_memory)?;
        let plan = read(submission, &slice.name, Some(&previous.plan)).context(Unreadable)?;
        let changes = plan.changes_from(&previous.plan).map_err(invalid)?;
        let (experiment, pinned, owner) = (&plan.experiment, plan.pinned()?, &record.owner);
        let claim = Claim { experiment, owner, present: Some(&record), vacated: None };
        crate::stacks::ensure_harmless(&slice.name, &changes, &self.tenants(&slice.name))?;
        self.discover(&claim);
        self.room_for(&claim)?.now()?;
        let planned = Planned::new(&pinned, &slice.name, &experiment.documents, record.mode)?;
        let _placing = self.placing.lock();
        let (placement, number) = (self.room_for(&claim)?.now()?, record.wanted.number + 1);
        self.seat_guests(&placement, owner)?;
        slice::keep_inputs(&slice.folder, &experiment.documents)?;
        let revision = Revision { number, edition: number, pinned, placement, is_undoing: false };
        self.revise(slice, revision, planned, changes)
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

    /// The slice that an earlier try of the same request has made.
    fn same_as(
        &self,
        name: &str,
        id: &str,
        owner: &str,
        has_origin: bool,
    ) -> Result<Option<Arc<Managed>>, Problem> {
        let named = self.slices.lock().get(name).cloned();
        let Some(present) =
            named.or_else(|| self.slice_of_resource(owner, name).filter(|_| !has_origin))
        else {
            return Ok(None);
        };
        let record = present.record();
        let is_same = record.id == id && record.origin.is_some() == has_origin;
        let why = match record.owner == owner {
            true if is_same && !present.is_deleted() => return Ok(Some(present)),
            true => format!("a slice called `{name}` is already there"),
            false => format!("another user has the name `{name}`"),
        };
        Err(Problem::new(ProblemKind::NameTaken, why))
    }

    fn start_waiting(self: &Arc<Self>, slice: &Managed) -> Result<()> {
        let record = slice.record();
        let (planned, owner) = (slice.planned(&record)?, &record.owner);
        let experiment = &planned.plan.experiment;
        let claim = Claim { experiment, owner, present: Some(&record), vacated: None };
        let placement = self.room_for(&claim)?.now()?;
        self.seat_guests(&placement, owner)?;
        let expires_ms = Some(after(unix_ms(), self.policy.lifetime_of(experiment, record.mode)));
        slice.update(&self.database, |record| {
            ensure!(record.is_waiting(), "it was stopped");
            (record.wanted.placement, record.queued_ms) = (placement, None);
            record.expires_ms = record.expires_ms.max(expires_ms);
            slice.foresee(Planned::clone(&planned).placed(&record.wanted)?);
            Ok(())
        })?;
        slice.wake.notify_one();
        self.database.enter_own(&format!("slice {} leaves the queue", slice.name), Some(owner))
    }

    fn vacate(&self, slice: &Managed, host: &str, drained: &mut Drained) -> Result<()> {
        slice.describe()?.admit_change()?;
        let record = slice.record();
        let (planned, owner) = (slice.planned(&record)?, &record.owner);
        let experiment = &planned.plan.experiment;
        let claim = Claim { experiment, owner, present: Some(&record), vacated: Some(host) };
        let placement = self.room_for(&claim)?.now()?;
        let hosts = self.candidates(&claim, &self.others_than(&claim))?;
        let left = placement::left_on(host, experiment, &hosts, &placement);
        drained.staying.extend(left.iter().map(|it| format!("slice {} keeps {it}", slice.name)));
        if placement != record.wanted.placement {
            let revision = Revision {
                number: record.wanted.number + 1,
                placement,
                is_undoing: false,
                ..record.wanted.clone()
            };
            drained.moving.push(self.revise(
                slice,
                revision,
                Planned::clone(&planned),
                Vec::new(),
            )?);
        }
        Ok(())
    }

    fn revise(
        &self,
        slice: &Managed,
        revision: Revision,
        planned: Planned,
        mut changes: Vec<String>,
    ) -> Result<Applied> {
        if let Some(host) = revision.placement.values().find(|host| self.hosts.up(host).is_none()) {
            let advice = match super::bases::base_of(host) {
                Some(_) => format!("Move it to another `base`, or {}", super::bases::advice(host)),
                None => format!(
                    "Wait for it, or have an administrator `vini drain {host}`, and apply a file that pins nothing there"
                ),
            };
            let why = format!(
                "slice {} cannot change while it has nodes on host {host}, which is lost. {advice}",
                slice.name
            );
            return Err(Problem::new(ProblemKind::Host, why).into());
        }
        let (number, planned) = (revision.number, planned.placed(&revision)?);
        slice.update(&self.database, |record| {
            ensure!(
                record.wanted.number + 1 == number && record.ending.is_none(),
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
}

pub(super) fn read(
    submission: &Submission,
    slice: &str,
    previous: Option<&Plan>,
) -> Result<Plan, Problem> {
    if submission.source.len() > LARGEST_FILE || submission.files.len() > MOST_FILES {
        let most = show_size(LARGEST_FILE as u64);
        let why =
            format!("an experiment is at most {most} long, and brings at most {MOST_FILES} files");
        return Err(Problem::new(ProblemKind::TooLarge, why));
    }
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
