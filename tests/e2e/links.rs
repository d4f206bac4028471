//! Links: their values, their failures, and the schedule that changes both.

use jiff::Timestamp;
use serde_json::json;

use crate::lab::{LINE, Lab, PAIR, Slice, eventually, kinds, number, pair};
use crate::turns::{calm, cores};

#[test]
fn a_ping_by_name_takes_the_links_delay_until_the_link_fails() {
    let slice = Slice::up(&pair("delay: 50ms"));
    assert!((100.0..130.0).contains(&slice.rtt_ms("a", "b")));
    slice.steer("fail", "a~b");
    assert!(!slice.reaches("a", "b"));
}

#[test]
fn loss_and_delay_can_be_set_and_taken_away() {
    let slice = Slice::up(PAIR);
    let received = || {
        let report = slice.sh("a", "ping -q -c 100 -i 0.002 -W 2 -l 100 b").ok();
        report.split(", ").nth(1).unwrap().split(' ').next().unwrap().parse::<u32>().unwrap()
    };
    slice.steer("set", "a~b delay=40ms reverse.delay=10ms");
    assert!((50.0..75.0).contains(&slice.rtt_ms("a", "b")));
    slice.steer("set", "b~a@a loss=50%");
    assert!((25..75).contains(&received()));
    assert_eq!(slice.status()["links"][0]["counters"][1]["drops"], json!({}));
    slice.steer("set", "a~b delay=0 loss=0");
    assert_eq!(received(), 100);
    assert!(slice.rtt_ms("a", "b") < 10.0);
    slice.steer("set", "a~b mtu=1280");
    assert_eq!(slice.sh("b", "cat /sys/class/net/eth1/mtu").ok(), "1280\n");
}

#[test]
fn after_each_failure_and_repair_status_events_and_a_probe_agree() {
    let slice = Slice::up(&format!("defaults: {{link: {{delay: 10ms}}}}\n{LINE}"));
    let settings = || slice.sh("b", "ip -br address; ip route; ip neighbour").ok();
    let before = settings();
    let steps = [
        ("fail", "b~c", "down"),
        ("restore", "c~b", "up"),
        ("fail", "b~c --silent", "silent"),
        ("restore", "b~c@b", "one_way"),
        ("restore", "b~c", "up"),
    ];
    for (command, arguments, state) in steps {
        slice.steer(command, arguments);
        assert_eq!(slice.status()["links"][1]["state"], state);
        assert_eq!(slice.reaches("a", "c"), state == "up", "{state}");
        for (node, interface) in [("b", "eth2"), ("c", "eth1")] {
            let carrier = slice.sh(node, &format!("cat /sys/class/net/{interface}/carrier")).ok();
            assert_eq!(carrier == "0\n", state == "down");
        }
    }
    assert_eq!(settings(), before);
    assert!((40.0..65.0).contains(&slice.rtt_ms("a", "c")));
    let events = slice.collect().json_lines("out/events.jsonl");
    let logged = events[1..=steps.len()].iter().map(|event| json!([event["kind"], event["state"]]));
    assert_eq!(Vec::from_iter(logged), steps.map(|(command, _, state)| json!([command, state])));
}

/// Older kernels cannot be hurried, and there `vini doctor` must warn.
#[test]
fn a_netlink_listener_at_each_end_hears_of_a_failure_without_the_kernels_lag() {
    let listener =
        "{run: ip -ts monitor link > heard, ready: grep -q ' 00000001 ' /proc/net/netlink}";
    let slice = Slice::up(&format!("defaults: {{node: {listener}}}\n{PAIR}"));
    slice.steer("fail", "a~b");
    let returned = Timestamp::now();
    let lags = ["a", "b"].map(|node| {
        let heard = || slice.sh(node, "grep -m 1 NO-CARRIER heard").out;
        eventually("the listener has heard", || !heard().is_empty());
        let stamp: Timestamp =
            format!("{}Z", heard()[1..].split(']').next().unwrap()).parse().unwrap();
        stamp.duration_since(returned).as_secs_f64()
    });
    let release = nix::sys::utsname::uname().unwrap().release().to_string_lossy().into_owned();
    let version =
        Vec::from_iter(release.split(['.', '-']).take(2).map(|part| part.parse::<u32>().unwrap()));
    if lags.iter().any(|&lag| lag > 0.5) {
        assert!(version[..] < [6, 8][..], "{lags:?} on Linux {release}");
        assert!(slice.lab.vini("doctor").ok().contains("daemons react late"));
    }
}

#[test]
fn the_schedule_does_and_undoes_each_action_in_order() {
    let _calm = calm();
    let lab = Lab::with(&format!(
        "duration: 12s\n{PAIR}traffic: {{p: {{type: ping, from: a, to: b, every: 50ms}}}}\n\
         schedule:\n\
         - {{at: 0s, set: a~b, delay: 30ms, for: 2s}}\n\
         - {{at: 4s, fail: a~b, for: 2s}}\n\
         - {{at: 5s, fail: [a~b], mode: silent, for: 3s}}\n\
         - {{at: 9s, run: 'echo $VINI_NODE; exec sleep 600', node: b, name: nap, for: 1s}}\n\
         expect:\n\
         - {{traffic: p, during: ..1.5s, rtt: 60ms..90ms, loss: 0%}}\n\
         - {{traffic: p, during: 2.5s..3.5s, rtt: ..30ms, loss: 0%}}\n\
         - {{traffic: p, during: 4.5s..7.5s, loss: 100%}}\n\
         - {{traffic: p, during: 8.5s.., loss: 0%}}"
    ));
    lab.vini("run test.yaml --out out").ok();
    let events = lab.json_lines("out/events.jsonl");
    assert_eq!(
        kinds(&events),
        ["start", "set", "set", "fail", "fail", "restore", "restore", "run", "exit", "end"]
    );
    for (event, planned) in events[1..].iter().zip([0.0, 2.0, 4.0, 5.0, 6.0, 8.0, 9.0]) {
        assert_eq!(event["planned"], planned);
        assert!((planned..planned + 0.5).contains(&number(&event["t"])), "{event}");
    }
    assert_eq!(
        json!([events[5]["state"], events[6]["state"], events[8]["code"]]),
        json!(["silent", "up", 143])
    );
    assert_eq!(lab.read("out/logs/b/nap.log"), "b\n");
    assert!(lab.pings("out/traffic/p.csv")[0].1.unwrap() >= 60.0);
}

#[test]
fn losses_follow_the_seed() {
    let ping = "traffic: {p: {type: ping, from: a, to: b, every: 10ms}}";
    let lab = Lab::with(&format!("duration: 2s\n{}{ping}", pair("loss: 30%")));
    let runs = [("x", ""), ("y", " --seed 1"), ("z", " --seed 2")];
    let [x, y, z] = runs
        .map(|(out, seed)| (out, lab.start(&format!("run test.yaml --out {out}{seed}"))))
        .map(|(out, run)| {
            run.finish().ok();
            Vec::from_iter(
                lab.pings(&format!("{out}/traffic/p.csv"))[..50]
                    .iter()
                    .map(|(_, rtt)| rtt.is_some()),
            )
        });
    assert_eq!(x, y);
    assert_ne!(x, z);
    assert!(lab.read("z/experiment.yaml").contains("seed: 2\n"));
}

#[test]
fn an_idle_link_carries_no_frame_even_through_a_failure_and_a_repair() {
    let lab = Lab::with(&format!("duration: 5s\n{PAIR}schedule: [{{at: 1s, fail: a~b, for: 1s}}]"));
    lab.vini("run test.yaml --out out").ok();
    let counters = &lab.json("out/summary.json")["links"][0]["counters"];
    assert_eq!([&counters[0]["sent"], &counters[1]["sent"]], [0, 0]);
}

#[test]
fn a_flow_outwaits_a_delay_that_is_set_by_hand() {
    let slice =
        Slice::up(&format!("{PAIR}traffic: {{p: {{type: ping, from: a, to: b, every: 10ms}}}}"));
    slice.steer("set", "a~b delay=1500ms");
    eventually("a slow echo is on its way", || {
        let counters = &slice.status()["links"][0]["counters"][0];
        number(&counters["sent"]) > number(&counters["delivered"])
    });
    let pings = slice.collect().pings("out/traffic/p.csv");
    assert!(
        pings.iter().all(|(_, rtt)| rtt.is_some()) && pings.last().unwrap().1 >= Some(3000.0),
        "{pings:?}"
    );
}

#[test]
fn the_end_of_for_ends_all_that_a_command_started() {
    let run = "{at: 0s, for: 1s, node: a, run: \"(trap '' TERM; exec sleep 600) | cat\"}";
    let slice = Slice::up(&format!("{PAIR}schedule: [{run}]"));
    eventually("it has had its time", || number(&slice.status()["time_s"]) > 1.0);
    eventually("it is gone", || slice.sh("a", "pidof sleep").code == Some(1));
}

#[test]
fn an_event_comes_before_an_echo_that_is_due_with_it() {
    let _cores = cores();
    let failures =
        Vec::from_iter((0..4).map(|s| format!("{{at: {s}s, fail: a~b, for: 500ms}}"))).join(", ");
    let ping = "traffic: {p: {type: ping, from: a, to: b, every: 500ms}}";
    let lab = Lab::with(&format!("duration: 4s\n{PAIR}{ping}\nschedule: [{failures}]"));
    lab.vini("run test.yaml --out out").ok();
    let pings = lab.pings("out/traffic/p.csv");
    assert!(
        pings.len() > 4 && pings.iter().all(|(t, rtt)| rtt.is_some() == (t.fract() >= 0.5)),
        "{pings:?}"
    );
}
