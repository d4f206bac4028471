//! Carries out actions, and records them.

use std::collections::{BTreeMap, BTreeSet};
use std::sync::Arc;
use std::time::Duration;

use anyhow::{Result, ensure};
use nix::sys::signal::Signal;
use parking_lot::Mutex;

use super::board::{Cause, Link};
use super::logs::Log;
use super::timeline::Step;
use super::{Keeper, daemons};
use crate::api::{Action, FailureMode, Happening, LinkEffect, Problem, ProblemKind, Target};
use crate::node::{Process, Spawn};

/// Between asking a command to end and killing it.
const GRACE: Duration = Duration::from_secs(2);

/// Running commands that the schedule will end.
#[derive(Default)]
pub(super) struct Commands(Mutex<BTreeMap<Cause, Arc<Process>>>);

/// Returns when the daemons, too, know of it.
pub(super) fn perform_now(keeper: &'static Keeper, action: &Action) -> Result<()> {
    let refuse = |why: &str| Problem::new(ProblemKind::Invalid, why);
    ensure!(action.fits(&keeper.plan), refuse("the action names something that the slice lacks"));
    ensure!(keeper.progress.state().zero.is_some(), refuse("the slice has not reached time zero"));
    ensure!(!keeper.progress.is_ending(), refuse("the slice has stopped"));
    if let Action::Set { target, changes } = action {
        changes
            .iter()
            .flat_map(|change| change.delay)
            .for_each(|delay| keeper.run.note_delay(target.link, delay));
    }
    perform(keeper, action, None, None)?;
    reweighted(keeper, action).into_iter().try_for_each(|node| daemons::reconfigure(keeper, node))
}

pub(super) fn perform_step(keeper: &'static Keeper, at: Duration, step: Step) -> Result<()> {
    let (Step::Do(index) | Step::Undo(index)) = step;
    let entry = &keeper.plan.schedule[index];
    match step {
        Step::Do(_) => perform(keeper, &entry.action, entry.lasts.map(|_| index), Some(at))?,
        Step::Undo(_) => undo(keeper, &entry.action, index, at)?,
    }
    for node in reweighted(keeper, &entry.action) {
        // A busy daemon must not hold up the next event.
        keeper.spawn("reconfigure", move || daemons::reconfigure(keeper, node));
    }
    Ok(())
}

fn perform(
    keeper: &'static Keeper,
    action: &Action,
    cause: Option<Cause>,
    planned: Option<Duration>,
) -> Result<()> {
    if let Action::Run { node, name, command } = action {
        return start_command(keeper, *node, name, command, cause, planned);
    }
    let edit = |link: &mut Link, target| link.apply(action, target, cause);
    change_links(keeper, action.targets(), planned, edit, |target, effect| match *action {
        Action::Fail { mode, .. } => {
            Happening::Fail { effect, mode: target.from.map_or(mode, |_| FailureMode::Silent) }
        }
        Action::Restore { .. } => Happening::Restore(effect),
        _ => Happening::Set(effect),
    })
}

fn undo(keeper: &'static Keeper, action: &Action, cause: Cause, at: Duration) -> Result<()> {
    if let Some(process) = keeper.run.commands.0.lock().remove(&cause) {
        process.signal(Signal::SIGTERM as i32);
        keeper.spawn("grace", move || {
            keeper.progress.sleep(GRACE);
            process.signal(Signal::SIGKILL as i32);
            Ok(())
        });
    }
    let edit = |link: &mut Link, _| link.undo(cause);
    change_links(keeper, action.targets(), Some(at), edit, |_, effect| match action {
        Action::Fail { .. } => Happening::Restore(effect),
        _ => Happening::Set(effect),
    })
}

/// All targets change at one instant.
fn change_links(
    keeper: &Keeper,
    targets: &[Target],
    planned: Option<Duration>,
    edit: impl Fn(&mut Link, Target),
    describe: impl Fn(Target, LinkEffect) -> Happening,
) -> Result<()> {
    let fabric = keeper.fabric()?;
    let mut wiring = fabric.wiring();
    let before =
        BTreeMap::from_iter(targets.iter().map(|t| (t.link, wiring.links[t.link].clone())));
    targets.iter().for_each(|&target| edit(&mut wiring.links[target.link], target));
    let time = fabric.enact(&wiring, &before);
    targets.iter().try_for_each(|&target| {
        let (state, link) = (&wiring.links[target.link], &keeper.plan.links[target.link].name);
        let directions = fabric.directions(target.link, state);
        let name =
            target.from.map_or(link.clone(), |side| format!("{link}@{}", directions[side].from));
        let effect =
            LinkEffect { target: name, link: link.clone(), state: state.state(), directions };
        keeper.events.write_at(time, describe(target, effect), planned)
    })
}

fn start_command(
    keeper: &'static Keeper,
    index: usize,
    name: &str,
    command: &str,
    cause: Option<Cause>,
    planned: Option<Duration>,
) -> Result<()> {
    let (node, name) = (keeper.plan.nodes[index].name.clone(), name.to_owned());
    let log = Log::new(&node, &name).open()?;
    let process =
        Arc::new(keeper.fabric()?.nodes[index].spawn_logged(Spawn::shell(command), &log)?);
    keeper.run.commands.0.lock().extend(cause.map(|cause| (cause, process.clone())));
    let started =
        Happening::Run { node: node.clone(), name: name.clone(), command: command.into() };
    keeper.events.write(started, planned)?;
    keeper.spawn("command", move || {
        let code = process.wait()?;
        match keeper.progress.is_ending() {
            true => Ok(()),
            false => keeper.events.write(Happening::Exit { node, name, code }, None),
        }
    });
    Ok(())
}

/// The nodes whose interfaces get a new weight from the action, or from its undoing.
fn reweighted(keeper: &Keeper, action: &Action) -> BTreeSet<usize> {
    let Action::Set { target, changes } = action else { return BTreeSet::new() };
    let sides = target.sides().filter(|&side| changes[side].weight.is_some());
    sides.map(|side| keeper.plan.links[target.link].ends[side].node).collect()
}
