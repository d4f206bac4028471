//! Counts of dropped packets: added up, ranked and shown.

use std::collections::BTreeMap;

use node_agent::api::{DropReason, Drops, LanStatus, LinkStatus, NodeStatus, add_counts};
use serde::Serialize;

use crate::phrases::{or_dash, tag};

/// Each count with its place and its reason, the largest first.
pub fn by_place(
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

pub fn total<'a>(all: impl IntoIterator<Item = &'a Drops>) -> Drops {
    let mut total = Drops::new();
    for drops in all {
        add_counts(&mut total, drops);
    }
    total
}

pub fn show(drops: &BTreeMap<impl Serialize, u64>) -> String {
    let each =
        Vec::from_iter(drops.iter().map(|(reason, count)| format!("{} {count}", tag(reason))));
    or_dash(Some(each.join(", ")).filter(|text| !text.is_empty()))
}
