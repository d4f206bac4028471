//! RIP version 2 for IPv4, and RIPng for IPv6. A router adds a link's weight to what it hears over that.

use std::net::{IpAddr, Ipv4Addr, Ipv6Addr};
use std::time::Duration;

use super::router::{only, pick};
use super::{Dialect, Router, bird, frr};
use crate::api::{Daemon, Family, Steps, Timers, Traits};

/// Infinity is 16, and a router's own address starts at 1.
const REACH: u32 = 14;

const TRAITS: Traits = Traits {
    word: "rip",
    title: "RIP",
    daemons: &Daemon::ALL,
    bfd: &[Daemon::Bird],
    // The least that both daemons take. The RFC has 30 s.
    usual_hello: Duration::from_secs(5),
    hellos_until_dead: 4,
    hellos: |daemon| Steps::seconds(if daemon == Daemon::Frr { 5 } else { 1 }, 16_383),
    deads: Some(|hello| Steps::seconds(2 * hello.as_secs(), 65_535)),
    needs_equal_timers: false,
    most_weight: REACH,
    reach: REACH as u64,
    most_paths: 64,
    // Between two triggered updates.
    hold_down: Duration::from_secs(5),
};

pub(super) struct Rip;

impl Dialect for Rip {
    fn traits(&self) -> &'static Traits {
        &TRAITS
    }

    fn groups(&self) -> Vec<IpAddr> {
        let ipv4 = [9, 22].map(|last| Ipv4Addr::new(224, 0, 0, last).into());
        [&ipv4[..], &[Ipv6Addr::new(0xff02, 0, 0, 0, 0, 0, 0, 9).into()]].concat()
    }

    fn configuration(&self, router: &Router, timers: Timers) -> Option<String> {
        let write = if router.daemon == Daemon::Bird { for_bird } else { for_frr };
        Some(router.families().map(|family| write(router, timers, family)).collect())
    }
}

fn for_bird(router: &Router, timers: Timers, family: Family) -> String {
    let (hello, dead) = (timers.hello.as_secs(), timers.dead.as_secs());
    let interfaces = router.ports_of(family).filter(|port| port.is_active()).map(|port| {
        format!(
            "  interface \"{}\" {{ metric {}; update time {hello}; timeout time {dead}; garbage time {dead};{} }}; # {}\n",
            port.name(),
            port.weight,

            only(port.has_bfd, " bfd;"),
            port.far
        )
    });
    format!(
        "protocol rip {} {{\n  \
           debug {{ states }};\n  \
           ecmp yes limit {};\n  \
           {} {{ import all; export where source ~ [RTS_RIP, RTS_DEVICE] || proto = \"{}\"; }};\n\
         {}}}\n\n",
        pick(family, "rip4", "ng rip6"),
        TRAITS.most_paths,
        bird::channel(family),
        bird::origins(family, true),
        String::from_iter(interfaces)
    )
}

fn for_frr(router: &Router, timers: Timers, family: Family) -> String {
    let (ip, rip) = (frr::ip(family), pick(family, "rip", "ripng"));
    let (hello, dead) = (timers.hello.as_secs(), timers.dead.as_secs());
    let mut text = format!("{}access-list any-{ip} seq 5 permit any\n", pick(family, "", "ipv6 "));
    let ports = || router.ports_of(family).filter(|port| port.is_active());
    for port in ports() {
        text += &format!("interface {}\n {ip} {rip} split-horizon poisoned-reverse\n", port.name());
    }
    text += &format!(
        "router {rip}\n{} timers basic {hello} {dead} {dead}\n allow-ecmp\n redistribute connected\n",
        pick(family, " version 2\n", "")
    );
    for source in frr::sources(router, family).into_iter().filter(|&it| it != "connected") {
        text += &format!(" redistribute {source} route-map {}-{ip}\n", frr::INTERIOR);
    }
    for port in ports() {
        text +=
            &format!(" offset-list any-{ip} in {} {1}\n network {1}\n", port.weight, port.name());
    }
    text
}
