//! IS-IS, which only FRR has: one level-2 domain with wide metrics, and a topology of its own for IPv6.

use std::time::Duration;

use anyhow::Result;

use super::readiness::{Lack, Witness};
use super::router::{only, pick, router_id};
use super::{Dialect, Router, bfd, frr};
use crate::api::{Daemon, Family, NodePlan, Steps, Tie, Timers, Traits};

const TRAITS: Traits = Traits {
    word: "isis",
    title: "IS-IS",
    daemons: &[Daemon::Frr],
    bfd: &[Daemon::Frr],
    usual_hello: Duration::from_secs(1),
    hellos_until_dead: 4,
    hellos: |_| Steps::seconds(1, 600),
    deads: Some(|hello| Steps { least: 2 * hello, most: 100 * hello, step: hello }),
    needs_equal_timers: false,
    // One more takes a link out of use.
    most_weight: (1 << 24) - 2,
    reach: u64::MAX,
    most_paths: 64,
    hold_down: Duration::from_secs(1),
};

const LARGEST_PACKET: u32 = 1497;
const LLC_HEADER: u32 = 3;

pub(super) struct Isis;

impl Dialect for Isis {
    fn traits(&self) -> &'static Traits {
        &TRAITS
    }

    fn configuration(&self, router: &Router, timers: Timers) -> Option<String> {
        let mtus = router.plan.links.iter().map(|link| link.wires[0].mtu - LLC_HEADER);
        let largest = mtus.fold(LARGEST_PACKET, u32::min).max(128);
        // FRR's default is to wait 30 s between two announcements.
        let mut text = format!(
            "router isis vini\n is-type level-2-only\n lsp-gen-interval {}\n lsp-mtu {largest}\n log-adjacency-changes\n net {}\n",
            TRAITS.hold_down.as_secs(),
            network_entity(router.node)
        );
        // RFC 8405. By default, the news from a link's second end would wait a second for its turn.
        text += " spf-delay-ietf init-delay 0 short-delay 50 long-delay 200 holddown 1000 time-to-learn 500\n";
        for family in router.families() {
            let (name, ip) = (pick(family, "ipv4", "ipv6"), frr::ip(family));
            text += only(family == Family::Ipv6, " topology ipv6-unicast\n");
            for source in frr::sources(router, family) {
                text += &format!(
                    " redistribute {name} {source} level-2 metric 1 route-map {}-{ip}\n",
                    frr::INTERIOR
                );
            }
            if frr::originates_default(router, family) {
                text += &format!(" default-information originate {name} level-2 metric 1\n");
            }
        }
        let join = |family| format!(" {} router isis vini\n", frr::ip(family));
        text += &format!(
            "interface lo\n{} isis passive\n",
            String::from_iter(router.families().map(join))
        );
        for port in &router.ports {
            text += &format!("interface {}\n", port.name());
            text.extend(port.interface.addresses.iter().map(|own| join(Family::of(own.addr()))));
            let mut lines = vec![format!("metric {}", port.weight)];
            if port.is_active() {
                lines.extend((!port.is_lan).then(|| "network point-to-point".into()));
                lines.push(format!("hello-interval {}", timers.hello.as_secs()));
                lines.push(format!(
                    "hello-multiplier {}",
                    timers.dead.as_secs() / timers.hello.as_secs()
                ));
                lines.extend(bfd::for_frr(port.has_bfd));
            } else {
                lines.push("passive".into());
            }
            text.extend(lines.iter().map(|line| format!(" isis {line}\n")));
        }
        (router.daemon == Daemon::Frr).then_some(text)
    }

    fn neighbours(&self, router: &Router, witness: &mut dyn Witness) -> Result<Vec<Lack>> {
        let (listing, mut lacks) = (witness.ask("isisd", "show isis neighbor")?, Vec::new());
        for port in &router.ports {
            let is_up = |line: &&str| {
                let words = Vec::from_iter(line.split_whitespace().skip(1));
                words.contains(&port.name()) && words.contains(&"Up")
            };
            let mut awaited = Vec::from_iter(
                router.awaited(port, witness).iter().map(|end| &router.plan.nodes[end.node]),
            );
            // The listing cuts names short, so they are only counted.
            awaited.sort_by_key(|far| far.routing.is_unknown());
            for far in awaited.into_iter().skip(listing.lines().filter(is_up).count()) {
                let whom = if port.is_lan { "all routers" } else { &far.name };
                let why =
                    format!("no IS-IS adjacency with {whom} over link {}", router.link_name(port));
                lacks.push(Lack::with(far, why));
            }
        }
        Ok(lacks)
    }

    fn database(&self, router: &Router, witness: &mut dyn Witness) -> Result<Vec<Lack>> {
        let (plan, listing) = (router.plan, witness.ask("isisd", "show isis database detail")?);
        let domain = plan.spread(router.index, |near, _, far| plan.tie(near, far) == Tie::Sure);
        let lacks = router.families().filter_map(|family| {
            let ends = domain.iter().flat_map(|&node| {
                let addressed =
                    plan.nodes[node].interfaces.iter().filter(|own| own.address(family).is_some());
                addressed.filter(move |own| plan.partners(node, own, Tie::Sure).next().is_some())
            });
            let found =
                listing.matches(pick(family, "Extended Reachability:", "MT Reachability:")).count();
            (found < ends.count())
                .then(|| Lack::sure(format!("its IS-IS database lacks links for {family}")))
        });
        Ok(lacks.collect())
    }
}

/// With the digits of the router ID as the system's, as is the custom.
fn network_entity(node: &NodePlan) -> String {
    let digits = String::from_iter(router_id(node).octets().map(|octet| format!("{octet:03}")));
    format!("49.0001.{}.{}.{}.00", &digits[..4], &digits[4..8], &digits[8..])
}
