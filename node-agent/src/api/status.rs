//! What an agent says about its host and its slices.

use std::collections::{BTreeMap, BTreeSet};
use std::net::IpAddr;

use click_lite::{
    Drops, ElementReport, Lateness, NodeCounters, Obstacle, PathState, Refusal, WireCounters,
};
use ipnet::IpNet;
use schemars::JsonSchema;
use serde::{Deserialize, Serialize};

use super::{
    Daemon, EgressStatus, Forwarding, HostPlan, NodeKind, Resources, ShareStatus, UplinkStatus,
    WirePlan,
};

#[derive(Clone, Debug, Serialize, Deserialize, JsonSchema)]
pub struct Slice {
    pub name: String,
    /// Tells it from earlier and later slices of the same name.
    pub id: String,
    pub experiment: String,
    /// What its routers run, such as `ospf` or `bgp, none`.
    pub routing: String,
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
    /// How long it runs, if it ends by itself.
    pub duration_s: Option<f64>,
    /// From 1. Each change, and each undoing of one, is a new revision.
    pub revision: u64,
    /// Whether the slice matches that revision.
    pub is_settled: bool,
    /// The last revision that could not be carried out.
    pub setback: Option<Setback>,
    /// The slice whose nodes are its hosts.
    pub base: Option<String>,
    /// On a testbed: who made it.
    pub owner: Option<String>,
    /// On a testbed: the seconds until it is stopped, or if it has ended, until its results are removed.
    pub expires_s: Option<f64>,
    #[serde(default, skip_serializing_if = "Option::is_none")]
    #[schemars(skip)]
    pub share: Option<ShareStatus>,
}

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize, JsonSchema)]
pub struct Setback {
    pub revision: u64,
    pub why: String,
}

#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize, JsonSchema)]
#[serde(rename_all = "snake_case")]
pub enum Phase {
    /// Waits for room on a testbed.
    Queued,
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
#[derive(Clone, Copy, Debug, Default, PartialEq, Serialize, Deserialize, JsonSchema)]
pub struct Timings {
    pub build_s: Option<f64>,
    pub setup_s: Option<f64>,
    pub routing_s: Option<f64>,
    pub ready_s: Option<f64>,
}

#[derive(Clone, Debug, Default, Serialize, Deserialize, JsonSchema)]
pub struct Network {
    pub nodes: Vec<NodeStatus>,
    /// With those that join LANs' members to them.
    pub links: Vec<LinkStatus>,
    pub lans: Vec<LanStatus>,
    pub lateness: Lateness,
    /// The routing daemons' own accounts of their versions.
    pub daemon: Option<String>,
    pub kernel: Option<String>,
    /// Each tunnel, once from each of its ends.
    pub tunnels: Vec<TunnelStatus>,
    /// Datagrams that reached a tunnel's port and were dropped, by reason.
    pub refused: BTreeMap<Refusal, u64>,
    pub egresses: Vec<EgressStatus>,
    pub uplinks: Vec<UplinkStatus>,
    /// Such as `bgp:a~b`.
    pub failed_sessions: Vec<String>,
    /// By host: what the slice has asked for, and for the rest that host's ceilings.
    #[serde(default)]
    pub resources: BTreeMap<String, Resources>,
    /// It has only the nodes, links and LANs that its host knows more of than others do.
    #[serde(default, skip_serializing_if = "std::ops::Not::not")]
    #[schemars(skip)]
    pub is_part: bool,
}

impl Network {
    /// What is on that host, and what it has counted.
    pub fn part_of(mut self, host: &str) -> Self {
        let of_nodes = self.nodes.iter().map(|node| (&node.name, &node.host));
        let all = of_nodes.chain(self.lans.iter().map(|lan| (&lan.name, &lan.host)));
        let own = BTreeSet::from_iter(all.filter(|it| it.1 == host).map(|it| it.0.clone()));
        self.nodes.retain(|it| it.host == host || it.counters != NodeCounters::default());
        self.lans.retain(|it| it.host == host || !it.drops.is_empty());
        self.links.retain(|it| {
            it.ends.iter().any(|end| own.contains(end))
                || it.counters != <[WireCounters; 2]>::default()
        });
        Self { is_part: true, ..self }
    }

    /// Those of each node and LAN, and of each direction of each link.
    pub fn drops(&self) -> impl Iterator<Item = &Drops> {
        let of_links = self.links.iter().flat_map(|link| &link.counters).map(|wire| &wire.drops);
        self.nodes
            .iter()
            .map(|node| &node.counters.drops)
            .chain(self.lans.iter().map(|lan| &lan.drops))
            .chain(of_links)
    }
}

#[derive(Clone, Debug, Serialize, Deserialize, JsonSchema)]
pub struct TunnelStatus {
    pub from: String,
    pub to: String,
    pub state: PathState,
    pub rtt_s: Option<f64>,
    /// The largest IP packet known to get from host to host.
    pub path_mtu: usize,
}

#[derive(Clone, Debug, Serialize, Deserialize, JsonSchema)]
pub struct NodeStatus {
    pub name: String,
    pub host: String,
    pub kind: NodeKind,
    /// IPv4, unless it has only IPv6.
    pub address: Option<IpAddr>,
    pub address6: Option<IpAddr>,
    pub location: Option<[f64; 2]>,
    pub is_failed: bool,
    /// Its protocol, or `static`, `none` or `config`.
    pub routing: String,
    pub daemon: Option<Daemon>,
    pub asn: Option<u32>,
    /// What it announces now, beyond its addresses.
    pub announced: Vec<IpNet>,
    /// As the experiment has it.
    pub forwarding: Forwarding,
    /// The same, but under `auto` either `engine` or `kernel`.
    pub forwarded_by: Forwarding,
    /// Why `auto` has handed it to its kernel.
    pub kernel_reasons: Vec<Obstacle>,
    pub counters: NodeCounters,
    /// Those of a graph of its own.
    pub elements: Vec<ElementReport>,
}

#[derive(Clone, Debug, Serialize, Deserialize, JsonSchema)]
pub struct LanStatus {
    pub name: String,
    /// Where its switch is.
    pub host: String,
    pub members: Vec<String>,
    pub drops: Drops,
}

#[derive(Clone, Debug, Serialize, Deserialize, JsonSchema)]
pub struct LinkStatus {
    pub name: String,
    pub ends: [String; 2],
    /// A LAN's end has none.
    pub interfaces: [Option<String>; 2],
    /// IPv4, unless it has only IPv6.
    pub addresses: [Option<IpNet>; 2],
    pub addresses6: [Option<IpNet>; 2],
    pub state: LinkState,
    pub directions: [Direction; 2],
    /// In the order of `directions`.
    pub counters: [WireCounters; 2],
}

#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize, JsonSchema)]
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

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize, JsonSchema)]
pub struct Direction {
    pub from: String,
    pub failed: bool,
    #[serde(flatten)]
    pub values: WirePlan,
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

#[derive(Clone, Debug, Serialize, Deserialize, thiserror::Error, JsonSchema)]
#[error("{message}")]
pub struct Problem {
    pub kind: ProblemKind,
    pub message: String,
}

#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize, JsonSchema)]
#[serde(rename_all = "snake_case")]
pub enum ProblemKind {
    Invalid,
    NotFound,
    NameTaken,
    /// The credentials are missing, wrong, expired or revoked.
    Unauthorized,
    /// Only an administrator may do that.
    Forbidden,
    /// The request is beyond a limit on size, or came too slowly.
    TooLarge,
    /// The user's requests are too many or too fast. Nothing was done, and it can be tried again.
    TooMany,
    /// The testbed, or the user's quota, has no room for it.
    DoesNotFit,
    /// The host or the slice failed.
    Host,
}

impl Slice {
    /// As it is before it has started.
    pub fn of(name: &str, plan: &HostPlan) -> Self {
        Self {
            name: name.into(),
            id: plan.id.clone(),
            experiment: plan.experiment.clone(),
            routing: super::routing_words(plan.real_nodes().map(|node| (node.kind, &node.routing))),
            phase: Phase::Starting,
            detail: None,
            time_s: None,
            nodes: plan.real_nodes().map(|node| node.name.clone()).collect(),
            links: plan.links.len(),
            pid: None,
            timings: Timings::default(),
            duration_s: plan.duration.map(|duration| duration.as_secs_f64()),
            revision: plan.revision,
            is_settled: false,
            setback: None,
            base: plan.base.clone(),
            owner: None,
            expires_s: None,
            share: None,
        }
    }

    /// Whether a change is neither done nor given up.
    pub fn is_changing(&self) -> bool {
        !self.is_settled
            && self.setback.as_ref().is_none_or(|setback| setback.revision != self.revision)
    }

    /// Refuses a change that cannot be made now.
    pub fn admit_change(&self) -> Result<(), Problem> {
        let why = match self.phase {
            _ if self.duration_s.is_some() => {
                "belongs to a `vini run`, which plays its file as it is"
            }
            Phase::Running if self.is_changing() => "is being changed; try again when that is done",
            Phase::Running => return Ok(()),
            Phase::Queued | Phase::Starting | Phase::Ready => "has not reached time zero",
            Phase::Finished | Phase::Stopped | Phase::Failed => "is no longer running",
        };
        Err(Problem::new(ProblemKind::Invalid, format!("slice {} {why}", self.name)))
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
