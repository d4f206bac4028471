//! `vini apply` on one host.

use serde_json::json;

use crate::lab::{LINE, Ran, Slice, eventually, kinds};
use crate::turns::cores;

fn apply(slice: &Slice, experiment: &str) -> Ran {
    slice.lab.write("test.yaml", experiment);
    slice.lab.vini("apply test.yaml")
}

#[test]
fn nodes_and_links_come_and_go_and_the_rest_is_neither_renumbered_nor_disturbed() {
    let _cores = cores();
    for routing in ["static", "ospf"] {
        let head = format!(
            "routing: {routing}\ntraffic: {{p: {{type: ping, from: b, to: c, every: 10ms}}}}\ndefaults: {{node: {{run: sleep 1d}}}}\n"
        );
        let slice = Slice::up(&format!("{head}{LINE}"));
        let identity = || {
            slice.sh("c", "ip -br address show eth1; ip -br address show lo; pidof sleep bird").ok()
        };
        let before = identity();
        let changed = format!(
            "{head}nodes: [d, c, b]\nlinks: [{{ends: [c, d], delay: 20ms}}, {{ends: [b, c], mtu: 1400}}]"
        );
        let out = apply(&slice, &changed).ok();
        assert_eq!(
            out,
            "test: remove node a\ntest: add node d\ntest: remove link a~b\ntest: add link c~d\ntest: change link b~c\n"
        );
        assert!((40.0..65.0).contains(&slice.rtt_ms("b", "d")));
        assert_eq!(identity(), before);
        assert_eq!(
            slice.sh("b", "ls /sys/class/net; cat /sys/class/net/eth2/mtu").ok(),
            "eth2\nlo\n1400\n"
        );
        slice.sh("b", "getent hosts a").exits(2);
        assert_eq!(slice.lab.processes().iter().filter(|(_, name)| name == "vini-node").count(), 3);
        apply(&slice, &changed).exits(0).says("already matches");

        let lab = slice.collect();
        assert!(lab.pings("out/traffic/p.csv").iter().all(|(_, rtt)| rtt.is_some()));
        assert!(
            lab.read("out/experiment.1.yaml").contains("a:eth1")
                && !lab.read("out/experiment.yaml").contains("a:eth1")
        );
        assert_eq!(
            kinds(&lab.json_lines("out/events.jsonl")),
            ["start", "apply", "set", "apply", "end"]
        );
        lab.assert_all_gone();
    }
}

#[test]
fn a_node_is_made_anew_when_its_commands_or_its_files_change() {
    let lab = crate::lab::Lab::with(
        "nodes: {a: {files: {/etc/note: note}, setup: cat /etc/note >> seen}, b: {setup: echo once >> seen}}\nlinks: [{ends: [a, b]}]",
    );
    lab.write("note", "first\n");
    let slice = lab.up();
    slice.lab.vini("apply test.yaml").exits(0).says("already matches");
    slice.lab.write("note", "second\n");
    assert_eq!(slice.lab.vini("apply test.yaml").ok(), "test: rebuild node a\n");
    assert_eq!(
        (slice.sh("a", "cat seen").ok(), slice.sh("b", "cat seen").ok()),
        ("first\nsecond\n".into(), "once\n".into())
    );
    assert!(slice.reaches("b", "a"));
}

#[test]
fn failures_outlast_a_change_values_set_by_hand_do_not_and_the_new_schedule_plays() {
    let slice = Slice::up(&format!("routing: ospf\n{LINE}"));
    slice.steer("fail", "a~b");
    slice.steer("set", "b~c delay=50ms");
    let soon = crate::lab::number(&slice.status()["time_s"]) + 8.0;
    let more = format!(
        "traffic: {{p: {{type: ping, from: c, to: b}}}}\nschedule: [{{at: 0s, node: a, run: touch past}}, {{at: {soon:.3}s, restore: a~b}}]"
    );
    apply(&slice, &format!("routing: ospf\n{LINE}{more}")).ok();
    let links = slice.status()["links"].clone();
    assert_eq!(
        (&links[0]["state"], &links[1]["directions"][0]["delay_s"]),
        (&json!("down"), &json!(0.0))
    );
    eventually("the new schedule has mended the link", || slice.reaches("a", "c"));
    slice.sh("a", "test ! -e past").ok();
    assert!(slice.collect().pings("out/traffic/p.csv")[0].1.is_some());
}

#[test]
fn a_change_that_fails_is_undone_and_one_that_is_wrong_changes_nothing() {
    let slice = Slice::up(LINE);
    slice.steer("set", "b~c delay=5ms");
    for (node, reason) in [
        ("{setup: 'false'}", "the setup command"),
        ("{run: 'false'}", "keeps failing"),
        ("{sysctl: {net.ipv4.nothing: 1}}", "no sysctl"),
    ] {
        let broken = format!(
            "nodes: {{a: {{}}, b: {{}}, d: {node}}}\nlinks: [{{ends: [a, b]}}, {{ends: [b, d]}}]"
        );
        apply(&slice, &broken).exits(3).says(reason).says("is undone");
        assert!((10.0..35.0).contains(&slice.rtt_ms("a", "c")));
    }
    apply(&slice, &format!("seed: 2\n{LINE}")).exits(2).says("`seed` cannot change");
    apply(&slice, "nodes: [a]\nlinks: [{ends: [a, x]}]").exits(2).says("unknown node");
    slice.lab.vini("apply test.yaml --name other").exits(2);
    assert_eq!(slice.status()["phase"], "running");
    assert!(!slice.collect().read("out/experiment.yaml").contains("d:eth1"));
}
