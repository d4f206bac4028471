//! From time zero to the end: traffic, the schedule, and stopping.

use std::collections::BTreeMap;
use std::os::fd::AsFd;
use std::sync::OnceLock;
use std::time::Duration;

use anyhow::{Result, anyhow, ensure};
use click_lite::Time;
use nix::sys::eventfd::{EfdFlags, EventFd};
use parking_lot::{Condvar, Mutex};

use super::actions::{self, Commands};
use super::ping::Ping;
use super::{Keeper, timeline};
use crate::api::{Happening, Lifetime, Network, Phase};
use crate::store;

const LONGEST_STEP: Duration = Duration::from_millis(500);

pub(super) struct Run {
    /// Flows that wait for time zero.
    flows: Mutex<Vec<Ping>>,
    flowing: Mutex<usize>,
    flow_ended: Condvar,
    /// When the next step of the schedule is due.
    next_step: Mutex<Option<Time>>,
    step_done: Condvar,
    /// Becomes readable when flows are to stop.
    stop: EventFd,
    has_ended: OnceLock<()>,
    /// The network as it was when the slice stopped.
    last_seen: OnceLock<Network>,
    pub commands: Commands,
    /// The longest delay that each link has been given by hand.
    delays_set: Mutex<BTreeMap<usize, Duration>>,
}

impl Run {
    pub fn new() -> Result<Self> {
        Ok(Self {
            flows: Mutex::default(),
            flowing: Mutex::new(0),
            flow_ended: Condvar::new(),
            next_step: Mutex::new(None),
            step_done: Condvar::new(),
            stop: EventFd::from_flags(EfdFlags::EFD_CLOEXEC)?,
            has_ended: OnceLock::new(),
            last_seen: OnceLock::new(),
            commands: Commands::default(),
            delays_set: Mutex::default(),
        })
    }

    /// Does ahead of time zero whatever could fail or take time.
    pub fn prepare(&self, keeper: &'static Keeper) -> Result<()> {
        let nodes = &keeper.fabric()?.nodes;
        let flows = keeper.plan.pings.iter().map(|ping| Ping::open(ping, &nodes[ping.from]));
        *self.flows.lock() = flows.collect::<Result<_>>()?;
        Ok(())
    }

    pub fn note_delay(&self, link: usize, delay: Duration) {
        self.delays_set
            .lock()
            .entry(link)
            .and_modify(|most| *most = delay.max(*most))
            .or_insert(delay);
    }

    /// The most that a round trip can have grown beyond what the plan foresaw.
    pub fn added_delay(&self) -> Duration {
        2 * self.delays_set.lock().values().sum::<Duration>()
    }

    /// So that an echo never races an event that is due at the same time.
    pub fn let_due_steps_pass(&self, now: Time) {
        let is_due = |next: &mut Option<Time>| next.is_some_and(|next| next <= now);
        self.step_done.wait_while_for(&mut self.next_step.lock(), is_due, LONGEST_STEP);
    }

    fn expect_step(&self, due: Option<Time>) {
        *self.next_step.lock() = due;
        self.step_done.notify_all();
    }

    fn wait_for_flows(&self) {
        self.flow_ended.wait_while(&mut self.flowing.lock(), |flowing| *flowing > 0);
    }
}

pub(super) fn start(keeper: &'static Keeper) -> Result<()> {
    let _transition = keeper.transition.lock();
    let state = keeper.progress.state();
    if state.zero.is_some() {
        return Ok(());
    }
    let is_ready = state.phase == Phase::Ready && !keeper.progress.is_ending();
    ensure!(is_ready, state.detail.unwrap_or("the slice is not ready".into()));
    let zero = keeper.fabric()?.record()?;
    keeper.events.begin(zero)?;
    keeper.progress.begin(zero);
    keeper.progress.enter(Phase::Running);

    let mut steps = timeline::steps(&keeper.plan.schedule);
    steps.retain(|&(at, _)| keeper.plan.duration.is_none_or(|duration| at <= duration));
    keeper.run.expect_step(steps.first().map(|&(at, _)| zero + at));
    for flow in keeper.run.flows.lock().drain(..) {
        let flowing = Flowing::new(&keeper.run);
        keeper.spawn("ping", move || flow.run(keeper, zero, flowing.stop()));
    }
    keeper.spawn("schedule", move || play(keeper, zero, steps));
    if keeper.plan.lifetime == Lifetime::Kept {
        store::keep_here()?;
    }
    Ok(())
}

/// Ends traffic and processes, after which the traces no longer change.
pub(super) fn stop(keeper: &Keeper) -> Result<()> {
    let _transition = keeper.transition.lock();
    keeper.progress.end();
    keeper.progress.wait_for_building();
    let ended = end(keeper, false);
    keeper.run.stop.write(1)?;
    keeper.run.wait_for_flows();
    if let (Some(fabric), None) = (keeper.fabric.get(), keeper.run.last_seen.get()) {
        let last_seen = network(keeper)?;
        keeper.run.last_seen.get_or_init(|| last_seen);
        let cut_short = fabric.engine().finish().unwrap_or_default();
        let recorded = cut_short.map_or(Ok(()), |why| Err(anyhow!("cannot record routes: {why}")));
        if let Err(error) = recorded.and(ended) {
            keeper.progress.fail_at_the_end(format!("{error:#}"));
        }
        fabric.dismantle();
    }
    keeper.progress.enter(Phase::Stopped);
    Ok(())
}

pub(super) fn network(keeper: &Keeper) -> Result<Network> {
    if let Some(last_seen) = keeper.run.last_seen.get() {
        return Ok(last_seen.clone());
    }
    let network = keeper.fabric.get().map(|fabric| fabric.network()).unwrap_or_default();
    let kernel = format!("Linux {}", nix::sys::utsname::uname()?.release().display());
    Ok(Network { daemon: keeper.daemons.version.get().cloned(), kernel: Some(kernel), ..network })
}

fn play(keeper: &'static Keeper, zero: Time, steps: Vec<timeline::Timed>) -> Result<()> {
    for (at, step) in steps {
        keeper.run.expect_step(Some(zero + at));
        if !keeper.progress.sleep_until(zero + at) {
            return Ok(());
        }
        actions::perform_step(keeper, at, step)?;
    }
    keeper.run.expect_step(None);
    if keeper.plan.duration.is_some_and(|duration| keeper.progress.sleep_until(zero + duration)) {
        end(keeper, true)?;
        keeper.run.wait_for_flows();
        keeper.progress.enter(Phase::Finished);
    }
    Ok(())
}

pub(super) fn end(keeper: &Keeper, is_planned: bool) -> Result<()> {
    match keeper.run.has_ended.set(()) {
        Ok(()) => keeper.events.write(Happening::End, keeper.plan.duration.filter(|_| is_planned)),
        Err(()) => Ok(()),
    }
}

/// Counts one flow for as long as it is held, even by a thread that never starts.
struct Flowing(&'static Run);

impl Flowing {
    fn new(run: &'static Run) -> Self {
        *run.flowing.lock() += 1;
        Self(run)
    }

    fn stop(&self) -> std::os::fd::BorrowedFd<'_> {
        self.0.stop.as_fd()
    }
}

impl Drop for Flowing {
    fn drop(&mut self) {
        *self.0.flowing.lock() -= 1;
        self.0.flow_ended.notify_all();
    }
}
