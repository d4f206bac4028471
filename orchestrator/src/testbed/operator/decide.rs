//! What to do about an `Experiment`, from its status and its slice's record. No I/O.

use std::time::{Duration, Instant};

use node_agent::api::{Problem, ProblemKind};

use crate::kubernetes::cluster::pause_after;
use crate::kubernetes::status::{Phase, Status};
use crate::testbed::api::Mode;
use crate::testbed::record::Record;

/// Planning again takes no more than one part in this many of the time.
const IDLE_FOR_EACH_TRY: u32 = 10;

#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Step {
    /// Its slice has this generation, or will never have one.
    Observe,
    Create,
    /// The slice has not reached time zero, so it has nothing to lose.
    Replace,
    Apply,
    /// For an earlier change, or for time zero.
    Wait,
    /// It has run, and has been edited since.
    TooLate,
    /// A run has begun, and the orchestrator has no record of it.
    Lost,
}

/// Why a generation has not been taken.
#[derive(Clone, Debug)]
pub struct Refusal {
    pub generation: i64,
    pub reason: &'static str,
    pub message: String,
    /// When to try again, and after how many tries. If only an edit can help, never.
    pub retry: Option<(Instant, u32)>,
}

/// `has_zero` if its slice's time zero has passed.
pub fn step(generation: i64, mode: Mode, status: &Status, slice: Option<(&Record, bool)>) -> Step {
    let Some((record, has_zero)) = slice else {
        let (has_ended, has_run) = (status.phase == Phase::Finished, status.started_at.is_some());
        return match (has_ended, has_run) {
            (true, _) if accepted(status) == Some(generation) => Step::Observe,
            (true, true) => Step::TooLate,
            (false, true) if mode == Mode::Run => Step::Lost,
            _ => Step::Create,
        };
    };
    if record.origin.as_ref().is_some_and(|origin| origin.generation == generation) {
        Step::Observe
    } else if record.zero_ns.is_none() {
        Step::Replace
    } else if record.ending.is_some() || record.mode == Mode::Run {
        Step::TooLate
    } else if has_zero && (record.is_settled() || record.is_stuck()) {
        Step::Apply
    } else {
        Step::Wait
    }
}

/// The generation that the status calls accepted.
fn accepted(status: &Status) -> Option<i64> {
    status.condition("Accepted").filter(|it| it.status == "True")?.observed_generation
}

impl Refusal {
    pub fn for_good(generation: i64, reason: &'static str, message: String) -> Self {
        Self { generation, reason, message, retry: None }
    }

    /// `began` is when the try did, and `earlier` the refusal of the one before.
    pub fn of(
        generation: i64,
        problem: Problem,
        earlier: Option<&Self>,
        began: Instant,
        now: Instant,
    ) -> Self {
        let reason = match problem.kind {
            ProblemKind::Invalid => return Self::for_good(generation, "Invalid", problem.message),
            ProblemKind::TooLarge => {
                return Self::for_good(generation, "TooLarge", problem.message);
            }
            ProblemKind::DoesNotFit => "DoesNotFit",
            ProblemKind::NotFound => "UploadMissing",
            _ => "Trouble",
        };
        let tries = earlier.and_then(|it| it.retry).map_or(1, |(_, tries)| tries + 1);
        let pause: Duration = pause_after(tries).max((now - began) * IDLE_FOR_EACH_TRY);
        Self { generation, reason, message: problem.message, retry: Some((now + pause, tries)) }
    }

    pub fn stands(&self, now: Instant) -> bool {
        self.retry.is_none_or(|(time, _)| now < time)
    }
}
