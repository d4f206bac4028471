//! OSPF: version 2 for IPv4, and version 3 for IPv6.
//!
//! A router's origins are external routes. That of a host follows the link's carrier and costs what the link does.

use std::collections::{BTreeMap, BTreeSet};
use std::net::{IpAddr, Ipv4Addr, Ipv6Addr};
use std::time::Duration;

use anyhow::Result;

use super::readiness::{Lack, Witness};
use super::router::{Port, only, pick, router_id};
use super::{Dialect, Router, bfd, bird, frr};
use crate::api::{Daemon, Family, Steps, Tie, Timers, Traits};

const TRAITS: Traits = Traits {
    word: "ospf",
    title: "OSPF",
    daemons: &Daemon::ALL,
    bfd: &Daemon::ALL,
    // Quick, since an experiment waits for it. The RFC's example is 10 s.
    usual_hello: Duration::from_secs(1),
    hellos_until_dead: 4,
    hellos: |_| Steps::seconds(1, 16_383),
    deads: Some(|hello| Steps::seconds(hello.as_secs() + 1, 65_535)),
    needs_equal_timers: true,
    most_weight: 65_535,
    reach: u64::MAX,
    // BIRD's default of 16 is too few for a data-centre fabric.
    most_paths: 64,
    // MinLSInterval.
    hold_down: Duration::from_secs(5),
};

const USUAL_RETRANSMIT_S: u64 = 5;

pub(super) struct Ospf;

impl Dialect for Ospf {
    fn traits(&self) -> &'static Traits {
        &TRAITS
    }

    fn groups(&self) -> Vec<IpAddr> {
        // All OSPF routers, the designated ones, and IGMP reports for those groups.
        let ipv4 = [5, 6, 22].map(|last| Ipv4Addr::new(224, 0, 0, last).into());
        let ipv6 = [5, 6].map(|last| Ipv6Addr::new(0xff02, 0, 0, 0, 0, 0, 0, last).into());
        ipv4.into_iter().chain(ipv6).collect()
    }

    fn configuration(&self, router: &Router, timers: Timers) -> Option<String> {
        let write = if router.daemon == Daemon::Bird { for_bird } else { for_frr };
        Some(router.families().map(|family| write(router, timers, family)).collect())
    }

    fn neighbours(&self, router: &Router, witness: &mut dyn Witness) -> Result<Vec<Lack>> {
        let mut lacks = Vec::new();
        for family in router.families() {
            let listing = ask(router, family, witness, ["neighbors", "neighbor", "neighbor"])?;
            for port in router.ports_of(family) {
                let found = adjacencies(&listing, port.name());
                for far in
                    router.awaited(port, witness).iter().map(|end| &router.plan.nodes[end.node])
                {
                    // A configuration of the experiment's own chooses its router ID.
                    let is_its = |id| far.routing.is_unknown() || id == router_id(far);
                    let how = match found.iter().find(|&&(id, _)| is_its(id)) {
                        Some((_, "Full")) => continue,
                        // Only the designated routers get further. The database shows that there are some.
                        Some((_, "2-Way" | "Twoway")) if port.is_lan => continue,
                        Some((_, state)) => format!("it stays in state {state}"),
                        None => "no hello has arrived".into(),
                    };
                    let (version, link) = (pick(family, "", "v3"), router.link_name(port));
                    let why = format!(
                        "no OSPF{version} adjacency with {} over link {link}: {how}",
                        far.name
                    );
                    lacks.push(Lack::with(far, why));
                }
            }
        }
        Ok(lacks)
    }

    fn database(&self, router: &Router, witness: &mut dyn Witness) -> Result<Vec<Lack>> {
        let (plan, mut lacks) = (router.plan, Vec::new());
        for family in router.families() {
            let listing = ask(
                router,
                family,
                witness,
                ["state", "database router", "database router detail"],
            )?;
            let announced = announced_links(&listing);
            let areas = BTreeSet::from_iter(router.ports_of(family).map(|port| port.area));
            for (index, node) in plan.nodes.iter().enumerate() {
                let transit = node.interfaces.iter().filter(|own| {
                    own.address(family).is_some()
                        && areas.contains(&plan.links[own.link].area)
                        && plan.partners(index, own, Tie::Sure).next().is_some()
                });
                if announced.get(&router_id(node)).is_some_and(|&count| count < transit.count()) {
                    lacks.push(Lack::sure(format!(
                        "its OSPF database lacks links of {}",
                        node.name
                    )));
                }
            }
        }
        Ok(lacks)
    }
}

fn for_bird(router: &Router, timers: Timers, family: Family) -> String {
    let (hello, dead) = (timers.hello.as_secs(), timers.dead.as_secs());
    let retransmit = retransmit_s(timers, 2);
    let own = match family {
        Family::Ipv4 => Some("    interface \"lo\" { stub; };\n".into()),
        // Version 3 passes over an interface that has no link-local address.
        Family::Ipv6 => {
            router.node.address(family).map(|it| format!("    stubnet {it}/128 {{ cost 1; }};\n"))
        }
    };
    let mut areas = BTreeMap::from([(home_area(router, family), own.unwrap_or_default())]);
    for port @ Port { weight, far, .. } in router.ports_of(family) {
        let bfd = only(port.has_bfd, " bfd;");
        let timers = format!("hello {hello}; dead {dead}; retransmit {retransmit};{bfd}");
        let settings = match port.is_lan {
            _ if !port.is_active() => "stub;".into(),
            // By then all have heard each other, and can elect.
            true => format!("type broadcast; {timers} wait {};", 2 * hello),
            false => format!("type ptp; {timers}"),
        };
        *areas.entry(port.area).or_default() += &format!(
            "    interface \"{}\" {{ cost {weight}; {settings} }}; # {far}\n",
            port.name()
        );
    }
    let areas = areas
        .iter()
        .map(|(&area, lines)| format!("  area {} {{\n{lines}  }};\n", Ipv4Addr::from(area)));
    format!(
        "protocol ospf {} {} {{\n  \
           debug {{ states, events }};\n  \
           ecmp yes limit {};\n  \
           merge external yes;\n  \
           {} {{ import all; export where proto = \"{}\"; }};\n\
         {}}}\n\n",
        pick(family, "v2", "v3"),
        name(family),
        TRAITS.most_paths,
        bird::channel(family),
        bird::origins(family, true),
        String::from_iter(areas)
    )
}

fn for_frr(router: &Router, timers: Timers, family: Family) -> String {
    let (ip, ospf) = (frr::ip(family), pick(family, "ospf", "ospf6"));
    let (hello, dead) = (timers.hello.as_secs(), timers.dead.as_secs());
    let external = "metric 1 metric-type 1";
    let mut text = format!(
        "router {ospf}\n {ospf} router-id {}\n log-adjacency-changes\n maximum-paths {}\n",
        router_id(router.node),
        TRAITS.most_paths
    );
    for source in frr::sources(router, family) {
        text += &format!(" redistribute {source} {external} route-map {}-{ip}\n", frr::INTERIOR);
    }
    if frr::originates_default(router, family) {
        text += &format!(" default-information originate {external}\n");
    }
    let mut interface = |name: &str, area: u32, lines: Vec<String>| {
        let lines = lines.into_iter().chain([format!("area {}", Ipv4Addr::from(area))]);
        text += &format!("interface {name}\n");
        text.extend(lines.map(|line| format!(" {ip} {ospf} {line}\n")));
    };
    interface("lo", home_area(router, family), vec!["passive".into()]);
    for port in router.ports_of(family) {
        let mut lines = vec![format!("cost {}", port.weight)];
        if port.is_active() {
            lines.extend((!port.is_lan).then(|| "network point-to-point".into()));
            lines.extend([format!("hello-interval {hello}"), format!("dead-interval {dead}")]);
            lines.push(format!("retransmit-interval {}", retransmit_s(timers, 3)));
            lines.extend(bfd::for_frr(port.has_bfd));
        } else {
            lines.push("passive".into());
        }
        interface(port.name(), port.area, lines);
    }
    text
}

/// A neighbour that may be silent for long may be as slow to acknowledge. `least` is the daemon's.
fn retransmit_s(Timers { hello, dead }: Timers, least: u64) -> u64 {
    hello.max(dead / TRAITS.hellos_until_dead).as_secs().clamp(least, USUAL_RETRANSMIT_S)
}

/// That of the router's own address: the backbone, if it is on that.
fn home_area(router: &Router, family: Family) -> u32 {
    router.ports_of(family).map(|port| port.area).min().unwrap_or(0)
}

pub(super) fn name(family: Family) -> &'static str {
    pick(family, "ospf1", "ospf6")
}

/// `what` is for BIRD, and for FRR's two processes.
fn ask(
    router: &Router,
    family: Family,
    witness: &mut dyn Witness,
    what: [&str; 3],
) -> Result<String> {
    match (router.daemon, family) {
        (Daemon::Bird, _) => {
            witness.ask("bird", &format!("show ospf {} {}", what[0], name(family)))
        }
        (Daemon::Frr, Family::Ipv4) => witness.ask("ospfd", &format!("show ip ospf {}", what[1])),
        (Daemon::Frr, Family::Ipv6) => {
            witness.ask("ospf6d", &format!("show ipv6 ospf6 {}", what[2]))
        }
    }
}

/// The router ID and the state of each on an interface. The columns differ by daemon and by version.
fn adjacencies<'a>(listing: &'a str, interface: &str) -> Vec<(Ipv4Addr, &'a str)> {
    let each = listing.lines().filter_map(|line| {
        let mut words = line.split_whitespace();
        let id = words.next()?.parse().ok()?;
        let (state, _role) = words.find_map(|word| word.split_once('/'))?;
        words.any(|word| word.split([':', '[']).next() == Some(interface)).then_some((id, state))
    });
    each.collect()
}

/// By router: how many of its links lead to other routers, in either daemon's listing.
fn announced_links(listing: &str) -> BTreeMap<Ipv4Addr, usize> {
    const LINKS: [&str; 6] = [
        "\t\trouter ",
        "\t\tnetwork ",
        "    Link connected to: another Router",
        "    Link connected to: a Transit",
        "    Type: Point-To-Point",
        "    Type: Transit",
    ];
    let (mut announced, mut current) = (BTreeMap::new(), None);
    for line in listing.lines() {
        let id = line
            .strip_prefix("\trouter ")
            .or(line.trim_start().strip_prefix("Advertising Router:"));
        if id.is_some() || line.starts_with("\tnetwork ") {
            current = id.and_then(|id| id.trim().parse().ok());
        }
        if let Some(id) = current {
            *announced.entry(id).or_default() +=
                usize::from(LINKS.iter().any(|it| line.starts_with(it)));
        }
    }
    announced
}
