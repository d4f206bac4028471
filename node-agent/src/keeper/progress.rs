//! Where a slice is in its life, and where it is meant to be, for the threads that wait on that.

use std::sync::Arc;
use std::time::{Duration, Instant};

use anyhow::{Result, bail, ensure};
use click_lite::Time;
use click_lite::driver::now;
use parking_lot::{Condvar, Mutex};

use crate::api::{HostPlan, Phase, Setback, Step, Timings};

pub(super) struct Progress {
    state: Mutex<State>,
    /// Rings when the slice begins to end.
    bell: Condvar,
    /// Rings then too, and on any other news.
    news: Condvar,
    /// Held while nodes or TAPs are made or removed, when they are not in the fabric.
    pub building: Mutex<()>,
}

#[derive(Clone)]
pub(super) struct State {
    pub phase: Phase,
    pub detail: Option<String>,
    pub zero: Option<Time>,
    pub timings: Timings,
    /// The latest revision, and its last step done.
    pub wanted: Arc<HostPlan>,
    pub reached: Option<Step>,
    pub setback: Option<Setback>,
    /// How far the orchestrator lets it go, with which revision.
    allowed: (u64, Step),
    /// Counts the changes of the schedule, of links' values and of peers.
    pub stirs: u64,
    pub has_finished: bool,
    is_ending: bool,
}

impl Progress {
    pub fn new(wanted: Arc<HostPlan>) -> Self {
        let state = State {
            phase: Phase::Starting,
            detail: None,
            zero: None,
            timings: Timings::default(),
            wanted,
            reached: None,
            setback: None,
            allowed: (0, Step::Cleared),
            stirs: 0,
            has_finished: false,
            is_ending: false,
        };
        Self {
            state: state.into(),
            bell: Condvar::new(),
            news: Condvar::new(),
            building: Mutex::new(()),
        }
    }

    pub fn state(&self) -> State {
        self.state.lock().clone()
    }

    /// Calls off the work on any earlier revision. A later one is left alone.
    pub fn want(&self, plan: Arc<HostPlan>) {
        self.change(|state| {
            if plan.revision > state.wanted.revision {
                (state.wanted, state.reached) = (plan, None);
            }
        });
    }

    pub fn allow(&self, revision: u64, step: Step) {
        self.change(|state| state.allowed = state.allowed.max((revision, step)));
    }

    /// Waits for a revision after `done`. `None` if the slice begins to end.
    pub fn next_revision(&self, done: u64) -> Option<Arc<HostPlan>> {
        let mut state = self.state.lock();
        self.news.wait_while(&mut state, |state| !state.is_ending && state.wanted.revision <= done);
        (!state.is_ending).then(|| state.wanted.clone())
    }

    /// Waits until the other hosts are ready for this step too.
    pub fn wait_for_turn(&self, revision: u64, step: Step) -> Result<()> {
        let mut state = self.state.lock();
        while state.wanted.share.is_some()
            && step > Step::Cleared
            && state.allowed < (revision, step)
        {
            state.ensure_worthwhile(revision)?;
            state.detail = None;
            self.news.wait(&mut state);
        }
        state.ensure_worthwhile(revision)
    }

    pub fn reach(&self, revision: u64, step: Step) -> Result<()> {
        let mut state = self.state.lock();
        state.ensure_worthwhile(revision)?;
        (state.reached, state.detail) = (Some(step), None);
        if step == Step::Started && state.phase == Phase::Starting {
            state.phase = if state.zero.is_some() { Phase::Running } else { Phase::Ready };
        }
        Ok(())
    }

    /// Says what the work on a revision is waiting for. Fails if there is no point in going on.
    pub fn report(&self, revision: u64, detail: impl Into<String>) -> Result<()> {
        let mut state = self.state.lock();
        state.ensure_worthwhile(revision)?;
        state.detail = Some(detail.into());
        Ok(())
    }

    /// Gives a revision up, for the first reason found, and turns to `instead` if there is one.
    pub fn set_back(&self, revision: u64, why: String, instead: Option<Arc<HostPlan>>) {
        self.change(|state| {
            if state.ensure_worthwhile(revision).is_ok() {
                (state.setback, state.detail) = (Some(Setback { revision, why }), None);
                instead.into_iter().for_each(|plan| (state.wanted, state.reached) = (plan, None));
            }
        });
    }

    /// Notes how long a step of the first start took.
    pub fn took(&self, step: Step, seconds: f64) {
        let State { phase: Phase::Starting, timings, .. } = &mut *self.state.lock() else { return };
        let slot = match step {
            Step::Cleared | Step::Built | Step::Connected => &mut timings.build_s,
            Step::SetUp => &mut timings.setup_s,
            Step::Routed => &mut timings.routing_s,
            Step::Started => &mut timings.ready_s,
        };
        *slot = Some(((slot.unwrap_or(0.0) + seconds) * 1e6).round() / 1e6);
    }

    /// A failure is never covered by a later phase.
    pub fn enter(&self, phase: Phase) {
        let mut state = self.state.lock();
        if ![Phase::Failed, Phase::Stopped].contains(&state.phase) {
            (state.phase, state.detail) = (phase, None);
            state.has_finished |= phase == Phase::Finished;
        }
    }

    pub fn begin(&self, zero: Time) {
        let mut state = self.state.lock();
        state.zero = Some(zero);
        if state.phase == Phase::Ready {
            state.phase = Phase::Running;
        }
    }

    /// Returns whether this is news. While a slice ends, its parts are bound to lose each other.
    pub fn fail(&self, message: &str) -> bool {
        let is_news = !self.is_ending();
        if is_news {
            self.fail_at_the_end(message.into());
        }
        is_news
    }

    /// For what goes wrong in the very act of stopping.
    pub fn fail_at_the_end(&self, message: String) {
        self.change(|state| {
            if state.phase != Phase::Failed {
                (state.phase, state.detail) = (Phase::Failed, Some(message));
            }
        });
    }

    pub fn end(&self) {
        self.change(|state| state.is_ending = true);
        self.bell.notify_all();
    }

    pub fn is_ending(&self) -> bool {
        self.state.lock().is_ending
    }

    pub fn wait_for_building(&self) {
        drop(self.building.lock());
    }

    /// Returns `false`, early, if the slice begins to end.
    pub fn sleep(&self, span: Duration) -> bool {
        let deadline = Instant::now() + span;
        let mut state = self.state.lock();
        self.bell.wait_while_until(&mut state, |state| !state.is_ending, deadline);
        !state.is_ending
    }

    pub fn sleep_until(&self, time: Time) -> bool {
        self.sleep(time.since(now()))
    }

    pub fn stir(&self) {
        self.change(|state| state.stirs += 1);
    }

    /// Like [`Progress::sleep_until`], but also wakes once [`State::stirs`] is not as `seen`.
    pub fn doze(&self, until: Option<Time>, seen: u64) -> bool {
        let mut state = self.state.lock();
        let is_quiet = |state: &mut State| !state.is_ending && state.stirs == seen;
        match until {
            Some(time) => _ = self.news.wait_while_for(&mut state, is_quiet, time.since(now())),
            None => self.news.wait_while(&mut state, is_quiet),
        }
        !state.is_ending
    }

    fn change(&self, edit: impl FnOnce(&mut State)) {
        edit(&mut self.state.lock());
        self.news.notify_all();
    }
}

impl State {
    pub fn ensure_worthwhile(&self, revision: u64) -> Result<()> {
        if let Some(setback) = self.setback.as_ref().filter(|setback| setback.revision == revision)
        {
            bail!("{}", setback.why);
        }
        let is_wanted = self.wanted.revision == revision && self.phase != Phase::Failed;
        ensure!(is_wanted && !self.is_ending, "the start was called off");
        Ok(())
    }
}
