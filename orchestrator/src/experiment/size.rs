//! The limits on an experiment's size, which are checked before the work that they bound.

use std::collections::BTreeSet;

use super::topology::Generated;
use crate::yaml::{Fields, Shape, Value};

pub const MOST_NODES: usize = 5000;
/// Each member of a LAN has one.
pub const MOST_LINKS: usize = 50_000;
const MOST_MEMBERS: usize = 1000;

/// Complains if it is not.
pub(super) fn is_within_limits(top: &Fields, generated: Option<&Generated>) -> bool {
    let admits = |key, what, count: usize, most: usize| {
        if count > most {
            let start = top.span_of(key).start;
            let message = format!("{count} {what} are too many");
            top.reader.complain(&(start..start + 1), message, format!("{most} is the most"));
        }
        count <= most
    };
    let (names, links) = (entries(top.get("nodes")), entries(top.get("links")));
    let members = entries(top.get("lans")).into_iter().map(|it| entries(it.get("members")).len());
    let (on_lans, largest) = members.fold((0, 0), |(sum, most), it| (sum + it, most.max(it)));
    let nodes = || {
        let generated = generated.iter().flat_map(|it| &it.nodes).map(|(name, _)| name);
        BTreeSet::from_iter(names.iter().copied().chain(generated).map(Value::text)).len()
    };
    let all_links = || match (generated, top.get("links").map(|it| &it.shape)) {
        (Some(generated), Some(Shape::List(written))) => generated.links_with(written).len(),
        (Some(generated), _) => generated.links_with(&[]).len(),
        (None, _) => links.len(),
    };
    // These only give keys to links that are counted as members.
    let lans = BTreeSet::from_iter(
        entries(top.get("lans")).into_iter().filter_map(|it| it.get("name")?.text()),
    );
    let is_attachment = |link: &Value| {
        entries(link.get("ends"))
            .get(1)
            .and_then(|it| it.text())
            .is_some_and(|it| lans.contains(it))
    };
    let attachments = links.iter().filter(|link| is_attachment(link)).count().min(on_lans);
    admits("nodes", "nodes", names.len(), MOST_NODES)
        && admits("nodes", "nodes", nodes(), MOST_NODES)
        && admits("lans", "members of one LAN", largest, MOST_MEMBERS)
        && admits("links", "links", links.len(), MOST_LINKS)
        && admits(
            "links",
            "links and members of LANs",
            all_links() + on_lans - attachments,
            MOST_LINKS,
        )
}

/// A list's items, or a map's keys.
fn entries(value: Option<&Value>) -> Vec<&Value> {
    match value.map(|value| &value.shape) {
        Some(Shape::List(items)) => items.iter().collect(),
        Some(Shape::Map(entries)) => entries.iter().map(|(key, _)| key).collect(),
        _ => Vec::new(),
    }
}
