//! Outages and loops, against real packets.

use serde_json::json;

use crate::lab::{Lab, assert_within, number};
use crate::turns::{calm, cores};

/// The least time, in seconds, by which an echo must miss a change for its fate to be certain.
const MARGIN: f64 = 0.1;

#[test]
fn a_loop_of_static_routes_is_reported_and_packets_confirm_it() {
    let (_cores, lab) = (
        cores(),
        Lab::with(
            "duration: 4s
topology: {line: 4}
defaults: {link: {delay: 200us}}
traffic: {p: {type: ping, from: r1, to: r4, every: 20ms}}
capture: [{link: r2~r3, filter: dst host r4}]
schedule:
  - {at: 1s, node: r3, name: back, run: ip route replace 10.0.0.4 via 10.128.0.5}
  - {at: 2.5s, node: r3, name: mend, run: ip route replace 10.0.0.4 via 10.128.0.10}",
        ),
    );
    let out = lab.vini("run test.yaml --out out").ok();
    let found = lab.json("out/summary.json")["convergence"].take();
    let only = &found["outages"]["loops"][0];
    let facts =
        json!([found["outages"]["loop_count"], only["nodes"], only["destinations"], only["pairs"]]);
    assert_eq!(facts, json!([1, ["r2", "r3"], ["r4"], 3]));
    assert!(out.lines().any(|line| line.starts_with("r2 r3 ")), "{out}");
    let [start, end] = ["start_s", "end_s"].map(|key| number(&only[key]));
    assert_within(start, 1.0..2.0);
    assert_within(end, 2.5..3.5);
    assert_eq!(
        json!([found["events"][0]["event"], found["events"][0]["looping_pairs"]]),
        json!(["back in r3", 3])
    );
    let outages = lab.table("out/outages.csv");
    let rows = Vec::from_iter(
        outages.iter().map(|it| json!([it["to"], it["state"], it["cause"], it["end_s"]])),
    );
    assert_eq!(rows, vec![json!(["r4", "looping", "loop r2 r3", end]); 3]);

    for (t, rtt) in lab.pings("out/traffic/p.csv") {
        if (t - start).abs() > MARGIN && (t - end).abs() > MARGIN {
            assert_eq!(rtt.is_none(), (start..end).contains(&t), "{t}");
        }
    }
    let circling = lab.tshark(
        "out/captures/r2~r3.pcapng",
        "icmp.type == 8 && ip.ttl < 62",
        "frame.time_epoch ip.ttl",
    );
    let times = Vec::from_iter(circling.iter().map(|it| it[0].parse::<f64>().unwrap()));
    assert_within(times[0] - start, -MARGIN..MARGIN);
    assert_within(times[times.len() - 1] - end, -MARGIN..MARGIN);
    assert!(circling.iter().any(|it| it[1] == "1"));
}

#[test]
fn the_micro_loop_experiment_loses_the_echoes_that_its_outages_predict() {
    let (_calm, lab) = (calm(), Lab::with_example("micro-loop.yaml"));
    let found = lab.run(0)["convergence"].take();
    assert!(number(&found["outages"]["loop_count"]) >= 1.0, "{found}");
    assert_eq!(found["events"][0]["pairs_cut_at_end"], 0);
    let outages = lab.table("out/outages.csv");
    let ours = outages.iter().filter(|it| {
        [json!(["r8", "r2"]), json!(["r2", "r8"])].contains(&json!([it["from"], it["to"]]))
    });
    let end = ours.map(|it| number(&it["end_s"])).fold(0.0, f64::max);
    for (t, rtt) in lab.pings("out/traffic/rtt.csv") {
        if !(6.0 - MARGIN..end + MARGIN).contains(&t) {
            assert!(rtt.is_some(), "{t}");
        }
    }
    let gap = lab.json("out/summary.json")["traffic"]["rtt"]["longest_gap"].take();
    assert_within(number(&gap["end_s"]) - end, -3.0 * MARGIN..MARGIN);
}

#[test]
fn a_failed_node_and_a_lan_count_and_pairs_that_never_worked_do_not() {
    let _calm = calm();
    let lab = Lab::with(
        "duration: 2s
addressing: {ipv6: auto}
nodes: [a, b, c, alone]
lans: [{name: office, members: [a, b, c]}]
schedule: [{at: 500ms, fail: c, for: 1s}]",
    );
    let found = lab.run(0)["convergence"].take();
    let failure = &found["events"][0];
    assert_eq!(
        json!([failure["event"], failure["pairs"], found["outages"]["never_connected"]]),
        json!(["fail c", 8, 12])
    );
    assert_within(number(&failure["longest_outage_s"]), 1.0..1.5);
}
