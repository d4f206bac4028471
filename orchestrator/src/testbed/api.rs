//! What the orchestrator's API takes and gives, beyond what an agent's does.

use std::collections::BTreeMap;
use std::net::IpAddr;
use std::ops::RangeInclusive;

use node_agent::api::{AGENT_PORT, Lifetime, Problem, ProblemKind, Provision, TUNNEL_PORTS};
use schemars::JsonSchema;
use serde::{Deserialize, Serialize};

use crate::experiment::Files;
use crate::experiment::place::Labels;

/// Rises when agents and orchestrator no longer understand those of the last release.
pub const PROTOCOL: u32 = 1;
/// An experiment's 16 MiB and its files' 64 MiB, as JSON has them.
pub const LARGEST_REQUEST: usize = 128 << 20;
pub const VERSION: &str = env!("CARGO_PKG_VERSION");

#[derive(Serialize, Deserialize, JsonSchema)]
#[serde(deny_unknown_fields)]
pub struct Submission {
    /// The text of the experiment file.
    pub source: String,
    /// What its nodes' `files` name: a file by its source, and a folder's files by `SOURCE/PATH`.
    #[serde(default)]
    pub files: Files,
    /// In place of the values in its `params`.
    #[serde(default)]
    pub params: BTreeMap<String, String>,
    /// The experiment's name if the file gives none. By default the slice's.
    pub name: Option<String>,
}

#[derive(Serialize, Deserialize, JsonSchema)]
#[serde(deny_unknown_fields)]
pub struct NewSlice {
    pub experiment: Submission,
    pub mode: Mode,
    /// In place of the file's.
    pub seed: Option<u64>,
    /// Letters, digits and `-`, of the client's choice. With it, the request can be repeated.
    pub id: Option<String>,
    /// If there is no room for it now, it waits in the queue and is not refused.
    #[serde(default)]
    pub wait: bool,
}

#[derive(Serialize, Deserialize, JsonSchema)]
#[serde(deny_unknown_fields)]
pub struct Renewal {
    /// From now. By default the testbed's usual time, unless the slice has longer left.
    pub for_s: Option<f64>,
}

/// What one user may have, or has, on the whole testbed.
#[derive(Clone, Copy, Debug, Default, PartialEq, Serialize, Deserialize, JsonSchema)]
pub struct Amounts {
    /// With those that wait, and those that have ended and keep their results.
    pub slices: u64,
    pub nodes: u64,
    /// The cores reserved, on all hosts together.
    pub cpu: f64,
}

/// The parts of a quota that are to differ from what it was.
#[derive(Clone, Copy, Debug, Default, PartialEq, Serialize, Deserialize, JsonSchema)]
#[serde(deny_unknown_fields)]
pub struct QuotaChange {
    pub slices: Option<u64>,
    pub nodes: Option<u64>,
    pub cpu: Option<f64>,
}

#[derive(Serialize, Deserialize, JsonSchema)]
pub struct Account {
    pub user: String,
    pub quota: Amounts,
    pub used: Amounts,
}

#[derive(Serialize, Deserialize, JsonSchema)]
pub struct AuditEntry {
    pub id: i64,
    /// As in RFC 3339.
    pub time: String,
    /// Absent for a host, for the orchestrator itself, and for `vini token`.
    pub user: Option<String>,
    pub token: Option<i64>,
    pub address: Option<String>,
    /// Of a request: its method and its path.
    pub action: String,
    /// The start of the request's body.
    pub detail: Option<String>,
    /// `done`, or why not. Absent while it is under way, and if the orchestrator died meanwhile.
    pub outcome: Option<String>,
}

impl AuditEntry {
    pub const DONE: &str = "done";
}

#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize, JsonSchema)]
#[serde(rename_all = "snake_case")]
pub enum Mode {
    /// Ends after its duration, and keeps its traces until it is deleted.
    Run,
    Up,
}

impl Mode {
    pub fn lifetime(self) -> Lifetime {
        if self == Self::Run { Lifetime::Tied } else { Lifetime::Kept }
    }
}

/// A change that has begun.
#[derive(Serialize, Deserialize, JsonSchema)]
pub struct Applied {
    pub slice: String,
    pub revision: u64,
    pub changes: Vec<String>,
}

#[derive(Default, Serialize, Deserialize, JsonSchema)]
pub struct Drained {
    pub moving: Vec<Applied>,
    /// What cannot move, and why.
    pub staying: Vec<String>,
    /// Why slices that might move have not.
    pub failed: Vec<String>,
}

#[derive(Serialize, Deserialize, JsonSchema)]
pub struct HostStatus {
    pub name: String,
    pub state: HostState,
    /// It takes no new nodes.
    pub is_drained: bool,
    /// Neither does one whose Kubernetes Node is cordoned.
    #[serde(default)]
    pub is_cordoned: bool,
    /// Where tunnels reach it.
    pub address: Option<IpAddr>,
    pub labels: Labels,
    pub daemons: Vec<String>,
    pub capacity: u64,
    pub nodes: u64,
    /// Those that the caller may see.
    pub slices: Vec<String>,
    pub provision: Provision,
    /// The cores that slices have reserved.
    pub reserved: f64,
    pub version: String,
}

#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize, JsonSchema)]
#[serde(rename_all = "snake_case")]
pub enum HostState {
    Up,
    /// Its heartbeats have stopped.
    Lost,
    /// Its heartbeats come, but its own port does not answer.
    Unreachable,
}

#[derive(Serialize, Deserialize, JsonSchema)]
pub struct Whoami {
    pub user: String,
    pub is_admin: bool,
    /// The orchestrator's.
    pub version: String,
}

/// What an agent says of itself, as it joins and in each heartbeat.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize, JsonSchema)]
pub struct Offer {
    pub protocol: u32,
    pub version: String,
    pub name: String,
    /// For tunnels. By default, the address that it calls from.
    pub address: Option<IpAddr>,
    /// Of its API.
    pub port: u16,
    /// Of its API, if that listens on one address only.
    pub listens_on: Option<IpAddr>,
    pub tunnel_ports: RangeInclusive<u16>,
    pub labels: Labels,
    pub daemons: Vec<String>,
    pub capacity: u64,
    #[serde(default)]
    pub provision: Provision,
    /// Those whose slices it takes. Without any, all.
    #[serde(default)]
    pub users: Vec<String>,
}

impl Offer {
    /// With the usual ports, and without terms.
    pub fn bare(name: String, daemons: Vec<String>, capacity: u64) -> Self {
        Self {
            protocol: PROTOCOL,
            version: VERSION.into(),
            name,
            address: None,
            port: AGENT_PORT,
            listens_on: None,
            tunnel_ports: TUNNEL_PORTS,
            labels: Labels::new(),
            daemons,
            capacity,
            provision: Provision::default(),
            users: Vec::new(),
        }
    }

    pub fn takes(&self, user: &str) -> bool {
        self.users.is_empty() || self.users.iter().any(|it| it == user)
    }
}

#[derive(Serialize, Deserialize, JsonSchema)]
pub struct Application {
    #[serde(flatten)]
    pub offer: Offer,
    /// A certificate request, in PEM.
    pub request: String,
}

/// In PEM.
#[derive(Serialize, Deserialize, JsonSchema)]
pub struct Admission {
    pub certificate: String,
    pub authority: String,
}

#[derive(Serialize, Deserialize, JsonSchema)]
pub struct Lease {
    /// How long the agent keeps its slices without an answer to its heartbeats.
    pub lease_s: f64,
}

/// Of an offer. The version is read first, since the rest may have any shape in another.
pub fn ensure_compatible(offer: &serde_json::Value) -> Result<(), Problem> {
    if offer["protocol"] == PROTOCOL {
        return Ok(());
    }
    let theirs = crate::terminal::printable(offer["version"].as_str().unwrap_or("unknown"));
    let why = format!(
        "the agent is vini {theirs} (protocol {}), and the orchestrator is vini {VERSION} \
         (protocol {PROTOCOL}); install the same version on both",
        offer["protocol"]
    );
    Err(Problem::new(ProblemKind::Invalid, why))
}
