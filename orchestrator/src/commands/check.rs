//! `vini check`.

use std::collections::BTreeMap;

use anyhow::Result;
use ipnet::IpNet;
use node_agent::api::{Family, Peering};
use serde_json::{Value, json};

use crate::cli::Source;
use crate::exit::Exit;
use crate::experiment::bgp::RELATIONS;
use crate::experiment::doors::{Egress, VPN_KINDS};
use crate::experiment::quantity::show_time;
use crate::experiment::words::word;
use crate::experiment::{Deed, Entry, Experiment, KINDS, MODES, Node, Segment, Subject, resources};
use crate::phrases::{one_line, or_dash, spaced, tag};
use crate::plan::Plan;
use crate::results::tables::{ROUTING_HEADINGS, link_values, routing_row};
use crate::results::wording;
use crate::terminal::{self, table};
use crate::{load, results};

pub fn check(source: &Source, json: bool, dot: bool) -> Result<Exit> {
    let mut loaded = load::load(&source.file, &source.settings)?;
    let params = loaded.plan.experiment.params.clone();
    for values in params.combinations().iter().filter(|values| !values.is_empty()) {
        loaded.vary(&source.file, values)?;
    }
    let plan = &loaded.plan;
    match (json, dot) {
        (true, _) => terminal::print_json(&as_json(plan)),
        (_, true) => terminal::print(&super::dot::graph(&plan.experiment)),
        _ => terminal::print(&as_text(plan)),
    }?;
    Ok(Exit::DONE)
}

fn as_json(plan: &Plan) -> Value {
    let Plan { experiment, allocation, .. } = plan;
    let nodes = experiment.real_nodes().iter().zip(&allocation.nodes).map(|(node, addresses)| {
        json!({
            "name": node.name,
            "kind": node.kind,
            "address": addresses.first(),
            "address6": Family::Ipv6.pick(addresses),
            "forwarding": node.forwarding,
            "location": node.location,
            "routing": node.routing.word(),
            "daemon": node.routing.daemon(),
            "asn": node.asn.as_ref().map(|(asn, _)| asn),
            "announce": Vec::from_iter(node.announce.iter().map(|(prefix, _)| prefix)),
        })
    });
    let segments = |are_lans: bool| {
        let wanted = experiment.segments.iter().filter(|segment| segment.lan.is_some() == are_lans);
        Vec::from_iter(wanted.map(|segment| segment_json(plan, segment)))
    };
    json!({
        "name": experiment.name,
        "duration_s": experiment.duration.as_secs_f64(),
        "seed": experiment.seed,
        "params": experiment.params.values,
        "sweep": experiment.params.sweep,
        "repeat": experiment.params.repeat,
        "resources": experiment.resources,
        "routing": experiment.routing_words(),
        "nodes": Vec::from_iter(nodes),
        "links": segments(false),
        "lans": segments(true),
        "egress": Vec::from_iter(experiment.egresses.iter().map(|egress| {
            json!({"node": experiment.nodes[egress.node].name, "allow": egress.plan.allow, "deny": egress.plan.deny})
        })),
        "ingress": plan.pinned_ingresses(),
        "multiplexer": Vec::from_iter(experiment.uplinks.iter().map(|&it| json!({"node": experiment.nodes[it].name}))),
        "overlays": Vec::from_iter(plan.pinned_overlays().zip(&experiment.overlays).map(|((name, mut keys), overlay)| {
            keys["name"] = name.into();
            overlay.design.ron().inspect(|rules| keys["hysteresis"] = rules.hysteresis.into());
            keys
        })),
        "sessions": Vec::from_iter(sessions(plan).into_iter().map(|[name, kind]| json!({"name": name, "kind": kind}))),
    })
}

fn segment_json(Plan { experiment, allocation, .. }: &Plan, segment: &Segment) -> Value {
    let (ends, [forward, reverse]) =
        (|| segment.ends.iter().copied(), &experiment.links[segment.ends[0].0].wires);
    let mut all = json!({
        "name": segment.name,
        (if segment.lan.is_some() { "members" } else { "ends" }):
            Vec::from_iter(ends().map(|(link, side)| &experiment.nodes[experiment.links[link].ends[side]].name)),
        "interfaces": Vec::from_iter(ends().map(|(link, side)| &allocation.links[link].interfaces[side])),
    });
    type Pick = fn(&[IpNet]) -> Option<IpNet>;
    let picks: [(&str, Pick); 2] =
        [("", |own| own.first().copied()), ("6", |own| Family::Ipv6.pick_prefix(own))];
    for (suffix, pick) in picks {
        all[format!("subnet{suffix}")] = json!(pick(&allocation.subnets(segment)));
        all[format!("addresses{suffix}")] =
            json!(allocation.of_segment(segment).into_iter().map(pick).collect::<Option<Vec<_>>>());
    }
    json!(forward)
        .as_object()
        .into_iter()
        .flatten()
        .for_each(|(key, value)| all[key] = value.clone());
    all["reverse"] = json!(reverse);
    all["area"] = json!(experiment.links[segment.ends[0].0].area.as_ref().map(|(area, _)| area));
    if segment.lan.is_some() {
        let odd = experiment.odd_links(segment).map(|link| {
            let mut own = json!(link.wires[0]);
            own["reverse"] = json!(link.wires[1]);
            (experiment.nodes[link.ends[0]].name.clone(), own)
        });
        all["other_members"] = odd.collect();
    }
    all
}

/// The name of BGP between each two nodes that have it, and what the second is to the first.
fn sessions(plan: &Plan) -> Vec<[String; 2]> {
    let Some(outline) =
        plan.experiment.nodes.iter().find(|it| it.asn.is_some()).map(|_| plan.outline())
    else {
        return Vec::new();
    };
    let mut all = BTreeMap::new();
    for (near, node) in outline.nodes.iter().enumerate() {
        for Peering { far, exit, .. } in
            outline.peerings(near).into_iter().filter(|it| it.far > near)
        {
            let kind = match (exit, node.is_reflector, outline.nodes[far].is_reflector) {
                (Some(exit), ..) => {
                    outline.relation(exit).map_or("external", |it| word(it, &RELATIONS))
                }
                (None, true, false) => "client",
                (None, false, true) => "reflector",
                (None, ..) => "internal",
            };
            all.insert([near, far], kind);
        }
    }
    all.into_iter().map(|(ends, kind)| [outline.session_name(ends), kind.into()]).collect()
}

fn as_text(plan: &Plan) -> String {
    let Plan { experiment, allocation, .. } = plan;
    let runs = experiment.params.combinations().len() * experiment.params.repeat as usize;
    let runs = if experiment.params.is_series() {
        format!(", {}", terminal::count(runs, "run"))
    } else {
        String::new()
    };
    let heading = format!(
        "{}: {}, routing {}, {} long, seed {}{runs}",
        experiment.name,
        wording::size(experiment),
        experiment.routing_words(),
        show_time(experiment.duration),
        experiment.seed
    );
    let nodes = experiment.real_nodes().iter().zip(&allocation.nodes).map(|(node, addresses)| {
        [
            node.name.clone(),
            word(node.kind, &KINDS).into(),
            spaced(addresses),
            tag(&node.forwarding),
        ]
    });
    let segments = |are_lans: bool| {
        experiment.segments.iter().filter(move |segment| segment.lan.is_some() == are_lans).map(
            |segment| {
                let [weight, delay, loss, rate, other] =
                    link_values(experiment.links[segment.ends[0].0].wires.each_ref());
                [
                    segment.name.clone(),
                    spaced(allocation.ends(experiment, segment)),
                    spaced(allocation.subnets(segment)),
                    weight,
                    delay,
                    loss,
                    rate,
                    other,
                ]
            },
        )
    };
    let odd_links = experiment.lans().flat_map(|lan| experiment.odd_links(lan)).map(|link| {
        let [weight, delay, loss, rate, other] = link_values(link.wires.each_ref());
        [link.name.clone(), weight, delay, loss, rate, other]
    });
    let flows = experiment.traffic.iter().map(|flow| {
        let what = results::expected::flow(plan, flow);
        [flow.name.clone(), show_time(flow.at), or_dash(flow.lasts.map(show_time)), what]
    });
    let mut schedule = Vec::from_iter(&experiment.schedule);
    schedule.sort_by_key(|entry| entry.at);
    let events = schedule.into_iter().map(|Entry { at, lasts, repeats, deed }| {
        let again =
            repeats.map(|(every, times)| format!(", {times} times, every {}", show_time(every)));
        [
            show_time(*at),
            or_dash(lasts.map(show_time)),
            describe(experiment, deed) + &again.unwrap_or_default(),
        ]
    });
    let wishes = experiment.expectations.iter().map(|e| {
        let (subject, wanted) = results::expected::wish(experiment, e);
        [terminal::printable(&subject), wanted]
    });
    let captures = experiment.captures.iter().map(|it| {
        let filter = it.plan.capture.filter.as_deref().map(terminal::printable);
        [it.plan.path.clone(), it.during.show(show_time), or_dash(filter)]
    });
    let params = experiment.params.values.iter().map(|(name, value)| {
        let swept = experiment.params.sweep.get(name).map(|values| values.join(", "));
        [name.clone(), value.clone(), or_dash(swept)].map(|cell| terminal::printable(&cell))
    });
    let egresses = experiment.egresses.iter().map(|Egress { node, plan }| {
        [
            experiment.nodes[*node].name.clone(),
            plan.allow.as_ref().map_or("all".into(), spaced),
            spaced(&plan.deny),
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
    let overlays = experiment.overlays.iter().zip(&allocation.overlays).map(|(overlay, given)| {
        let members = overlay.members.iter().map(|&node| &experiment.nodes[node].name);
        let (members, rules) = (one_line(&spaced(members)), overlay.design.ron());
        let [metrics, timers] =
            [rules.map(|it| spaced(it.metrics())), rules.map(|it| tag(&it.timers))].map(or_dash);
        let (subnet, port) = (given.subnet.to_string(), given.port.to_string());
        [
            overlay.name.clone(),
            overlay.design.kind().word().into(),
            members,
            subnet,
            port,
            metrics,
            timers,
        ]
    });
    let is_notable = |node: &&Node| {
        node.routing.daemon().is_some() || node.asn.is_some() || !node.announce.is_empty()
    };
    let routers = experiment.nodes.iter().filter(is_notable).map(|node| {
        let (asn, announced) =
            (node.asn.as_ref().map(|it| it.0), Vec::from_iter(node.announce.iter().map(|it| it.0)));
        let routing = if node.playback.is_some() { "playback" } else { node.routing.word() };
        routing_row(&node.name, routing, node.routing.daemon(), asn, &announced)
    });
    let tables = [
        table(["PARAMETER", "VALUE", "SWEEP"], params),
        table(["RESOURCE", "ON EACH HOST"], resources::in_words(&experiment.resources)),
        table(["NODE", "KIND", "ADDRESS", "FORWARDING"], nodes),
        table(
            ["LINK", "ENDS", "SUBNET", "WEIGHT", "DELAY", "LOSS", "RATE", "OTHER"],
            segments(false),
        ),
        table(
            ["LAN", "MEMBERS", "SUBNET", "WEIGHT", "DELAY", "LOSS", "RATE", "OTHER"],
            segments(true),
        ),
        table(["MEMBER'S LINK", "WEIGHT", "DELAY", "LOSS", "RATE", "OTHER"], odd_links),
        table(ROUTING_HEADINGS, routers),
        table(["SESSION", "THE SECOND IS"], sessions(plan)),
        table(
            ["MULTIPLEXER AT"],
            experiment.uplinks.iter().map(|&it| [experiment.nodes[it].name.clone()]),
        ),
        table(["EGRESS", "ALLOW", "DENY"], egresses),
        table(["INGRESS", "TYPE", "UDP PORT", "SUBNET"], ingresses),
        table(["OVERLAY", "TYPE", "MEMBERS", "SUBNET", "UDP PORT", "METRICS", "TIMERS"], overlays),
        table(["TRAFFIC", "AT", "FOR", "SENDS"], flows),
        table(["CAPTURE", "DURING", "FILTER"], captures),
        table(["AT", "FOR", "EVENT"], events),
        table(["EXPECTATION", "WANTED"], wishes),
    ];
    let with_rows = tables.into_iter().filter(|table| table.contains('\n'));
    Vec::from_iter([heading].into_iter().chain(with_rows)).join("\n\n")
}

fn describe(experiment: &Experiment, deed: &Deed) -> String {
    let names = |subjects: &[Subject]| {
        Vec::from_iter(subjects.iter().map(|&it| experiment.subject_name(it))).join(", ")
    };
    match deed {
        Deed::Fail { subjects, .. }
            if subjects.iter().all(|it| it.is_one_way() || matches!(it, Subject::Session(_))) =>
        {
            format!("fail {}", names(subjects))
        }
        Deed::Fail { subjects, mode } => {
            format!("fail {} ({})", names(subjects), word(*mode, &MODES))
        }
        Deed::Restore { subjects } => format!("restore {}", names(subjects)),
        Deed::Set { text, .. } => format!("set {text}"),
        Deed::Announce { node, prefixes, is_withdrawal } => {
            let verb = if *is_withdrawal { "withdraws" } else { "announces" };
            format!("{} {verb} {}", experiment.nodes[*node].name, spaced(prefixes))
        }
        Deed::Churn { subjects, mtbf, mttr, .. } => {
            format!(
                "churn {}: mtbf {}, mttr {}",
                one_line(&names(subjects)),
                show_time(*mtbf),
                show_time(*mttr)
            )
        }
        Deed::Run { node, command, .. } => {
            let command = terminal::printable(&one_line(command));
            format!("run in {}: {command}", experiment.nodes[*node].name)
        }
    }
}
