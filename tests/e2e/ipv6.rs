//! IPv6, beside IPv4 and alone.

use crate::lab::{Lab, Slice, assert_within, eventually, number};
use crate::turns::{busy, calm};

const LINE: &str = "addressing: {ipv6: auto}\ntopology: {line: 3}\n";

#[test]
fn the_engine_forwards_it_from_time_zero_and_names_resolve_both_ways() {
    // Only once, and before time zero. `-I` fails while the address is tentative.
    let bind = "ping -6 -c 1 -I $(getent ahostsv6 eth1.r1 | awk 'NR == 1 {print $1}') r3";
    let slice = Slice::up(&format!("{LINE}nodes: {{r1: {{setup: {}}}}}", serde_json::json!(bind)));
    let trace = slice.sh("r1", "traceroute -6 -q 1 r3").ok();
    let hops =
        Vec::from_iter(trace.lines().skip(1).map(|line| line.split_whitespace().nth(1).unwrap()));
    assert!(hops.len() == 2 && hops[0].ends_with("r2") && hops[1] == "r3", "{trace}");
    assert!(slice.sh("r1", "ping -6 -c 1 -W 5 r3").ok().contains("ttl=63"));
    assert_eq!(slice.kernel_counter("r2", "Ip6OutForwDatagrams"), 0);
    assert!(slice.reaches("r1", "-4 r3"));
    assert_eq!(slice.status()["nodes"][0]["address6"], "fd00::1");
}

#[test]
fn a_shaped_link_comes_back_with_its_shaping_addresses_and_routes_and_works_at_once() {
    let slice = Slice::up(&format!("{LINE}defaults: {{link: {{rate: 1Mbit}}}}"));
    let settings =
        || slice.sh("r2", "ip -br address; ip route; ip -6 route; ip neighbour | sort").ok();
    let before = settings();
    for target in ["r2~r3", "r2"] {
        slice.steer("fail", target);
        assert!(!slice.reaches("r1", "-6 r3"));
        slice.steer("restore", target);
        // `-I` binds to the address, which fails while that is tentative.
        assert!(
            slice.reaches("r3", "-6 -I $(getent ahostsv6 eth1.r3 | awk 'NR == 1 {print $1}') r1")
        );
        assert_eq!(settings(), before);
    }
    assert_within(slice.rtt_ms("r1", "-6 -s 1188 r3"), 40.0..60.0);
}

#[test]
fn ospfv3_routes_around_a_failure_with_or_without_ipv4() {
    let _calm = calm();
    let labs = ["{ipv6: auto}", "{ipv4: none, ipv6: 'fd12::/32'}"].map(|addressing| {
        Lab::with(&format!(
            "duration: 8s\naddressing: {addressing}\nrouting: ospf\ntopology: {{ring: 3, hosts: 1}}\n\
             traffic: {{p: {{type: ping, from: h1, to: h2, family: ipv6, every: 100ms}}}}\n\
             schedule: [{{at: 1s, fail: r1~r2}}]\n\
             expect:\n\
             - {{traffic: p, during: ..0.8s, loss: 0%}}\n\
             - {{at: 0s, path: [h1, r1, r2, h2], family: ipv6}}\n\
             - {{at: 7s, path: [h1, r1, r3, r2, h2], family: ipv6}}\n\
             - {{traffic: p, during: 7s.., loss: 0%}}"
        ))
    });
    for run in labs.each_ref().map(|lab| lab.start("run test.yaml --out out")) {
        assert!(run.finish().ok().contains("4 of 4 expectations held"));
    }
    assert!(labs[0].read("out/configs/r1/bird.conf").contains("ospf v3"));
}

/// As its twin for IPv4: `r2` cuts up offload packets, and `r3` finishes their checksums in software.
#[test]
fn tcp_and_udp_arrive_whole_with_right_checksums() {
    let slice = Slice::up(
        "addressing: {ipv4: none, ipv6: auto}\ntopology: {line: 4}\n\
         nodes:\n  r3: {forwarding: kernel, setup: ethtool -K eth2 tx off}\n  r4:\n    \
             run: ['socat -u TCP6-LISTEN:1,fork CREATE:tcp', 'socat -u UDP6-RECV:2 CREATE:udp']\n    \
             ready: test $(ss -Hltun | wc -l) = 2\n\
         links: [{ends: [r1, r2], rate: 1Gbit}]",
    );
    let sums = slice
        .sh("r1", "head -c 4000000 /dev/urandom > tcp; head -c 5000 tcp > udp; cksum tcp udp")
        .ok();
    slice.sh("r1", "socat -u OPEN:tcp TCP6:r4:1; socat -u OPEN:udp UDP6:r4:2").ok();
    eventually("both payloads have arrived", || slice.sh("r4", "cksum tcp udp").out == sums);
    assert!(number(&slice.status()["nodes"][1]["counters"]["forwarded"]) > 2700.0);
    for counter in ["TcpInCsumErrors", "Udp6InCsumErrors"] {
        assert_eq!(slice.kernel_counter("r4", counter), 0, "{counter}");
    }
}

/// Each change of an address makes the engine read the table anew, while the first routes in it come and go.
#[test]
fn a_large_table_that_changes_while_it_is_read_is_mirrored_whole_and_only_once() {
    let (_busy, slice) = (busy(), Slice::up(LINE));
    let script = r#"routes() { seq $2 $3 | sed "s|.*|route $1 blackhole 2001:db8:&::/48|"; }
        routes add 1000 4000 | ip -6 -batch -
        for turn in $(seq 40); do routes add 1 300; routes del 1 300; done > churn
        ip -6 -batch churn & until ! kill -0 $! 2> /dev/null; do ip link set lo mtu $((60000 + (n += 1))); done
        routes del 1000 2500 | ip -6 -batch -"#;
    slice.sh("r2", script).ok();
    eventually("the log ends with the table as it is", || {
        let mut table = std::collections::BTreeSet::new();
        let log = slice.trace("routes.jsonl");
        for line in log.lines().flat_map(serde_json::from_str::<serde_json::Value>) {
            match line["prefix"].as_str().filter(|it| it.starts_with("2001:db8:")) {
                Some(prefix) if line["op"] == "set" => _ = table.insert(prefix.to_owned()),
                Some(prefix) => _ = table.remove(prefix),
                None => {}
            }
        }
        table == (2501..=4000).map(|it| format!("2001:db8:{it}::/48")).collect()
    });
}
