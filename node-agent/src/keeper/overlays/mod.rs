//! Runs a daemon in each member of each overlay. A change restarts only those whose duty it touches.

mod instance;
mod news;
mod paths;
mod tunnels;

use std::sync::Arc;
use std::time::{Duration, Instant};

use anyhow::Result;
use click_lite::driver::now;

use super::Keeper;
use super::change::Change;
use super::member::Member;
use super::supervisor::{self, Job, Kind};
use crate::api::Happening;
pub(super) use instance::Instance;

/// RON's own timers take 12 s to find that a link is down.
const TIME_TO_SETTLE: Duration = Duration::from_secs(20);
const LOOK_EVERY: Duration = Duration::from_millis(20);

/// Stops those that this revision has no more, or has otherwise. One whose start was cut short goes too.
pub(super) fn clear(change: &Change) {
    let mut stopping = Vec::new();
    for member in change.keeper.fabric.members() {
        let instances = member.overlays.lock();
        let is_unwanted = |it: &&Arc<Instance>| !it.is_in(&change.plan) || !it.is_started();
        stopping.extend(instances.values().filter(is_unwanted).cloned());
    }
    stopping.iter().for_each(|instance| instance.retire());
    stopping.iter().for_each(|instance| instance.wait_for_end());
}

/// Returns once all members that run from the start have settled.
pub(super) fn start(change: &Change) -> Result<()> {
    let (keeper, mut started) = (change.keeper, Vec::new());
    for member in keeper.fabric.members() {
        let mut instances = member.overlays.lock();
        let retired = Vec::from_iter(instances.extract_if(.., |_, it| it.is_retired()));
        for plan in &change.plan.overlays {
            if instances.contains_key(&plan.name) {
                continue;
            }
            let before = retired.iter().find(|(name, _)| *name == plan.name).map(|(_, it)| &**it);
            let Some(instance) = Instance::new(change, plan, &member.plan.name, before) else {
                continue;
            };
            let (instance, member) = (Arc::new(instance), member.clone());
            instances.insert(plan.name.clone(), instance.clone());
            started.push((member.clone(), instance.clone()));
            keeper.spawn("overlay", move || serve_term(keeper, member, &instance));
        }
    }
    settle(change, &started)
}

fn serve_term(
    keeper: &'static Keeper,
    member: Arc<Member>,
    instance: &Arc<Instance>,
) -> Result<()> {
    let (term, overlay, node) = (instance.term, &instance.overlay, &instance.node);
    let has_come = |time| keeper.progress.state().zero.is_some_and(|zero| zero + time <= now());
    let is_off = || instance.is_retired() || keeper.run.has_ended();
    let reach = |time, running| {
        let is_past = has_come(time);
        while !has_come(time) && !is_off() && keeper.progress.sleep(LOOK_EVERY) {}
        let is_reached = has_come(time) && !is_off();
        if is_reached && !is_past {
            let what =
                Happening::OverlayTerm { overlay: overlay.clone(), node: node.clone(), running };
            keeper.events.write(what, None)?;
        }
        anyhow::Ok(is_reached)
    };
    if term.end().is_some_and(has_come) {
        instance.retire();
    } else if term.at.map_or(Ok(true), |at| reach(at, true))? {
        let job = Job {
            member,
            name: format!("overlay-{overlay}"),
            kind: Kind::Overlay(instance.clone()),
        };
        // It waits if its node has failed.
        if let Err(error) = supervisor::keep_running(keeper, job) {
            keeper.set_back(instance.revision, &error);
        } else if term.end().map_or(Ok(false), |end| reach(end, false))? {
            instance.retire();
        }
    }
    Ok(())
}

fn settle(change: &Change, started: &[(Arc<Member>, Arc<Instance>)]) -> Result<()> {
    let (keeper, deadline) = (change.keeper, Instant::now() + TIME_TO_SETTLE);
    let is_unsettled = |(member, it): &&(Arc<Member>, Arc<Instance>)| {
        !member.power.is_off() && it.term.at.is_none() && !it.is_retired() && !it.is_settled()
    };
    while let Some((_, instance)) = started.iter().find(is_unsettled) {
        let Instance { overlay, node, .. } = &**instance;
        change.report(format!("overlay {overlay}: settling"))?;
        if Instant::now() > deadline {
            let message = format!(
                "overlay {overlay} goes ahead after {TIME_TO_SETTLE:?}, though {node} has not settled"
            );
            keeper.events.write(Happening::Warning { message }, None)?;
            break;
        }
        keeper.progress.sleep(LOOK_EVERY);
    }
    started.iter().try_for_each(|(_, instance)| instance.begin(keeper))
}
