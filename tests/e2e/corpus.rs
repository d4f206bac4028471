//! Real networks and labs, imported and run.

use std::fs;

use petgraph::algo::{connected_components, dijkstra};
use petgraph::graph::{EdgeReference, UnGraph};
use petgraph::visit::EdgeRef;
use serde_json::{Value, json};

use crate::lab::{Lab, assert_within, in_corpus, median, number};
use crate::turns::{calm, cores};

const FRR01: &str = "clab/srl-labs+containerlab/lab-examples/frr01/frr01.clab.yml";

/// Its `test.yaml` is what `vini import` prints, and then `more`. Also returns the notes.
fn imported(source: &str, more: &str) -> (Lab, String) {
    let lab = Lab::new();
    let ran = lab.vini(&format!("import {}", in_corpus(source))).exits(0);
    lab.write("test.yaml", ran.out + more);
    (lab, ran.err)
}

fn plan(lab: &Lab) -> Value {
    let ran = lab.vini("check test.yaml --json");
    assert_eq!(ran.err, "");
    ran.json()
}

/// Each link has this key's value.
fn graph(plan: &Value, key: &str) -> UnGraph<String, f64> {
    let mut graph = UnGraph::default();
    plan["nodes"]
        .as_array()
        .unwrap()
        .iter()
        .for_each(|node| _ = graph.add_node(node["name"].as_str().unwrap().into()));
    for link in plan["links"].as_array().unwrap() {
        let [a, b] = [0, 1]
            .map(|side| graph.node_indices().find(|&it| link["ends"][side] == graph[it]).unwrap());
        graph.add_edge(a, b, number(&link[key]));
    }
    graph
}

fn rtt_ms(lab: &Lab, flow: &str) -> f64 {
    median(lab.pings(&format!("out/traffic/{flow}.csv")).into_iter().filter_map(|it| it.1))
}

#[test]
#[ignore = "needs VINI_CORPUS"]
fn every_network_of_the_zoo_has_its_counts_in_both_formats() {
    let counts = fs::read_to_string(in_corpus("zoo/counts.tsv")).unwrap();
    let rows = Vec::from_iter(counts.lines().skip(1).map(|line| Vec::from_iter(line.split('\t'))));
    assert!(rows.len() > 100);
    for row in rows {
        let (lab, notes) = imported(&format!("zoo/{}", row[0]), "");
        let graph = graph(&plan(&lab), "weight");
        let found = [
            graph.node_count(),
            graph.edge_count() + notes.matches("a self-loop").count(),
            connected_components(&graph),
        ];
        assert_eq!(found.map(|it| it.to_string()), row[1..], "{}", row[0]);
    }
}

#[test]
#[ignore = "needs VINI_CORPUS"]
fn every_other_sample_has_its_nodes_links_and_lans() {
    for (source, wanted) in [
        ("rocketfuel/1221", [108, 153, 0]),
        ("rocketfuel/1239", [315, 972, 0]),
        ("rocketfuel/1755", [87, 161, 0]),
        ("sndlib/abilene.txt", [12, 15, 0]),
        ("sndlib/atlanta.txt", [15, 22, 0]),
        ("sndlib/germany50.txt", [50, 88, 0]),
        ("emulab/delay_test.ns", [2, 1, 0]),
        ("emulab/testsuite-red.ns", [2, 1, 0]),
        ("emulab/testsuite-simplex.ns", [4, 2, 1]),
        ("emulab/tutorial-basic.ns", [4, 1, 1]),
        ("emulab/tutorial-loop.ns", [3, 0, 1]),
        ("routercfg/frr-isis-lfa", [7, 11, 0]),
        ("routercfg/ios-batfish-dc", [7, 10, 0]),
    ] {
        let plan = plan(&imported(source, "").0);
        assert_eq!(
            ["nodes", "links", "lans"].map(|key| plan[key].as_array().unwrap().len()),
            wanted,
            "{source}"
        );
    }
    let labs = Lab::new().sh(&format!("cd {}; find clab -name '*.y*ml'", in_corpus(""))).ok();
    assert!(labs.lines().count() > 5);
    labs.lines().for_each(|source| assert!(plan(&imported(source, "").0)["nodes"][1].is_object()));
    let typo = in_corpus("emulab/tutorial-advanced.ns");
    Lab::new()
        .vini(&format!("import {typo}"))
        .exits(2)
        .says("tutorial-advanced.ns:43:")
        .says("nodeb");
}

#[test]
#[ignore = "needs VINI_CORPUS"]
fn geant_and_ebone_route_under_ospf_as_their_maps_say() {
    let _cores = cores();
    for (source, from, to) in [
        ("zoo/graphml/Geant2012.graphml", "IS", "CY"),
        ("rocketfuel/1755", "New-York-NY239", "Amsterdam-Netherlands227"),
    ] {
        let more = format!(
            "routing: ospf\nduration: 3s\ntraffic: {{p: {{type: ping, from: {from}, to: {to}, every: 100ms}}}}\nexpect: [{{at: 0s, reachable: all}}]"
        );
        let (lab, _) = imported(source, &more);
        assert_eq!(lab.run(0)["status"], "passed");
        // Any of the shortest paths may be taken, so the delay is between the least and the most of theirs.
        let plan = plan(&lab);
        let [weights, delays] = ["weight", "delay_s"].map(|key| graph(&plan, key));
        let [from, to] =
            [from, to].map(|name| weights.node_indices().find(|&it| weights[it] == name).unwrap());
        let [least, most] = [1.0, -1.0].map(|sign| {
            let cost = |edge: EdgeReference<f64>| 1e3 * edge.weight() + sign * delays[edge.id()];
            let total = dijkstra(&weights, from, Some(to), cost)[&to];
            2e3 * (total - 1e3 * (total / 1e3).round()).abs()
        });
        assert!(least > 20.0);
        assert_within(rtt_ms(&lab, "p"), least..most + 25.0);
    }
}

#[test]
#[ignore = "needs VINI_CORPUS"]
fn emulabs_tutorial_has_its_delay_across_its_link_and_its_lan() {
    let _calm = calm();
    let (lab, _) = imported(
        "emulab/tutorial-basic.ns",
        "duration: 2s\ntraffic: {p: {type: ping, from: nodeA, to: nodeD, every: 50ms}}",
    );
    lab.run(0);
    assert_within(rtt_ms(&lab, "p"), 100.0..125.0);
}

#[test]
#[ignore = "needs VINI_CORPUS"]
fn in_frr01_pc1_pings_pc3_from_time_zero() {
    let more = "duration: 1s\nexpect: [{at: 0s, node: PC1, succeeds: ping -c 1 -W 5 192.168.13.2}, {at: 0s, path: [PC1, router1, router3, PC3]}]";
    assert_eq!(imported(FRR01, more).0.run(0)["status"], "passed");
}

#[test]
#[ignore = "needs VINI_CORPUS"]
fn the_ios_routers_take_the_paths_that_their_costs_imply() {
    let _calm = calm();
    let slice = imported("routercfg/ios-batfish-dc", "").0.up();
    let hops = |from: &str, to: &str| {
        let route = slice.sh(from, &format!("traceroute -I -q 1 -N 1 {to}")).ok();
        json!(Vec::from_iter(
            route.lines().skip(1).map(|line| line
                .split_whitespace()
                .nth(1)
                .unwrap()
                .rsplit('.')
                .next()
                .unwrap())
        ))
    };
    // Every way out of core2 costs 100, and every other 1.
    assert_eq!(hops("border1", "spine2"), json!(["core1", "spine2"]));
    assert_eq!(hops("spine1", "border2"), json!(["core1", "border2"]));
    assert_eq!(hops("border2", "core2"), json!(["core2"]));
    assert!(slice.reaches("border1", "2.128.1.1") && slice.reaches("leaf1", "border2"));
}
