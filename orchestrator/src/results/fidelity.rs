//! Whether the emulator did what the experiment asked, or left a mark of its own on the results.

use std::collections::BTreeMap;

use node_agent::api::{Cause, DropReason, Drops, Event, Happening, Lateness, LinkEffect, Network};
use serde::{Deserialize, Serialize};

use super::strain::{Kind, Spell, Strain};
use super::{drops, wording};
use crate::phrases::tag;
use crate::terminal::count;

/// More late packets than this share would show in a 99th percentile.
const MOST_LATE: f64 = 0.01;
/// One hiccup of the host makes a handful late, and says nothing about a run.
const LEAST_LATE: u64 = 10;
/// More than a few unlucky moments on a busy host add up to.
const LONGEST_BACKLOG_S: f64 = 0.2;
/// A tenth of the fastest timers that routing protocols use.
const LATEST_EVENT_S: f64 = 0.05;
/// A tenth of the period over which a cgroup's limit usually counts.
const MOST_THROTTLED_S: f64 = 0.01;
const MOST_MISHAPS: usize = 20;
const MOST_PLACES: usize = 3;

const ASK_FOR_MORE: &str = "give it more under `resources`, as far as the host's `--limit` allows";
const FREE_THE_HOST: &str = "stop other work on the host, or give it more cores";
const SEND_LESS: &str = "send less, give the links a `rate`, or spread the nodes over more hosts";

#[derive(Debug, Serialize, Deserialize)]
pub struct Fidelity {
    pub verdict: Verdict,
    pub reasons: Vec<Reason>,
    /// Packets handed to nodes, and how many of those were late.
    pub packets: u64,
    pub late_packets: u64,
    pub packet_lateness: Option<Spread>,
    pub event_lateness: Option<Spread>,
    pub backlog_s: f64,
    /// Those that the emulator caused.
    pub drops: Drops,
    pub throttled_s: f64,
    pub stalls: usize,
    /// Of the engine and of daemons.
    pub restarts: usize,
}

#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub enum Verdict {
    Ok,
    Degraded,
}

#[derive(Debug, Default, Serialize, Deserialize)]
pub struct Reason {
    pub what: String,
    /// The first sign of it and the last, as far as they are known.
    pub start_s: Option<f64>,
    pub end_s: Option<f64>,
    /// On a testbed.
    pub host: Option<String>,
    pub advice: String,
}

#[derive(Clone, Copy, Debug, Serialize, Deserialize)]
pub struct Spread {
    pub median_s: f64,
    pub p99_s: f64,
    pub worst_s: f64,
}

impl Fidelity {
    /// `network` is absent if the slice went before it could be asked.
    pub fn judge(events: &[Event], strain: &Strain, network: Option<&Network>) -> Self {
        let mut reasons = mishaps(events);
        if network.is_none() && !events.is_empty() {
            let what = "the slice was gone before its counters were read, so lateness and drops are unknown";
            reasons.push(Reason::new(what, "end a run with Ctrl-C, which keeps them"));
        }
        let nothing = Network::default();
        let network = network.unwrap_or(&nothing);
        reasons.extend(strains(strain));
        reasons.extend(overloads(strain, network));

        let lateness = events.iter().filter_map(|event| Some((event.t - event.planned?, event)));
        let mut lateness =
            Vec::from_iter(lateness.map(|(late, it)| ((late * 1e6).round().max(0.0) / 1e6, it)));
        lateness.sort_by(|a, b| a.0.total_cmp(&b.0));
        if let Some(&(late_s, event)) = lateness.last().filter(|last| last.0 > LATEST_EVENT_S) {
            let what = format!("an event came {:.0} ms late", late_s * 1e3);
            reasons.push(Reason::new(what, FREE_THE_HOST).at(event));
        }
        let of_events = |share: f64| {
            lateness
                .get(((lateness.len() as f64 * share).ceil() as usize).checked_sub(1)?)
                .map(|it| it.0)
        };
        let is_restart = |event: &&Event| {
            matches!(event.what, Happening::EngineRestart { .. } | Happening::DaemonRestart { .. })
        };
        let mut drops = drops::total(network.drops());
        drops.retain(|why, _| why.is_artefact());
        reasons.sort_by(|a, b| {
            a.start_s.unwrap_or(f64::MAX).total_cmp(&b.start_s.unwrap_or(f64::MAX))
        });
        Self {
            verdict: if reasons.is_empty() { Verdict::Ok } else { Verdict::Degraded },
            reasons,
            packets: network.lateness.packets,
            late_packets: network.lateness.late,
            packet_lateness: Spread::of(|share| network.lateness.quantile_s(share)),
            event_lateness: Spread::of(of_events),
            backlog_s: network.lateness.backlog_s,
            drops,
            throttled_s: strain.of(Kind::Throttled).fold(0.0, |sum, (_, spell)| sum + spell.amount),
            stalls: strain.of(Kind::Stall).map(|(_, spell)| spell.count).sum(),
            restarts: events.iter().filter(is_restart).count(),
        }
    }
}

impl Reason {
    fn new(what: impl Into<String>, advice: impl Into<String>) -> Self {
        Self { what: what.into(), advice: advice.into(), ..Self::default() }
    }

    fn at(self, event: &Event) -> Self {
        Self { start_s: Some(event.t), end_s: Some(event.t), host: event.host.clone(), ..self }
    }

    fn during(self, spell: Option<(Option<&str>, Spell)>) -> Self {
        let Some((host, spell)) = spell else { return self };
        let [start_s, end_s] = [spell.start_s, spell.end_s].map(|t| Some((t * 1e3).round() / 1e3));
        Self { start_s, end_s, host: host.map(Into::into), ..self }
    }
}

impl Spread {
    fn of(quantile: impl Fn(f64) -> Option<f64>) -> Option<Self> {
        Some(Self { median_s: quantile(0.5)?, p99_s: quantile(0.99)?, worst_s: quantile(1.0)? })
    }
}

fn mishaps(events: &[Event]) -> Vec<Reason> {
    let (mut reasons, mut lost) = (Vec::new(), BTreeMap::new());
    for event in events {
        let advice = match &event.what {
            Happening::EngineRestart { .. } => {
                "see logs/keeper.log, and whether the host ran out of memory".into()
            }
            Happening::DaemonRestart { node, .. } => format!("see its log in logs/{node}/"),
            Happening::Warning { message } if message.contains("fell behind") => {
                format!("send less, or {FREE_THE_HOST}")
            }
            Happening::Exhausted { .. } => format!("use less, or {ASK_FOR_MORE}"),
            Happening::Warning { .. } => "mend that, and run again".into(),
            Happening::Fail {
                effect: LinkEffect { cause: Some(Cause::Underlay { .. }), .. },
                ..
            } => "check the network between the hosts, or `place` the link's ends together".into(),
            what => {
                match what {
                    Happening::HostLost { name } => _ = lost.insert(name, event),
                    Happening::HostBack { name } => _ = lost.remove(name),
                    _ => {}
                }
                continue;
            }
        };
        reasons.push(Reason::new(wording::happening(&event.what), advice).at(event));
    }
    if reasons.len() > MOST_MISHAPS {
        let rest = reasons.split_off(MOST_MISHAPS);
        let more = Reason::new(format!("and {} more such events", rest.len()), "see events.jsonl");
        reasons.push(Reason {
            start_s: rest[0].start_s,
            end_s: rest[rest.len() - 1].end_s,
            ..more
        });
    }
    reasons.extend(lost.into_iter().map(|(host, event)| {
        let what = format!("host {host} is lost, and its latest traces and counters are missing");
        Reason::new(what, "bring it back, or run again without it").at(event)
    }));
    reasons
}

/// What the host did to the slice.
fn strains(strain: &Strain) -> Vec<Reason> {
    let mut reasons = Vec::new();
    for found @ (_, spell) in strain.of(Kind::Stall) {
        let times =
            if spell.count > 1 { format!(" in {} stalls", spell.count) } else { String::new() };
        let what =
            format!("the engine stood still for at least {:.0} ms{times}", spell.amount * 1e3);
        let advice = format!("see that nothing stops, suspends or swaps it out; {FREE_THE_HOST}");
        reasons.push(Reason::new(what, advice).during(Some(found)));
    }
    for found in strain.of(Kind::Throttled).filter(|(_, spell)| spell.amount > MOST_THROTTLED_S) {
        let what = format!("a cgroup's CPU limit held the slice back for {:.2} s", found.1.amount);
        let advice =
            "raise the `cpu` limit in `resources`, or that of the host's agent or container";
        reasons.push(Reason::new(what, advice).during(Some(found)));
    }
    for found in strain.of(Kind::Pressure) {
        let what = format!(
            "the host was overloaded: for {:.0} s, processes kept waiting for a core",
            found.1.amount
        );
        reasons.push(Reason::new(what, FREE_THE_HOST).during(Some(found)));
    }
    reasons
}

/// What the engine failed to do.
fn overloads(strain: &Strain, network: &Network) -> Vec<Reason> {
    let (mut reasons, backlog) = (Vec::new(), strain.worst(Kind::Backlog));
    if let Some(what) = dropped(network, |why| why == DropReason::Underlay) {
        let advice = "send less, give the link a `rate`, or `place` its ends together";
        reasons.push(Reason::new(
            format!("packets were lost on the way between hosts: {what}"),
            advice,
        ));
    }
    if let Some(what) = dropped(network, |why| why == DropReason::Bandwidth) {
        let what = format!("the slice sent more out of a host than its `bandwidth`: {what}");
        reasons.push(Reason::new(what, format!("send less, or {ASK_FOR_MORE}")));
    }
    let is_told = |why| [DropReason::Underlay, DropReason::Bandwidth].contains(&why);
    if let Some(what) = dropped(network, |why| why.is_artefact() && !is_told(why)) {
        let what = format!("the emulator was the bottleneck, and dropped packets: {what}");
        reasons.push(Reason::new(what, SEND_LESS).during(strain.worst(Kind::Stall).or(backlog)));
    }
    let Lateness { packets, late, worst_s, backlog_s, .. } = network.lateness;
    if backlog_s > LONGEST_BACKLOG_S {
        let what = format!(
            "the emulator was the bottleneck: packets queued for it during {backlog_s:.1} s"
        );
        reasons.push(Reason::new(what, SEND_LESS).during(backlog));
    }
    let is_shaped = network.resources.values().any(|given| given.bandwidth_bps.is_some());
    let (cause, advice) = match is_shaped {
        true => {
            ("packets waited for the slice's `bandwidth`, or the host fell behind", ASK_FOR_MORE)
        }
        false => ("the host fell behind", FREE_THE_HOST),
    };
    let advice = format!("send less, or {advice}");
    let is_often = late >= LEAST_LATE && late as f64 > MOST_LATE * packets as f64;
    if let Some(found) = strain.worst(Kind::VeryLate).filter(|_| !is_often) {
        let what = format!(
            "{cause}: in {}, many packets were over {:?} late",
            count(found.1.count, "second"),
            Lateness::LIMIT
        );
        reasons.push(Reason::new(what, advice).during(Some(found)));
    } else if is_often {
        let what = format!(
            "{cause}: {late} of {packets} packets were over {:?} late, the worst by {:.1} ms",
            Lateness::LIMIT,
            worst_s * 1e3
        );
        reasons.push(Reason::new(what, advice).during(strain.worst(Kind::Late)));
    }
    reasons
}

/// Such as "tap_overflow 5 at a~b@a", for the places with the most.
fn dropped(network: &Network, is_wanted: impl Fn(DropReason) -> bool) -> Option<String> {
    let mut places = drops::by_place(&network.nodes, &network.lans, &network.links);
    places.retain(|&(_, why, _)| is_wanted(why));
    let named = places.iter().take(MOST_PLACES);
    let named = named.map(|(place, why, count)| format!("{} {count} at {place}", tag(why)));
    let more = if places.len() > MOST_PLACES { ", and elsewhere" } else { "" };
    (!places.is_empty()).then(|| Vec::from_iter(named).join(", ") + more)
}
