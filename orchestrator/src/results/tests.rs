use node_agent::api::PingRow;
use serde_json::{Value, json};

use super::{Ending, Outcome, Record, Status, Summary};
use crate::experiment::tests::good;
use crate::plan::Plan;

/// `d` is 10.0.0.4. Each node's `eth1` and `eth2` lead to its neighbours in the order of the alphabet.
const SQUARE: &str = "duration: 10s\nnodes: [a, b, c, d]\n\
    links: [{ends: [a, b]}, {ends: [a, c]}, {ends: [b, d]}, {ends: [c, d]}]\n\
    traffic: {p: {type: ping, from: a, to: d}}\n";

fn route(t: f64, node: &str, prefix: &str, kind: &str, interfaces: &[&str]) -> Value {
    let via = Vec::from_iter(
        interfaces.iter().map(|i| json!({"interface": i, "gateway": null, "weight": 1})),
    );
    json!({"t": t, "node": node, "op": "set", "prefix": prefix, "type": kind, "protocol": "x", "via": via})
}

/// Ends at `end`, with one ping a second, and with `a` using both ways to `d`.
fn record(end: f64, rtts: &[Option<f64>], routes: &[Value], events: &[Value]) -> Record {
    let usual = [
        route(0.0, "a", "10.0.0.4/32", "unicast", &["eth1", "eth2"]),
        route(0.0, "b", "0.0.0.0/0", "unicast", &["eth2"]),
        route(0.0, "c", "10.0.0.4/32", "unicast", &["eth2"]),
        route(0.0, "d", "10.0.0.4/32", "local", &[]),
    ];
    let row = |(seq, &rtt_ms): (usize, _)| PingRow { t: seq as f64, seq: seq as u64, rtt_ms };
    Record {
        events: serde_json::from_value(json!(
            [events, &[json!({"t": end, "kind": "end"})]].concat()
        ))
        .unwrap(),
        routes: serde_json::from_value(json!([&usual, routes].concat())).unwrap(),
        pings: vec![rtts.iter().enumerate().map(row).collect()],
    }
}

fn summary(expect: &str, record: &Record, ending: Ending) -> Summary {
    let plan = Plan::new(good(&format!("{SQUARE}expect: [{expect}]")), None).unwrap();
    Summary::new(&plan, record, None, ending)
}

#[track_caller]
fn verdict(expect: &str, record: &Record, outcome: Outcome, measured: &str) {
    let found = &summary(expect, record, Ending::Complete).expectations[0];
    assert_eq!((found.status, found.measured.as_str()), (outcome, measured));
}

#[test]
fn a_window_holds_its_start_but_not_its_end_and_is_judged_by_the_median() {
    let record =
        record(10.0, &[Some(1.0), Some(10.0), Some(500.0), Some(12.0), None, None], &[], &[]);
    verdict(
        "{traffic: p, during: 1s..4s, rtt: 12ms..12ms}",
        &record,
        Outcome::Passed,
        "rtt 12.00ms",
    );
    verdict("{traffic: p, during: 0s..4s, rtt: 12ms..}", &record, Outcome::Failed, "rtt 11.00ms");
    verdict(
        "{traffic: p, during: 1s..5s, loss: ..20%}",
        &record,
        Outcome::Failed,
        "loss 25% (1 of 4)",
    );
}

#[test]
fn nothing_passes_for_want_of_evidence() {
    let silent = record(10.0, &[None; 10], &[], &[]);
    verdict("{traffic: p, rtt: ..5ms}", &silent, Outcome::Failed, "no answer");
    verdict(
        "{traffic: p, during: 5.1s..5.9s, loss: ..1%}",
        &silent,
        Outcome::Failed,
        "nothing was sent",
    );
    let cut_short = summary(
        "{traffic: p, loss: 0%}",
        &record(10.0, &[Some(1.0); 2], &[], &[]),
        Ending::Complete,
    );
    assert_eq!(
        (cut_short.expectations[0].status, cut_short.status),
        (Outcome::NotReached, Status::Error)
    );
}

#[test]
fn what_an_interrupted_run_did_not_reach_neither_passes_nor_fails() {
    let expect =
        "{traffic: p, during: ..2s, loss: 0%}, {traffic: p, loss: 0%}, {at: 5s, path: [a, b, d]}";
    let found = summary(expect, &record(2.5, &[Some(1.0); 3], &[], &[]), Ending::Interrupted);
    let outcomes = Vec::from_iter(found.expectations.iter().map(|verdict| verdict.status));
    assert_eq!(outcomes, [Outcome::Passed, Outcome::NotReached, Outcome::NotReached]);
    assert_eq!(found.status, Status::Interrupted);
}

#[test]
fn the_longest_gap_runs_from_a_lost_echo_to_the_next_answered_one() {
    let record = record(10.0, &[None, Some(1.0), None, None, Some(1.0), None], &[], &[]);
    let gap = summary("", &record, Ending::Complete).traffic["p"].longest_gap.unwrap();
    assert_eq!((gap.start_s, gap.end_s), (2.0, 4.0));
}

#[test]
fn a_path_holds_while_it_is_one_of_those_that_packets_take() {
    let changes = [
        route(2.0, "a", "10.0.0.4/32", "unicast", &["eth1"]),
        route(4.0, "b", "10.0.0.0/8", "unicast", &["eth1"]),
        route(6.0, "b", "10.0.0.4/32", "blackhole", &[]),
        json!({"t": 8.0, "node": "a", "op": "delete", "prefix": "10.0.0.4/32"}),
    ];
    let record = record(10.0, &[], &changes, &[]);
    verdict("{at: 1s, path: [a, b, d]}", &record, Outcome::Passed, "as wanted");
    verdict("{at: 1s, path: [a, c, d]}", &record, Outcome::Passed, "as wanted");
    verdict("{at: 3s, path: [a, c, d]}", &record, Outcome::Failed, "a > b > d");
    verdict(
        "{at: 5s, path: [a, b, d]}",
        &record,
        Outcome::Failed,
        "a > b > a, then a loop through a",
    );
    verdict("{at: 7s, path: [a, b, d]}", &record, Outcome::Failed, "a > b, then a black hole at b");
    verdict("{at: 9s, path: [a, b, d]}", &record, Outcome::Failed, "a, then no route at a");
}

#[test]
fn a_path_over_a_failed_direction_does_not_hold_though_the_routes_still_say_so() {
    let way = |from, failed| json!({"from": from, "failed": failed, "weight": 1, "delay_s": 0, "loss": 0, "mtu": 68});
    let fail = |t: f64, failed: [bool; 2]| {
        let directions = [way("b", failed[0]), way("d", failed[1])];
        json!({"t": t, "kind": "fail", "mode": "silent", "target": "b~d", "link": "b~d",
               "state": "one_way", "directions": directions})
    };
    let record = record(10.0, &[], &[], &[fail(1.0, [false, true]), fail(3.0, [true, false])]);
    verdict("{at: 2s, path: [a, b, d]}", &record, Outcome::Passed, "as wanted");
    verdict("{at: 4s, path: [a, b, d]}", &record, Outcome::Failed, "a > b, then lost on b~d");
}

#[test]
fn a_late_event_degrades_fidelity() {
    let verdict = |t: f64| {
        let run = json!({"t": t, "planned": 1.0, "kind": "run", "node": "a", "name": "x", "command": "x"});
        json!(summary("", &record(10.0, &[], &[], &[run]), Ending::Complete).fidelity)
    };
    assert_eq!(verdict(1.001)["verdict"], "ok");
    assert_eq!(verdict(1.2)["reasons"], json!(["an event came 200 ms late"]));
}
