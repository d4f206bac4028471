//! Watches BIRD at the ends of links that have returned, and has it work out its routes if it has missed that.

use std::collections::BTreeMap;
use std::time::Duration;

use click_lite::Time;
use click_lite::driver::now;
use parking_lot::Mutex;

use super::ask;
use crate::api::{Daemon, LinkState, Protocol};
use crate::keeper::Keeper;
use crate::keeper::logs::Log;
use crate::keeper::wiring::Wiring;
use crate::routing::stale_ospf;

const PAUSE: Duration = Duration::from_millis(250);
/// BIRD's timers run once a second, and the last look must come after that.
const MARGIN: Duration = Duration::from_secs(2);
const LOG_BYTES: u64 = 64 << 10;

/// Until when each node is watched. One thread does that, while there are any.
#[derive(Default)]
pub(in crate::keeper) struct Repairs(Mutex<BTreeMap<String, Time>>);

/// Of these links, only those that are up count.
pub(in crate::keeper) fn watch_repairs(keeper: &'static Keeper, wiring: &Wiring, links: &[usize]) {
    let (board, plan) = (&wiring.board, &wiring.board.plan);
    let is_up = |&&link: &&usize| board.links[link].state() == LinkState::Up;
    let ends = links.iter().filter(is_up).flat_map(|&link| plan.links[link].ends);
    let routers = ends.filter(|end| plan.is_here(end.node)).map(|end| &plan.nodes[end.node]);
    let routers = routers.filter(|node| {
        let generated = node.routing.generated();
        generated.is_some_and(|it| it.daemon == Daemon::Bird && it.igp.protocol == Protocol::Ospf)
    });
    // By then each router has had its turn to announce.
    let until = now() + Protocol::Ospf.traits().hold_down + MARGIN;
    let mut watched = keeper.repairs.0.lock();
    let was_idle = watched.is_empty();
    watched.extend(routers.map(|node| (node.name.clone(), until)));
    if was_idle && !watched.is_empty() {
        keeper.spawn("repairs", move || {
            while keeper.progress.sleep(PAUSE) && look_at_all(keeper) {}
            Ok(())
        });
    }
}

/// Returns whether any is still to be watched.
fn look_at_all(keeper: &Keeper) -> bool {
    let (time, nodes) = (now(), Vec::from_iter(keeper.repairs.0.lock().keys().cloned()));
    for member in nodes.iter().filter_map(|node| keeper.fabric.member(node)) {
        let log = Log::new(&member.plan.name, Daemon::Bird.word()).ending(LOG_BYTES);
        for instance in stale_ospf::instances(&log) {
            // A daemon that has ended meanwhile starts without routes.
            let _ = ask(&member, "bird", &format!("reload in {instance}"));
        }
    }
    let mut watched = keeper.repairs.0.lock();
    watched.retain(|_, until| *until > time);
    !watched.is_empty()
}
