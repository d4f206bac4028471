use std::time::Duration;

use node_agent::api::{Aqm, Bursts, QueueLimit, WirePlan};

use super::{PAIR, diagnostics, good, link, refused};

fn wires(keys: &str) -> [WirePlan; 2] {
    good(&link(keys)).links[0].wires.clone()
}

#[test]
fn a_rate_and_a_queue_are_read_in_each_of_their_spellings() {
    for rate in ["10Mbit", "10Mbps", "10 Mbit/s", "10000kbit", "0.01Gbit"] {
        assert_eq!(wires(&format!("rate: {rate}"))[1].rate, Some(10_000_000), "{rate}");
    }
    let [there, back] = wires("rate: 1Mbit, queue: 20, aqm: pie, reverse: {queue: 64KiB}");
    assert_eq!([there.queue, back.queue], [QueueLimit::Packets(20), QueueLimit::Bytes(65536)]);
    assert_eq!((back.aqm, wires("mtu: 1500")[0].queue), (Aqm::Pie, QueueLimit::Packets(1000)));
}

#[test]
fn a_rate_and_a_trace_take_each_others_place() {
    let [there, back] = wires("trace: lte.trace, reverse: {rate: 1Mbit}");
    assert_eq!((there.rate, back.rate), (None, Some(1_000_000)));
    assert!(there.trace.is_some() && back.trace.is_none());
    assert!(!wires("trace: lte.trace, reverse: {rate: none}")[1].is_shaped());
    refused(&link("rate: 1Mbit, trace: lte.trace"), "rate", "beside a `trace`");
}

#[test]
fn bursts_of_loss_have_the_average_and_the_length_that_are_asked_for() {
    let [there, back] = wires("loss: {average: 20%, burst: 4}, reverse: {loss: 1%}");
    assert_eq!(there.bursts, Some(Bursts { p: 0.0625, r: 0.25, good: 0.0, bad: 1.0 }));
    assert_eq!((there.loss, back.loss, back.bursts), (0.2, 0.01, None));
    refused(&link("loss: {average: 90%, burst: 2}"), "90%", "raise `burst`");
    refused(&link("loss: {p: 1%}"), "{p", "needs `r`");
}

#[test]
fn an_automatic_delay_is_that_of_fibre_along_the_great_circle() {
    let quarter = "nodes: {a: {location: [0, 0]}, b: {location: [90, 0]}}\n\
                   defaults: {link: {delay: auto}}\nlinks: [{ends: [a, b]}]";
    assert_eq!(good(quarter).links[0].wires[1].delay.0, Duration::from_micros(50_038));
    refused(&link("delay: auto"), "auto", "a `location` of `a`");
    refused("nodes: [a, b]\nlans: [{name: x, members: [a, b], delay: auto}]", "auto", "a LAN");
}

#[test]
fn mistakes_in_link_models_are_refused_with_a_suggestion() {
    refused(&link("rate: 0"), "0", "");
    refused(&link("rate: 1Mbit, queue: 0"), "0", "");
    refused(&link("rate: 1Mbit, aqm: fq-codel"), "fq-", "did you mean `fq_codel`?");
    refused(&link("jitter: 2"), "2", "`2ms`");
    refused(&link("trace: missing"), "missing", "cannot read");
    refused(&(link("mtu: 1000") + "\naddressing: {ipv6: auto}"), "1000", "at least 1280");
    refused(&link("subnet: [10.1.0.0/24, 10.2.0.0/24]"), "10.2", "");
    refused(
        &format!("{PAIR}traffic: {{p: {{type: ping, from: a, to: b, family: ipv6}}}}"),
        "b,",
        "no IPv6 address",
    );
}

#[test]
fn a_queue_that_can_never_fill_gets_a_warning() {
    for keys in ["queue: 10", "aqm: codel", "rate: 1Mbit, ecn: true"] {
        let found = diagnostics(&link(keys));
        assert!(found.len() == 1 && found[0].is_warning, "{keys}: {found:?}");
    }
    good(&(link("queue: 10") + "\nschedule: [{at: 1s, set: a~b, rate: 1Mbit}]"));
}

#[test]
fn mistakes_in_lans_and_repetitions_are_refused_with_a_suggestion() {
    let lan = |keys: &str| format!("nodes: [a, b, c]\nlans: [{{{keys}}}]");
    refused(&lan("members: [a, b]"), "{members", "needs `name`");
    refused(&lan("name: x, members: [a]"), "[a]", "two members");
    refused(&lan("name: x, members: [a, b, b]"), "b]", "already");
    refused(&lan("name: c, members: [a, b]"), "c,", "duplicate name");
    refused(&lan("name: x, members: [a, b, c], subnet: 10.1.0.0/30"), "10.1", "");
    let set = "routing: ospf\nschedule: [{at: 1s, set: a~x@x, weight: 2}]";
    refused(&format!("{}\n{set}", lan("name: x, members: [a, b]")), "{at", "has no weight");

    let with = |entry: &str| format!("duration: 9s\n{PAIR}schedule: [{{at: 1s, {entry}}}]");
    refused(&with("fail: a, every: 1s"), "{at", "needs `times`");
    refused(&with("fail: a, every: 1s, times: 20"), "20", "past the end");
    refused(&with("set: a, delay: 1ms"), "a,", "takes a link");
    refused(&with("churn: all, mtbf: 1s, for: 1s"), "{at", "needs `mttr`");
    refused(&with("churn: all, mtbf: 1us, mttr: 1us, for: 5s"), "{at", "100000 events");
}

#[test]
fn a_members_link_to_its_lan_takes_keys_of_its_own() {
    let lan = |links: &str| {
        format!(
            "nodes: [a, b, c]\nlans: [{{name: x, members: [a, b], delay: 1ms}}]\nlinks: [{links}]"
        )
    };
    let experiment = good(&lan("{ends: [b, x], weight: 4, reverse: {delay: 3ms}}"));
    let wires = experiment
        .links
        .iter()
        .map(|it| (it.wires[0].weight, it.wires.each_ref().map(|it| it.delay.0.as_millis())));
    assert_eq!(Vec::from_iter(wires), [(1, [1, 1]), (4, [1, 3])]);
    refused(&lan("{ends: [c, x]}"), "[c, x]", "`c` is no member of `x`");
    refused(&lan("{ends: [x, a]}"), "x, a", "write `ends: [a, x]`");
    refused(&lan("{ends: [a, x], mtu: 9000}"), "mtu", "unknown key `mtu`");
    refused(&lan("{ends: [a, x], reverse: {weight: 2}}"), "2", "has no weight");
    refused(&lan("{ends: [a, x]}, {ends: [a, x], loss: 1%}"), "{ends", "duplicate name `a~x`");
}
