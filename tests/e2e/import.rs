//! `vini import`, `topology: {import: …}`, `vini schema` and `vini check --dot`.

use serde_json::json;

use crate::lab::{Lab, assert_within, median};
use crate::turns::calm;

pub const SCRIPT: &str = r#"set ns [new Simulator]
foreach name {a b c} {
    set $name [$ns node]
}
set lan [$ns make-lan "$a $b $c" 100Mb 0ms]
tb-set-node-lan-delay $c $lan 20ms
"#;

fn router(own: u8, area: &str) -> String {
    format!("interface eth1\n ip address 10.1.0.{own}/24\n{area}")
}

#[test]
fn an_imported_network_in_two_pieces_runs() {
    let lab = Lab::with(
        "topology: {import: links.csv}\nrouting: ospf\nduration: 1s\n\
         expect: [{at: 0s, path: [Zurich, Bern, Basel]}, {at: 0s, reachable: [x, y]}, {at: 0s, unreachable: [Bern, x]},\n  \
         {at: 0s, node: Zurich, succeeds: ping -c 1 -W 5 Basel}]",
    );
    lab.write(
        "links.csv",
        "Source;Target;Cost\r\nZürich;Bern;0,5\r\nBern;Basel;0,25\r\nBasel;Zürich;1\r\nx;y;1\r\n",
    );
    assert_eq!(lab.run(0)["status"], "passed");
    // The results stand without the source.
    std::fs::remove_file(lab.path("links.csv")).unwrap();
    assert_eq!(lab.vini("check out/experiment.yaml --json").json()["links"][2]["weight"], 4);
}

#[test]
fn one_member_of_an_imported_lan_has_its_own_delay() {
    let (_calm, lab) = (calm(), Lab::new());
    lab.write("lan.ns", SCRIPT);
    let flows = "duration: 2s\ntraffic: {near: {type: ping, from: a, to: b, every: 50ms}, far: {type: ping, from: a, to: c, every: 50ms}}";
    lab.write("test.yaml", lab.vini("import lan.ns").ok() + flows);
    lab.run(0);
    let rtt = |flow| {
        median(lab.pings(&format!("out/traffic/{flow}.csv")).into_iter().filter_map(|it| it.1))
    };
    assert_within(rtt("near"), 0.0..20.0);
    assert_within(rtt("far"), 40.0..65.0);
    assert_eq!(
        lab.vini("check out/experiment.yaml --json").json()["lans"][0]["other_members"]["c"]["delay_s"],
        0.02
    );
}

#[test]
fn a_lab_runs_on_the_hosts_frr_and_time_zero_waits_for_its_election() {
    let (_calm, lab) = (calm(), Lab::new());
    lab.write(
        "lab/a.clab.yml",
        "topology:\n  defaults: {binds: ['__clabNodeName__:/etc/frr']}\n  nodes: {r1: {}, r2: {}}\n  links: [{endpoints: ['r1:eth1', 'r2:eth1']}]",
    );
    // Longer than routes need be quiet.
    let timers = " ip ospf hello-interval 1\n ip ospf dead-interval 12\n ip ospf area 0\n";
    let ospf =
        |own| format!("interface lo\n ip address 10.2.0.{own}/32\n ip ospf area 0\nrouter ospf\n");
    lab.write("lab/r1/frr.conf", router(1, timers) + "frobnicate\n" + &ospf(1));
    lab.write("lab/r2/zebra.conf", router(2, timers));
    lab.write("lab/r2/ospfd.conf", ospf(2));
    lab.vini("import lab/a.clab.yml -o test.yaml").ok();
    assert!(lab.read("test.yaml").contains("config: lab/r1/frr.conf"));
    lab.vini("import lab/a.clab.yml -o test.yaml").exits(2).says("name a new file");
    lab.write("elsewhere/copy.yaml", lab.vini("import lab/a.clab.yml").ok());
    lab.vini("check elsewhere/copy.yaml").ok();
    lab.write(
        "test.yaml",
        lab.read("test.yaml")
            + "duration: 1s\nexpect: [{at: 0s, node: r1, succeeds: ping -c 1 -W 5 r2}]",
    );
    lab.vini("run test.yaml --out out")
        .exits(0)
        .says("Unknown command")
        .says("runs without those lines");
    lab.write(
        "out/strict.yaml",
        lab.read("out/experiment.yaml").replace("strict: false", "strict: true"),
    );
    lab.vini("up out/strict.yaml").exits(3).says("node r1: FRR rejects");
}

#[test]
fn importing_runs_nothing_and_a_script_reaches_no_file_or_socket() {
    let lab = Lab::new();
    lab.write("secret", "set leaked [$ns node]");
    lab.write("a.yml", "topology:\n  nodes:\n    a: {exec: [touch made], cmd: touch made, stages: {create: {exec: [touch made]}}}");
    lab.vini("import a.yml").says("a.yml:3: `stages` is not carried over").ok();
    lab.write("a.ns", format!("{SCRIPT}exec touch made\nputs [open made w] x\n"));
    lab.vini("import a.ns").says("a.ns:7: `exec` is not run").ok();
    for command in [
        "source secret",
        "open secret",
        "open {|touch made} w",
        "socket 127.0.0.1 9",
        "file mkdir made",
        "::tcl::file::mkdir made",
        "glob *",
        "load libc.so.6",
        "interp invokehidden {} exec touch made",
        "puts $env(PATH)",
        "after 100000",
    ] {
        lab.write("a.ns", format!("{SCRIPT}{command}\n"));
        assert_eq!(lab.vini("import a.ns").exits(2).says("a.ns:7:1").out, "", "{command}");
    }
    assert!(!lab.path("made").exists() && !lab.home.exists());
}

#[test]
fn a_script_that_never_ends_is_ended() {
    let lab = Lab::new();
    for (name, command, words) in [
        ("loop", "while 1 {catch {while 1 {}}}", "time limit"),
        ("wait", "chan read [lindex [chan pipe] 0]", "time limit"),
        ("memory", "set s x; while 1 {append s $s}", "128 MiB of memory"),
    ] {
        lab.write(&format!("{name}.ns"), format!("{SCRIPT}{command}\n"));
        lab.vini(&format!("import {name}.ns")).exits(2).says(words);
    }
    lab.assert_all_gone();
    lab.sh("PATH=/nowhere $VINI import loop.ns").exits(2).says("install the package `tcl`");
}

#[test]
fn a_result_that_cannot_run_is_printed_with_its_errors() {
    let lab = Lab::new();
    lab.write("a.ns", "set ns [new Simulator]\nset a [$ns node]\nset b [$ns node]\n[$ns duplex-link $a $b 1Mb 0 DropTail] cost 99\n$ns rtproto DV");
    assert!(lab.vini("import a.ns").exits(2).says("a weight under RIP").out.contains("weight: 99"));
}

#[test]
fn a_folders_hidden_files_are_not_read() {
    let lab = Lab::new();
    for (path, own) in [("net/a.cfg", 1), ("net/b.cfg", 2), ("net/.git/c.cfg", 3)] {
        lab.write(path, router(own, ""));
    }
    assert!(lab.vini("import net").ok().contains("nodes:\n  a: {}\n  b: {}\n\n"));
}

#[test]
fn graphviz_draws_the_topology() {
    let lab = Lab::with(
        "nodes: {node: {location: [50, 8]}, a-1: {location: [40, -3]}, pc: {kind: host}}\n\
         links: [{ends: [node, a-1], weight: 5, delay: 2ms, reverse: {weight: 7}}, {ends: [a-1, node], name: spare}]\n\
         lans: [{name: office, members: [a-1, pc], rate: 1Gbit}]",
    );
    let drawn = lab.sh("$VINI check test.yaml --dot | dot -Tjson0");
    assert_eq!(drawn.err, "");
    let drawn = drawn.json();
    let all = |list: &str, key: &str| {
        json!(Vec::from_iter(drawn[list].as_array().unwrap().iter().map(|it| &it[key])))
    };
    assert_eq!(all("objects", "name"), json!(["node", "a-1", "pc", "office"]));
    assert_eq!(
        all("edges", "label"),
        json!(["weight 5 from node, 7 back\\n2ms", "spare", "1Gbit", "1Gbit"])
    );
    lab.vini("check test.yaml --dot --json").exits(2);
}

#[test]
fn the_schema_is_printed() {
    let schema = Lab::new().vini("schema").json();
    assert!(schema["$schema"].as_str().unwrap().contains("draft-07"));
    assert!(schema["properties"]["topology"].to_string().contains("\"import\""));
}
