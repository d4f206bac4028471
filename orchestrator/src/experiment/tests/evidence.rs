//! Traffic, captures, expectations and parameters.

use std::time::Duration;

use node_agent::api::Load;

use super::{PAIR, diagnostics, fetch, good, refused};
use crate::experiment::{Values, read};

fn flow(keys: &str) -> String {
    format!("{PAIR}traffic: {{f: {{from: a, to: b, {keys}}}}}\n")
}

#[test]
fn a_flow_takes_only_the_keys_of_its_type_and_sane_values() {
    refused(&flow("type: tcp, every: 1s"), "every", "`tcp` takes streams");
    refused(&flow("type: ping, rate: 1Mbit"), "rate", "no effect on `ping`");
    refused(&flow("type: udp"), "{from", "needs `rate`");
    refused(&flow("type: udp, rate: 10"), "10", "needs a unit");
    refused(&flow("type: udp, rate: 1Mbit, size: 8"), "8", "from 24 to 65507");
    refused(&flow("type: udp, rate: 1Tbit"), "1Tbit", "a million datagrams");
    refused(&flow("type: tcp, window: 16"), "16", "16KiB");
    refused(&flow("type: tcp, congestion: 'a b'"), "'a b'", "cubic");
    refused(&flow("type: tcp").replace("to: b", "to: 10.0.0.2"), "10.0", "name the node");
    refused(&flow("type: tcp").replace("to: b", "to: a"), "a,", "to itself");
    refused(&flow("type: tcp").replace("from: a", "from: [a, a]"), "a]", "twice");
}

#[test]
fn lists_make_every_pair_and_each_flow_has_a_port_of_its_own() {
    // These two names have the same hash.
    let flows =
        "traffic: {Aa: {type: tcp, from: all, to: [a, b]}, BB: {type: tcp, from: a, to: b}}";
    let traffic = good(&format!("nodes: [a, b, c]\n{flows}")).traffic;
    let pairs = Vec::from_iter(traffic[0].pairs().map(|(from, to)| (from, to.node().unwrap())));
    assert_eq!(pairs, [(0, 1), (1, 0), (2, 0), (2, 1)]);
    let ports =
        traffic.iter().map(|it| if let Load::Tcp { port, .. } = it.load { port } else { 0 });
    assert_eq!(Vec::from_iter(ports), [22_112, 22_113]);
    let same = flows.replace("tcp,", "tcp, port: 80,");
    refused(&format!("{PAIR}{same}"), "80", "flow `Aa` has this port");
}

#[test]
fn a_capture_is_named_after_its_link_and_taken_at_the_end_named_first() {
    let captures = good(&format!("{PAIR}capture: [b~a, a~b@a, {{link: a~b}}]")).captures;
    let found = captures.iter().map(|it| (it.plan.path.as_str(), it.plan.capture.at.as_deref()));
    let paths = ["captures/a~b.pcapng", "captures/a~b@a.pcapng", "captures/a~b.2.pcapng"];
    assert_eq!(
        Vec::from_iter(found),
        Vec::from_iter(paths.into_iter().zip(["b", "a", "a"].map(Some)))
    );
    refused(&format!("{PAIR}capture: [a]"), "a]", "is a node");
    refused(&format!("{PAIR}capture: [{{link: a~b, during: 1s..1s}}]"), "1s..", "empty");
}

#[test]
fn an_expectation_that_could_never_be_measured_is_refused() {
    let expect = |it: &str| {
        format!("{}schedule: [{{at: 2s, fail: a~b, for: 1s}}]\nexpect: [{it}]", flow("type: tcp"))
    };
    refused(&expect("{traffic: f, loss: 0%}"), "loss", "it measures throughput, rtt");
    refused(&expect("{after: 4s, converged: ..1s}"), "4s", "the nearest is at 3s");
    refused(&expect("{at: 1s, unreachable: all}"), "all", "two nodes");
    refused(&expect("{at: 1s, reachable: [b, b]}"), "b]", "itself");
    refused(&expect("{at: 1s, reachable: all, node: a}"), "node", "no effect with `reachable`");
    assert_eq!(good(&expect("{after: 3s, converged: ..10s}")).duration, Duration::from_secs(18));
}

#[test]
fn only_declared_parameters_are_replaced_and_their_values_stay_text() {
    let source = "params: {n: x, say: hi}\nnodes: {'${n}': {run: 'echo ${say} ${HOME} ${n}${'}}";
    let settings = Values::from([("say".into(), "}, b: {${n}".into())]);
    let nodes = read(source, "test", &settings, &fetch).0.unwrap().nodes;
    assert_eq!((nodes.len(), nodes[0].name.as_str()), (1, "x"));
    assert_eq!(nodes[0].run, ["echo }, b: {${n} ${HOME} x${"]);
    let errors = read(source, "test", &[("sai".into(), "1".into())].into(), &fetch).1;
    assert!(errors[0].complaint.to_string().contains("did you mean `say`"));
    refused("params: {n: a}\nnodes: {a: {}, '${n}': {}}", "'${n}'", "duplicate");
}

#[test]
fn a_sweep_is_of_parameters_that_are_used() {
    let source = "params: {x: 1, y: a}\nseed: '${x}'\nnodes: ['${y}']\n";
    let params = good(&format!("{source}sweep: {{x: [1, 2], y: [a, b]}}")).params;
    let all = params.combinations().into_iter().map(|it| String::from_iter(it.into_values()));
    assert_eq!(Vec::from_iter(all), ["1a", "1b", "2a", "2b"]);
    refused(&format!("{source}sweep: {{zz: [1]}}"), "zz", "choose from x, y");
    refused(&format!("{source}sweep: {{x: []}}"), "[]", "empty");
    refused(&format!("{source}sweep: {{x: [3, 3]}}"), "3", "twice");
    refused(&format!("{source}sweep: {{x: [1, 2]}}\nrepeat: 9999"), "{x: [", "10000 runs");
    refused(&format!("sweep: {{zz: [1]}}\nparams: {{zz: 1}}\n{PAIR}"), "zz", "never used");
    assert!(diagnostics(&format!("params: {{zz: 1}}\n{PAIR}"))[0].is_warning);
}
