//! Keeps out of the way while the daemons of a large slice first work out their routes.
//!
//! For each new route, Linux goes through all routing sockets of the host that listen to anything, under one lock.
//! With many routers that is most of the start, and the engine's sockets would double it. So the engine follows
//! only a few nodes until those are ready, and meanwhile leaves the others' packets to their kernels.

use std::time::{Duration, Instant};

use anyhow::Result;

use super::change::Change;
use super::{convergence, daemons};
use crate::api::Forwarding;
use crate::routing;

/// With fewer routers, it saves next to nothing.
const FEWEST: usize = 64;
/// They get equal shares of the processor, so all are ready at about the same time.
const SCOUTS: usize = 8;
const PAUSE: Duration = Duration::from_millis(250);

pub(super) fn start_daemons(change: &Change) -> Result<()> {
    let Change { keeper, plan } = change;
    let routers = Vec::from_iter(routing::speakers(plan));
    if routers.len() < FEWEST || keeper.progress.state().zero.is_some() {
        return daemons::start(change);
    }
    let scouts = Vec::from_iter(routers.iter().copied().step_by(routers.len().div_ceil(SCOUTS)));
    // A graph of one's own has no kernel to fall back on.
    let others = routers.iter().filter(|&node| {
        !scouts.contains(node) && plan.nodes[*node].forwarding != Forwarding::Click
    });
    let others = others.filter_map(|&node| keeper.fabric.member(&plan.nodes[node].name));
    let (others, engine) = (Vec::from_iter(others), keeper.fabric.engine());
    // An engine that fails here is replaced, and its successor follows all.
    let follow = |does| drop(others.iter().try_for_each(|member| engine.follow(member.id, does)));
    follow(false);
    let outcome = daemons::start(change).and_then(|()| wait_for(change, &scouts));
    follow(true);
    outcome
}

/// Or until they get no further. Why that is, the look at all routers will tell.
fn wait_for(change: &Change, scouts: &[usize]) -> Result<()> {
    let (mut closest, mut deadline) = (u64::MAX, Instant::now());
    loop {
        change.report("waiting for routes")?;
        let waiting = convergence::examine_all(change, scouts, None);
        let sure = waiting.iter().filter(|(it, _)| !it.is_doubtful);
        let distance = sure.fold(0, |sum, (it, _)| it.distance.saturating_add(sum));
        if distance < closest {
            (closest, deadline) = (distance, Instant::now() + change.plan.start_timeout);
        }
        if distance == 0 || Instant::now() > deadline {
            return Ok(());
        }
        change.keeper.progress.sleep(PAUSE);
    }
}
