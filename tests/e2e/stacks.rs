//! Slices on slices, on one machine.

use serde_json::Value;

use crate::lab::{Lab, Slice, eventually};
use crate::turns::{busy, cores};

fn reaches(lab: &Lab, slice: &str, from: &str, to: &str) -> bool {
    lab.vini(&format!("exec {slice} {from} -- ping -c 1 -W 2 {to}")).code == Some(0)
}

/// One value of each node.
fn of_nodes(lab: &Lab, slice: &str, key: &str) -> Vec<Value> {
    lab.vini(&format!("status {slice} --json")).json()["nodes"]
        .as_array()
        .unwrap()
        .iter()
        .map(|it| it[key].clone())
        .collect()
}

#[test]
fn a_star_on_a_ring_on_a_line_feels_a_failure_in_the_line_and_gets_around_it() {
    let (_cores, lab) = (cores(), Lab::with_example("x-bone-line.yaml"));
    lab.vini("up x-bone-ring.yaml").exits(3).says("start it first with `vini up`");
    for slice in ["line", "ring", "star"] {
        lab.vini(&format!("up x-bone-{slice}.yaml")).ok();
    }
    assert_eq!(of_nodes(&lab, "star", "host"), ["r1.ring", "r1.ring", "r2.ring", "r3.ring"]);
    assert!(lab.vini("ls").ok().lines().count() == 4 && reaches(&lab, "star", "left", "right"));
    lab.vini("down line").exits(2).says("slice line is the base of ring");
    lab.vini("down ring").exits(2).says("slice ring is the base of star");

    let exit = || lab.vini("exec ring r1 -- ip route get 10.0.0.3").ok();
    assert!(exit().contains("dev eth2"));
    lab.vini("fail line l3~l4").ok();
    eventually("the ring goes by r2", || exit().contains("dev eth1"));
    eventually("the star works again", || reaches(&lab, "star", "left", "right"));
    lab.vini("down star --out out").ok();
    let events = lab.json_lines("out/events.jsonl");
    let felt = events.iter().filter(|it| it["link"] == "centre~right" && it["cause"] == "underlay");
    let felt = Vec::from_iter(felt.map(|it| it["kind"].as_str().unwrap()));
    assert_eq!((felt.first(), felt.last()), (Some(&"fail"), Some(&"restore")));

    lab.vini("down line --force").exits(0).says("slice ring is taken down");
    lab.assert_all_gone();
    assert!(!lab.home.join("stacks").exists());
}

#[test]
fn a_slice_moves_to_another_base_with_its_addresses() {
    let (_busy, lab) = (busy(), Lab::with("topology: {line: 2}"));
    lab.sh("$VINI up test.yaml --name old; $VINI up test.yaml --name new").ok();
    let on = |base: &str, nodes: &str| {
        lab.write(
            "top.yaml",
            format!("base: {base}\nnodes: {nodes}\nlinks: [{{ends: [a, b]}}, {{ends: [b, c]}}]"),
        );
    };
    on("old", "[a, b, c]");
    lab.vini("up top.yaml").ok();
    lab.write("test.yaml", "nodes: [r1]");
    lab.vini("apply test.yaml --name old").exits(2).says("it cannot remove node r2");
    lab.write("test.yaml", "topology: {line: 2}\nrouting: ospf");
    lab.vini("apply test.yaml --name old").exits(2).says("it cannot rebuild node r1");
    let before = of_nodes(&lab, "top", "address");
    on("top", "[a, b, c]");
    lab.vini("apply top.yaml").exits(2).says("is this slice, or stands on it");
    on("new", "[c, b, a]");
    assert!(lab.vini("apply top.yaml").ok().contains("change `base`"));
    assert!(of_nodes(&lab, "top", "address").iter().eq(before.iter().rev()));
    assert!(of_nodes(&lab, "top", "host").iter().all(|it| it.as_str().unwrap().ends_with(".new")));
    lab.vini("down old").ok();
    assert!(reaches(&lab, "top", "a", "c"));
}

#[test]
fn a_run_on_a_base_leaves_nothing_and_a_ring_of_50_fits_5_of_its_nodes() {
    let (_busy, lab) = (busy(), Lab::with("topology: {line: 5}"));
    lab.vini("up test.yaml --name five").ok();
    lab.write("test.yaml", "base: five\nduration: 2s\ntopology: {ring: 50}\nexpect: [{at: 0s, node: r1, succeeds: ping -c 1 r26}]");
    let summary = lab.run(0).to_string();
    assert!((1..=5).all(|it| summary.contains(&format!("r{it}.five"))));
    lab.vini("down five").ok();
    lab.assert_all_gone();
}

#[test]
fn the_nodes_on_a_node_that_has_failed_are_rebuilt_once_it_is_restored() {
    let (_busy, base) = (busy(), Slice::up("topology: {line: 2}"));
    let nodes = "nodes: {a: {place: {host: r1}}, b: {place: {host: r2}}}";
    base.lab.write("top.yaml", format!("base: test\n{nodes}\nlinks: [{{ends: [a, b]}}]"));
    base.lab.vini("up top.yaml").ok();
    base.steer("fail", "r2");
    eventually("it is missed", || {
        base.lab.vini("exec top b -- true").err.contains("see whether node r2 has failed")
    });
    base.steer("restore", "r2");
    eventually("it is back", || reaches(&base.lab, "top", "a", "b"));
}
