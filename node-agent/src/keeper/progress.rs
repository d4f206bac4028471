//! Where a slice is in its life, for the threads that wait on that.

use std::time::{Duration, Instant};

use anyhow::{Result, ensure};
use click_lite::Time;
use click_lite::driver::now;
use parking_lot::{Condvar, Mutex};

use crate::api::{Phase, Timings};

#[derive(Default)]
pub(super) struct Progress {
    state: Mutex<State>,
    /// Rings when the slice begins to end.
    bell: Condvar,
    /// Held while nodes are made, when their TAPs are not yet in the fabric.
    pub building: Mutex<()>,
}

#[derive(Clone)]
pub(super) struct State {
    pub phase: Phase,
    pub detail: Option<String>,
    pub zero: Option<Time>,
    pub timings: Timings,
    is_ending: bool,
}

impl Default for State {
    fn default() -> Self {
        let (phase, timings) = (Phase::Starting, Timings::default());
        Self { phase, detail: None, zero: None, timings, is_ending: false }
    }
}

impl Progress {
    pub fn state(&self) -> State {
        self.state.lock().clone()
    }

    /// Says what the start is waiting for. Fails if there is no point in going on.
    pub fn report(&self, detail: impl Into<String>) -> Result<()> {
        let mut state = self.state.lock();
        ensure!(state.phase == Phase::Starting && !state.is_ending, "the start was called off");
        state.detail = Some(detail.into());
        Ok(())
    }

    /// Runs one step of the start, and notes how long it took.
    pub fn timed<T>(
        &self,
        slot: fn(&mut Timings) -> &mut Option<f64>,
        step: impl FnOnce() -> Result<T>,
    ) -> Result<T> {
        let start = now();
        let outcome = step();
        *slot(&mut self.state.lock().timings) = Some(now().seconds_from(start));
        outcome
    }

    /// A failure is never covered by a later phase.
    pub fn enter(&self, phase: Phase) {
        let mut state = self.state.lock();
        if ![Phase::Failed, Phase::Stopped].contains(&state.phase) {
            (state.phase, state.detail) = (phase, None);
        }
    }

    pub fn begin(&self, zero: Time) {
        self.state.lock().zero = Some(zero);
    }

    /// Returns whether this is news. While a slice ends, its parts are bound to lose each other.
    pub fn fail(&self, message: &str) -> bool {
        let mut state = self.state.lock();
        if state.is_ending {
            return false;
        }
        if state.phase != Phase::Failed {
            (state.phase, state.detail) = (Phase::Failed, Some(message.into()));
        }
        true
    }

    /// For what goes wrong in the very act of stopping.
    pub fn fail_at_the_end(&self, message: String) {
        let mut state = self.state.lock();
        if state.phase != Phase::Failed {
            (state.phase, state.detail) = (Phase::Failed, Some(message));
        }
    }

    pub fn end(&self) {
        self.state.lock().is_ending = true;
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
}
