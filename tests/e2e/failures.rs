//! Failures of nodes and of single directions, repeated ones, and random ones.

use serde_json::{Value, json};

use crate::lab::{LINE, Lab, PAIR, Slice, eventually, kinds};
use crate::turns::calm;

#[test]
fn a_failed_node_loses_its_processes_and_links_and_gets_both_back() {
    let _calm = calm();
    let middle = "b: {setup: echo >> setups, run: 'echo >> runs; exec sleep 600'}";
    let slice = Slice::up(&format!(
        "routing: ospf\n{}",
        LINE.replace("[a, b, c]", &format!("{{a: {{}}, {middle}, c: {{}}}}"))
    ));
    let addresses = || ["a", "b", "c"].map(|node| slice.sh(node, "ip -br address").ok());
    let (before, guest) = (addresses(), slice.start("b", "touch here; exec sleep 600"));
    eventually("the guest has come", || slice.sh("b", "test -e here").code == Some(0));

    slice.steer("fail", "b");
    guest.finish().exits(137);
    assert_eq!(slice.sh("b", "pidof sleep bird").code, Some(1));
    assert_eq!(slice.sh("b", "ip route show proto bird").ok(), "");
    let status = slice.status();
    assert_eq!(
        json!([
            status["nodes"][1]["is_failed"],
            status["links"][0]["state"],
            status["links"][1]["state"]
        ]),
        json!([true, "down", "down"])
    );
    eventually("a has withdrawn its routes", || {
        slice.sh("a", "ip route show 10.0.0.3").ok().is_empty()
    });

    slice.steer("restore", "b");
    eventually("routes have returned", || slice.reaches("a", "c"));
    assert_eq!(addresses(), before);
    assert_eq!(slice.sh("b", "wc -l < setups; wc -l < runs").ok(), "1\n2\n");
    let events = slice.collect().json_lines("out/events.jsonl");
    assert_eq!(
        kinds(&events),
        ["start", "fail_node", "fail", "fail", "restore_node", "restore", "restore", "end"]
    );
}

#[test]
fn a_link_that_has_failed_by_itself_stays_down_when_its_node_returns() {
    let slice = Slice::up(LINE);
    [("fail", "b~c"), ("fail", "b --silent"), ("restore", "b")]
        .into_iter()
        .for_each(|(command, target)| slice.steer(command, target));
    assert!(slice.reaches("a", "b") && !slice.reaches("b", "c"));
}

#[test]
fn a_failed_direction_leaves_the_other_working() {
    let slice = Slice::up(PAIR);
    slice.steer("fail", "a~b@b");
    assert!(!slice.reaches("a", "b") && !slice.reaches("b", "a"));
    assert_eq!(["a", "b"].map(|node| slice.kernel_counter(node, "IcmpInEchos")), [0, 1]);
}

#[test]
fn repetitions_and_churn_happen_as_planned_and_the_same_again_from_the_results() {
    let lab = Lab::with(&format!(
        "duration: 4s\n{LINE}schedule:\n\
         - {{at: 0s, fail: a~b, for: 250ms, every: 1s, times: 3}}\n\
         - {{at: 0s, churn: [b~c, c], mtbf: 150ms, mttr: 100ms, for: 3s}}"
    ));
    let run = |arguments: &str, out: &str| {
        lab.vini(&format!("run {arguments} --out {out}")).ok();
        let mut events = lab.json_lines(&format!("{out}/events.jsonl"));
        events.retain(|event| event["planned"].is_number());
        events.iter_mut().for_each(|event| event["t"] = Value::Null);
        events
    };
    let first = run("test.yaml", "first");
    let of_a = first
        .iter()
        .filter(|event| event["link"] == "a~b")
        .map(|event| event["planned"].as_f64().unwrap());
    assert_eq!(Vec::from_iter(of_a), [0.0, 0.25, 1.0, 1.25, 2.0, 2.25]);
    assert!(kinds(&first).iter().filter(|&&kind| kind == "fail_node").count() > 2);
    assert_eq!(first.iter().rfind(|event| event["link"] == "b~c").unwrap()["state"], "up");
    assert_eq!(run("first/experiment.yaml", "second"), first);
    assert_ne!(run("test.yaml --seed 2", "third"), first);
}
