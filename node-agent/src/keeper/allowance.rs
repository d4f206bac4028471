//! Notices that the slice has used up its memory, processes or storage, says so, and stops it if it must.

use std::collections::BTreeSet;
use std::time::Duration;

use anyhow::Result;
use nix::sys::signal::{Signal, kill};
use nix::unistd::Pid;
use parking_lot::Mutex;

use super::Keeper;
use super::storage::Meter;
use crate::api::{Happening, Resource};

/// The less storage is left, the sooner.
const SHORTEST_PAUSE: Duration = Duration::from_millis(50);
const LONGEST_PAUSE: Duration = Duration::from_millis(250);

/// Those that have been told of.
#[derive(Default)]
pub(super) struct Exhausted(Mutex<BTreeSet<Resource>>);

/// Until the slice ends.
pub(super) fn watch(keeper: &Keeper) -> Result<()> {
    let resources = keeper.confines.resources;
    let mut meter = resources.storage_bytes.map(Meter::new);
    let is_limited = resources.memory_bytes.or(resources.processes).is_some() || meter.is_some();
    let pause = |meter: &Option<Meter>| {
        meter.as_ref().map_or(LONGEST_PAUSE, Meter::lasts_for).clamp(SHORTEST_PAUSE, LONGEST_PAUSE)
    };
    while is_limited && keeper.progress.sleep(pause(&meter)) {
        look(keeper);
        if meter.as_mut().is_some_and(Meter::is_over) {
            exhaust(keeper, Resource::Storage);
        }
    }
    Ok(())
}

/// Also before any failure is blamed on something else, such as a daemon that the kernel has killed.
pub(super) fn look(keeper: &Keeper) {
    for resource in [Resource::Memory, Resource::Processes] {
        if keeper.confines.counters.has_run_out(resource) {
            exhaust(keeper, resource);
        }
    }
}

/// To end another failure's message with.
pub(super) fn hint(keeper: &Keeper) -> String {
    let allowance = keeper.confines.resources.processes;
    let allowance = allowance.filter(|_| keeper.exhausted.0.lock().contains(&Resource::Processes));
    allowance
        .map(|most| format!("\nThe slice has used up its {most} `processes`; see `resources`."))
        .unwrap_or_default()
}

/// Every process of the slice but the keeper, whatever it does to resist.
pub(super) fn kill_all() {
    // From PID 1, -1 means those of its namespace and no others. There may be none.
    let _ = kill(Pid::from_raw(-1), Signal::SIGKILL);
}

fn exhaust(keeper: &Keeper, resource: Resource) {
    let (mut told, amount) =
        (keeper.exhausted.0.lock(), keeper.confines.resources.amount(resource));
    let Some(amount) = amount.filter(|_| told.insert(resource)) else { return };
    // The status has the reason, even if the log cannot take it.
    let _ = keeper.events.write(Happening::Exhausted { resource, allowance: amount as u64 }, None);
    let (amount, word) = (resource.show(amount), resource.word());
    let why =
        format!("the slice has used up its {amount} of `{word}`, and is stopped; see `resources`");
    if resource != Resource::Processes && keeper.progress.fail(&why) {
        keeper.progress.end();
        kill_all();
    }
}
