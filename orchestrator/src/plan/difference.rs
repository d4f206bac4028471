//! How two plans of one slice differ, in words.

use indexmap::IndexMap;
use serde_json::Value;

use super::{Plan, pinned};
use crate::yaml::Complaint;

/// Of a node's keys, those that change without its being made anew.
const SUPERFICIAL: [&str; 7] =
    ["location", "place", "forwarding", "click", "routing", "reflector", "announce"];
const OTHER_KEYS: [&str; 9] = [
    "name",
    "addressing",
    "routing",
    "base",
    "multiplexer",
    "traffic",
    "capture",
    "schedule",
    "expect",
];
const ANEW: &str = ", which is made anew";
/// Their defaults follow from other keys, so they are named only if nothing else differs.
const DERIVED_KEYS: [&str; 2] = ["duration", "start_timeout"];

pub(super) fn describe(old: &Plan, new: &Plan) -> Result<Vec<String>, Complaint> {
    let trees = [old, new].map(pinned::tree);
    if trees[0]["engine"] != trees[1]["engine"] {
        return Err(Complaint::new(
            "the `engine` cannot change while a slice runs",
            "take the slice down first",
        ));
    }
    if old.experiment.resources != new.experiment.resources {
        return Err(Complaint::new(
            "`resources` cannot change while a slice runs",
            "keep them as they were, or take the slice down first",
        ));
    }
    if old.experiment.has_multicast != new.experiment.has_multicast {
        return Err(Complaint::new(
            "`multicast` cannot change while a slice runs",
            "keep it as it was, or take the slice down first",
        ));
    }
    for key in ["seed", "tunnels"] {
        if trees[0][key] != trees[1][key] {
            let message = format!("`{key}` cannot change while a slice runs");
            return Err(Complaint::new(
                message,
                format!("keep `{key}: {}`, or take the slice down first", trees[0][key]),
            ));
        }
    }
    let [nodes, overlays] = ["nodes", "overlays"].map(|key| {
        trees.each_ref().map(|tree| {
            let entries = tree[key].as_object().into_iter().flatten();
            IndexMap::from_iter(entries.map(|(name, body)| (name.as_str(), body)))
        })
    });
    let links = [(old, &trees[0]), (new, &trees[1])].map(|(plan, tree)| {
        let names = plan.experiment.real_links().iter().map(|link| link.name.as_str());
        IndexMap::from_iter(names.zip(tree["links"].as_array().into_iter().flatten()))
    });
    let essence = |node: &Value| {
        let mut keys = node.as_object().cloned().unwrap_or_default();
        keys.retain(|key, _| !SUPERFICIAL.contains(&key.as_str()));
        keys
    };
    let routings = [old, new].map(|plan| {
        IndexMap::<_, _>::from_iter(
            plan.experiment.nodes.iter().map(|it| (it.name.as_str(), it.routing.without_timers())),
        )
    });
    let is_rerouted = |name: &str| routings[0].get(name) != routings[1].get(name);
    // The routing that all routers share is in none of their entries.
    let alike = nodes[1].iter().filter(|&(name, body)| nodes[0].get(name) == Some(body));
    let rerouted = Vec::from_iter(alike.map(|it| *it.0).filter(|name| is_rerouted(name)));
    let mut changes = compare("node", nodes, |name, old, new| {
        if essence(old) == essence(new) && !is_rerouted(name) { "change" } else { "rebuild" }
    });
    changes.extend(rerouted.iter().map(|name| format!("rebuild node {name}")));
    for key in ["egress", "ingress"] {
        let doors =
            trees.each_ref().map(|tree| tree[key].as_array().map_or(&[][..], Vec::as_slice));
        let name = |door: &Value| {
            let [node, kind] = ["node", "type"].map(|key| door[key].as_str());
            format!(
                "{}{}",
                node.unwrap_or_default(),
                kind.map(|kind| format!(" ({kind})")).unwrap_or_default()
            )
        };
        let names = doors.map(|doors| Vec::from_iter(doors.iter().map(name)));
        let doors = [0, 1].map(|side| {
            IndexMap::from_iter(names[side].iter().map(String::as_str).zip(doors[side]))
        });
        changes.extend(
            compare(&format!("the {key} of node"), doors, |_, _, _| "change").into_iter().map(
                |change| {
                    let voids_files = key == "ingress" && !change.starts_with("add");
                    change + ANEW + if voids_files { "; its users need new files" } else { "" }
                },
            ),
        );
    }
    changes.extend(compare("link", links, |_, _, _| "change"));
    let lans = trees.each_ref().map(|tree| {
        let each = |key| tree[key].as_array().into_iter().flatten();
        IndexMap::<_, _>::from_iter(each("lans").filter_map(|lan| {
            let attachments = each("links").filter(|link| link["ends"][1] == lan["name"]);
            Some((
                lan["name"].as_str()?,
                Value::from_iter([lan].into_iter().chain(attachments).cloned()),
            ))
        }))
    });
    let lans = lans.each_ref().map(|all| all.iter().map(|(&name, lan)| (name, lan)).collect());
    changes.extend(compare("LAN", lans, |_, _, _| "change"));
    changes.extend(compare("overlay", overlays, |_, _, new| {
        if new["type"] == "ron" { "restart" } else { "change" }
    }));
    for keys in [&OTHER_KEYS[..], &DERIVED_KEYS] {
        let others = keys.iter().filter(|&key| trees[0][key] != trees[1][key]);
        changes.extend(others.map(|key| format!("change `{key}`")));
        if !changes.is_empty() {
            break;
        }
    }
    Ok(changes)
}

/// Whether one of the changes that [`describe`] gives costs a node its processes.
pub fn ends_a_node(change: &str) -> bool {
    let starts = ["remove node ", "rebuild node ", "change `multiplexer`"];
    starts.iter().any(|it| change.starts_with(it)) || change.contains(ANEW)
}

/// Whether one of the changes that [`describe`] gives may have altered a link, or which nodes there are.
pub fn is_of_topology(change: &str) -> bool {
    let mut words = change.split(' ');
    let (verb, noun) = (words.next().unwrap_or_default(), words.next().unwrap_or_default());
    ["link", "LAN", "`addressing`"].contains(&noun)
        || noun == "node" && !["change", "move"].contains(&verb)
}

fn compare(
    noun: &str,
    [old, new]: [IndexMap<&str, &Value>; 2],
    verb: impl Fn(&str, &Value, &Value) -> &'static str,
) -> Vec<String> {
    let removed = old.keys().filter(|name| !new.contains_key(*name)).map(|name| ("remove", name));
    let others = new.iter().filter_map(|(name, body)| match old.get(name) {
        None => Some(("add", name)),
        Some(earlier) => (earlier != body).then(|| (verb(name, earlier, body), name)),
    });
    removed.chain(others).map(|(verb, name)| format!("{verb} {noun} {name}")).collect()
}
