//! BGP's policies, its sessions inside an AS, and what the schedule can do to it.

use serde_json::json;

use crate::lab::{Lab, Slice, each_of, eventually, kinds};
use crate::protocols::assert_routed;
use crate::turns::{busy, calm};

/// The daemon of most routers, and that of some.
const MIXES: [[&str; 2]; 2] = [["bird", "frr"], ["frr", "bird"]];

#[test]
fn routes_are_valley_free_and_a_customers_is_preferred_even_if_longer() {
    let _busy = busy();
    each_of(&["bird", "frr"], |daemon| {
        let slice = Slice::up(&format!(
            "addressing: {{ipv6: auto}}\nrouting: {{protocol: bgp, daemon: {daemon}}}
nodes: {{me: {{asn: 1}}, up: {{asn: 2}}, side: {{asn: 3}}, down: {{asn: 4}}, far: {{asn: 4200000000}}}}
links:
- {{ends: [me, up], relation: [customer, provider]}}
- {{ends: [side, me], relation: peer}}
- {{ends: [me, down], relation: [provider, customer]}}
- {{ends: [far, down], relation: [customer, provider]}}
- {{ends: [me, far], relation: peer}}"
        ));
        for (family, far) in [("-4", "10.0.0.5"), ("-6", "fd00::5")] {
            let reaches = |from, to| slice.hops(from, &format!("{family} {to}")).is_some();
            assert!(reaches("down", "up") && reaches("down", "side") && reaches("up", "far"));
            assert!(!reaches("side", "up") && !reaches("up", "side"));
            assert_eq!(slice.exit_to("me", far), "eth3");
        }
    });
}

#[test]
fn an_as_carries_transit_by_a_mesh_or_by_reflectors_over_any_igp() {
    let _busy = busy();
    let cases = [
        (MIXES[0], "ospf", true),
        (MIXES[1], "rip", true),
        (MIXES[1], "ospf", false),
        (MIXES[0], "babel", false),
        (["frr", "frr"], "isis", true),
    ];
    each_of(&cases, |([daemon, other], igp, has_reflector)| {
        let slice = Slice::up(&format!(
            "addressing: {{ipv6: auto}}\nrouting: {{protocol: bgp, daemon: {daemon}, igp: {igp}, bfd: {{interval: 1s}}}}\ndefaults: {{node: {{asn: 100}}}}
nodes:
  left: {{asn: 1}}
  a: {{}}
  core: {{reflector: {has_reflector}}}
  b: {{routing: {{daemon: {other}}}}}
  spur: {{announce: 203.0.113.0/24, routing: {{daemon: {other}}}}}
  right: {{asn: 2}}
  h: {{kind: host}}
links: [{{ends: [left, a]}}, {{ends: [a, core]}}, {{ends: [core, b]}}, {{ends: [b, right]}}, {{ends: [core, spur]}}, {{ends: [spur, h]}}]"
        ));
        let pair = (*igp, *daemon, *other);
        for family in ["-4", "-6"] {
            let hops = || ["right", "h"].map(|to| slice.hops("left", &format!("{family} {to}")));
            assert_routed(pair, hops, [Some(3); 2]);
        }
        let announced = || ["left", "right"].map(|from| slice.hops(from, "203.0.113.1"));
        assert_routed(pair, announced, [Some(2); 2]);
        let listing = "ss -Htn state established '( sport = :179 or dport = :179 )'";
        let sessions = || slice.sh("spur", listing).ok().lines().count();
        assert_routed(pair, sessions, if *has_reflector { 2 } else { 6 });
        // An address is announced only while the interior protocol reaches it.
        slice.steer("fail", "spur~h");
        eventually("it is withdrawn", || {
            slice.sh("left", "ip route show 10.0.0.7").ok().is_empty()
        });
    });
}

#[test]
fn a_session_fails_and_returns_while_its_link_stays_up() {
    let _busy = busy();
    each_of(&MIXES, |[daemon, other]| {
        let slice = Slice::up(&format!(
            "routing: {{protocol: bgp, daemon: {daemon}}}
nodes: {{a: {{asn: 1}}, b: {{asn: 2, routing: {{daemon: {other}}}}}, c: {{asn: 3}}, d: {{asn: 1}}}}
links: [{{ends: [a, b]}}, {{ends: [a, c]}}, {{ends: [c, b]}}, {{ends: [a, d]}}]"
        ));
        slice.steer("fail", "bgp:b~a");
        eventually("packets go round", || slice.hops("d", "b") == Some(2));
        assert_eq!(slice.hops("a", "eth1.b"), Some(0));
        slice.steer("fail", "bgp:a~d");
        assert_eq!(slice.status()["failed_sessions"], json!(["bgp:a~b", "bgp:a~d"]));
        eventually("d has only its own AS", || !slice.reaches("d", "b") && slice.reaches("d", "a"));
        ["bgp:a~b", "bgp:d~a"].into_iter().for_each(|session| slice.steer("restore", session));
        eventually("packets go straight again", || slice.hops("d", "b") == Some(1));

        slice.lab.vini("fail test bgp:b~d").exits(2).says("no generated BGP session");
        slice.lab.vini("fail test bgp:a~b --silent").exits(2).says("fail its link");
        let events = slice.collect().json_lines("out/events.jsonl");
        assert_eq!(
            kinds(&events)[1..5],
            ["fail_session", "fail_session", "restore_session", "restore_session"]
        );
    });
}

#[test]
fn the_lighter_of_two_links_to_an_as_is_used_or_with_multipath_both() {
    let _busy = busy();
    each_of(&["bird", "frr"], |daemon| {
        let slice = Slice::up(&format!(
            "routing: {{protocol: bgp, daemon: {daemon}, multipath: true}}
nodes: {{a: {{asn: 1}}, b: {{asn: 2}}}}\nlinks: [{{ends: [a, b], weight: 5}}, {{ends: [a, b], weight: 3}}]"
        ));
        let exits = || {
            let route = slice.sh("a", "ip route show 10.0.0.2").ok();
            Vec::from_iter(["eth1", "eth2"].into_iter().filter(|it| route.contains(it)))
        };
        let ports =
            || slice.sh("a", "ss -Htn state established | awk '{print $3, $4}' | sort").ok();
        let before = ports();
        assert_eq!(exits(), ["eth2"]);
        for (weight, wanted) in [(3, &["eth1", "eth2"][..]), (1, &["eth1"])] {
            slice.steer("set", &format!("a~b weight={weight}"));
            eventually("the weights are followed", || exits() == wanted);
        }
        assert_eq!(ports(), before);
    });
}

#[test]
fn the_hijack_wins_where_it_should_under_both_daemons() {
    let _calm = calm();
    each_of(&["bird", "frr"], |daemon| {
        let lab = Lab::with_example("hijack.yaml");
        lab.write(
            "test.yaml",
            lab.read("test.yaml")
                .replace("routing: bgp", &format!("routing: {{protocol: bgp, daemon: {daemon}}}")),
        );
        let events = lab.run(0)["convergence"]["events"].take();
        assert_eq!(events[1]["event"], "hijacker announces 203.0.113.0/25");
    });
}

#[test]
fn a_prefix_is_withdrawn_for_a_time_and_static_routes_lead_to_the_nearest_announcer() {
    let _calm = calm();
    let line = "topology: {line: 4}\nnodes: {r1: {announce: 203.0.113.0/24}, r4: {announce: 203.0.113.0/24}}\n";
    let slice = Slice::up(line);
    assert_eq!(["r2", "r3"].map(|node| slice.exit_to(node, "203.0.113.9")), ["eth1", "eth2"]);
    assert!(slice.reaches("r2", "203.0.113.1") && !slice.reaches("r2", "203.0.113.9"));

    let lab = Lab::with(&format!(
        "routing: isis\n{}duration: 16s
traffic: {{p: {{type: ping, from: r2, to: 203.0.113.1}}}}\nschedule: [{{at: 1s, withdraw: 203.0.113.0/24, node: r1, for: 8s}}]
expect: [{{traffic: p, during: 6s..9s, rtt: 40ms..}}, {{traffic: p, during: 14s.., rtt: ..39ms}}]",
        format_args!("defaults: {{link: {{delay: 10ms}}}}\n{line}")
    ));
    lab.run(0);
    assert_eq!(
        kinds(&lab.json_lines("out/events.jsonl")),
        ["start", "withdraw", "announce", "end"]
    );
}
