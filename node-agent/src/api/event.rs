//! The lines of `events.jsonl`.

use std::net::Ipv4Addr;

use ipnet::IpNet;
use protocols::lmap::internal::Turn;
use protocols::overlay::tunnels::Kind as TunnelKind;
use protocols::radar::State as TargetState;
use protocols::ron::Metric;
use protocols::ron::internal::Cause as PathCause;
use serde::{Deserialize, Serialize};

use super::{Direction, FailureMode, Family, HandlerValue, LinkState, Obstacle, Resource};

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct Event {
    pub t: f64,
    #[serde(flatten)]
    pub what: Happening,
    /// When the schedule asked for it.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub planned: Option<f64>,
    /// On a testbed: the host that saw it.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub host: Option<String>,
}

impl Event {
    /// The same for the lines that several hosts write about one thing.
    pub fn identity(&self) -> String {
        let by_hand = self.what.effect().is_some_and(|effect| effect.order.is_some());
        match self.planned.is_some() || by_hand || self.what == Happening::Start {
            true => format!("{:?} {:?}", self.planned, self.what),
            false => format!("{self:?}"),
        }
    }
}

impl Happening {
    /// The overlay whose member has told of it.
    pub fn overlay(&self) -> Option<&str> {
        match self {
            Self::OverlayPath { overlay, .. }
            | Self::OverlayLink { overlay, .. }
            | Self::OverlayMember { overlay, .. }
            | Self::OverlayCore { overlay, .. }
            | Self::OverlayMismatch { overlay, .. }
            | Self::OverlayNeighbour { overlay, .. } => Some(overlay),
            _ => None,
        }
    }

    pub fn effect(&self) -> Option<&LinkEffect> {
        match self {
            Self::Fail { effect, .. } | Self::Restore(effect) | Self::Set(effect) => Some(effect),
            _ => None,
        }
    }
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
    /// Each of the node's links has a line of its own too.
    FailNode {
        node: String,
    },
    RestoreNode {
        node: String,
    },
    /// BGP between two nodes is shut down.
    FailSession {
        session: String,
    },
    RestoreSession {
        session: String,
    },
    Announce {
        node: String,
        prefixes: Vec<IpNet>,
    },
    Withdraw {
        node: String,
        prefixes: Vec<IpNet>,
    },
    /// A node begins to play its MRT files.
    Playback {
        node: String,
    },
    /// It has sent all of them over one session.
    PlaybackEnd {
        node: String,
        to: String,
        family: Family,
        announcements: u64,
        withdrawals: u64,
        /// Those that it leaves.
        routes: u64,
        /// The most that a record was sent after its time.
        late_s: f64,
    },
    /// `forwarding: auto` has handed a node to its kernel, or without `reasons` has taken it back.
    Forwarding {
        node: String,
        reasons: Vec<Obstacle>,
    },
    /// A member of an overlay sends by another path. Before the first of these, it is the direct one.
    OverlayPath {
        overlay: String,
        from: String,
        to: String,
        metric: Metric,
        policy: Option<String>,
        /// With both ends, or empty if there is none.
        path: Vec<String>,
        cause: PathCause,
    },
    /// A member finds that its virtual link to another has failed, or works again.
    OverlayLink {
        overlay: String,
        node: String,
        peer: String,
        up: bool,
        /// Absent in a RON.
        #[serde(default, skip_serializing_if = "Option::is_none")]
        tunnel: Option<TunnelKind>,
    },
    /// A member learns of another, or forgets it.
    OverlayMember {
        overlay: String,
        node: String,
        peer: String,
        joined: bool,
        /// Only in LMAP, where it may also have heard of a change.
        #[serde(default, skip_serializing_if = "Option::is_none")]
        cause: Option<Turn>,
    },
    /// The server of a stub network joins LMAP's core, or leaves it.
    OverlayCore {
        overlay: String,
        node: String,
        joined: bool,
    },
    /// Two adjacent members have no kind of tunnel in common.
    OverlayMismatch {
        overlay: String,
        node: String,
        peer: String,
    },
    /// A target of d-RADAR's has become a neighbour, or is one no longer.
    OverlayNeighbour {
        overlay: String,
        node: String,
        peer: String,
        target: Ipv4Addr,
        state: TargetState,
    },
    /// A member starts or stops, by its `at` and `for`.
    OverlayTerm {
        overlay: String,
        node: String,
        running: bool,
    },
    /// A handler of a node's graph was written.
    Write {
        node: String,
        #[serde(flatten)]
        value: HandlerValue,
    },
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
    /// The slice begins to change, or to go back after a change that failed.
    Apply {
        revision: u64,
        changes: Vec<String>,
    },
    /// The orchestrator has lost touch with a host of the slice.
    HostLost {
        name: String,
    },
    HostBack {
        name: String,
    },
    /// A capture has reached its limit, and ends.
    CaptureFull {
        name: String,
    },
    /// A capture has begun to miss packets, which came faster than it was written or read.
    CaptureBehind {
        name: String,
    },
    /// The slice has used up its `memory` or `storage` and is stopped, or its `processes` and gets no more.
    Exhausted {
        resource: Resource,
        allowance: u64,
    },
    /// Its lifetime on a testbed has ended.
    Expired,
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
    /// Counts what is done by hand.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub order: Option<u64>,
    /// Absent if it was asked for.
    #[serde(flatten)]
    pub cause: Option<Cause>,
}

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
#[serde(tag = "cause", rename_all = "snake_case")]
pub enum Cause {
    /// The network between two hosts, the first of which saw it.
    Underlay { hosts: [String; 2] },
    /// The node that is the target.
    Node,
    /// The schedule or the links of a new revision.
    Apply,
}
