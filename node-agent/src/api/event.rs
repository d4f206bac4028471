//! The lines of `events.jsonl`.

use serde::{Deserialize, Serialize};

use super::{Direction, FailureMode, LinkState};

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct Event {
    pub t: f64,
    #[serde(flatten)]
    pub what: Happening,
    /// When the schedule asked for it.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub planned: Option<f64>,
}

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
#[serde(tag = "kind", rename_all = "snake_case")]
pub enum Happening {
    Start,
    Fail {
        #[serde(flatten)]
        effect: LinkEffect,
        mode: FailureMode,
    },
    Restore(LinkEffect),
    Set(LinkEffect),
    Run {
        node: String,
        name: String,
        command: String,
    },
    /// A scheduled command ended.
    Exit {
        node: String,
        name: String,
        code: i32,
    },
    /// A node's `run` command ended, and is started again.
    Restart {
        node: String,
        name: String,
        code: i32,
    },
    /// A routing daemon ended, and is started again.
    DaemonRestart {
        node: String,
        name: String,
        code: i32,
    },
    EngineRestart {
        cause: String,
    },
    /// The emulator did not do quite what was asked.
    Warning {
        message: String,
    },
    /// The slice cannot go on as planned.
    Error {
        message: String,
    },
    End,
}

/// What an action was aimed at, and how it left the link.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct LinkEffect {
    pub target: String,
    pub link: String,
    pub state: LinkState,
    pub directions: [Direction; 2],
}
