//! Waits until every router passes its protocol's test of readiness, and routes are quiet.

use std::collections::BTreeSet;
use std::time::{Duration, Instant};

use anyhow::{Context, Result, bail};
use click_lite::driver::now;

use super::change::Change;
use super::member::Member;
use super::{Keeper, daemons};
use crate::api::HostPlan;
use crate::routing::{self, Protocol, Table, Waiting, Witness, bird};

/// The tests are exact, so this need only catch a change that was on its way during them.
const QUIET: Duration = Duration::from_millis(200);
/// While links are failed or reweighted, the plan does not say which routes are right, and they need
/// never be quiet. They then get this long to follow the adjacencies: two rounds of a daemon's timer.
const SPREADING: Duration = Duration::from_secs(2);
const PAUSE: Duration = Duration::from_millis(50);
const NODES_NAMED: usize = 5;
/// Further from ready than any answer can be.
const UNREACHABLE: u64 = 1 << 48;

struct Router<'a> {
    keeper: &'a Keeper,
    member: &'a Member,
    control: bird::Control,
    upset: Option<&'a BTreeSet<usize>>,
}

/// On a testbed, this host's routers may have passed before another host's made their change.
pub(super) fn confirm(change: &Change) -> Result<()> {
    let is_needed = change.plan.share.is_some() && upset(change.keeper).is_none();
    if is_needed { wait(change) } else { Ok(()) }
}

pub(super) fn wait(change: &Change) -> Result<()> {
    let Change { keeper, plan } = change;
    let Some(protocol) = routing::protocol(&plan.routing) else { return Ok(()) };
    let routers: Vec<usize> = routing::speakers(plan).collect();
    let mut suspects = routers.clone();
    let (mut closest, mut deadline) = (u64::MAX, Instant::now() + plan.start_timeout);
    loop {
        let (began, is_full_round) = (now(), suspects.len() == routers.len());
        let upset = upset(keeper);
        let examine = |&node| Some((examine(change, protocol, node, upset.as_ref())?, node));
        let mut waiting = Vec::from_iter(suspects.iter().filter_map(examine));
        if waiting.is_empty() && is_full_round && upset.is_some() {
            keeper.progress.sleep(SPREADING);
            return Ok(());
        }
        let last_change = keeper.fabric.engine().last_change().unwrap_or_else(|_| now());
        if waiting.is_empty() && is_full_round && last_change + QUIET <= began {
            return Ok(());
        }
        let distance = waiting.iter().fold(0, |sum, (w, _)| w.distance.saturating_add(sum));
        if distance < closest {
            (closest, deadline) = (distance, Instant::now() + plan.start_timeout);
        }
        if Instant::now() > deadline {
            waiting.sort_by_key(|(waiting, _)| std::cmp::Reverse(waiting.distance));
            bail!("{}", explain(plan, &waiting));
        }
        let ready = routers.len() - waiting.len();
        change.report(format!("waiting for routes: {ready} of {} routers", routers.len()))?;
        suspects = waiting.iter().map(|&(_, node)| node).collect();
        if suspects.is_empty() {
            suspects = routers.clone();
            keeper.progress.sleep_until(last_change + QUIET);
        } else {
            // Asking must leave most of the processor to the daemons.
            keeper.progress.sleep(PAUSE.max(2 * now().since(began)));
        }
    }
}

fn upset(keeper: &Keeper) -> Option<BTreeSet<usize>> {
    keeper.progress.state().zero?;
    let wiring = keeper.fabric.wiring();
    wiring.board.upset().or(wiring.peers.iter().any(|peer| peer.is_lost).then(BTreeSet::new))
}

fn examine(
    Change { keeper, plan }: &Change,
    protocol: &dyn Protocol,
    node: usize,
    upset: Option<&BTreeSet<usize>>,
) -> Option<Waiting> {
    let examined =
        keeper.fabric.member(&plan.nodes[node].name).context("it has gone").and_then(|member| {
            if member.power.is_off() {
                return Ok(None);
            }
            let control = daemons::connect(keeper, &member)?;
            protocol.readiness(plan, node, &mut Router { keeper, member: &member, control, upset })
        });
    examined.unwrap_or_else(|error| {
        let why = format!("its daemon cannot be asked: {}", error.root_cause());
        Some(Waiting { distance: UNREACHABLE, why })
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
    fn ask(&mut self, command: &str) -> Result<String> {
        self.control.ask(command)
    }

    fn table(&mut self) -> Result<Table> {
        self.keeper.fabric.engine().table(self.member.id)
    }

    fn upset(&self) -> Option<&BTreeSet<usize>> {
        self.upset
    }
}
