//! The schedule as single actions: repetitions written out, and churn drawn from the seed.

use std::time::Duration;

use node_agent::api::{Action, FailureMode, HostPlan, Scheduled, Target};

use super::seeds;
use crate::experiment::{Deed, Entry, Expectation, Experiment, Subject};

/// `plan` has its nodes and links.
pub(super) fn expand(experiment: &Experiment, plan: &HostPlan) -> Vec<Scheduled> {
    let mut all = Vec::new();
    for entry @ &Entry { at, lasts, repeats, .. } in &experiment.schedule {
        let action = match &entry.deed {
            Deed::Fail { subjects, mode } => fail(plan, subjects, *mode),
            Deed::Restore { subjects } => {
                let (targets, nodes, sessions) = aim(plan, subjects);
                Action::Restore { targets, nodes, sessions }
            }
            &Deed::Announce { node, ref prefixes, is_withdrawal } => {
                Action::Announce { node, prefixes: prefixes.clone(), is_withdrawal }
            }
            Deed::Set { targets, is_backwards, changes, .. } => {
                let mut changes = changes.clone();
                changes.rotate_left(usize::from(*is_backwards));
                Action::Set { targets: targets.clone(), changes }
            }
            Deed::Run { node, name, command } => {
                Action::Run { node: *node, name: name.clone(), command: command.clone() }
            }
            Deed::Churn { subjects, mode, mtbf, mttr } => {
                for &subject in subjects {
                    let names =
                        ["churn", &at.as_nanos().to_string(), &experiment.subject_name(subject)];
                    let outages = outages(
                        seeds::derive(experiment.seed, &names),
                        [*mtbf, *mttr],
                        lasts.unwrap_or_default(),
                    );
                    let action = fail(plan, &[subject], *mode);
                    all.extend(outages.map(|(start, lasts)| Scheduled {
                        at: at + start,
                        lasts: Some(lasts),
                        action: action.clone(),
                    }));
                }
                continue;
            }
        };
        let (every, times) = repeats.unwrap_or((Duration::ZERO, 1));
        all.extend((0..times).map(|time| Scheduled {
            at: at + every * time,
            lasts,
            action: action.clone(),
        }));
    }
    for expectation in &experiment.expectations {
        if let Expectation::Succeeds { at, node, command, name } = expectation {
            let action = Action::Run { node: *node, name: name.clone(), command: command.clone() };
            all.push(Scheduled { at: *at, lasts: None, action });
        }
    }
    all
}

/// The start and the length of each. Both it and the time between them are exponential, and the last is
/// cut short at `end`.
fn outages(
    seed: u64,
    [mtbf, mttr]: [Duration; 2],
    end: Duration,
) -> impl Iterator<Item = (Duration, Duration)> {
    let (mut fractions, mut now) = (seeds::fractions(seed), Duration::ZERO);
    // To the microsecond, so that it is the same whatever computes the logarithm.
    let mut draw = move |mean: Duration| {
        Some(Duration::from_micros(
            (-(1.0 - fractions.next()?).ln() * mean.as_secs_f64() * 1e6).round().max(1.0) as u64,
        ))
    };
    std::iter::from_fn(move || {
        let start = Some(now + draw(mtbf)?).filter(|&start| start < end)?;
        now = end.min(start + draw(mttr)?);
        Some((start, now - start))
    })
}

fn fail(plan: &HostPlan, subjects: &[Subject], mode: FailureMode) -> Action {
    let (targets, nodes, sessions) = aim(plan, subjects);
    Action::Fail { targets, nodes, sessions, mode }
}

fn aim(plan: &HostPlan, subjects: &[Subject]) -> (Vec<Target>, Vec<usize>, Vec<[usize; 2]>) {
    let (mut targets, mut nodes, mut sessions) = (Vec::new(), Vec::new(), Vec::new());
    for &subject in subjects {
        match subject {
            Subject::Link(target) => targets.push(target),
            Subject::Lan(lan) => targets.extend(plan.links_of(lan)),
            Subject::Node(node) => nodes.push(node),
            Subject::Session(ends) => sessions.push(ends),
        }
    }
    (targets, nodes, sessions)
}
