//! What `slider.js` knows of a run. Its types, and those of `map.js`, say what each part is.

use std::collections::BTreeMap;

use node_agent::api::{Direction, Family, Forwarding, Happening, NodeKind};
use serde_json::{Map, Value, json};

use crate::experiment::{Experiment, Node};
use crate::results::Record;
use crate::results::routing::{Refusals, Step};

const MOST_EVENTS: usize = 50_000;

pub(super) fn of(experiment: &Experiment, record: &Record, end: f64) -> Value {
    let (history, loads) = (&record.routing.history, &record.loads);
    let links = BTreeMap::from_iter(experiment.links.iter().map(|link| &link.name).zip(0usize..));
    let nodes = BTreeMap::from_iter(experiment.nodes.iter().map(|node| &node.name).zip(0usize..));
    let dead = experiment.links.iter().enumerate().filter_map(|(index, link)| {
        let blocked = link.wires.each_ref().map(|wire| wire.loss >= 1.0);
        blocked.contains(&true).then(|| json!([0, index, blocked]))
    });
    let (mut link_states, mut node_states) = (Vec::from_iter(dead), Vec::new());
    for event in record.events.iter().take(MOST_EVENTS) {
        let t = event.planned.unwrap_or(event.t);
        if let Some((effect, link)) =
            event.what.effect().and_then(|it| Some((it, links.get(&it.link)?)))
        {
            let blocked = blocked_ways(&effect.directions);
            link_states.push(json!([t, link, blocked]));
        } else if let Happening::FailNode { node } | Happening::RestoreNode { node } = &event.what {
            let has_failed = matches!(event.what, Happening::FailNode { .. });
            node_states.extend(nodes.get(node).map(|node| json!([t, node, has_failed])));
        }
    }
    let steps = history.steps.iter().map(step);
    let tables = history.tables.iter().map(|(to, course)| {
        (to.to_string(), json!({"first": course.first, "changes": course.changes}))
    });
    let rates = experiment.links.iter().map(|link| {
        let slots = loads.bytes.get(&link.name).into_iter().flatten().map(|(&slot, bytes)| {
            let span_s =
                loads.slot_s.min(end - slot as f64 * loads.slot_s).max(loads.slot_s / 10.0);
            (slot.to_string(), json!(bytes.map(|bytes| (8.0 * bytes as f64 / span_s) as u64)))
        });
        Map::from_iter(slots)
    });
    let refusals = history.refusals.iter();
    let refusals = refusals.map(|(t, node, it)| json!([t, node, refusal(experiment, *node, it)]));
    let unknown_from =
        record.events.get(MOST_EVENTS).map(|event| event.t).into_iter().chain(history.until_s);
    json!({
        "end": end,
        "nodes": Vec::from_iter(experiment.real_nodes().iter().map(|node| &node.name)),
        "links": Vec::from_iter(experiment.links.iter().map(|link| &link.name)),
        "refusals": Vec::from_iter(refusals),
        "since": record.routing.convergence.since_s,
        "linkStates": link_states,
        "nodeStates": node_states,
        "steps": Vec::from_iter(steps),
        "tables": Map::from_iter(tables),
        "until": unknown_from.reduce(f64::min),
        "slot": loads.slot_s,
        "rates": Vec::from_iter(rates),
        "pair": first_pair(experiment),
    })
}

/// The two nodes whose path is shown at first.
pub fn first_pair(experiment: &Experiment) -> [usize; 2] {
    let mut pairs = experiment.traffic.iter().flat_map(|flow| flow.pairs());
    let pair = pairs.find_map(|(from, to)| Some([from, to.node()?]));
    pair.unwrap_or([0, experiment.real_nodes().len().saturating_sub(1)])
}

pub(super) fn blocked_ways(directions: &[Direction; 2]) -> [bool; 2] {
    directions.each_ref().map(|way| way.failed || way.values.loss >= 1.0)
}

pub(super) fn step(step: &Step) -> Value {
    match step {
        Step::NoRoute => json!("no route"),
        Step::Blackhole => json!("a black hole"),
        Step::Usurp => json!("another owner of the address"),
        Step::Arrive => json!([]),
        Step::Forward(exits) => {
            exits.iter().map(|exit| json!(exit.map(|it| (it.next, it.wires)))).collect()
        }
    }
}

pub(super) fn refusal(experiment: &Experiment, node: usize, refusals: &Refusals) -> Value {
    let transit = no_transit(experiment, &experiment.nodes[node], refusals);
    json!({"wires": refusals.wires, "transit": transit})
}

fn no_transit(experiment: &Experiment, node: &Node, refusals: &Refusals) -> Option<&'static str> {
    let family =
        experiment.pools.first().map_or(Family::Ipv4, |pool| Family::of(pool.prefix.addr()));
    match node.kind {
        _ if node.click.is_some() => Some("forwards by a graph of its own"),
        NodeKind::Host => Some("is a host"),
        _ => (node.forwarding != Forwarding::Engine && refusals.stops_transit(family))
            .then_some("does not forward"),
    }
}
