//! BIRD and FRR: their start, their failures, and the hosts that they announce.

use std::collections::BTreeSet;

use nix::sys::signal::Signal;
use serde_json::Value;

use crate::lab::{LINE, Lab, PAIR, Slice, eventually, kinds};
use crate::turns::{busy, calm};

const TRIANGLE: &str =
    "routing: ospf\nnodes: [a, b, c]\nlinks: [{ends: [a, b]}, {ends: [b, c]}, {ends: [a, c]}]\n";

#[test]
fn a_missing_daemon_is_named_with_its_node_and_its_package() {
    let lab = Lab::with(&format!("routing: ospf\n{PAIR}"));
    let hide = "while bird=$(env which bird); do mount --bind /dev/null $bird; done";
    lab.sh_on_own_host(&format!("{hide}; $VINI run test.yaml"))
        .exits(3)
        .says("node a")
        .says("apt install bird2");
    assert!(
        lab.sh_on_own_host(&format!("{hide}; $VINI doctor")).ok().contains("apt install bird2")
    );
    assert!(!lab.path("results").exists());
}

#[test]
fn a_daemon_that_rejects_its_configuration_is_quoted() {
    let nodes = "nodes: {a: {}, b: {setup: echo nonsense > /run/vini/config/bird.conf}}";
    let lab = Lab::with(&format!("routing: ospf\n{nodes}\nlinks: [{{ends: [a, b]}}]"));
    lab.vini("run test.yaml --out out")
        .exits(3)
        .says("node b: bird exited with code 1")
        .says("syntax error");
    assert_eq!(lab.json("out/summary.json")["status"], "error");
    assert!(lab.read("out/logs/b/bird.log").contains("syntax error"));
    lab.assert_all_gone();
}

#[test]
fn a_start_that_cannot_converge_says_which_node_and_why() {
    let links = "links: [{ends: [a, b], reverse: {loss: 100%}}]";
    let lab = Lab::with(&format!("routing: ospf\nstart_timeout: 5s\nnodes: [a, b]\n{links}"));
    (lab.vini("up test.yaml").exits(3))
        .says("node a: no OSPF adjacency with b over link a~b: no hello has arrived")
        .says("node b: no OSPF adjacency with a over link a~b: it stays in state Init");
    lab.assert_all_gone();
}

#[test]
fn a_hub_gets_forty_adjacencies_without_using_the_hosts_neighbour_table() {
    let _busy = busy();
    let names = String::from_iter((0..40).map(|n| format!(", r{n}")));
    let links = String::from_iter((0..40).map(|n| format!("- {{ends: [hub, r{n}]}}\n")));
    let slice = Slice::up(&format!("routing: ospf\nnodes: [hub{names}]\nlinks:\n{links}"));
    assert_eq!(slice.sh("hub", "birdc show ospf neighbors").ok().matches("Full/PtP").count(), 40);
    assert!(slice.reaches("r0", "r39"));
    // Only entries that are not permanent count against `gc_thresh3`.
    let neighbours = slice.sh("hub", "ip -4 neighbour show nud all").ok();
    assert!(neighbours.lines().all(|line| line.contains("PERMANENT")), "{neighbours}");
}

#[test]
fn a_large_slice_is_mirrored_whole_at_time_zero_and_followed_from_then_on() {
    let _busy = busy();
    let slice = Slice::up("routing: {protocol: ospf, dead: 20s}\ntopology: {ring: 64}");
    let (table, mut routes) = (slice.trace("routes.jsonl"), BTreeSet::new());
    for line in table.lines().map(|line| serde_json::from_str::<Value>(line).unwrap()) {
        assert_eq!(line["t"], 0.0, "{line}");
        let prefix = line["prefix"].as_str().filter(|it| it.starts_with("10.0.0."));
        routes.extend(prefix.map(|prefix| (line["node"].to_string(), prefix.to_owned())));
    }
    assert_eq!(routes.len(), 64 * 64);
    assert_eq!(slice.hops("r1", "r5"), Some(3));
    slice.steer("fail", "r2~r3");
    eventually("the way leads round the ring", || slice.hops("r1", "r5") == Some(59));
    for node in ["r4", "r62"] {
        assert_eq!(slice.kernel_counter(node, "IpForwDatagrams"), 0);
    }
}

#[test]
fn a_new_weight_moves_routes_and_survives_a_restart_of_the_daemons() {
    let slice = Slice::up(TRIANGLE);
    assert_eq!(slice.exit_to("a", "10.0.0.3"), "eth2");
    slice.steer("set", "a~c@a weight=9");
    eventually("a goes by b", || slice.exit_to("a", "10.0.0.3") == "eth1");
    assert_eq!(slice.exit_to("c", "10.0.0.1"), "eth2");
    assert!(!slice.lab.read("home/slices/test/traces/logs/a/bird.log").contains("Full to"));

    slice.lab.signal("bird", Signal::SIGKILL);
    eventually("all three restarts are known", || {
        slice.status()["fidelity"]["reasons"].to_string().matches("bird").count() == 3
    });
    eventually("a is back with its new weight", || {
        slice.sh("a", "birdc show ospf interface").out.contains("Cost: 9")
    });
    let lab = slice.collect();
    assert!(lab.read("out/configs/a/bird.2.conf").contains("cost 9;"));
    assert!(kinds(&lab.json_lines("out/events.jsonl")).contains(&"daemon_restart"));
    assert_eq!(lab.json("out/summary.json")["fidelity"]["verdict"], "degraded");
}

#[test]
fn a_host_with_two_routers_carries_no_transit_and_outlives_the_loss_of_one_link() {
    let slice = Slice::up(
        "routing: ospf\nnodes: {a: {}, b: {}, c: {}, h: {kind: host}}\nlinks:\n\
         - {ends: [a, b], weight: 50}\n- {ends: [b, c], weight: 50}\n\
         - {ends: [h, a], weight: 1}\n- {ends: [h, c], weight: 5}\n- {ends: [h, c], weight: 9}",
    );
    assert_eq!([slice.exit_to("a", "10.0.0.3"), slice.exit_to("b", "10.0.0.4")], ["eth1", "eth1"]);
    assert!(slice.reaches("h", "b") && slice.sh("h", "birdc show status").code != Some(0));
    for link in ["h~a", "h~c"] {
        slice.steer("fail", link);
        eventually("the host is reached another way", || {
            slice.reaches("b", "h") && slice.reaches("a", "h")
        });
    }
    assert_eq!(slice.exit_to("c", "10.0.0.4"), "eth3");
    assert_eq!(slice.kernel_counter("h", "IpForwDatagrams"), 0);
}

#[test]
fn without_routing_a_nodes_own_routes_reach_the_engine() {
    let slice = Slice::up(&format!("routing: none\n{LINE}"));
    assert!(slice.reaches("a", "eth1.b") && !slice.reaches("a", "eth1.c"));
    slice.sh("a", "ip route add default via 10.128.0.2").ok();
    slice.sh("c", "ip route add default via 10.128.0.5").ok();
    assert!(slice.reaches("a", "eth1.c"));
    assert_eq!(slice.status()["nodes"][1]["counters"]["forwarded"], 2);
}

#[test]
fn a_missing_frr_is_named_with_its_node_and_its_package() {
    let lab = Lab::with(&format!("routing: isis\n{PAIR}"));
    let ran = lab.sh_on_own_host("mount -t tmpfs none /usr/lib/frr; $VINI run test.yaml");
    ran.exits(3).says("node a").says("apt install frr");
}

#[test]
fn frr_returns_with_its_new_weight_after_a_crash_of_one_process_or_of_its_node() {
    let _busy = busy();
    let slice = Slice::up(&TRIANGLE.replace("ospf", "isis"));
    let asked = slice.sh("a", "vtysh -c 'show isis neighbor'").exits(0);
    assert!(asked.out.contains("Up") && asked.err.is_empty(), "{asked:?}");
    slice.steer("set", "a~c@a weight=9");
    slice.sh("a", "kill -KILL $(pidof isisd)").ok();
    eventually("the restart is known", || {
        slice.status()["fidelity"]["reasons"].to_string().contains("frr in a")
    });
    for _ in 0..2 {
        eventually("a goes by b", || {
            slice.exit_to("a", "10.0.0.3") == "eth1" && slice.reaches("a", "c")
        });
        slice.steer("fail", "a");
        assert_eq!(slice.sh("a", "pidof zebra || ip route show proto isis").ok(), "");
        slice.steer("restore", "a");
    }
    let lab = slice.collect();
    assert!(lab.read("out/logs/a/frr.log").contains("isisd exited with code 137"));
    assert!(lab.read("out/configs/a/frr.2.conf").contains("isis metric 9"));
    assert!(
        lab.json("out/summary.json")["versions"]["daemon"].as_str().unwrap().starts_with("FRR ")
    );
}

#[test]
fn frr_follows_a_change_of_the_file_and_starts_again_only_for_another_area() {
    let _calm = calm();
    let file = |links: &str| {
        format!(
            "addressing: {{ipv6: auto}}\nrouting: {{protocol: ospf, daemon: frr}}\nnodes: {{a: {{}}, b: {{}}, c: {{}}, h: {{kind: host}}}}\nlinks: [{{ends: [a, b]}}, {links}]"
        )
    };
    let slice = Slice::up(&file("{ends: [b, c]}, {ends: [b, h]}"));
    let processes = || ["a", "b", "c"].map(|node| slice.sh(node, "pidof ospfd").ok());
    let before = processes();
    slice.lab.write("test.yaml", file("{ends: [a, c]}, {ends: [c, h]}"));
    slice.lab.vini("apply test.yaml").ok();
    assert_eq!((slice.hops("b", "h"), processes()), (Some(2), before));
    assert!(!slice.sh("b", "vtysh -c 'show running-config'").ok().contains("route 10.0.0.4"));

    slice.lab.write("test.yaml", file("{ends: [a, c], area: 1}, {ends: [c, h]}"));
    slice.lab.vini("apply test.yaml").ok();
    assert!(
        slice.sh("c", "vtysh -c 'show ip ospf'").ok().contains("Area ID: 0.0.0.1")
            && slice.reaches("b", "h")
    );
}

#[test]
fn a_daemon_that_is_just_starting_misses_no_change() {
    let schedule =
        "schedule: [{at: 0s, fail: a}, {at: 1s, restore: a}, {at: 1001ms, set: a~c, weight: 9}]";
    let slice = Slice::up(&format!("{TRIANGLE}{schedule}"));
    eventually("it has the new weight", || {
        slice.sh("a", "birdc show ospf interface").out.contains("Cost: 9")
    });
}
