//! The report of one run.

use anyhow::Result;
use maud::{Markup, html};

use super::figures::{self, Painter};
use super::{Drawn, MOST_ROWS, map, table};
use crate::phrases::{one_line, or_dash, tag};
use crate::plan::Plan;
use crate::results::routing::{Convergence, Outage};
use crate::results::{
    Evidence, Fidelity, Outcome, Record, Spread, Summary, drops, expected, overlays, tables,
    wording,
};
use crate::terminal::count;

/// The plots of further flows are only saved.
const MOST_FLOWS_SHOWN: usize = 12;

pub fn draw(plan: &Plan, record: &Record, summary: &Summary) -> Result<Drawn> {
    let experiment = &plan.experiment;
    let end_s = record.measured_s.unwrap_or(0.0);
    let flows = experiment.traffic.iter().zip(&record.flows).map(|(flow, found)| {
        let marks = figures::marks_of(experiment, flow, &record.events);
        Ok((flow, &found.statistics, Painter::new(plan, flow, found, &marks, end_s).figures()?))
    });
    let flows = flows.collect::<Result<Vec<_>>>()?;
    let drops = drops::by_place(&summary.nodes, &summary.lans, &summary.links);
    let drops = drops.into_iter().map(|(place, why, packets)| {
        let by = if why.is_artefact() { "the emulator" } else { "the experiment" };
        [place, tag(&why), packets.to_string(), by.into()]
    });
    let events = record.events.iter().map(|event| {
        let late = event.planned.map(|planned| format!("{:.2} ms", (event.t - planned) * 1e3));
        [format!("{:.3} s", event.t), or_dash(late), wording::happening(&event.what)]
    });
    let captures = experiment
        .captures
        .iter()
        .map(|it| [it.plan.path.clone(), or_dash(it.plan.capture.filter.as_ref())]);
    let body = html! {
        p.aside {
            (wording::size(experiment)) ", routing " (experiment.routing_words()) ", seed " (summary.seed)
            @for (name, value) in &summary.params { ", " (name) "=" (value) }
        }
        (verdicts(summary))
        (map::draw(experiment, record))
        @for (number, (flow, statistics, figures)) in flows.iter().enumerate() {
            h2 { (flow.name) ": " (expected::flow(plan, flow)) }
            p { (wording::traffic(statistics)) }
            @if number < MOST_FLOWS_SHOWN {
                @for figure in figures { (figure.markup()) }
            } @else {
                p.aside { "Its plots are in the folder " code { "plots" } "." }
            }
        }
        @for (name, activity) in &summary.overlays {
            h2 { "Overlay " (name) }
            @if let Some(tunnels) = &activity.tunnels {
                p { (activity.words()) "." }
                p.aside { (tunnels.join(", ")) }
                (table("", overlays::NEWS_HEADINGS, overlays::news_rows(name, &record.events)))
            } @else {
                p { (activity.words()) ". A path is the direct one until it changes." }
                (table("", overlays::CHANGE_HEADINGS, overlays::change_rows(name, &record.events)))
            }
        }
        @if record.routing.has_tables { (convergence(&summary.convergence)) }
        (table("Drops", ["PLACE", "REASON", "PACKETS", "CAUSED BY"], drops))
        @if summary.measured_s.is_some() { (table("Fidelity", ["MEASURE", "FOUND"], measures(&summary.fidelity).into_iter())) }
        (table("Events", ["TIME", "LATE BY", "EVENT"], events))
        (table("Captures", ["FILE", "FILTER"], captures))
        (table("Links, at the end", tables::LINK_HEADINGS, summary.links.iter().map(tables::link_row)))
        (table("LANs", tables::LAN_HEADINGS, summary.lans.iter().map(tables::lan_row)))
        (table("Nodes", tables::NODE_HEADINGS, summary.nodes.iter().map(tables::node_row)))
        (table("Egresses", tables::EGRESS_HEADINGS, summary.egresses.iter().map(tables::egress_row)))
        (table("Tunnels", tables::TUNNEL_HEADINGS, summary.tunnels.iter().map(tables::tunnel_row)))
        (footer(summary))
    };
    Ok(Drawn::new(
        &summary.name,
        &body,
        flows.into_iter().flat_map(|(.., figures)| figures).collect(),
    ))
}

fn verdicts(summary: &Summary) -> Markup {
    let fidelity = tag(&summary.fidelity.verdict);
    html! {
        p #verdicts {
            span.badge.(tag(&summary.status)) { (wording::status(summary)) } " "
            @if summary.measured_s.is_some() { span.badge.(fidelity) { "fidelity: " (fidelity) } }
        }
        @if let Some(error) = &summary.error { pre { (error) } }
        @if !summary.fidelity.reasons.is_empty() {
            .alarm {
                strong { "The emulator has left its own mark on these results." }
                ul { @for reason in &summary.fidelity.reasons {
                    li { (wording::reason(reason)) br; span.aside { "Help: " (reason.advice) } }
                } }
            }
        }
        @if !summary.expectations.is_empty() {
            .wide { table {
                tr { th { "RESULT" } th { "EXPECTATION" } th { "WANTED" } th { "MEASURED" } }
                @for verdict in &summary.expectations {
                    tr {
                        td.(tag(&verdict.status)) { (tag(&verdict.status).replace('_', " ")) }
                        td.prose { (verdict.subject) }
                        td.prose { (verdict.wanted) }
                        td.prose {
                            (verdict.measured)
                            @if let Some(Evidence::Command { output, .. }) = &verdict.evidence {
                                @if verdict.status == Outcome::Failed && output.lines().count() > 1 { pre { (output) } }
                            }
                        }
                    }
                }
            } }
        }
    }
}

fn convergence(found: &Convergence) -> Markup {
    let (outages, loops) = (&found.outages, &found.outages.loops);
    let rows =
        outages.longest.iter().map(|it| (view(it.start_s, &it.from, &it.to), outage_row(it)));
    html! {
        h2 { "Convergence" }
        p {
            (count(outages.count as usize, "outage")) " of pairs of nodes, all in " code { "outages.csv" } ", and "
            (count(outages.loop_count as usize, "loop")) ", by the recorded tables and the state of the links."
            @if found.since_s > 0.0 { " They count from the last change of the topology, at " (format!("{:.3}", found.since_s)) " s." }
            @if outages.never_connected > 0 { " Never connected: " (count(outages.never_connected as usize, "pair")) "." }
            @if found.untraced > 0 { " Not traced beyond a node's own graph: " (count(found.untraced as usize, "pair")) "." }
        }
        (table("", tables::INCIDENT_HEADINGS, found.events.iter().map(tables::incident_row)))
        (with_views("Loops", &tables::LOOP_HEADINGS, loops.iter().take(MOST_ROWS).map(|it| {
            let [from, to] = [&it.nodes, &it.destinations].map(|all| all.first().map_or("", String::as_str));
            (view(it.start_s, from, to), tables::loop_row(it))
        })))
        (with_views("The longest outages", &["FROM", "TO", "SINCE", "LASTED", "CAUSE"], rows))
    }
}

fn outage_row(it: &Outage) -> [String; 5] {
    [
        it.from.clone(),
        format!("{} ({})", it.to, it.family).replace(" (IPv4)", ""),
        format!("{:.3} s", it.start_s),
        format!("{:.3} s{}", it.length_s, if it.end_s.is_none() { ", until the end" } else { "" }),
        format!("{}{}", one_line(&it.cause), if it.partial { ", on some ways" } else { "" }),
    ]
}

/// What the map is to show. Names need no escaping.
fn view(t: f64, from: &str, to: &str) -> String {
    format!("t={t}&from={from}&to={to}")
}

fn with_views(
    title: &str,
    headings: &[&str],
    rows: impl Iterator<Item = (String, [String; 5])>,
) -> Markup {
    let mut rows = rows.peekable();
    html! {
        @if rows.peek().is_some() {
            h3 { (title) }
            .wide { table {
                tr { @for heading in headings { th { (heading) } } th {} }
                @for (view, cells) in rows {
                    tr { @for cell in cells { td { (cell) } } td { button type="button" data-view=(view) { "show" } } }
                }
            } }
        }
    }
}

fn measures(fidelity: &Fidelity) -> Vec<[String; 2]> {
    let spread = |spread: Option<Spread>| {
        or_dash(spread.map(|it| {
            let [median, p99, worst] =
                [it.median_s, it.p99_s, it.worst_s].map(|seconds| seconds * 1e3);
            format!("median {median:.3} ms, 99th percentile {p99:.3} ms, worst {worst:.3} ms")
        }))
    };
    let rows = [
        ("Lateness of packets", spread(fidelity.packet_lateness)),
        ("Lateness of events", spread(fidelity.event_lateness)),
        ("Packets over 2 ms late", format!("{} of {}", fidelity.late_packets, fidelity.packets)),
        ("Packets dropped by the emulator", fidelity.drops.values().sum::<u64>().to_string()),
        ("Time with packets queued for the engine", format!("{:.3} s", fidelity.backlog_s)),
        ("Time throttled by a CPU limit", format!("{:.3} s", fidelity.throttled_s)),
        ("Stalls of the engine", fidelity.stalls.to_string()),
        ("Restarts of the engine and of daemons", fidelity.restarts.to_string()),
    ];
    rows.map(|(what, found)| [what.into(), found]).into()
}

fn footer(summary: &Summary) -> Markup {
    let versions = &summary.versions;
    html! {
        footer.aside {
            "Written " (summary.written_at) " by vini " (versions.vini)
            @for version in [&versions.kernel, &versions.daemon].into_iter().flatten() { ", " (version) }
            ". Pairs such as 10 / 12 are the two directions of a link, from its first end and from its second."
        }
    }
}
