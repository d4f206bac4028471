mod evidence;
mod links;
mod resources;
mod routing;
mod shapes;

use std::time::Duration;

use node_agent::api::{Document, Forwarding, NodeKind, Target};
use proptest::prelude::*;

use super::{Deed, Experiment, Fetched, Subject, read};
use crate::yaml::{Complaint, Diagnostic, render};

pub const PAIR: &str = "nodes: [a, b]\nlinks: [{ends: [a, b]}]\n";
const PING: &str = "traffic: {p: {type: ping, from: a, to: b}}\n";

/// Uses every key.
pub const FULL: &str = r#"
version: 1
name: full
duration: 2min
seed: 18446744073709551615
start_timeout: 1.5s
params: {how: reno}
sweep: {how: [reno, bbr]}
repeat: 2
tunnels: {encrypt: false}
resources: {cpu: {reserve: 12.5%, limit: 150%}, realtime: true, memory: 1.5GB, processes: 99, storage: 1GiB}
addressing: {ipv4: 172.16.0.0/20, ipv6: auto}
topology: {line: 2, hosts: 1}
routing: {protocol: ospf, daemon: bird, hello: 2s, dead: 7s}
defaults:
  node: {sysctl: {net.ipv4.tcp_ecn: 1}, files: {/etc/motd: motd}}
  link: {delay: 1ms, reverse: {loss: 0.07%}}
nodes:
  no: {location: [47.6, -122.3], address: 192.0.2.1, forwarding: kernel}
  "null": {click: graph.click, location: [0, 0], setup: ["true", "echo 'a: b' # c"], run: "echo ${HOME}\n  sleep 1\n", ready: "010"}
  c: {kind: host, files: {notes: notes.txt}, place: {host: h1, labels: {site: 007, gpu: true}}}
links:
  - {ends: ["no:eth2", "null"], weight: 7, mtu: 9000, subnet: 172.16.0.128/29}
  - {ends: ["null", "no"], loss: 7%, addresses: [10.1.0.0/31, 10.1.0.1/31], reverse: {weight: 3}}
  - {ends: [no, c], name: access}
  - {ends: [c, "null"], subnet: none}
  - {ends: [no, r1], rate: 1.5Mbit, queue: 64KiB, aqm: fq_codel, ecn: true, reverse: {trace: lte.trace}}
  - {ends: [r1, office], weight: 2, trace: lte.trace, reverse: {delay: 4ms}}
  - {ends: [r2, r1], jitter: 1ms, duplicate: 1%, corrupt: 2%, reorder: {share: 3%, by: 4ms}}
  - {ends: [no, "null"], delay: auto, loss: {average: 2%, burst: 3}, subnet: [10.2.0.0/30, "fd01::/64"]}
lans: [{name: office, members: [r1, "r2:lan", c], rate: 1Gbit, reverse: {queue: 20}}]
egress: [{node: no, allow: [198.51.100.0/24, 203.0.113.1], deny: 198.51.100.7}, {node: "null"}]
ingress: [{node: no, subnet: 10.9.0.0/28}, {node: no, type: openvpn, port: 51820, subnet: 10.8.0.0/24}]
multicast: true
overlays:
  plain: {type: ron, members: all}
  l:
    type: lmap
    members: [c, no, r1]
    community: lab
    group: 239.1.1.1
    scope: 3
    refresh: 2s
    roles: Leaf_01
    tunnels: clear
    per_member:
      no: {mode: server, roles: [hub, leaf2], tunnels: [chacha20, clear], objects: {7: "a: b"}, peers: r1}
      c: {mode: client, filter: tcp port 80, at: 1s, for: 2s}
  d: {type: radar, members: [c, no], threshold: 3, alpha: 0.5, k: 1, refresh: 2s, beta: 0.25, bridges: false, protocol: 254, peers: no}
  x:
    type: ron
    members: [c, no, "null"]
    subnet: 100.64.0.0/29
    addresses: [100.64.0.5, 100.64.0.1, 100.64.0.2]
    port: 7800
    metric: loss
    timers: fast
    hysteresis: 7.5%
    intermediates: 2
    membership: dynamic
    classes: [{match: udp port 53 or dst host no, metric: latency}]
    policies: {z: {match: tcp, deny: [c~no, null~c@c]}, free: {match: all}}
    cliques: {k: [no, c], j: [c, "null"]}
    mtu: 1280
traffic:
  o: {type: ping, from: all.x, to: all.x}
  p: {type: ping, from: no, to: c, at: 1s, for: 10s, every: 250us}
  q: {type: ping, from: c, to: 192.0.2.1}
  r: {type: ping, from: h1, to: h2, family: ipv6}
  t: {type: tcp, from: [no, c], to: [c, r1], streams: 2, congestion: "${how}", window: 16KiB, sample: 10ms}
  u: {type: udp, from: all, to: r2, rate: 1.5Mbit, size: 1430, port: 9}
capture: [office, c~no, {link: access@c, filter: host c, snaplen: 96, during: 1s..2s, limit: 1MB}]
schedule:
  - {at: 1s, fail: [no~null~2, access@c], mode: silent, for: 1s}
  - {at: 2s, fail: access@no}
  - {at: 3s, restore: c~no}
  - {at: 4s, set: access, delay: 0, mtu: 1280, reverse: {weight: 9}, for: 1s}
  - {at: 5s, set: access@c, loss: 1%}
  - {at: 6s, run: "echo '#'", node: c, for: 1s}
  - {at: 7s, fail: [r1, office, office@c], for: 1s, every: 2s, times: 3}
  - {at: 8s, churn: [r2, r1~no], mtbf: 5s, mttr: 1s, for: 1min, mode: silent}
  - {at: 9s, set: office, rate: none, loss: {p: 1%, r: 20%, bad: 50%}}
  - {at: 10s, set: r1~no, reverse: {trace: lte.trace}}
expect:
  - {traffic: p, during: 1s.., rtt: ..5ms, loss: 0%}
  - {traffic: q, loss: ..1%}
  - {at: 0s, path: [null, no, c]}
  - {at: 0s, path: [h1, r1, c], family: ipv6}
  - {traffic: u, throughput: 0..2Mbit, jitter: ..1ms, delay: 1ms..}
  - {at: 1s, reachable: all}
  - {at: 1s, reachable: [no, c]}
  - {at: 2s, unreachable: [h1, h2], family: ipv6}
  - {after: 10s, converged: ..5s}
  - {at: 3s, node: c, succeeds: "true"}
  - {at: 3s, path: [c.x, null.x, no.x], metric: latency, policy: z}
"#;

fn fetch(source: &str, _: super::Reading, _: usize) -> Result<Fetched, Complaint> {
    let text = match source.rsplit('/').next().unwrap() {
        "missing" => return Err(Complaint::new("cannot read missing", "name a file")),
        "graph.click" => node_agent::api::ROUTER,
        "lte.trace" => "1\n1\n4\n",
        _ => "text",
    };
    Ok(vec![(String::new(), Document { bytes: text.into(), executable: false })])
}

fn diagnostics(source: &str) -> Vec<Diagnostic> {
    read(source, "test", &Default::default(), &fetch).1
}

pub fn good(source: &str) -> Experiment {
    let (experiment, found) = read(source, "test", &Default::default(), &fetch);
    assert!(found.is_empty(), "{}", render(&found, source, "test.yaml", false));
    experiment.unwrap()
}

/// `source` has exactly one error: at the last `place`, with `words` in its message or help.
#[track_caller]
fn refused(source: &str, place: &str, words: &str) {
    let found = diagnostics(source);
    let shown = render(&found, source, "test.yaml", false);
    let [error] = &found[..] else { panic!("expected one error in\n{source}\ngot\n{shown}") };
    assert_eq!(Some(error.span.start), source.rfind(place), "{shown}");
    assert!(!error.is_warning && error.complaint.help.is_some(), "{shown}");
    assert!(error.complaint.to_string().contains(words), "{shown}");
}

fn node<'a>(experiment: &'a Experiment, name: &str) -> &'a super::Node {
    experiment.nodes.iter().find(|node| node.name == name).unwrap()
}

fn link(keys: &str) -> String {
    format!("nodes: [a, b]\nlinks: [{{ends: [a, b], {keys}}}]")
}

#[test]
fn what_a_file_leaves_out_has_its_usual_value() {
    let experiment = good(&format!("{PAIR}schedule: [{{at: 3s, fail: b~a, for: 4s}}]"));
    assert_eq!((experiment.name.as_str(), experiment.seed), ("test", 1));
    assert_eq!(experiment.duration, Duration::from_secs(12));
    assert_eq!(
        (experiment.nodes[0].kind, experiment.nodes[0].forwarding),
        (NodeKind::Router, Forwarding::Auto)
    );
    let wire = &experiment.links[0].wires[1];
    assert_eq!((wire.weight, wire.delay.0, wire.loss, wire.mtu), (1, Duration::ZERO, 0.0, 1500));
}

#[test]
fn own_keys_beat_defaults_and_reverse_beats_both() {
    let experiment = good(FULL);
    let values = |link: usize| {
        experiment.links[link].wires.clone().map(|w| (w.weight, w.delay.0.as_millis(), w.loss))
    };
    assert_eq!(values(3), [(7, 1, 0.0), (7, 1, 0.0007)]);
    assert_eq!(values(4), [(1, 1, 0.07), (3, 1, 0.07)]);
    let paths = Vec::from_iter(node(&experiment, "c").files.iter().map(|file| file.path.as_str()));
    assert_eq!(paths, ["/etc/motd", "notes"]);
    for place in ["inputs/d8c85902aa5f/motd", "inputs/d8c85902aa5f/notes.txt"] {
        assert!(experiment.documents.contains_key(place));
    }
}

#[test]
fn a_wrong_place_or_tunnel_is_refused() {
    refused("nodes: {a: {place: h1}}", "h1", "place: {host: h1}");
    refused("nodes: {a: {place: {hots: h1}}}", "hots", "did you mean `host`?");
    refused("nodes: {a: {place: {labels: {site: far away}}}}", "far away", "part of a label");
    refused("nodes: [a]\ntunnels: {encrypt: off}", "off", "true, false");
}

#[test]
fn a_wrong_egress_or_ingress_is_refused() {
    let refused = |keys: &str, place, words| {
        refused(&format!("nodes: {{a: {{}}, b: {{}}, h: {{kind: host}}}}\n{keys}"), place, words)
    };
    refused("ingress: {node: x}", "x", "unknown node");
    refused("egress: {node: h}", "h", "choose a router");
    refused("egress: b", "b", "{node: b}");
    refused("egress: [{node: b}, {node: b}]", "b", "an egress already");
    refused("egress: {node: a, deny: example.org}", "example", "not an IPv4 prefix");
    refused("egress: {node: a, allow: []}", "[]", "allows nothing");
    refused("ingress: {node: a, type: ipsec}", "ipsec", "wireguard, openvpn");
    refused("ingress: [{node: a, port: 5}, {node: b, port: 5}]", "5", "two ingresses have port 5");
    refused("ingress: {node: a, subnet: 10.9.0.0/30}", "10.9", "from /29");
    refused(
        "links: [{ends: [a, b], subnet: 10.9.0.0/16}]\ningress: {node: a, subnet: 10.9.1.0/24}",
        "10.9",
        "overlaps",
    );
    refused("links: [{ends: [a:egress, b]}]\negress: {node: a}", "a}", "rename");
}

#[test]
fn names_and_commands_stay_text() {
    let experiment = good(FULL);
    assert_eq!(node(&experiment, "no").forwarding, Forwarding::Kernel);
    assert_eq!(node(&experiment, "null").ready.as_deref(), Some("010"));
    assert_eq!(node(&experiment, "null").run, ["echo ${HOME}\n  sleep 1\n"]);
}

#[test]
fn a_link_is_found_by_name_by_ends_in_either_order_and_by_direction() {
    let experiment = good(FULL);
    let Deed::Fail { subjects, .. } = &experiment.schedule[0].deed else { panic!() };
    assert_eq!(
        subjects[..],
        [(4, None), (5, Some(1))].map(|(link, from)| Subject::Link(Target { link, from }))
    );
    let Deed::Restore { subjects } = &experiment.schedule[2].deed else { panic!() };
    assert_eq!(subjects[..], [Subject::Link(Target { link: 5, from: None })]);
    assert_eq!(experiment.links[4].name, "null~no~2");
}

#[test]
fn a_thousand_links_can_share_an_anchor() {
    let more = "  - {<<: *fast, ends: [a, b], weight: 2}\n".repeat(1000);
    let links =
        good(&format!("nodes: [a, b]\nlinks:\n  - &fast {{ends: [b, a], delay: 3ms}}\n{more}"))
            .links;
    assert_eq!((links.len(), links[1000].ends), (1001, [0, 1]));
    assert_eq!((links[1000].wires[0].delay.0.as_millis(), links[1000].wires[0].weight), (3, 2));
}

#[test]
fn a_sysctl_that_the_engine_cannot_watch_hands_the_node_to_its_kernel() {
    let node = |keys: &str| format!("nodes: {{a: {{{keys}}}}}");
    for entry in ["net.ipv4.fib_multipath_hash_policy: 0", "net.ipv6.conf.eth1.mtu: 1280"] {
        assert_eq!(
            good(&node(&format!("sysctl: {{{entry}}}"))).nodes[0].forwarding,
            Forwarding::Kernel
        );
    }
    assert_eq!(
        good(&node("sysctl: {net.ipv4.ip_forward: 0}")).nodes[0].forwarding,
        Forwarding::Auto
    );
    refused(
        &node("forwarding: engine, sysctl: {net.ipv4.conf.all.rp_filter: 1}"),
        "net.",
        "forwarding: kernel",
    );
}

#[test]
fn mistakes_in_links_are_refused_with_a_suggestion() {
    refused(&link("delay: 2"), "2", "write `2ms` or `2s`");
    refused(&link("dealy: 2ms"), "dealy", "did you mean `delay`?");
    refused(&link("latency: 2ms"), "latency", "did you mean `delay`?");
    refused(&link("delay:2ms"), "delay", "a space after the colon");
    refused(&link("rate: 100"), "100", "`100Mbit`");
    refused(&link("loss: 0.01"), "0.01", "`1%`");
    refused(&link("loss: 101%"), "101", "0% to 100%");
    refused(&link("mtu: 67"), "67", "from 68");
    refused(&link("weight: 0"), "0", "out of range");
    refused(&(link("weight: 65536") + "\nrouting: ospf"), "65536", "from 1 to 65535");
    refused(&link("name: a"), "a}", "duplicate name `a`");
    refused(&link("reverse: {mtu: 1280}"), "mtu", "unknown key");
    refused("nodes: [denver, b]\nlinks: [{ends: [denvr, b]}]", "denvr", "did you mean `denver`?");
    refused("nodes: [a, b]\nlinks: [{ends: [a, a]}]", "[a, a]", "itself");
    refused("nodes: [a, b]\nlinks: [{ends: [a]}]", "[a]", "two ends");
    refused("nodes: [a, b]\nlinks: [{end: [a, b]}]", "end:", "did you mean `ends`?");
    refused("nodes: [a, b]\nlinks: [{ends: [a:lo, b]}]", "a:lo", "cannot be called");
    refused("nodes: [a, b]\nlinks: [{ends: [a:x, b]}, {ends: [b, a:x]}]", "a:x", "duplicate");
}

#[test]
fn mistakes_in_addresses_are_refused_with_a_suggestion() {
    let two = "nodes: [a, b]\nlinks: [{ends: [a, b], subnet: 10.1.0.0/16}, {ends: [a, b], subnet: 10.1.2.0/24}]";
    refused(two, "10.1.2.0", "10.1.2.0/24 of link `a~b~2` overlaps 10.1.0.0/16 of link `a~b`");
    refused("nodes: {a: {address: 10.0.0.1}, b: {address: 10.0.0.1}}", "10.0.0.1", "overlaps");
    refused(&link("subnet: 10.1.0.1/24"), "10.1", "write `10.1.0.0/24`");
    refused(&link("subnet: 127.1.0.0/24"), "127", "not for ordinary addresses");
    refused(
        &link("subnet: 10.1.0.0/24, addresses: [10.1.0.1, 10.2.0.1]"),
        "10.2",
        "each end must be in it",
    );
    refused(
        &link("addresses: [10.1.0.1/24, 10.1.0.255/24]"),
        "10.1.0.255",
        "not an address for a node",
    );
    refused(&link("addresses: [10.1.0.1/24]"), "[10.1", "one entry for each end");
    refused(&format!("addressing: none\n{PAIR}{PING}"), "b}}", "has no address");
    refused("addressing: none\nrouting: ospf\nnodes: [zz]", "zz", "router ID");
}

#[test]
fn mistakes_in_nodes_and_routing_are_refused_with_a_suggestion() {
    refused("nodes: [zz, y, zz]", "zz", "duplicate name `zz`");
    refused("nodes:\n  zz: {}\n  zz: {}", "zz", "duplicate name `zz`");
    refused("nodes: [zz, ZZ]", "ZZ", "case");
    refused("nodes: [New York]", "New", "try `New-York`");
    refused("nodes: {a: {kind: host, forwarding: engine}}", "forwarding", "no transit");
    refused("nodes: []", "[]", "no nodes");
    refused("name: x", "name", "needs `nodes`");
    refused("nodes: {a: {kind: rooter}}", "rooter", "did you mean `router`?");
    refused("nodes: {a: {location: [91, 0]}}", "91", "latitude");
    refused("nodes: {a: {sysctl: {vm.swappiness: 1}}}", "vm.", "the whole host");
    refused("nodes: {a: {sysctl: {net/../vm: 1}}}", "net/", "not the name of a sysctl");
    refused("nodes: {a: {files: {../x: y}}}", "../x", "cannot be placed");
    refused("nodes: {a: {files: {x: missing}}}", "missing", "cannot read");
    refused("nodes: {a: {run: [{echo a: b}]}}", "{echo", "quotes");
    refused("defaults: {node: {kind: x}}\nnodes: {a: {kind: host}}", "x}", "unknown kind");
    refused("nodes: [a]\nrouting: {protocol: ospf, hello: 500ms}", "500ms", "in steps of `1s`");
    refused("nodes: [a]\nrouting: {protocol: ospf, hello: 5s, dead: 3s}", "3s", "`dead: 20s`");
    refused("nodes: [a]\nrouting: {protocol: static, hello: 5s}", "hello", "no effect");
    refused("nodes: [a]\nversion: 2", "2", "version");
}

#[test]
fn mistakes_in_time_are_refused_with_a_suggestion() {
    let with = |key: &str, entry: &str| format!("duration: 10s\n{PAIR}{PING}{key}: [{{{entry}}}]");
    refused(&with("schedule", "at: 11s, fail: a~b"), "11s", "past the end");
    refused(&with("schedule", "fail: a~b"), "{fail", "needs `at`");
    refused(&with("schedule", "at: 1s, fail: a~b, restore: a~b"), "{at", "exactly one action");
    refused(&with("schedule", "at: 1s, restore: a~b, mode: silent"), "mode", "no effect");
    refused(&with("schedule", "at: 1s, fail: a~b~2"), "a~b~2", "unknown link");
    refused(&with("schedule", "at: 1s, set: a~b"), "{at", "changes nothing");
    refused(&with("schedule", "at: 1s, set: a~b, weight: 77"), "77", "routing: ospf");
    refused(&with("schedule", "at: 1s, run: date"), "{at", "needs `node`");
    refused(&with("expect", "traffic: p, during: 5s..11s, loss: 0%"), "5s..", "past the end");
    refused(&with("expect", "traffic: p, during: 5s..5s, loss: 0%"), "5s..", "sends nothing");
    refused(&with("expect", "traffic: zz, loss: 0%"), "zz", "unknown flow");
    refused(&with("expect", "traffic: p"), "{traffic", "expects nothing");
    refused(&with("expect", "traffic: p, rtt: 9ms..8ms"), "9ms", "write `8ms..9ms`");
    refused("nodes: [a, zz]\nexpect: [{at: 1s, path: [a, zz]}]", "zz", "no link or LAN joins");
}

#[test]
fn broken_yaml_is_refused_at_its_place() {
    refused("", "", "empty");
    refused("name:\u{a0}x\nnodes: [a]", "\u{a0}", "no-break space");
    refused("```yaml\nnodes: [a]", "```", "Markdown");
    refused("nodes: [a]\n---\nnodes: [b]", "nodes", "second YAML document");
    refused("nodes: {a: {ready: !false x}}", "x}", "quotes");
    assert!(diagnostics("nodes:\n\ta: {}")[0].complaint.to_string().contains("not tabs"));
    assert!(diagnostics(&"- ".repeat(100_000))[0].complaint.message.contains("deep"));
    assert_eq!(diagnostics(&"[".repeat(100_000)).len(), 1);
    let levels =
        (1..12).map(|n| format!("k{n}: &k{n} [{}]\n", format!("*k{}, ", n - 1).repeat(10)));
    let bomb = format!("k0: &k0 x\n{}", String::from_iter(levels));
    assert_eq!(diagnostics(&bomb)[0].complaint.message, "aliases make this file too large");
}

#[test]
fn what_would_have_no_effect_in_a_run_gets_a_warning() {
    let late_undo = format!("duration: 5s\n{PAIR}schedule: [{{at: 1s, fail: a~b, for: 9s}}]");
    for source in [link("weight: 2") + "\nrouting: none", late_undo] {
        let (experiment, found) = read(&source, "test", &Default::default(), &fetch);
        assert!(experiment.is_some() && found.len() == 1 && found[0].is_warning, "{found:?}");
    }
}

proptest! {
    #![proptest_config(ProptestConfig { cases: 2000, failure_persistence: None, ..Default::default() })]

    #[test]
    fn a_damaged_file_is_read_or_refused_with_a_reason(
        start in 0..FULL.len(),
        len in 0..12usize,
        patch in "[-a-c0-9 \n:,.~@&*{}\\[\\]'\"%é]{0,4}",
    ) {
        let source = format!("{}{patch}{}", &FULL[..start], &FULL[FULL.len().min(start + len)..]);
        let (experiment, found) = read(&source, "test", &Default::default(), &fetch);
        let shown = render(&found, &source, "test.yaml", false);
        prop_assert_eq!(experiment.is_none(), shown.contains("error: "));
        if let Some(Ok(plan)) = experiment.map(|it| crate::plan::Plan::new(it, None)) {
            prop_assert!(plan.for_host("id".into(), node_agent::api::Lifetime::Tied).unwrap().is_consistent());
        }
    }
}
