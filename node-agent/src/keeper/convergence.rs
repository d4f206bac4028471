//! Waits until every router passes its protocol's test of readiness, and routes are quiet.

use std::collections::BTreeSet;
use std::time::{Duration, Instant};

use anyhow::{Context, Result, bail};
use click_lite::driver::now;
use ipnet::IpNet;

use super::change::Change;
use super::member::Member;
use super::{Keeper, daemons};
use crate::api::{Foresight, HostPlan};
use crate::routing;
use crate::routing::readiness::{self, Table, Waiting, Witness};

/// Where the tests are exact, this need only catch a change that was on its way during them.
const QUIET: Duration = Duration::from_millis(200);
/// Where they are not, it outlasts a round of a daemon's timer.
const INEXACT_QUIET: Duration = Duration::from_millis(1500);
/// After this long without progress, what depends on the experiment's own text is no longer waited for. It outlasts
/// the time for which OSPF and RIP hold news back.
const DOUBTFUL_QUIET: Duration = Duration::from_secs(8);
/// While links are failed or reweighted, or routes come from outside, they need never be quiet. They
/// then get this long to follow the adjacencies: two rounds of a daemon's timer.
const SPREADING: Duration = Duration::from_secs(2);
const PAUSE: Duration = Duration::from_millis(50);
/// A round that takes longer than this has waited for busy daemons, and not kept them from their work.
const LONGEST_PAUSE: Duration = Duration::from_secs(2);
/// Threads that ask routers, if there are this many routers for each.
const ASKERS: usize = 4;
const NODES_NAMED: usize = 5;
/// Further from ready than any answer can be.
const UNREACHABLE: u64 = 1 << 48;

struct Router<'a> {
    keeper: &'a Keeper,
    member: &'a Member,
    upset: Option<&'a BTreeSet<usize>>,
}

/// On a testbed, this host's routers may have passed before another host's made their change.
pub(super) fn confirm(change: &Change) -> Result<()> {
    let is_needed = change.plan.share.is_some() && upset(change.keeper).is_none();
    if is_needed { wait(change) } else { Ok(()) }
}

pub(super) fn wait(change: &Change) -> Result<()> {
    let Change { keeper, plan } = change;
    let routers = Vec::from_iter(routing::speakers(plan));
    if routers.is_empty() {
        return Ok(());
    }
    let is_running = keeper.progress.state().zero.is_some();
    let is_restless =
        plan.nodes.iter().any(|it| it.has_uplink || is_running && it.playback.is_some());
    let (mut suspects, usual_quiet, mut passed) = (routers.clone(), usual_quiet(plan), None);
    let (mut closest, mut deadline) = (u64::MAX, Instant::now() + plan.start_timeout);
    // A round that began sooner after the last change could not be the last, and a large one is dear.
    keeper.progress.sleep_until(keeper.fabric.engine().last_change().unwrap_or_default() + QUIET);
    loop {
        let (began, is_full_round) = (now(), suspects.len() == routers.len());
        let upset = upset(keeper);
        let mut waiting = examine_all(change, &suspects, upset.as_ref());
        let has_passed = waiting.iter().all(|(it, _)| it.is_doubtful);
        if has_passed && is_full_round && upset.is_some() {
            keeper.progress.sleep(SPREADING);
            return Ok(());
        }
        passed = has_passed.then(|| passed.unwrap_or(began));
        let last_change = keeper.fabric.engine().last_change().unwrap_or_else(|_| now());
        let quiet = if waiting.is_empty() { usual_quiet } else { DOUBTFUL_QUIET };
        let enough = passed.map(|passed| match is_restless {
            true => passed + quiet.max(SPREADING),
            false if quiet == QUIET => last_change + quiet,
            false => last_change.max(passed) + quiet,
        });
        if is_full_round && enough.is_some_and(|enough| enough <= began) {
            return Ok(());
        }
        let distance = waiting.iter().fold(0, |sum, (w, _)| w.distance.saturating_add(sum));
        if distance < closest {
            (closest, deadline) = (distance, Instant::now() + plan.start_timeout);
            passed = passed.map(|_| began);
        }
        if Instant::now() > deadline + if has_passed { quiet } else { Duration::ZERO } {
            waiting.retain(|(it, _)| !it.is_doubtful);
            waiting.sort_by_key(|(waiting, _)| std::cmp::Reverse(waiting.distance));
            bail!("{}", explain(plan, &waiting));
        }
        let ready = routers.len() - waiting.len();
        change.report(format!("waiting for routes: {ready} of {} routers", routers.len()))?;
        suspects = waiting.iter().map(|&(_, node)| node).collect();
        if let Some(enough) = enough {
            // One that is in doubt may yet get what it waits for.
            let soon = now() + (10 * PAUSE).max(2 * now().since(began));
            keeper.progress.sleep_until(if suspects.is_empty() {
                enough
            } else {
                enough.min(soon)
            });
            suspects = routers.clone();
        } else {
            // Asking must leave most of the processor to the daemons.
            keeper.progress.sleep((2 * now().since(began)).clamp(PAUSE, LONGEST_PAUSE));
        }
    }
}

fn upset(keeper: &Keeper) -> Option<BTreeSet<usize>> {
    keeper.progress.state().zero?;
    let wiring = keeper.fabric.wiring();
    wiring.board.upset().or(wiring.peers.iter().any(|peer| peer.is_lost).then(BTreeSet::new))
}

fn usual_quiet(plan: &HostPlan) -> Duration {
    let delays = plan.links.iter().flat_map(|link| &link.wires).map(|wire| wire.delay.0);
    match plan.foresight() {
        Foresight::Everything => QUIET,
        Foresight::Routers | Foresight::Prefixes => {
            INEXACT_QUIET + delays.max().unwrap_or_default()
        }
    }
}

/// Those that are not ready, in their order.
pub(super) fn examine_all(
    change: &Change,
    nodes: &[usize],
    upset: Option<&BTreeSet<usize>>,
) -> Vec<(Waiting, usize)> {
    let some = |nodes: &[usize]| {
        Vec::from_iter(nodes.iter().filter_map(|&node| Some((examine(change, node, upset)?, node))))
    };
    std::thread::scope(|scope| {
        let parts = nodes.chunks(nodes.len().div_ceil(ASKERS).max(ASKERS));
        let begun = Vec::from_iter(parts.enumerate().map(|(place, part)| {
            let begin = || std::thread::Builder::new().spawn_scoped(scope, move || some(part)).ok();
            (part, (place > 0).then(begin).flatten())
        }));
        // This thread takes the first part, and any for which there is no other.
        let each = begun.into_iter().flat_map(|(part, asker)| {
            asker.and_then(|asker| asker.join().ok()).unwrap_or_else(|| some(part))
        });
        each.collect()
    })
}

fn examine(
    Change { keeper, plan }: &Change,
    node: usize,
    upset: Option<&BTreeSet<usize>>,
) -> Option<Waiting> {
    let examined =
        keeper.fabric.member(&plan.nodes[node].name).context("it has gone").and_then(|member| {
            if member.power.is_off() {
                return Ok(None);
            }
            let version = daemons::version(&member)?;
            keeper.daemon_versions.lock().extend(member.plan.routing.daemon().zip(Some(version)));
            let (.., now) = keeper.fabric.wiring().circumstances(&member).context("it has gone")?;
            readiness::examine(plan, node, &now, &mut Router { keeper, member: &member, upset })
        });
    examined.unwrap_or_else(|error| {
        let why = format!("its daemon cannot be asked: {}", error.root_cause());
        Some(Waiting { distance: UNREACHABLE, why, is_doubtful: false })
    })
}

fn explain(plan: &HostPlan, waiting: &[(Waiting, usize)]) -> String {
    let limit = plan.start_timeout;
    let mut text =
        format!("routing has not converged, and made no progress for {limit:?} (`start_timeout`)");
    for (Waiting { why, .. }, node) in waiting.iter().take(NODES_NAMED) {
        text += &format!("\n    node {}: {why}", plan.nodes[*node].name);
    }
    match waiting.len() {
        0 => text + ": routes keep changing",
        count if count > NODES_NAMED => format!("{text}\n    and {} more", count - NODES_NAMED),
        _ => text,
    }
}

impl Witness for Router<'_> {
    fn ask(&mut self, process: &str, command: &str) -> Result<String> {
        daemons::ask(self.member, process, command)
    }

    fn table(&mut self, prefixes: Vec<IpNet>) -> Result<Table> {
        self.keeper.fabric.engine().table(self.member.id, prefixes)
    }

    fn upset(&self) -> Option<&BTreeSet<usize>> {
        self.upset
    }
}
