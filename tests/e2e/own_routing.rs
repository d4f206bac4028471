//! A researcher's own lines, configuration files and daemons.

use crate::lab::{LINE, Lab, Slice, each_of, eventually};
use crate::turns::calm;

const BIRD: &str = "router id 9.9.9.9;
protocol device {}
protocol kernel { ipv4 { export all; }; }
protocol ospf mine { area 0 { interface \"lo\" { stub; }; interface \"eth*\" { type ptp; hello 1; dead 4; }; }; }
";
const FRR: &str = "frr defaults traditional
log file /var/log/frr/frr.log
interface eth1
 ip ospf network point-to-point
 ip ospf hello-interval 1
 ip ospf dead-interval 4
interface eth2
 ip ospf network point-to-point
 ip ospf hello-interval 1
 ip ospf dead-interval 4
router ospf
 network 10.0.0.0/8 area 0
";

/// A line of OSPF routers, of which the middle one has these keys.
fn line_with(keys: &str) -> Lab {
    let lab = Lab::with(&format!(
        "routing: ospf\n{}",
        LINE.replace("[a, b, c]", &format!("{{a: {{}}, b: {{{keys}}}, c: {{}}}}"))
    ));
    // As a Windows editor would save them.
    lab.write("bird.conf", format!("\u{feff}{}", BIRD.replace('\n', "\r\n")));
    lab.write("frr.conf", FRR.replace('\n', "\r\n"));
    lab
}

#[test]
fn a_router_with_its_own_file_works_among_generated_ones_from_time_zero() {
    let _calm = calm();
    each_of(
        &[
            ("bird", "birdc show protocols", "mine"),
            ("frr", "vtysh -c 'show ip ospf neighbor'", "Full"),
        ],
        |(daemon, command, answer)| {
            let slice =
                line_with(&format!("routing: {{daemon: {daemon}, config: {daemon}.conf}}")).up();
            assert_eq!(slice.hops("a", "c"), Some(1));
            assert!(slice.sh("b", command).ok().contains(answer));
            let lab = slice.collect();
            assert!(lab.read(&format!("out/configs/b/{daemon}.conf")).contains("ospf"));
            lab.vini("check out/experiment.yaml").ok();
        },
    );
}

#[test]
fn the_routes_of_a_daemon_that_a_node_runs_itself_reach_the_engine() {
    let _calm = calm();
    let lab = line_with("routing: none, files: {own.conf: plain.conf}, run: bird -f -c own.conf");
    lab.write("plain.conf", BIRD);
    let slice = lab.up();
    eventually("packets cross it", || slice.hops("a", "c") == Some(1));
    assert_eq!(slice.kernel_counter("b", "IpForwDatagrams"), 0);
}

#[test]
fn extra_lines_take_effect_and_outlast_a_new_weight() {
    let _calm = calm();
    let cases = [
        ("bird", "protocol static more { ipv4; route 198.51.100.0/24 via 10.128.0.1; }"),
        ("frr", "ip route 198.51.100.0/24 10.128.0.1"),
    ];
    each_of(&cases, |(daemon, line)| {
        let slice = line_with(&format!("routing: {{daemon: {daemon}, extra: '{line}'}}")).up();
        slice.steer("set", "a~b weight=7");
        assert_eq!(
            (slice.exit_to("b", "198.51.100.1"), slice.hops("a", "c")),
            ("eth1".into(), Some(1))
        );
    });
}

#[test]
fn extra_lines_that_keep_routes_away_do_not_keep_time_zero_away() {
    let _calm = calm();
    let extra = "[ip prefix-list not-c deny 10.0.0.3/32, ip prefix-list not-c permit any, router rip, ' distribute-list prefix not-c out']";
    let nodes = format!("{{a: {{}}, b: {{routing: {{daemon: frr, extra: {extra}}}}}, c: {{}}}}");
    let slice = Slice::up(&format!("routing: rip\n{}", LINE.replace("[a, b, c]", &nodes)));
    assert!(slice.reaches("a", "b") && !slice.reaches("a", "c"));
}

#[test]
fn a_line_that_a_daemon_rejects_ends_the_start_with_its_place() {
    for (daemon, words) in [
        ("bird", ["bird.conf:", "syntax error"]),
        ("frr", ["configs/b/frr.conf", "Unknown command"]),
    ] {
        let lab = line_with(&format!("routing: {{daemon: {daemon}, extra: rooter rip}}"));
        lab.vini("up test.yaml")
            .exits(3)
            .says("node b")
            .says(words[0])
            .says(words[1])
            .says("`extra` starts at line");
        lab.assert_all_gone();
    }
}

#[test]
fn ibgp_across_a_daemon_that_starts_later_does_not_keep_time_zero_away() {
    let _calm = calm();
    let lab = line_with("routing: none, files: {own.conf: plain.conf}, run: bird -f -c own.conf");
    lab.write("plain.conf", BIRD);
    lab.write(
        "test.yaml",
        lab.read("test.yaml").replace("routing: ospf", "routing: bgp\ndefaults: {node: {asn: 1}}"),
    );
    let slice = lab.up();
    eventually("the session is up", || {
        slice.sh("a", "birdc show protocols").ok().contains("Established")
    });
}
