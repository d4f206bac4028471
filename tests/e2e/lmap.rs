//! LMAP, in slices and alone.

use serde_json::{Value, json};

use crate::lab::{Lab, Slice, VINI_IN_NODE, assert_within, eventually, number};
use crate::turns::calm;

fn status(slice: &Slice, node: &str) -> Value {
    slice.lab.vini(&format!("lmap status --slice test --node {node} --json")).json()
}

#[test]
fn table_1_is_built_a_leave_is_seen_within_a_second_and_the_hub_is_replaced() {
    let (_calm, lab) = (calm(), Lab::with_example("lmap-roles.yaml"));
    let summary = lab.run(0);
    assert_eq!(summary["overlays"]["x"]["tunnels"], json!(["a~f", "b~f", "c~d", "c~f", "d~f"]));
    let events = lab.json_lines("out/events.jsonl");
    let leaves =
        Vec::from_iter(events.iter().filter(|it| it["cause"] == "left" && it["peer"] == "e"));
    assert_eq!(leaves.len(), 4);
    leaves.iter().for_each(|it| assert_within(number(&it["t"]), 4.0..5.0));
    assert!(lab.read("out/report.html").contains("a.x hears e leave"));
    lab.vini("check out/experiment.yaml").ok();
}

#[test]
fn a_server_joins_the_core_for_its_client_and_honours_the_filter() {
    let (_calm, lab) = (calm(), Lab::with_example("lmap-stub.yaml"));
    lab.run(0);
    let events = lab.json_lines("out/events.jsonl");
    let core =
        events.iter().filter(|it| it["kind"] == "overlay_core").map(|it| it["joined"].clone());
    assert_eq!(Vec::from_iter(core), [true, false]);
    lab.write(
        "test.yaml",
        lab.read("test.yaml").replace(", at: 2s, for: 8s", "").replace("name: lmap-stub", ""),
    );
    let slice = lab.up();
    slice.sh("laptop", "ping -c 1 -W 5 office.vpn; echo x | socat - UDP:office.vpn:9").ok();
    eventually("it is counted", || {
        status(&slice, "access")["vpn"]["counters"]["dropped"]["filtered"] == 1
    });
    let text = slice.lab.vini("lmap status --slice test --node access").ok();
    assert!(
        ["filter=\"icmp\"", "chacha20", "clear", "access > office"]
            .iter()
            .all(|it| text.contains(it)),
        "{text}"
    );
}

#[test]
fn one_node_is_in_two_overlays_and_a_name_chooses_between_them() {
    let file = "multicast: true\ntopology: {line: 4}\noverlays:
  x: {type: lmap, members: [r1, r2, r3], roles: leaf, per_member: {r3: {roles: hub, objects: {80: hello}}}}
  y: {type: lmap, members: [r1, r2]}";
    let slice = Slice::up(file);
    let relayed = || status(&slice, "r3")["x"]["counters"]["relayed"].take();
    assert!(slice.reaches("r1", "r2.y") && relayed() == 0);
    assert!(slice.reaches("r1", "r2.x") && relayed() == 2);
    let own = status(&slice, "r1");
    assert_eq!(own["x"]["members"][1]["objects"]["80"], "hello");
    let foreign =
        ["x", "y"].map(|it| own[it]["counters"]["dropped"]["foreign"].as_u64().unwrap_or(0));
    assert!(foreign.iter().sum::<u64>() > 0);

    // A change of hub restarts no leaf.
    slice.lab.write("test.yaml", file.replace("r3", "r4"));
    slice.lab.vini("apply test.yaml").ok();
    eventually("the new hub carries it", || slice.reaches("r1", "r2.x"));
    let own = status(&slice, "r1");
    assert_eq!(own["x"]["routes"][0]["path"], json!(["r1", "r4", "r2"]));
    assert!(number(&own["x"]["counters"]["sent"]) >= 2.0);
}

#[test]
fn machines_meet_by_multicast_with_nothing_but_their_own_line_and_by_a_unicast_peer() {
    let slice = Slice::up("multicast: true\ntopology: {line: 3}");
    slice.lab.vini("lmap key lmap.key").ok();
    let join = |node: &str, rest: &str| {
        let (key, file) =
            (slice.lab.read("lmap.key"), format!("key: lmap.key\nsubnet: 100.64.0.0/24\n{rest}"));
        slice.start(node, &format!("umask 077; echo '{key}' > lmap.key; echo '{file}' > lab.yaml; exec {VINI_IN_NODE} lmap lab.yaml"))
    };
    let _first = join("r1", "members: {r1: {address: 100.64.0.1}}");
    let _second = join("r2", "members: {r2: {address: 100.64.0.2}}");
    let third = join(
        "r3",
        "group: none\npeers: r1\nmembers: {r3: {address: 100.64.0.3}, r1: {address: 100.64.0.1, endpoint: r1}}",
    );
    eventually("r3 reaches r2", || slice.reaches("r3", "100.64.0.2"));
    assert_eq!(status(&slice, "r3")["lab"]["routes"][1]["path"], json!(["r3", "r1", "r2"]));
    third.signal(nix::sys::signal::Signal::SIGTERM);
    third
        .finish()
        .exits(0)
        .says("r3 is 100.64.0.3 of overlay lab, on lmap7800")
        .says("the aes-gcm tunnel to r1 is up");
    eventually("r1 has heard it leave", || status(&slice, "r1")["lab"]["members"][1].is_null());
}

#[test]
fn a_mistake_is_refused_at_its_place() {
    for (keys, words) in [
        ("roles: [hub2, Leaf_02]", "both a hub and a leaf of ambit 2"),
        ("roles: spoke", "`spoke` is no role"),
        ("tunnels: gre", "unknown kind of tunnel `gre`"),
        ("tunnels: []", "needs a kind of tunnel"),
        ("port: 7703", "is that of LMAP's groups"),
        ("group: 10.0.0.1", "cannot be a community's group"),
        ("group: none", "no member can hear of another"),
        ("metric: loss", "`metric` has no effect in an overlay of type `lmap`"),
        ("per_member: {r1: {filter: icmp}}", "`filter` has no effect but in a client"),
        ("per_member: {r9: {}}", "unknown member `r9`"),
    ] {
        let file = format!(
            "multicast: true\ntopology: {{line: 2}}\noverlays: {{x: {{type: lmap, members: all, {keys}}}}}"
        );
        Lab::with(&file).vini("check test.yaml").exits(2).says(words).says("test.yaml:3:");
    }
    let lab = Lab::with("topology: {line: 2}\noverlays: {x: {type: lmap, members: all}}");
    lab.vini("check test.yaml").exits(2).says("add `multicast: true`");
}
