//! `params`, `--set`, `sweep`, `repeat` and `--each-link-failure`.

use nix::sys::signal::Signal;
use serde_json::json;

use crate::lab::{Lab, Slice, assert_within, eventually, number, pair};
use crate::turns::cores;

fn delays(more: &str) -> String {
    let flow = "traffic: {p: {type: ping, from: a, to: b, every: 20ms}}";
    format!("duration: 500ms\nparams: {{delay: 10ms}}\n{}{flow}\n{more}", pair("delay: '${delay}'"))
}

#[test]
fn set_changes_a_parameter_for_check_run_up_and_apply() {
    let slice = Slice::up(&delays(""));
    let lab = &slice.lab;
    assert_eq!(
        lab.vini("check test.yaml --json --set delay=2ms").json()["links"][0]["delay_s"],
        0.002
    );
    lab.vini("apply test.yaml --set delay=30ms").ok();
    assert_within(slice.rtt_ms("a", "b"), 60.0..90.0);
    lab.vini("run test.yaml --out out --set delay=20ms").ok();
    let summary = lab.json("out/summary.json");
    assert_eq!(summary["params"], json!({"delay": "20ms"}));
    assert_within(number(&summary["traffic"]["p"]["least_rtt_ms"]), 40.0..60.0);
    assert!(lab.read("out/experiment.yaml").contains("delay: 20ms"));
    lab.vini("run test.yaml --set dealy=1ms").exits(2).says("did you mean `delay`");
    lab.vini("run test.yaml --set delay=5").exits(2).says("`5` needs a unit");
}

#[test]
fn a_sweep_gives_a_folder_for_each_run_one_table_and_intervals() {
    let lab = Lab::with(&delays(
        "sweep: {delay: [10ms, 60ms]}\nrepeat: 3\nexpect: [{traffic: p, rtt: ..100ms}]",
    ));
    assert!(
        lab.vini("run test.yaml --out out --seed 7 --junit out.xml")
            .exits(1)
            .out
            .contains("3 of 6 runs passed")
    );
    let rows = lab.table("out/sweep.csv");
    let seen = Vec::from_iter(
        rows.iter().take(3).map(|it| json!([it["delay"], it["seed"], it["status"]])),
    );
    assert_eq!(
        json!(seen),
        json!([["10ms", 7.0, "passed"], ["60ms", 7.0, "failed"], ["10ms", 8.0, "passed"]])
    );
    for row in &rows {
        let own = lab.json(&format!("out/{}/summary.json", row["folder"].as_str().unwrap()));
        assert_eq!(number(&own["traffic"]["p"]["median_rtt_ms"]), number(&row["p.median_rtt_ms"]));
    }
    let rtt = lab.json("out/summary.json")["groups"][1]["measures"]["p.median_rtt_ms"].take();
    assert_within(number(&rtt["mean"]), 120.0..150.0);
    let own =
        Vec::from_iter(rows.iter().skip(1).step_by(2).map(|row| number(&row["p.median_rtt_ms"])));
    let squares: f64 = own.iter().map(|it| (it - number(&rtt["mean"])).powi(2)).sum();
    assert_within(
        number(&rtt["high"]) - number(&rtt["low"]) - 2.0 * 4.302_653 * (squares / 6.0).sqrt(),
        -1e-3..1e-3,
    );
    assert!(lab.read("out/plots/p.median_rtt_ms.svg").contains("60ms"));
    assert_eq!(lab.read("out.xml").matches("<testsuite ").count(), 6);

    let page = lab.read("out/report.html");
    lab.sh("rm out/report.html").ok();
    lab.vini("report out").ok();
    assert!(page == lab.read("out/report.html"));
    lab.vini("run test.yaml --out out --seed 7").exits(2).says("all runs of this series are done");
    let table = lab.read("out/sweep.csv");
    lab.sh("rm -r out/runs/2-*").ok();
    lab.vini("report out").exits(2).says("2-delay=60ms/summary.json");
    assert_eq!(table, lab.read("out/sweep.csv"));
    lab.assert_all_gone();
}

#[test]
fn a_bad_value_anywhere_in_a_sweep_stops_it_before_the_first_run() {
    let lab = Lab::with(&delays("sweep: {delay: [1ms, 2]}"));
    for command in ["check test.yaml", "run test.yaml --out out"] {
        lab.vini(command).exits(2).says("with delay=2,").says("`2` needs a unit");
    }
    assert!(!lab.path("out").exists());
}

#[test]
fn an_interrupted_or_killed_sweep_resumes_and_runs_nothing_twice() {
    let lab = Lab::with(&delays("sweep: {delay: [1ms, 2ms, 3ms]}").replace("500ms", "3s"));
    let has_begun = |run: &str| {
        lab.path(&format!("out/runs/{run}/events.jsonl")).metadata().is_ok_and(|it| it.len() > 0)
    };
    let first = lab.start("run test.yaml --out out");
    eventually("the second run has begun", || has_begun("2-delay=2ms"));
    lab.vini("run test.yaml --out out").exits(2).says("another vini is at work");
    first.signal(Signal::SIGINT);
    first.finish().exits(130).says("--out out");
    assert_eq!(lab.json("out/summary.json")["status"], "interrupted");
    let kept = lab.read("out/runs/1-delay=1ms/traffic/p.csv");

    lab.vini("run test.yaml --out out --seed 2").exits(2).says("other options");
    let second = lab.start("run test.yaml --out out");
    eventually("the third run has begun", || has_begun("3-delay=3ms"));
    second.signal(Signal::SIGKILL);
    second.finish().says("resuming: ");
    eventually("its slice has gone", || lab.processes().is_empty());
    lab.vini("run test.yaml --out out").exits(0).says("resuming: 2 of 3 runs are done");
    assert!(lab.table("out/sweep.csv").iter().all(|row| row["status"] == "passed"));
    assert_eq!(kept, lab.read("out/runs/1-delay=1ms/traffic/p.csv"));
}

#[test]
fn a_sweep_goes_on_past_one_error_and_stops_after_three() {
    let file = "duration: 100ms\nparams: {code: 0}\nsweep: {code: [1, 0, 2, 3, 4, 5]}\nnodes: {a: {setup: 'exit ${code}'}}";
    let lab = Lab::with(file);
    lab.vini("run test.yaml --out out").exits(3).says("3 runs in a row");
    let statuses =
        Vec::from_iter(lab.table("out/sweep.csv").into_iter().map(|mut row| row["status"].take()));
    assert_eq!(statuses, ["error", "passed", "error", "error", "error"]);
}

#[test]
fn each_link_fails_in_turn_and_the_worst_comes_first() {
    let lab = Lab::with(
        "nodes: [a, b, c, d]\nlinks: [{ends: [a, b]}, {ends: [b, c]}, {ends: [c, d]}, {ends: [a, d], weight: 9}]\nschedule: [{at: 1min, fail: a~b}]",
    );
    let ran = lab
        .vini("run test.yaml --out out --each-link-failure=silent --hold 500ms")
        .exits(0)
        .says("takes the place");
    let ranked =
        Vec::from_iter(ran.out.lines().filter(|line| line.contains('~')).map(|line| &line[..3]));
    assert_eq!([ranked[0], ranked[3]], ["b~c", "a~d"], "{}", ran.out);
    let rows = lab.table("out/sweep.csv");
    let hit = Vec::from_iter(rows.iter().map(|row| number(&row["outages.pairs_cut_at_end"])));
    assert_eq!(hit, [6.0, 8.0, 6.0, 0.0]);
    assert!(lab.read("out/runs/2-b~c/events.jsonl").contains(r#""mode":"silent""#));
}

#[test]
fn the_hello_sweep_takes_longer_to_converge_with_a_longer_hello() {
    let lab = Lab::with_example("hello-sweep.yaml");
    lab.write(
        "test.yaml",
        lab.read("test.yaml").replace("repeat: 3", "").replace("2s, 3s]", "3s]"),
    );
    lab.run(0);
    let rows = lab.table("out/sweep.csv");
    assert_within(number(&rows[0]["event1.converged_s"]), 2.9..8.5);
    assert_within(number(&rows[1]["event1.converged_s"]), 8.9..17.0);
}

#[test]
fn the_chain_of_section_5_1_measures_the_kernel_and_the_engine() {
    let (_cores, lab) = (cores(), Lab::with_example("chain.yaml"));
    lab.write("test.yaml", lab.read("test.yaml").replace("repeat: 3", ""));
    lab.run(0);
    let rows = lab.table("out/sweep.csv");
    assert_eq!(json!([rows[0]["forwarding"], rows[1]["forwarding"]]), json!(["kernel", "engine"]));
    for row in rows {
        assert_within(number(&row["tcp.mean_throughput_bps"]), 50e6..957e6);
        assert_within(number(&row["udp.mean_throughput_bps"]), 20e6..45.1e6);
    }
}
