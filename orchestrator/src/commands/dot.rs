//! `vini check --dot`: the topology in Graphviz's language.

use std::collections::BTreeMap;

use node_agent::api::NodeKind;

use crate::experiment::{Experiment, Link, wire};

/// The keys that a link is labelled with, each with the words before its value.
const SHOWN: [(&str, &str); 4] =
    [("weight", "weight "), ("delay", ""), ("rate", ""), ("loss", "loss ")];
/// In points: the longer side of a map, for each square root of its nodes.
const SPREAD: f64 = 250.0;
const BESIDE: f64 = 90.0;

/// Names and quantities have no character that needs an escape.
pub fn graph(experiment: &Experiment) -> String {
    let mut lines = vec![
        format!("graph \"{}\" {{", experiment.name),
        "  graph [layout=neato, overlap=prism, sep=\"+24\", inputscale=72, outputorder=edgesfirst];".into(),
        "  node [fontname=sans, fontsize=11, style=filled, fillcolor=\"#dbe9f6\", color=\"#3b6ea5\"];".into(),
        "  edge [fontname=sans, fontsize=8, color=\"#8a8f98\", len=2];".into(),
    ];
    let (nodes, mut by_as) = (experiment.nodes.iter().zip(positions(experiment)), BTreeMap::new());
    for (node, position) in nodes {
        let shape = match node.kind {
            NodeKind::Router => None,
            NodeKind::Host => Some("shape=box, fillcolor=white".into()),
            NodeKind::Lan => Some("shape=diamond, fillcolor=\"#eeeeee\"".into()),
        };
        let of_as = node.asn.as_ref().map(|&(asn, _)| {
            let next = by_as.len();
            let colour = *by_as.entry(asn).or_insert(next) % 9 + 1;
            format!("label=\"\\N\\nAS {asn}\", fillcolor=\"/pastel19/{colour}\"")
        });
        let position = position.map(|[x, y]| format!("pos=\"{x:.0},{y:.0}!\""));
        let attributes = Vec::from_iter([shape, of_as, position].into_iter().flatten());
        lines.push(format!("  \"{}\" [{}];", node.name, attributes.join(", ")));
    }
    for link in &experiment.links {
        let [a, b] = link.ends.map(|end| &experiment.nodes[end].name);
        lines.push(format!("  \"{a}\" -- \"{b}\" [label=\"{}\"];", label(link, experiment)));
    }
    lines.join("\n") + "\n}"
}

/// Where the directions differ, that from the first end comes first, with the name of the node that it leaves.
fn label(link: &Link, experiment: &Experiment) -> String {
    let usual = &*wire::USUAL;
    let mut ways = link.wires.each_ref().map(|wire| wire::keys_of(&wire.clone().into()));
    if experiment.nodes[link.ends[1]].kind == NodeKind::Lan {
        ways[1]["weight"] = ways[0]["weight"].clone();
    }
    let values = SHOWN
        .iter()
        .filter(|(key, _)| ways.iter().any(|way| way[*key] != usual[*key]))
        .map(|&(key, lead)| {
            let [forward, reverse] = ways.each_ref().map(|way| match &way[key] {
                value if value.is_object() => "in bursts".into(),
                value => value.to_string().replace('"', ""),
            });
            let first = &experiment.nodes[link.ends[0]].name;
            if forward == reverse {
                format!("{lead}{forward}")
            } else {
                format!("{lead}{forward} from {first}, {reverse} back")
            }
        });
    let name = Some(link.name.clone()).filter(|name| !name.contains('~'));
    Vec::from_iter(name.into_iter().chain(values)).join("\\n")
}

/// On a map, in points. A node without a location goes beside a neighbour that has one.
fn positions(Experiment { nodes, links, .. }: &Experiment) -> Vec<Option<[f64; 2]>> {
    let located = Vec::from_iter(nodes.iter().filter_map(|node| node.location));
    let narrowing =
        (located.iter().map(|it| it[0]).sum::<f64>() / located.len() as f64).to_radians().cos();
    let flat = |[latitude, longitude]: [f64; 2]| [longitude * narrowing, latitude];
    let extent = |axis: usize| {
        let all = || located.iter().map(|&it| flat(it)[axis]);
        all().fold(f64::MIN, f64::max) - all().fold(f64::MAX, f64::min)
    };
    let scale = Some(SPREAD * (nodes.len() as f64).sqrt() / extent(0).max(extent(1)))
        .filter(|it| it.is_finite());
    let own = Vec::from_iter(
        nodes
            .iter()
            .map(|node| node.location.zip(scale).map(|(it, scale)| flat(it).map(|it| it * scale))),
    );
    let mut all = own.clone();
    for [near, far] in links.iter().flat_map(|link| [link.ends, [link.ends[1], link.ends[0]]]) {
        // Any angle will do that differs from node to node.
        let (sin, cos) = (near as f64).sin_cos();
        all[near] = all[near].or(own[far].map(|[x, y]| [x + BESIDE * cos, y + BESIDE * sin]));
    }
    all
}
