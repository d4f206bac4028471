//! The tables of a slice's state and results, the same on the terminal and in the report.

use node_agent::api::{
    EgressStatus, LanStatus, LinkState, LinkStatus, NodeStatus, TunnelStatus, WirePlan,
};

use super::drops;
use super::routing::{Incident, Loop};
use super::wording::obstacles;
use crate::experiment::quantity::{show_rate, show_share, show_time};
use crate::experiment::wire;
use crate::phrases::{both_ways, one_line, or_dash, spaced, tag};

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
        drops::show(&counters.drops),
    ]
}

pub fn lan_row(lan: &LanStatus) -> [String; LAN_HEADINGS.len()] {
    [lan.name.clone(), lan.host.clone(), one_line(&lan.members.join(" ")), drops::show(&lan.drops)]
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
    let dropped = drops::show(&drops::total(wires.map(|wire| &wire.drops)));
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
