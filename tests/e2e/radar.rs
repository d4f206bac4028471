//! d-RADAR, under real routing daemons.

use std::collections::BTreeSet;

use rand_pcg::Pcg64Mcg;
use rand_pcg::rand_core::{Rng, SeedableRng};
use serde_json::{Value, json};

use crate::lab::{Lab, Slice, VINI_IN_NODE, assert_within, each_of, eventually, number};
use crate::turns::{calm, cores};

fn status(slice: &Slice, node: &str) -> Value {
    slice.lab.vini(&format!("radar status --slice test --node {node} --json")).json()["x"].take()
}

/// Each as its hops, its state and who answered.
fn targets(slice: &Slice, node: &str) -> Vec<String> {
    let all = status(slice, node)["targets"].take();
    all.as_array()
        .unwrap()
        .iter()
        .map(|it| format!("{} {} {}", it["hops"], it["state"], it["answered_by"]).replace('"', ""))
        .collect()
}

#[test]
fn a_member_hides_those_behind_it_and_its_loss_is_noticed_within_10_s() {
    let (_calm, lab) = (calm(), Lab::with_example("radar-hidden.yaml"));
    lab.run(0);
    let events = lab.json_lines("out/events.jsonl");
    let lost =
        events.iter().find(|it| it["node"] == "s" && it["peer"] == "x" && it["state"] == "down");
    assert_within(number(&lost.unwrap()["t"]), 6.0..16.0);
    assert!(!events.iter().any(|it| it["kind"] == "forwarding"));
    assert!(lab.read("out/report.html").contains("s.active marks x as down"));
    lab.vini("check out/experiment.yaml").ok();
}

#[test]
fn each_daemon_gives_the_hops_and_a_probe_is_really_intercepted() {
    let _calm = calm();
    each_of(
        &[("ospf", "bird"), ("ospf", "frr"), ("rip", "bird"), ("rip", "frr")],
        |(protocol, daemon)| {
            let slice = Slice::up(&format!(
                "routing: {{protocol: {protocol}, daemon: {daemon}}}\nnodes: [a, b, c, d]
links: [{{ends: [a, b]}}, {{ends: [c, d]}}]\nlans: [{{name: middle, members: [b, c]}}]
overlays: {{x: {{type: radar, members: [a, c, d], threshold: 5}}}}"
            ));
            eventually("all are probed", || {
                targets(&slice, "a") == ["1 inactive null", "2 neighbour c", "3 hidden c"]
            });
            assert!(number(&status(&slice, "c")["probes_intercepted"]) >= 1.0);
            eventually("packets pass", || slice.reaches("a", "d.x"));
        },
    );
}

#[test]
fn hops_follow_the_weights_and_their_changes_and_a_host_is_found() {
    let slice = Slice::up(
        "routing: ospf\nnodes: {a: {}, b: {}, c: {}, h: {kind: host}}
links: [{ends: [a, b]}, {ends: [b, c]}, {ends: [a, c], weight: 9}, {ends: [b, h]}]
overlays: {x: {type: radar, members: [a, c, h]}}",
    );
    eventually("c is two hops away", || {
        targets(&slice, "a") == ["1 inactive null", "2 neighbour c", "2 neighbour h"]
    });
    eventually("traffic shows the host a neighbour", || {
        slice.reaches("a", "h.x") && targets(&slice, "h").contains(&"null neighbour a".into())
    });
    slice.steer("fail", "b~c");
    eventually("c is one hop away", || {
        targets(&slice, "a")[1] == "1 neighbour c" && slice.reaches("a", "c.x")
    });
    assert!(slice.lab.vini("radar status --slice test --node a").ok().contains("by BIRD's OSPF"));
}

#[test]
fn a_random_network_of_60_gets_a_connected_overlay_whose_tunnels_pass_no_member() {
    let mut random = Pcg64Mcg::seed_from_u64(1);
    let mut below = |limit: u32| random.next_u32() % limit;
    let mut pairs = BTreeSet::from_iter((1..60).map(|router| (below(router), router)));
    pairs.extend((0..60).map(|_| (below(60), below(60))).filter(|(a, b)| a < b));
    let links =
        Vec::from_iter(pairs.iter().map(
            |(a, b)| json!({"ends": [format!("n{a}"), format!("n{b}")], "weight": 1 + below(3)}),
        ));
    let (nodes, members) = (
        Vec::from_iter((0..60).map(|it| format!("n{it}"))),
        (0..60).step_by(4).map(|it| format!("n{it}")),
    );
    let members = Vec::from_iter(members);
    let file = json!({"routing": "ospf", "nodes": nodes, "links": links, "overlays": {"x": {"type": "radar", "members": members}}});
    let (_cores, slice) = (cores(), Slice::up(&file.to_string()));
    eventually("n0 reaches all", || {
        members[1..].iter().all(|it| slice.reaches("n0", &format!("{it}.x")))
    });
    let mut tunnels = 0;
    for member in &members {
        let all = status(&slice, member)["tunnels"].take();
        for peer in all
            .as_array()
            .unwrap()
            .iter()
            .filter(|it| it["up"] == true)
            .map(|it| it["peer"].as_str().unwrap())
        {
            // Its probes differ in their ports, and so sample the equal paths.
            let trace = slice.sh(member, &format!("traceroute -q 4 {peer}")).ok();
            let passed = trace
                .split_whitespace()
                .filter(|it| it.starts_with(['n', 'e']))
                .filter_map(|it| it.rsplit('.').next());
            assert!(
                passed.filter(|&it| it != peer).all(|it| !members.contains(&it.into())),
                "from {member}: {trace}"
            );
            tunnels += 1;
        }
    }
    assert!((2 * 14..15 * 14).contains(&tunnels), "{tunnels}");
}

#[test]
fn machines_find_each_other_with_nothing_but_their_own_line() {
    let slice = Slice::up("routing: ospf\ntopology: {line: 3}");
    slice.lab.vini("radar key radar.key").ok();
    let _members = [1, 3].map(|it| {
        let file = format!("key: radar.key\nsubnet: 100.64.0.0/24\nmembers: {{r{it}: {{address: 100.64.0.{it}}}}}");
        let key = slice.lab.read("radar.key");
        slice.start(&format!("r{it}"), &format!("umask 077; echo '{key}' > radar.key; echo '{file}' > x.yaml; exec {VINI_IN_NODE} radar x.yaml"))
    });
    eventually("they have a tunnel", || slice.reaches("r1", "100.64.0.3"));
}

#[test]
fn a_slice_that_cannot_serve_it_is_refused() {
    let check = |rest: &str| {
        Lab::with(&format!("topology: {{line: 2}}\n{rest}")).vini("check test.yaml").exits(2)
    };
    check("overlays: {x: {type: radar, members: all}}").says("give it `routing: ospf`");
    check("routing: ospf\noverlays: {x: &x {type: radar, members: all}, y: *x}")
        .says("another `protocol`");
    check("routing: ospf\noverlays: {x: {type: radar, members: all, alpha: 2}}")
        .says("from 0 to 1");
}
