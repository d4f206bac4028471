//! Turns what was done to a slice by hand into entries of its schedule.

use std::collections::{BTreeMap, BTreeSet};
use std::time::Duration;

use anyhow::Result;
use node_agent::api::{Event, Happening, LinkEffect, WirePlan};
use serde_json::{Map, Value, json};

use super::Plan;
use super::pinned::{self, joined};
use crate::experiment::quantity::show_time;
use crate::experiment::wire;

/// As a file without a `duration` has it.
const AFTER_LAST: Duration = Duration::from_secs(5);

impl Plan {
    /// The new entries alone, and the whole experiment with them, as YAML. `events` are in order.
    pub fn with_deeds(&self, events: &[Event]) -> Result<(Option<String>, String)> {
        let (deeds, mut tree) = (self.deeds(events), pinned::tree(self));
        let Some(&(last, _)) = deeds.last() else { return Ok((None, self.pinned()?)) };
        let entries = deeds.into_iter().map(|(at, it)| joined(json!({"at": show_time(at)}), it));
        let entries = Vec::from_iter(entries);
        let earlier = tree["schedule"].as_array().cloned().unwrap_or_default();
        tree["schedule"] = [earlier, entries.clone()].concat().into();
        let end = Duration::from_secs(last.as_secs() + 1) + AFTER_LAST;
        tree["duration"] = show_time(self.experiment.duration.max(end)).into();
        let alone = serde_saphyr::to_string(&json!({"schedule": entries}))?;
        Ok((Some(alone), serde_saphyr::to_string(&tree)?))
    }

    /// Each to the millisecond. What a change of the slice has since undone or removed is left out.
    fn deeds(&self, events: &[Event]) -> Vec<(Duration, Value)> {
        let (nodes, links) = (&self.experiment.nodes, &self.experiment.links);
        let mut wires = BTreeMap::from_iter(links.iter().map(|it| (&it.name, it.wires.clone())));
        let linked =
            BTreeSet::from_iter(links.iter().flat_map(|it| it.ends).map(|it| &nodes[it].name));
        let is_change = |it: &&Event| matches!(it.what, Happening::Apply { .. });
        let changed_s = events.iter().rfind(is_change).map_or(0.0, |it| it.t);
        let is_node = |name: &String| nodes.iter().any(|it| it.name == *name);
        let is_there = |it: &LinkEffect| {
            is_node(&it.target) || it.cause.is_none() && links.iter().any(|own| own.name == it.link)
        };
        let (mut seen, mut deeds) = (BTreeSet::new(), Vec::new());
        for Event { t, what, planned, .. } in events {
            let before = what.effect().and_then(|it| {
                wires.insert(&it.link, it.directions.each_ref().map(|way| way.values.clone()))
            });
            // A node's failure has a line for each of its links, and on a testbed a link may have one for each end.
            let is_new = what
                .effect()
                .is_none_or(|it| it.order.is_some_and(|order| seen.insert((order, &it.target))));
            let found = match what {
                _ if planned.is_some() || !is_new || !what.effect().is_none_or(is_there) => {
                    Vec::new()
                }
                Happening::Set(_) if *t < changed_s => Vec::new(),
                Happening::Fail { effect, mode } => {
                    let mode = Some(mode).filter(|_| !effect.target.contains('@'));
                    vec![json!({"fail": effect.target, "mode": mode})]
                }
                Happening::Restore(effect) => vec![json!({"restore": effect.target})],
                Happening::Set(effect) => before.map_or(Vec::new(), |it| changes(effect, it)),
                Happening::FailNode { node } if is_node(node) && !linked.contains(node) => {
                    vec![json!({"fail": node})]
                }
                Happening::RestoreNode { node } if is_node(node) && !linked.contains(node) => {
                    vec![json!({"restore": node})]
                }
                Happening::FailSession { session } => vec![json!({"fail": session})],
                Happening::RestoreSession { session } => vec![json!({"restore": session})],
                _ => Vec::new(),
            };
            let at = Duration::from_millis((t * 1e3).round() as u64);
            deeds.extend(found.into_iter().map(|deed| (at, deed)));
        }
        deeds
    }
}

/// One entry for what has changed alike in both directions, and one for the rest of each.
fn changes(LinkEffect { link, directions, .. }: &LinkEffect, before: [WirePlan; 2]) -> Vec<Value> {
    let keys = |wire: &WirePlan| wire::keys_of(&wire.clone().into());
    let [mut out, mut back] = [0, 1].map(|side| {
        let (old, mut new) = (keys(&before[side]), keys(&directions[side].values));
        new.retain(|key, value| old.get(key) != Some(value));
        // Either of these two ends the other by itself.
        if new.contains_key("rate") && new.contains_key("trace") {
            new.retain(|_, value| value != "none");
        }
        new
    });
    let both = Map::from_iter(out.clone().into_iter().filter(|it| back.get(&it.0) == Some(&it.1)));
    for own in [&mut out, &mut back] {
        own.retain(|key, _| !both.contains_key(key));
    }
    let way = |side: usize| format!("{link}@{}", directions[side].from);
    let each = [(link.clone(), both), (way(0), out), (way(1), back)].into_iter();
    each.filter(|it| !it.1.is_empty())
        .map(|(it, keys)| joined(json!({"set": it}), keys.into()))
        .collect()
}
