//! What can be done to a running slice, on its schedule or by hand.

use std::time::Duration;

use ipnet::IpNet;
use schemars::JsonSchema;
use serde::{Deserialize, Serialize};

use super::{Change, HostPlan, NodeKind, is_name};

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct Scheduled {
    pub at: Duration,
    /// How long until it is undone.
    pub lasts: Option<Duration>,
    pub action: Action,
}

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
#[serde(tag = "action", rename_all = "snake_case")]
pub enum Action {
    Fail {
        targets: Vec<Target>,
        nodes: Vec<usize>,
        /// The two nodes of each, the lower first.
        sessions: Vec<[usize; 2]>,
        mode: FailureMode,
    },
    Restore {
        targets: Vec<Target>,
        nodes: Vec<usize>,
        sessions: Vec<[usize; 2]>,
    },
    /// A router begins to announce prefixes, or ceases to.
    Announce {
        node: usize,
        prefixes: Vec<IpNet>,
        is_withdrawal: bool,
    },
    /// One change for the direction that leaves each end.
    Set {
        targets: Vec<Target>,
        changes: Box<[Change; 2]>,
    },
    Run {
        node: usize,
        name: String,
        command: String,
    },
}

/// A link, or only the direction that leaves its end number `from`.
#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
pub struct Target {
    pub link: usize,
    pub from: Option<usize>,
}

#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize, JsonSchema)]
#[serde(rename_all = "snake_case")]
pub enum FailureMode {
    Carrier,
    Silent,
}

impl Action {
    /// Whether everything that it names is in `plan`.
    pub fn fits(&self, plan: &HostPlan) -> bool {
        let exists = |t: &Target| t.link < plan.links.len() && t.from.is_none_or(|side| side < 2);
        let is_node =
            |&node: &usize| plan.nodes.get(node).is_some_and(|node| node.kind != NodeKind::Lan);
        match self {
            Self::Run { node, name, .. } => is_node(node) && is_name(name),
            Self::Announce { node, .. } => is_node(node),
            _ => {
                let mut nodes = self.nodes().iter().chain(self.sessions().as_flattened());
                self.targets().iter().all(exists) && nodes.all(is_node)
            }
        }
    }

    pub fn targets(&self) -> &[Target] {
        match self {
            Self::Fail { targets, .. }
            | Self::Restore { targets, .. }
            | Self::Set { targets, .. } => targets,
            Self::Run { .. } | Self::Announce { .. } => &[],
        }
    }

    /// Those that it fails or restores.
    pub fn nodes(&self) -> &[usize] {
        match self {
            Self::Fail { nodes, .. } | Self::Restore { nodes, .. } => nodes,
            _ => &[],
        }
    }

    pub fn sessions(&self) -> &[[usize; 2]] {
        match self {
            Self::Fail { sessions, .. } | Self::Restore { sessions, .. } => sessions,
            _ => &[],
        }
    }
}

impl Target {
    /// The ends whose outgoing direction is meant.
    pub fn sides(self) -> impl Iterator<Item = usize> {
        (0..2).filter(move |&side| self.from.is_none_or(|from| from == side))
    }
}
