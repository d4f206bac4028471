//! The report's pictures, of a slice as it is now. No I/O.
//!
//! Nodes and links go by their places in the experiment, as in `map.js`.

use std::collections::{BTreeMap, VecDeque};
use std::ops::Range;

use anyhow::Result;
use indexmap::IndexSet;
use node_agent::api::{Event, Network, Sample};
use serde_json::{Value, json};

use super::figures::{self, Painter};
use super::plot::{FOR_PAGE, Look, Plot};
use super::{canvas, map, timeline};
use crate::experiment::{Experiment, Flow};
use crate::plan::Plan;
use crate::results::routing::Tables;
use crate::results::traffic::{Curves, Tally};
use crate::results::{FlowRecord, Statistics, expected, rows, wording};
pub use timeline::first_pair;

/// How far back plots go.
pub const WINDOW_S: f64 = 60.0;
/// What counts as now, for a flow and for a link's load. The latter is longer than samples take to come.
const FLOW_NOW_S: f64 = 1.0;
const LOAD_NOW_S: f64 = 2.5;
const MOST_LOADS: usize = 3;

pub struct Plotter<'a> {
    plan: &'a Plan,
    events: &'a [Event],
    times: Range<f64>,
}

pub fn layout(experiment: &Experiment) -> Value {
    json!({
        "svg": map::picture(experiment).into_string(),
        "nodes": Vec::from_iter(experiment.real_nodes().iter().map(|it| &it.name)),
        "lans": Vec::from_iter(experiment.nodes[experiment.real_nodes().len()..].iter().map(|it| &it.name)),
        "links": Vec::from_iter(experiment.links.iter().map(|it| &it.name)),
        "ingresses": Vec::from_iter(experiment.ingresses.iter().map(|it| it.kind)),
        "pair": timeline::first_pair(experiment),
    })
}

/// The directions that carry nothing, and the nodes and BGP sessions that have failed.
pub fn failures(experiment: &Experiment, network: &Network) -> Value {
    let ways = network.links.iter().map(|it| (&it.name, timeline::blocked_ways(&it.directions)));
    let ways = BTreeMap::from_iter(ways.filter(|it| it.1.contains(&true)));
    let links = experiment.links.iter().enumerate();
    let links = links.filter_map(|(place, link)| Some((place, ways.get(&link.name)?)));
    let failed = network.nodes.iter().filter(|node| node.is_failed);
    let nodes = failed.filter_map(|it| experiment.nodes.iter().position(|own| own.name == it.name));
    json!({"links": Vec::from_iter(links), "nodes": Vec::from_iter(nodes), "sessions": network.failed_sessions})
}

/// What each node does with packets for the first goal.
pub fn ways(experiment: &Experiment, tables: &Tables) -> Value {
    let Some(goal) = tables.goals.first() else { return Value::Null };
    let (nodes, refusals) = (0..tables.refusals.len(), tables.refusals.iter().enumerate());
    json!({
        "to": goal.node,
        "steps": Vec::from_iter(nodes.map(|node| timeline::step(tables.step(0, node)))),
        "refusals": Vec::from_iter(refusals.map(|(node, it)| timeline::refusal(experiment, node, it))),
    })
}

/// For each link, the bit/s from each end. Each host's last sample counts.
pub fn loads(experiment: &Experiment, samples: &VecDeque<Sample>, now_s: f64) -> Value {
    let recent = samples.iter().filter(|it| it.t > now_s - LOAD_NOW_S && it.span_s > 0.0);
    let last = BTreeMap::from_iter(recent.map(|it| (&it.host, it)));
    let each = experiment.links.iter().map(|link| {
        let rates = |side: usize| {
            let of = |it: &&Sample| Some(8.0 * it.bytes.get(&link.name)?[side] as f64 / it.span_s);
            last.values().filter_map(of).sum::<f64>() as u64
        };
        json!([rates(0), rates(1)])
    });
    each.collect()
}

impl<'a> Plotter<'a> {
    pub fn new(plan: &'a Plan, events: &'a [Event], now_s: f64) -> Self {
        let end = now_s.max(WINDOW_S / 6.0);
        Self { plan, events, times: (end - WINDOW_S).max(0.0)..end }
    }

    /// `text` is the end of its file, from the start of a line.
    pub fn flow(&self, flow: &Flow, text: &[u8]) -> Result<Value> {
        let mut labels = IndexSet::from_iter(flow.pairs().map(|pair| self.plan.label(pair)));
        let (pairs, mut all) = (labels.len(), Vec::new());
        let table = [flow.load.headings().as_bytes(), b"\n", text].concat();
        rows::each_row(flow, &mut labels, &table[..], |row| {
            all.extend(Some(row).filter(|row| row.t >= self.times.start));
        })?;
        let last_t = all.iter().map(|row| row.t).fold(0.0, f64::max);
        let since = last_t - FLOW_NOW_S.max(1.5 * flow.every.as_secs_f64());
        let mut tally = Tally::new(since, f64::INFINITY, pairs);
        let mut curves = Curves::new(self.times.clone(), pairs);
        for row in &all {
            tally.add(row);
            curves.add(row);
        }
        let labels = Vec::from_iter(labels.iter().map(String::as_str));
        // A gap may have begun long before that.
        let statistics = Statistics { longest_gap: None, ..tally.statistics(&flow.load, &labels) };
        let record = FlowRecord { statistics, curves, last_t };
        let marks = figures::marks_of(&self.plan.experiment, flow, self.events);
        let painter = Painter::new(self.plan, flow, &record, &marks, self.times.end);
        let figure = painter.glance(self.times.clone())?;
        Ok(json!({
            "title": format!("{}: {}", flow.name, expected::flow(self.plan, flow)),
            "latest": (!all.is_empty()).then(|| format!("at {last_t:.0} s, {}", wording::traffic(&record.statistics))),
            "caption": figure.caption,
            "svg": figure.svg,
        }))
    }

    /// Of the links that have carried the most, both ways together.
    pub fn load(&self, samples: &VecDeque<Sample>, now_s: f64) -> Result<Value> {
        let mut links = BTreeMap::<&str, BTreeMap<u64, f64>>::new();
        for sample in samples.iter().filter(|it| it.t >= self.times.start && it.span_s > 0.0) {
            for (link, [out, back]) in &sample.bytes {
                let second = links.entry(link).or_default().entry(sample.t.round() as u64);
                *second.or_default() += 8.0 * (*out as f64 + *back as f64) / sample.span_s;
            }
        }
        let mut links = Vec::from_iter(links);
        links.sort_by_cached_key(|it| std::cmp::Reverse(it.1.values().sum::<f64>() as u64));
        links.truncate(MOST_LOADS);
        links.sort_by_key(|it| it.0);
        let most = links.iter().flat_map(|it| it.1.values().copied()).fold(0.0, f64::max);
        let (factor, prefix) = canvas::scale(most);
        let seconds = (self.times.start.ceil() as u64).max(1)..=(now_s - LOAD_NOW_S / 2.0) as u64;
        let lanes = links.iter().map(|(name, rates)| {
            let point = |t| (t as f64, rates.get(&t).unwrap_or(&0.0) / factor);
            (*name, seconds.clone().map(point).collect())
        });
        let plot = Plot {
            size: FOR_PAGE,
            times: self.times.clone(),
            label: format!("Load ({prefix}bit/s)"),
            lanes: lanes.collect(),
            look: Look::Line,
            gaps: &[],
            events: &figures::marks(self.events),
        };
        let title = match &links[..] {
            [(only, _)] => format!("Load of {only}"),
            _ => "Load of the busiest links".into(),
        };
        let caption = if links.is_empty() {
            "No link has carried traffic."
        } else {
            "Both directions together."
        };
        Ok(json!({"title": title, "latest": null, "caption": caption, "svg": plot.draw()?}))
    }
}
