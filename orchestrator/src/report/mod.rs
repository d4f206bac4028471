//! `report.html`: one page that needs nothing else. No I/O.

mod map;
mod plot;

use anyhow::Result;
use maud::{DOCTYPE, Markup, PreEscaped, html};

use crate::experiment::protocol_name;
use crate::experiment::quantity::show_time;
use crate::plan::Plan;
use crate::results::wording::{self, or_dash, tag};
use crate::results::{Record, Summary};

const STYLE: &str = include_str!("style.css");
/// The page has no script and loads nothing. This makes a browser hold it to that.
const POLICY: &str = "default-src 'none'; style-src 'unsafe-inline'";
const MOST_EVENTS: usize = 500;

pub fn page(plan: &Plan, record: &Record, summary: &Summary) -> Result<String> {
    let experiment = &plan.experiment;
    let page = html! {
        (DOCTYPE)
        html lang="en" {
            head {
                meta charset="utf-8";
                meta name="viewport" content="width=device-width, initial-scale=1";
                meta http-equiv="Content-Security-Policy" content=(POLICY);
                title { (summary.name) " – vini" }
                style { (PreEscaped(STYLE)) }
            }
            body {
                h1 { (summary.name) }
                p.aside {
                    (wording::size(experiment))
                    ", routing " (protocol_name(experiment.routing)) ", seed " (summary.seed)
                }
                (verdicts(summary))
                (flows(plan, record, summary)?)
                (expectations(summary))
                (events(record))
                @if let Some(map) = map::draw(experiment, &record.events) { h2 { "Topology" } (map) }
                (table("Links, at the end", wording::LINK_HEADINGS, summary.links.iter().map(wording::link_row)))
                (table("LANs", wording::LAN_HEADINGS, summary.lans.iter().map(wording::lan_row)))
                (table("Nodes", wording::NODE_HEADINGS, summary.nodes.iter().map(wording::node_row)))
                (table("Egresses", wording::EGRESS_HEADINGS, summary.egresses.iter().map(wording::egress_row)))
                (table("Tunnels", wording::TUNNEL_HEADINGS, summary.tunnels.iter().map(wording::tunnel_row)))
                (footer(summary))
            }
        }
    };
    Ok(page.into_string())
}

fn verdicts(summary: &Summary) -> Markup {
    let fidelity = tag(&summary.fidelity.verdict);
    html! {
        p {
            span.badge.(tag(&summary.status)) { (wording::status(summary)) } " "
            @if summary.measured_s.is_some() { span.badge.(fidelity) { "fidelity: " (fidelity) } }
        }
        @if let Some(error) = &summary.error { pre { (error) } }
        @if !summary.fidelity.reasons.is_empty() {
            ul { @for reason in &summary.fidelity.reasons { li { (reason) } } }
        }
    }
}

fn flows(plan: &Plan, record: &Record, summary: &Summary) -> Result<Markup> {
    let Some(end) = summary.measured_s else { return Ok(html! {}) };
    let flows = plan.experiment.traffic.iter().zip(&record.pings).zip(summary.traffic.values());
    Ok(html! {
        @for ((flow, rows), statistics) in flows {
            h2 { (flow.name) ": round trip from " (plan.experiment.nodes[flow.from].name) " to " (plan.destination_name(flow)) }
            figure {
                .wide { (PreEscaped(plot::round_trips(rows, &record.events, end)?)) }
                figcaption {
                    "One echo every " (show_time(flow.every)) ": " (wording::pings(statistics)) ". "
                    @if statistics.lost > 0 { "Red bands are lost echoes. " }
                    @if statistics.most_rtt_ms > Some(plot::cap(rows)) {
                        "Triangles stand for round trips above the axis."
                    }
                }
            }
        }
    })
}

fn expectations(summary: &Summary) -> Markup {
    html! {
        @if !summary.expectations.is_empty() {
            h2 { "Expectations" }
            .wide { table {
                tr { th { "RESULT" } th { "EXPECTATION" } th { "WANTED" } th { "MEASURED" } }
                @for verdict in &summary.expectations {
                    tr {
                        td.(tag(&verdict.status)) { (tag(&verdict.status).replace('_', " ")) }
                        td { (verdict.subject) }
                        td.prose { (verdict.wanted) }
                        td.prose { (verdict.measured) }
                    }
                }
            } }
        }
    }
}

fn events(record: &Record) -> Markup {
    let rows = record.events.iter().take(MOST_EVENTS).map(|event| {
        let late = event.planned.map(|planned| format!("{:.2} ms", (event.t - planned) * 1e3));
        [format!("{:.3} s", event.t), or_dash(late), wording::happening(&event.what)]
    });
    html! {
        (table("Events", ["TIME", "LATE BY", "EVENT"], rows))
        @if record.events.len() > MOST_EVENTS {
            p.aside { "These are the first " (MOST_EVENTS) ". All " (record.events.len()) " are in events.jsonl." }
        }
    }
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

fn table<const N: usize>(
    title: &str,
    headings: [&str; N],
    rows: impl Iterator<Item = [String; N]>,
) -> Markup {
    let mut rows = rows.peekable();
    html! {
        @if rows.peek().is_some() {
            h2 { (title) }
            .wide { table {
                tr { @for heading in headings { th { (heading) } } }
                @for row in rows { tr { @for cell in row { td { (cell) } } } }
            } }
        }
    }
}
