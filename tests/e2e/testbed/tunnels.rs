//! What tunnels carry, and what they refuse.

use std::collections::BTreeMap;

use nix::sys::signal::{Signal, kill};
use serde_json::json;

use super::{HUB, SPLIT, Testbed, contains, frames};
use crate::lab::{Lab, eventually, number};
use crate::turns::{busy, calm, cores};

/// Ethernet, IPv4 and UDP.
const HEADERS: usize = 42;

impl Testbed {
    /// The one capture in `out` must have more than so many packets that match.
    pub(super) fn assert_captured_checksums_are_right(&self, filter: &str, packets: usize) {
        let file = std::fs::read_dir(self.lab.path("out/captures")).unwrap().next().unwrap();
        let fields = "tcp.checksum.status udp.checksum.status";
        let states = self.lab.tshark(file.unwrap().path().to_str().unwrap(), filter, fields);
        assert!(states.len() > packets && states.iter().all(|it| it.concat() == "1"), "{states:?}");
    }

    /// From `a` to `b`, over TCP.
    fn assert_data_arrives_whole(&self) {
        let digest = self.in_node("a", "head -c 20000000 /dev/urandom | tee data | sha256sum").ok();
        let receiver = self.start_sh(
            HUB,
            "$VINI exec test b -- sh -c 'socat -u TCP-LISTEN:9,reuseaddr - | sha256sum'",
        );
        self.in_node("a", "socat -u OPEN:data TCP:b:9,retry=200,interval=0.1; rm data").ok();
        assert_eq!(receiver.finish().ok(), digest);
        assert!(self.in_node("b", "nstat -asz TcpInCsumErrors").ok().contains(" 0 "));
    }
}

#[test]
fn datagrams_that_are_forged_replayed_truncated_or_for_another_slice_are_dropped_and_counted() {
    for encrypt in [true, false] {
        let testbed = Testbed::new(2);
        testbed.up(&format!("tunnels: {{encrypt: {encrypt}}}\n{SPLIT}links: [{{ends: [a, b]}}]"));
        testbed.vini("up test.yaml --name other").ok();
        let capture = testbed.capture("h2", "h2.pcap");
        // Of a size that no probe has.
        testbed.in_node("a", "ping -c 1 -s 600 -p 73656372657421 b").ok();
        let find = || {
            let pcap = std::fs::read(testbed.lab.path("h2.pcap")).unwrap();
            let is_echo = |frame: &&[u8]| {
                frame[23] == 17 && frame[29] == 11 && (700..900).contains(&frame.len())
            };
            frames(&pcap).into_iter().find(is_echo).map(|frame| frame[HEADERS..].to_vec())
        };
        eventually("the echo is captured", || find().is_some());
        capture.signal(Signal::SIGINT);
        let datagram = find().unwrap();
        assert_eq!(contains(&datagram, b"secret!"), !encrypt);

        let refused = |slice: &str| {
            testbed.vini(&format!("status {slice} --json")).json()["refused_datagrams"].clone()
        };
        let send = |bytes: &[u8], slice: &str, port: u16, reason: &str| {
            let count = || refused(slice)[reason].as_u64().unwrap_or(0);
            let before = count();
            testbed.lab.write("datagram", bytes);
            testbed.sh(HUB, &format!("socat -u OPEN:datagram UDP:192.0.2.12:{port}")).ok();
            eventually(&format!("it is counted as {reason}"), || count() == before + 1);
        };
        send(&datagram, "test", 7710, "replayed");
        send(&datagram[..12], "test", 7710, "malformed");
        send(&datagram, "other", 7711, "foreign");
        // With a counter that has not been used.
        let mut forged = datagram.clone();
        forged[if encrypt { 12 } else { 35 }] ^= 0x40;
        send(&forged[..400], "test", 7710, if encrypt { "forged" } else { "malformed" });
        if encrypt {
            send(&forged, "test", 7710, "forged");
        }
        assert!(testbed.in_node("b", "nstat -asz IcmpInEchos").ok().contains(" 1 "));
        assert!(testbed.reaches("a", "b"));
    }
}

#[test]
fn a_link_keeps_its_mtu_whatever_the_paths() {
    let (_busy, testbed) = (busy(), Testbed::new(2));
    // Enough routers behind `a` for a database of several full packets.
    let spokes = String::from_iter((0..60).map(|n| format!(", r{n}: {{place: {{host: h1}}}}")));
    let links = String::from_iter((0..60).map(|n| format!(", {{ends: [a, r{n}]}}")));
    let experiment = format!(
        "routing: ospf\nnodes: {{a: {{place: {{host: h1}}}}, b: {{place: {{host: h2}}}}{spokes}}}\nlinks: [{{ends: [a, b]}}{links}]"
    );
    for path_mtu in [1500, 1280] {
        // Only in the middle, so that no host is told.
        testbed
            .sh(HUB, &format!("ip link set h1 mtu {path_mtu}; ip link set h2 mtu {path_mtu}"))
            .ok();
        testbed.up(&experiment);
        assert!(testbed.reaches("b", "r59"));
        testbed.assert_data_arrives_whole();
        for mtu in [1500, 9000] {
            testbed.vini(&format!("set test a~b mtu={mtu}")).ok();
            testbed.in_node("a", &format!("ping -c 1 -M do -s {} b", mtu - 28)).ok();
            assert_ne!(
                testbed.in_node("a", &format!("ping -c 1 -M do -s {} b", mtu - 27)).code,
                Some(0)
            );
        }
        assert_eq!(testbed.status()["tunnels"][0]["path_mtu"], path_mtu);
        testbed.vini("down test").ok();
    }
}

#[test]
fn a_testbed_works_over_ipv6_alone() {
    let (_busy, mut testbed) = (busy(), Testbed::wired(2));
    for (machine, device) in [(HUB, "hub"), ("h1", "eth0"), ("h2", "eth0")] {
        testbed.sh(machine, &format!("ip -4 address flush dev {device}")).ok();
    }
    testbed.open("");
    testbed.join("h1", "");
    testbed.join("h2", "--address fd00::12");
    testbed.up(&format!("{SPLIT}links: [{{ends: [a, b], loss: 0.1%}}]"));
    assert_eq!(testbed.vini("hosts --json").json()[0]["address"], "fd00::11");
    testbed.assert_data_arrives_whole();
}

/// The hosts are the nodes of another slice, whose link has a delay.
#[test]
fn the_delay_between_hosts_is_part_of_a_links_and_too_much_of_it_is_warned_of() {
    let _cores = cores();
    let lab = Lab::with(
        "nodes: {h1: {run: exec sleep 1d}, h2: {run: exec tail -f /dev/null}}\nlinks: [{ends: [h1, h2], delay: 15ms}]",
    );
    lab.vini("up test.yaml").ok();
    let pid = |name: &str| {
        lab.processes().into_iter().find(|(_, other)| other == name).unwrap().0.as_raw() as u32
    };
    let machines = [(HUB, pid("sleep")), ("h1", pid("sleep")), ("h2", pid("tail"))]
        .map(|(name, pid)| (name.to_owned(), pid));
    let mut testbed = Testbed::on(lab, machines.into());
    // Root's slice has users of its own, who could not use the lab's folder.
    testbed.is_root =
        testbed.lab.vini("hosts --json").json()[0]["provision"]["is_isolating"] == true;
    testbed.open("");
    testbed.join("h1", "");
    testbed.join("h2", "");
    let ran = testbed
        .with(&format!("{SPLIT}links: [{{ends: [a, b], delay: 40ms}}]"), "up")
        .finish()
        .exits(0);
    assert!(!ran.err.contains("warning"), "{}", ran.err);
    assert!((80.0..85.0).contains(&testbed.least_rtt_ms("a", "b")));
    assert!((0.030..0.035).contains(&number(&testbed.status()["tunnels"][0]["rtt_s"])));
    testbed.vini("down test").ok();
    let ran = testbed
        .with(&format!("{SPLIT}links: [{{ends: [a, b], delay: 5ms}}]"), "up")
        .finish()
        .exits(0);
    ran.says("link a~b cannot have its delay of 5ms: hosts h1 and h2 are 1");
    assert!((30.0..35.0).contains(&testbed.least_rtt_ms("a", "b")));
    assert_eq!(testbed.status()["fidelity"]["verdict"], json!("degraded"));
}

/// `r` finishes checksums in software, so that `c` checks what it would otherwise take on trust.
#[test]
fn tcp_and_udp_of_both_families_cross_whole_and_with_right_checksums() {
    let testbed = Testbed::new(2);
    testbed.up("addressing: {ipv6: auto}\ncapture: [r~a]\nnodes:\n  a: {place: {host: h1}}
  r: {place: {host: h2}, forwarding: kernel, setup: ethtool -K eth2 tx off}
  c:\n    place: {host: h2}\n    ready: test $(ss -Hltun | wc -l) = 2
    run: ['socat -u TCP6-LISTEN:1,fork OPEN:tcp,creat,append', 'socat -u UDP6-RECV:2 CREATE:udp']
links: [{ends: [r, a]}, {ends: [r, c]}]");
    testbed.in_node("a", "head -c 500000 /dev/urandom > t; head -c 5000 t > u; touch tcp udp").ok();
    for family in [4, 6] {
        let send = format!(
            "socat -u OPEN:t TCP{family}:c:1; socat -u OPEN:u UDP{family}:c:2; cat t >> tcp; cat u >> udp; cksum tcp udp"
        );
        let sums = testbed.in_node("a", &send).ok();
        eventually("both have arrived", || testbed.in_node("c", "cksum tcp udp").out == sums);
    }
    let counters = testbed.in_node("c", "nstat -asz '*CsumErrors'").ok();
    assert!(
        counters.contains("Udp6InCsumErrors")
            && counters.lines().skip(1).all(|it| it.contains(" 0 ")),
        "{counters}"
    );
    testbed.vini("down test --out out").ok();
    testbed.assert_captured_checksums_are_right("tcp || udp", 600);
}

#[test]
fn what_a_tunnels_socket_drops_is_counted() {
    let (_busy, testbed) = (busy(), Testbed::new(2));
    testbed.up(&format!("{SPLIT}links: [{{ends: [a, b]}}]"));
    testbed.in_node("b", "ip route replace blackhole 10.0.0.1").ok();
    let flood = "head -c 50000000 /dev/zero > data; socat -u -b 1000 OPEN:data UDP:b:9";
    let signal = |signal| {
        testbed.processes("h2", "click-lite").into_iter().try_for_each(|pid| kill(pid, signal))
    };
    signal(Signal::SIGSTOP).unwrap();
    testbed.in_node("a", flood).ok();
    signal(Signal::SIGCONT).unwrap();
    eventually("sent less received is what the counters call dropped", || {
        // A loss shows when the next packet arrives.
        testbed.in_node("a", "echo | socat -u - UDP:b:9 || true").ok();
        let count = |node, way| {
            let text =
                testbed.in_node(node, &format!("cat /sys/class/net/eth1/statistics/{way}")).ok();
            text.trim().parse::<f64>().unwrap()
        };
        let sent = count("a", "tx_packets") + count("a", "tx_dropped");
        let (received, status) = (count("b", "rx_packets"), testbed.status());
        let drops = status["links"][0]["counters"][0]["drops"].as_object().unwrap();
        drops.contains_key("underlay") && sent - received == drops.values().map(number).sum::<f64>()
    });
}

#[test]
fn a_failure_gives_the_same_routes_and_convergence_on_two_hosts_as_on_one() {
    let (_calm, testbed) = (calm(), Testbed::new(2));
    let [one, two] = ["h1", "h2"].map(|host| {
        let file = format!("duration: 14s\nrouting: ospf\ntopology: {{ring: 5}}\ndefaults: {{link: {{delay: 5ms}}, node: {{place: {{host: h1}}}}}}
nodes: {{r2: {{place: {{host: {host}}}}}}}\nschedule: [{{at: 7s, fail: r1~r2}}]");
        testbed.with(&file, &format!("run --out on-{host}")).finish().ok();
        let lines = testbed.lab.json_lines(&format!("on-{host}/routes.jsonl")).into_iter();
        let mut tables = BTreeMap::from_iter(lines.map(|it| (format!("{} {}", it["node"], it["prefix"]), it["via"].clone())));
        tables.retain(|_, via| via.is_array());
        (tables, testbed.lab.json(&format!("on-{host}/summary.json"))["convergence"]["events"][0].take())
    });
    assert_eq!(one.0, two.0);
    // By then OSPF may announce at once. BIRD does that, and then computes routes, each at its next whole second.
    assert!(
        (number(&one.1["converged_s"]) - number(&two.1["converged_s"])).abs() < 2.0,
        "{}\n{}",
        one.1,
        two.1
    );
    assert!(one.0.len() > 25 && number(&one.1["route_changes"]) > 0.0);
}
