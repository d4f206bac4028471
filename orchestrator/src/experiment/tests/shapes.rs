use node_agent::api::NodeKind;

use super::{good, node, refused};

fn links(topology: &str) -> String {
    let experiment = good(&format!("topology: {topology}"));
    Vec::from_iter(experiment.links.iter().map(|link| link.name.as_str())).join(" ")
}

#[test]
fn each_shape_has_its_links() {
    assert_eq!(links("{line: 3}"), "r1~r2 r2~r3");
    assert_eq!(links("{ring: 3, hosts: 1}"), "r1~r2 r2~r3 r3~r1 h1~r1 h2~r2 h3~r3");
    assert_eq!(links("{star: 4}"), "r1~r2 r1~r3 r1~r4");
    assert_eq!(links("{mesh: 4}"), "r1~r2 r1~r3 r1~r4 r2~r3 r2~r4 r3~r4");
    assert_eq!(links("{grid: [2, 3]}"), "r1~r2 r1~r4 r2~r3 r2~r5 r3~r6 r4~r5 r5~r6");
}

#[test]
fn every_switch_of_a_full_fat_tree_uses_all_its_ports() {
    let tree = good("topology: {fat-tree: 4, hosts: 2}");
    let degree = |node| tree.links.iter().filter(|link| link.ends.contains(&node)).count();
    assert_eq!(
        Vec::from_iter((0..tree.nodes.len()).map(degree)),
        [&[4; 20][..], &[1; 16]].concat()
    );
}

#[test]
fn what_is_written_out_refines_and_extends_what_is_generated() {
    let experiment = good(
        "topology: {line: 2, hosts: 1}\nnodes: {h1: {run: date}, x: {}}\n\
         links: [{ends: [r2, r1], weight: 5}, {ends: [r1, r2]}, {ends: [x, r1]}]",
    );
    let links = experiment.links.iter().map(|link| (link.name.as_str(), link.wires[0].weight));
    assert_eq!(
        Vec::from_iter(links),
        [("r2~r1", 5), ("h1~r1", 1), ("h2~r2", 1), ("r1~r2~2", 1), ("x~r1", 1)]
    );
    let host = node(&experiment, "h1");
    assert_eq!((host.kind, host.run.len(), experiment.nodes.len()), (NodeKind::Host, 1, 5));
}

#[test]
fn a_shape_that_cannot_be_is_refused() {
    refused("topology: ring", "ring", "{ring: 6");
    refused("topology: {ring: 2}", "2", "from 3");
    refused("topology: {ring: 3, line: 3}", "{ring", "exactly one shape");
    refused("topology: {grid: 4}", "4", "[3, 4]");
    refused("topology: {fat-tree: 3}", "3", "even");
    refused("topology: {mesh: 5000}", "{mesh", "too large");
    refused("topology: {grid: [5000, 5000]}", "{grid", "too large");
}

#[test]
fn a_default_graph_is_for_routers() {
    let nodes =
        super::good("topology: {line: 1, hosts: 1}\ndefaults: {node: {click: graph.click}}").nodes;
    assert_eq!(Vec::from_iter(nodes.iter().map(|node| node.click.is_some())), [true, false]);
}
