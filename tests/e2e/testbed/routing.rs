//! Routing protocols across hosts, and with doors.

use super::internet::{Internet, SERVER};
use super::{Testbed, events, of_kind};
use crate::lab::eventually;
use crate::mrt::{prefixes, update};
use crate::protocols::assert_routed;
use crate::ron;
use crate::turns::{busy, calm};

#[test]
fn isis_bgp_and_playback_cross_hosts_and_a_session_fails_as_one_event() {
    let (_busy, testbed) = (busy(), Testbed::new(2));
    testbed.lab.write("trace", update(0, &prefixes(1), &[1]));
    testbed.up(
        "routing: {protocol: bgp, igp: isis}\ndefaults: {node: {asn: 65001, place: {host: h1}}}
nodes: {a: {}, b: {place: {host: h2}}, c: {asn: 65002, routing: bgp}, feed: {playback: trace, place: {host: h2}}}
links: [{ends: [a, b]}, {ends: [b, c]}, {ends: [c, feed]}]",
    );
    assert!(testbed.reaches("a", "c"));
    eventually("the played route has come", || {
        testbed.in_node("a", "ip route show 20.0.0.0/24").ok().contains("eth1")
    });
    testbed.vini("fail test bgp:b~c").ok();
    eventually("c is cut off", || !testbed.reaches("a", "c"));
    assert_eq!(testbed.status()["failed_sessions"][0], "bgp:b~c");
    testbed.vini("down test --out out").ok();
    assert_eq!(of_kind(&events(&testbed, "out"), "fail_session").len(), 1);
}

#[test]
fn every_protocol_carries_the_ways_to_the_doors() {
    let (_calm, internet) = (calm(), Internet::new());
    let pairs = [
        ("ospf", "frr"),
        ("isis", "frr"),
        ("rip", "bird"),
        ("rip", "frr"),
        ("babel", "bird"),
        ("babel", "frr"),
        ("bgp", "bird"),
        ("bgp", "frr"),
    ];
    for (protocol, daemon) in pairs {
        internet.up(&format!(
            "routing: {{protocol: {protocol}, daemon: {daemon}}}
nodes: {{a: {{asn: 1}}, b: {{asn: 2}}}}\nlinks: [{{ends: [a, b]}}]\negress: {{node: b}}
ingress: [{{node: b, subnet: 10.8.0.0/24}}, {{node: b, subnet: 10.9.0.0/24, type: openvpn}}]"
        ));
        let look = || {
            let routes = internet.in_node("a", "ip route").ok();
            let to_users = ["10.8.0.0/24 ", "10.9.0.0/24 "].map(|it| routes.contains(it));
            (internet.seen_as("a", SERVER), to_users)
        };
        assert_routed((protocol, daemon, daemon), look, (Some("192.0.2.11".into()), [true; 2]));
        internet.vini("down test").ok();
    }
}

#[test]
fn an_overlay_crosses_hosts_and_its_changes_are_in_the_events() {
    let (_calm, testbed) = (calm(), Testbed::new(2));
    testbed.up("nodes: {a: {place: {host: h1}}, b: {place: {host: h2}}, c: {place: {host: h2}}}
links: [{ends: [a, b]}, {ends: [b, c]}, {ends: [a, c]}]
overlays: {x: {type: ron, members: all, timers: fast}}");
    assert!(testbed.reaches("a", "b.x"));
    testbed.vini("fail test a~b").ok();
    eventually("c relays", || {
        let status = testbed.vini("ron status --slice test --node b --json").json();
        ron::path(&status["x"], "a") == "b c a" && testbed.reaches("a", "b.x")
    });
    testbed.vini("down test --out out").ok();
    assert_eq!(ron::changes(&events(&testbed, "out"), "a", "b").pop().unwrap().1, "a c b");
}
