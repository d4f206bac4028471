//! The captures that are taken on this host: those of the plan, and those that someone reads live.

use std::collections::BTreeMap;
use std::fs::File;
use std::io::{self, BufReader, Read};
use std::os::fd::{AsFd, OwnedFd};
use std::path::Path;
use std::time::Duration;

use anyhow::{Context, Result, bail, ensure};
use click_lite::ProbeConfig;
use click_lite::driver::{ProbeEnd, ProbeReport};
use parking_lot::Mutex;

use super::{Keeper, logs};
use crate::api::{Capture, Happening, HostPlan, LARGEST_SNAPLEN, Problem, ProblemKind};
use crate::host::tcpdump;
use crate::store::TRACES;

/// Each may hold 32 MiB that its reader has yet to take.
const MOST_LIVE: usize = 16;

#[derive(Default)]
pub(super) struct Captures(Mutex<State>);

#[derive(Default)]
struct State {
    all: BTreeMap<u64, Taking>,
    last_id: u64,
}

struct Taking {
    /// The path of its trace, or for a live one its link.
    name: String,
    is_live: bool,
    /// With no `id`, so that it can be compared.
    config: ProbeConfig,
    is_behind: bool,
    is_full: bool,
}

/// Starts and ends those of the plan, and leaves alone those that stay the same.
pub(super) fn follow(keeper: &Keeper, plan: &HostPlan) -> Result<()> {
    let mut wanted = BTreeMap::new();
    for planned in &plan.captures {
        if plan.is_here(planned.capture.place(plan)?) {
            let config = configure(&planned.capture, plan).with_context(|| planned.path.clone())?;
            wanted.insert(
                &planned.path,
                ProbeConfig { start: planned.start, end: planned.end, ..config },
            );
        }
    }
    let mut state = keeper.captures.0.lock();
    state.end(keeper, |taking| wanted.get(&taking.name) != Some(&taking.config))?;
    for (path, config) in wanted {
        if !state.all.values().any(|taking| taking.name == *path) {
            let file = logs::append(Path::new(path))?;
            state.start(keeper, Taking::new(path.clone(), false, config), file.into());
        }
    }
    Ok(())
}

pub(super) fn start_live(keeper: &Keeper, capture: &Capture, pipe: OwnedFd) -> Result<()> {
    let refuse = |why: &str| Problem::new(ProblemKind::Invalid, why);
    ensure!(!keeper.progress.is_ending(), refuse("the slice has stopped"));
    let plan = keeper.fabric.wiring().board.plan.clone();
    let is_there = plan.is_here(capture.place(&plan)?) && keeper.settled.lock().is_some();
    ensure!(is_there, refuse("its link has not been made yet"));
    let taking = Taking::new(capture.target.clone(), true, configure(capture, &plan)?);
    let mut state = keeper.captures.0.lock();
    let live = state.all.values().filter(|taking| taking.is_live).count();
    ensure!(live < MOST_LIVE, refuse(&format!("{MOST_LIVE} captures are being read; end one")));
    state.start(keeper, taking, pipe);
    Ok(())
}

/// After an engine has died. The readers of live ones have seen their end.
pub(super) fn resume(keeper: &Keeper) -> Result<()> {
    let mut state = keeper.captures.0.lock();
    state.all.retain(|_, taking| !taking.is_live);
    for (&id, taking) in state.all.iter().filter(|(_, taking)| !taking.is_full) {
        let file = logs::append(Path::new(&taking.name))?;
        let cut = whole_len(&taking.name).and_then(|len| file.set_len(len));
        cut.with_context(|| format!("cannot write {}", taking.name))?;
        taking.install(keeper, id, file.into());
    }
    Ok(())
}

pub(super) fn hear(keeper: &Keeper, reports: BTreeMap<u64, ProbeReport>) -> Result<()> {
    let mut state = keeper.captures.0.lock();
    for (id, report) in reports {
        let Some(taking) = state.all.get_mut(&id) else { continue };
        let is_over = taking.is_live && report.end.is_some();
        taking.hear(keeper, report)?;
        if is_over {
            state.all.remove(&id);
        }
    }
    Ok(())
}

/// Returns when those of the plan are written.
pub(super) fn finish(keeper: &Keeper) -> Result<()> {
    keeper.captures.0.lock().end(keeper, |_| true)
}

/// Without the block that an engine may have died in the middle of. Each has its length after its type.
fn whole_len(trace: &str) -> io::Result<u64> {
    let mut file = BufReader::new(File::open(Path::new(TRACES).join(trace))?);
    let (size, mut whole, mut head) = (file.get_ref().metadata()?.len(), 0, [0; 8]);
    while file.read_exact(&mut head).is_ok() {
        let len = u32::from_ne_bytes(head.as_chunks().0[1]);
        if (len as usize) < head.len() || whole + u64::from(len) > size {
            break;
        }
        file.seek_relative(i64::from(len) - head.len() as i64)?;
        whole += u64::from(len);
    }
    Ok(whole)
}

fn configure(capture: &Capture, plan: &HostPlan) -> Result<ProbeConfig> {
    let filter = capture.filter.as_ref().map(|filter| tcpdump::compile(filter, plan));
    Ok(ProbeConfig {
        id: 0,
        viewpoints: capture.viewpoints(plan)?.1,
        filter: filter.transpose()?.unwrap_or_default(),
        snaplen: capture.snaplen.unwrap_or(LARGEST_SNAPLEN),
        start: Duration::ZERO,
        end: None,
        limit: capture.limit,
    })
}

impl State {
    fn start(&mut self, keeper: &Keeper, taking: Taking, file: OwnedFd) {
        self.last_id += 1;
        taking.install(keeper, self.last_id, file);
        self.all.insert(self.last_id, taking);
    }

    /// Only those of the plan.
    fn end(&mut self, keeper: &Keeper, is_over: impl Fn(&Taking) -> bool) -> Result<()> {
        let mut over = self.all.extract_if(.., |_, taking| !taking.is_live && is_over(taking));
        over.try_for_each(|(id, mut taking)| {
            let report = keeper.fabric.engine().unprobe(id).unwrap_or_default();
            report.map_or(Ok(()), |report| taking.hear(keeper, report))
        })
    }
}

impl Taking {
    fn new(name: String, is_live: bool, config: ProbeConfig) -> Self {
        Self { name, is_live, config, is_behind: false, is_full: false }
    }

    fn install(&self, keeper: &Keeper, id: u64, file: OwnedFd) {
        // An engine that fails here is replaced, and its successor resumes the capture.
        let _ =
            keeper.fabric.engine().probe(ProbeConfig { id, ..self.config.clone() }, file.as_fd());
    }

    fn hear(&mut self, keeper: &Keeper, report: ProbeReport) -> Result<()> {
        let name = self.name.clone();
        if report.missed > 0 && !std::mem::replace(&mut self.is_behind, true) {
            keeper.events.write(Happening::CaptureBehind { name: name.clone() }, None)?;
        }
        match report.end.filter(|_| !self.is_live) {
            Some(ProbeEnd::Failed(why)) => bail!("cannot write {name}: {why}"),
            Some(ProbeEnd::Full) => {
                self.is_full = true;
                keeper.events.write(Happening::CaptureFull { name }, None)
            }
            Some(ProbeEnd::Closed) | None => Ok(()),
        }
    }
}
