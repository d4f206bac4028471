//! An `Experiment`'s `status`, and conditions.

use k8s_openapi::apimachinery::pkg::apis::meta::v1::{Condition, Time};
use k8s_openapi::jiff::Timestamp;
use schemars::JsonSchema;
use serde::{Deserialize, Serialize};

use crate::terminal::{printable, shortened};

/// In characters.
pub const LONGEST_MESSAGE: usize = 4000;

/// How the experiment is doing.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize, JsonSchema)]
#[serde(default, rename_all = "camelCase")]
pub struct Status {
    pub observed_generation: Option<i64>,
    pub phase: Phase,
    /// What it waits for, or what has gone wrong.
    pub message: Option<String>,
    /// Accepted: the spec is good, and is being acted on. Ready: the slice runs, and matches the spec.
    /// Finished: it has ended, and has been judged. Passed: the result is `passed`.
    #[schemars(extend("x-kubernetes-list-type" = "map", "x-kubernetes-list-map-keys" = ["type"]))]
    pub conditions: Vec<Condition>,
    /// Those of `vini check`.
    pub warnings: Vec<String>,
    /// Its name in vini's commands.
    pub slice: Option<String>,
    /// How many it has.
    pub nodes: Option<u64>,
    pub placement: Vec<Placed>,
    /// Time zero.
    #[schemars(extend("format" = "date-time"))]
    pub started_at: Option<String>,
    /// When it is stopped or, once it has ended, when its results are removed. `vini renew` moves it.
    #[schemars(extend("format" = "date-time"))]
    pub expires_at: Option<String>,
    #[serde(flatten)]
    pub outcome: Outcome,
}

#[derive(Clone, Copy, Debug, Default, PartialEq, Serialize, Deserialize, JsonSchema)]
pub enum Phase {
    #[default]
    Pending,
    Invalid,
    Starting,
    Running,
    Collecting,
    Finished,
    Terminating,
}

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize, JsonSchema)]
pub struct Placed {
    pub host: String,
    pub count: u64,
    /// Left out if there are very many.
    pub nodes: Option<Vec<String>>,
}

#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize, JsonSchema)]
#[serde(default)]
pub struct Outcome {
    /// The `status` of summary.json: passed, failed, error or interrupted.
    pub result: Option<String>,
    /// How many expectations held, such as 4/5.
    pub held: Option<String>,
    /// ok or degraded.
    pub fidelity: Option<String>,
    /// Of the expectations. If there are very many, those that did not hold come first, and the rest is left out.
    pub verdicts: Vec<Verdict>,
    /// Until they are removed.
    pub results: Option<Results>,
}

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize, JsonSchema)]
pub struct Verdict {
    /// passed, failed or not_reached.
    pub status: String,
    pub subject: String,
    pub wanted: String,
    pub measured: String,
}

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize, JsonSchema)]
pub struct Results {
    /// The results folder, in the operator's pod.
    pub path: String,
    /// Fetches them, after `vini login`.
    pub command: String,
}

/// Makes the conditions of one object.
pub struct Conditions<'a> {
    pub earlier: &'a [Condition],
    pub generation: Option<i64>,
    pub now_ms: i64,
}

/// Text that may be a node's. The server reads a patch as YAML, which refuses or alters some characters.
pub fn fit(text: &str, most: usize) -> String {
    printable(&shortened(text, most))
        .replace(['\u{2028}', '\u{2029}', '\u{feff}', '\u{fffe}', '\u{ffff}'], "\u{fffd}")
}

impl Status {
    pub fn condition(&self, kind: &str) -> Option<&Condition> {
        self.conditions.iter().find(|it| it.type_ == kind)
    }
}

impl Conditions<'_> {
    /// `holds` is `None` if that is not known yet.
    pub fn one(&self, kind: &str, holds: Option<bool>, reason: &str, message: &str) -> Condition {
        let status = holds.map_or("Unknown", |holds| if holds { "True" } else { "False" });
        let same = self.earlier.iter().find(|it| it.type_ == kind && it.status == status);
        let now = || Time(Timestamp::from_second(self.now_ms / 1000).unwrap_or_default());
        Condition {
            type_: kind.into(),
            status: status.into(),
            reason: reason.into(),
            message: fit(message, LONGEST_MESSAGE),
            observed_generation: self.generation,
            last_transition_time: same.map_or_else(now, |it| it.last_transition_time.clone()),
        }
    }
}
