//! Every protocol on every daemon that has it, with real packets.

use std::collections::BTreeSet;

use crate::lab::{Lab, Slice, assert_within, each_of, eventually, number};
use crate::turns::{busy, calm};

/// The protocol, the daemon of `a` and `b`, and that of `c`.
const PAIRS: [(&str, &str, &str); 13] = [
    ("ospf", "bird", "bird"),
    ("ospf", "frr", "frr"),
    ("ospf", "bird", "frr"),
    ("isis", "frr", "frr"),
    ("rip", "bird", "bird"),
    ("rip", "frr", "frr"),
    ("rip", "frr", "bird"),
    ("babel", "bird", "bird"),
    ("babel", "frr", "frr"),
    ("babel", "bird", "frr"),
    ("bgp", "bird", "bird"),
    ("bgp", "frr", "frr"),
    ("bgp", "frr", "bird"),
];
/// What the daemons log when they lose a neighbour.
const LOSSES: [&str; 5] =
    ["Full to", "Full ->", "changed from Up", "State changed to stop", "vrf default Down"];

/// At the first look, but for FRR's Babel, which loses its routes for some seconds now and then.
#[track_caller]
pub fn assert_routed<T: std::fmt::Debug + PartialEq>(
    pair: (&str, &str, &str),
    look: impl Fn() -> T,
    wanted: T,
) {
    match pair {
        ("babel", "frr", _) | ("babel", _, "frr") => {
            eventually("the routes are there", || look() == wanted)
        }
        _ => assert_eq!(look(), wanted, "{pair:?}"),
    }
}

/// A triangle of routers, with a host at `b`.
fn triangle((protocol, daemon, other): (&str, &str, &str), keys: &str) -> String {
    let asn = |number| if protocol == "bgp" { format!("asn: {number}, ") } else { String::new() };
    format!(
        "addressing: {{ipv6: auto}}
routing: {{protocol: {protocol}, daemon: {daemon}, {keys}}}
nodes:
  a: {{{}}}
  b: {{{}announce: [203.0.113.0/24, '2001:db8::/32']}}
  c: {{{}routing: {{daemon: {other}}}}}
  h: {{kind: host}}
links: [{{ends: [a, b]}}, {{ends: [a, c]}}, {{ends: [c, b]}}, {{ends: [b, h]}}]\n",
        asn(1),
        asn(2),
        asn(3)
    )
}

#[test]
fn every_protocol_on_every_daemon_converges_reroutes_and_returns() {
    let _busy = busy();
    for some in PAIRS.chunks(5) {
        each_of(some, |&pair| {
            let slice = Slice::up(&triangle(pair, ""));
            let hops = || ["-4 h", "-6 h"].map(|to| slice.hops("a", to));
            let announced = || ["203.0.113.1", "2001:db8::1"].map(|to| slice.hops("a", to));
            assert_routed(pair, || [hops(), announced()], [[Some(1); 2], [Some(0); 2]]);
            // BGP goes by the length of the path before it looks at weights.
            if pair.0 != "bgp" {
                // FRR's Babel gives a route up only for one that is lighter by 512.
                slice.steer(
                    "set",
                    if pair.0 == "babel" { "a~b weight=600" } else { "a~b weight=9" },
                );
                eventually("the heavy link is avoided", || hops() == [Some(2); 2]);
                slice.steer("set", "a~b weight=1");
                eventually("the light link is used", || hops() == [Some(1); 2]);
            }
            let log = slice.trace(&format!("logs/a/{}.log", pair.1));
            assert!(LOSSES.iter().all(|it| !log.contains(it)), "{log}");

            slice.steer("fail", "a~b");
            eventually("packets go round", || hops() == [Some(2); 2]);
            slice.steer("restore", "a~b");
            eventually("packets go straight again", || hops() == [Some(1); 2]);
            let status = slice.status();
            assert_eq!(status["nodes"][2]["daemon"], pair.2);
            assert!(number(&status["nodes"][2]["counters"]["forwarded"]) > 0.0, "{status}");
            assert_eq!(status["fidelity"]["restarts"], 0);
        });
    }
}

#[test]
fn with_bfd_a_silent_failure_is_routed_around_in_under_two_seconds() {
    let _calm = calm();
    let pairs = PAIRS.iter().filter(|it| ["ospf", "isis", "bgp"].contains(&it.0));
    for some in Vec::from_iter(pairs).chunks(4) {
        each_of(some, |&&pair| {
            // Its own timers would take half a minute.
            let lab = Lab::with(&format!(
                "{}duration: 14s
traffic: {{four: {{type: ping, from: a, to: h, every: 20ms}}, six: {{type: ping, from: a, to: h, every: 20ms, family: ipv6}}}}
schedule: [{{at: 8s, fail: a~b, mode: silent}}]
expect: [{{at: 7s, path: [a, b, h]}}, {{at: 14s, path: [a, c, b, h]}}]",
                triangle(pair, "bfd: true, dead: 30s")
            ));
            assert!(
                lab.run(0)["nodes"].as_array().unwrap()[..3]
                    .iter()
                    .all(|it| it["forwarded_by"] == "engine")
            );
            for flow in ["four", "six"] {
                let lost = lab
                    .pings(&format!("out/traffic/{flow}.csv"))
                    .into_iter()
                    .filter(|it| it.1.is_none());
                assert_within(lost.map(|it| it.0).fold(0.0, f64::max) - 8.0, 0.2..2.0);
            }
        });
    }
}

#[test]
fn birds_ospf_returns_to_a_link_whose_failure_was_too_short_to_be_announced() {
    let _calm = calm();
    // The weights use up both ends' turn to announce, and the prefixes make them work out routes.
    let lab = Lab::with(
        "duration: 18s
addressing: {ipv6: auto}
routing: ospf
nodes: [a, b, c]
links: [{ends: [a, b]}, {ends: [a, c]}, {ends: [c, b]}]
schedule:
- {at: 7s, set: a~c, weight: 2}
- {at: 7s, set: c~b, weight: 2}
- {at: 8s, fail: a~b, for: 2s}
- {at: 8s, announce: [203.0.113.0/24, '2001:db8::/32'], node: c}
expect:
- {at: 17s, path: [a, b]}
- {at: 17s, node: a, succeeds: 'ping -6 -c 1 b | grep ttl=64'}",
    );
    lab.run(0);
}

#[test]
fn rip_on_bird_has_bfd_too() {
    let _calm = calm();
    let slice = Slice::up(&triangle(("rip", "bird", "bird"), "bfd: true, hello: 1s, dead: 10min"));
    slice.steer("fail", "a~b --silent");
    eventually("packets go round", || slice.hops("a", "h") == Some(2));
}

#[test]
fn each_protocol_works_on_a_lan_and_with_one_family_alone() {
    let _busy = busy();
    let pools = ["{ipv4: auto}", "{ipv4: none, ipv6: auto}"];
    let mixed = PAIRS.iter().filter(|it| it.1 != it.2 || it.0 == "isis");
    for pool in pools {
        each_of(&Vec::from_iter(mixed.clone()), |(protocol, daemon, other)| {
            let slice = Slice::up(&format!(
                "addressing: {pool}\nrouting: {{protocol: {protocol}, daemon: {daemon}}}
nodes: {{a: {{asn: 1}}, b: {{asn: 2}}, c: {{asn: 3, routing: {{daemon: {other}}}}}, d: {{asn: 4}}, h: {{kind: host}}}}
links: [{{ends: [c, d], mtu: 1280}}, {{ends: [d, h]}}]\nlans: [{{name: exchange, members: [a, b, c]}}]"
            ));
            let hops = || [slice.hops("a", "b"), slice.hops("a", "h")];
            assert_routed((protocol, daemon, other), hops, [Some(0), Some(2)]);
        });
    }
}

#[test]
fn ospf_prefers_a_way_inside_its_area_to_a_lighter_one_through_the_backbone() {
    let _busy = busy();
    each_of(&[["bird", "frr"], ["frr", "bird"]], |[daemon, other]| {
        let slice = Slice::up(&format!(
            "addressing: {{ipv6: auto}}\nrouting: {{protocol: ospf, daemon: {daemon}}}
nodes: {{a: {{}}, b: {{}}, x: {{}}, y: {{routing: {{daemon: {other}}}}}, c: {{}}, h: {{kind: host}}}}
links:
- {{ends: [a, b], area: 1, weight: 100}}
- {{ends: [a, x], area: 1}}
- {{ends: [b, y], area: 0.0.0.1}}
- {{ends: [x, y]}}
- {{ends: [y, c], area: 2}}
- {{ends: [c, h]}}"
        ));
        for family in ["-4", "-6"] {
            assert_eq!(slice.hops("a", &format!("{family} b")), Some(0));
            assert!(slice.reaches("a", &format!("{family} h")));
        }
    });
}

#[test]
fn the_engine_forwards_for_isis_until_tcpdump_listens() {
    let _busy = busy();
    let slice = Slice::up("routing: isis\ntopology: {line: 3}");
    assert!(slice.reaches("r1", "r3"));
    assert_eq!(slice.kernel_counter("r2", "IpForwDatagrams"), 0);
    for interface in ["eth1", "any"] {
        let tcpdump = slice.start("r2", &format!("exec tcpdump -n -c 1 -i {interface} icmp"));
        eventually("the kernel forwards", || {
            slice.status()["nodes"][1]["forwarded_by"] == "kernel"
        });
        eventually("tcpdump has its packet", || {
            slice.reaches("r1", "r3") && slice.sh("r2", "pidof tcpdump").code == Some(1)
        });
        assert!(tcpdump.finish().ok().contains("ICMP echo"));
        eventually("the engine forwards", || {
            slice.status()["nodes"][1]["forwarded_by"] == "engine"
        });
    }
}

#[test]
fn bfd_shortens_abilenes_outage_under_both_protocols() {
    let (_calm, lab) = (calm(), Lab::with_example("abilene-protocols.yaml"));
    lab.write("test.yaml", lab.read("test.yaml").replace("repeat: 3", ""));
    lab.run(0);
    let rows = lab.table("out/sweep.csv");
    assert_eq!(rows.len(), 4);
    for row in rows {
        let range = if row["bfd"] == "true" { 0.3..2.5 } else { 2.9..9.0 };
        assert_within(number(&row["rtt.longest_gap_s"]), range);
    }
}

#[test]
fn maintenance_loses_nothing_if_the_link_is_drained_first() {
    let (_calm, lab) = (calm(), Lab::with_example("maintenance.yaml"));
    let surprise = lab.start("run test.yaml --set drained=10 --out surprise");
    assert_eq!(lab.run(0)["traffic"]["rtt"]["loss"], 0.0);
    surprise.finish().exits(1);
    assert!(number(&lab.json("surprise/summary.json")["traffic"]["rtt"]["loss"]) > 0.0);
}

#[test]
fn rip_counts_to_infinity_round_a_triangle() {
    let (_calm, lab) = (calm(), Lab::with_example("count-to-infinity.yaml"));
    assert!(number(&lab.run(0)["convergence"]["outages"]["loop_count"]) > 0.0);
    let mut metrics = BTreeSet::new();
    for row in lab.tshark("out/captures/a~c.pcapng", "rip.ip == 10.0.0.4", "rip.ip rip.metric") {
        let mut pairs = row[0].split(',').zip(row[1].split(','));
        metrics.extend(pairs.find(|it| it.0 == "10.0.0.4").map(|it| it.1.parse::<u32>().unwrap()));
    }
    assert!(metrics.range(4..16).count() >= 4, "{metrics:?}");
}

#[test]
fn frrs_rip_tells_of_a_withdrawal_and_of_the_return() {
    let (_calm, lab) = (calm(), Lab::with(
        "duration: 24s\nrouting: {protocol: rip, dead: 1min}
nodes: {a: {}, b: {routing: {daemon: frr}, announce: 203.0.113.0/24}}\nlinks: [{ends: [a, b]}]
schedule: [{at: 1s, withdraw: 203.0.113.0/24, node: b, for: 12s}]
expect: [{at: 12s, node: a, succeeds: '! ip route get 203.0.113.9'}, {at: 22s, node: a, succeeds: ip route get 203.0.113.9}]",
    ));
    lab.run(0);
}
