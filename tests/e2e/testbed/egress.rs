//! The way out of a slice.

use serde_json::json;

use super::HUB;
use super::internet::{Internet, OUTSIDE, PRIVATE, SERVER, with_own_resolver};
use crate::lab::{LINE, eventually};
use crate::turns::busy;

const H1: Option<&str> = Some("192.0.2.11");

fn line(egress: &str) -> String {
    format!("{LINE}egress: {egress}\n")
}

#[test]
fn tcp_udp_echoes_errors_and_fragments_pass_whoever_forwards() {
    let _busy = busy();
    for forwarding in ["engine", "kernel"] {
        let internet = Internet::new();
        // Or no kernel would ever look at a checksum.
        internet.testbed.sh("h1", "ethtool -K eth0 tx off").ok();
        internet.testbed.sh(OUTSIDE, "ethtool -K eth0 tx off rx off").ok();
        let digest = internet.publish("file", 20_000_000);
        internet.up(&format!(
            "defaults: {{node: {{forwarding: {forwarding}}}}}\n{}",
            line("{node: c}")
        ));
        for node in ["a", "c"] {
            assert_eq!(internet.seen_as(node, SERVER).as_deref(), H1);
        }
        assert_eq!(
            internet.in_node("a", &format!("curl -sS http://{SERVER}/file | sha256sum")).ok(),
            digest
        );
        internet
            .in_node("a", &format!("ping -c 1 -W 5 {SERVER}; ping -c 1 -W 5 -s 5000 {SERVER}"))
            .ok();
        internet.in_node("a", &format!("head -c 9000 /dev/urandom > sent; socat -b 65000 -t 2 - UDP:{SERVER}:7 < sent | cmp - sent")).ok();
        assert!(
            internet
                .in_node("a", &format!("echo x | socat -t 2 - UDP:{SERVER}:8"))
                .err
                .contains("refused")
        );
        for probe in ["", "-I", "-T"] {
            let trace =
                internet.in_node("a", &format!("traceroute {probe} -n -q 1 -N 1 {SERVER}")).ok();
            let hops = Vec::from_iter(
                trace.lines().skip(1).map(|line| line.split_whitespace().nth(1).unwrap()),
            );
            assert_eq!(
                hops,
                ["10.0.0.2", "10.0.0.3", "169.254.64.1", "192.0.2.1", SERVER],
                "{probe}"
            );
        }

        // The path's MTU is found in both directions: outside for what goes out, inside for what comes in.
        internet
            .testbed
            .sh(HUB, &format!("ip route replace 203.0.113.0/24 dev {OUTSIDE} mtu 1300"))
            .ok();
        assert!(
            internet
                .in_node("b", &format!("ping -c 1 -M do -s 1400 {SERVER}"))
                .out
                .contains("mtu = 1300")
        );
        internet.in_node("c", "ip route add 10.0.0.1/32 via 10.128.0.5 mtu 1000").ok();
        assert_eq!(
            internet.in_node("a", &format!("curl -sS -m 60 http://{SERVER}/file | sha256sum")).ok(),
            digest
        );
        assert!(internet.testbed.sh(OUTSIDE, "ip route get 192.0.2.11").ok().contains("mtu 1000"));
        let counters = internet.testbed.sh(OUTSIDE, "nstat -asz '*CsumErrors'").ok();
        assert!(counters.contains("TcpInCsumErrors"), "{counters}");
        assert!(counters.lines().skip(1).all(|it| it.contains(" 0 ")), "{counters}");
        // The host's own NAT is as patient as ours.
        let flow = internet.testbed.sh("h1", "conntrack -L -p udp --dport 7").ok();
        assert!(flow.split_whitespace().nth(2).unwrap().parse::<u32>().unwrap() > 130, "{flow}");
    }
}

#[test]
fn names_of_the_slice_and_of_the_outside_resolve_though_the_hosts_resolver_is_on_loopback() {
    let internet = Internet::new();
    internet.up(&line("{node: c}"));
    assert_eq!(internet.seen_as("a", "www.example").as_deref(), H1);
    for (question, answer) in [
        ("b", "10.0.0.2"),
        ("B.test.vini", "10.0.0.2"),
        ("-x 10.0.0.3", "c.test.vini."),
        ("+tcp eth1.b.test.vini", "10.128.0.2"),
        ("+tcp www.example", SERVER),
    ] {
        assert_eq!(internet.in_node("a", &format!("dig +short {question}")).ok().trim(), answer);
    }
    assert!(internet.in_node("a", "dig nobody.test.vini").ok().contains("NXDOMAIN"));
    assert_eq!(internet.in_node("b", "getent ahostsv4 many.example | grep -c STREAM").ok(), "60\n");
    assert!(internet.in_node("b", "getent hosts a.test.vini").ok().starts_with("10.0.0.1 "));
    internet.vini("fail test b~c").ok();
    assert_ne!(internet.in_node("a", "dig +time=1 +tries=1 www.example").code, Some(0));
}

#[test]
fn the_host_itself_and_what_the_file_denies_are_out_of_reach_and_the_slices_own_addresses_stay_inside()
 {
    let internet = Internet::new();
    let _own =
        internet.testbed.start_sh("h1", "exec socat TCP-LISTEN:80,fork,reuseaddr EXEC:'sh web.sh'");
    let _control = internet
        .testbed
        .start_sh(OUTSIDE, "exec socat TCP-LISTEN:7700,fork,reuseaddr EXEC:'sh web.sh'");
    eventually("both listen", || {
        internet
            .testbed
            .sh("h1", &format!("curl -sS http://192.0.2.11/ http://{SERVER}:7700/"))
            .code
            == Some(0)
    });
    internet.up(&line("{node: c}"));
    // An address that the host gets later is its own too.
    internet.testbed.sh("h1", "ip address add 192.0.2.111/24 dev eth0").ok();
    let reached = |server: &str| internet.seen_as("a", server).is_some();
    assert_eq!(
        [SERVER, PRIVATE, "192.0.2.11", "192.0.2.111", &format!("{SERVER}:7700")].map(reached),
        [true, true, false, false, false]
    );
    internet.in_node("c", "ip route del 10.0.0.1/32").ok();
    internet.in_node("c", "ping -c 1 -W 1 10.0.0.1").exits(1);
    assert_eq!(internet.drops("c", "no_route"), 1);

    for (keys, expected) in
        [("allow: 172.30.0.0/16", [false, true]), (&format!("deny: [{PRIVATE}]"), [true, false])]
    {
        internet.testbed.lab.write("test.yaml", line(&format!("{{node: c, {keys}}}")));
        assert!(internet.vini("apply test.yaml").ok().contains("the egress of node c"));
        assert_eq!([SERVER, PRIVATE].map(reached), expected);
        assert_eq!(internet.testbed.sh("h1", "nft list tables").ok().lines().count(), 1);
    }
}

#[test]
fn on_a_testbed_private_ranges_need_the_leave_of_the_hosts_owner() {
    let mut internet = Internet::with_testbed("--listen 0.0.0.0:8801");
    internet.testbed.kill_server("h2");
    internet.join("h2", "--egress-allow 172.30.0.0/24");
    let egress = |node| format!("{{node: {node}, allow: [172.30.0.0/16, {SERVER}, 192.0.2.0/24]}}");
    let ran = internet.up(&format!("{}egress: [{}, {}]", super::SPLIT, egress("a"), egress("b")));
    assert_eq!(ran.err.matches("`allow` cannot open 172.30.0.0/16").count(), 1, "{}", ran.err);
    assert_eq!(
        [SERVER, PRIVATE].map(|server| internet.seen_as("a", server).is_some()),
        [true, false]
    );
    assert_eq!(internet.seen_as("b", PRIVATE).as_deref(), Some("192.0.2.12"));
    internet.in_node("b", "ping -c 1 -W 5 192.0.2.11").ok();
    for control in ["192.0.2.11:8801", "192.0.2.1:7700"] {
        assert_ne!(
            internet.in_node("b", &format!("curl -k -m 3 https://{control}/healthz")).code,
            Some(0)
        );
    }
}

#[test]
fn the_nearest_egress_wins_and_another_takes_over() {
    let internet = Internet::with_testbed("");
    let experiment = "routing: ospf
nodes: {a: {kind: host}, r: {}, near: {place: {host: h1}}, far: {place: {host: h2}}}
links: [{ends: [a, r]}, {ends: [r, near]}, {ends: [r, far], weight: 5}]
egress: [{node: far}, {node: near}]";
    internet.up(experiment);
    let leaves_by = |node: &str, address: &str| {
        eventually("it leaves there", || {
            internet.seen_as(node, "www.example").as_deref() == Some(address)
        })
    };
    assert_eq!(internet.seen_as("a", SERVER).as_deref(), H1);
    internet.vini("fail test r~near").ok();
    leaves_by("a", "192.0.2.12");
    internet.vini("restore test r~near").ok();
    leaves_by("a", "192.0.2.11");
    internet.testbed.kill("h1", "vini-gate");
    leaves_by("a", "192.0.2.12");
    assert_eq!(
        internet.status()["egresses"]
            .as_array()
            .unwrap()
            .iter()
            .filter(|egress| egress["is_open"] == false)
            .count(),
        1
    );
    internet.vini("apply test.yaml").ok();
    leaves_by("a", "192.0.2.11");
}

#[test]
fn nothing_of_an_egress_outlasts_its_slice_and_the_hosts_rules_are_left_alone() {
    let internet = Internet::new();
    let on_host = |script: &str| internet.testbed.sh("h1", script).ok();
    on_host(
        "nft 'table inet own { chain forward { type filter hook forward priority 0; policy drop; }; }'; echo 0 > /proc/sys/net/ipv4/ip_forward",
    );
    let host = || on_host("nft list ruleset; ip -br link; ip route");
    internet.testbed.lab.write("test.yaml", line("{node: c}"));
    internet.vini("up test.yaml").exits(3).says("sysctl net.ipv4.ip_forward=1");
    assert!(internet.vini("doctor").ok().contains("sysctl net.ipv4.ip_forward=1"));
    on_host("echo 1 > /proc/sys/net/ipv4/ip_forward");
    assert!(internet.vini("doctor").ok().contains("firewall drops"));
    let warning = internet.vini("up test.yaml").exits(0).says("firewall drops").err;
    assert_eq!(internet.seen_as("a", SERVER), None);
    on_host(warning.split("`sudo ").nth(1).unwrap().split('`').next().unwrap());
    assert_eq!(internet.seen_as("a", SERVER).as_deref(), H1);
    internet.vini("down test").ok();

    let before = host();
    assert!(
        !before.contains("vini0")
            && !internet.vini("up test.yaml").exits(0).err.contains("firewall")
    );
    assert!(host().contains("flags owner"));
    internet.testbed.kill("h1", "vini-keeper");
    eventually("the host is as it was", || {
        host() == before && internet.testbed.processes("h1", "vini-gate").is_empty()
    });
}

#[test]
fn an_egress_outlasts_its_engine_and_a_change_that_is_undone() {
    let internet = Internet::new();
    internet.up(&line("{node: c}"));
    internet.testbed.kill("h1", "click-lite");
    eventually("the way out is back", || internet.seen_as("a", SERVER).as_deref() == H1);
    let broken = line("{node: b}").replace("[a, b, c]", "{a: {}, b: {}, c: {setup: 'false'}}")
        + "ingress: {node: a}";
    internet.testbed.lab.write("test.yaml", broken);
    internet.vini("apply test.yaml").exits(3).says("is undone");
    assert_eq!(internet.seen_as("a", "www.example").as_deref(), H1);
    eventually("the doors of the change have gone", || {
        internet.testbed.sh("h1", "nft list tables; ss -Hlnu sport 51820").ok().lines().count() == 1
    });
}

#[test]
fn a_full_table_refuses_the_greedy_and_spares_existing_flows_and_other_clients() {
    let (_busy, internet) = (busy(), Internet::new());
    internet.testbed.sh("h1", "nft 'table ip sink { chain forward { type filter hook forward priority 0; udp dport 9 drop; }; }'").ok();
    let wide = "defaults: {node: {sysctl: {net.ipv4.ip_local_port_range: 1024 65535}}}\n";
    internet.up(&format!("{wide}{}", line("{node: c}")));
    let echo = |node| {
        internet
            .in_node(node, &format!("echo alive | socat -t 2 - UDP:{SERVER}:7,sourceport=500"))
            .ok()
    };
    assert_eq!(echo("a"), "alive\n");
    // Each datagram has a port of the kernel's choice.
    for _ in 0..8 {
        if internet.drops("c", "nat_full") == 0 {
            internet
                .in_node(
                    "a",
                    &format!(
                        "bash -c 'for i in $(seq 70000); do echo > /dev/udp/{SERVER}/9; done'"
                    ),
                )
                .ok();
        }
    }
    assert!(
        internet.drops("c", "nat_full") > 0
            && internet.status()["egresses"][0]["flows"].as_u64() > Some(60_000)
    );
    assert_eq!([echo("a"), echo("b")], ["alive\n"; 2]);
}

#[test]
fn without_root_slirp4netns_is_the_way_out_under_the_same_policy() {
    let internet = Internet::new();
    let _own =
        internet.testbed.start_sh("h1", "exec socat TCP-LISTEN:80,fork,reuseaddr EXEC:'sh web.sh'");
    let digest = internet.publish("file", 5_000_000);
    internet.testbed.lab.write("test.yaml", line(&format!("{{node: c, deny: {PRIVATE}}}")));
    internet.testbed.sh("h1", "echo 0 > /proc/sys/net/ipv4/ip_forward").ok();
    internet
        .testbed
        .sh("h1", &with_own_resolver("unshare --map-user 1000 --map-group 1000 $VINI up test.yaml"))
        .ok();
    assert_eq!(internet.status()["egresses"][0]["way"], json!("slirp4netns"));
    assert_eq!(internet.in_node("a", "curl -sS http://www.example/file | sha256sum").ok(), digest);
    assert_eq!(
        internet.in_node("a", &format!("echo alive | socat -t 2 - UDP:{SERVER}:7")).ok(),
        "alive\n"
    );
    assert_eq!(
        [SERVER, PRIVATE, "192.0.2.11"].map(|server| internet.seen_as("a", server)),
        [H1.map(Into::into), None, None]
    );
    assert_eq!(internet.testbed.sh("h1", "nft list ruleset; ip -br link show type tun").ok(), "");
    internet.vini("down test").ok();
    eventually("its processes have gone", || {
        internet
            .testbed
            .lab
            .processes()
            .iter()
            .all(|(_, name)| !["slirp4netns", "vini-gate"].contains(&name.as_str()))
    });
}
