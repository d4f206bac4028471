//! `vini apply` and `vini drain` on a testbed.

use serde_json::json;

use super::{ADMIN, SPREAD, Testbed, events, of_kind};
use crate::lab::eventually;
use crate::turns::calm;

/// A ring with a way round `b`, which `a` and `d` never need.
fn ring(b: &str) -> String {
    format!("routing: ospf
nodes: {{a: {{place: {{host: h1}}}}, b: {{{b}}}, c: {{place: {{host: h1}}}}, d: {{place: {{host: h3}}}}}}
links: [{{ends: [a, b]}}, {{ends: [b, c]}}, {{ends: [c, d]}}, {{ends: [d, a]}}]
traffic: {{beside: {{type: ping, from: a, to: d, every: 20ms}}, moved: {{type: ping, from: b, to: a, every: 50ms}}}}\n")
}

#[test]
fn a_node_moves_without_renumbering_and_the_rest_is_not_disturbed() {
    let (_calm, testbed) = (calm(), Testbed::new(3));
    testbed.up(&format!("{}expect: [{{at: 0s, path: [b, a]}}]", ring("place: {host: h2}")));
    let identity = || testbed.in_node("b", "ip -br address; cat /sys/class/net/eth?/address").ok();
    let (before, others) = (identity(), testbed.processes("h1", "vini-node"));
    testbed.vini("set test b~c delay=1ms").ok();
    let out = testbed
        .with(&format!("{}expect: [{{at: 0s, path: [b, a]}}]", ring("place: {host: h3}")), "apply")
        .finish()
        .ok();
    assert_eq!(out, "test: change node b\ntest: move node b from h2 to h3\n");
    assert!(testbed.reaches("b", "d") && testbed.reaches("c", "b"));
    assert_eq!((identity(), testbed.processes("h1", "vini-node")), (before, others));
    assert_eq!(testbed.processes("h2", "vini-keeper"), []);
    assert_eq!(testbed.status()["links"][1]["directions"][0]["delay_s"], 0.0);
    testbed.with(&ring("place: {host: h2}"), "apply").finish().ok();
    assert!(testbed.reaches("b", "d"));

    testbed.vini("down test --out out").ok();
    assert!(testbed.lab.pings("out/traffic/beside.csv").iter().all(|(_, rtt)| rtt.is_some()));
    let moved = testbed.lab.pings("out/traffic/moved.csv");
    assert!(
        moved.is_sorted_by_key(|&(t, _)| t)
            && moved[0].1.is_some()
            && moved.last().unwrap().1.is_some()
    );
    let events = events(&testbed, "out");
    assert_eq!(
        (of_kind(&events, "apply").len(), of_kind(&events, "fail"), of_kind(&events, "warning")),
        (2, vec![], vec![])
    );
    assert_eq!(testbed.lab.read("out/logs/b/bird.log").matches("Started").count(), 3);
    assert!(testbed.lab.read("out/experiment.2.yaml").contains("path"));
    testbed.assert_no_slice_is_left();
}

#[test]
fn a_change_that_fails_on_one_host_is_undone_on_all() {
    let testbed = Testbed::new(4);
    testbed.up(SPREAD);
    let grown = |host: &str| {
        SPREAD
            .replace(
                "nodes: {",
                &format!("nodes: {{d: {{place: {{host: {host}}}, setup: 'false'}}, "),
            )
            .replace("{ends: [b, c]}", "{ends: [a, d]}")
    };
    for host in ["h1", "h4"] {
        testbed
            .with(&grown(host), "apply")
            .finish()
            .exits(3)
            .says(&format!("on host {host}: node d"))
            .says("is undone");
        assert_eq!(Vec::from_iter(testbed.placement().keys()), ["a", "b", "c"]);
        assert!(testbed.reaches("a", "c"));
    }
    assert_eq!(testbed.processes("h4", "vini-keeper"), []);
    testbed.with(&grown("h4").replace("'false'", "'true'"), "apply").finish().ok();
    assert!(testbed.reaches("b", "d") && !testbed.reaches("b", "c"));
}

#[test]
fn a_drained_host_keeps_only_what_is_pinned_to_it() {
    let testbed = Testbed::new(2);
    let nodes = "nodes: {a: {place: {host: h1}}, b: {}, c: {}, d: {}}\n";
    testbed.up(&format!("{nodes}links: [{{ends: [a, b]}}, {{ends: [b, c]}}, {{ends: [c, d]}}]"));
    assert_eq!(Vec::from_iter(testbed.placement().values()), ["h1", "h1", "h2", "h2"]);
    testbed.vini("set test b~c delay=3ms").ok();
    let ran = testbed
        .by(ADMIN, "drain h1")
        .exits(0)
        .says("slice test keeps a, as `place` names this host");
    assert_eq!(ran.out, "test: move node b from h1 to h2\n");
    assert!(testbed.reaches("a", "d"));
    assert_eq!(testbed.status()["links"][1]["directions"][0]["delay_s"], 0.003);
    testbed.vini("up test.yaml --name more").exits(3).says("h1 is drained");
    testbed.by(ADMIN, "drain h1 --undo").ok();
    testbed.vini("up test.yaml --name more").ok();
    testbed.by(ADMIN, "drain h9").exits(2).says("unknown host");
}

#[test]
fn the_nodes_of_lost_hosts_can_be_drained_and_the_hosts_forgotten() {
    let testbed = Testbed::new(3);
    testbed.up("nodes: [a, b, c]\nlinks: [{ends: [a, b]}, {ends: [b, c]}]");
    ["h2", "h3"].into_iter().for_each(|host| testbed.block(host, ""));
    ["h2", "h3"].into_iter().for_each(|host| testbed.wait_for_host(host, "lost"));
    testbed.vini("apply test.yaml").exits(3).says("which is lost");
    testbed.by(ADMIN, "hosts --forget h2").exits(2).says("has nodes on host h2");
    testbed.by(ADMIN, "drain h2").exits(3).says("`vini drain h3`");
    assert_eq!(testbed.by(ADMIN, "drain h3").ok().lines().count(), 2);
    assert!(testbed.reaches("a", "b"));
    testbed.unblock("h2");
    eventually("its old part has gone", || testbed.processes("h2", "vini-keeper").is_empty());
    assert_eq!(testbed.status()["links"][0]["state"], "up");
    assert_eq!(testbed.by(ADMIN, "hosts --forget h2 --json").json()[1]["name"], json!("h3"));
}

#[test]
fn a_host_that_is_lost_during_a_change_undoes_it_and_catches_up_on_its_return() {
    let testbed = Testbed::new(3);
    testbed.up(SPREAD);
    let slow = SPREAD.replace("{host: h3}", "{host: h3}, setup: sleep 25");
    let apply = testbed.with(&slow, "apply");
    eventually("the change is under way", || {
        testbed.status()["detail"].to_string().contains("sleep 25")
    });
    testbed.block("h3", "");
    apply.finish().exits(3).says("host h3 was lost").says("is undone");
    assert!(testbed.reaches("a", "b"));
    testbed.unblock("h3");
    eventually("c is back", || testbed.reaches("c", "a"));
}
