//! Carries out the schedule's steps and orders given by hand, and records them.

use std::collections::BTreeSet;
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
        for event in of_routing(&wiring, &entry.action, is_undone) {
            keeper.events.write(event, Some(at))?;
        }
        for member in concerned(&wiring, &entry.action) {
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
    keeper: &'static Keeper,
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
    for event in of_routing(wiring, &action, false).into_iter().filter(|_| is_news) {
        keeper.events.write(event, None)?;
    }
    Ok(concerned(wiring, &action))
}

fn describe(action: &Action, is_undone: bool, target: Target, effect: LinkEffect) -> Happening {
    match *action {
        Action::Fail { mode, .. } if !is_undone => {
            Happening::Fail { effect, mode: target.from.map_or(mode, |_| FailureMode::Silent) }
        }
        Action::Fail { .. } | Action::Restore { .. } => Happening::Restore(effect),
        _ => Happening::Set(effect),
    }
}

/// The action's links with an end on this host change at one instant, and then its nodes.
fn enact(
    keeper: &'static Keeper,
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
    if matches!(action, Action::Set { .. }) {
        keeper.progress.stir();
    } else {
        daemons::watch_repairs(keeper, wiring, &links);
    }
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

/// The events for sessions and announcements, which the host of their first node records.
fn of_routing(wiring: &Wiring, action: &Action, is_undone: bool) -> Vec<Happening> {
    let (board, plan) = (&wiring.board, &wiring.board.plan);
    if let Action::Announce { node, prefixes, .. } = action {
        let (name, now) = (|| plan.nodes[*node].name.clone(), board.announced(*node));
        let (on, off): (Vec<_>, Vec<_>) = prefixes.iter().partition(|it| now.contains(it));
        let events = [
            (!on.is_empty()).then(|| Happening::Announce { node: name(), prefixes: on }),
            (!off.is_empty()).then(|| Happening::Withdraw { node: name(), prefixes: off }),
        ];
        return events.into_iter().flatten().filter(|_| plan.is_here(*node)).collect();
    }
    let own = action.sessions().iter().filter(|ends| plan.is_here(ends[0]));
    Vec::from_iter(own.filter_map(|&ends| {
        let session = plan.session_name(ends);
        match board.failed_sessions().any(|failed| failed == ends) {
            true => (!is_undone).then_some(Happening::FailSession { session }),
            false => Some(Happening::RestoreSession { session }),
        }
    }))
}

/// This host's nodes whose configuration the action, or its undoing, may change.
fn concerned(wiring: &Wiring, action: &Action) -> Vec<Arc<Member>> {
    let plan = &wiring.board.plan;
    let nodes: BTreeSet<usize> = match action {
        Action::Set { targets, changes } if changes.iter().any(|it| it.weight.is_some()) => {
            targets.iter().flat_map(|it| plan.links[it.link].ends).map(|end| end.node).collect()
        }
        &Action::Announce { node, .. } => [node].into(),
        _ => action.sessions().iter().flatten().copied().collect(),
    };
    nodes
        .into_iter()
        .filter_map(|node| wiring.members.get(&plan.nodes[node].name).cloned())
        .collect()
}
