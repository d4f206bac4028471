//! The network between hosts: waits for tunnels to work, and makes links share their fate.

use std::collections::{BTreeMap, BTreeSet};
use std::time::{Duration, Instant};

use anyhow::{Result, ensure};
use click_lite::driver::{TunnelReport, now};
use click_lite::{PathReport, PathState};

use super::change::Change;
use super::wiring::Wiring;
use super::{Keeper, daemons};
use crate::api::{Cause, FailureMode, Happening, LinkEffect, PeerHost, Target};

const LOOK_EVERY: Duration = Duration::from_millis(50);
/// Ten handshakes.
const PATIENCE: Duration = Duration::from_secs(5);
/// A delay that is too long by less than this is within the accuracy of one host.
const TOLERANCE: Duration = Duration::from_micros(500);

pub(super) fn set_peers(keeper: &Keeper, peers: Vec<PeerHost>) -> Result<()> {
    let mut wiring = keeper.fabric.wiring();
    if wiring.peers == peers || keeper.progress.is_ending() {
        return Ok(());
    }
    wiring.peers = peers;
    let outcome = keeper.fabric.rewire(&mut wiring);
    keeper.progress.stir();
    outcome
}

pub(super) fn connect(change: &Change) -> Result<()> {
    let (fabric, deadline) = (&change.keeper.fabric, Instant::now() + PATIENCE);
    let (Some(share), Some(socket)) = (&change.plan.share, &fabric.socket) else { return Ok(()) };
    let mut pause = Duration::ZERO;
    loop {
        let (report, wiring) = (fabric.engine().tunnels().unwrap_or_default(), fabric.wiring());
        let silent = wiring.far_hosts().into_iter().find(|host| {
            let works = path(&wiring, &report, host)
                .is_some_and(|path| path.state == PathState::Up && path.rtt.is_some());
            !works && wiring.peer(host).is_none_or(|peer| !peer.is_lost)
        });
        let Some(far) = silent else { return Ok(()) };
        let endpoint = wiring.peer(far).and_then(|peer| Some(peer.engine.as_ref()?.endpoint));
        let there = endpoint.map_or("a port that is unknown".into(), |at| {
            format!("port {} at {}", at.port(), at.ip())
        });
        let advice = match &wiring.board.plan.base {
            Some(base) => &format!("See which links have failed, in `vini status {base}`"),
            None => "Open those ports, or correct an agent's `--address`",
        };
        ensure!(
            Instant::now() < deadline,
            "no tunnel between hosts {near} and {far}: UDP does not pass both ways between port {} on \
             {near} and {there} on {far}. {advice}",
            socket.local_addr()?.port(),
            near = share.host,
        );
        change.report(format!("waiting for the tunnel to {far}"))?;
        drop(wiring);
        pause += LOOK_EVERY / 5;
        change.keeper.progress.sleep(pause);
    }
}

pub(super) fn watch(keeper: &'static Keeper, own_host: &str) -> Result<()> {
    // A tunnel that has never worked has not failed.
    let (mut have_worked, mut warned) = (BTreeSet::<String>::new(), BTreeMap::new());
    let (mut seen, mut pause) = (0, LOOK_EVERY);
    while keeper.progress.doze(Some(now() + pause), seen) {
        (seen, pause) = (keeper.progress.state().stirs, LOOK_EVERY);
        let Ok(report) = keeper.fabric.engine().tunnels() else { continue };
        let mut wiring = keeper.fabric.wiring();
        let hosts = BTreeSet::from_iter(wiring.far_hosts().into_iter().map(String::from));
        for gone in have_worked.extract_if(.., |host| !hosts.contains(host)) {
            wiring.board.cut_off(&gone, false);
        }
        // Until a tunnel could fail, there is nothing to see.
        pause = pause.max(report.steady_for.unwrap_or(Duration::from_secs(1)));
        for host in hosts {
            let path = path(&wiring, &report, &host);
            let state = match wiring.peer(&host) {
                Some(PeerHost { engine: None, .. }) => PathState::Down,
                _ => path.map_or(PathState::Connecting, |path| path.state),
            };
            if state == PathState::Up || wiring.peer(&host).is_some_and(|peer| peer.is_lost) {
                have_worked.insert(host.clone());
            }
            if state != PathState::Connecting && have_worked.contains(&host) {
                share_fate(keeper, &mut wiring, [own_host, &host], state == PathState::Down)?;
            }
            if let Some(rtt) = path.and_then(|path| path.rtt) {
                warn_of_delay(keeper, &wiring, [own_host, &host], rtt / 2, &mut warned)?;
            }
        }
    }
    Ok(())
}

fn path(wiring: &Wiring, report: &TunnelReport, host: &str) -> Option<PathReport> {
    report.paths.get(&wiring.peer(host)?.engine.as_ref()?.id).copied()
}

fn share_fate(
    keeper: &'static Keeper,
    wiring: &mut Wiring,
    hosts: [&str; 2],
    is_cut: bool,
) -> Result<()> {
    let links = wiring.board.cut_off(hosts[1], is_cut);
    if links.is_empty() || keeper.progress.is_ending() {
        return Ok(());
    }
    let time = keeper.fabric.enact(wiring, &links);
    daemons::watch_repairs(keeper, wiring, &links);
    links.into_iter().try_for_each(|link| {
        let cause = Some(Cause::Underlay { hosts: hosts.map(Into::into) });
        let effect = LinkEffect { cause, ..wiring.board.effect(Target { link, from: None }) };
        let event = match is_cut {
            true => Happening::Fail { effect, mode: FailureMode::Carrier },
            false => Happening::Restore(effect),
        };
        keeper.events.write_at(time, event, None)
    })
}

/// Once for each link and delay, by the host of the link's first end.
fn warn_of_delay(
    keeper: &Keeper,
    wiring: &Wiring,
    [near, far]: [&str; 2],
    between: Duration,
    warned: &mut BTreeMap<String, Duration>,
) -> Result<()> {
    let plan = &wiring.board.plan;
    for (index, link) in plan.links.iter().enumerate() {
        if plan.far_host(index) != Some(far) || !plan.is_here(link.ends[0].node) {
            continue;
        }
        let [forward, reverse] = [0, 1].map(|side| wiring.board.links[index].values(side).delay.0);
        let delay = forward.min(reverse);
        if between > delay + TOLERANCE && warned.insert(link.name.clone(), delay) != Some(delay) {
            let message = format!(
                "link {} cannot have its delay of {delay:?}: hosts {near} and {far} are {:.1}ms apart. \
                 Give both ends one `place`",
                link.name,
                between.as_secs_f64() * 1e3
            );
            keeper.events.write(Happening::Warning { message }, None)?;
        }
    }
    Ok(())
}
