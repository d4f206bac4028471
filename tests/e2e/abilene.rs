//! The experiments of the VINI paper's figures 8 and 9. `make demo` runs the first.

use crate::browser::Browser;
use crate::lab::{Lab, assert_within, in_repository, kinds, median, number};
use crate::turns::calm;

fn abilene() -> Lab {
    Lab::with(&std::fs::read_to_string(in_repository("experiments/abilene.yaml")).unwrap())
}

#[test]
fn ospf_routes_around_a_silent_failure_and_back() {
    let (_calm, lab) = (calm(), abilene());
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
    assert_within(number(&summary["convergence"]["events"][0]["converged_s"]), 2.9..10.0);
    lab.assert_all_gone();

    let mut page = Browser::open(&lab, "out/report.html#t=30");
    let dots = page.points("rtt.rtt");
    let during = |from: f64, to: f64| {
        dots.iter().filter(move |dot| (from..to).contains(&dot[0])).map(|dot| dot[1])
    };
    for (from, to, rtt) in [(0.0, 11.0, 77.4), (22.0, 38.0, 90.6), (52.0, 60.0, 77.4)] {
        assert_within(median(during(from, to)) - rtt, -2.0..3.0);
    }
    assert_eq!(during(12.3, 14.5).count(), 0);
    assert!(
        page.eval("$('[id=\"rtt.rtt\"]').textContent")
            .to_string()
            .contains("fail denver~kansas-city")
    );
    assert_eq!(
        page.eval("$('#path').value"),
        "washington > atlanta > houston > los-angeles > sunnyvale > seattle"
    );
}

#[test]
fn tcp_stands_still_across_the_failure_and_returns_by_slow_start() {
    let (_calm, lab) = (calm(), Lab::with_example("abilene-tcp.yaml"));
    lab.run(0);
    let mut page = Browser::open(&lab, "out/report.html");
    let line = page.points("transfer.bytes");
    let megabytes = |t: f64| line.iter().find(|point| point[0] >= t).unwrap()[1];
    assert_within(megabytes(11.0) - megabytes(2.0), 1.5..4.0);
    assert_within(megabytes(14.8) - megabytes(12.3), 0.0..0.1);
    assert_within(megabytes(49.0) - megabytes(31.0), 3.0..8.0);

    // Each round trip of slow start brings more than the one before, until the window is full.
    let restart = page.points("transfer.restart");
    let steps = restart.windows(2).map(|pair| pair[1][1] - pair[0][1]).filter(|&step| step > 0.0);
    let steps = Vec::from_iter(steps);
    assert_within(restart[0][0], 14.9..30.0);
    assert!(3.0 * steps[1] < steps[2..].iter().copied().fold(0.0, f64::max), "{steps:?}");
    assert!(
        lab.tshark("out/captures/seattle~sunnyvale.pcapng", "tcp.len > 0", "frame.len").len()
            > 1000
    );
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
