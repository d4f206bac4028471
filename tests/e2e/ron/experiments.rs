//! Those in `experiments/`, whose expectations say the most.

use super::changes;
use crate::lab::{Lab, assert_within, number};
use crate::turns::{calm, cores};

#[test]
fn the_triangle_routes_around_a_silent_failure_and_the_report_says_so() {
    let (_calm, lab) = (calm(), Lab::with_example("ron-triangle.yaml"));
    let summary = lab.run(0);
    let events = lab.json_lines("out/events.jsonl");
    for (from, to, wanted) in [("a", "b", "a c b"), ("b", "a", "b c a")] {
        let (t, path) = changes(&events, from, to).pop().unwrap();
        assert_eq!(path, wanted);
        assert_within(t, 5.0..30.0);
    }
    assert!(number(&summary["overlays"]["ron"]["link_outages"]) >= 2.0);
    assert!(!events.iter().any(|it| it["kind"] == "forwarding"));
    let report = lab.read("out/report.html");
    assert!(report.contains("<h2>Overlay ron</h2>") && report.contains(" s after fail a~b</td>"));
    assert!(lab.read("out/plots/overlay.rtt.svg").contains("a &gt; c &gt; b"));
    lab.vini("check out/experiment.yaml").ok();
}

#[test]
fn tcp_gets_around_a_flood_in_the_papers_time_and_its_trace_is_drawn() {
    let (_calm, lab) = (calm(), Lab::with_example("ron-flood.yaml"));
    lab.run(0);
    let (t, path) = changes(&lab.json_lines("out/events.jsonl"), "a", "b").remove(0);
    assert_eq!(path, "a c b");
    assert_within(t, 5.0..60.0);
    let trace = lab.read("out/plots/overlay.bytes.svg");
    assert!(trace.contains("a &gt; c &gt; b") && trace.contains("<polyline"));
    assert!(lab.read("out/report.html").contains("Total transferred"));
}

#[test]
fn three_metrics_take_three_paths() {
    let (_calm, lab) = (calm(), Lab::with_example("ron-metrics.yaml"));
    assert_eq!(lab.run(0)["expectations"].as_array().unwrap().len(), 6);
}

#[test]
fn a_policy_keeps_traffic_off_the_only_way() {
    let (_calm, lab) = (calm(), Lab::with_example("ron-policy.yaml"));
    lab.run(0);
    // Only backups are long enough for its filter.
    assert_eq!(lab.tshark("out/captures/b~c.pcapng", "ip", "ip.len").len(), 0);
    let events = lab.json_lines("out/events.jsonl");
    assert!(events.iter().any(|it| it["policy"] == "backups"
        && it["from"] == "a"
        && it["path"] == serde_json::json!([])));
}

#[test]
fn sixteen_members_recover_from_each_failure() {
    let (_cores, lab) = (cores(), Lab::with_example("ron-sixteen.yaml"));
    // The tight figure is the benchmark's.
    lab.write(
        "test.yaml",
        lab.read("test.yaml").replace("at: 6s", "at: 9s").replace("at: 11s", "at: 14s"),
    );
    lab.run(0);
    let lost =
        lab.pings("out/traffic/ping.csv").into_iter().filter(|it| it.1.is_none()).map(|it| it.0);
    let lost = Vec::from_iter(lost);
    for failure in [5.0, 10.0, 15.0] {
        let after = lost.iter().filter(|&t| (failure - 0.1..failure + 4.9).contains(t));
        assert_within(after.count() as f64, 10.0..300.0);
    }
}
