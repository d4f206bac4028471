//! Holds an expectation against what was recorded.

use std::time::Duration;

use serde::Serialize;

use super::forwarding::Snapshot;
use super::{PingStatistics, Record, wording};
use crate::experiment::Expectation;
use crate::plan::Plan;

/// A flow that has no row for this long, beyond its turn, was not there: its node was being made or
/// moved, or its host's traces are missing. What is left of such a window proves nothing.
const LONGEST_HOLE_S: f64 = 3.0;

#[derive(Debug, Serialize)]
pub struct Verdict {
    pub status: Outcome,
    /// These three are for people.
    pub subject: String,
    pub wanted: String,
    pub measured: String,
    #[serde(flatten)]
    pub evidence: Option<Evidence>,
}

#[derive(Clone, Copy, Debug, PartialEq, Serialize)]
#[serde(rename_all = "snake_case")]
pub enum Outcome {
    Passed,
    Failed,
    /// The run ended before its time, or its record has a hole there.
    NotReached,
}

#[derive(Debug, Serialize)]
#[serde(rename_all = "snake_case")]
pub enum Evidence {
    Traffic(PingStatistics),
    Path(Vec<String>),
}

/// How much of a run there is to judge.
#[derive(Clone, Copy)]
pub(super) struct Reach {
    pub recorded_s: f64,
    /// Where a window without an end ends.
    pub horizon_s: f64,
}

pub(super) fn judge(
    plan: &Plan,
    record: &Record,
    expectation: &Expectation,
    reach: Option<Reach>,
) -> Verdict {
    let (subject, wanted) = wording::wish(&plan.experiment, expectation);
    let Some((holds, measured, evidence)) =
        reach.and_then(|reach| weigh(plan, record, expectation, reach))
    else {
        return Verdict {
            status: Outcome::NotReached,
            subject,
            wanted,
            measured: "-".into(),
            evidence: None,
        };
    };
    let status = if holds { Outcome::Passed } else { Outcome::Failed };
    Verdict { status, subject, wanted, measured, evidence: Some(evidence) }
}

/// `None` if the record ends too early, or has a hole.
fn weigh(
    plan: &Plan,
    record: &Record,
    expectation: &Expectation,
    reach: Reach,
) -> Option<(bool, String, Evidence)> {
    match expectation {
        Expectation::Traffic { flow, during, rtt, loss } => {
            let sender = &plan.experiment.traffic[*flow];
            let start = during.low.unwrap_or_default().max(sender.at).as_secs_f64();
            let end = during.high.map_or(reach.horizon_s, |high| high.as_secs_f64());
            let last_send =
                sender.lasts.map_or(end, |lasts| end.min((sender.at + lasts).as_secs_f64()));
            (start < end && last_send <= reach.recorded_s).then_some(())?;
            let rows = &record.pings[*flow];
            let from = |t: f64| rows.partition_point(|row| row.t < t);
            let window = &rows[from(start)..from(end)];
            let times = Vec::from_iter(
                [start].into_iter().chain(window.iter().map(|row| row.t)).chain([last_send]),
            );
            times
                .windows(2)
                .all(|pair| pair[1] - pair[0] <= sender.every.as_secs_f64() + LONGEST_HOLE_S)
                .then_some(())?;
            let pings = PingStatistics::of(window);
            let median =
                pings.median_rtt_ms.map(|ms| Duration::from_nanos((ms * 1e6).round() as u64));
            let holds = rtt.is_none_or(|rtt| median.is_some_and(|median| rtt.contains(median)))
                && loss.is_none_or(|loss| pings.loss.is_some_and(|share| loss.contains(share)));
            Some((
                holds,
                wording::window(&pings, rtt.is_some(), loss.is_some()),
                Evidence::Traffic(pings),
            ))
        }
        Expectation::Path { at, nodes, family } => {
            let t = Some(at.as_secs_f64()).filter(|&t| t <= reach.recorded_s)?;
            let goal = family.pick(&plan.allocation.nodes[*nodes.last()?])?;
            let journey = Snapshot::new(plan, record, t, goal).follow(nodes);
            let names = Vec::from_iter(
                journey.nodes.iter().map(|&n| plan.experiment.nodes[n].name.clone()),
            );
            let holds = journey.nodes == *nodes && journey.trouble.is_none();
            let measured = match journey.trouble {
                None if holds => "as wanted".into(),
                None => names.join(" > "),
                Some(trouble) => format!("{}, then {trouble}", names.join(" > ")),
            };
            Some((holds, measured, Evidence::Path(names)))
        }
    }
}
