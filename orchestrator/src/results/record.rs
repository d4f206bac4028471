//! Reads a folder's traces once through, and keeps what they come to.

use std::collections::BTreeMap;
use std::io::BufRead;

use anyhow::{Context, Result};
use indexmap::IndexSet;
use node_agent::api::{Event, Happening, Sample, paths};
use serde::de::DeserializeOwned;

use super::load::Loads;
use super::routing::{self, Analysis, Outage};
use super::rows::{each_row, table_of};
use super::strain::Strain;
use super::traffic::{Curves, Statistics, Tally};
use super::{Folder, parse_lines};
use crate::experiment::Expectation;
use crate::plan::Plan;

/// A run copies its traces this often, so one that is killed may lack this much of any.
pub const COPY_EVERY_S: f64 = 1.0;
/// A flow that has no row for this long, beyond its turn, was not there: its node was being made or
/// moved, or its host's traces are missing.
pub const LONGEST_HOLE_S: f64 = 3.0;

#[derive(Default)]
pub struct Record {
    pub events: Vec<Event>,
    /// How long the run went on after time zero, if it got there.
    pub measured_s: Option<f64>,
    /// Up to when no trace lacks anything.
    pub whole_s: f64,
    /// Whether the flows have had their last word on all that they sent.
    pub is_final: bool,
    /// For each of the experiment's.
    pub flows: Vec<FlowRecord>,
    /// These two are by the place of their expectations.
    pub windows: BTreeMap<usize, Tally>,
    pub outputs: BTreeMap<usize, String>,
    pub routing: Analysis,
    pub strain: Strain,
    pub loads: Loads,
    /// Why a flow's rows are left out.
    pub failure: Option<anyhow::Error>,
}

pub struct FlowRecord {
    pub statistics: Statistics,
    pub curves: Curves,
    pub last_t: f64,
}

/// What is known of a run beyond its traces.
#[derive(Clone, Copy, Default)]
pub struct Extent {
    /// The time of a slice that still runs.
    pub now_s: Option<f64>,
    /// The traces may lack what came later.
    pub whole_s: Option<f64>,
    /// Nobody waited for the last rows, even if the slice got to its end.
    pub was_killed: bool,
}

impl Record {
    /// `write` gets each outage.
    pub fn read(
        plan: &Plan,
        folder: &Folder,
        extent: Extent,
        write: &mut dyn FnMut(&Outage),
    ) -> Result<Self> {
        let (experiment, events) = (&plan.experiment, folder.events()?);
        let end = events.iter().find(|event| event.what == Happening::End);
        let end_s = end.map(|end| end.planned.map_or(end.t, |planned| planned.max(end.t)));
        let Some(recorded_s) = end_s.or_else(|| last_sign(plan, folder, &events)) else {
            return Ok(Self { events, ..Self::default() });
        };
        let measured_s = extent.now_s.unwrap_or(recorded_s).max(recorded_s).max(0.0);
        let was_killed = extent.was_killed || end_s.is_none() && extent.now_s.is_none();
        let whole_s = extent.whole_s.or(was_killed.then_some((measured_s - COPY_EVERY_S).max(0.0)));
        let mut record = Self {
            measured_s: Some(measured_s),
            whole_s: whole_s.unwrap_or(measured_s).min(measured_s),
            is_final: end_s.is_some() && whole_s.is_none(),
            loads: Loads::new(measured_s, experiment.links.len()),
            events,
            ..Self::default()
        };
        for (index, expectation) in experiment.expectations.iter().enumerate() {
            if let Expectation::Succeeds { node, name, .. } = expectation {
                let log = format!("{}/{}/{name}.log", paths::LOGS, experiment.nodes[*node].name);
                record.outputs.insert(index, String::from_utf8_lossy(&folder.tail(&log)).into());
            }
        }
        for (index, flow) in experiment.traffic.iter().enumerate() {
            let read = record.read_flow(plan, index, folder);
            if let Err(error) = read {
                record
                    .failure
                    .get_or_insert(error.context(format!("cannot read {}", table_of(flow))));
                let curves = Curves::new(0.0..measured_s, 1);
                record.flows.push(FlowRecord {
                    statistics: Statistics::default(),
                    curves,
                    last_t: 0.0,
                });
            }
        }
        each_line(folder, paths::SAMPLES, |samples: &mut dyn Iterator<Item = Sample>| {
            for sample in samples {
                record.strain.add(&sample);
                record.loads.add(sample);
            }
        })?;
        record.routing = each_line(folder, paths::ROUTES, |lines| {
            routing::analyse(plan, &record.events, lines, record.whole_s, write)
        })?;
        Ok(record)
    }

    fn read_flow(&mut self, plan: &Plan, index: usize, folder: &Folder) -> Result<()> {
        let flow = &plan.experiment.traffic[index];
        let mut labels = IndexSet::<String>::from_iter(flow.pairs().map(|pair| plan.label(pair)));
        let (at, pairs) = (flow.at.as_secs_f64(), labels.len());
        let expectations = plan.experiment.expectations.iter().enumerate();
        let mut windows = Vec::from_iter(expectations.filter_map(|(place, expectation)| {
            let Expectation::Traffic { flow, during, .. } = expectation else { return None };
            let [low, high] = [during.low, during.high].map(|end| end.map(|it| it.as_secs_f64()));
            let (start, end) = (low.unwrap_or(0.0).max(at), high.unwrap_or(f64::INFINITY));
            (*flow == index).then(|| (place, Tally::new(start, end, pairs)))
        }));
        let mut whole = Tally::new(0.0, f64::INFINITY, pairs);
        let mut curves = Curves::new(0.0..self.measured_s.unwrap_or(0.0), pairs);

        let mut last_t = 0.0f64;
        each_row(flow, &mut labels, folder.open(&table_of(flow))?, |row| {
            last_t = last_t.max(row.t);
            whole.add(&row);
            curves.add(&row);
            windows.iter_mut().for_each(|(_, tally)| tally.add(&row));
        })?;
        let statistics =
            whole.statistics(&flow.load, &Vec::from_iter(labels.iter().map(String::as_str)));
        self.flows.push(FlowRecord { statistics, curves, last_t });
        self.windows.extend(windows);
        Ok(())
    }
}

/// Passes over lines that a killed writer left unfinished.
fn each_line<T: DeserializeOwned, U>(
    folder: &Folder,
    name: &str,
    take: impl FnOnce(&mut dyn Iterator<Item = T>) -> U,
) -> Result<U> {
    let (unreadable, mut failure) = (|| format!("cannot read {name}"), Ok(()));
    let lines = folder.open(name).with_context(unreadable)?.split(b'\n');
    let lines = lines.map_while(|line| line.map_err(|error| failure = Err(error)).ok());
    let outcome = take(&mut lines.flat_map(|line| serde_json::from_slice(&line)));
    failure.map(|()| outcome).with_context(unreadable)
}

/// A slice that was killed has no `end`, and counts until the last sign of life.
fn last_sign(plan: &Plan, folder: &Folder, events: &[Event]) -> Option<f64> {
    let rows = plan.experiment.traffic.iter().filter_map(|flow| {
        let tail = folder.tail(&table_of(flow));
        let last = tail.rsplit(|&byte| byte == b'\n').nth(1)?.split(|&byte| byte == b',').next()?;
        str::from_utf8(last).ok()?.parse().ok().filter(|t: &f64| t.is_finite())
    });
    let samples = parse_lines::<Sample>(&folder.tail(paths::SAMPLES));
    let others = events.iter().map(|event| event.t).chain(samples.iter().map(|sample| sample.t));
    others.chain(rows).reduce(f64::max)
}
