//! `multicast: true`, as stock ping sees it.

use std::collections::BTreeSet;

use crate::lab::{Slice, eventually};

const GROUP: &str = "239.1.2.3";
/// Every node answers echoes to the group.
const LISTENERS: &str = "multicast: true\ndefaults:\n  node:
    sysctl: {net.ipv4.icmp_echo_ignore_broadcasts: 0}
    run: socat -u UDP4-RECV:9,ip-add-membership=239.1.2.3:0.0.0.0 -
    ready: ip maddress | grep -q 239.1.2.3\n";

/// The other nodes that have answered. None may have twice.
fn heard_by(slice: &Slice, from: &str, ttl: u8) -> String {
    let report = slice.sh(from, &format!("ping -L -t {ttl} -i 0.2 -w 2 {GROUP}")).out;
    let answers = report.lines().filter_map(|line| {
        let (_, rest) = line.split_once(" bytes from ")?;
        Some((rest.split([' ', ':']).next()?, rest.split_once("icmp_seq=")?.1.split(' ').next()?))
    });
    let answers = Vec::from_iter(answers);
    assert_eq!(BTreeSet::from_iter(&answers).len(), answers.len(), "{report}");
    let nodes = slice.status()["nodes"].take();
    let nodes = nodes
        .as_array()
        .unwrap()
        .iter()
        .filter(|node| answers.iter().any(|it| node["address"] == it.0));
    Vec::from_iter(nodes.map(|node| node["name"].as_str().unwrap())).join(" ")
}

#[test]
fn it_reaches_each_node_once_as_far_as_its_ttl_and_follows_the_routes() {
    let slice = Slice::up(&format!("{LISTENERS}routing: ospf\ntopology: {{ring: 6}}"));
    assert_eq!(heard_by(&slice, "r1", 1), "r2 r6");
    assert_eq!(heard_by(&slice, "r1", 2), "r2 r3 r5 r6");
    assert_eq!(heard_by(&slice, "r1", 64), "r2 r3 r4 r5 r6");
    let status = slice.status();
    assert!(status.to_string().contains("reverse_path"), "{status}");
    slice.steer("fail", "r1~r2");
    eventually("it goes the other way", || heard_by(&slice, "r1", 4) == "r3 r4 r5 r6");
}

#[test]
fn a_lan_with_two_routers_gets_it_once_and_a_host_passes_nothing_on() {
    let slice = Slice::up(&format!(
        "{LISTENERS}nodes: {{s: {{}}, a: {{}}, b: {{forwarding: kernel}}, h: {{kind: host}}, far: {{}}}}
links: [{{ends: [s, a]}}, {{ends: [s, b]}}, {{ends: [h, far]}}]
lans: [{{name: office, members: [a, b, h]}}]"
    ));
    assert_eq!(heard_by(&slice, "s", 9), "a b h");
    assert_eq!(heard_by(&slice, "h", 9), "s a b far");
}
