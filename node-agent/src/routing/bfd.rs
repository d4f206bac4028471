//! BFD, by which a protocol learns of a silent failure sooner than by its own hellos.

use std::collections::BTreeSet;
use std::net::IpAddr;

use anyhow::Result;

use super::readiness::{Lack, Witness};
use super::{Router, bgp};
use crate::api::{Daemon, End};

pub(super) const PROFILE: &str = "vini";

pub(super) fn configuration(router: &Router) -> String {
    let Some(bfd) = router.bfd else { return String::new() };
    let (ms, times) = (bfd.interval.as_millis(), bfd.multiplier);
    match router.daemon {
        Daemon::Bird => format!(
            "protocol bfd {{\n  debug {{ states, events }};\n  interface \"*\" {{ interval {ms} ms; multiplier {times}; }};\n}}\n\n"
        ),
        Daemon::Frr => format!(
            "bfd\n profile {PROFILE}\n  transmit-interval {ms}\n  receive-interval {ms}\n  detect-multiplier {times}\n"
        ),
    }
}

/// The ends of the lines by which FRR's protocols ask for it.
pub(super) fn for_frr(is_wanted: bool) -> impl Iterator<Item = String> {
    ["bfd".into(), format!("bfd profile {PROFILE}")].into_iter().filter(move |_| is_wanted)
}

/// The sessions that are not up. Which addresses one has depends on the protocol.
pub(super) fn lacks(router: &Router, witness: &mut dyn Witness) -> Result<Vec<Lack>> {
    let listing = match router.daemon {
        _ if router.bfd.is_none() => return Ok(Vec::new()),
        Daemon::Bird => witness.ask("bird", "show bfd sessions")?,
        Daemon::Frr => witness.ask("bfdd", "show bfd peers brief")?,
    };
    let sessions = Vec::from_iter(listing.lines().map(|line| {
        let addresses = line.split_whitespace().filter_map(|word| word.parse::<IpAddr>().ok());
        (Vec::from_iter(addresses), line.split_whitespace().any(|it| it.eq_ignore_ascii_case("up")))
    }));
    let (plan, mut lacks) = (router.plan, Vec::new());
    let external = BTreeSet::from_iter(bgp::watched(router, witness));
    for port in &router.ports {
        // On a LAN, OSPF need not watch those with whom it is not adjacent.
        let interior =
            if port.has_bfd && !port.is_lan { router.awaited(port, witness) } else { Vec::new() };
        let is_watched = |end: &End| {
            interior.contains(end)
                || plan.interface(*end).addresses.iter().any(|it| external.contains(&it.addr()))
        };
        for end in plan.peers(port.interface).filter(is_watched) {
            let (far, theirs) = (&plan.nodes[end.node], plan.interface(end).all_addresses());
            let own = sessions
                .iter()
                .filter(|(addresses, _)| theirs.iter().any(|it| addresses.contains(&it.addr())));
            let speaks = far.routing.generated().is_some_and(|it| it.bfd.is_some());
            if speaks && own.map(|&(_, is_up)| is_up).min() != Some(true) {
                lacks.push(Lack::sure(format!(
                    "BFD with {} over link {} is not up",
                    far.name,
                    router.link_name(port)
                )));
            }
        }
    }
    Ok(lacks)
}
