//! The report of a series of runs.

use anyhow::Result;
use indexmap::{IndexMap, IndexSet};
use maud::html;

use super::canvas::{self, COLOURS};
use super::comparison::{self, Lane};
use super::{Drawn, Figure, MOST_ROWS, table};
use crate::phrases::{or_dash, tag};
use crate::results::REPORT;
use crate::series::{Group, Measure, Overview};

const MOST_BARS: usize = 30;

pub fn draw(overview: &Overview) -> Result<Drawn> {
    let plotted = overview.telling_measures();
    let figures =
        plotted.iter().map(|measure| figure(overview, measure)).collect::<Result<Vec<_>>>()?;
    let (headings, rows) = overview.table(&plotted);
    let (fidelity, degraded) = (tag(&overview.fidelity.verdict), overview.fidelity.degraded_runs);
    let body = html! {
        p.aside { (overview.size()) }
        p #verdicts {
            span.badge.(tag(&overview.status)) { (overview.progress()) } " "
            span.badge.(fidelity) { "fidelity: " (fidelity) }
        }
        @if let Some(error) = &overview.error { pre { (error) } }
        @if degraded > 0 {
            .alarm {
                strong { "The emulator has left its own mark on " (degraded) " of the runs." }
                " They count in the means. Their reports say when, where and what to change."
            }
        }
        (table(if overview.is_of_links() { "Links, by the outage of their failure" } else { "Means" }, headings, rows.into_iter()))
        p.aside { "After ± is half of the 95% confidence interval of the mean. Each run is a row of " code { "sweep.csv" } "." }
        @for figure in &figures { (figure.markup()) }
        h2 { "Runs" }
        .wide { table {
            tr { th { "RUN" } th { "SEED" } th { "STATUS" } th { "FIDELITY" } }
            @for run in overview.runs.iter().take(MOST_ROWS) {
                @let status = run.outcome.as_ref().map(|it| tag(&it.status));
                @let fidelity = run.outcome.as_ref().and_then(|it| it.fidelity).map(|it| tag(&it));
                tr {
                    td { @if status.is_some() { a href={ (run.folder) "/" (REPORT) } { (run.title()) } } @else { (run.title()) } }
                    td { (run.seed) }
                    td class=[&status] { (status.as_deref().unwrap_or("not yet run")) }
                    td class=[&fidelity] { (or_dash(fidelity.as_ref())) }
                }
            }
        } }
    };
    Ok(Drawn::new(&overview.name, &body, figures))
}

fn figure(overview: &Overview, measure: &Measure) -> Result<Figure> {
    let estimates = overview
        .groups
        .iter()
        .filter_map(|group| Some((group, group.measures.get(&measure.column)?)));
    let most = estimates.clone().fold(0.0, |most, (_, estimate)| estimate.mean.max(most));
    let (factor, unit) = measure.unit_for(canvas::scale(most));
    let label =
        format!("{}{}", measure.title, if unit.is_empty() { unit } else { format!(" ({unit})") });
    let settings = IndexSet::<&str>::from_iter(overview.groups.iter().map(|group| split(group).0));
    let mut lanes = IndexMap::<String, Vec<_>>::new();
    for (group, estimate) in estimates.clone() {
        let (setting, rest) = split(group);
        let lane = lanes.entry(rest).or_insert_with(|| vec![None; settings.len()]);
        lane[settings.get_index_of(setting).unwrap_or(0)] = Some(estimate);
    }
    let has_intervals = estimates.clone().any(|(_, estimate)| estimate.low.is_some());
    let mut caption = String::from(if has_intervals {
        "Means with their 95% confidence intervals. Faint dots are single runs."
    } else {
        ""
    });
    let axis = overview.groups.first().and_then(|group| group.setting.params.keys().next());
    let svg = match axis.filter(|_| !overview.is_of_links() && lanes.len() <= COLOURS.len()) {
        Some(axis) => {
            let lanes = Vec::from_iter(
                lanes.into_iter().map(|(name, all)| (canvas::shortened(&name, 60), all)),
            );
            comparison::curves(
                &Vec::from_iter(settings),
                &lanes as &[Lane],
                [axis, &label],
                factor,
            )?
        }
        None => {
            let mut rows = Vec::from_iter(
                estimates.map(|(group, estimate)| (group.setting.title(), estimate)),
            );
            rows.sort_by(|a, b| b.1.mean.total_cmp(&a.1.mean));
            if rows.len() > MOST_BARS {
                caption += &format!(" These are the {MOST_BARS} highest of {}.", rows.len());
                rows.truncate(MOST_BARS);
            }
            comparison::bars(&rows, &label, factor)?
        }
    };
    Ok(Figure {
        stem: measure.column.clone(),
        title: format!("{}: {}", measure.subject, measure.title.to_lowercase()),
        caption,
        svg,
    })
}

/// The value of the first parameter, and the others in words.
fn split(group: &Group) -> (&str, String) {
    let mut params = group.setting.params.iter();
    let first = params.next().map_or("", |(_, value)| value);
    (first, Vec::from_iter(params.map(|(name, value)| format!("{name}={value}"))).join(", "))
}
