//! What overlays did, by the event log.

use std::collections::BTreeSet;
use std::time::Duration;

use node_agent::api::{Event, Happening};
use protocols::lmap::internal::Turn;
use protocols::ron::Metric;
use protocols::ron::internal::Cause;
use serde::{Deserialize, Serialize};

use super::wording::{happening, mark};
use crate::experiment::{Experiment, Overlay, OverlayPath};
use crate::phrases::{or_dash, tag};
use crate::terminal::count;

pub const CHANGE_HEADINGS: [&str; 7] = ["TIME", "FROM", "TO", "METRIC", "NEW PATH", "WHY", "AFTER"];
pub const NEWS_HEADINGS: [&str; 3] = ["TIME", "WHAT", "AFTER"];

/// From time zero on.
#[derive(Debug, Default, PartialEq, Serialize, Deserialize)]
pub struct Activity {
    pub path_changes: usize,
    /// Each end of a virtual link counts.
    pub link_outages: usize,
    /// Those that are up at the end. Absent for a RON.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub tunnels: Option<Vec<String>>,
}

impl Activity {
    pub fn of(Overlay { name, design, .. }: &Overlay, events: &[Event]) -> Self {
        let last =
            || tunnels_at(name, Duration::MAX, events).iter().map(|it| it.join("~")).collect();
        let mut this = Self { tunnels: design.ron().is_none().then(last), ..Self::default() };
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
        let first = match &self.tunnels {
            Some(tunnels) => format!("{} at the end", count(tunnels.len(), "tunnel")),
            None => count(self.path_changes, "path change"),
        };
        format!("{first}, {} seen by members", count(self.link_outages, "link outage"))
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

/// Those that both ends had then.
pub(super) fn tunnels_at(name: &str, at: Duration, events: &[Event]) -> BTreeSet<[String; 2]> {
    let mut ends = BTreeSet::new();
    for event in events.iter().filter(|event| event.t <= at.as_secs_f64()) {
        if let Happening::OverlayLink { overlay, node, peer, up, .. } = &event.what
            && overlay == name
        {
            let _ = if *up { ends.insert([node, peer]) } else { ends.remove(&[node, peer]) };
        }
    }
    let whole = ends.iter().filter(|&&[a, b]| a < b && ends.contains(&[b, a]));
    whole.map(|pair| pair.map(String::clone)).collect()
}

/// Each change of a path in a RON.
pub fn change_rows(name: &str, events: &[Event]) -> impl Iterator<Item = [String; 7]> {
    timed(name, events).filter_map(|(time, what, after)| {
        let Happening::OverlayPath { from, to, metric, policy, path, cause, .. } = what else {
            return None;
        };
        let table = table_words(*metric, policy);
        Some([time, from.clone(), to.clone(), table, path_words(path), tag(cause), after])
    })
}

/// What the members of another overlay have told from time zero on.
pub fn news_rows(name: &str, events: &[Event]) -> impl Iterator<Item = [String; 3]> {
    let later = &events[events.partition_point(|event| event.t < 0.0)..];
    timed(name, later).map(|(time, what, after)| [time, happening(what), after])
}

/// An overlay's events, each with its time and the time since the last thing that was done to the slice.
fn timed<'a>(
    name: &str,
    events: &'a [Event],
) -> impl Iterator<Item = (String, &'a Happening, String)> {
    let mut deed = None;
    events.iter().filter_map(move |Event { t, what, .. }| {
        deed = mark(what).map(|words| (*t, words)).or(deed.take());
        let after = deed.as_ref().map(|(since, words)| format!("{:.3} s after {words}", t - since));
        (what.overlay() == Some(name)).then(|| (format!("{t:.3} s"), what, or_dash(after)))
    })
}

/// `None` for what is no overlay's.
pub fn words(what: &Happening) -> Option<String> {
    let either =
        |is_first: bool, first: &'static str, second| if is_first { first } else { second };
    let (overlay, node, deed) = match what {
        Happening::OverlayPath { overlay, from, to, metric, policy, path, cause } => {
            let way = match &path[..] {
                [] => format!("has no path to {to}"),
                _ => format!("takes {}", path_words(path)),
            };
            (
                overlay,
                from,
                format!("{way} for {}{}", table_words(*metric, policy), cause_words(*cause)),
            )
        }
        Happening::OverlayLink { overlay, node, peer, up, tunnel } => {
            let link = tunnel.map_or("link".into(), |kind| format!("{} tunnel", tag(&kind)));
            (overlay, node, format!("finds its {link} to {peer} {}", either(*up, "up", "down")))
        }
        Happening::OverlayMember { overlay, node, peer, joined, cause } => {
            let deed = match cause {
                Some(Turn::Changed) => format!("notes a change of {peer}"),
                Some(Turn::Left) => format!("hears {peer} leave"),
                _ => format!("{} {peer}", either(*joined, "learns of", "forgets")),
            };
            (overlay, node, deed)
        }
        Happening::OverlayCore { overlay, node, joined } => {
            (overlay, node, format!("{} the core", either(*joined, "joins", "leaves")))
        }
        Happening::OverlayMismatch { overlay, node, peer } => {
            (overlay, node, format!("has no kind of tunnel in common with {peer}"))
        }
        Happening::OverlayNeighbour { overlay, node, peer, state, .. } => {
            (overlay, node, format!("marks {peer} as {}", tag(state)))
        }
        Happening::OverlayTerm { overlay, node, running } => {
            (overlay, node, either(*running, "starts", "stops").into())
        }
        _ => return None,
    };
    Some(format!("{node}.{overlay} {deed}"))
}

pub fn tunnel_words(pairs: &BTreeSet<[String; 2]>) -> String {
    let each = Vec::from_iter(pairs.iter().map(|pair| pair.join("~")));
    if each.is_empty() { "none".into() } else { each.join(" ") }
}

pub fn path_words(path: &[String]) -> String {
    if path.is_empty() { "none".into() } else { path.join(" > ") }
}

pub fn table_words(metric: Metric, policy: &Option<String>) -> String {
    policy.as_ref().map_or(metric.to_string(), |policy| format!("{metric}, policy {policy}"))
}

fn cause_words(cause: Cause) -> &'static str {
    match cause {
        Cause::Found => "",
        Cause::Outage => ", as its last path is down",
        Cause::Better => ", which is better",
    }
}
