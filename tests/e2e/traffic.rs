//! Flows of TCP and UDP.

use std::time::{Duration, Instant};

use nix::sys::signal::Signal;
use serde_json::{Value, json};

use crate::lab::{IPERF_SERVER, LINE, Lab, PAIR, Slice, assert_within, eventually, number, pair};
use crate::turns::{calm, cores};

#[test]
fn tcp_and_udp_agree_with_iperf3_on_the_same_shaped_link() {
    let (_cores, lab) = (
        cores(),
        Lab::with(&format!(
            "duration: 23s
nodes: {{a: {{}}, b: {IPERF_SERVER}}}
links: [{{ends: [a, b], rate: 10Mbit, delay: 5ms, queue: 40}}]
traffic:
  tcp: {{type: tcp, from: a, to: b, for: 4s}}
  udp: {{type: udp, from: a, to: b, at: 5s, for: 4s, rate: 12Mbit, size: 1000}}
schedule:
  - {{at: 10s, node: a, name: tcp, run: iperf3 -J -c b -C cubic -t 4}}
  - {{at: 16s, node: a, name: udp, run: iperf3 -J -c b -u -b 12M -l 1000 -t 4}}"
        )),
    );
    let ours = lab.run(0)["traffic"].take();
    for kind in ["tcp", "udp"] {
        let theirs = &lab.json(&format!("out/logs/a/{kind}.log"))["end"]["sum_received"];
        let ratio = number(&ours[kind]["mean_throughput_bps"]) / number(&theirs["bits_per_second"]);
        assert_within(ratio, 0.95..1.05);
    }
    let theirs = number(&lab.json("out/logs/a/udp.log")["end"]["sum_received"]["lost_percent"]);
    assert_within(100.0 * number(&ours["udp"]["loss"]) - theirs, -5.0..5.0);

    let rows = lab.table("out/traffic/tcp.csv");
    assert!(lab.read("out/traffic/tcp.csv").starts_with("t,flow,throughput_bps,"));
    assert_eq!(json!([rows.last().unwrap()["t"], rows[0]["flow"]]), json!([4.0, "a>b"]));
    assert!(rows.iter().any(|row| number(&row["cwnd_bytes"]) > 20_000.0));
    assert!(number(&ours["tcp"]["retransmits"]) > 0.0);
    assert_within(number(&ours["tcp"]["median_rtt_ms"]), 25.0..70.0);
}

#[test]
fn udp_counts_what_the_link_did_to_its_datagrams() {
    let link =
        pair("delay: 20ms, jitter: 2ms, loss: 5%, duplicate: 3%, reorder: {share: 4%, by: 10ms}");
    let flow = "traffic: {u: {type: udp, from: a, to: b, for: 3s, rate: 2Mbit, size: 500}}";
    let expect = "expect: [{traffic: u, delay: 18ms..45ms, jitter: 0.3ms..20ms, loss: 3%..7%}]";
    let (_cores, lab) = (cores(), Lab::with(&format!("duration: 4s\n{link}{flow}\n{expect}")));
    let summary = lab.run(0);
    let (ours, link) = (&summary["traffic"]["u"], &summary["links"][0]["counters"][0]);
    assert_eq!(json!([ours["sent"], ours["lost"]]), json!([link["sent"], link["drops"]["loss"]]));
    assert_within(number(&ours["sent"]), 1300.0..1501.0);
    for key in ["duplicated", "reordered"] {
        assert_within(number(&ours[key]) / number(&link[key]), 0.7..1.01);
    }
}

#[test]
fn lists_make_a_flash_crowd_over_either_family() {
    let (_calm, lab) = (calm(), Lab::with(
        "duration: 3s
addressing: {ipv6: auto}
topology: {star: 9}
defaults: {link: {rate: 10Mbit, delay: 1ms, aqm: fq_codel}}
traffic:
  crowd: {type: tcp, from: [r3, r4, r5, r6, r7, r8, r9], to: r2, at: 1s, streams: 2, family: ipv6}
  chat: {type: udp, from: [r3, r4], to: [r4, r5], rate: 50kbit, size: 100, family: ipv6}
  mesh: {type: ping, from: all, to: all, every: 500ms}
expect: [{traffic: crowd, throughput: 8Mbit..9.6Mbit}, {traffic: chat, throughput: 120kbit..160kbit}]",
    ));
    let traffic = lab.run(0)["traffic"].take();
    let pairs = |flow: &str| traffic[flow]["pairs"].as_object().unwrap().len();
    assert_eq!(["crowd", "chat", "mesh"].map(pairs), [7, 3, 72]);
    assert_within(number(&traffic["crowd"]["fairness"]), 0.8..1.01);
    assert!(lab.table("out/traffic/crowd.csv").iter().all(|row| number(&row["t"]) > 1.0));
    assert!(
        traffic["mesh"]["pairs"].as_object().unwrap().values().all(|it| number(&it["sent"]) >= 4.0)
    );
}

#[test]
fn streams_congestion_control_and_window_reach_the_kernel() {
    let flows = "traffic:
  two: {type: tcp, from: a, to: b, streams: 2, congestion: reno, window: 8KiB, port: 81}
  usual: {type: tcp, from: b, to: a, window: 8KiB, port: 82}";
    let slice = Slice::up(&(pair("delay: 50ms") + flows));
    let sockets =
        |node, port| slice.sh(node, &format!("ss -Htim state established dport = :{port}")).ok();
    eventually("they are connected", || sockets("a", 81).matches(" reno ").count() == 2);
    assert!(sockets("a", 81).contains("tb16384") && sockets("b", 82).contains(" cubic "));
    eventually("it has run a while", || number(&slice.status()["time_s"]) > 2.0);
    let rate =
        number(&slice.collect().json("out/summary.json")["traffic"]["two"]["mean_throughput_bps"]);
    assert_within(rate, 1e5..2.0 * 16384.0 * 8.0 / 0.1);
}

#[test]
fn what_the_host_cannot_give_a_flow_fails_the_start() {
    let server = format!("nodes: {{a: {{}}, b: {IPERF_SERVER}}}\nlinks: [{{ends: [a, b]}}]\n");
    for (keys, words) in [
        ("congestion: nosuch", "no congestion control `nosuch`"),
        ("port: 5201", "port 5201 of node b is taken"),
        ("window: 512MiB", "net.core.rmem_max"),
    ] {
        let lab =
            Lab::with(&format!("{server}traffic: {{t: {{type: tcp, from: a, to: b, {keys}}}}}"));
        lab.vini("up test.yaml").exits(3).says("flow t").says(words);
    }
}

#[test]
fn flows_that_begin_without_a_route_take_up_when_there_is_one() {
    let lab = Lab::with(&format!(
        "duration: 5s\nrouting: none\n{}traffic:
  t: {{type: tcp, from: a, to: b}}
  u: {{type: udp, from: a, to: b, rate: 100kbit}}
schedule:
  - {{at: 1.5s, node: a, run: ip route add default via 10.128.0.2}}
  - {{at: 1.5s, node: b, run: ip route add default via 10.128.0.1}}
expect:
  - {{traffic: t, during: ..1s, throughput: ..0}}
  - {{traffic: u, during: ..1s, loss: 100%}}
  - {{traffic: t, during: 4s.., throughput: 100kbit..}}",
        pair("rate: 5Mbit, aqm: fq_codel")
    ));
    assert_within(number(&lab.run(0)["traffic"]["u"]["longest_gap"]["end_s"]), 1.4..4.0);
}

#[test]
fn apply_changes_a_flow_without_a_false_loss_and_keeps_the_rows_of_its_old_type() {
    let file = |keys: &str| format!("{LINE}traffic: {{f: {{from: a, to: c, {keys}}}}}");
    let slice = Slice::up(&file("type: ping, every: 50ms"));
    let rows = || slice.lab.read("home/slices/test/traces/traffic/f.csv").lines().count();
    for keys in ["type: udp, rate: 200kbit", "type: udp, rate: 400kbit"] {
        let before = rows();
        eventually("it has run a while", || rows() > before + 8);
        slice.lab.write("test.yaml", file(keys));
        slice.lab.vini("apply test.yaml").ok();
    }
    let before = rows();
    eventually("it has run a while", || rows() > before + 8);
    let lab = slice.collect();
    let rows = lab.table("out/traffic/f.csv");
    assert!(rows.iter().all(|row| row["lost"] == 0.0), "{}", Value::from(rows));
    assert!(lab.pings("out/traffic/f.1.csv").len() > 7);
}

#[test]
fn udp_that_the_host_cannot_send_is_said_and_not_called_loss() {
    let flow = "traffic: {u: {type: udp, from: a, to: b, rate: 190Mbit, size: 24}}";
    let (_cores, lab) = (cores(), Lab::with(&format!("duration: 1s\n{PAIR}{flow}")));
    let summary = lab.run(0);
    assert!(summary["fidelity"]["reasons"].to_string().contains("flow u missed"));
    assert!(number(&summary["traffic"]["u"]["sent"]) < 950_000.0, "{}", summary["traffic"]);
}

#[test]
fn an_empty_slow_queue_is_not_waited_for_and_bad_checksums_are_the_links_loss() {
    let links = "links: [{ends: [a, b], corrupt: 20%, delay: 300ms}, {ends: [b, c], rate: 1kbit}]";
    let flow = "traffic: {u: {type: udp, from: a, to: b, rate: 100kbit, size: 125}}";
    let (lab, began) =
        (Lab::with(&format!("duration: 1s\nnodes: [a, b, c]\n{links}\n{flow}")), Instant::now());
    let summary = lab.run(0);
    // A full queue would have it wait two minutes.
    assert!(began.elapsed() < Duration::from_secs(60));
    assert!(!summary["fidelity"]["reasons"].to_string().contains("own socket"));
    let [sent, lost, bytes] =
        ["sent", "lost", "bytes"].map(|key| number(&summary["traffic"]["u"][key]));
    assert_within(lost / sent, 0.05..0.4);
    assert_within(bytes / (sent - lost), 100.0..125.1);
}

#[test]
fn tcp_that_the_host_holds_up_degrades_fidelity_at_once() {
    let slice =
        Slice::up(&(pair("rate: 1Mbit, queue: 10") + "traffic: {t: {type: tcp, from: a, to: b}}"));
    slice.lab.signal("vini-keeper", Signal::SIGSTOP);
    std::thread::sleep(Duration::from_millis(500));
    slice.lab.signal("vini-keeper", Signal::SIGCONT);
    eventually("it is said", || {
        slice.status()["fidelity"]["reasons"].to_string().contains("flow t was held up")
    });
}
