//! The engine, with the nodes' kernels as the oracle.

use nix::sys::signal::Signal;
use serde_json::{Value, json};

use crate::lab::{IPERF_SERVER, LINE, Slice, eventually, kinds, number};
use crate::turns::{busy, cores};

fn line(middle: &str, far: &str, links: [&str; 2]) -> String {
    let [first, second] = links;
    format!(
        "nodes: {{a: {{}}, b: {middle}, c: {far}}}\nlinks: [{{ends: [a, b], {first}}}, {{ends: [b, c], {second}}}]\n"
    )
}

fn both_ways_of_forwarding(links: [&str; 2]) -> [Slice; 2] {
    ["engine", "kernel"].map(|by| Slice::up(&line(&format!("{{forwarding: {by}}}"), "{}", links)))
}

fn forwarded(slice: &Slice, node: usize) -> f64 {
    number(&slice.status()["nodes"][node]["counters"]["forwarded"])
}

fn dropped(counters: &Value) -> f64 {
    counters["drops"].as_object().unwrap().values().map(number).sum()
}

#[test]
fn iperf3_crosses_the_engine_and_the_transit_kernel_sees_none_of_it() {
    let _busy = busy();
    for (by, by_engine) in [("engine", true), ("kernel", false)] {
        let slice = Slice::up(&line(&format!("{{forwarding: {by}}}"), IPERF_SERVER, ["", ""]));
        let report = slice.sh("a", "iperf3 -c c -n 200M -J").json();
        let received = number(&report["end"]["sum_received"]["bytes"]);
        assert!(received > 150e6, "{received}");
        assert!(number(&slice.status()["links"][1]["counters"][0]["delivered_bytes"]) > received);
        assert_eq!(slice.kernel_counter("b", "IpForwDatagrams") == 0, by_engine);
        assert!(if by_engine {
            forwarded(&slice, 1) > received / 1500.0
        } else {
            forwarded(&slice, 1) == 0.0
        });
    }
}

#[test]
fn engine_and_kernel_give_the_same_answers() {
    let probes = "
        ping -n -c 1 -W 5 c | grep -o 'ttl=[0-9]*'
        ping -n -c 1 -W 5 -t 1 c | grep From
        ping -n -c 1 -W 5 -s 4000 -M dont c | grep -o '^[0-9]* bytes from'
        ping -n -c 1 -W 5 -R c | grep -A 3 RR
        ip route add 192.0.2.0/24 via 10.128.0.2
        ping -n -c 1 -W 5 192.0.2.1 | grep From
        ping -n -c 1 -W 5 192.0.2.2 | grep From
        ping -n -c 1 -W 1 192.0.2.3 | grep -o '1 packets transmitted, 0 received, 100'";
    let [engine, kernel] = both_ways_of_forwarding(["", "mtu: 1000"]).map(|slice| {
        slice.sh("b", "ip route add prohibit 192.0.2.2; ip route add blackhole 192.0.2.3").ok();
        (slice.sh("a", probes).ok(), slice.status()["nodes"][1]["counters"]["drops"].clone())
    });
    assert_eq!(engine.0, kernel.0);
    for answer in
        ["ttl=63", "Time to live exceeded", "4008 bytes", "Net Unreachable", "Packet filtered"]
    {
        assert!(engine.0.contains(answer), "{answer} is not in:\n{}", engine.0);
    }
    assert_eq!(engine.1, json!({"blackhole": 1}));
}

#[test]
fn exactly_the_mtu_passes_and_a_byte_more_gets_the_icmp_error() {
    for mtu in [1280, 1500, 9000] {
        for slice in both_ways_of_forwarding(["mtu: 9100", &format!("mtu: {mtu}")]) {
            let ping =
                |size: u32| slice.sh("a", &format!("ping -c 1 -W 5 -M do -s {} c", size - 28));
            ping(mtu).ok();
            let refusal = ping(mtu + 1).exits(1).out;
            assert!(
                refusal.contains(&format!("Frag needed and DF set (mtu = {mtu})")),
                "{refusal}"
            );
        }
    }
}

/// The lossy link makes the engine cut up offload packets. Then `r` finishes their checksums in
/// software, so that `c` checks what it would otherwise take on trust.
#[test]
fn tcp_and_udp_arrive_whole_with_right_checksums() {
    let slice = Slice::up(
        "nodes:\n  a: {}\n  b: {}\n  r: {forwarding: kernel, setup: ethtool -K eth2 tx off}\n  c:\n    \
           run: ['socat -u TCP-LISTEN:1,fork CREATE:tcp', 'socat -u UDP-RECV:2 CREATE:udp']\n    \
           ready: test $(ss -Hltun | wc -l) = 2\n\
         links: [{ends: [a, b], loss: 0.5%}, {ends: [b, r]}, {ends: [r, c]}]",
    );
    let sums = slice
        .sh("a", "head -c 4000000 /dev/urandom > tcp; head -c 5000 tcp > udp; cksum tcp udp")
        .ok();
    slice.sh("a", "socat -u OPEN:tcp TCP:c:1").ok();
    assert!(number(&slice.status()["links"][0]["counters"][0]["drops"]["loss"]) > 0.0);
    slice.steer("set", "a~b loss=0");
    slice.sh("a", "socat -u OPEN:udp UDP:c:2").ok();
    eventually("both payloads have arrived", || slice.sh("c", "cksum tcp udp").out == sums);
    for counter in ["IpExtInCsumErrors", "TcpInCsumErrors", "UdpInCsumErrors"] {
        assert_eq!(slice.kernel_counter("c", counter), 0, "{counter}");
    }
}

#[test]
fn multipath_spreads_flows_and_follows_changes_in_the_kernel() {
    let slice = Slice::up(
        "nodes: [s, a, b, c, d]\n\
         links: [{ends: [s, a]}, {ends: [a, b]}, {ends: [a, c]}, {ends: [b, d]}, {ends: [c, d]}]",
    );
    let send = || {
        let before = [2, 3].map(|node| forwarded(&slice, node));
        slice.sh("d", "ip route replace blackhole 10.0.0.1").ok();
        slice
            .sh("s", "for port in $(seq 100); do echo | socat -u - UDP:d:$port,sourceport=9; done")
            .ok();
        [0, 1].map(|way| forwarded(&slice, way + 2) - before[way])
    };
    let [by_b, by_c] = send();
    assert!(by_b + by_c == 100.0 && by_b.min(by_c) >= 25.0, "{by_b} and {by_c}");
    // The kernel marks that next hop dead without a word about the route.
    slice.sh("a", "ip link set eth2 down").ok();
    assert_eq!(send(), [0.0, 100.0]);
    assert_eq!(slice.kernel_counter("a", "IpForwDatagrams"), 0);
}

#[test]
fn an_overloaded_engine_owns_up_and_every_packet_is_accounted_for() {
    let _cores = cores();
    let slice = Slice::up(LINE);
    slice.sh("c", "ip route replace blackhole 10.0.0.1").ok();
    let flood = |packets: u32| {
        slice
            .sh(
                "a",
                &format!(
                    "head -c {}00 /dev/zero > data; socat -u -b 100 OPEN:data UDP:c:9",
                    packets
                ),
            )
            .ok();
    };
    flood(100_000);
    // However fast this host is, the engine now falls behind.
    slice.lab.signal("click-lite", Signal::SIGSTOP);
    flood(5_000);
    slice.lab.signal("click-lite", Signal::SIGCONT);

    let received = || {
        slice
            .sh("c", "cat /sys/class/net/eth1/statistics/rx_packets")
            .ok()
            .trim()
            .parse::<f64>()
            .unwrap()
    };
    eventually("sent less received is what the counters call dropped", || {
        let status = slice.status();
        let on_links: f64 = (0..2).map(|link| dropped(&status["links"][link]["counters"][0])).sum();
        let in_nodes: f64 = (0..3).map(|node| dropped(&status["nodes"][node]["counters"])).sum();
        105_000.0 - received() == on_links + in_nodes
    });
    let summary = slice.collect().json("out/summary.json");
    assert!(number(&summary["links"][0]["counters"][0]["drops"]["tap_overflow"]) >= 4000.0);
    assert_eq!(summary["links"][0]["counters"][0]["sent"], 105_000);
    assert_eq!(summary["fidelity"]["verdict"], "degraded");
    assert!(summary["fidelity"]["reasons"].to_string().contains("the emulator was the bottleneck"));
}

#[test]
fn a_killed_engine_returns_with_the_same_links_settings_and_failures() {
    let slice = Slice::up(
        "nodes: [a, b, c, d]\nlinks: [{ends: [a, b]}, {ends: [b, c]}, {ends: [b, d]}]\n\
         traffic: {p: {type: ping, from: a, to: c, every: 10ms}}",
    );
    slice.steer("set", "b~c delay=50ms");
    slice.steer("fail", "b~d --silent");
    let before = forwarded(&slice, 1);
    slice.lab.signal("click-lite", Signal::SIGKILL);
    eventually("the restart is known", || {
        slice.status()["fidelity"]["reasons"].to_string().contains("engine died")
    });
    assert!((100.0..150.0).contains(&slice.rtt_ms("a", "c")));
    assert!(!slice.reaches("a", "d") && forwarded(&slice, 1) > before);
    slice.steer("restore", "b~d");
    assert!(slice.reaches("a", "d"));
    slice.sh("b", "ip route add blackhole 192.0.2.0/24").ok();

    let lab = slice.collect();
    let events = lab.json_lines("out/events.jsonl");
    assert_eq!(kinds(&events), ["start", "set", "fail", "engine_restart", "restore", "end"]);
    assert_eq!(lab.json_lines("out/routes.jsonl").last().unwrap()["type"], "blackhole");
    assert_eq!(lab.json("out/summary.json")["fidelity"]["verdict"], "degraded");
}

#[test]
fn a_killed_engine_leaves_a_failed_node_and_a_link_without_carrier_as_they_were() {
    let slice = Slice::up("topology: {line: 4}");
    ["r1~r2", "r4"].iter().for_each(|target| slice.steer("fail", target));
    slice.lab.signal("click-lite", Signal::SIGKILL);
    eventually("it has returned", || {
        slice.trace("events.jsonl").contains("engine_restart") && slice.reaches("r2", "r3")
    });
    assert_eq!(slice.sh("r2", "cat /sys/class/net/eth[12]/carrier").ok(), "0\n1\n");
    assert!(!slice.reaches("r3", "r4") && slice.status()["nodes"][3]["is_failed"] == true);
    ["r1~r2", "r4"].iter().for_each(|target| slice.steer("restore", target));
    assert!(slice.reaches("r1", "r4"));
}

/// TCP backs off before a TAP overflows, so only the queue gives it away.
#[test]
fn tcp_that_takes_all_the_engine_can_give_degrades_fidelity() {
    let _cores = cores();
    // A lossy link makes the engine, and not the sender, do the work for each packet.
    let slice = Slice::up(&line("{}", IPERF_SERVER, ["loss: 0.0001%", ""]));
    slice.sh("a", "iperf3 -c c -t 3 -P 8").ok();
    let fidelity = &slice.status()["fidelity"];
    assert!(fidelity["reasons"].to_string().contains("packets queued for it"), "{fidelity}");
}
