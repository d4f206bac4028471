//! Holds an expectation against what was recorded.

use std::time::Duration;

use node_agent::api::{Event, Happening};
use serde::{Deserialize, Serialize};

use super::record::LONGEST_HOLE_S;
use super::{Record, Statistics, expected, overlays};
use crate::experiment::quantity::Range;
use crate::experiment::{Bound, Expectation, Flow};
use crate::phrases::one_line;
use crate::plan::Plan;
use crate::terminal::count;

#[derive(Debug, Serialize, Deserialize)]
pub struct Verdict {
    pub status: Outcome,
    /// These three are for people.
    pub subject: String,
    pub wanted: String,
    pub measured: String,
    #[serde(flatten)]
    pub evidence: Option<Evidence>,
}

#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub enum Outcome {
    Passed,
    Failed,
    /// The run ended before its time, or its record has a hole there.
    NotReached,
}

#[derive(Debug, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub enum Evidence {
    Traffic(Box<Statistics>),
    Path(Vec<String>),
    Tunnels(Vec<String>),
    ConvergedS(Option<f64>),
    Command {
        code: Option<i32>,
        /// Its end.
        output: String,
    },
}

/// Whether it holds, what was measured, and the evidence.
type Finding = (bool, String, Evidence);

/// `horizon_s` is where the run was meant to end.
pub(super) fn judge(plan: &Plan, record: &Record, index: usize, horizon_s: f64) -> Verdict {
    let (subject, wanted) = expected::wish(&plan.experiment, &plan.experiment.expectations[index]);
    let (status, measured, evidence) =
        match record.measured_s.and_then(|_| weigh(plan, record, index, horizon_s)) {
            Some((true, measured, evidence)) => (Outcome::Passed, measured, Some(evidence)),
            Some((false, measured, evidence)) => (Outcome::Failed, measured, Some(evidence)),
            None => (Outcome::NotReached, "-".into(), None),
        };
    Verdict { status, subject, wanted, measured, evidence }
}

/// `None` if the record ends too early, or has a hole.
fn weigh(plan: &Plan, record: &Record, index: usize, horizon_s: f64) -> Option<Finding> {
    match &plan.experiment.expectations[index] {
        Expectation::Traffic { flow, during, bounds } => {
            let statistics = window(
                record,
                index,
                (*flow, &plan.experiment.traffic[*flow]),
                *during,
                horizon_s,
            )?;
            let (holds, mut measured) = (
                bounds.iter().all(|&bound| is_within(bound, &statistics)),
                expected::window(&statistics, bounds),
            );
            // The others' figures say nothing of such a pair.
            let needs_arrivals =
                bounds.iter().any(|it| !matches!(it, Bound::Loss(_) | Bound::Throughput(_)));
            let (tally, pairs) =
                (record.windows.get(&index)?, plan.experiment.traffic[*flow].pairs());
            let silent = Vec::from_iter(
                pairs.enumerate().filter(|&(place, _)| tally.is_silent(place, needs_arrivals)),
            );
            if let Some(&(_, first)) = silent.first().filter(|_| holds) {
                let what = if needs_arrivals { "nothing through" } else { "no samples" };
                measured += &format!(
                    ", but {what} of {}, such as {}",
                    count(silent.len(), "pair"),
                    plan.label(first)
                );
            }
            Some((holds && silent.is_empty(), measured, Evidence::Traffic(statistics.into())))
        }
        Expectation::Path { .. } | Expectation::Reach { .. } | Expectation::AllReach { .. } => {
            let answer = record.routing.answers.get(&index)?;
            Some((answer.holds, answer.measured.clone(), Evidence::Path(answer.path.clone())))
        }
        Expectation::OverlayPath(wish) => {
            (wish.at.as_secs_f64() <= record.whole_s).then_some(())?;
            let path = overlays::path_at(&plan.experiment, wish, &record.events);
            let holds =
                path.iter().eq(wish.members.iter().map(|&it| &plan.experiment.nodes[it].name));
            Some((holds, overlays::path_words(&path), Evidence::Path(path)))
        }
        Expectation::Tunnels { at, overlay, pairs } => {
            (at.as_secs_f64() <= record.whole_s).then_some(())?;
            let found =
                overlays::tunnels_at(&plan.experiment.overlays[*overlay].name, *at, &record.events);
            let evidence = Evidence::Tunnels(found.iter().map(|pair| pair.join("~")).collect());
            Some((found == *pairs, overlays::tunnel_words(&found), evidence))
        }
        &Expectation::Converged { after, within } => {
            let (holds, measured, evidence) = converged(record, after, within, horizon_s)?;
            // An interior protocol is not done until it uses all links that work.
            let found = &record.routing.convergence;
            let is_last =
                found.events.last().is_some_and(|last| last.t <= after.as_secs_f64() + 2e-6);
            if holds && is_last && found.stranded > 0 && plan.promises_all_paths() {
                let pairs = count(found.stranded as usize, "pair");
                let measured =
                    format!("{measured}, but at the end, routes still lacked for {pairs}");
                return (record.whole_s >= horizon_s).then_some((false, measured, evidence));
            }
            Some((holds, measured, evidence))
        }
        Expectation::Succeeds { at, node, command, name } => {
            let (node, command, name) =
                (plan.experiment.nodes[*node].name.clone(), command.clone(), name.clone());
            succeeds(
                record,
                (*at, Happening::Run { node, name, command }),
                record.outputs.get(&index)?,
                horizon_s,
            )
        }
    }
}

fn window(
    record: &Record,
    index: usize,
    (place, flow): (usize, &Flow),
    during: Range<Duration>,
    horizon_s: f64,
) -> Option<Statistics> {
    let start = during.low.unwrap_or_default().max(flow.at).as_secs_f64();
    let end = during.high.map_or(horizon_s, |high| high.as_secs_f64());
    let last_send = flow.lasts.map_or(end, |lasts| end.min((flow.at + lasts).as_secs_f64()));
    (start < end && last_send <= record.whole_s).then_some(())?;
    let (tally, every) = (record.windows.get(&index)?, flow.every.as_secs_f64());
    // What is lost gets its row last.
    (record.is_final || last_send <= record.flows[place].last_t + every * 1.01).then_some(())?;
    let statistics = tally.statistics(&flow.load, &[]);
    // What is left of a window with a hole proves nothing.
    let is_whole = tally.longest_hole_s(last_send) <= every + LONGEST_HOLE_S;
    (is_whole || statistics.samples == 0).then_some(statistics)
}

/// Nothing is for want of samples.
fn is_within(bound: Bound, found: &Statistics) -> bool {
    let time = |range: Range<Duration>, ms: Option<f64>| {
        ms.is_some_and(|ms| range.contains(Duration::from_nanos((ms * 1e6).round() as u64)))
    };
    match bound {
        Bound::Rtt(range) => time(range, found.median_rtt_ms),
        Bound::Jitter(range) => time(range, found.median_jitter_ms),
        Bound::Delay(range) => time(range, found.median_delay_ms),
        Bound::Loss(range) => found.loss.is_some_and(|share| range.contains(share)),
        Bound::Throughput(range) => {
            found.median_throughput_bps.is_some_and(|it| range.contains(it as u64))
        }
    }
}

fn converged(
    record: &Record,
    after: Duration,
    within: Range<Duration>,
    horizon_s: f64,
) -> Option<Finding> {
    let (t, all) = (after.as_secs_f64(), &record.routing.convergence.events);
    record.routing.has_tables.then_some(())?;
    let own = all.iter().find(|incident| (incident.t - t).abs() < 2e-6);
    let converged_s = own.and_then(|incident| incident.converged_s);
    let is_too_late =
        within.high.zip(converged_s).is_some_and(|(high, it)| it > high.as_secs_f64());
    // Until the next event or the end, another change may come.
    let is_over = record.whole_s >= horizon_s || all.iter().any(|later| later.t > t + 2e-6);
    let has_had_its_time = within.high.is_some_and(|high| record.whole_s >= t + high.as_secs_f64());
    (is_too_late || is_over || has_had_its_time).then_some(())?;
    let holds = converged_s.is_some_and(|it| within.contains(Duration::from_secs_f64(it.max(0.0))));
    let measured =
        converged_s.map_or("no route changed".into(), |it| format!("last change after {it:.3} s"));
    Some((holds, measured, Evidence::ConvergedS(converged_s)))
}

/// An earlier revision may have given the same name to another command.
fn succeeds(
    record: &Record,
    (at, run): (Duration, Happening),
    output: &str,
    horizon_s: f64,
) -> Option<Finding> {
    let is_planned =
        |event: &Event| event.planned.is_some_and(|it| (it - at.as_secs_f64()).abs() < 2e-6);
    let start = record.events.iter().position(|event| event.what == run && is_planned(event))?;
    let code = record.events[start..].iter().find_map(|event| match (&event.what, &run) {
        (
            Happening::Exit { node, name, code },
            Happening::Run { node: own_node, name: own_name, .. },
        ) => ((node, name) == (own_node, own_name)).then_some(*code),
        _ => None,
    });
    let last = output.lines().rfind(|line| !line.trim().is_empty()).filter(|_| code != Some(0));
    let said = last.map(|line| format!(": {}", one_line(line))).unwrap_or_default();
    let measured = match code {
        Some(code) => format!("exit code {code}{said}"),
        None => (record.whole_s >= horizon_s)
            .then(|| format!("it had not ended when the run did{said}"))?,
    };
    Some((code == Some(0), measured, Evidence::Command { code, output: output.into() }))
}
