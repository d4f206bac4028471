//! Failing and restoring a node itself. It loses its processes, and what is kept running waits for it.

use std::time::Duration;

use anyhow::Result;
use click_lite::Time;
use parking_lot::{Condvar, Mutex};

use super::Keeper;
use super::wiring::Wiring;
use crate::api::Happening;

/// Odd while the node has failed.
#[derive(Default)]
pub(super) struct Power {
    switchings: Mutex<u64>,
    switched: Condvar,
}

/// Tells one stretch without a failure from the next.
#[derive(Clone, Copy, PartialEq)]
pub(super) struct Uptime(u64);

impl Power {
    pub fn is_off(&self) -> bool {
        *self.switchings.lock() % 2 == 1
    }

    pub fn has_failed_since(&self, uptime: Uptime) -> bool {
        *self.switchings.lock() != uptime.0
    }

    /// Returns whether it is on.
    pub fn wait(&self, limit: Duration) -> bool {
        !self
            .switched
            .wait_while_for(&mut self.switchings.lock(), |count| *count % 2 == 1, limit)
            .timed_out()
    }

    /// `None` while it is off. No failure comes in between, which would miss what `start` starts.
    pub fn while_on<T>(&self, start: impl FnOnce() -> T) -> Option<(T, Uptime)> {
        let switchings = self.switchings.lock();
        switchings.is_multiple_of(2).then(|| (start(), Uptime(*switchings)))
    }

    fn switch(&self) {
        *self.switchings.lock() += 1;
        self.switched.notify_all();
    }
}

/// Makes these nodes what the board says. One that is still starting gets its turn afterwards.
pub(super) fn follow(
    keeper: &Keeper,
    wiring: &mut Wiring,
    nodes: impl Iterator<Item = usize>,
    time: Time,
    planned: Option<Duration>,
) -> Result<()> {
    for index in nodes {
        let (node, has_failed) =
            (wiring.board.plan.nodes[index].name.clone(), wiring.board.has_failed(index));
        let member = wiring
            .members
            .get(&node)
            .filter(|it| it.is_started() && it.power.is_off() != has_failed);
        let Some(member) = member.cloned() else { continue };
        member.power.switch();
        if has_failed {
            member.node.crash()?;
        }
        if !member.doors.is_empty() {
            keeper.fabric.rewire(wiring)?;
        }
        let event =
            if has_failed { Happening::FailNode { node } } else { Happening::RestoreNode { node } };
        keeper.events.write_at(time, event, planned)?;
    }
    Ok(())
}
