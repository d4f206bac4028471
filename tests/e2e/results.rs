//! The results folder, and the exit codes that go with it.

use nix::sys::signal::Signal;
use serde_json::json;

use crate::lab::{LINE, Lab, PAIR, Slice, Started, VINI, eventually, kinds, number};

const PING: &str = "traffic: {p: {type: ping, from: a, to: c, every: 20ms}}\n";

#[test]
fn a_failed_expectation_gives_exit_1_with_wanted_beside_measured() {
    let expect = "expect: [{traffic: p, rtt: 10s..}, {at: 0s, path: [a, b, c]}]";
    let lab = Lab::with(&format!("duration: 1s\n{LINE}{PING}{expect}"));
    let out = lab.vini("run test.yaml").exits(1).out;
    let row = out.lines().find(|line| line.starts_with("FAILED")).unwrap();
    assert!(row.contains("rtt 10s..") && row.contains("ms"), "{out}");

    let folder = out.lines().find_map(|line| line.strip_prefix("results: ")).unwrap();
    assert!(folder.starts_with("results/test-2"), "{folder}");
    let summary = lab.json(&format!("{folder}/summary.json"));
    let statuses = [
        &summary["status"],
        &summary["expectations"][0]["status"],
        &summary["expectations"][1]["status"],
    ];
    assert_eq!(statuses, ["failed", "failed", "passed"]);
    assert_eq!(json!([summary["seed"], summary["placement"]["a"]]), json!([1, "local"]));
    assert!(
        lab.read(&format!("{folder}/traffic/p.csv")).lines().nth(1).unwrap().contains(",a>c,0,")
    );

    lab.vini(&format!("run {folder}/experiment.yaml --out again")).exits(1);
    assert_eq!(lab.read("again/experiment.yaml"), lab.read(&format!("{folder}/experiment.yaml")));
}

#[test]
fn ctrl_c_keeps_the_results_so_far() {
    let expect = "expect: [{at: 0s, path: [a, b, c]}, {traffic: p, loss: 0%}]";
    let lab = Lab::with(&format!(
        "duration: 10min\ndefaults: {{link: {{delay: 50ms}}}}\n{LINE}{PING}{expect}"
    ));
    let run = lab.start("run test.yaml --out out");
    eventually("echoes are recorded", || {
        lab.path("out/traffic/p.csv").metadata().is_ok_and(|file| file.len() > 300)
    });
    run.signal(Signal::SIGINT);
    run.finish().exits(130);

    let summary = lab.json("out/summary.json");
    let statuses = [
        &summary["status"],
        &summary["expectations"][0]["status"],
        &summary["expectations"][1]["status"],
    ];
    assert_eq!(statuses, ["interrupted", "passed", "not_reached"]);
    assert!(number(&summary["traffic"]["p"]["sent"]) >= 10.0);
    assert_eq!(summary["traffic"]["p"]["lost"], 0, "echoes in flight were called lost");
    assert!(lab.read("out/report.html").contains("<circle"));
    lab.assert_all_gone();
}

#[test]
fn a_slice_that_is_up_plays_its_schedule_and_outlives_its_duration() {
    let slice =
        Slice::up(&format!("duration: 1s\n{LINE}{PING}schedule: [{{at: 500ms, fail: b~c}}]"));
    eventually("the duration has passed", || number(&slice.status()["time_s"]) > 2.0);
    let listed = &slice.lab.vini("ls --json").json()[0];
    assert_eq!(
        json!([listed["name"], listed["phase"], listed["node_count"]]),
        json!(["test", "running", 3])
    );
    assert!(slice.lab.vini("ls").ok().contains("running"));
    assert!(slice.lab.vini("status test").ok().contains("b~c   down"));
    assert_eq!(kinds(&slice.collect().json_lines("out/events.jsonl")), ["start", "fail", "end"]);
}

#[test]
fn a_flow_keeps_to_its_own_times() {
    let flow = "traffic: {p: {type: ping, from: a, to: 10.128.0.2, at: 1s, for: 1s, every: 100ms}}";
    let lab = Lab::with(&format!("duration: 3s\n{PAIR}{flow}"));
    lab.vini("run test.yaml --out out").ok();
    let pings = lab.pings("out/traffic/p.csv");
    assert!((2..=10).contains(&pings.len()), "{pings:?}");
    assert!(pings.iter().all(|(t, rtt)| (1.0..2.5).contains(t) && rtt.is_some()), "{pings:?}");
}

#[test]
fn a_nodes_files_are_collected_under_any_name_but_never_through_a_link() {
    let slice = Slice::up(PAIR);
    slice.sh("a", "mkdir 'x y'; echo 1 > 'x y/50%?#é'; echo 2 > $(printf '\\377'); ln -s /etc leak; mkfifo pipe").ok();
    let lab = slice.collect();
    assert_eq!(lab.read("out/files/a/x y/50%?#é"), "1\n");
    assert_eq!(lab.sh("cat out/files/a/$(printf '\\377'); ls out/files/a | wc -l").ok(), "2\n2\n");
}

#[test]
fn losses_just_before_down_still_count() {
    let rest = "schedule: [{at: 500ms, fail: a~b, mode: silent}]\nexpect: [{traffic: p, during: ..1s, loss: 0%}]";
    let slice = Slice::up(&format!("{LINE}{PING}{rest}"));
    eventually("the window is over", || number(&slice.status()["time_s"]) > 1.0);
    slice.lab.vini("down test --out out").exits(1);
}

#[test]
fn no_path_leads_through_a_router_with_forwarding_off() {
    let off = "duration: 100ms\ndefaults: {node: {sysctl: {net.ipv4.ip_forward: 0}}}";
    let lab = Lab::with(&format!("{off}\n{LINE}expect: [{{at: 0s, path: [a, b, c]}}]"));
    assert!(lab.vini("run test.yaml").exits(1).out.contains("b does not forward"));
}

#[test]
fn a_run_that_is_taken_down_early_or_loses_its_terminal_counts_as_interrupted() {
    let lab =
        Lab::with(&format!("duration: 10min\n{LINE}{PING}expect: [{{traffic: p, loss: 0%}}]"));
    for out in ["down", "hung-up"] {
        // Under `nohup`, vini would rightly ignore the signal.
        let arguments = ["--default-signal=HUP", VINI, "run", "test.yaml", "--out", out];
        let run = Started::new(lab.command("env").args(arguments));
        eventually("it runs", || lab.vini("ls --json").json()[0]["phase"] == "running");
        match out {
            "down" => assert!(lab.vini("down test --out taken").ok().contains("not reached")),
            _ => run.signal(Signal::SIGHUP),
        }
        run.finish().exits(130);
        assert_eq!(
            lab.json(&format!("{out}/summary.json"))["expectations"][0]["status"],
            "not_reached"
        );
    }
}

#[test]
fn a_killed_run_is_judged_by_vini_report_as_far_as_it_went() {
    let expect = "expect: [{traffic: p, during: ..1s, loss: 0%}, {at: 0s, reachable: all}, {traffic: p, loss: 0%}]";
    let lab = Lab::with(&format!("duration: 10min\n{LINE}{PING}{expect}"));
    let run = lab.start("run test.yaml --out out");
    eventually("three seconds are recorded", || {
        lab.path("out/traffic/p.csv").metadata().is_ok_and(|file| file.len() > 3500)
    });
    run.signal(Signal::SIGKILL);
    run.finish();
    lab.sh("printf '9.1,a>' >> out/traffic/p.csv; printf '{\"t\":9,' >> out/routes.jsonl").ok();
    let out = lab.vini("report out").ok();
    assert!(out.contains("interrupted: 2 of 3 expectations held"), "{out}");
    assert!(out.contains("lateness and drops are unknown"), "{out}");
    assert!(lab.read("out/plots/p.rtt.svg").contains("<circle"));
    assert!(lab.read("out/report.html").contains("not reached"));
    lab.vini("report nowhere").exits(2).says("nowhere/summary.json");
}

#[test]
fn vini_report_draws_the_same_again_and_names_the_place_of_a_damaged_row() {
    let lab = Lab::with(&format!("duration: 1s\n{LINE}{PING}expect: [{{traffic: p, rtt: 1s..}}]"));
    lab.run(1);
    let files = || {
        ["report.html", "summary.json", "plots/p.rtt.svg"].map(|it| lab.read(&format!("out/{it}")))
    };
    let before = files();
    lab.sh("rm -r out/report.html out/plots").ok();
    assert!(lab.vini("report out").ok().contains("FAILED"));
    assert!(before == files());
    lab.sh("sed -i '3s/^0/x/' out/traffic/p.csv").ok();
    lab.vini("report out").exits(2).says("traffic/p.csv").says("line: 3");
}

#[test]
fn a_full_disk_ends_the_run_with_exit_3_and_keeps_what_was_written() {
    let flood = "traffic: {u: {type: udp, from: a, to: b, rate: 2Mbit}}\ncapture: [a~b]\n";
    let expect = "expect: [{at: 0s, reachable: all}, {traffic: u, loss: 0%}]";
    for (out, home) in [("small/out", "home"), ("out", "small/home"), ("small/out", "small/home")] {
        let lab = Lab::with(&format!("duration: 1min\n{PAIR}{flood}{expect}"));
        let script = format!(
            "mkdir small; mount -t tmpfs -o size=1500k none small
             VINI_HOME=$PWD/{home} $VINI run test.yaml --out {out} || code=$?
             cp -r {out} kept; exit ${{code-0}}"
        );
        lab.sh_on_own_host(&script).exits(3).says("No space left on device");
        let summary = lab.json("kept/summary.json");
        let statuses = json!([summary["status"], summary["expectations"][1]["status"]]);
        assert_eq!(statuses, json!(["error", "not_reached"]), "{out} {home}");
        assert!(lab.table("kept/traffic/u.csv").len() >= 5);
        assert!(lab.tshark("kept/captures/a~b.pcapng", "udp", "frame.len").len() > 100);
        assert!(lab.vini("report kept").ok().contains("error"));
    }
}

#[test]
fn a_run_that_is_killed_while_it_waits_for_lost_echoes_does_not_pass_for_their_absence() {
    let rest = "schedule: [{at: 1s, fail: a~b, mode: silent}]\nexpect: [{traffic: p, loss: 0%}]";
    let lab = Lab::with(&format!(
        "duration: 2s\ndefaults: {{link: {{reorder: {{share: 0.01%, by: 5s}}}}}}\n{LINE}{PING}{rest}"
    ));
    let run = lab.start("run test.yaml --out out");
    eventually("it has ended", || {
        std::fs::read_to_string(lab.path("out/events.jsonl")).is_ok_and(|it| it.contains("\"end\""))
    });
    run.signal(Signal::SIGKILL);
    run.finish();
    assert!(lab.vini("report out").ok().contains("not reached"));
}
