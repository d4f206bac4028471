//! Babel, which carries both families over IPv6's link-local addresses.
//!
//! A router tells its neighbours what it costs to reach it, so it is given the weight of the way in.

use std::net::{IpAddr, Ipv6Addr};
use std::time::Duration;

use super::router::{Port, pick};
use super::{Dialect, Router, bird, frr};
use crate::api::{Daemon, Steps, Timers, Traits};

const TRAITS: Traits = Traits {
    word: "babel",
    title: "Babel",
    daemons: &Daemon::ALL,
    bfd: &[],
    usual_hello: Duration::from_secs(1),
    // BIRD gives up after five, and FRR after two.
    hellos_until_dead: 6,
    // It counts hundredths of a second in 16 bits, and sends all its routes every fourth hello.
    hellos: |_| Steps { least: 10 * STEP, most: 16_000 * STEP, step: STEP },
    deads: None,
    needs_equal_timers: false,
    most_weight: 65_534,
    reach: 65_534,
    most_paths: 1,
    hold_down: Duration::from_secs(1),
};

const STEP: Duration = Duration::from_millis(10);

pub(super) struct Babel;

impl Dialect for Babel {
    fn traits(&self) -> &'static Traits {
        &TRAITS
    }

    fn groups(&self) -> Vec<IpAddr> {
        vec![Ipv6Addr::new(0xff02, 0, 0, 0, 0, 0, 1, 6).into()]
    }

    fn configuration(&self, router: &Router, timers: Timers) -> Option<String> {
        let write = if router.daemon == Daemon::Bird { for_bird } else { for_frr };
        Some(write(router, timers.hello.as_millis()))
    }
}

fn for_bird(router: &Router, hello_ms: u128) -> String {
    let mut text = String::from("protocol babel babel1 {\n  debug { states };\n");
    for family in router.families() {
        text += &format!(
            "  {} {{ import all; export where source ~ [RTS_BABEL, RTS_DEVICE] || proto = \"{}\"; }};\n",
            bird::channel(family),
            bird::origins(family, true)
        );
    }
    for port in router.ports.iter().filter(|port| port.is_active()) {
        text += &format!(
            "  interface \"{}\" {{ type wired; rxcost {}; hello interval {hello_ms} ms; }}; # {}\n",
            port.name(),
            cost(port),
            port.far
        );
    }
    text + "}\n\n"
}

fn for_frr(router: &Router, hello_ms: u128) -> String {
    let (mut text, mut networks) = (String::new(), String::new());
    for port in router.ports.iter().filter(|port| port.is_active()) {
        text += &format!(
            "interface {}\n babel wired\n babel rxcost {}\n babel hello-interval {hello_ms}\n babel update-interval {}\n",
            port.name(),
            cost(port),
            4 * hello_ms
        );
        networks += &format!(" network {}\n", port.name());
    }
    // Or a better route would be taken only some seconds later.
    text += "router babel\n babel smoothing-half-life 0\n";
    for family in router.families() {
        let others = frr::sources(router, family).into_iter().filter(|&it| it != "connected");
        let name = pick(family, "ipv4", "ipv6");
        text.extend(others.chain(["connected"]).map(|it| format!(" redistribute {name} {it}\n")));
    }
    text + &networks
}

/// The way from a LAN has no weight, so the way to it stands in.
fn cost(port: &Port) -> u32 {
    if port.is_lan { port.weight } else { port.weight_in }
}
