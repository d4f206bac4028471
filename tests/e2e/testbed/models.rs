//! Link models, LANs, failed nodes and graphs, across hosts.

use serde_json::json;

use super::{SPREAD, Testbed, events};
use crate::lab::{Lab, assert_within, eventually, kinds, number};
use crate::turns::{calm, cores};

#[test]
fn a_link_between_hosts_keeps_its_rate_and_its_trace() {
    let (_cores, testbed) = (cores(), Testbed::new(2));
    testbed.up(
        "addressing: {ipv6: auto}\n\
         nodes: {a: {place: {host: h1}}, b: {place: {host: h2}, run: iperf3 -s, ready: ss -ltn | grep -q 5201}}\n\
         links: [{ends: [a, b], rate: 20Mbit, delay: 5ms, aqm: codel}]",
    );
    let goodput = || {
        number(
            &testbed.in_node("a", "iperf3 -6 -J -c b -C cubic -t 2").json()["end"]["sum_received"]
                ["bits_per_second"],
        )
    };
    assert_within(goodput(), 13e6..19.2e6);
    testbed.lab.write("cell.trace", "2\n");
    testbed.vini("set test a~b@a trace=cell.trace").ok();
    assert_within(goodput(), 4e6..5.8e6);
    testbed.vini("down test --out out").ok();
    assert_eq!(testbed.lab.sh("cat out/inputs/set/*/cell.trace").ok(), "2\n");
}

#[test]
fn a_lan_spans_hosts_and_a_node_fails_on_all_of_them() {
    let testbed = Testbed::new(3);
    testbed.up(&SPREAD.replace(
        "links: [{ends: [a, b]}, {ends: [b, c]}]",
        "lans: [{name: office, members: [a, b, c], delay: 10ms}]",
    ));
    for (from, to) in [("a", "b"), ("b", "c"), ("c", "a")] {
        assert_within(testbed.least_rtt_ms(from, to), 40.0..65.0);
    }
    testbed.vini("fail test c").ok();
    assert!(testbed.reaches("a", "b") && !testbed.reaches("a", "c"));
    assert_eq!(testbed.status()["nodes"][2]["is_failed"], true);
    testbed.vini("restore test c").ok();
    assert!(testbed.reaches("a", "c"));

    testbed.in_node("b", "ip rule add to 192.0.2.99 blackhole").ok();
    eventually("b is on its kernel", || {
        testbed.status()["nodes"][1]["kernel_reasons"] == json!(["policy_rule"])
    });
    testbed.vini("down test --out out").ok();
    let mut events = events(&testbed, "out");
    events.sort_by_key(|event| event["kind"].to_string());
    assert_eq!(
        kinds(&events),
        ["end", "fail", "fail_node", "forwarding", "restore", "restore_node", "start"]
    );
}

#[test]
fn an_engine_and_its_graphs_travel_to_every_host() {
    let (_calm, testbed, example) = (calm(), Testbed::new(2), Lab::with_example("flat-tag.yaml"));
    testbed.vini(&format!("up {}", example.path("test.yaml").display())).ok();
    assert!(testbed.placement().values().any(|host| host == "h2"));
    testbed.vini("click write test west way.tag 2").ok();
    assert_within(testbed.least_rtt_ms("alice", "bob"), 30.0..55.0);
    assert_ne!(testbed.vini("click read test south seen.count").ok(), "0\n");
}

#[test]
fn an_imported_script_is_evaluated_by_its_user_and_runs_across_hosts() {
    let testbed = Testbed::new(2);
    testbed.lab.write("lan.ns", crate::import::SCRIPT);
    testbed
        .up("topology: {import: lan.ns}\nnodes: {a: {place: {host: h1}}, c: {place: {host: h2}}}");
    assert_within(testbed.least_rtt_ms("a", "c"), 40.0..65.0);
    testbed.lab.write("lan.ns", crate::import::SCRIPT.replace("20ms", "40ms"));
    assert!(testbed.vini("apply test.yaml").ok().contains("change LAN lan"));
    assert_within(testbed.least_rtt_ms("a", "c"), 80.0..105.0);
}
