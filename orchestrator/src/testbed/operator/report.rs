//! Words an `Experiment`'s status. However large the experiment, it stays far below what etcd takes. No I/O.

use std::collections::BTreeMap;
use std::path::Path;

use node_agent::api::{Phase as SlicePhase, Slice};

use super::decide::{Refusal, Step};
use crate::kubernetes::status::{
    Conditions, LONGEST_MESSAGE, Outcome, Phase, Placed, Results, Status, Verdict, fit,
};
use crate::phrases::tag;
use crate::plan::placement::Placement;
use crate::results::{self, Summary};
use crate::testbed::record::Record;
use crate::testbed::show_ms;

/// The bytes that the names of all nodes may take.
const MOST_NAMES: usize = 64 << 10;
const MOST_VERDICTS: usize = 100;
const MOST_WARNINGS: usize = 20;
/// In characters, of a warning and of each part of a verdict.
const LONGEST_LINE: usize = 300;
const LOST: &str = "the operator has no record of this run, which had begun: its volume was lost, or the run's retention ended unseen. It is not run again";

pub struct Facts<'a> {
    pub generation: i64,
    pub earlier: &'a Status,
    pub step: Step,
    pub refusal: Option<&'a Refusal>,
    pub slice: Option<(&'a Record, &'a Slice)>,
    /// Those of a spec that has just been taken.
    pub warnings: Option<Vec<String>>,
    /// Of a slice that has just been judged, with its results folder.
    pub judged: Option<(&'a Summary, &'a Path)>,
    /// Why it could not be.
    pub trouble: Option<String>,
    /// The object is being deleted, and this is what that waits for.
    pub farewell: Option<String>,
    pub now_ms: i64,
}

pub fn status(facts: Facts) -> Status {
    let mut status = match facts.slice {
        Some((record, slice)) => of_slice(&facts, record, slice),
        None => without_slice(&facts),
    };
    let conditions = Conditions {
        earlier: &facts.earlier.conditions,
        generation: Some(facts.generation),
        now_ms: facts.now_ms,
    };
    let accepted = match (facts.refusal, facts.step) {
        (Some(refusal), _) => {
            conditions.one("Accepted", Some(false), refusal.reason, &refusal.message)
        }
        (_, Step::Wait) => {
            conditions.one("Accepted", None, "Waiting", "an earlier start or change is under way")
        }
        _ => conditions.one("Accepted", Some(true), "Accepted", ""),
    };
    if let Some(farewell) = &facts.farewell {
        (status.phase, status.message) = (Phase::Terminating, Some(farewell.clone()));
    }
    let (phase, own) = (tag(&status.phase), status.message.clone().unwrap_or_default());
    let (reason, why) = match facts.slice.filter(|_| status.phase == Phase::Running) {
        None => (phase.as_str(), own.clone()),
        Some(_) if accepted.status != "True" => ("NotAccepted", accepted.message.clone()),
        Some((record, slice)) => hindrance(record, slice),
    };
    let is_finished = status.outcome.result.is_some();
    let (result, has_passed) = match status.outcome.result.as_deref() {
        None => ("NotFinished".into(), None),
        Some(word) => {
            (word[..1].to_uppercase() + &word[1..], Some(word == tag(&results::Status::Passed)))
        }
    };
    let ending = if is_finished { own.as_str() } else { "" };
    let is_removed = is_finished && status.outcome.results.is_none();
    let removal = String::from(if is_removed { "its results are no longer kept" } else { "" });
    // An edit that came too late has no part in the result.
    let as_run = match (facts.step, facts.slice) {
        (_, Some((record, _))) if is_finished => record.origin.as_ref().map(|it| it.generation),
        (Step::TooLate, None) => {
            facts.earlier.condition("Passed").and_then(|it| it.observed_generation)
        }
        _ => conditions.generation,
    };
    let of_run = Conditions { generation: as_run, ..conditions };
    let messages = facts.farewell.iter().chain([&accepted.message, &why, &own, &removal]);
    status.message =
        messages.into_iter().find(|it| !it.is_empty()).map(|it| fit(it, LONGEST_MESSAGE));
    status.conditions = vec![
        accepted,
        conditions.one("Ready", Some(reason == "Running"), reason, &why),
        conditions.one("Finished", Some(is_finished), &phase, ending),
        of_run.one("Passed", has_passed, &result, ending),
    ];
    let warnings = facts.warnings.as_ref().unwrap_or(&facts.earlier.warnings).iter();
    status.warnings = warnings.take(MOST_WARNINGS).map(|it| fit(it, LONGEST_LINE)).collect();
    Status { observed_generation: Some(facts.generation), ..status }
}

/// Whether the status has the verdicts of the results in this folder.
pub fn has_judged(status: &Status, folder: &Path) -> bool {
    status.outcome.results.as_ref().is_some_and(|results| Path::new(&results.path) == folder)
}

fn of_slice(facts: &Facts, record: &Record, slice: &Slice) -> Status {
    let (phase, outcome, message) = match (slice.phase, facts.judged) {
        (SlicePhase::Queued, _) => (Phase::Pending, None, slice.detail.clone()),
        (SlicePhase::Starting | SlicePhase::Ready, _) => {
            (Phase::Starting, None, slice.detail.clone())
        }
        (SlicePhase::Running, _) => (Phase::Running, None, None),
        (_, Some((summary, folder))) => {
            let why = summary.error.clone().or(slice.detail.clone());
            (Phase::Finished, Some(outcome(summary, folder, &record.name)), why)
        }
        _ if facts.earlier.outcome.results.is_some() => {
            (Phase::Finished, Some(facts.earlier.outcome.clone()), ending(facts.earlier))
        }
        _ => (Phase::Collecting, None, facts.trouble.clone().or(slice.detail.clone())),
    };
    Status {
        phase,
        message,
        slice: Some(record.name.clone()),
        nodes: Some(slice.nodes.len() as u64),
        placement: placement(&record.wanted.placement),
        started_at: record.zero_ns.map(|ns| show_ms(ns / 1_000_000)),
        expires_at: record.due_ms().map(show_ms),
        outcome: outcome.unwrap_or_default(),
        ..Status::default()
    }
}

fn without_slice(facts: &Facts) -> Status {
    let earlier = facts.earlier;
    let kept = |outcome, message| Status {
        phase: Phase::Finished,
        message,
        slice: None,
        expires_at: None,
        outcome: Outcome { results: None, ..outcome },
        ..earlier.clone()
    };
    match (facts.step, facts.refusal) {
        (Step::Lost, _) => {
            let result = Some(tag(&results::Status::Error));
            kept(Outcome { result, ..Outcome::default() }, Some(LOST.into()))
        }
        (Step::Observe | Step::TooLate, _) if earlier.outcome.result.is_some() => {
            kept(earlier.outcome.clone(), ending(earlier))
        }
        (_, Some(Refusal { retry: None, .. })) => {
            Status { phase: Phase::Invalid, ..Status::default() }
        }
        _ => Status::default(),
    }
}

/// What the status says of how it ended.
fn ending(status: &Status) -> Option<String> {
    status.condition("Finished").map(|it| it.message.clone()).filter(|it| !it.is_empty())
}

/// Why a running slice is not as its spec says, or else `Running`.
fn hindrance(record: &Record, slice: &Slice) -> (&'static str, String) {
    let detail = slice.detail.clone().unwrap_or_default();
    let is_undone = record.origin.as_ref().is_some_and(|it| it.edition != record.wanted.edition);
    match &record.setback {
        _ if slice.is_changing() => ("Changing", detail),
        Some(setback) if !slice.is_settled => ("Stuck", setback.why.clone()),
        Some(setback) if is_undone => ("Undone", format!("{}\nThe change is undone.", setback.why)),
        _ if !detail.is_empty() => ("Degraded", detail),
        _ => match record.active_shares().find(|share| !share.has_started) {
            Some(share) => {
                ("Degraded", format!("its part on host {} is being rebuilt", share.host))
            }
            None => ("Running", detail),
        },
    }
}

fn outcome(summary: &Summary, folder: &Path, slice: &str) -> Outcome {
    let has_held = |verdict: &&results::Verdict| verdict.status == results::Outcome::Passed;
    let mut all = Vec::from_iter(&summary.expectations);
    let held = format!("{}/{}", all.iter().copied().filter(has_held).count(), all.len());
    if all.len() > MOST_VERDICTS {
        all.sort_by_key(has_held);
    }
    let verdicts = all.iter().take(MOST_VERDICTS).map(|it| {
        let [subject, wanted, measured] =
            [&it.subject, &it.wanted, &it.measured].map(|text| fit(text, LONGEST_LINE));
        Verdict { status: tag(&it.status), subject, wanted, measured }
    });
    Outcome {
        result: Some(tag(&summary.status)),
        held: Some(held),
        fidelity: summary.measured_s.map(|_| tag(&summary.fidelity.verdict)),
        verdicts: verdicts.collect(),
        results: Some(Results {
            path: folder.display().to_string(),
            command: format!("vini traces {slice} --out DIR"),
        }),
    }
}

fn placement(placement: &Placement) -> Vec<Placed> {
    let are_named = placement.keys().map(String::len).sum::<usize>() <= MOST_NAMES;
    let mut by_host = BTreeMap::<&String, Vec<&String>>::new();
    placement.iter().for_each(|(node, host)| by_host.entry(host).or_default().push(node));
    let each = by_host.into_iter().map(|(host, nodes)| Placed {
        host: host.clone(),
        count: nodes.len() as u64,
        nodes: are_named.then(|| nodes.into_iter().cloned().collect()),
    });
    each.collect()
}
