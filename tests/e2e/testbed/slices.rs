//! The commands for slices, against a testbed.

use std::collections::BTreeSet;
use std::time::Instant;

use nix::sys::signal::Signal;
use serde_json::json;

use super::{HUB, SPLIT, SPREAD, Testbed, contains, events, frames};
use crate::lab::{eventually, in_repository, kinds, number};
use crate::turns::{calm, cores};

#[test]
fn abilene_on_three_hosts_passes_and_only_udp_and_tls_pass_between_them() {
    let (_calm, testbed) = (calm(), Testbed::new(3));
    let capture = testbed.capture("h2", "h2.pcap");
    let abilene = std::fs::read_to_string(in_repository("experiments/abilene.yaml")).unwrap();
    let ran = testbed.with(&abilene, "run --out out").finish().exits(0);
    assert!(ran.out.contains("passed: 5 of 5 expectations held"), "{}", ran.out);
    assert_eq!(ran.err.matches("fail denver~kansas-city (silent)").count(), 1, "{}", ran.err);
    let summary = testbed.lab.json("out/summary.json");
    let on = |host| {
        summary["placement"].as_object().unwrap().values().filter(|&other| other == host).count()
    };
    assert_eq!(["h1", "h2", "h3"].map(on), [4, 4, 3]);
    assert_eq!(kinds(&events(&testbed, "out")), ["start", "fail", "restore", "end"]);
    let routes = testbed.lab.json_lines("out/routes.jsonl");
    assert!(routes.is_sorted_by_key(|line| number(&line["t"])));
    assert_eq!(BTreeSet::from_iter(routes.iter().map(|line| line["node"].as_str())).len(), 11);
    testbed.assert_no_slice_is_left();

    capture.signal(Signal::SIGINT);
    capture.finish().ok();
    let shown = |filter: &str| {
        testbed.lab.sh(&format!("tshark -r h2.pcap -d tcp.port==7700-7701,tls -Y '{filter}'")).ok()
    };
    assert_eq!(
        shown("!(udp.port in {7710..7799} || tcp.port in {7700, 7701} || arp || icmpv6 || igmp)"),
        ""
    );
    assert!(shown("tls.app_data").lines().count() > 100);
    let pcap = std::fs::read(testbed.lab.path("h2.pcap")).unwrap();
    assert!(frames(&pcap).iter().filter(|frame| frame[23] == 17).count() > 1000);
    // The two addresses of the ping as its packets have them, those of an OSPF hello, and text.
    let secrets: [&[u8]; 6] = [
        &[10, 0, 0, 11, 10, 0, 0, 9],
        &[10, 0, 0, 9, 10, 0, 0, 11],
        &[224, 0, 0, 5, 2, 1],
        b"10.0.0.",
        b"denver",
        b"HTTP/1",
    ];
    for secret in secrets {
        assert!(!contains(&pcap, secret), "{secret:?} is readable");
    }
}

#[test]
fn files_go_up_and_results_come_down() {
    let testbed = Testbed::new(2);
    testbed.lab.write("tools/say", "#!/bin/sh\ncat $1 > said; echo done\n");
    testbed.lab.write("note.txt", "from the user's machine\n");
    testbed.sh(HUB, "chmod +x tools/say").ok();
    let experiment = "duration: 1s
nodes: {a: {place: {host: h1}}, b: {place: {host: h2}, files: {bin: tools/, /etc/note: note.txt}}}
links: [{ends: [a, b]}]
traffic: {p: {type: ping, from: a, to: b, every: 50ms}}
schedule: [{at: 0s, node: b, name: say, run: bin/say /etc/note}]
expect: [{traffic: p, loss: 100%}]";
    testbed.with(experiment, "run --out out --seed 7").finish().exits(1).says("run say in b");
    assert_eq!(testbed.lab.read("out/files/b/said"), "from the user's machine\n");
    assert_eq!(testbed.lab.read("out/logs/b/say.log"), "done\n");
    assert!(testbed.lab.pings("out/traffic/p.csv").iter().all(|(_, rtt)| rtt.is_some()));
    testbed.assert_no_slice_is_left();
    // The results run again, and here on one host.
    testbed
        .vini("run --local out/experiment.yaml --out again")
        .exits(1)
        .says("`place` chooses among");
    assert_eq!(testbed.lab.read("again/files/b/said"), testbed.lab.read("out/files/b/said"));
    assert_eq!(testbed.lab.read("again/experiment.yaml"), testbed.lab.read("out/experiment.yaml"));
    assert_eq!(testbed.lab.json("again/summary.json")["seed"], 7);
}

#[test]
fn a_slice_is_entered_steered_and_collected_from_afar() {
    let testbed = Testbed::new(3);
    testbed.up(&format!(
        "routing: ospf\n{SPREAD}traffic: {{p: {{type: ping, from: c, to: a, every: 50ms}}}}"
    ));
    assert_eq!(testbed.vini("ls --local --json").json(), json!([]));
    assert_eq!(testbed.vini("hosts --json").json()[1]["slices"], json!(["test"]));
    let copied = "head -c 3000000 /dev/urandom > data; $VINI exec test c -- cat < data | cmp - data; echo 'hostname; exit 7' | $VINI shell test b";
    assert_eq!(testbed.sh(HUB, copied).exits(7).out, "b\n");
    let sleeper = testbed.start("exec test a -- sleep 600");
    eventually("it sleeps", || testbed.lab.processes().iter().any(|(_, name)| name == "sleep"));
    sleeper.signal(Signal::SIGTERM);
    sleeper.finish().exits(143);

    // As on one host.
    for (order, state) in [
        ("fail test b~c", "down"),
        ("restore test c~b", "up"),
        ("fail test b~c --silent", "silent"),
        ("restore test b~c@b", "one_way"),
        ("restore test b~c", "up"),
    ] {
        testbed.vini(order).ok();
        assert_eq!(testbed.status()["links"][1]["state"], state);
        for (node, interface) in [("b", "eth2"), ("c", "eth1")] {
            assert_eq!(
                testbed.in_node(node, &format!("cat /sys/class/net/{interface}/carrier")).ok()
                    == "0\n",
                state == "down"
            );
        }
        // OSPF may announce a failure 5 s late, so old routes can outlast even the restore.
        for (node, far_end) in [("a", "10.0.0.3"), ("c", "10.0.0.1")] {
            let route = || testbed.in_node(node, &format!("ip route show {far_end}")).ok();
            eventually("the routes follow", || route().is_empty() == (state != "up"));
        }
        eventually("the probe agrees", || testbed.reaches("a", "c") == (state == "up"));
    }
    testbed.vini("set test a~b weight=7").ok();
    assert!(testbed.in_node("b", "birdc show ospf interface '\"eth1\"'").ok().contains("Cost: 7"));

    testbed.in_node("b", "echo early > note").ok();
    testbed.vini("traces test --out early").ok();
    assert_eq!(testbed.lab.read("early/files/b/note"), "early\n");
    assert_eq!(
        kinds(&events(&testbed, "early")),
        ["start", "fail", "restore", "fail", "restore", "restore", "set"]
    );
    testbed.vini("down test --out out").ok();
    assert!(
        testbed.lab.read("out/traffic/p.csv").starts_with(&testbed.lab.read("early/traffic/p.csv"))
    );
    assert!(testbed.lab.pings("out/traffic/p.csv").last().unwrap().1.is_some());
    assert_eq!(kinds(&events(&testbed, "out")).last(), Some(&"end"));
    testbed.assert_no_slice_is_left();
    testbed.vini("logout").ok();
    assert_eq!(testbed.vini("hosts --json").json()[0]["name"], "local");
}

#[test]
fn a_slice_on_five_hosts_has_the_counters_and_states_of_all() {
    let testbed = Testbed::new(5);
    let nodes = Vec::from_iter((1..=5).map(|n| format!("r{n}: {{place: {{host: h{n}}}}}")));
    testbed.up(&format!("topology: {{line: 5}}\nnodes: {{{}}}", nodes.join(", ")));
    assert!(testbed.reaches("r1", "r5"));
    testbed.vini("fail test r4~r5 --silent").ok();
    let status = testbed.status();
    let all = |list: &str, at: &str| {
        json!(Vec::from_iter(status[list].as_array().unwrap().iter().map(|it| it.pointer(at))))
    };
    assert_eq!(all("nodes", "/counters/forwarded"), json!([0, 2, 2, 2, 0]));
    assert_eq!(all("links", "/counters/0/delivered"), json!([1, 1, 1, 1]));
    assert_eq!(all("links", "/counters/1/sent"), json!([1, 1, 1, 1]));
    assert_eq!(all("links", "/state"), json!(["up", "up", "up", "silent"]));
    assert_eq!(all("tunnels", "/state"), json!(["up"; 8].to_vec()));
    testbed.vini("down test --out out").ok();
    let nodes = testbed.lab.json("out/summary.json")["nodes"].take();
    assert_eq!(nodes.as_array().unwrap().len(), 5);
    assert_eq!(nodes[3]["counters"]["forwarded"], 2);
}

#[test]
fn an_interrupted_run_keeps_its_results_and_a_killed_one_is_finished_by_the_testbed() {
    let testbed = Testbed::new(2);
    let experiment = |duration| {
        format!(
            "duration: {duration}\n{SPLIT}links: [{{ends: [a, b]}}]\ntraffic: {{p: {{type: ping, from: a, to: b, every: 100ms}}}}"
        )
    };
    let run = testbed.with(&experiment("1h"), "run --out cut");
    testbed.wait_until_time(0.5);
    testbed.vini("apply test.yaml").exits(2).says("belongs to a `vini run`");
    run.signal(Signal::SIGINT);
    run.finish().exits(130);
    assert!(!testbed.lab.pings("cut/traffic/p.csv").is_empty());
    testbed.assert_no_slice_is_left();

    let run = testbed.with(&experiment("5s"), "run --out killed");
    testbed.wait_until_time(0.0);
    drop(run);
    eventually("the run has ended by itself", || testbed.processes("h1", "vini-keeper").is_empty());
    testbed.vini("down test --out out").ok();
    assert_eq!(testbed.lab.json("out/summary.json")["status"], "passed");
    assert!(testbed.lab.pings("out/traffic/p.csv").last().unwrap().0 > 4.0);
}

#[test]
fn placement_follows_labels_and_room_and_says_why_a_slice_does_not_fit() {
    let mut testbed = Testbed::wired(2);
    testbed.open("");
    testbed.with("nodes: [a]", "up").finish().exits(3).says("no hosts");
    testbed.join("h1", "--capacity 3");
    testbed.join("h2", "--capacity 2 --label site=north");
    testbed
        .with("nodes: {a: {place: {host: h3}}}", "up")
        .finish()
        .exits(3)
        .says("unknown host `h3`");
    testbed
        .with("nodes: {a: {place: {labels: {site: south}}}}", "run --out out")
        .finish()
        .exits(3)
        .says("h2 lacks the labels site=south");
    assert!(!testbed.lab.path("out").exists());
    testbed.up(
        "defaults: {node: {place: {labels: {site: north}}}}\nnodes: {a: {}, b: {}, c: {place: {}}}",
    );
    assert_eq!(Vec::from_iter(testbed.placement().values()), ["h2", "h2", "h1"]);
    testbed
        .with("nodes: [a, b, c]", "up --name more")
        .finish()
        .exits(3)
        .says("h1 has room for only 2 nodes");
}

#[test]
fn a_failure_on_one_host_rolls_back_the_others() {
    let testbed = Testbed::new(3);
    let broken = SPREAD.replace("{host: h2}", "{host: h2}, setup: echo no luck; false");
    testbed
        .with(&broken, "run --out out")
        .finish()
        .exits(3)
        .says("on host h2: node b")
        .says("no luck");
    assert_eq!(testbed.lab.read("out/logs/b/setup.log"), "no luck\n");
    testbed.assert_no_slice_is_left();
    testbed.with(&broken, "up").finish().exits(3).says("no luck");
    assert_eq!(testbed.vini("ls --json").json(), json!([]));
    testbed.assert_no_slice_is_left();
}

#[test]
fn a_blocked_tunnel_port_fails_the_start_naming_both_hosts_and_the_port() {
    let (_cores, testbed) = (cores(), Testbed::new(3));
    testbed.block("h3", "udp dport 7710");
    let began = Instant::now();
    let ran =
        testbed.with(SPREAD, "up").finish().exits(3).says("no tunnel between").says("port 7710");
    assert!(began.elapsed().as_secs() < 10);
    assert!(ran.err.contains("h2 and h3") || ran.err.contains("h3 and h2"), "{}", ran.err);
    testbed.assert_no_slice_is_left();
}
