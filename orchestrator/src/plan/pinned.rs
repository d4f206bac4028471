//! Writes `experiment.yaml`: the experiment with every default and allocation spelt out, so that it
//! means the same to any later version.

use node_agent::api::{Action, Change, NodeKind, Routing, Scheduled, Target, WirePlan};
use serde_json::{Map, Value, json};

use super::Plan;
use crate::experiment::doors::Egress;
use crate::experiment::quantity::{show_share, show_time};
use crate::experiment::words::word;
use crate::experiment::{self, Expectation, Experiment, FORWARDINGS, KINDS, MODES};

pub(super) fn write(plan: &Plan) -> anyhow::Result<String> {
    Ok(serde_saphyr::to_string(&tree(plan))?)
}

pub(super) fn tree(plan: &Plan) -> Value {
    let experiment = &plan.experiment;
    let routing = match experiment.routing {
        Routing::Ospf(ospf) => json!({
            "protocol": "ospf",
            "daemon": "bird",
            "hello": format!("{}s", ospf.hello_s),
            "dead": format!("{}s", ospf.dead_s),
        }),
        other => json!(experiment::protocol_name(other)),
    };
    let pool = experiment.pool.as_ref().map_or(json!("none"), |pool| json!({"ipv4": pool.prefix}));
    tidy(json!({
        "version": experiment::VERSION,
        "name": experiment.name,
        "duration": show_time(experiment.duration),
        "seed": experiment.seed,
        "start_timeout": show_time(experiment.start_timeout),
        "addressing": pool,
        "routing": routing,
        "tunnels": {"encrypt": experiment.encrypts_tunnels},
        "nodes": nodes(plan),
        "links": links(plan),
        "egress": egresses(experiment),
        "ingress": ingresses(plan),
        "traffic": traffic(plan),
        "schedule": Vec::from_iter(experiment.schedule.iter().map(|entry| event(experiment, entry))),
        "expect": Vec::from_iter(experiment.expectations.iter().map(|e| expectation(experiment, e))),
    }))
}

fn nodes(plan: &Plan) -> Map<String, Value> {
    let nodes = plan.experiment.nodes.iter().zip(&plan.allocation.nodes).map(|(node, address)| {
        let files = node.files.iter().map(|file| (file.path.clone(), json!(file.source)));
        let sysctl = node.sysctl.iter().map(|(key, value)| (key.clone(), json!(value)));
        let body = json!({
            "kind": word(node.kind, &KINDS),
            "location": node.location,
            "address": address,
            "forwarding": (node.kind == NodeKind::Router).then(|| word(node.forwarding, &FORWARDINGS)),
            "sysctl": Map::from_iter(sysctl),
            "files": Map::from_iter(files),
            "setup": node.setup,
            "run": node.run,
            "ready": node.ready,
            "place": tidy(json!({"host": node.place.host, "labels": node.place.labels})),
        });
        (node.name.clone(), tidy(body))
    });
    nodes.collect()
}

fn links(plan: &Plan) -> Vec<Value> {
    let links = plan.experiment.links.iter().zip(&plan.allocation.links).map(|(link, given)| {
        let end = |side: usize| {
            format!("{}:{}", plan.experiment.nodes[link.ends[side]].name, given.interfaces[side])
        };
        let identity = json!({
            "ends": [end(0), end(1)],
            "name": Some(&link.name).filter(|name| !name.contains('~')),
            "subnet": given.addresses.map_or("none".into(), |[first, _]| first.trunc().to_string()),
            "addresses": given.addresses,
        });
        let is_routed = plan.experiment.routing != Routing::None;
        let changes = link.wires.map(|WirePlan { weight, delay, loss, mtu }| Change {
            weight: Some(weight).filter(|_| is_routed || link.wires.iter().any(|w| w.weight != 1)),
            delay: Some(delay),
            loss: Some(loss),
            mtu: Some(mtu),
        });
        joined(identity, both_ways(changes))
    });
    links.collect()
}

fn egresses(experiment: &Experiment) -> Vec<Value> {
    let each = experiment.egresses.iter().map(|Egress { node, plan }| {
        tidy(json!({"node": experiment.nodes[*node].name, "allow": plan.allow, "deny": plan.deny}))
    });
    each.collect()
}

pub(super) fn ingresses(plan: &Plan) -> Vec<Value> {
    let each =
        plan.experiment.ingresses.iter().zip(&plan.allocation.ingresses).map(|(ingress, given)| {
            let node = &plan.experiment.nodes[ingress.node].name;
            json!({"node": node, "type": ingress.kind, "port": given.port, "subnet": given.subnet})
        });
    each.collect()
}

fn traffic(plan: &Plan) -> Map<String, Value> {
    let flows = plan.experiment.traffic.iter().map(|flow| {
        let body = json!({
            "type": "ping",
            "from": plan.experiment.nodes[flow.from].name,
            "to": plan.destination_name(flow),
            "at": show_time(flow.at),
            "for": flow.lasts.map(show_time),
            "every": show_time(flow.every),
        });
        (flow.name.clone(), tidy(body))
    });
    flows.collect()
}

fn event(experiment: &Experiment, entry: &Scheduled) -> Value {
    let names =
        |targets: &[Target]| Vec::from_iter(targets.iter().map(|&t| experiment.target_name(t)));
    let action = match &entry.action {
        Action::Fail { targets, mode } => {
            let has_whole_link = targets.iter().any(|target| target.from.is_none());
            json!({"fail": names(targets), "mode": has_whole_link.then(|| word(*mode, &MODES))})
        }
        Action::Restore { targets } => json!({"restore": names(targets)}),
        Action::Set { target, changes } => {
            let values = target.from.map_or(both_ways(*changes), |side| one_way(changes[side]));
            joined(json!({"set": experiment.target_name(*target)}), values)
        }
        Action::Run { node, name, command } => {
            json!({"run": command, "node": experiment.nodes[*node].name, "name": name})
        }
    };
    joined(json!({"at": show_time(entry.at), "for": entry.lasts.map(show_time)}), action)
}

fn expectation(experiment: &Experiment, expectation: &Expectation) -> Value {
    tidy(match expectation {
        Expectation::Traffic { flow, during, rtt, loss } => json!({
            "traffic": experiment.traffic[*flow].name,
            "during": during.low.or(during.high).map(|_| during.show(show_time)),
            "rtt": rtt.map(|rtt| rtt.show(show_time)),
            "loss": loss.map(|loss| loss.show(show_share)),
        }),
        Expectation::Path { at, nodes } => json!({
            "at": show_time(*at),
            "path": Vec::from_iter(nodes.iter().map(|&node| &experiment.nodes[node].name)),
        }),
    })
}

fn both_ways([forward, reverse]: [Change; 2]) -> Value {
    let differing = (forward != reverse).then(|| one_way(Change { mtu: None, ..reverse }));
    joined(one_way(forward), json!({"reverse": differing}))
}

fn one_way(Change { weight, delay, loss, mtu }: Change) -> Value {
    tidy(
        json!({"weight": weight, "delay": delay.map(show_time), "loss": loss.map(show_share), "mtu": mtu}),
    )
}

fn joined(mut first: Value, second: Value) -> Value {
    if let (Value::Object(first), Value::Object(second)) = (&mut first, second) {
        first.extend(second);
    }
    tidy(first)
}

/// Leaves out the keys that hold nothing.
fn tidy(mut map: Value) -> Value {
    if let Value::Object(map) = &mut map {
        map.retain(|_, value| ![json!(null), json!([]), json!({})].contains(value));
    }
    map
}
