//! What tunnels carry, and what they refuse.

use nix::sys::signal::Signal;
use serde_json::json;

use super::{HUB, SPLIT, Testbed, contains, frames};
use crate::lab::{Lab, cores, eventually, number};

/// Ethernet, IPv4 and UDP.
const HEADERS: usize = 42;

impl Testbed {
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
    let (_cores, testbed) = (cores(), Testbed::new(2));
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
    let (_cores, mut testbed) = (cores(), Testbed::wired(2));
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
