//! Flows, captures, analysis and sweeps, across hosts.

use serde_json::json;

use super::{HUB, SPREAD, Testbed};
use crate::lab::{assert_within, number};
use crate::turns::cores;

#[test]
fn a_sweep_measures_captures_and_analyses_across_hosts() {
    let (_cores, testbed) = (cores(), Testbed::new(3));
    let experiment = format!(
        "duration: 4s\nparams: {{rate: 1Mbit}}\nsweep: {{rate: [2Mbit, 4Mbit]}}
defaults: {{link: {{rate: '${{rate}}', delay: 10ms, aqm: fq_codel}}}}\n{SPREAD}
traffic:
  t: {{type: tcp, from: [a, b], to: c}}
  u: {{type: udp, from: c, to: [a, b], rate: 100kbit, size: 125}}
capture: [{{link: c~b, filter: udp and dst host a}}]
schedule: [{{at: 3s, fail: a~b}}]
expect:
  - {{traffic: u, during: ..2.5s, loss: 0%, delay: 9ms..60ms}}
  - {{traffic: u, during: 3.5s.., loss: 50%}}
  - {{at: 3s, unreachable: [c, a]}}
  - {{at: 0s, node: c, succeeds: 'true'}}"
    );
    testbed.with(&experiment, "run --out out").finish().exits(0);
    let lab = &testbed.lab;
    let rows = lab.table("out/sweep.csv");
    for (row, rate) in rows.iter().zip([2e6, 4e6]) {
        assert_within(number(&row["t.mean_throughput_bps"]) / rate, 0.6..0.96);
        assert_eq!(row["outages.pairs_cut_at_end"], 4.0);
    }
    let run = "out/runs/1-rate=2Mbit";
    assert_within(
        lab.tshark(&format!("{run}/captures/b~c.pcapng"), "udp", "frame.len").len() as f64,
        350.0..401.0,
    );
    let samples = lab.json_lines(&format!("{run}/samples.jsonl"));
    assert!(["h1", "h2", "h3"].iter().all(|&host| samples.iter().any(|it| it["host"] == host)));
    testbed.assert_no_slice_is_left();
}

#[test]
fn a_live_capture_and_a_setting_reach_a_testbed() {
    let testbed = Testbed::new(3);
    let flow = "params: {to: b}\ntraffic: {p: {type: ping, from: a, to: '${to}', every: 20ms}}";
    testbed.with(&format!("{SPREAD}\n{flow}"), "up --set to=c").finish().ok();
    let live =
        "$VINI capture test c~b -w - -f 'dst host c' | tshark -n -r - -c 2 -T fields -e ip.dst";
    assert_eq!(json!(testbed.sh(HUB, live).ok()), "10.0.0.3\n10.0.0.3\n");
    testbed.vini("capture test a~b -w x -f nonsense").exits(2).says("`nonsense` is no node");
}
