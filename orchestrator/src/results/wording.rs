//! Results in words, the same on the terminal and in the report.

use node_agent::api::{Cause, Happening, LinkEffect, LinkState, Obstacle, Resource};

use super::fidelity::Reason;
use super::tables::link_values;
use super::{Fidelity, Outcome, Statistics, Summary, overlays};
use crate::experiment::quantity::show_rate;
use crate::experiment::{Expectation, Experiment};
use crate::phrases::{one_line, spaced, tag};
use crate::terminal::count;

/// Such as "3 nodes, 2 links".
pub fn size(experiment: &Experiment) -> String {
    let lans = Some(experiment.lans().count())
        .filter(|&lans| lans > 0)
        .map(|lans| format!(", {}", count(lans, "LAN")));
    format!(
        "{}, {}{}",
        count(experiment.real_nodes().len(), "node"),
        count(experiment.real_links().len(), "link"),
        lans.unwrap_or_default()
    )
}

/// Those that are known of a flow's main figures.
pub fn traffic(found: &Statistics) -> String {
    if found.samples == 0 {
        return "no samples".into();
    }
    let nonzero = |count: Option<u64>, what: &str| {
        count.filter(|&it| it > 0).map(|it| format!("{it} {what}"))
    };
    let rtt = match found.bytes {
        None => found
            .least_rtt_ms
            .zip(found.most_rtt_ms)
            .map(|(least, most)| format!("round trips from {least:.2} ms to {most:.2} ms")),
        Some(_) => found.median_rtt_ms.map(|ms| format!("round trip {ms:.2} ms")),
    };
    let parts = [
        found.mean_throughput_bps.map(|rate| format!("{} on average", throughput(rate))),
        found.sent.zip(found.lost).map(|(sent, lost)| format!("{sent} sent, {lost} lost")),
        nonzero(found.reordered, "reordered"),
        nonzero(found.duplicated, "duplicated"),
        rtt,
        found.retransmits.map(|it| count(it as usize, "retransmit")),
        found.median_delay_ms.map(|ms| format!("delay {ms:.2} ms")),
        found.median_delay_ms.and(found.median_jitter_ms).map(|ms| format!("jitter {ms:.3} ms")),
        found.fairness.map(|index| format!("fairness {index:.2}")),
        found
            .longest_gap
            .map(|gap| format!("longest gap {:.3} s from {:.3} s", gap.length(), gap.start_s)),
    ];
    Vec::from_iter(parts.into_iter().flatten()).join(", ")
}

/// To four digits.
pub fn throughput(bits_per_second: f64) -> String {
    let rate = bits_per_second as u64;
    let unit = 10u64.pow(rate.max(1).ilog10().saturating_sub(3));
    show_rate(rate.saturating_add(unit / 2) / unit * unit)
}

/// A short name for an event that belongs on a plot.
pub fn mark(what: &Happening) -> Option<String> {
    Some(match what {
        Happening::Fail { effect, .. } => format!("fail {}", effect.target),
        Happening::Restore(effect) => format!("restore {}", effect.target),
        Happening::Set(effect) => format!("set {}", effect.target),
        Happening::FailNode { node } => format!("fail {node}"),
        Happening::RestoreNode { node } => format!("restore {node}"),
        Happening::FailSession { .. }
        | Happening::RestoreSession { .. }
        | Happening::Announce { .. }
        | Happening::Withdraw { .. }
        | Happening::Playback { .. }
        | Happening::OverlayTerm { .. } => deed(what),
        Happening::Run { node, name, .. } if !Expectation::is_command(name) => {
            format!("{name} in {node}")
        }
        Happening::DaemonRestart { node, name, .. } => format!("{name} in {node} restarts"),
        Happening::Apply { revision, .. } => format!("revision {revision}"),
        Happening::EngineRestart { .. } => "the engine restarts".into(),
        _ => return None,
    })
}

pub fn happening(what: &Happening) -> String {
    match what.effect().and_then(|effect| effect.cause.as_ref()) {
        Some(Cause::Underlay { hosts: [near, far] }) => {
            let state =
                if matches!(what, Happening::Fail { .. }) { "has failed" } else { "works again" };
            format!("{}: the network from host {near} to {far} {state}", deed(what))
        }
        Some(Cause::Node) => {
            format!("{}: link {}", deed(what), what.effect().map_or("", |effect| &effect.link))
        }
        Some(Cause::Apply) | None => deed(what),
    }
}

fn deed(what: &Happening) -> String {
    match what {
        Happening::Apply { revision, changes } if changes.is_empty() => {
            format!("revision {revision}")
        }
        Happening::Apply { revision, changes } => {
            format!("revision {revision}: {}", one_line(&changes.join(", ")))
        }
        Happening::HostLost { name } => format!("host {name} is lost"),
        Happening::HostBack { name } => format!("host {name} is back"),
        Happening::Start => "start".into(),
        Happening::End => "end".into(),
        Happening::Fail { effect, mode } => format!("fail {} ({})", effect.target, tag(mode)),
        Happening::Restore(LinkEffect { target, state: LinkState::Up, .. }) => {
            format!("restore {target}")
        }
        Happening::Restore(LinkEffect { target, state, .. }) => {
            format!("restore {target} (the link is still {})", tag(state))
        }
        Happening::Set(LinkEffect { target, directions, .. }) => {
            let values = ["weight ", "delay ", "loss ", "rate ", ""]
                .into_iter()
                .zip(link_values(directions.each_ref().map(|it| &it.values)));
            let values = values
                .filter(|(_, value)| value != "-")
                .map(|(key, value)| format!("{key}{value}"));
            format!("set {target}: {}", Vec::from_iter(values).join(", "))
        }
        Happening::FailNode { node } => format!("node {node} has failed, and lost its processes"),
        Happening::RestoreNode { node } => format!("node {node} starts again"),
        Happening::FailSession { session } => format!("fail {session}"),
        Happening::RestoreSession { session } => format!("restore {session}"),
        Happening::Announce { node, prefixes } => {
            format!("{node} announces {}", one_line(&spaced(prefixes)))
        }
        Happening::Withdraw { node, prefixes } => {
            format!("{node} withdraws {}", one_line(&spaced(prefixes)))
        }
        Happening::Playback { node } => format!("playback from {node}"),
        Happening::PlaybackEnd { node, to, family, announcements, withdrawals, routes, .. } => {
            let [announcements, withdrawals, routes] =
                [(announcements, "announcement"), (withdrawals, "withdrawal"), (routes, "route")]
                    .map(|(number, noun)| count(*number as usize, noun));
            format!(
                "{node} has played its {family} routes to {to}: {announcements} and {withdrawals} leave {routes}"
            )
        }
        Happening::Forwarding { node, reasons } if reasons.is_empty() => {
            format!("the engine forwards for {node} again")
        }
        Happening::Forwarding { node, reasons } => {
            format!("the kernel of {node} forwards: {}", obstacles(reasons))
        }
        Happening::OverlayPath { .. }
        | Happening::OverlayLink { .. }
        | Happening::OverlayMember { .. }
        | Happening::OverlayCore { .. }
        | Happening::OverlayMismatch { .. }
        | Happening::OverlayNeighbour { .. }
        | Happening::OverlayTerm { .. } => overlays::words(what).unwrap_or_default(),
        Happening::Write { node, value } => format!(
            "write {}.{} in {node}: {}",
            value.element,
            value.handler,
            one_line(&value.value)
        ),
        Happening::Run { node, name, command } => {
            format!("run {name} in {node}: {}", one_line(command))
        }
        Happening::Exit { node, name, code: 0 } => format!("{name} in {node} exited with code 0"),
        Happening::Exit { node, name, code } => {
            format!("{name} in {node} exited with code {code}; see logs/{node}/{name}.log")
        }
        Happening::Restart { node, name, code: 0 } => format!(
            "{name} in {node} exited with code 0 and is started again; a `run` command must stay in the foreground"
        ),
        Happening::Restart { node, name, code } | Happening::DaemonRestart { node, name, code } => {
            format!("{name} in {node} exited with code {code} and is started again")
        }
        Happening::EngineRestart { cause } => {
            format!("the engine died ({cause}) and was started again")
        }
        Happening::CaptureFull { name } => format!("{name} has reached its `limit`, and ends"),
        Happening::CaptureBehind { name } => {
            format!("the capture {name} misses packets, which come faster than they are written")
        }
        Happening::Exhausted { resource, allowance } => {
            let fate = if *resource == Resource::Processes { "gets no more" } else { "is stopped" };
            let (amount, word) = (resource.show(*allowance as f64), resource.word());
            format!("the slice has used up its {amount} of `{word}`, and {fate}")
        }
        Happening::Expired => "the slice's lifetime has ended".into(),
        Happening::Warning { message } => format!("warning: {message}"),
        Happening::Error { message } => format!("error: {message}"),
    }
}

/// With when and where.
pub fn reason(reason: &Reason) -> String {
    let when = match reason.start_s.zip(reason.end_s) {
        Some((start, end)) if start == end => Some(format!("at {start:.3} s")),
        Some((start, end)) => Some(format!("from {start:.3} s to {end:.3} s")),
        None => None,
    };
    let place = reason.host.as_ref().map(|host| format!("on host {host}"));
    match Vec::from_iter(when.into_iter().chain(place)).join(" ") {
        lead if lead.is_empty() => reason.what.clone(),
        lead => format!("{lead}, {}", reason.what),
    }
}

pub fn fidelity(fidelity: &Fidelity) -> String {
    let reasons =
        fidelity.reasons.iter().map(|it| format!("\n  {}\n    help: {}", reason(it), it.advice));
    format!("fidelity: {}{}", tag(&fidelity.verdict), String::from_iter(reasons))
}

pub fn status(summary: &Summary) -> String {
    let held =
        summary.expectations.iter().filter(|verdict| verdict.status == Outcome::Passed).count();
    match summary.expectations.len() {
        0 => format!("status: {}", tag(&summary.status)),
        all => format!("{}: {held} of {} held", tag(&summary.status), count(all, "expectation")),
    }
}

pub(super) fn obstacles(reasons: &[Obstacle]) -> String {
    let words = reasons.iter().map(|reason| match reason {
        Obstacle::Nftables => "nftables rules",
        Obstacle::Iptables => "legacy iptables",
        Obstacle::PolicyRule => "policy rules",
        Obstacle::Qdisc => "a qdisc",
        Obstacle::Device => "a bridge, tunnel or other device",
        Obstacle::Xdp => "an XDP program",
        Obstacle::ForwardingOff => "forwarding is off",
        Obstacle::RpFilter => "rp_filter",
        Obstacle::Capture => "a packet capture",
    });
    Vec::from_iter(words).join(", ")
}
