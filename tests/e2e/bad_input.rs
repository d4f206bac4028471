//! `vini check`, and what wrong files and arguments get.

use serde_json::json;

use crate::lab::{Lab, PAIR, Slice};

const WRONG: &str = "\
duration: 10s
routing: ospf
nodes: [denver, seattle, denver]
links:
  - {ends: [denver, seatle], delay: 2}
  - {ends: [denver, seattle], wieght: 5, subnet: 10.1.0.0/16}
  - {ends: [denver, seattle], weight: 70000, subnet: 10.1.2.0/24, rate: 100}
schedule:
  - {at: 11s, fail: denver~seattle}
";

#[test]
fn all_errors_come_at_once_with_place_snippet_and_suggestion_before_anything_is_made() {
    let lab = Lab::with(WRONG);
    for command in ["check", "run", "up"] {
        let ran = lab.vini(&format!("{command} test.yaml")).exits(2).says("test.yaml has 8 errors");
        let errors = Vec::from_iter(ran.err.split("error: ").skip(1));
        let wanted = [
            ("3:26", "duplicate name `denver`"),
            ("5:21", "did you mean `seattle`?"),
            ("5:37", "write `2ms`"),
            ("6:31", "did you mean `weight`?"),
            ("7:39", "from 1 to 65535"),
            ("7:54", "overlaps 10.1.0.0/16"),
            ("7:73", "`100Mbit`"),
            ("9:10", "past the end"),
        ];
        for (error, (place, words)) in errors.iter().zip(wanted) {
            let line = WRONG.lines().nth(place[..1].parse::<usize>().unwrap() - 1).unwrap();
            for part in [&format!("test.yaml:{place}"), line, words, "^", "help: "] {
                assert!(error.contains(part), "`{part}` is not in:\n{error}");
            }
        }
        assert_eq!(ran.out, "");
    }
    assert!(!lab.home.exists() && !lab.path("results").exists());
}

#[test]
fn check_prints_the_plan_and_changes_nothing() {
    let lab = Lab::with(
        "nodes: {a: {}, b: {kind: host}}\nlinks: [{ends: [a, b], weight: 10, delay: 5ms, loss: 1%}]",
    );
    let plan = lab.vini("check test.yaml --json").json();
    assert_eq!((&plan["name"], &plan["lans"]), (&json!("test"), &json!([])));
    let node = ["name", "kind", "address"].map(|key| &plan["nodes"][1][key]);
    assert_eq!(json!(node), json!(["b", "host", "10.0.0.2"]));
    let link = ["name", "ends", "weight", "delay_s", "rate_bps", "loss"]
        .map(|key| plan["links"][0].get(key).unwrap());
    assert_eq!(json!(link), json!(["a~b", ["a", "b"], 10, 0.005, null, 0.01]));
    assert!(lab.vini("check test.yaml").ok().contains("a:eth1 b:eth1  10.128.0.0/30"));
    assert!(!lab.home.exists());
}

#[test]
fn a_file_means_the_same_however_an_editor_saved_it() {
    let lab = Lab::with(PAIR);
    let plan = lab.vini("check test.yaml --json").json();
    let windows = format!("\u{feff}{}", PAIR.replace('\n', "\r\n"));
    for bytes in
        [windows.clone().into_bytes(), windows.encode_utf16().flat_map(u16::to_le_bytes).collect()]
    {
        lab.write("test.yaml", bytes);
        assert_eq!(lab.vini("check test.yaml --json").json(), plan);
    }
    lab.write("test.yaml", b"nodes: [a]\n# caf\xe9\n");
    lab.vini("check test.yaml").exits(2).says("test.yaml:2:6").says("save the file as UTF-8");
}

#[test]
fn what_is_no_experiment_is_refused() {
    let lab = Lab::with("nodes: {a: {files: {x: absent.txt}}}");
    lab.vini("check absent.yaml").exits(2).says("cannot read absent.yaml");
    lab.vini("check .").exits(2).says("cannot read .");
    lab.vini("check /dev/zero").exits(2).says("larger than");
    lab.vini("check test.yaml").exits(2).says("test.yaml:1:24").says("cannot read absent.txt");
}

#[test]
fn wrong_arguments_are_refused_and_leave_the_slice_as_it_was() {
    let slice = Slice::up(PAIR);
    let (lab, before) = (&slice.lab, slice.status()["links"].clone());
    lab.vini("status tset").exits(2).says("did you mean `test`?");
    lab.vini("down ../test").exits(2).says("unknown slice");
    lab.vini("exec test zz -- true").exits(2).says("unknown node `zz`");
    lab.vini("fail test a~c").exits(2).says("unknown node `c`");
    lab.vini("set test a delay=1ms").exits(2).says("is a node");
    lab.vini("set test a~b loss=1% delay=2").exits(2).says("write `2ms`");
    lab.vini("set test a~b delay").exits(2).says("KEY=VALUE");
    lab.vini("set test a~b weight=2").exits(2).says("routes never change");
    lab.vini("up test.yaml").exits(2).says("already up").says("--name");
    lab.vini("up test.yaml --name ../x").exits(2).says("not a name");
    lab.write("full/precious", "keep me");
    lab.vini("down test --out full").exits(2).says("not empty");
    lab.vini("run test.yaml --out full").exits(2).says("not empty");
    assert_eq!(lab.sh("ls full").ok(), "precious\n");
    assert_eq!(slice.status()["links"], before);
    assert!(slice.reaches("a", "b"));
}
