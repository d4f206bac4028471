//! LANs, parallel links and generated topologies.

use serde_json::json;

use crate::lab::{Lab, Slice, assert_within, eventually, number};
use crate::turns::calm;

const OFFICE: &str = "nodes: [a, b, c]\nlans: [{name: office, members: [a, b, c], delay: 10ms}]\n";

#[test]
fn a_lan_floods_broadcasts_and_switches_the_rest() {
    let slice = Slice::up(OFFICE);
    assert_within(slice.rtt_ms("a", "b"), 40.0..60.0);
    let heard_by_c = || number(&slice.status()["links"][2]["counters"][1]["delivered"]);
    assert!(heard_by_c() <= 1.0);

    // Without the neighbours that it was given, a node finds them by ARP.
    let before = heard_by_c();
    slice.sh("a", "ip neighbour flush dev eth1 nud permanent").ok();
    assert!(slice.reaches("a", "b"));
    assert!(heard_by_c() > before);
    assert_eq!(slice.status()["lans"][0]["members"], json!(["a", "b", "c"]));
    let plan = slice.lab.vini("check test.yaml --json").json();
    assert_eq!(
        (&plan["links"], &plan["lans"][0]["members"]),
        (&json!([]), &json!(["a", "b", "c"]))
    );
}

#[test]
fn a_lan_fails_and_changes_as_a_whole_or_for_one_member() {
    let slice = Slice::up(OFFICE);
    let reached = || [("a", "b"), ("a", "c"), ("b", "c")].map(|(from, to)| slice.reaches(from, to));
    slice.steer("fail", "c~office");
    assert_eq!(reached(), [true, false, false]);
    slice.steer("fail", "office");
    assert_eq!(slice.sh("a", "cat /sys/class/net/eth1/carrier").ok(), "0\n");
    slice.steer("restore", "office");
    assert_eq!(reached(), [true; 3]);

    slice.steer("set", "office delay=0");
    slice.steer("set", "office@c delay=50ms");
    assert_within(slice.rtt_ms("a", "b"), 0.0..20.0);
    assert_within(slice.rtt_ms("a", "c"), 50.0..70.0);
}

#[test]
fn ospf_runs_across_a_lan_in_both_families() {
    let (_calm, lab) = (
        calm(),
        Lab::with(
            "duration: 1s\nrouting: ospf\naddressing: {ipv6: auto}\n\
         nodes: {a: {}, b: {}, c: {}, d: {}, h: {kind: host}}\nlinks: [{ends: [c, d]}]\n\
         lans: [{name: office, members: [h, a, b, c]}]\n\
         traffic: {p: {type: ping, from: h, to: d}, q: {type: ping, from: d, to: a, family: ipv6}}\n\
         expect: [{traffic: p, loss: 0%}, {traffic: q, loss: 0%}, {at: 0s, path: [a, c, d]}, {at: 0s, path: [d, c, h]}]",
        ),
    );
    assert!(lab.vini("run test.yaml --out out").ok().contains("4 of 4 expectations held"));
    assert!(lab.read("out/report.html").contains("office"));
}

#[test]
fn a_member_joins_a_running_lan() {
    let slice = Slice::up(&OFFICE.replace("members: [a, b, c]", "members: [a, b]"));
    let before = slice.sh("a", "ip -br address").ok();
    slice.lab.write("test.yaml", OFFICE);
    slice.lab.vini("apply test.yaml").ok();
    assert!(slice.reaches("c", "a") && slice.reaches("b", "a"));
    assert_eq!(slice.sh("a", "ip -br address").ok(), before);
}

#[test]
fn parallel_links_are_told_apart_and_stand_in_for_each_other() {
    let _calm = calm();
    let slice = Slice::up(
        "routing: ospf\nnodes: [a, b]\nlinks: [{ends: [a, b]}, {ends: [a, b], weight: 5, delay: 30ms}]",
    );
    assert_within(slice.rtt_ms("a", "b"), 0.0..30.0);
    slice.steer("fail", "a~b");
    eventually("the second link is in use", || slice.reaches("a", "b"));
    assert_within(slice.rtt_ms("a", "b"), 60.0..90.0);
    slice.steer("fail", "b~a~2");
    assert!(!slice.reaches("a", "b"));
}

#[test]
fn every_host_of_a_fat_tree_reaches_every_other() {
    let slice = Slice::up("topology: {fat-tree: 4, hosts: 1}");
    for from in 1..=8 {
        slice.sh(&format!("h{from}"), "for to in $(seq 8); do ping -c 1 -W 5 h$to; done").ok();
    }
    assert!(slice.sh("h1", "ping -c 1 -W 5 h8").ok().contains("ttl=59"));
}
