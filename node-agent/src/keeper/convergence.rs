//! Waits until every router passes its protocol's test of readiness, and routes are quiet.

use std::time::{Duration, Instant};

use anyhow::{Result, bail};
use click_lite::driver::now;

use super::{Keeper, daemons};
use crate::routing::{self, Protocol, Table, Waiting, Witness, bird};

/// The tests are exact, so this need only catch a change that was on its way during them.
const QUIET: Duration = Duration::from_millis(200);
const PAUSE: Duration = Duration::from_millis(50);
const NODES_NAMED: usize = 5;
/// Further from ready than any answer can be.
const UNREACHABLE: u64 = 1 << 48;

struct Router<'a> {
    keeper: &'a Keeper,
    node: usize,
    control: bird::Control,
}

pub(super) fn wait(keeper: &Keeper) -> Result<()> {
    let plan = &keeper.plan;
    let Some(protocol) = routing::protocol(&plan.routing) else { return Ok(()) };
    let routers: Vec<usize> = routing::speakers(plan).collect();
    let mut suspects = routers.clone();
    let (mut closest, mut deadline) = (u64::MAX, Instant::now() + plan.start_timeout);
    loop {
        let (began, is_full_round) = (now(), suspects.len() == routers.len());
        let mut waiting = Vec::from_iter(
            suspects.iter().filter_map(|&node| Some((examine(keeper, protocol, node)?, node))),
        );
        let last_change = keeper.fabric()?.engine().last_change().unwrap_or_else(|_| now());
        if waiting.is_empty() && is_full_round && last_change + QUIET <= began {
            return Ok(());
        }
        let distance = waiting.iter().fold(0, |sum, (w, _)| w.distance.saturating_add(sum));
        if distance < closest {
            (closest, deadline) = (distance, Instant::now() + plan.start_timeout);
        }
        if Instant::now() > deadline {
            waiting.sort_by_key(|(waiting, _)| std::cmp::Reverse(waiting.distance));
            bail!("{}", explain(keeper, &waiting));
        }
        let ready = routers.len() - waiting.len();
        keeper
            .progress
            .report(format!("waiting for routes: {ready} of {} routers", routers.len()))?;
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

fn examine(keeper: &Keeper, protocol: &dyn Protocol, node: usize) -> Option<Waiting> {
    let examined = daemons::connect(keeper, node).and_then(|control| {
        protocol.readiness(&keeper.plan, node, &mut Router { keeper, node, control })
    });
    examined.unwrap_or_else(|error| {
        let why = format!("its daemon cannot be asked: {}", error.root_cause());
        Some(Waiting { distance: UNREACHABLE, why })
    })
}

fn explain(keeper: &Keeper, waiting: &[(Waiting, usize)]) -> String {
    let limit = keeper.plan.start_timeout;
    let mut text =
        format!("routing has not converged, and made no progress for {limit:?} (`start_timeout`)");
    for (Waiting { why, .. }, node) in waiting.iter().take(NODES_NAMED) {
        text += &format!("\n    node {}: {why}", keeper.plan.nodes[*node].name);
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
        self.keeper.fabric()?.engine().table(self.node)
    }
}
