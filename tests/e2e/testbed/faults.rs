//! Processes killed, hosts cut off and clocks that disagree, all under traffic.

use std::time::Instant;

use jiff::Timestamp;

use super::{HUB, SPLIT, SPREAD, Testbed, events, of_kind};
use crate::lab::{eventually, kinds, number};
use crate::turns::{calm, cores};

const PING: &str = "traffic: {p: {type: ping, from: a, to: c, every: 20ms}}\n";
/// Notes, by the wall clock that all hosts here share, when a node hears of its links.
const LISTENERS: &str = "defaults: {node: {run: ip -ts monitor link > heard, ready: grep -q ' 00000001 ' /proc/net/netlink}}\n";

impl Testbed {
    fn assert_no_echo_was_lost(&self, until_s: f64) {
        let pings = self.lab.pings("out/traffic/p.csv");
        assert!(
            pings.last().unwrap().0 > until_s && pings.len() as f64 > until_s * 25.0,
            "{} echoes",
            pings.len()
        );
        assert_eq!(
            Vec::from_iter(pings.iter().filter(|(_, rtt)| rtt.is_none())),
            Vec::<&(f64, Option<f64>)>::new()
        );
    }

    /// When each loss of carrier was heard in a node, from its collected files.
    fn carrier_losses(&self, node: &str) -> Vec<Timestamp> {
        let heard = self.lab.read(&format!("out/files/{node}/heard"));
        let mut lines = Vec::from_iter(heard.lines().filter(|line| line.starts_with('[')));
        lines.dedup_by_key(|line| line.contains("NO-CARRIER"));
        let losses = lines.into_iter().filter(|line| line.contains("NO-CARRIER"));
        losses
            .map(|line| format!("{}Z", line[1..].split(']').next().unwrap()).parse().unwrap())
            .collect()
    }
}

#[test]
fn a_run_outlives_its_orchestrator_and_loses_nothing() {
    let (_calm, mut testbed) = (calm(), Testbed::new(3));
    let schedule =
        "schedule: [{at: 6s, set: b~c, delay: 30ms}, {at: 6.5s, node: c, run: echo on time}]";
    let run = testbed.with(&format!("duration: 12s\n{SPREAD}{PING}{schedule}"), "run --out out");
    testbed.wait_until_time(1.0);
    testbed.kill_server(HUB);
    let log = testbed.lab.path("h3/agent/slices/test/traces/logs/c/schedule-2.log");
    eventually("the schedule has gone on", || log.exists());
    testbed.serve("");
    run.finish().exits(0).says("cannot reach the orchestrator").says("set b~c");
    testbed.assert_no_echo_was_lost(11.5);
    assert!(
        testbed
            .lab
            .pings("out/traffic/p.csv")
            .iter()
            .all(|&(t, rtt)| t < 6.5 || rtt.unwrap() > 60.0)
    );
    assert_eq!(kinds(&events(&testbed, "out")), ["start", "set", "run", "exit", "end"]);
    testbed.assert_no_slice_is_left();
}

#[test]
fn a_slice_or_a_change_that_was_acknowledged_is_made_whenever_the_orchestrator_is_killed() {
    let mut testbed = Testbed::new(3);
    for pause_ms in [0, 30, 150, 400] {
        let up = testbed.with(SPREAD, "up");
        eventually("the slice is acknowledged", || {
            testbed.vini("ls --json").json() != serde_json::json!([])
        });
        std::thread::sleep(std::time::Duration::from_millis(pause_ms));
        testbed.kill_server(HUB);
        testbed.serve("");
        up.finish().ok();
        assert!(testbed.reaches("a", "c"));
        let apply = testbed.with(&SPREAD.replace("h3", "h1"), "apply");
        eventually("the change is acknowledged", || {
            testbed.vini("ls --json").json()[0]["revision"] == 2
        });
        testbed.kill_server(HUB);
        testbed.serve("");
        drop(apply);
        eventually("the change is done", || testbed.status()["is_settled"] == true);
        assert!(testbed.placement()["c"] == "h1" && testbed.reaches("a", "c"));
        testbed.vini("down test").ok();
        testbed.assert_no_slice_is_left();
    }
}

#[test]
fn a_slice_outlives_an_agent_and_is_adopted_with_what_it_missed() {
    let (_cores, mut testbed) = (cores(), Testbed::new(3));
    testbed.up(&format!("{SPREAD}{PING}"));
    let keepers = testbed.processes("h1", "vini-keeper");
    testbed.kill_server("h1");
    let killed = Instant::now();
    testbed.wait_for_host("h1", "lost");
    assert!(killed.elapsed().as_secs() < 5);
    testbed.in_node("a", "true").exits(3).says("host h1 is lost");
    testbed.vini("set test a~b delay=30ms").exits(3).says("takes effect there when it returns");
    // Changes at a link's two ends are one event if they come within 0.25 s.
    testbed.in_node("c", "sleep 0.5").ok();
    testbed.start_server("h1", "$VINI agent", "host h1 of the testbed");
    eventually("h1 has the new delay too", || testbed.least_rtt_ms("c", "a") > 60.0);
    assert_eq!(testbed.processes("h1", "vini-keeper"), keepers);
    testbed.vini("down test --out out").ok();
    testbed.assert_no_echo_was_lost(3.0);
    let events = events(&testbed, "out");
    assert_eq!(
        ["host_lost", "set", "host_back", "fail"].map(|kind| of_kind(&events, kind).len()),
        [1, 2, 1, 0]
    );
}

#[test]
fn a_killed_engine_returns_with_its_tunnels_and_failures() {
    let testbed = Testbed::new(3);
    testbed
        .up(&format!("{}{PING}", SPREAD.replace("[b, c]}", "[b, c]}, {ends: [b, c], weight: 5}")));
    testbed.vini("fail test b~c~2 --silent").ok();
    testbed.kill("h2", "click-lite");
    eventually("the restart is told", || {
        testbed.status()["fidelity"]["reasons"].to_string().contains("engine died")
    });
    eventually("packets pass again", || testbed.reaches("a", "c"));
    assert!(!testbed.reaches("b", "eth2.c"));
    testbed.vini("down test --out out").ok();
    assert_eq!(of_kind(&events(&testbed, "out"), "engine_restart")[0]["host"], "h2");
    assert_eq!(testbed.lab.json("out/summary.json")["fidelity"]["verdict"], "degraded");
}

#[test]
fn links_share_the_fate_of_the_network_between_their_hosts() {
    let (_calm, testbed) = (calm(), Testbed::new(2));
    testbed.up(&format!("{LISTENERS}{SPLIT}links: [{{ends: [a, b]}}]\ntraffic: {{p: {{type: ping, from: a, to: b, every: 20ms}}}}"));
    // The whole host, and then only what comes in to it.
    let cuts = ["", "iif eth0 udp dport 7710"].map(|rule| {
        testbed.block("h2", rule);
        let cut = Timestamp::now();
        eventually("the link is down", || testbed.status()["links"][0]["state"] == "down");
        testbed.wait_for_host("h2", if rule.is_empty() { "lost" } else { "up" });
        eventually("a has no carrier", || {
            testbed.in_node("a", "cat /sys/class/net/eth1/carrier").ok() == "0\n"
        });
        testbed.unblock("h2");
        testbed.wait_for_host("h2", "up");
        eventually("the link is back", || {
            testbed.reaches("a", "b") && testbed.status()["links"][0]["state"] == "up"
        });
        cut
    });
    testbed.vini("down test --out out").ok();
    for node in ["a", "b"] {
        let lags = Vec::from_iter(
            testbed
                .carrier_losses(node)
                .iter()
                .zip(cuts)
                .map(|(heard, cut)| heard.duration_since(cut).as_secs_f64()),
        );
        assert!(
            lags.len() == 2 && lags.iter().all(|lag| (0.0..1.0).contains(lag)),
            "{node}: {lags:?}"
        );
    }
    let events = events(&testbed, "out");
    for kind in ["fail", "restore"] {
        assert_eq!(
            Vec::from_iter(of_kind(&events, kind).iter().map(|event| &event["cause"])),
            ["underlay"; 4]
        );
    }
    assert_eq!(testbed.lab.json("out/summary.json")["fidelity"]["verdict"], "degraded");
}

#[test]
fn a_host_cut_off_beyond_its_lease_releases_its_slices_and_rebuilds_those_still_wanted() {
    let mut testbed = Testbed::wired(3);
    testbed.open("--lease 6s");
    ["h1", "h2", "h3"].into_iter().for_each(|host| testbed.join(host, ""));
    testbed.with("nodes: {x: {place: {host: h1}}}", "up --name unwanted").finish().ok();
    testbed
        .up(&format!("routing: ospf\n{SPREAD}{PING}schedule: [{{at: 0s, set: a~b, mtu: 1400}}]\nexpect: [{{traffic: p, rtt: 0..}}]"));
    testbed.vini("set test a~b delay=7ms").ok();
    testbed.in_node("a", "echo before > note").ok();
    testbed.vini("traces test --out early").ok();
    testbed.block("h1", "");
    eventually("h1 has released its slices", || testbed.processes("h1", "vini-node").is_empty());
    testbed.vini("down unwanted").ok();
    let meanwhile = testbed.vini("traces test --out meanwhile").ok();
    assert!(
        meanwhile.contains("not reached") && meanwhile.contains("host h1 is lost"),
        "{meanwhile}"
    );
    assert!(
        testbed
            .lab
            .read("meanwhile/traffic/p.csv")
            .starts_with(&testbed.lab.read("early/traffic/p.csv"))
    );

    testbed.unblock("h1");
    eventually("a is back", || testbed.reaches("c", "a") && testbed.status()["detail"].is_null());
    assert_eq!(testbed.in_node("a", "cat /sys/class/net/eth1/mtu").ok(), "1400\n");
    assert!(testbed.least_rtt_ms("a", "b") > 14.0);
    eventually("the unwanted slice has gone", || {
        !testbed.lab.path("h1/agent/slices/unwanted").exists()
    });
    let rebuilt_s = number(&testbed.status()["time_s"]);
    testbed.wait_until_time(rebuilt_s + 0.5);
    testbed.vini("down test --out out").ok();
    assert!(
        testbed
            .lab
            .read("out/traffic/p.csv")
            .starts_with(&testbed.lab.read("meanwhile/traffic/p.csv"))
    );
    assert!(
        testbed
            .lab
            .pings("out/traffic/p.csv")
            .last()
            .is_some_and(|&(t, rtt)| t > rebuilt_s && rtt.is_some())
    );
    assert_eq!(testbed.lab.read("out/files/a/note"), "before\n");
    assert!(testbed.lab.read("out/events.jsonl").contains("longer than the lease"));
    assert_eq!(testbed.lab.json("out/summary.json")["links"][0]["state"], "up");
    testbed.assert_no_slice_is_left();
}

#[test]
fn a_host_that_crashes_gets_its_part_again_and_nothing_collected_is_lost() {
    let mut testbed = Testbed::new(3);
    testbed.up(&format!("{SPREAD}traffic: {{p: {{type: ping, from: b, to: a, every: 20ms}}}}"));
    testbed.vini("fail test b~c").ok();
    testbed.in_node("b", "echo first > note").ok();
    testbed.wait_until_time(1.0);
    testbed.vini("traces test --out early").ok();
    testbed.kill_server("h2");
    testbed.kill("h2", "vini-keeper");
    // What had not reached its disk.
    testbed
        .sh("h2", "cd h2/agent/slices/test/traces; truncate -s 0 traffic/p.csv files/b/note")
        .ok();
    testbed.join("h2", "");
    eventually("b is back", || testbed.reaches("a", "b"));
    assert_eq!(
        testbed.in_node("b", "echo second > note; cat /sys/class/net/eth2/carrier").ok(),
        "0\n"
    );
    testbed.vini("restore test b~c").ok();
    eventually("the link is back", || testbed.reaches("a", "c"));
    testbed.vini("down test --out out").ok();
    assert!(
        testbed.lab.read("out/traffic/p.csv").starts_with(&testbed.lab.read("early/traffic/p.csv"))
    );
    assert_eq!(
        ["out/earlier/2-h2/files/b/note", "out/files/b/note"].map(|note| testbed.lab.read(note)),
        ["first\n", "second\n"]
    );
}

#[test]
fn a_run_that_loses_a_host_for_good_does_not_pass_on_what_is_left() {
    let mut testbed = Testbed::wired(3);
    testbed.open("--lease 5s");
    ["h1", "h2", "h3"].into_iter().for_each(|host| testbed.join(host, ""));
    let run = testbed.with(
        &format!("duration: 5s\n{SPREAD}{PING}expect: [{{traffic: p, loss: 0%}}]"),
        "run --out out",
    );
    eventually("echoes have come in", || {
        std::fs::read_to_string(testbed.lab.path("out/traffic/p.csv"))
            .is_ok_and(|rows| rows.lines().count() > 5)
    });
    testbed.kill_server("h1");
    testbed.kill("h1", "vini-keeper");
    run.finish().exits(3).says("host h1 was missing for a part of the run");
    assert_eq!(testbed.lab.json("out/summary.json")["status"], "error");
    assert!(testbed.lab.pings("out/traffic/p.csv").len() >= 5);
}

/// The median, since a busy machine can hold up either listener.
#[test]
fn both_ends_of_a_link_fail_together_though_one_hosts_clock_is_shifted() {
    let (_cores, mut testbed) = (cores(), Testbed::wired(2));
    testbed.open("");
    testbed.join("h1", "");
    testbed.start_server("h2", "unshare -T --monotonic 7 --boottime 7 -f --kill-child $VINI agent --join agent.token --name h2", "of the testbed");
    let failures = String::from_iter(
        (1..=9).map(|turn| format!("- {{at: {}ms, fail: a~b, for: 200ms}}\n", 400 * turn)),
    );
    let links = "links: [{ends: [a, b], delay: 20ms}]\ntraffic: {p: {type: ping, from: b, to: a, every: 20ms, for: 300ms}}";
    testbed
        .with(
            &format!("duration: 4s\n{LISTENERS}{SPLIT}{links}\nschedule:\n{failures}"),
            "run --out out",
        )
        .finish()
        .ok();
    let (near, far) = (testbed.carrier_losses("a"), testbed.carrier_losses("b"));
    assert_eq!((near.len(), far.len()), (9, 9));
    let mut gaps = Vec::from_iter(
        near.iter().zip(far).map(|(near, far)| near.duration_since(far).unsigned_abs()),
    );
    gaps.sort();
    assert!(gaps[4].as_millis() < 10 && gaps[8].as_millis() < 200, "{gaps:?}");
    assert!(
        (40.0..45.0).contains(&number(
            &testbed.lab.json("out/summary.json")["traffic"]["p"]["least_rtt_ms"]
        ))
    );
}
