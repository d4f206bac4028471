//! What an agent says about its host and its slices.

use std::net::Ipv4Addr;

use click_lite::{Lateness, NodeCounters, WireCounters};
use ipnet::Ipv4Net;
use serde::{Deserialize, Serialize};

use super::{Forwarding, HostPlan, NodeKind, Routing};

#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct Slice {
    pub name: String,
    pub experiment: String,
    pub routing: Routing,
    pub phase: Phase,
    /// What a starting slice waits for, or why one has failed.
    pub detail: Option<String>,
    /// Seconds since time zero.
    pub time_s: Option<f64>,
    pub nodes: Vec<String>,
    pub links: usize,
    /// The keeper's process, as the agent sees it.
    pub pid: Option<i32>,
    pub timings: Timings,
}

#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub enum Phase {
    Starting,
    /// Waits for time zero.
    Ready,
    Running,
    /// The duration has passed, and every ping is answered or lost.
    Finished,
    /// Its processes have ended. Only the traces are left.
    Stopped,
    Failed,
}

/// How long each step of the start took.
#[derive(Clone, Copy, Debug, Default, Serialize, Deserialize)]
pub struct Timings {
    pub build_s: Option<f64>,
    pub setup_s: Option<f64>,
    pub routing_s: Option<f64>,
    pub ready_s: Option<f64>,
}

#[derive(Clone, Debug, Default, Serialize, Deserialize)]
pub struct Network {
    pub nodes: Vec<NodeStatus>,
    pub links: Vec<LinkStatus>,
    pub lateness: Lateness,
    /// The routing daemon's own account of its version.
    pub daemon: Option<String>,
    pub kernel: Option<String>,
}

#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct NodeStatus {
    pub name: String,
    pub kind: NodeKind,
    pub address: Option<Ipv4Addr>,
    pub forwarding: Forwarding,
    pub counters: NodeCounters,
}

#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct LinkStatus {
    pub name: String,
    pub ends: [String; 2],
    pub interfaces: [String; 2],
    pub addresses: [Option<Ipv4Net>; 2],
    pub state: LinkState,
    pub directions: [Direction; 2],
    /// In the order of `directions`.
    pub counters: [WireCounters; 2],
}

#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub enum LinkState {
    Up,
    /// Failed, without carrier.
    Down,
    /// Failed both ways, with carrier.
    Silent,
    /// Failed in one direction.
    OneWay,
}

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct Direction {
    pub from: String,
    pub failed: bool,
    pub weight: u32,
    pub delay_s: f64,
    pub loss: f64,
    pub mtu: u32,
}

/// One finding about a host.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct Check {
    pub name: String,
    pub outcome: Outcome,
    /// What was found, and the remedy if one is needed.
    pub detail: String,
}

#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub enum Outcome {
    Ok,
    /// Some experiments will not run, or not accurately.
    Warning,
    /// No experiment will run.
    Error,
}

#[derive(Clone, Debug, Serialize, Deserialize, thiserror::Error)]
#[error("{message}")]
pub struct Problem {
    pub kind: ProblemKind,
    pub message: String,
}

#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub enum ProblemKind {
    Invalid,
    NotFound,
    NameTaken,
    /// The host or the slice failed.
    Host,
}

impl Slice {
    /// As it is before it has started.
    pub(crate) fn of(name: &str, plan: &HostPlan) -> Self {
        Self {
            name: name.into(),
            experiment: plan.experiment.clone(),
            routing: plan.routing,
            phase: Phase::Starting,
            detail: None,
            time_s: None,
            nodes: plan.nodes.iter().map(|node| node.name.clone()).collect(),
            links: plan.links.len(),
            pid: None,
            timings: Timings::default(),
        }
    }
}

impl Problem {
    pub fn new(kind: ProblemKind, message: impl Into<String>) -> Self {
        Self { kind, message: message.into() }
    }
}

impl From<anyhow::Error> for Problem {
    fn from(error: anyhow::Error) -> Self {
        error.downcast().unwrap_or_else(|error| Self::new(ProblemKind::Host, format!("{error:#}")))
    }
}
