//! One slice of the testbed: its record, its folder, and what is known of it for the moment.

use std::collections::BTreeMap;
use std::fs::{self, File};
use std::io::Write;
use std::os::unix::fs::PermissionsExt;
use std::path::{Path, PathBuf};
use std::sync::Arc;
use std::sync::atomic::AtomicBool;
use std::time::Duration;

use anyhow::{Context, Result, ensure};
use node_agent::api::{
    Directions, Document, Event, Happening, Phase, Problem, ProblemKind, Slice, Time, now, paths,
};
use parking_lot::Mutex;
use tokio::sync::Notify;
use tokio::task::block_in_place;
use walkdir::WalkDir;

use super::database::{Database, Table};
use super::judge::{Sightings, present};
use super::planned::Planned;
use super::record::{Ending, Record, Revision, ShareRecord};
use super::{unix_ms, unix_ns};
use crate::experiment::quantity::show_size;
use crate::experiment::{Files, is_input_of};
use crate::home;

const OWN: &str = "orchestrator";
const MOST_INPUTS: u64 = 1 << 30;

pub struct Managed {
    pub name: String,
    pub folder: PathBuf,
    /// With whether it has been deleted.
    record: Mutex<(Arc<Record>, bool)>,
    /// Held while the record changes. A large one takes long to store, and must be readable meanwhile.
    writing: Mutex<()>,
    /// Of the last few revisions.
    plans: Mutex<Vec<Arc<Planned>>>,
    pub seen: Mutex<Sightings>,
    /// By share: the last that it has taken.
    pub directions: Mutex<BTreeMap<u64, Directions>>,
    /// Why it is still in the queue.
    pub obstacle: Mutex<String>,
    /// On the orchestrator's monotonic clock.
    pub zero: Mutex<Option<Time>>,
    /// After a restart it is not, having come by the wall clock.
    pub is_zero_sure: AtomicBool,
    /// Held for a round of reconciling.
    pub turn: tokio::sync::Mutex<()>,
    /// Held while traces are copied from the hosts, or merged.
    pub collecting: tokio::sync::Mutex<()>,
    pub wake: Notify,
}

impl Managed {
    /// As it was left.
    pub fn load(home: &Path, record: Record) -> Result<Self> {
        plan_of(&folder_of(home, &record), &record).map(|planned| Self::new(home, record, planned))
    }

    pub fn new(home: &Path, record: Record, planned: Planned) -> Self {
        let folder = folder_of(home, &record);
        let since_zero = |ns: i64| Duration::from_nanos((unix_ns() - ns).max(0) as u64);
        Self {
            name: record.name.clone(),
            plans: Mutex::new(vec![planned.into()]),
            is_zero_sure: record.zero_ns.is_none().into(),
            zero: Mutex::new(record.zero_ns.map(|ns| now() - since_zero(ns))),
            record: Mutex::new((record.into(), false)),
            writing: Mutex::default(),
            folder,
            seen: Mutex::default(),
            directions: Mutex::default(),
            turn: Default::default(),
            collecting: Default::default(),
            wake: Notify::new(),
            obstacle: Mutex::default(),
        }
    }

    pub fn record(&self) -> Arc<Record> {
        self.record.lock().0.clone()
    }

    /// The change is in the database before anyone acts on it.
    pub fn update<T>(
        &self,
        database: &Database,
        edit: impl FnOnce(&mut Record) -> Result<T>,
    ) -> Result<T> {
        block_in_place(|| {
            let _writing = self.writing.lock();
            let (held, is_deleted) = self.record.lock().clone();
            ensure!(!is_deleted, self.gone());
            let mut record = Record::clone(&held);
            let outcome = edit(&mut record)?;
            if record != *held {
                database.put(Table::Slices, &self.name, &record)?;
                self.record.lock().0 = record.into();
            }
            Ok(outcome)
        })
    }

    pub fn erase(&self, database: &Database) -> Result<()> {
        block_in_place(|| {
            let _writing = self.writing.lock();
            if !self.is_deleted() {
                database.remove(Table::Slices, &self.name)?;
            }
            self.record.lock().1 = true;
            Ok(())
        })
    }

    pub fn is_deleted(&self) -> bool {
        self.record.lock().1
    }

    pub fn gone(&self) -> Problem {
        Problem::new(ProblemKind::NotFound, format!("slice {} was taken down", self.name))
    }

    /// Refuses what would leave an `Experiment` resource saying something else than its slice does.
    pub fn ensure_own_master(&self, verb: &str) -> Result<(), Problem> {
        let record = self.record();
        let Some(origin) = &record.origin else { return Ok(()) };
        let why = format!(
            "slice {} follows its Experiment; use `kubectl {verb} experiment {} --namespace {}`. `vini traces` gets its results",
            self.name, origin.name, record.owner
        );
        Err(Problem::new(ProblemKind::Invalid, why))
    }

    pub fn planned(&self, record: &Record) -> Result<Arc<Planned>> {
        let known = self
            .plans
            .lock()
            .iter()
            .rfind(|plan| plan.whole.revision == record.wanted.number)
            .cloned();
        // A large plan takes seconds, in which heartbeats must still be heard.
        let make = || block_in_place(|| plan_of(&self.folder, record));
        known.map_or_else(|| make().map(|planned| self.foresee(planned)), Ok)
    }

    pub fn foresee(&self, planned: Planned) -> Arc<Planned> {
        let (mut plans, planned) = (self.plans.lock(), Arc::new(planned));
        *plans = plans.last().into_iter().chain([&planned]).cloned().collect();
        planned
    }

    pub fn time_s(&self) -> Option<f64> {
        self.zero.lock().map(|zero| now().seconds_from(zero))
    }

    pub fn describe(&self) -> Result<Slice> {
        let (record, time_s) = (self.record(), self.time_s().filter(|&time| time >= 0.0));
        let planned = self.planned(&record)?;
        let seen = self.seen.lock();
        let lost = Vec::from_iter(
            record
                .active_shares()
                .filter(|share| share.is_lost)
                .map(|share| format!("host {} is lost", share.host)),
        );
        let waiting = record.hosts().into_iter().find_map(|host| match record.share_on(host) {
            Some(share) if share.is_lost => Some(lost.join("; ")),
            Some(share) => Some(format!("{host}: {}", present(&seen, share)?.detail.as_ref()?)),
            None => time_s.map(|_| format!("its part on host {host} is to be rebuilt")),
        });
        let (phase, detail) = match &record.ending {
            Some(Ending::Failed(why)) => (Phase::Failed, Some(why.clone())),
            Some(Ending::Finished) => (Phase::Finished, None),
            Some(Ending::Stopped) => (Phase::Stopped, None),
            Some(Ending::Expired) if record.queued_ms.is_some() => {
                (Phase::Stopped, Some("it has waited in the queue for a whole lifetime".into()))
            }
            Some(Ending::Expired) => (Phase::Stopped, Some("its lifetime has ended".into())),
            None if record.is_waiting() => (Phase::Queued, Some(self.obstacle.lock().clone())),
            None if time_s.is_some() => (Phase::Running, waiting),
            None => (Phase::Starting, waiting),
        };
        Ok(Slice {
            owner: Some(record.owner.clone()),
            expires_s: record.due_ms().map(|ms| (ms - unix_ms()).max(0) as f64 / 1e3),
            id: record.id.clone(),
            phase,
            detail,
            time_s: if phase == Phase::Finished { Some(record.duration_s) } else { time_s },
            timings: record.timings,
            is_settled: record.is_settled(),
            setback: record.setback.clone(),
            ..Slice::of(&self.name, &planned.whole)
        })
    }

    /// The traces that the orchestrator writes itself.
    pub fn own_traces(&self) -> PathBuf {
        self.folder.join(OWN)
    }

    pub fn share_folder(&self, share: &ShareRecord) -> PathBuf {
        self.folder.join(format!("{}.{}", share.host, share.key()))
    }

    /// There is no log before time zero.
    pub fn log(&self, events: impl IntoIterator<Item = Happening>) -> Result<()> {
        let Some(t) = self.time_s() else { return Ok(()) };
        for what in events {
            let mut line = serde_json::to_vec(&Event { t, what, planned: None, host: None })?;
            line.push(b'\n');
            let file = File::options()
                .create(true)
                .append(true)
                .open(self.own_traces().join(paths::EVENTS));
            file.and_then(|mut file| file.write_all(&line))
                .context("cannot write the event log")?;
        }
        Ok(())
    }

    /// Makes `revision` the experiment of the traces, and keeps the text of the one before.
    pub fn publish(&self, revision: &Revision, earlier: Option<&Revision>) -> Result<()> {
        if let Some(earlier) = earlier.filter(|earlier| earlier.pinned != revision.pinned) {
            let path = self.own_traces().join(paths::earlier_experiment(earlier.edition));
            home::write_durably(&path, earlier.pinned.as_bytes())?;
        }
        home::write_durably(&self.own_traces().join(paths::EXPERIMENT), revision.pinned.as_bytes())
    }
}

pub fn folder_of(home: &Path, record: &Record) -> PathBuf {
    home.join(super::SLICES).join(format!("{}.{:016x}", record.name, record.number))
}

/// Before the record that names them.
pub fn keep_inputs(folder: &Path, documents: &BTreeMap<String, Document>) -> Result<()> {
    let root = folder.join(OWN);
    let new = Vec::from_iter(documents.iter().filter(|(path, _)| !root.join(path).exists()));
    let held = || WalkDir::new(&root).into_iter().flatten().flat_map(|entry| entry.metadata());
    let sizes = new.iter().map(|(_, document)| document.bytes.len() as u64);
    ensure!(
        new.is_empty() || held().map(|it| it.len()).chain(sizes).sum::<u64>() <= MOST_INPUTS,
        Problem::new(
            ProblemKind::TooLarge,
            format!(
                "a slice keeps at most {} of files, with those of its earlier revisions; take it down and start it again",
                show_size(MOST_INPUTS)
            )
        )
    );
    fs::create_dir_all(&root)?;
    new.into_iter().try_for_each(|(path, document)| {
        let mode = if document.executable { 0o700 } else { 0o600 };
        home::write_durably_as(&root.join(path), &document.bytes, mode)
    })
}

fn plan_of(folder: &Path, record: &Record) -> Result<Planned> {
    let (root, pinned, mut files) = (folder.join(OWN), &record.wanted.pinned, Files::new());
    for entry in WalkDir::new(root.join(paths::INPUTS))
        .into_iter()
        .flatten()
        .filter(|entry| entry.file_type().is_file())
    {
        let path = entry.path().strip_prefix(&root)?.to_string_lossy().into_owned();
        if is_input_of(pinned, &path) && !path.contains(home::DRAFT) {
            let executable = entry.metadata()?.permissions().mode() & 0o100 != 0;
            files.insert(path, Document { bytes: fs::read(entry.path())?, executable });
        }
    }
    Planned::new(pinned, &record.name, &files, record.mode)?.placed(&record.wanted)
}
