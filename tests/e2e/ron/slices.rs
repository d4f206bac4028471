//! Overlays in a slice that is steered and changed.

use serde_json::Value;

use super::{changes, path};
use crate::lab::{Lab, Slice, eventually, kinds, number};
use crate::turns::calm;

const TRIANGLE: &str = "nodes: [a, b, c]\ndefaults: {link: {delay: 5ms}}
links: [{ends: [a, b]}, {ends: [b, c]}, {ends: [a, c]}]\n";

fn status(slice: &Slice, node: &str) -> Value {
    slice.lab.vini(&format!("ron status --slice test --node {node} --json")).json()
}

fn daemons(slice: &Slice) -> Vec<nix::unistd::Pid> {
    slice.lab.processes().into_iter().filter(|it| it.1 == "vini-overlay").map(|it| it.0).collect()
}

#[test]
fn stock_programs_work_at_time_zero_above_ospf_and_with_the_papers_timers() {
    let slice = Slice::up(
        "routing: ospf\ntopology: {line: 4}\ndefaults: {link: {mtu: 1300}}
nodes: {r4: {run: iperf3 -s, ready: ss -ltn | grep -q 5201}}
overlays: {x: {type: ron, members: [r1, r4, r3], membership: dynamic}}",
    );
    assert!(slice.reaches("r4", "r3.x") && !slice.reaches("r2", "r4.x"));
    // Both the packets and their envelopes are fragmented.
    slice.sh("r1", "ping -c 1 -W 5 -s 5000 r4.x; ping -c 1 -W 5 -M do -s 1322 r4.x").ok();
    slice.sh("r1", "ping -c 1 -M do -s 1323 r4.x").exits(1).says("mtu=1350");
    assert!(slice.sh("r1", "iperf3 -c r4.x -n 5M").ok().contains("receiver"));
    let text = slice.lab.vini("ron status x --slice test --node r4").ok();
    assert!(
        text.starts_with("overlay x: r4 at 10.128.1.2") && text.contains("10.0.0.3:7800"),
        "{text}"
    );
    slice.lab.vini("ron status y --slice test --node r4").exits(2).says("unknown overlay `y`");
    slice.lab.vini("ron status --slice test --node r2").exits(2).says("no member of a RON");
    slice.collect().assert_all_gone();
}

#[test]
fn an_overlay_runs_above_ipv6_alone() {
    let slice = Slice::up(&format!(
        "{TRIANGLE}addressing: {{ipv4: none, ipv6: auto}}
overlays: {{x: {{type: ron, members: all, subnet: 100.64.0.0/29, timers: fast}}}}"
    ));
    assert!(slice.sh("a", "ping -n -c 1 -W 5 c.x").ok().contains("from 100.64.0.3"));
}

#[test]
fn a_member_that_fails_is_routed_around_and_returns_with_its_history() {
    let _calm = calm();
    let slice =
        Slice::up(&format!("{TRIANGLE}overlays: {{x: {{type: ron, members: all, timers: fast}}}}"));
    slice.steer("fail", "a~b");
    eventually("c relays", || {
        path(&status(&slice, "a")["x"], "b") == "a c b" && slice.reaches("a", "b.x")
    });
    let before = status(&slice, "c")["x"].take();
    assert!(number(&before["counters"]["relayed"]) >= 2.0);
    slice.steer("fail", "c");
    eventually("there is no way", || path(&status(&slice, "a")["x"], "b").is_empty());
    slice.steer("restore", "c");
    eventually("c relays again", || slice.reaches("a", "b.x"));
    let after = status(&slice, "c")["x"].take();
    let samples = |status: &Value| number(&status["history"][0]["samples"]);
    assert!(samples(&after) > samples(&before) && samples(&before) > 0.0);
    assert!(number(&status(&slice, "a")["x"]["history"][1]["outages"]) >= 1.0);
    let events = slice.collect().json_lines("out/events.jsonl");
    let paths = Vec::from_iter(changes(&events, "a", "b").into_iter().map(|it| it.1));
    assert!(paths.contains(&String::new()) && paths.last().unwrap() == "a c b", "{paths:?}");
    assert!(!kinds(&events).contains(&"daemon_restart"));
}

#[test]
fn a_daemon_that_is_killed_is_started_again() {
    let slice = Slice::up(&format!("{TRIANGLE}overlays: {{x: {{type: ron, members: [a, b]}}}}"));
    slice.lab.signal("vini-overlay", nix::sys::signal::Signal::SIGKILL);
    eventually("both are back", || {
        slice.trace("events.jsonl").matches("daemon_restart").count() == 2
    });
    eventually("it works again", || slice.reaches("a", "b.x"));
    assert_eq!(slice.collect().json("out/summary.json")["fidelity"]["verdict"], "degraded");
}

#[test]
fn apply_restarts_only_the_overlay_that_changes_and_renumbers_nothing() {
    let file = |overlays: &str| format!("{TRIANGLE}overlays: {{{overlays}}}");
    let slice = Slice::up(&file("x: {type: ron, members: [b, c]}"));
    let address = || slice.sh("c", "getent hosts b.x").ok();
    let apply = |overlays: &str| {
        slice.lab.write("test.yaml", file(overlays));
        slice.lab.vini("apply test.yaml")
    };
    let (first, running) = (address(), daemons(&slice));
    slice.sh("b", "touch /tmp/kept").ok();

    assert!(
        apply("y: {type: ron, members: all}, x: {type: ron, members: [b, c]}")
            .ok()
            .contains("add overlay y")
    );
    assert!(running.iter().all(|it| daemons(&slice).contains(it)) && daemons(&slice).len() == 5);
    assert!(slice.reaches("a", "b.y") && slice.reaches("c", "b.x"));

    apply("x: {type: ron, members: all, metric: loss}").ok();
    assert!(running.iter().all(|it| !daemons(&slice).contains(it)) && daemons(&slice).len() == 3);
    assert!(slice.reaches("a", "b.x") && address() == first);

    let _squatter = slice.start("a", "exec socat -u UDP-RECV:9 /dev/null");
    eventually("the port is taken", || slice.sh("a", "ss -lun").ok().contains(":9 "));
    apply("x: {type: ron, members: all, port: 9}").exits(3).says("cannot listen on UDP 10.0.0.1:9");
    eventually("the change is undone", || slice.reaches("a", "b.x"));
    slice.sh("b", "test -e /tmp/kept").ok();
    assert!(!slice.trace("events.jsonl").contains("\"forwarding\""));
}

#[test]
fn forged_replayed_and_malformed_datagrams_are_counted_and_deliver_nothing() {
    let slice = Slice::up(&format!(
        "{TRIANGLE}overlays: {{x: {{type: ron, members: [a, b]}}, y: {{type: ron, members: [a, b]}}}}"
    ));
    let capture = slice.start(
        "a",
        "exec tcpdump -c 1 -w /run/vini/home/one.pcap -Z root -Q out -i eth1 greater 900",
    );
    eventually("a ping is caught", || {
        slice.sh("a", "ping -c 1 -W 5 -s 1000 b.x").ok();
        slice.sh("a", "test $(stat -c %s one.pcap) -gt 1000").code == Some(0)
    });
    capture.finish().exits(0);
    let echoes = slice.kernel_counter("b", "IcmpInEchos");
    // What follows the file's, the frame's, Ethernet's, IP's and UDP's headers. Overlay y has another key.
    slice.sh(
        "a",
        "tail -c +83 one.pcap > datagram; for port in 7800 7800 7801; do socat -u OPEN:datagram UDP:b:$port; done
        head -c 500 /dev/zero | socat -u - UDP:b:7800; echo short | socat -u - UDP:b:7800",
    )
    .ok();
    let wanted = serde_json::json!([{"malformed": 1, "forged": 1, "replayed": 2}, {"forged": 1}]);
    eventually("all are counted", || {
        Value::from_iter(["x", "y"].map(|it| status(&slice, "b")[it]["counters"]["dropped"].take()))
            == wanted
    });
    assert_eq!(slice.kernel_counter("b", "IcmpInEchos"), echoes);
}

#[test]
fn members_that_cannot_reach_each_other_start_with_their_detour_in_the_log() {
    let lab = Lab::with(
        "duration: 1s\nnodes: [a, b, c]\nlinks: [{ends: [a, b], loss: 100%}, {ends: [b, c]}, {ends: [a, c]}]
overlays: {x: {type: ron, members: all, timers: fast}}
expect: [{at: 0s, path: [a.x, c.x, b.x]}, {at: 0s, path: [b.x, a.x]}]",
    );
    let summary = lab.run(1);
    assert_eq!(summary["expectations"][0]["status"], "passed");
    assert_eq!(summary["expectations"][1]["measured"], "b > c > a");
}
