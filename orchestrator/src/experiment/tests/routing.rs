use node_agent::api::{Daemon, Protocol, Routing};

use super::{PAIR, good, node, refused};
use crate::plan::Plan;

const BGP: &str = "routing: bgp\nnodes: {a: {asn: 1}, b: {asn: 2}, c: {asn: 3}}\n";

/// The plan's only finding, with whether it is a warning.
fn finding(source: &str) -> (bool, String) {
    let found = Plan::new(good(source), None).map_or_else(|errors| errors, |plan| plan.warnings);
    let [only] = &found[..] else { panic!("{found:?} in\n{source}") };
    (only.is_warning, only.complaint.message.clone())
}

#[test]
fn a_node_adds_to_the_general_routing_unless_it_names_another_protocol_or_daemon() {
    let experiment = good(
        "routing: {protocol: ospf, hello: 2s, bfd: true, extra: x}
nodes: {a: {}, b: {routing: {daemon: frr}}, c: {routing: isis}, d: {routing: {config: d.conf}}, e: {routing: none}, h: {kind: host}}",
    );
    let seen = |name| {
        let it = node(&experiment, name).routing.generated().unwrap();
        (
            it.daemon,
            it.igp.protocol,
            it.igp.timers.dead.as_secs(),
            it.bfd.is_some(),
            it.extra.as_str(),
        )
    };
    assert_eq!(seen("a"), (Daemon::Bird, Protocol::Ospf, 8, true, "x\n"));
    assert_eq!(seen("b"), (Daemon::Frr, Protocol::Ospf, 8, true, ""));
    assert_eq!(seen("c"), (Daemon::Frr, Protocol::Isis, 4, false, ""));
    assert!(
        matches!(&node(&experiment, "d").routing, Routing::Own(own) if own.protocol == Some(Protocol::Ospf))
    );
    let of_isis = good("routing: {protocol: isis, extra: x}\nnodes: {a: {routing: {daemon: frr}}}");
    assert_eq!(of_isis.nodes[0].routing.generated().unwrap().extra, "x\n");
    assert_eq!(["e", "h"].map(|name| node(&experiment, name).routing.word()), ["none", "static"]);
}

#[test]
fn ospfs_dead_interval_grows_with_the_routers_unless_the_file_states_a_timer() {
    for (source, dead) in [
        ("routing: ospf\ntopology: {ring: 200, hosts: 1}", 4),
        ("routing: ospf\ntopology: {ring: 201}", 8),
        ("routing: ospf\ntopology: {ring: 754}", 60),
        ("routing: ospf\ntopology: {ring: 5000}", 120),
        ("routing: ospf\ntopology: {ring: 754}\nnodes: {r9: {routing: {config: r9.conf}}}", 4),
        ("routing: isis\ntopology: {ring: 754}", 4),
        ("routing: {protocol: ospf, hello: 2s}\ntopology: {ring: 754}", 8),
        ("routing: ospf\ntopology: {ring: 754}\nnodes: {r9: {routing: {dead: 4s}}}", 4),
    ] {
        let timers = node(&good(source), "r1").routing.generated().unwrap().igp.timers;
        assert_eq!(timers.dead.as_secs(), dead, "{source}");
    }
}

#[test]
fn what_a_daemon_lacks_or_cannot_honour_is_refused() {
    let refused = |keys: &str, place, words| {
        refused(&format!("nodes: {{a: {{}}}}\nrouting: {{{keys}}}"), place, words)
    };
    refused("protocol: isis, daemon: bird", "bird", "BIRD has no IS-IS");
    refused("protocol: rip, daemon: frr, bfd: true", "true", "no BFD for FRR's RIP");
    refused("protocol: babel, bfd: true", "true", "shorten `hello`");
    refused("protocol: rip, daemon: frr, hello: 2s", "2s", "from `5s`");
    refused("protocol: isis, hello: 2s, dead: 7s", "7s", "in steps of `2s`");
    refused("protocol: babel, hello: 105ms", "105ms", "in steps of `10ms`");
    refused("protocol: babel, dead: 4s", "dead", "missed hellos");
    refused("protocol: ospf, bfd: {interval: 1ms}", "1ms", "BFD cannot honour");
    refused("protocol: ospf, igp: isis", "igp", "without BGP");
    refused("config: a.conf, hello: 1s", "hello", "beside `config`");
    refused("protocol: ospf, extra: \"a\\0\"", "\"a", "control character");
}

#[test]
fn wrong_keys_for_bgp_are_refused() {
    refused("routing: bgp\nnodes: {lone: {}}", "lone", "has no `asn`");
    refused(
        "routing: {protocol: bgp, hello: 2s, dead: 5s}\nnodes: {a: {asn: 1}}",
        "5s",
        "from `6s`",
    );
    refused("nodes: {a: {asn: 0}}", "0", "out of range");
    refused("nodes: {a: {kind: host, asn: 1}}", "asn", "on a host");
    refused("nodes: {a: {kind: host, routing: ospf}}", "ospf", "only a router");
    refused("nodes: {a: {reflector: true}}", "reflector", "without BGP");
    refused("nodes: {a: {announce: 10.9.0.1/24}}", "10.9", "write `10.9.0.0/24`");
    refused("nodes: {a: {announce: '2001:db8::/32'}}", "'2001", "no IPv6 address");
    refused("routing: none\nnodes: {a: {announce: 10.9.0.0/24}}", "10.9", "its own configuration");
    refused(
        &format!("{BGP}links: [{{ends: [a, b], relation: customer}}]"),
        "customer",
        "what each end is",
    );
    refused(
        &format!("{BGP}schedule: [{{at: 1s, withdraw: 10.9.0.0/24, node: a}}]"),
        "{at",
        "never announces",
    );
    refused(
        &format!("{BGP}schedule: [{{at: 1s, fail: 'bgp:a~b', mode: silent}}]"),
        "mode",
        "fail its link",
    );
    refused(&format!("{PAIR}multiplexer: {{node: a}}"), "a}", "does not speak BGP");
    refused(
        "routing: rip\nnodes: [a, b]\nlinks: [{ends: [a, b], weight: 15}]",
        "15",
        "from 1 to 14",
    );
}

#[test]
fn no_value_but_extra_can_bring_a_line_into_a_configuration() {
    let file = "routing: {protocol: bgp, daemon: frr, hello: 1s, dead: 3s, bfd: {interval: 50ms, multiplier: 4}, igp: ospf}
nodes: {NAME: {asn: 65001, announce: 10.9.0.0/24, address: 10.8.0.1}, b: {asn: 2}}
links: [{ends: [NAME:port, b], name: wire, area: 7, weight: 12, relation: peer}]";
    good(file);
    for value in [
        "bgp",
        "frr",
        "1s",
        "3s",
        "50ms",
        "4",
        "ospf",
        "65001",
        "10.9.0.0/24",
        "10.8.0.1",
        "NAME:port",
        "wire",
        "7",
        "12",
        "peer",
    ] {
        for tail in ["\\nhostname x", "; }", "\\\""] {
            let place =
                file.find(&format!(" {value}")).or(file.find(&format!("[{value}"))).unwrap() + 1;
            let edited =
                format!("{}\"{value}{tail}\"{}", &file[..place], &file[place + value.len()..]);
            assert!(super::diagnostics(&edited).iter().any(|it| !it.is_warning), "{edited}");
        }
    }
}

#[test]
fn routers_that_cannot_work_together_are_refused_or_warned_of() {
    let pair = |general: &str, own: &str| {
        format!(
            "routing: {general}\nnodes: {{a: {{}}, b: {{routing: {own}}}}}\nlinks: [{{ends: [a, b]}}]"
        )
    };
    let line = |areas: [u8; 3]| {
        let links = [0, 1, 2]
            .map(|it| format!("{{ends: [r{}, r{}], area: {}}}", it + 1, it + 2, areas[it]));
        format!("routing: ospf\ntopology: {{line: 4}}\nlinks: [{}]", links.join(", "))
    };
    let cases = [
        (pair("ospf", "{hello: 2s}"), false, "different timers"),
        (pair("ospf", "rip"), true, "share no protocol"),
        (pair("babel", "{daemon: frr}"), true, "sends hellos late"),
        (pair("ospf", "{bfd: true}"), true, "only one has `bfd`"),
        (
            pair("bgp", "{igp: rip}") + "\ndefaults: {node: {asn: 1}}",
            false,
            "differ in their `igp`",
        ),
        (
            pair("{protocol: bgp, igp: babel, bfd: true}", "bgp") + "\ndefaults: {node: {asn: 1}}",
            true,
            "watches nothing",
        ),
        (pair("isis", "isis").replace("b]", "b], mtu: 100"), false, "at least 131"),
        (
            BGP.replace("{asn: 2}", "{routing: ospf}") + "links: [{ends: [a, b]}, {ends: [b, c]}]",
            true,
            "one interior protocol joins",
        ),
        (line([1, 2, 0]), false, "`r2` joins several areas"),
        (line([0, 1, 0]), false, "area 0 is in parts"),
        (line([0, 0, 1]).replace("ospf", "isis"), true, "without OSPF"),
        ("routing: rip\ntopology: {line: 16}".into(), true, "`r1` will have no route to `r16`"),
        ("nodes: {a: {asn: 1}}".into(), true, "without BGP"),
        (
            format!("{BGP}links: [{{ends: [a, b]}}]\nschedule: [{{at: 1s, fail: 'bgp:a~c'}}]"),
            false,
            "no generated BGP session",
        ),
        (
            BGP.replace("3}", "1}, d: {asn: 2}") + "lans: [{name: x, members: [a, b, c, d]}]",
            false,
            "merge",
        ),
    ];
    for (source, is_warning, words) in cases {
        let found = finding(&source);
        assert!(found.0 == is_warning && found.1.contains(words), "{found:?} in\n{source}");
    }
}

#[test]
fn all_of_it_is_written_back_as_it_was_read() {
    let source = "addressing: {ipv6: auto}
routing: {protocol: bgp, igp: {protocol: ospf, hello: 2s}, bfd: true, multipath: true, extra: [one, ' two']}
defaults: {node: {asn: 1}}
nodes:
  a: {reflector: true, announce: [10.9.0.0/24, '::/0']}
  b: {routing: {daemon: frr}}
  c: {asn: 2, routing: {config: c.conf}}
  d: {asn: 3, routing: none}
  h: {kind: host, routing: none}
links: [{ends: [a, b], area: 1}, {ends: [b, c], relation: [customer, provider]}, {ends: [b, d], relation: peer}, {ends: [a, h]}]
multiplexer: {node: a}
schedule: [{at: 1s, fail: ['bgp:b~a', a~b], for: 1s}, {at: 2s, withdraw: 10.9.0.0/24, node: a, for: 1s}]";
    let first = Plan::new(good(source), None).unwrap();
    let second = Plan::new(good(&first.pinned().unwrap()), None).unwrap();
    let whole = |plan: &Plan| plan.for_host("x".into(), Default::default()).unwrap();
    assert_eq!(whole(&first), whole(&second));
}
