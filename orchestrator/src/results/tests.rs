use serde_json::{Value, json};

use super::{Collected, Ending, Extent, Folder, Outcome, Record, Status, Summary, collect};
use crate::client::Client;
use crate::experiment::tests::good;
use crate::plan::Plan;

/// `d` is 10.0.0.4. Each node's `eth1` and `eth2` lead to its neighbours in the order of the alphabet.
pub const SQUARE: &str = "duration: 10s\nnodes: [a, b, c, d]\n\
    links: [{ends: [a, b]}, {ends: [a, c]}, {ends: [b, d]}, {ends: [c, d]}]\n\
    schedule: [{at: 1s, fail: b~d}]\n\
    traffic: {p: {type: ping, from: a, to: d}, t: {type: tcp, from: [a, b], to: d, sample: 500ms}}\n";

/// Files by their paths.
type Traces = Vec<(&'static str, String)>;

pub fn route(t: f64, node: &str, prefix: &str, kind: &str, interfaces: &[&str]) -> Value {
    let via = Vec::from_iter(
        interfaces.iter().map(|i| json!({"interface": i, "gateway": null, "weight": 1})),
    );
    json!({"t": t, "node": node, "op": "set", "prefix": prefix, "type": kind, "protocol": "x", "via": via})
}

/// With `a` using both ways to `d`.
pub fn usual_routes() -> Vec<Value> {
    vec![
        route(0.0, "a", "10.0.0.4/32", "unicast", &["eth1", "eth2"]),
        route(0.0, "b", "10.0.0.4/30", "unicast", &["eth2"]),
        route(0.0, "c", "10.0.0.4/32", "unicast", &["eth2"]),
        route(0.0, "d", "10.0.0.4/32", "local", &[]),
    ]
}

/// Of `b~d`.
pub fn link_event(t: f64, failed: [bool; 2]) -> Value {
    let way = |from, failed| json!({"from": from, "failed": failed, "weight": 1, "delay_s": 0, "loss": 0, "mtu": 68});
    let directions = [way("b", failed[0]), way("d", failed[1])];
    json!({"t": t, "kind": "fail", "mode": "silent", "target": "b~d", "link": "b~d",
        "state": "one_way", "directions": directions})
}

fn lines(values: &[Value]) -> String {
    values.iter().map(|value| format!("{value}\n")).collect()
}

/// Ends at `end`, with one ping a second.
fn record(end: f64, rtts: &[Option<f64>], routes: &[Value], events: &[Value]) -> Traces {
    let rows = rtts.iter().enumerate().map(|(seq, rtt)| {
        format!("{seq},a>d,{seq},{}\n", rtt.map(|rtt| rtt.to_string()).unwrap_or_default())
    });
    vec![
        ("events.jsonl", lines(&[events, &[json!({"t": end, "kind": "end"})]].concat())),
        ("routes.jsonl", lines(&[&usual_routes(), routes].concat())),
        ("traffic/p.csv", format!("t,flow,seq,rtt_ms\n{}", String::from_iter(rows))),
    ]
}

fn summary(expect: &str, traces: &Traces, ending: Ending) -> Summary {
    let plan = Plan::new(good(&format!("{SQUARE}expect: [{expect}]")), None).unwrap();
    let place = tempfile::tempdir().unwrap();
    let folder = Folder::at(place.path());
    traces.iter().for_each(|(name, text)| folder.write(name, text).unwrap());
    let record = Record::read(&plan, &folder, Extent::default(), &mut |_| {}).unwrap();
    let slice = node_agent::api::Slice::of("test", &plan.outline());
    let collected = Collected { slice, network: Default::default(), failure: None };
    let summary = Summary::new(&plan, &record, Some(collected), ending);
    let stored: Summary = serde_json::from_value(json!(summary)).unwrap();
    assert_eq!(json!(stored), json!(summary));
    summary
}

#[track_caller]
fn verdict(expect: &str, record: &Traces, outcome: Outcome, measured: &str) {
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
    verdict("{traffic: p, during: 5.1s..5.9s, loss: ..1%}", &silent, Outcome::Failed, "no samples");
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
        route(4.0, "b", "10.0.0.4/31", "unicast", &["eth1"]),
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
    let fail = link_event;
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
    let late = verdict(1.2);
    assert_eq!(
        json!([late["reasons"][0]["what"], late["reasons"][0]["start_s"]]),
        json!(["an event came 200 ms late", 1.2])
    );
    assert_eq!(late["event_lateness"], json!({"median_s": 0.2, "p99_s": 0.2, "worst_s": 0.2}));
}

#[test]
fn a_window_without_samples_fails_whatever_its_range() {
    let empty = record(10.0, &[], &[], &[]);
    for expect in
        ["{traffic: p, loss: 0%..100%}", "{traffic: t, throughput: 0..}", "{traffic: t, rtt: 0s..}"]
    {
        verdict(expect, &empty, Outcome::Failed, "no samples");
    }
}

#[test]
fn throughput_is_the_median_second_of_all_pairs_together() {
    let rows = (1..=20).map(|half| {
        let (t, bytes) = (f64::from(half) / 2.0, if half <= 6 { 0 } else { 125_000 * (half % 2) });
        format!("{t},a>d,0,{bytes},,,0\n{t},b>d,0,62500,4,10,1\n")
    });
    let mut traces = record(10.0, &[], &[], &[]);
    let headings = "t,flow,throughput_bps,bytes,rtt_ms,cwnd_bytes,retransmits";
    traces.push(("traffic/t.csv", format!("{headings}\n{}", String::from_iter(rows))));
    verdict("{traffic: t, throughput: 2Mbit..}", &traces, Outcome::Passed, "throughput 2Mbit");
    verdict(
        "{traffic: t, during: ..3s, throughput: 2Mbit..}",
        &traces,
        Outcome::Failed,
        "throughput 1Mbit",
    );
    verdict("{traffic: t, during: 4.1s..4.9s, rtt: 0s..}", &traces, Outcome::Failed, "no samples");
    let found = json!(summary("", &traces, Ending::Complete).traffic["t"]);
    let figures =
        ["mean_throughput_bps", "retransmits", "fairness", "longest_gap"].map(|key| &found[key]);
    assert_eq!(json!(figures), json!([1.7e6, 20, 0.9698, {"start_s": 0.0, "end_s": 3.0}]));
}

#[test]
fn a_pair_is_reachable_only_by_all_its_ways_and_unreachable_only_by_none() {
    let traces = record(10.0, &[], &[], &[link_event(1.0, [true, true])]);
    let (passed, failed) = (Outcome::Passed, Outcome::Failed);
    verdict("{at: 0s, reachable: [a, d]}", &traces, passed, "a > b > d");
    let partly = "only some ways arrive: a > b, then lost on b~d";
    verdict("{at: 1s, reachable: [a, d]}", &traces, failed, partly);
    verdict("{at: 1s, unreachable: [a, d]}", &traces, failed, partly);
    verdict("{at: 1s, unreachable: [b, d]}", &traces, passed, "b, then lost on b~d");
    verdict(
        "{at: 0s, reachable: all}",
        &traces,
        failed,
        "9 of 12 pairs fail, such as b to a: b, then no route at b",
    );
    let without_tables = traces[..1].to_vec();
    verdict("{at: 1s, unreachable: [b, d]}", &without_tables, Outcome::NotReached, "-");
}

#[test]
fn convergence_needs_a_route_change_within_its_range() {
    let failure = [link_event(1.0, [true, true])];
    let changed =
        record(10.0, &[], &[route(3.5, "a", "10.0.0.4/32", "unicast", &["eth2"])], &failure);
    verdict("{after: 1s, converged: ..3s}", &changed, Outcome::Passed, "last change after 2.500 s");
    verdict("{after: 1s, converged: ..2s}", &changed, Outcome::Failed, "last change after 2.500 s");
    verdict(
        "{after: 1s, converged: ..3s}",
        &record(10.0, &[], &[], &failure),
        Outcome::Failed,
        "no route changed",
    );
    verdict(
        "{after: 1s, converged: ..3s}",
        &record(2.0, &[], &[], &failure),
        Outcome::NotReached,
        "-",
    );
}

#[test]
fn a_second_of_trouble_degrades_fidelity_and_is_told_with_its_time_and_host() {
    let judged = |sample: Value| {
        let mut whole = json!({"t": 4.0, "span_s": 1.0, "host": "h2", "packets": 100});
        whole.as_object_mut().unwrap().extend(sample.as_object().unwrap().clone());
        let mut traces = record(10.0, &[], &[], &[]);
        traces.push(("samples.jsonl", lines(&[whole])));
        let reasons = summary("", &traces, Ending::Complete).fidelity.reasons;
        Vec::from_iter(reasons.iter().map(super::wording::reason)).join("; ")
    };
    assert_eq!(judged(json!({"late": 19, "cpu_pressure": 0.5, "throttled_s": 0.001})), "");
    for (sample, words) in [
        (json!({"late": 30}), "from 3.000 s to 4.000 s on host h2, the host fell behind"),
        (json!({"throttled_s": 0.3}), "held the slice back for 0.30 s"),
        (json!({"cpu_pressure": 0.99}), "overloaded"),
        (
            json!({"stalls": [{"t": 3.2, "length_s": 0.2}]}),
            "3.200 s to 3.400 s on host h2, the engine stood still",
        ),
    ] {
        assert!(judged(sample.clone()).contains(words), "{}", judged(sample));
    }
}

#[test]
fn one_pair_does_not_speak_for_another() {
    let mut traces = record(10.0, &[], &[], &[]);
    let headings = "t,flow,throughput_bps,bytes,rtt_ms,cwnd_bytes,retransmits";
    traces.push((
        "traffic/t.csv",
        format!("{headings}\n0.5,a>d,0,9,4,1,0\n0.5,b>d,0,0,,,0\n1,a>d,0,9,4,1,0\n"),
    ));
    let unanswered = "rtt 4.00ms, but nothing through of 1 pair, such as b>d";
    verdict("{traffic: t, during: ..1s, rtt: ..5ms}", &traces, Outcome::Failed, unanswered);
    let unsampled = "throughput 144bit, but no samples of 1 pair, such as b>d";
    verdict("{traffic: t, during: 0.5s..1s, throughput: 0..}", &traces, Outcome::Failed, unsampled);
}

#[tokio::test]
async fn a_slice_that_dies_between_two_questions_still_gives_its_traces() {
    use axum::routing::get;
    let slice = |phase| {
        json!({"name": "x", "id": "1", "experiment": "x", "routing": "static", "phase": phase,
            "nodes": [], "links": 0, "timings": {}, "revision": 1, "is_settled": true})
    };
    let traces =
        json!([{"path": "events.jsonl", "size": 3, "executable": false, "is_merged": false}]);
    for (phase_now, wanted) in [("failed", Some("{}\n")), ("stopped", None)] {
        let (home, now) = (tempfile::tempdir().unwrap(), slice(phase_now).to_string());
        // It has no answer to `network`.
        let agent = axum::Router::new()
            .route("/v1/slices/x", get(now))
            .route("/v1/slices/x/traces", get(traces.to_string()))
            .route("/v1/slices/x/traces/events.jsonl", get("{}\n"));
        let socket = home.path().join("socket");
        tokio::spawn(
            axum::serve(tokio::net::UnixListener::bind(&socket).unwrap(), agent).into_future(),
        );
        let client = Client::over_socket(socket, "the agent", None).unwrap();
        let before = serde_json::from_value(slice("stopped")).unwrap();
        let collected = collect(&client.slice("x"), before, &Folder::at(home.path())).await;
        assert_eq!(collected.is_ok(), wanted.is_some(), "{:?}", collected.err());
        assert_eq!(
            std::fs::read_to_string(home.path().join("events.jsonl")).ok().as_deref(),
            wanted
        );
    }
}
