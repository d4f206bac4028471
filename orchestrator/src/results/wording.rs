//! Results in words, the same on the terminal and in the report.

use std::collections::BTreeMap;

use node_agent::api::{
    Cause, DropReason, Drops, EgressStatus, Happening, LanStatus, LinkEffect, LinkState,
    LinkStatus, NodeStatus, Obstacle, Resource, TunnelStatus, WirePlan, add_counts,
};
use serde::Serialize;

use super::fidelity::Reason;
use super::routing::{Incident, Loop};
use super::{Fidelity, Outcome, Statistics, Summary, overlays};
use crate::experiment::quantity::{show_rate, show_share, show_time};
use crate::experiment::{Expectation, Experiment, wire};
use crate::terminal::count;

pub const NODE_HEADINGS: [&str; 8] =
    ["NODE", "HOST", "KIND", "ADDRESS", "FORWARDING", "FORWARDED", "TO KERNEL", "DROPS"];
pub const LINK_HEADINGS: [&str; 10] =
    ["LINK", "STATE", "WEIGHT", "DELAY", "LOSS", "RATE", "OTHER", "SENT", "DELIVERED", "DROPS"];
pub const ROUTING_HEADINGS: [&str; 5] = ["NODE", "ROUTING", "DAEMON", "ASN", "ANNOUNCES"];
pub const LAN_HEADINGS: [&str; 4] = ["LAN", "HOST", "MEMBERS", "DROPS"];
pub const TUNNEL_HEADINGS: [&str; 5] = ["TUNNEL FROM", "TO", "STATE", "ROUND TRIP", "PATH MTU"];
pub const EGRESS_HEADINGS: [&str; 4] = ["EGRESS", "STATE", "WAY", "FLOWS"];
pub const INCIDENT_HEADINGS: [&str; 7] =
    ["TIME", "EVENT", "CONVERGED", "ROUTE CHANGES", "PAIRS HIT", "LOOPING", "LONGEST OUTAGE"];
pub const LOOP_HEADINGS: [&str; 5] = ["LOOP", "FROM", "LASTED", "PAIRS", "DESTINATIONS"];
const LONGEST_COMMAND: usize = 70;

/// Such as "3 nodes, 2 links".
pub fn size(experiment: &Experiment) -> String {
    let lans = Some(experiment.lans().count())
        .filter(|&lans| lans > 0)
        .map(|lans| format!(", {}", count(lans, "LAN")));
    format!(
        "{}, {}{}",
        count(experiment.real_nodes().len(), "node"),
        count(experiment.real_links().len(), "link"),
        lans.unwrap_or_default()
    )
}

/// Those that are known of a flow's main figures.
pub fn traffic(found: &Statistics) -> String {
    if found.samples == 0 {
        return "no samples".into();
    }
    let nonzero = |count: Option<u64>, what: &str| {
        count.filter(|&it| it > 0).map(|it| format!("{it} {what}"))
    };
    let rtt = match found.bytes {
        None => found
            .least_rtt_ms
            .zip(found.most_rtt_ms)
            .map(|(least, most)| format!("round trips from {least:.2} ms to {most:.2} ms")),
        Some(_) => found.median_rtt_ms.map(|ms| format!("round trip {ms:.2} ms")),
    };
    let parts = [
        found.mean_throughput_bps.map(|rate| format!("{} on average", throughput(rate))),
        found.sent.zip(found.lost).map(|(sent, lost)| format!("{sent} sent, {lost} lost")),
        nonzero(found.reordered, "reordered"),
        nonzero(found.duplicated, "duplicated"),
        rtt,
        found.retransmits.map(|it| count(it as usize, "retransmit")),
        found.median_delay_ms.map(|ms| format!("delay {ms:.2} ms")),
        found.median_delay_ms.and(found.median_jitter_ms).map(|ms| format!("jitter {ms:.3} ms")),
        found.fairness.map(|index| format!("fairness {index:.2}")),
        found
            .longest_gap
            .map(|gap| format!("longest gap {:.3} s from {:.3} s", gap.length(), gap.start_s)),
    ];
    Vec::from_iter(parts.into_iter().flatten()).join(", ")
}

/// To four digits.
pub fn throughput(bits_per_second: f64) -> String {
    let rate = bits_per_second as u64;
    let unit = 10u64.pow(rate.max(1).ilog10().saturating_sub(3));
    show_rate(rate.saturating_add(unit / 2) / unit * unit)
}

/// A short name for an event that belongs on a plot.
pub fn mark(what: &Happening) -> Option<String> {
    Some(match what {
        Happening::Fail { effect, .. } => format!("fail {}", effect.target),
        Happening::Restore(effect) => format!("restore {}", effect.target),
        Happening::Set(effect) => format!("set {}", effect.target),
        Happening::FailNode { node } => format!("fail {node}"),
        Happening::RestoreNode { node } => format!("restore {node}"),
        Happening::FailSession { .. }
        | Happening::RestoreSession { .. }
        | Happening::Announce { .. }
        | Happening::Withdraw { .. }
        | Happening::Playback { .. }
        | Happening::OverlayTerm { .. } => deed(what),
        Happening::Run { node, name, .. } if !Expectation::is_command(name) => {
            format!("{name} in {node}")
        }
        Happening::DaemonRestart { node, name, .. } => format!("{name} in {node} restarts"),
        Happening::Apply { revision, .. } => format!("revision {revision}"),
        Happening::EngineRestart { .. } => "the engine restarts".into(),
        _ => return None,
    })
}

pub fn happening(what: &Happening) -> String {
    match what.effect().and_then(|effect| effect.cause.as_ref()) {
        Some(Cause::Underlay { hosts: [near, far] }) => {
            let state =
                if matches!(what, Happening::Fail { .. }) { "has failed" } else { "works again" };
            format!("{}: the network from host {near} to {far} {state}", deed(what))
        }
        Some(Cause::Node) => {
            format!("{}: link {}", deed(what), what.effect().map_or("", |effect| &effect.link))
        }
        Some(Cause::Apply) | None => deed(what),
    }
}

fn deed(what: &Happening) -> String {
    match what {
        Happening::Apply { revision, changes } if changes.is_empty() => {
            format!("revision {revision}")
        }
        Happening::Apply { revision, changes } => {
            format!("revision {revision}: {}", one_line(&changes.join(", ")))
        }
        Happening::HostLost { name } => format!("host {name} is lost"),
        Happening::HostBack { name } => format!("host {name} is back"),
        Happening::Start => "start".into(),
        Happening::End => "end".into(),
        Happening::Fail { effect, mode } => format!("fail {} ({})", effect.target, tag(mode)),
        Happening::Restore(LinkEffect { target, state: LinkState::Up, .. }) => {
            format!("restore {target}")
        }
        Happening::Restore(LinkEffect { target, state, .. }) => {
            format!("restore {target} (the link is still {})", tag(state))
        }
        Happening::Set(LinkEffect { target, directions, .. }) => {
            let values = ["weight ", "delay ", "loss ", "rate ", ""]
                .into_iter()
                .zip(link_values(directions.each_ref().map(|it| &it.values)));
            let values = values
                .filter(|(_, value)| value != "-")
                .map(|(key, value)| format!("{key}{value}"));
            format!("set {target}: {}", Vec::from_iter(values).join(", "))
        }
        Happening::FailNode { node } => format!("node {node} has failed, and lost its processes"),
        Happening::RestoreNode { node } => format!("node {node} starts again"),
        Happening::FailSession { session } => format!("fail {session}"),
        Happening::RestoreSession { session } => format!("restore {session}"),
        Happening::Announce { node, prefixes } => {
            format!("{node} announces {}", one_line(&spaced(prefixes)))
        }
        Happening::Withdraw { node, prefixes } => {
            format!("{node} withdraws {}", one_line(&spaced(prefixes)))
        }
        Happening::Playback { node } => format!("playback from {node}"),
        Happening::PlaybackEnd { node, to, family, announcements, withdrawals, routes, .. } => {
            let [announcements, withdrawals, routes] =
                [(announcements, "announcement"), (withdrawals, "withdrawal"), (routes, "route")]
                    .map(|(number, noun)| count(*number as usize, noun));
            format!(
                "{node} has played its {family} routes to {to}: {announcements} and {withdrawals} leave {routes}"
            )
        }
        Happening::Forwarding { node, reasons } if reasons.is_empty() => {
            format!("the engine forwards for {node} again")
        }
        Happening::Forwarding { node, reasons } => {
            format!("the kernel of {node} forwards: {}", obstacles(reasons))
        }
        Happening::OverlayPath { .. }
        | Happening::OverlayLink { .. }
        | Happening::OverlayMember { .. }
        | Happening::OverlayCore { .. }
        | Happening::OverlayMismatch { .. }
        | Happening::OverlayNeighbour { .. }
        | Happening::OverlayTerm { .. } => overlays::words(what).unwrap_or_default(),
        Happening::Write { node, value } => format!(
            "write {}.{} in {node}: {}",
            value.element,
            value.handler,
            one_line(&value.value)
        ),
        Happening::Run { node, name, command } => {
            format!("run {name} in {node}: {}", one_line(command))
        }
        Happening::Exit { node, name, code: 0 } => format!("{name} in {node} exited with code 0"),
        Happening::Exit { node, name, code } => {
            format!("{name} in {node} exited with code {code}; see logs/{node}/{name}.log")
        }
        Happening::Restart { node, name, code: 0 } => format!(
            "{name} in {node} exited with code 0 and is started again; a `run` command must stay in the foreground"
        ),
        Happening::Restart { node, name, code } | Happening::DaemonRestart { node, name, code } => {
            format!("{name} in {node} exited with code {code} and is started again")
        }
        Happening::EngineRestart { cause } => {
            format!("the engine died ({cause}) and was started again")
        }
        Happening::CaptureFull { name } => format!("{name} has reached its `limit`, and ends"),
        Happening::CaptureBehind { name } => {
            format!("the capture {name} misses packets, which come faster than they are written")
        }
        Happening::Exhausted { resource, allowance } => {
            let fate = if *resource == Resource::Processes { "gets no more" } else { "is stopped" };
            let (amount, word) = (resource.show(*allowance as f64), resource.word());
            format!("the slice has used up its {amount} of `{word}`, and {fate}")
        }
        Happening::Expired => "the slice's lifetime has ended".into(),
        Happening::Warning { message } => format!("warning: {message}"),
        Happening::Error { message } => format!("error: {message}"),
    }
}

/// With when and where.
pub fn reason(reason: &Reason) -> String {
    let when = match reason.start_s.zip(reason.end_s) {
        Some((start, end)) if start == end => Some(format!("at {start:.3} s")),
        Some((start, end)) => Some(format!("from {start:.3} s to {end:.3} s")),
        None => None,
    };
    let place = reason.host.as_ref().map(|host| format!("on host {host}"));
    match Vec::from_iter(when.into_iter().chain(place)).join(" ") {
        lead if lead.is_empty() => reason.what.clone(),
        lead => format!("{lead}, {}", reason.what),
    }
}

pub fn fidelity(fidelity: &Fidelity) -> String {
    let reasons =
        fidelity.reasons.iter().map(|it| format!("\n  {}\n    help: {}", reason(it), it.advice));
    format!("fidelity: {}{}", tag(&fidelity.verdict), String::from_iter(reasons))
}

pub fn incident_row(it: &Incident) -> [String; INCIDENT_HEADINGS.len()] {
    let seconds = |time: f64| format!("{time:.3} s");
    let lasting = if it.pairs_cut_at_end > 0 {
        format!(" ({} until the end)", it.pairs_cut_at_end)
    } else {
        String::new()
    };
    [
        seconds(it.t),
        it.event.clone(),
        or_dash(it.converged_s.map(seconds)),
        it.route_changes.to_string(),
        format!("{}{lasting}", it.pairs),
        it.looping_pairs.to_string(),
        or_dash((it.pairs > 0).then(|| seconds(it.longest_outage_s))),
    ]
}

pub fn loop_row(it: &Loop) -> [String; LOOP_HEADINGS.len()] {
    [
        one_line(&it.nodes.join(" ")),
        format!("{:.6} s", it.start_s),
        format!(
            "{:.3} ms{}",
            it.length_s * 1e3,
            if it.end_s.is_none() { ", until the end" } else { "" }
        ),
        it.pairs.to_string(),
        one_line(&it.destinations.join(" ")),
    ]
}

/// Each count with its place and its reason, the largest first.
pub fn drops_by_place(
    nodes: &[NodeStatus],
    lans: &[LanStatus],
    links: &[LinkStatus],
) -> Vec<(String, DropReason, u64)> {
    let wires = links.iter().flat_map(|link| {
        link.ends
            .iter()
            .zip(&link.counters)
            .map(|(from, wire)| (format!("{}@{from}", link.name), &wire.drops))
    });
    let places = (nodes.iter().map(|node| (node.name.clone(), &node.counters.drops)))
        .chain(lans.iter().map(|lan| (lan.name.clone(), &lan.drops)))
        .chain(wires);
    let mut all = Vec::from_iter(places.flat_map(|(place, drops)| {
        drops.iter().map(move |(&why, &count)| (place.clone(), why, count))
    }));
    all.sort_by_key(|&(.., count)| std::cmp::Reverse(count));
    all
}

pub fn status(summary: &Summary) -> String {
    let held =
        summary.expectations.iter().filter(|verdict| verdict.status == Outcome::Passed).count();
    match summary.expectations.len() {
        0 => format!("status: {}", tag(&summary.status)),
        all => format!("{}: {held} of {} held", tag(&summary.status), count(all, "expectation")),
    }
}

pub fn node_row(node: &NodeStatus) -> [String; NODE_HEADINGS.len()] {
    let NodeStatus { name, host, counters, .. } = node;
    let kind = tag(&node.kind) + if node.is_failed { " (failed)" } else { "" };
    let addresses = spaced(
        node.address.into_iter().chain(node.address6.filter(|&own| Some(own) != node.address)),
    );
    let why = Some(&node.kernel_reasons)
        .filter(|reasons| !reasons.is_empty())
        .map(|reasons| format!(" ({})", obstacles(reasons)));
    let (forwarded, to_kernel) = (counters.forwarded.to_string(), counters.to_kernel.to_string());
    [
        name.clone(),
        host.clone(),
        kind,
        addresses,
        tag(&node.forwarded_by) + &why.unwrap_or_default(),
        forwarded,
        to_kernel,
        drops(&counters.drops),
    ]
}

pub fn lan_row(lan: &LanStatus) -> [String; LAN_HEADINGS.len()] {
    [lan.name.clone(), lan.host.clone(), one_line(&lan.members.join(" ")), drops(&lan.drops)]
}

pub fn link_row(link: &LinkStatus) -> [String; LINK_HEADINGS.len()] {
    let ([weight, delay, loss, rate, other], wires) =
        (link_values(link.directions.each_ref().map(|it| &it.values)), link.counters.each_ref());
    let state = match link.directions.iter().find(|direction| direction.failed) {
        Some(failed) if link.state == LinkState::OneWay => format!("failed from {}", failed.from),
        _ => tag(&link.state),
    };
    let sent = wires.map(|wire| wire.sent.to_string()).join(" / ");
    let delivered = wires.map(|wire| wire.delivered.to_string()).join(" / ");
    let dropped = drops(&total(wires.map(|wire| &wire.drops)));
    [link.name.clone(), state, weight, delay, loss, rate, other, sent, delivered, dropped]
}

pub fn routing_row(
    name: &str,
    routing: &str,
    daemon: Option<node_agent::api::Daemon>,
    asn: Option<u32>,
    announced: &[ipnet::IpNet],
) -> [String; ROUTING_HEADINGS.len()] {
    let (daemon, asn) = (daemon.map(|it| it.word().to_owned()), asn.map(|it| it.to_string()));
    [name.into(), routing.into(), or_dash(daemon), or_dash(asn), one_line(&spaced(announced))]
}

pub fn egress_row(egress: &EgressStatus) -> [String; EGRESS_HEADINGS.len()] {
    [
        egress.node.clone(),
        if egress.is_open { "open" } else { "closed" }.into(),
        tag(&egress.way),
        egress.flows.to_string(),
    ]
}

pub fn tunnel_row(tunnel: &TunnelStatus) -> [String; TUNNEL_HEADINGS.len()] {
    let rtt = or_dash(tunnel.rtt_s.map(|rtt| format!("{:.2}ms", rtt * 1e3)));
    [tunnel.from.clone(), tunnel.to.clone(), tag(&tunnel.state), rtt, tunnel.path_mtu.to_string()]
}

pub fn total<'a>(all: impl IntoIterator<Item = &'a Drops>) -> Drops {
    let mut total = Drops::new();
    for drops in all {
        add_counts(&mut total, drops);
    }
    total
}

pub fn drops(drops: &BTreeMap<impl Serialize, u64>) -> String {
    let each =
        Vec::from_iter(drops.iter().map(|(reason, count)| format!("{} {count}", tag(reason))));
    or_dash(Some(each.join(", ")).filter(|text| !text.is_empty()))
}

/// One value if both directions have it.
pub fn both_ways([forward, reverse]: [String; 2]) -> String {
    if forward == reverse { forward } else { format!("{forward} / {reverse}") }
}

pub fn spaced(values: impl IntoIterator<Item = impl ToString>) -> String {
    or_dash(
        Some(Vec::from_iter(values.into_iter().map(|value| value.to_string())).join(" "))
            .filter(|text| !text.is_empty()),
    )
}

pub fn or_dash(value: Option<impl ToString>) -> String {
    value.map_or("-".into(), |value| value.to_string())
}

/// The word that stands for a choice in JSON.
pub fn tag(choice: &impl Serialize) -> String {
    serde_json::to_value(choice)
        .ok()
        .and_then(|word| word.as_str().map(Into::into))
        .unwrap_or_default()
}

pub fn one_line(command: &str) -> String {
    let first = command.trim().lines().next().unwrap_or_default();
    let shown = String::from_iter(first.chars().take(LONGEST_COMMAND));
    if shown == command.trim() { shown } else { shown + " …" }
}

/// Weight, delay, loss, rate, and whatever else is not as usual.
pub fn link_values(wires: [&WirePlan; 2]) -> [String; 5] {
    let usual = &*wire::USUAL;
    let [forward, reverse] = wires.map(|wire| {
        let keys = wire::keys_of(&wire.clone().into());
        let text = |value: &serde_json::Value| {
            value.to_string().replace(['"', '{', '}'], "").replace([':', ','], " ")
        };
        let others = keys.iter().filter(|&(key, value)| {
            usual[key] != *value
                && !["weight", "delay", "loss", "rate", "trace"].contains(&key.as_str())
        });
        let others = others.map(|(key, value)| {
            format!("{key} {}", text(value)).replace(" true", "").replace(" share", "")
        });
        let loss = wire.bursts.map_or(show_share(wire.loss), |_| {
            format!("{}% in bursts", (wire.loss * 1e5).round() / 1e3)
        });
        let trace = wire
            .trace
            .as_ref()
            .and_then(|place| place.rsplit('/').next())
            .map(crate::terminal::printable);
        let others = Some(Vec::from_iter(others).join(", ")).filter(|text| !text.is_empty());
        [
            wire.weight.to_string(),
            show_time(wire.delay.0),
            loss,
            or_dash(trace.or(wire.rate.map(show_rate))),
            or_dash(others),
        ]
    });
    std::array::from_fn(|column| both_ways([forward[column].clone(), reverse[column].clone()]))
}

fn obstacles(reasons: &[Obstacle]) -> String {
    let words = reasons.iter().map(|reason| match reason {
        Obstacle::Nftables => "nftables rules",
        Obstacle::Iptables => "legacy iptables",
        Obstacle::PolicyRule => "policy rules",
        Obstacle::Qdisc => "a qdisc",
        Obstacle::Device => "a bridge, tunnel or other device",
        Obstacle::Xdp => "an XDP program",
        Obstacle::ForwardingOff => "forwarding is off",
        Obstacle::RpFilter => "rp_filter",
        Obstacle::Capture => "a packet capture",
    });
    Vec::from_iter(words).join(", ")
}
