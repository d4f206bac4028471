//! The experiment that `make demo` runs.

use crate::lab::{Lab, cores, in_repository, kinds, number};

fn abilene() -> Lab {
    Lab::with(&std::fs::read_to_string(in_repository("experiments/abilene.yaml")).unwrap())
}

#[test]
fn ospf_routes_around_a_silent_failure_and_back() {
    let (_cores, lab) = (cores(), abilene());
    let ran = lab.vini("run test.yaml --out out").exits(0);
    assert!(ran.out.contains("passed: 5 of 5 expectations held"), "{}", ran.out);
    ran.says("fail denver~kansas-city (silent)").says("restore denver~kansas-city");

    let summary = lab.json("out/summary.json");
    assert_eq!((&summary["format"], &summary["status"]), (&1.into(), &"passed".into()));
    assert!(summary["versions"]["daemon"].as_str().unwrap().starts_with("BIRD "));
    let gap = &summary["traffic"]["rtt"]["longest_gap"];
    assert!((11.5..12.5).contains(&number(&gap["start_s"])), "{gap}");
    assert!((14.5..22.0).contains(&number(&gap["end_s"])), "{gap}");
    assert!(lab.pings("out/traffic/rtt.csv")[0].1.is_some_and(|first| first > 77.4));
    assert_eq!(kinds(&lab.json_lines("out/events.jsonl")), ["start", "fail", "restore", "end"]);

    let times =
        Vec::from_iter(lab.json_lines("out/routes.jsonl").iter().map(|line| number(&line["t"])));
    let changes = |from: f64, to: f64| times.iter().filter(|&&t| from < t && t < to).count();
    assert_eq!(changes(0.0, 12.0), 0, "routes had not settled at time zero");
    assert!(changes(12.0, 22.0) > 0 && changes(38.0, 52.0) > 0);
    assert!(lab.read("out/configs/denver/bird.conf").contains("cost 639;"));
    assert!(lab.read("out/logs/denver/bird.log").contains("Full to Down"));
    let report = lab.read("out/report.html");
    assert!(report.split("</svg>").next().unwrap().contains("fail denver~kansas-city"));
    lab.assert_all_gone();
}

#[test]
fn traceroute_shows_every_router_from_time_zero() {
    let lab = abilene();
    lab.vini("up test.yaml").ok();
    let trace = lab.vini("exec abilene washington -- traceroute -q 1 seattle").ok();
    let hops =
        Vec::from_iter(trace.lines().skip(1).map(|line| line.split_whitespace().nth(1).unwrap()));
    assert_eq!(hops, ["new-york", "chicago", "indianapolis", "kansas-city", "denver", "seattle"]);
    assert!(lab.vini("exec abilene denver -- birdc show ospf neighbors").ok().contains("Full/PtP"));
}
