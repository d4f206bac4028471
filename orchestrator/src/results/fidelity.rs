//! Whether the emulator did what the experiment asked, or left a mark of its own on the results.

use std::collections::BTreeSet;

use node_agent::api::{Cause, DropReason, Drops, Event, Happening, Lateness, LinkEffect, Network};
use serde::Serialize;

use super::wording;

/// More late packets than this share would show in a 99th percentile.
const MOST_LATE: f64 = 0.01;
/// One hiccup of the host makes a handful late, and says nothing about a run.
const LEAST_LATE: u64 = 10;
/// More than a few unlucky moments on a busy host add up to.
const LONGEST_BACKLOG_S: f64 = 0.2;
/// A tenth of the fastest timers that routing protocols use.
const LATEST_EVENT_S: f64 = 0.05;

#[derive(Debug, Serialize)]
pub struct Fidelity {
    pub verdict: Verdict,
    pub reasons: Vec<String>,
    /// Packets handed to nodes, and how many of those were late.
    pub packets: u64,
    pub late_packets: u64,
    pub worst_packet_lateness_s: f64,
    pub worst_event_lateness_s: f64,
    pub backlog_s: f64,
}

#[derive(Debug, PartialEq, Serialize)]
#[serde(rename_all = "snake_case")]
pub enum Verdict {
    Ok,
    Degraded,
}

impl Fidelity {
    pub fn judge(events: &[Event], network: &Network) -> Self {
        let is_mishap = |event: &&Event| {
            matches!(
                event.what,
                Happening::EngineRestart { .. }
                    | Happening::DaemonRestart { .. }
                    | Happening::Warning { .. }
                    | Happening::Fail {
                        effect: LinkEffect { cause: Some(Cause::Underlay { .. }), .. },
                        ..
                    }
            )
        };
        let told = |event: &Event| {
            let place =
                event.host.as_ref().map(|host| format!(" on host {host}")).unwrap_or_default();
            format!("at {:.3} s{place}, {}", event.t, wording::happening(&event.what))
        };
        let mut reasons = Vec::from_iter(events.iter().filter(is_mishap).map(told));

        let mut lost = BTreeSet::new();
        for event in events {
            match &event.what {
                Happening::HostLost { name } => _ = lost.insert(name),
                Happening::HostBack { name } => _ = lost.remove(name),
                _ => {}
            }
        }
        reasons.extend(lost.iter().map(|host| {
            format!("host {host} is lost, and its latest traces and counters are missing")
        }));

        let mut artefacts: Drops = wording::total(network.drops())
            .into_iter()
            .filter(|(why, _)| why.is_artefact())
            .collect();
        if let Some(lost) = artefacts.remove(&DropReason::Underlay) {
            reasons.push(format!("packets were lost on the way between hosts: {lost}"));
        }
        if !artefacts.is_empty() {
            let drops = wording::drops(&artefacts);
            reasons.push(format!("the emulator was the bottleneck, and dropped packets: {drops}"));
        }

        let Lateness { packets, late, worst_s, backlog_s } = network.lateness;
        if backlog_s > LONGEST_BACKLOG_S {
            reasons.push(format!(
                "the emulator was the bottleneck: packets queued for it during {backlog_s:.1} s"
            ));
        }
        if late >= LEAST_LATE && late as f64 > MOST_LATE * packets as f64 {
            let limit = Lateness::LIMIT;
            reasons.push(format!(
                "the host fell behind: {late} of {packets} packets were over {limit:?} late, the worst by {:.1} ms", worst_s * 1e3
            ));
        }
        let lateness = events.iter().filter_map(|event| Some(event.t - event.planned?));
        let worst_event_s = (lateness.fold(0.0, f64::max) * 1e6).round() / 1e6;
        if worst_event_s > LATEST_EVENT_S {
            reasons.push(format!("an event came {:.0} ms late", worst_event_s * 1e3));
        }
        Self {
            verdict: if reasons.is_empty() { Verdict::Ok } else { Verdict::Degraded },
            reasons,
            packets,
            late_packets: late,
            worst_packet_lateness_s: worst_s,
            worst_event_lateness_s: worst_event_s,
            backlog_s,
        }
    }
}
