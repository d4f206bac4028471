//! `vini check`.

use std::path::Path;

use anyhow::Result;
use ipnet::Ipv4Net;
use node_agent::api::{Action, Scheduled, WirePlan};
use serde_json::{Value, json};

use crate::exit::Exit;
use crate::experiment::doors::{Egress, VPN_KINDS};
use crate::experiment::quantity::{show_share, show_time};
use crate::experiment::words::word;
use crate::experiment::{Experiment, FORWARDINGS, KINDS, MODES, protocol_name};
use crate::plan::Plan;
use crate::results::wording::{both_ways, or_dash};
use crate::terminal::{self, count, table};
use crate::{load, results};

pub fn check(file: &Path, json: bool) -> Result<Exit> {
    let plan = load::plan(file)?;
    if json { terminal::print_json(&as_json(&plan)) } else { terminal::print(&as_text(&plan)) }?;
    Ok(Exit::DONE)
}

fn as_json(plan: &Plan) -> Value {
    let Plan { experiment, allocation } = plan;
    let nodes = experiment.nodes.iter().zip(&allocation.nodes).map(|(node, address)| {
        let (name, kind, forwarding, location) = (&node.name, node.kind, node.forwarding, node.location);
        json!({"name": name, "kind": kind, "address": address, "forwarding": forwarding, "location": location})
    });
    let links = experiment.links.iter().zip(&allocation.links).map(|(link, given)| {
        let [forward, reverse] = link.wires;
        json!({
            "name": link.name,
            "ends": link.ends.map(|node| &experiment.nodes[node].name),
            "weight": forward.weight,
            "delay_s": forward.delay.as_secs_f64(),
            "rate_bps": null,
            "loss": forward.loss,
            "mtu": forward.mtu,
            "reverse": {"weight": reverse.weight, "delay_s": reverse.delay.as_secs_f64(), "loss": reverse.loss},
            "interfaces": given.interfaces,
            "subnet": given.addresses.map(|[first, _]| first.trunc()),
            "addresses": given.addresses,
        })
    });
    json!({
        "name": experiment.name,
        "duration_s": experiment.duration.as_secs_f64(),
        "seed": experiment.seed,
        "routing": protocol_name(experiment.routing),
        "nodes": Vec::from_iter(nodes),
        "links": Vec::from_iter(links),
        "lans": [],
        "egress": Vec::from_iter(experiment.egresses.iter().map(|egress| {
            json!({"node": experiment.nodes[egress.node].name, "allow": egress.plan.allow, "deny": egress.plan.deny})
        })),
        "ingress": plan.pinned_ingresses(),
    })
}

fn as_text(plan: &Plan) -> String {
    let Plan { experiment, allocation } = plan;
    let heading = format!(
        "{}: {}, {}, routing {}, {} long, seed {}",
        experiment.name,
        count(experiment.nodes.len(), "node"),
        count(experiment.links.len(), "link"),
        protocol_name(experiment.routing),
        show_time(experiment.duration),
        experiment.seed
    );
    let nodes = experiment.nodes.iter().zip(&allocation.nodes).map(|(node, &address)| {
        let (kind, forwarding) = (word(node.kind, &KINDS), word(node.forwarding, &FORWARDINGS));
        [node.name.clone(), kind.into(), or_dash(address), forwarding.into()]
    });
    let links = experiment.links.iter().zip(&allocation.links).map(|(link, given)| {
        let column = |show: fn(WirePlan) -> String| both_ways(link.wires.map(show));
        [
            link.name.clone(),
            [0, 1]
                .map(|side| {
                    format!("{}:{}", experiment.nodes[link.ends[side]].name, given.interfaces[side])
                })
                .join(" "),
            or_dash(given.addresses.map(|[first, _]| first.trunc())),
            column(|wire| wire.weight.to_string()),
            column(|wire| show_time(wire.delay)),
            column(|wire| show_share(wire.loss)),
            column(|wire| wire.mtu.to_string()),
        ]
    });
    let flows = experiment.traffic.iter().map(|flow| {
        let (from, to) = (&experiment.nodes[flow.from].name, plan.destination_name(flow));
        let what = format!("ping from {from} to {to} every {}", show_time(flow.every));
        [flow.name.clone(), show_time(flow.at), or_dash(flow.lasts.map(show_time)), what]
    });
    let mut schedule = Vec::from_iter(&experiment.schedule);
    schedule.sort_by_key(|entry| entry.at);
    let events = schedule.into_iter().map(|Scheduled { at, lasts, action }| {
        [show_time(*at), or_dash(lasts.map(show_time)), describe(experiment, action)]
    });
    let wishes =
        experiment.expectations.iter().map(|e| results::wording::wish(experiment, e).into());
    let list = |prefixes: &[Ipv4Net]| {
        or_dash(
            Some(Vec::from_iter(prefixes.iter().map(Ipv4Net::to_string)).join(" "))
                .filter(|text| !text.is_empty()),
        )
    };
    let egresses = experiment.egresses.iter().map(|Egress { node, plan }| {
        [
            experiment.nodes[*node].name.clone(),
            plan.allow.as_deref().map_or("all".into(), list),
            list(&plan.deny),
        ]
    });
    let ingresses =
        experiment.ingresses.iter().zip(&allocation.ingresses).map(|(ingress, given)| {
            [
                experiment.nodes[ingress.node].name.clone(),
                word(ingress.kind, &VPN_KINDS).into(),
                given.port.to_string(),
                given.subnet.to_string(),
            ]
        });
    let tables = [
        table(["NODE", "KIND", "ADDRESS", "FORWARDING"], nodes),
        table(["LINK", "ENDS", "SUBNET", "WEIGHT", "DELAY", "LOSS", "MTU"], links),
        table(["EGRESS", "ALLOW", "DENY"], egresses),
        table(["INGRESS", "TYPE", "UDP PORT", "SUBNET"], ingresses),
        table(["TRAFFIC", "AT", "FOR", "SENDS"], flows),
        table(["AT", "FOR", "EVENT"], events),
        table(["EXPECTATION", "WANTED"], wishes),
    ];
    let with_rows = tables.into_iter().filter(|table| table.contains('\n'));
    Vec::from_iter([heading].into_iter().chain(with_rows)).join("\n\n")
}

fn describe(experiment: &Experiment, action: &Action) -> String {
    let targets =
        Vec::from_iter(action.targets().iter().map(|&t| experiment.target_name(t))).join(", ");
    match action {
        Action::Fail { mode, targets: list } if list.iter().any(|target| target.from.is_none()) => {
            format!("fail {targets} ({})", word(*mode, &MODES))
        }
        Action::Fail { .. } => format!("fail {targets}"),
        Action::Restore { .. } => format!("restore {targets}"),
        Action::Set { .. } => format!("set {targets}"),
        Action::Run { node, command, .. } => {
            let command = terminal::printable(&results::wording::one_line(command));
            format!("run in {}: {command}", experiment.nodes[*node].name)
        }
    }
}
