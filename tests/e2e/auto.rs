//! `forwarding: auto`: what a node does in its kernel takes effect on transit traffic.

use serde_json::{Value, json};

use crate::lab::{LINE, Slice, assert_within, eventually};

const DROP_ECHOES: &str = "nft 'table inet t { chain c { type filter hook forward priority 0; icmp type echo-request drop; }; }'";

fn reasons(slice: &Slice) -> Value {
    slice.status()["nodes"][1]["kernel_reasons"].take()
}

fn wait_for(slice: &Slice, wanted: Value) {
    eventually(&format!("the reasons are {wanted}"), || reasons(slice) == wanted);
}

fn assert_engine_forwards(slice: &Slice) {
    wait_for(slice, json!([]));
    let before = slice.kernel_counter("b", "IpForwDatagrams");
    assert!(slice.reaches("a", "c"));
    assert_eq!(slice.kernel_counter("b", "IpForwDatagrams"), before);
}

#[test]
fn a_rule_or_a_setting_stops_transit_while_it_lasts_and_status_says_why() {
    let slice = Slice::up(LINE);
    let cases = [
        ("nftables", DROP_ECHOES, "nft delete table inet t"),
        ("nftables", "iptables-nft -A FORWARD -j DROP", "iptables-nft -F"),
        ("policy_rule", "ip rule add iif eth1 blackhole", "ip rule del iif eth1 blackhole"),
        (
            "forwarding_off",
            "echo 0 > /proc/sys/net/ipv4/ip_forward",
            "echo 1 > /proc/sys/net/ipv4/ip_forward",
        ),
        ("device", "ip link add br0 type bridge; ip link set eth1 master br0", "ip link del br0"),
    ];
    for (reason, begin, end) in cases {
        assert_engine_forwards(&slice);
        slice.sh("b", begin).ok();
        // The kernel announces these, so there is no lag.
        assert!(!slice.reaches("a", "c"), "{begin}");
        assert_eq!(reasons(&slice), json!([reason]));
        slice.sh("b", end).ok();
    }
    wait_for(&slice, json!([]));
    slice.sh("b", DROP_ECHOES).ok();
    assert!(slice.lab.vini("status test").ok().contains("kernel (nftables"));

    let events = slice.collect().json_lines("out/events.jsonl");
    let told = Vec::from_iter(
        events[1..3].iter().map(|event| json!([event["kind"], event["node"], event["reasons"]])),
    );
    assert_eq!(told, [json!(["forwarding", "b", ["nftables"]]), json!(["forwarding", "b", []])]);
}

#[test]
fn a_rule_from_setup_holds_from_time_zero_and_through_a_restart_of_the_engine() {
    let slice =
        Slice::up(&LINE.replace(
            "[a, b, c]",
            &format!("{{a: {{}}, b: {{setup: \"{DROP_ECHOES}\"}}, c: {{}}}}"),
        ));
    assert!(!slice.reaches("a", "c"));
    slice.lab.signal("click-lite", nix::sys::signal::Signal::SIGKILL);
    eventually("the engine is back", || slice.reaches("a", "b"));
    assert!(!slice.reaches("a", "c"));
    assert_eq!(reasons(&slice), json!(["nftables"]));
}

#[test]
fn a_qdisc_shapes_transit() {
    let slice = Slice::up(LINE);
    slice.sh("b", "tc qdisc add dev eth2 root tbf rate 100kbit burst 1600 limit 100000").ok();
    let slowest =
        slice.echoes("a", "-c 10 -l 10 -s 1208 c").iter().map(|echo| echo.1).fold(0.0, f64::max);
    assert_within(slowest, 800.0..1500.0);
    assert_eq!(reasons(&slice), json!(["qdisc"]));
    slice.sh("b", "tc qdisc del dev eth2 root").ok();
    assert_engine_forwards(&slice);
}

#[test]
fn tcpdump_sees_transit_whether_or_not_it_is_promiscuous() {
    let slice = Slice::up(LINE);
    for interface in ["eth1", "any"] {
        let capture = slice.start("b", &format!("tcpdump -n -c 2 -i {interface} icmp"));
        wait_for(&slice, json!(["capture"]));
        let _pings = slice.start("a", "ping -c 600 -i 0.1 c");
        assert!(capture.finish().ok().contains("> 10.0.0.3: ICMP echo request"));
        wait_for(&slice, json!([]));
    }
    assert_engine_forwards(&slice);
}

#[test]
fn a_node_that_insists_on_the_engine_keeps_it() {
    let slice = Slice::up(&format!("defaults: {{node: {{forwarding: engine}}}}\n{LINE}"));
    slice.sh("b", DROP_ECHOES).ok();
    assert_engine_forwards(&slice);
}
