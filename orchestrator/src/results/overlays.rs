//! What overlays did, by the event log.

use node_agent::api::{Event, Happening};
use protocols::ron::Metric;
use protocols::ron::internal::Cause;
use serde::{Deserialize, Serialize};

use super::wording::{mark, or_dash, tag};
use crate::experiment::{Experiment, OverlayPath};
use crate::terminal::count;

pub const CHANGE_HEADINGS: [&str; 7] = ["TIME", "FROM", "TO", "METRIC", "NEW PATH", "WHY", "AFTER"];

/// From time zero on.
#[derive(Debug, Default, PartialEq, Serialize, Deserialize)]
pub struct Activity {
    pub path_changes: usize,
    /// Each end of a virtual link counts.
    pub link_outages: usize,
}

impl Activity {
    pub fn of(name: &str, events: &[Event]) -> Self {
        let mut this = Self::default();
        for event in events.iter().filter(|event| event.t >= 0.0) {
            match &event.what {
                Happening::OverlayPath { overlay, .. } if overlay == name => this.path_changes += 1,
                Happening::OverlayLink { overlay, up: false, .. } if overlay == name => {
                    this.link_outages += 1;
                }
                _ => {}
            }
        }
        this
    }

    pub fn words(&self) -> String {
        let changes = count(self.path_changes, "path change");
        format!("{changes}, {} seen by members", count(self.link_outages, "link outage"))
    }
}

/// The one that the first member had chosen then. Empty if it had none.
pub(super) fn path_at(
    experiment: &Experiment,
    wish: &OverlayPath,
    events: &[Event],
) -> Vec<String> {
    let name = |place: Option<&usize>| place.map(|&node| &experiment.nodes[node].name);
    let (first, last) = (name(wish.members.first()), name(wish.members.last()));
    let wanted = (&experiment.overlays[wish.overlay].name, first, last, wish.metric, &wish.policy);
    let (mut found, mut has_failed) =
        (Vec::from_iter(first.into_iter().chain(last).cloned()), false);
    for event in events.iter().filter(|event| event.t <= wish.at.as_secs_f64()) {
        match &event.what {
            Happening::OverlayPath { overlay, from, to, metric, policy, path, .. }
                if (overlay, Some(from), Some(to), *metric, policy) == wanted =>
            {
                found.clone_from(path);
            }
            Happening::FailNode { node } if Some(node) == first => has_failed = true,
            Happening::RestoreNode { node } if Some(node) == first => has_failed = false,
            _ => {}
        }
    }
    if has_failed { Vec::new() } else { found }
}

/// Each change of a path in this overlay, with the time since the last thing that was done to the slice.
pub fn change_rows(name: &str, events: &[Event]) -> impl Iterator<Item = [String; 7]> {
    let mut deed = None;
    events.iter().filter_map(move |Event { t, what, .. }| {
        deed = mark(what).map(|words| (*t, words)).or(deed.take());
        let Happening::OverlayPath { overlay, from, to, metric, policy, path, cause } = what else {
            return None;
        };
        let after = deed.as_ref().map(|(since, words)| format!("{:.3} s after {words}", t - since));
        let (time, table) = (format!("{t:.3} s"), table_words(*metric, policy));
        (overlay == name).then(|| {
            [time, from.clone(), to.clone(), table, path_words(path), tag(cause), or_dash(after)]
        })
    })
}

pub fn path_words(path: &[String]) -> String {
    if path.is_empty() { "none".into() } else { path.join(" > ") }
}

pub fn table_words(metric: Metric, policy: &Option<String>) -> String {
    policy.as_ref().map_or(metric.to_string(), |policy| format!("{metric}, policy {policy}"))
}

pub(super) fn cause_words(cause: Cause) -> &'static str {
    match cause {
        Cause::Found => "",
        Cause::Outage => ", as a link of the last is down",
        Cause::Better => ", which is better",
    }
}
