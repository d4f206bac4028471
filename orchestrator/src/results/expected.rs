//! Flows and expectations in words: what each asks for, and what was measured in its window.

use node_agent::api::{Family, Load};

use super::{Statistics, overlays, wording};
use crate::experiment::quantity::{show_rate, show_size, show_time};
use crate::experiment::{Bound, Destination, Expectation, Experiment, Flow, OverlayPath};
use crate::phrases::{one_line, or_dash};
use crate::plan::Plan;

/// Such as "ping from a to b every 1s".
pub fn flow(plan: &Plan, flow: &Flow) -> String {
    let list = |names: Vec<String>| {
        if names.len() > 3 { format!("{} nodes", names.len()) } else { names.join(", ") }
    };
    let from =
        list(flow.from.iter().map(|&node| plan.experiment.nodes[node].name.clone()).collect());
    let to = list(flow.to.iter().map(|&to| plan.destination_name(to)).collect());
    let by = if matches!(flow.to[..], [Destination::Node(_, Family::Ipv6), ..]) {
        " by IPv6"
    } else {
        ""
    };
    let how = match &flow.load {
        Load::Ping => format!(" every {}", show_time(flow.every)),
        Load::Tcp { streams, congestion, window, .. } => {
            let keys = [
                (*streams > 1).then(|| format!("{streams} streams")),
                congestion.clone(),
                window.map(|bytes| format!("window {}", show_size(bytes.into()))),
            ];
            keys.into_iter().flatten().map(|key| format!(", {key}")).collect()
        }
        &Load::Udp { rate, size, .. } => {
            format!(", {} in datagrams of {size} bytes", show_rate(rate))
        }
    };
    format!("{} from {from} to {to}{by}{how}", flow.kind())
}

/// What an expectation is about, and what it wants.
pub fn wish(experiment: &Experiment, expectation: &Expectation) -> (String, String) {
    let name = |node: usize| experiment.nodes[node].name.as_str();
    let by = |family: Option<Family>| if family == Some(Family::Ipv6) { " by IPv6" } else { "" };
    match *expectation {
        Expectation::Traffic { flow, during, ref bounds } => {
            let when =
                during.low.or(during.high).map(|_| format!(" during {}", during.show(show_time)));
            let each = bounds
                .iter()
                .map(|bound| bound.show())
                .map(|(key, range)| format!("{key} {range}"));
            let subject = experiment.traffic[flow].name.clone() + &when.unwrap_or_default();
            (subject, Vec::from_iter(each).join(", "))
        }
        Expectation::Path { at, ref nodes, family } => {
            let family = if family == Family::Ipv6 { "IPv6 " } else { "" };
            let names = Vec::from_iter(nodes.iter().map(|&node| name(node)));
            (format!("{family}path at {}", show_time(at)), names.join(" > "))
        }
        Expectation::OverlayPath(OverlayPath { at, overlay, ref members, metric, ref policy }) => {
            let (overlay, table) =
                (&experiment.overlays[overlay].name, overlays::table_words(metric, policy));
            let names = Vec::from_iter(members.iter().map(|&node| name(node)));
            (format!("path in {overlay} for {table} at {}", show_time(at)), names.join(" > "))
        }
        Expectation::Tunnels { at, overlay, ref pairs } => {
            let subject =
                format!("tunnels of {} at {}", experiment.overlays[overlay].name, show_time(at));
            (subject, overlays::tunnel_words(pairs))
        }
        Expectation::Reach { at, pair: [from, to], family, is_wanted } => (
            format!("{} to {}{} at {}", name(from), name(to), by(Some(family)), show_time(at)),
            if is_wanted { "reachable" } else { "unreachable" }.into(),
        ),
        Expectation::AllReach { at, family } => {
            (format!("all pairs{} at {}", by(family), show_time(at)), "reachable".into())
        }
        Expectation::Converged { after, within } => (
            format!("routes after {}", show_time(after)),
            format!("converged {}", within.show(show_time)),
        ),
        Expectation::Succeeds { at, node, ref command, .. } => (
            format!("`{}` in {} at {}", one_line(command), name(node), show_time(at)),
            "exit code 0".into(),
        ),
    }
}

pub fn window(found: &Statistics, bounds: &[Bound]) -> String {
    if found.samples == 0 || found.sent == Some(0) {
        return "no samples".into();
    }
    let time = |key: &str, ms: Option<f64>| {
        let digits = if key == "jitter" { 3 } else { 2 };
        ms.map_or(format!("no {key}, as too little got through"), |ms| {
            format!("{key} {ms:.digits$}ms")
        })
    };
    let each = bounds.iter().map(|bound| match bound {
        Bound::Rtt(_) if found.median_rtt_ms.is_none() => "no answer".into(),
        Bound::Rtt(_) => time("rtt", found.median_rtt_ms),
        Bound::Jitter(_) => time("jitter", found.median_jitter_ms),
        Bound::Delay(_) => time("delay", found.median_delay_ms),
        Bound::Loss(_) => {
            let [lost, sent] = [found.lost, found.sent].map(Option::unwrap_or_default);
            format!(
                "loss {}% ({lost} of {sent})",
                (found.loss.unwrap_or(0.0) * 1e4).round() / 100.0
            )
        }
        Bound::Throughput(_) => {
            format!("throughput {}", or_dash(found.median_throughput_bps.map(wording::throughput)))
        }
    });
    Vec::from_iter(each).join(", ")
}
