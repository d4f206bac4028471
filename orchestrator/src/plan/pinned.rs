//! Writes `experiment.yaml`: the experiment with every default and allocation spelt out, so that it
//! means the same to any later version.

use std::time::Duration;

use node_agent::api::{Family, Forwarding, Instance, Load, NodeKind, Relation, Routing, WirePlan};
use serde_json::{Map, Value, json};

use super::Plan;
use crate::experiment::doors::Egress;
use crate::experiment::quantity::{Range, show_rate, show_size, show_time};
use crate::experiment::words::word;
use crate::experiment::{
    self, Deed, Destination, Entry, Expectation, Experiment, FAMILIES, FORWARDINGS, KINDS, Link,
    MODES, OverlayPath, Subject, resources, wire,
};
use crate::json::{filled_keys, one_or_many};

pub(super) fn write(plan: &Plan) -> anyhow::Result<String> {
    Ok(serde_saphyr::to_string(&tree(plan))?)
}

pub(super) fn tree(plan: &Plan) -> Value {
    let experiment = &plan.experiment;
    // One that all routers have is said once.
    let all = Vec::from_iter(
        experiment
            .real_nodes()
            .iter()
            .filter(|it| it.kind == NodeKind::Router)
            .map(|it| &it.routing),
    );
    let is_shared = all.windows(2).all(|pair| pair[0] == pair[1]);
    let general = all.first().filter(|_| is_shared).map_or(&Routing::Static, |first| first);
    let pools = Map::from_iter(FAMILIES.map(|(key, family)| {
        let pool = experiment.pools.iter().find(|pool| Family::of(pool.prefix.addr()) == family);
        (key.into(), pool.map_or(json!("none"), |pool| json!(pool.prefix)))
    }));
    tidy(json!({
        "version": experiment::VERSION,
        "name": experiment.name,
        "duration": show_time(experiment.duration),
        "seed": experiment.seed,
        "start_timeout": show_time(experiment.start_timeout),
        "engine": experiment.engine.as_ref().map(|(place, _)| place),
        "addressing": pools,
        "routing": routing(general),
        "multicast": experiment.has_multicast.then_some(true),
        "base": experiment.base,
        "tunnels": {"encrypt": experiment.encrypts_tunnels},
        "resources": tidy(Value::from_iter(resources::keys_of(&experiment.resources))),
        "nodes": nodes(plan, general),
        "links": ([segments(plan, false), attachments(experiment)].concat()),
        "lans": segments(plan, true),
        "egress": egresses(experiment),
        "ingress": ingresses(plan),
        "multiplexer": Vec::from_iter(experiment.uplinks.iter().map(|&it| json!({"node": experiment.nodes[it].name}))),
        "overlays": Map::from_iter(plan.pinned_overlays()),
        "traffic": traffic(plan),
        "capture": captures(experiment),
        "schedule": Vec::from_iter(experiment.schedule.iter().map(|entry| event(experiment, entry))),
        "expect": Vec::from_iter(experiment.expectations.iter().map(|e| expectation(experiment, e))),
    }))
}

fn routing(routing: &Routing) -> Value {
    let timers = |it: Instance| {
        let dead = it.protocol.traits().deads.map(|_| show_time(it.timers.dead));
        json!({"protocol": it.protocol, "hello": show_time(it.timers.hello), "dead": dead})
    };
    match routing {
        Routing::None | Routing::Static => json!(routing.word()),
        Routing::Own(own) => tidy(
            json!({"protocol": own.protocol, "daemon": own.daemon, "config": own.source, "strict": own.is_lenient.then_some(false)}),
        ),
        Routing::Generated(it) => {
            let igp = tidy(timers(it.igp));
            let protocols = match it.bgp {
                Some(_) => {
                    joined(timers(it.main()), json!({"igp": igp, "multipath": it.multipath}))
                }
                None => igp,
            };
            let bfd = it.bfd.map(
                |bfd| json!({"interval": show_time(bfd.interval), "multiplier": bfd.multiplier}),
            );
            let extra = Some(&it.extra).filter(|extra| !extra.is_empty());
            joined(protocols, json!({"daemon": it.daemon, "bfd": bfd, "extra": extra}))
        }
    }
}

fn nodes(plan: &Plan, general: &Routing) -> Map<String, Value> {
    let nodes = plan.experiment.real_nodes().iter().zip(&plan.allocation.nodes).map(|(node, addresses)| {
        let files = node.files.iter().map(|file| (file.path.clone(), json!(file.source)));
        let sysctl = node.sysctl.iter().map(|(key, value)| (key.clone(), json!(value)));
        let usual = if node.kind == NodeKind::Host && *general != Routing::None { &Routing::Static } else { general };
        let playback = node.playback.as_ref().map(|it| {
            let speed = it.plan.speed.map_or(json!("max"), |speed| json!(speed));
            tidy(json!({"file": it.plan.files, "peer": it.plan.peers, "at": show_time(it.plan.at), "speed": speed}))
        });
        let body = json!({
            "kind": word(node.kind, &KINDS),
            "location": node.location,
            "address": one_or_many(addresses),
            "routing": (node.routing != *usual).then(|| routing(&node.routing)),
            "asn": node.asn.as_ref().map(|(asn, _)| asn),
            "reflector": node.is_reflector.then_some(true),
            "announce": Vec::from_iter(node.announce.iter().map(|(prefix, _)| prefix)),
            "playback": playback,
            "forwarding": (node.kind == NodeKind::Router && node.forwarding != Forwarding::Click)
                .then(|| word(node.forwarding, &FORWARDINGS)),
            "click": node.click.as_ref().map(|file| &file.place),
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

fn segments(Plan { experiment, allocation, .. }: &Plan, wants_lans: bool) -> Vec<Value> {
    let is_routed = experiment.nodes.iter().any(|node| node.routing != Routing::None);
    let usual = &*wire::USUAL;
    let each = experiment
        .segments
        .iter()
        .filter(|segment| segment.lan.is_some() == wants_lans)
        .map(|segment| {
            let subnets = allocation.subnets(segment);
            let addresses = allocation
                .of_segment(segment)
                .into_iter()
                .filter(|own| !own.is_empty())
                .map(one_or_many);
            let first = &experiment.links[segment.ends[0].0];
            let identity = json!({
                (if wants_lans { "members" } else { "ends" }): allocation.ends(experiment, segment),
                "name": Some(&segment.name).filter(|name| !name.contains('~')),
                "subnet": if subnets.is_empty() { json!("none") } else { one_or_many(&subnets) },
                "addresses": Vec::from_iter(addresses),
                "area": first.area.as_ref().map(|(area, _)| area),
                "relation": first.relation.as_ref().map(|&(second, _)| relation(second)),
            });
            let mut wires = first.wires.clone();
            if wants_lans {
                wires[1].weight = wires[0].weight;
            }
            let is_shaped = wires.iter().any(WirePlan::is_shaped);
            let is_spelt_out = |key: &str| match key {
                "weight" => is_routed,
                "queue" | "aqm" => is_shaped,
                _ => ["delay", "loss", "mtu"].contains(&key),
            };
            let mut keys = wires.map(|wire| wire::keys_of(&wire.into()));
            let idle = Vec::from_iter(usual.iter().filter(|&(key, value)| {
                !is_spelt_out(key) && keys.iter().all(|way| way[key] == *value)
            }));
            keys.iter_mut()
                .for_each(|way| way.retain(|key, _| idle.iter().all(|(idle, _)| *idle != key)));
            joined(identity, both_ways(keys))
        });
    each.collect()
}

/// What the links of single members have that their LAN's entry does not say.
fn attachments(experiment: &Experiment) -> Vec<Value> {
    let keys = |link: &Link| {
        let back = WirePlan { weight: link.wires[0].weight, ..link.wires[1].clone() };
        [link.wires[0].clone(), back].map(|wire| wire::keys_of(&wire.into()))
    };
    let each = experiment.lans().flat_map(|lan| {
        experiment.odd_links(lan).map(move |link| {
            let (usual, own) = (keys(&experiment.links[lan.ends[0].0]), keys(link));
            let differs = |key: &str| [0, 1].iter().any(|&way| usual[way][key] != own[way][key]);
            // Either of these two ends the other.
            let is_needed = |key: &str| match key {
                "rate" | "trace" => differs("rate") || differs("trace"),
                key => differs(key),
            };
            let needed =
                own.clone().map(|way| way.into_iter().filter(|it| is_needed(&it.0)).collect());
            let ends = link.ends.map(|end| &experiment.nodes[end].name);
            joined(json!({"ends": ends}), both_ways(needed))
        })
    });
    each.collect()
}

/// As the file has it.
fn relation(second: Relation) -> Value {
    match second {
        Relation::Customer => json!([Relation::Provider, second]),
        Relation::Peer => json!(second),
        Relation::Provider => json!([Relation::Customer, second]),
    }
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
        let nodes = &plan.experiment.nodes;
        let family = flow.to.iter().map(|to| match *to {
            Destination::Node(_, family) => Some(family),
            Destination::Member { .. } | Destination::Address(_) => None,
        });
        let body = json!({
            "type": flow.kind(),
            "from": one_or_many(flow.from.iter().map(|&node| &nodes[node].name)),
            "to": one_or_many(flow.to.iter().map(|&to| plan.destination_name(to))),
            "family": family.reduce(|first, other| first.filter(|_| first == other)).flatten(),
            "at": show_time(flow.at),
            "for": flow.lasts.map(show_time),
        });
        let every = show_time(flow.every);
        let load = match &flow.load {
            Load::Ping => json!({"every": every}),
            Load::Tcp { port, streams, congestion, window } => json!({
                "streams": streams,
                "congestion": congestion,
                "window": window.map(|bytes| show_size(bytes.into())),
                "sample": every,
                "port": port,
            }),
            &Load::Udp { port, rate, size } => {
                json!({"rate": show_rate(rate), "size": size, "sample": every, "port": port})
            }
        };
        (flow.name.clone(), joined(body, load))
    });
    flows.collect()
}

fn captures(experiment: &Experiment) -> Vec<Value> {
    let each = experiment.captures.iter().map(|it| {
        tidy(json!({
            "link": it.link,
            "filter": it.plan.capture.filter,
            "snaplen": it.plan.capture.snaplen,
            "during": window(it.during),
            "limit": it.plan.capture.limit.map(show_size),
        }))
    });
    each.collect()
}

fn window(during: Range<Duration>) -> Option<String> {
    during.low.or(during.high).map(|_| during.show(show_time))
}

fn event(experiment: &Experiment, entry: &Entry) -> Value {
    let names = |subjects: &[Subject]| {
        Vec::from_iter(subjects.iter().map(|&subject| experiment.subject_name(subject)))
    };
    let mode_of = |subjects: &[Subject], mode| {
        subjects.iter().any(|it| !it.is_one_way()).then(|| word(mode, &MODES))
    };
    let action = match &entry.deed {
        Deed::Fail { subjects, mode } => {
            json!({"fail": names(subjects), "mode": mode_of(subjects, *mode)})
        }
        Deed::Restore { subjects } => json!({"restore": names(subjects)}),
        Deed::Set { text, targets, changes, .. } => {
            let one_way = targets
                .iter()
                .find_map(|target| Some(Value::Object(wire::keys_of(&changes[target.from?]))));
            joined(
                json!({"set": text}),
                one_way.unwrap_or_else(|| both_ways(changes.each_ref().map(wire::keys_of))),
            )
        }
        Deed::Run { node, name, command } => {
            json!({"run": command, "node": experiment.nodes[*node].name, "name": name})
        }
        Deed::Announce { node, prefixes, is_withdrawal } => {
            json!({(if *is_withdrawal { "withdraw" } else { "announce" }): prefixes, "node": experiment.nodes[*node].name})
        }
        Deed::Churn { subjects, mode, mtbf, mttr } => {
            json!({"churn": names(subjects), "mode": mode_of(subjects, *mode), "mtbf": show_time(*mtbf), "mttr": show_time(*mttr)})
        }
    };
    let (every, times) = entry.repeats.map(|(every, times)| (show_time(every), times)).unzip();
    joined(
        json!({"at": show_time(entry.at), "for": entry.lasts.map(show_time), "every": every, "times": times}),
        action,
    )
}

fn expectation(experiment: &Experiment, expectation: &Expectation) -> Value {
    let names =
        |nodes: &[usize]| Vec::from_iter(nodes.iter().map(|&it| &experiment.nodes[it].name));
    tidy(match expectation {
        Expectation::Traffic { flow, during, bounds } => {
            let bounds = bounds.iter().map(|bound| bound.show());
            let subject =
                json!({"traffic": experiment.traffic[*flow].name, "during": window(*during)});
            joined(
                subject,
                Map::from_iter(bounds.map(|(key, range)| (key.into(), range.into()))).into(),
            )
        }
        Expectation::Path { at, nodes, family } => {
            json!({"at": show_time(*at), "family": family, "path": names(nodes)})
        }
        Expectation::OverlayPath(OverlayPath { at, overlay, members, metric, policy }) => {
            let path =
                Vec::from_iter(members.iter().map(|&it| experiment.member_name(*overlay, it)));
            json!({"at": show_time(*at), "path": path, "metric": metric, "policy": policy})
        }
        Expectation::Tunnels { at, overlay, pairs } => {
            let tunnels = Vec::from_iter(pairs.iter().map(|pair| pair.join("~")));
            // An empty list says something here.
            return json!({"at": show_time(*at), "overlay": experiment.overlays[*overlay].name, "tunnels": tunnels});
        }
        Expectation::Reach { at, pair, family, is_wanted } => {
            let key = if *is_wanted { "reachable" } else { "unreachable" };
            json!({"at": show_time(*at), "family": family, key: names(pair)})
        }
        Expectation::AllReach { at, family } => {
            json!({"at": show_time(*at), "family": family, "reachable": "all"})
        }
        Expectation::Converged { after, within } => {
            json!({"after": show_time(*after), "converged": within.show(show_time)})
        }
        Expectation::Succeeds { at, node, command, .. } => {
            json!({"at": show_time(*at), "node": experiment.nodes[*node].name, "succeeds": command})
        }
    })
}

/// `reverse` has all the keys of `forward`.
fn both_ways([forward, mut reverse]: [Map<String, Value>; 2]) -> Value {
    reverse.retain(|key, value| forward.get(key) != Some(value));
    joined(forward.into(), json!({"reverse": reverse}))
}

pub(super) fn joined(mut first: Value, second: Value) -> Value {
    if let (Value::Object(first), Value::Object(second)) = (&mut first, second) {
        first.extend(second);
    }
    tidy(first)
}

/// Leaves out the keys that hold nothing.
fn tidy(map: Value) -> Value {
    filled_keys(map).into()
}
