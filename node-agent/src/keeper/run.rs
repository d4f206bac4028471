//! From time zero to the end: the schedule, and stopping.

use std::sync::OnceLock;
use std::time::Duration;

use anyhow::{Result, anyhow, ensure};
use click_lite::Time;
use click_lite::driver::now;
use parking_lot::{Condvar, Mutex};

use super::{Keeper, actions, allowance, captures, samples, survey, traffic};
use crate::api::{Happening, Lifetime, Network, Phase};
use crate::store;

const LONGEST_STEP: Duration = Duration::from_millis(500);
/// Less than an agent waits for it.
const LONGEST_STOP: Duration = Duration::from_secs(45);

#[derive(Default)]
pub(super) struct Run {
    /// When the next step of the schedule is due.
    next_step: Mutex<Option<Time>>,
    step_done: Condvar,
    has_ended: OnceLock<()>,
    /// The network as it was when the slice stopped.
    last_seen: OnceLock<Network>,
}

impl Run {
    /// So that an echo never races an event that is due at the same time.
    pub fn let_due_steps_pass(&self, now: Time) {
        let is_due = |next: &mut Option<Time>| next.is_some_and(|next| next <= now);
        self.step_done.wait_while_for(&mut self.next_step.lock(), is_due, LONGEST_STEP);
    }

    pub fn has_ended(&self) -> bool {
        self.has_ended.get().is_some()
    }

    fn expect_step(&self, due: Option<Time>) {
        *self.next_step.lock() = due;
        self.step_done.notify_all();
    }
}

/// Time zero is now, unless it is given. A share that is given one before it is ready is joining a
/// slice that already runs.
pub(super) fn start(keeper: &'static Keeper, zero: Option<Time>) -> Result<()> {
    let _transition = keeper.transition.lock();
    let state = keeper.progress.state();
    if state.zero.is_some() {
        return Ok(());
    }
    let is_joining = zero.is_some() && state.phase == Phase::Starting;
    let is_ready = (state.phase == Phase::Ready || is_joining) && !keeper.progress.is_ending();
    ensure!(is_ready, state.detail.unwrap_or("the slice is not ready".into()));
    let zero = keeper.fabric.record(zero, is_joining)?;
    keeper.events.begin(zero)?;
    let mut wiring = keeper.fabric.wiring();
    if is_joining {
        wiring.board.skip_to(now().since(zero));
        keeper.fabric.rewire(&mut wiring)?;
    }
    keeper.progress.begin(zero);
    keeper.run.expect_step(wiring.board.next_step().map(|at| zero + at));
    drop(wiring);
    traffic::start(keeper);
    keeper.spawn("schedule", move || play(keeper, zero, state.wanted.duration));
    keeper.spawn("samples", move || samples::follow(keeper, zero));
    let plan = keeper.progress.state().wanted;
    if plan.lifetime == Lifetime::Kept && plan.share.is_none() {
        store::keep_here()?;
    }
    Ok(())
}

/// Ends traffic and processes, after which the traces no longer change.
pub(super) fn stop(keeper: &Keeper) -> Result<()> {
    set_deadline();
    allowance::look(keeper);
    let _transition = keeper.transition.lock();
    keeper.progress.end();
    keeper.progress.wait_for_building();
    let ended = end(keeper, None);
    keeper.flows.stop_all()?;
    keeper.flows.wait();
    if keeper.run.last_seen.get().is_none() {
        let ended = ended.and(survey::sample(keeper));
        let last_seen = survey::describe(keeper)?;
        keeper.run.last_seen.get_or_init(|| last_seen);
        let cut_short = keeper.fabric.engine().finish().unwrap_or_default();
        let recorded = cut_short.map_or(Ok(()), |why| Err(anyhow!("cannot record routes: {why}")));
        if let Err(error) = recorded.and(ended).and(captures::finish(keeper)) {
            keeper.progress.fail_at_the_end(format!("{error:#}"));
        }
        keeper.fabric.dismantle();
    }
    keeper.progress.enter(Phase::Stopped);
    Ok(())
}

/// A node's root can keep its PID 1 from answering, but cannot keep the slice running that way.
pub(super) fn set_deadline() {
    // Without the thread, only a node that means harm holds things up.
    let _ = std::thread::Builder::new().spawn(|| {
        std::thread::sleep(LONGEST_STOP);
        allowance::kill_all();
    });
}

/// The first half of [`stop`]. On a testbed, all hosts go on forwarding until all have done it, so
/// that no echo is lost to the stopping itself.
pub(super) fn hush(keeper: &Keeper) -> Result<()> {
    let _transition = keeper.transition.lock();
    keeper.progress.end();
    keeper.flows.stop_all()?;
    keeper.flows.wait();
    Ok(())
}

pub(super) fn network(keeper: &Keeper) -> Result<Network> {
    keeper
        .run
        .last_seen
        .get()
        .cloned()
        .map_or_else(|| survey::sample(keeper).and_then(|()| survey::describe(keeper)), Ok)
}

fn play(keeper: &'static Keeper, zero: Time, duration: Option<Duration>) -> Result<()> {
    loop {
        let seen = keeper.progress.state().stirs;
        let due = keeper.fabric.wiring().board.next_step().map(|at| zero + at);
        keeper.run.expect_step(due);
        if let (None, Some(duration)) = (due, duration) {
            return finish(keeper, zero, duration);
        }
        if !keeper.progress.doze(due, seen) {
            return Ok(());
        }
        if now() >= zero {
            actions::perform_due_steps(keeper, zero)?;
        }
    }
}

fn finish(keeper: &Keeper, zero: Time, duration: Duration) -> Result<()> {
    if keeper.progress.sleep_until(zero + duration) {
        allowance::look(keeper);
        end(keeper, Some(duration))?;
        keeper.flows.wait();
        keeper.progress.enter(Phase::Finished);
    }
    Ok(())
}

pub(super) fn end(keeper: &Keeper, planned: Option<Duration>) -> Result<()> {
    match keeper.run.has_ended.set(()) {
        Ok(()) => {
            let time = now();
            let sampled = samples::take(keeper, true);
            keeper.events.write_at(time, Happening::End, planned).and(sampled)
        }
        Err(()) => Ok(()),
    }
}
