//! The routes that push what changes. `docs/web.md` says what each key holds.

use std::collections::VecDeque;
use std::time::{Duration, Instant};

use anyhow::Result;
use axum::extract::{Path, Query};
use axum::response::Response;
use node_agent::api::{Event, Happening, Network, Phase, Sample, Slice, paths};
use serde::Deserialize;
use serde_json::{Value, json};

use super::traces::{Reader, Traces};
use super::{Feed, Visitor};
use crate::client::SliceClient;
use crate::plan::Plan;
use crate::report::live::{self, Plotter, WINDOW_S};
use crate::results::routing::Tables;
use crate::results::{Fidelity, Strain, rows, wording};
use crate::yaml::Complaint;

pub const LISTS_EVERY: Duration = Duration::from_secs(1);
const SLICE_EVERY: Duration = Duration::from_millis(250);
/// For plots and counters, unless there is an event.
const SLOWER: Duration = Duration::from_secs(1);
const MOST_EVENTS: usize = 200;
const MOST_FLOWS: usize = 5;
/// More than a row has, and what is read of a flow at most.
const ROW_BYTES: f64 = 128.0;
const MOST_FLOW_BYTES: u64 = 2 << 20;

#[derive(Deserialize)]
pub struct Options {
    to: Option<String>,
}

#[derive(Default)]
struct Samples {
    strain: Strain,
    recent: VecDeque<Sample>,
}

pub async fn lists(visitor: Visitor) -> Response {
    visitor.feed(async |visitor, feed| {
        loop {
            feed.set("slices", visitor.client.all_slices().await?);
            feed.set("hosts", visitor.client.get::<Value>("/v1/hosts").await?);
            feed.end_round(LISTS_EVERY).await?;
        }
    })
}

pub async fn slice(
    visitor: Visitor,
    Path(name): Path<String>,
    Query(options): Query<Options>,
) -> Response {
    visitor.feed(async move |visitor, feed| {
        let watch = async |slice: &SliceClient<'_>, _| loop {
            let (state, traces) = (describe(slice, feed).await?, Traces::list(slice).await?);
            if traces.size(paths::EXPERIMENT) == 0 {
                feed.end_round(SLICE_EVERY).await?;
                continue;
            }
            let (plan, _) = slice.plan().await?;
            follow_revision(slice, &state, &plan, options.to.as_deref(), feed).await?;
        };
        visitor.open(&name, watch).await
    })
}

async fn describe(slice: &SliceClient<'_>, feed: &mut Feed) -> Result<Slice> {
    let state = slice.describe().await?;
    let expires_s = state.expires_s.map(|it| (it / 60.0).ceil() * 60.0);
    feed.set("slice", Slice { time_s: None, expires_s, ..state.clone() });
    Ok(state)
}

/// Until the slice may have another plan.
async fn follow_revision(
    slice: &SliceClient<'_>,
    first: &Slice,
    plan: &Plan,
    to: Option<&str>,
    feed: &mut Feed,
) -> Result<()> {
    let (experiment, outline) = (&plan.experiment, plan.outline());
    let (layout, names) =
        (live::layout(experiment), experiment.real_nodes().iter().map(|it| &*it.name));
    let goal = match to {
        Some(to) => names
            .clone()
            .position(|it| it == to)
            .ok_or_else(|| Complaint::unknown("node", to, names))?,
        None => live::first_pair(experiment)[1],
    };
    feed.set("map", layout);
    let no_tables = || Tables::toward(&outline, goal);
    let (mut tables, mut events, mut samples) = (no_tables(), Vec::new(), Samples::default());
    let [mut of_routes, mut of_events, mut of_samples] =
        [paths::ROUTES, paths::EVENTS, paths::SAMPLES].map(Reader::new);
    let mut drawn = None::<(Instant, f64)>;
    loop {
        let (state, traces) = (describe(slice, feed).await?, Traces::list(slice).await?);
        if (state.revision, state.is_settled) != (first.revision, first.is_settled) {
            return Ok(());
        }
        let take_route = |tables: &mut Tables, line: &[u8]| {
            if let Some(line) =
                serde_json::from_slice(line).ok().filter(|it| tables.is_concerned(it))
            {
                tables.apply(line);
            }
        };
        of_routes.follow(&traces, &mut tables, no_tables, take_route).await?;
        tables.commit();
        feed.set(
            "ways",
            Some(live::ways(experiment, &tables)).filter(|_| traces.size(paths::ROUTES) > 0),
        );
        feed.set("route_bytes", traces.size(paths::ROUTES));
        of_samples.follow(&traces, &mut samples, Samples::default, Samples::add).await?;
        let take_event =
            |all: &mut Vec<Event>, line: &[u8]| all.extend(serde_json::from_slice(line));
        let has_news = of_events.follow(&traces, &mut events, Vec::new, take_event).await?;
        events.sort_by(|a, b| a.t.total_cmp(&b.t));
        let end = events.iter().find(|it| it.what == Happening::End).map(|it| it.t);
        let time_s = end
            .or(state.time_s)
            .or(events.last().map(|it| it.t.max(0.0)).filter(|_| state.phase == Phase::Failed));
        let now_s = time_s.unwrap_or(0.0);
        feed.set("time_s", time_s);
        feed.set("loads", live::loads(experiment, &samples.recent, now_s));
        if has_news || drawn.is_none_or(|(at, t)| at.elapsed() >= SLOWER && t != now_s) {
            drawn = Some((Instant::now(), now_s));
            // A slice that is starting, or has failed, may have none.
            let network = slice.network().await.ok();
            feed.set(
                "failures",
                live::failures(experiment, network.as_ref().unwrap_or(&Network::default())),
            );
            feed.set("events", log(&events));
            feed.set(
                "fidelity",
                time_s
                    .map(|_| verdict(&Fidelity::judge(&events, &samples.strain, network.as_ref()))),
            );
            feed.set(
                "plots",
                match time_s {
                    Some(_) => {
                        plots(&traces, &Plotter::new(plan, &events, now_s), plan, &samples, now_s)
                            .await?
                    }
                    None => Vec::new(),
                },
            );
        }
        feed.end_round(SLICE_EVERY).await?;
    }
}

async fn plots(
    traces: &Traces<'_>,
    plotter: &Plotter<'_>,
    plan: &Plan,
    samples: &Samples,
    now_s: f64,
) -> Result<Vec<Value>> {
    let mut all = Vec::new();
    for flow in plan.experiment.traffic.iter().take(MOST_FLOWS) {
        let count = flow.pairs().count() as f64 * (2.0 + WINDOW_S / flow.every.as_secs_f64());
        let most = ((count * ROW_BYTES) as u64).min(MOST_FLOW_BYTES);
        // A flow whose type has changed has rows of the old one too.
        all.extend(plotter.flow(flow, &traces.end_of(&rows::table_of(flow), most).await?).ok());
    }
    all.push(plotter.load(&samples.recent, now_s)?);
    Ok(all)
}

fn log(events: &[Event]) -> Value {
    let each = events.iter().enumerate().skip(events.len().saturating_sub(MOST_EVENTS));
    each.map(
        |(number, it)| json!({"number": number, "t": it.t, "text": wording::happening(&it.what)}),
    )
    .collect()
}

fn verdict(Fidelity { verdict, reasons, .. }: &Fidelity) -> Value {
    let reasons =
        reasons.iter().map(|it| json!({"text": wording::reason(it), "advice": it.advice}));
    json!({"verdict": verdict, "reasons": Vec::from_iter(reasons)})
}

impl Samples {
    fn add(&mut self, line: &[u8]) {
        let Ok(sample) = serde_json::from_slice::<Sample>(line) else { return };
        self.strain.add(&sample);
        while self.recent.front().is_some_and(|first| first.t < sample.t - WINDOW_S) {
            self.recent.pop_front();
        }
        self.recent.push_back(sample);
    }
}
