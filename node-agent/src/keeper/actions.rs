//! Carries out the schedule's steps and orders given by hand, and records them.

use std::path::Path;
use std::sync::Arc;
use std::time::Duration;

use anyhow::{Context, Result, ensure};
use click_lite::Time;
use click_lite::driver::now;
use nix::sys::signal::Signal;

use super::logs::Log;
use super::member::Member;
use super::timeline::Step;
use super::wiring::Wiring;
use super::{Keeper, daemons, power};
use crate::api::{
    Action, Cause, FailureMode, Given, Happening, LinkEffect, LinkState, Order, Problem,
    ProblemKind, Scheduled, Target,
};
use crate::node::Spawn;
use crate::store;

/// Between asking a command to end and killing it.
const GRACE: Duration = Duration::from_secs(2);

/// For a slice that is on no testbed. Returns when the daemons, too, know of it.
pub(super) fn obey(keeper: &'static Keeper, order: Order) -> Result<()> {
    let refuse = |why: &str| Problem::new(ProblemKind::Invalid, why);
    let zero = keeper.progress.state().zero.ok_or(refuse("the slice has not reached time zero"))?;
    ensure!(!keeper.progress.is_ending(), refuse("the slice has stopped"));
    let mut wiring = keeper.fabric.wiring();
    let (plan, number) = (&wiring.board.plan, wiring.board.last_order + 1);
    order.resolve(plan)?;
    store::add_documents(Path::new("."), &order.documents()).context("cannot keep the trace")?;
    let given = Given { number, at: now().since(zero), edition: plan.edition, order };
    let members = give(keeper, &mut wiring, given, true)?;
    drop(wiring);
    members.iter().try_for_each(|member| daemons::reconfigure(keeper, member))
}

/// Obeys those of a testbed's orders that are new. A host that joins late does not record them again.
pub(super) fn catch_up(keeper: &'static Keeper, orders: Vec<Given>) -> Result<()> {
    let (is_news, mut members) = (keeper.progress.state().zero.is_some(), Vec::new());
    let mut wiring = keeper.fabric.wiring();
    wiring.board.keep_only_orders(&orders);
    for given in orders {
        if given.number > wiring.board.last_order && !keeper.progress.is_ending() {
            members.extend(give(keeper, &mut wiring, given, is_news)?);
        }
    }
    drop(wiring);
    members.iter().try_for_each(|member| daemons::reconfigure(keeper, member))
}

pub(super) fn perform_due_steps(keeper: &'static Keeper, zero: Time) -> Result<()> {
    let mut wiring = keeper.fabric.wiring();
    let (plan, time) = (wiring.board.plan.clone(), now().since(zero));
    while let Some((at, step)) = wiring.board.play(time) {
        let (Step::Do(index) | Step::Undo(index)) = step;
        let (entry, is_undone) = (&plan.schedule[index], step == Step::Undo(index));
        if !is_undone {
            start_command(keeper, &wiring, entry, zero)?;
        }
        enact(keeper, &mut wiring, &entry.action, Some(at), |target, effect| {
            Some(describe(&entry.action, is_undone, target, effect))
        })?;
        for member in reweighted(&wiring, &entry.action) {
            // A busy daemon must not hold up the next event.
            keeper.spawn("reconfigure", move || daemons::reconfigure(keeper, &member));
        }
    }
    Ok(())
}

/// The event for a link that has changed by no action.
pub(super) fn transition(before: LinkState, effect: LinkEffect) -> Happening {
    match effect.state {
        state if state == before => Happening::Set(effect),
        LinkState::Up => Happening::Restore(effect),
        LinkState::Down => Happening::Fail { effect, mode: FailureMode::Carrier },
        LinkState::Silent | LinkState::OneWay => {
            Happening::Fail { effect, mode: FailureMode::Silent }
        }
    }
}

/// Returns the nodes whose daemons must be told.
fn give(
    keeper: &Keeper,
    wiring: &mut Wiring,
    given: Given,
    is_news: bool,
) -> Result<Vec<Arc<Member>>> {
    let (order, in_force) = (Some(given.number), given.in_force(&wiring.board.plan));
    wiring.board.give(given);
    keeper.flows.patience.lock().bound = wiring.board.patience();
    let Some(action) = in_force else { return Ok(Vec::new()) };
    enact(keeper, wiring, &action, None, |target, effect| {
        is_news.then(|| describe(&action, false, target, LinkEffect { order, ..effect }))
    })?;
    Ok(reweighted(wiring, &action))
}

fn describe(action: &Action, is_undone: bool, target: Target, effect: LinkEffect) -> Happening {
    match *action {
        Action::Fail { mode, .. } if !is_undone => {
            Happening::Fail { effect, mode: target.from.map_or(mode, |_| FailureMode::Silent) }
        }
        Action::Fail { .. } | Action::Restore { .. } => Happening::Restore(effect),
        Action::Set { .. } | Action::Run { .. } => Happening::Set(effect),
    }
}

/// The action's links with an end on this host change at one instant, and then its nodes.
fn enact(
    keeper: &Keeper,
    wiring: &mut Wiring,
    action: &Action,
    planned: Option<Duration>,
    describe: impl Fn(Target, LinkEffect) -> Option<Happening>,
) -> Result<()> {
    let plan = wiring.board.plan.clone();
    let of_nodes = action
        .nodes()
        .iter()
        .flat_map(|&node| plan.links_of(node).map(move |target| (target, Some(node))));
    let all = action.targets().iter().map(|&target| (target, None)).chain(of_nodes);
    let here = Vec::from_iter(all.filter(|(target, _)| plan.has_end_here(target.link)));
    let links = Vec::from_iter(here.iter().map(|(target, _)| target.link));
    let time = if links.is_empty() { now() } else { keeper.fabric.enact(wiring, &links) };
    power::follow(keeper, wiring, action.nodes().iter().copied(), time, planned)?;
    let mut events = here.into_iter().filter_map(|(target, node)| {
        let mut effect = wiring.board.effect(target);
        if let Some(node) = node {
            (effect.target, effect.cause) = (plan.nodes[node].name.clone(), Some(Cause::Node));
        }
        describe(target, effect)
    });
    events.try_for_each(|event| keeper.events.write_at(time, event, planned))
}

fn start_command(
    keeper: &'static Keeper,
    wiring: &Wiring,
    entry: &Scheduled,
    zero: Time,
) -> Result<()> {
    let plan = &wiring.board.plan;
    let Action::Run { node: index, name, command } = entry.action.clone() else { return Ok(()) };
    let node = plan.nodes[index].name.clone();
    let Some(member) = wiring.members.get(&node).cloned() else {
        let message = format!("{name} was not run, as node {node} was being made");
        return if plan.is_here(index) {
            keeper.events.write(Happening::Warning { message }, None)
        } else {
            Ok(())
        };
    };
    let process = Arc::new(
        member.node.spawn_logged(Spawn::shell(&command), &Log::new(&node, &name).open()?)?,
    );
    keeper.events.write(
        Happening::Run { node: node.clone(), name: name.clone(), command },
        Some(entry.at),
    )?;
    if let Some(end) = entry.lasts.map(|lasts| zero + entry.at + lasts) {
        let process = process.clone();
        keeper.spawn("time-limit", move || {
            for (time, signal) in [(end, Signal::SIGTERM), (end + GRACE, Signal::SIGKILL)] {
                if keeper.progress.sleep_until(time) {
                    process.signal(signal as i32);
                }
            }
            Ok(())
        });
    }
    keeper.spawn("command", move || match process.wait() {
        _ if keeper.progress.is_ending() || member.is_dismissed() => Ok(()),
        code => keeper.events.write(Happening::Exit { node, name, code: code? }, None),
    });
    Ok(())
}

/// This host's nodes whose interfaces get a new weight from the action, or from its undoing.
fn reweighted(wiring: &Wiring, action: &Action) -> Vec<Arc<Member>> {
    let (Action::Set { targets, changes }, plan) = (action, &wiring.board.plan) else {
        return Vec::new();
    };
    let ends = targets.iter().flat_map(|target| {
        target
            .sides()
            .filter(|&side| changes[side].weight.is_some())
            .map(|side| plan.links[target.link].ends[side])
    });
    let names = ends.map(|end| &plan.nodes[end.node].name);
    names.filter_map(|name| wiring.members.get(name).cloned()).collect()
}
