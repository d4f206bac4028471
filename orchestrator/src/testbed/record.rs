//! All that the database holds of one slice. It is stored as JSON, so a field once released stays.

use std::collections::BTreeSet;

use node_agent::api::{Given, Key, Setback, Timings, Vpn};
use serde::{Deserialize, Serialize};

use super::api::Mode;
use crate::plan::placement::Placement;

#[derive(Clone, PartialEq, Serialize, Deserialize)]
pub struct Record {
    pub name: String,
    /// The client's.
    pub id: String,
    /// Tells its datagrams, and its folder, from those of any other.
    pub number: u64,
    pub owner: String,
    pub mode: Mode,
    pub duration_s: f64,
    pub preshared: Key,
    pub wanted: Revision,
    /// The last revision that was carried out whole.
    pub settled: Option<Revision>,
    pub setback: Option<Setback>,
    /// The oldest first.
    pub shares: Vec<ShareRecord>,
    pub orders: Vec<Given>,
    pub last_order: u64,
    /// From when it first has an ingress.
    pub vpn: Option<Vpn>,
    /// Time zero, in nanoseconds of Unix time.
    pub zero_ns: Option<i64>,
    pub timings: Timings,
    pub ending: Option<Ending>,
    /// The cores that it reserves on each of its hosts.
    #[serde(default)]
    pub booked: f64,
    /// Until it is placed: when it joined the queue. This and the next two are in milliseconds of Unix time.
    pub queued_ms: Option<i64>,
    pub expires_ms: Option<i64>,
    /// When its results are removed, once it has ended.
    pub removal_ms: Option<i64>,
    pub origin: Option<Origin>,
}

/// The `Experiment` resource that a slice follows. Its namespace is the slice's `owner`, and its UID the `id`.
#[derive(Clone, PartialEq, Serialize, Deserialize)]
pub struct Origin {
    pub name: String,
    /// The last that was taken, and the edition that it became.
    pub generation: i64,
    pub edition: u64,
}

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct Revision {
    pub number: u64,
    pub edition: u64,
    /// The text of `experiment.yaml`.
    pub pinned: String,
    pub placement: Placement,
    /// It goes back to the settled one, and has nothing to go back to itself.
    pub is_undoing: bool,
}

/// One host's part of the slice, from its making to its removal.
#[derive(Clone, PartialEq, Serialize, Deserialize)]
pub struct ShareRecord {
    pub id: u64,
    pub host: String,
    pub secret: Key,
    pub stage: Stage,
    /// Known once it has been made.
    pub port: Option<u16>,
    /// The last revision that it was seen to have.
    pub revision: u64,
    pub has_started: bool,
    pub is_lost: bool,
    /// It was given up at this time while out of reach, and its later traces mean nothing.
    pub until_s: Option<f64>,
    /// It could not be rebuilt, and the next try waits until this time.
    pub retry_s: Option<f64>,
}

#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub enum Stage {
    Active,
    /// It is to be stopped, and its traces collected.
    Leaving,
    Retired,
}

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub enum Ending {
    Finished,
    Stopped,
    Expired,
    Failed(String),
}

impl Record {
    /// The hosts that should have a share.
    pub fn hosts(&self) -> BTreeSet<&str> {
        self.wanted
            .placement
            .values()
            .filter(|_| self.ending.is_none())
            .map(String::as_str)
            .collect()
    }

    pub fn live_shares(&self) -> impl Iterator<Item = &ShareRecord> {
        self.shares.iter().filter(|share| share.stage != Stage::Retired)
    }

    pub fn active_shares(&self) -> impl Iterator<Item = &ShareRecord> {
        self.shares.iter().filter(|share| share.stage == Stage::Active)
    }

    pub fn share_on(&self, host: &str) -> Option<&ShareRecord> {
        self.active_shares().find(|share| share.host == host)
    }

    pub fn edit_share(&mut self, id: u64, edit: impl FnOnce(&mut ShareRecord)) {
        if let Some(share) = self.shares.iter_mut().find(|share| share.id == id) {
            edit(share);
        }
    }

    pub fn is_settled(&self) -> bool {
        self.settled.as_ref().is_some_and(|settled| settled.number == self.wanted.number)
    }

    /// The wanted revision has been given up, and there is none to go back to.
    pub fn is_stuck(&self) -> bool {
        self.setback.as_ref().is_some_and(|setback| setback.revision == self.wanted.number)
    }

    /// When it is stopped or, once it has ended, removed.
    pub fn due_ms(&self) -> Option<i64> {
        if self.ending.is_some() { self.removal_ms } else { self.expires_ms }
    }

    pub fn is_waiting(&self) -> bool {
        self.queued_ms.is_some() && self.ending.is_none()
    }

    /// The nodes that it takes room for on a host.
    pub fn nodes_on(&self, host: &str) -> u64 {
        let each = self.placements().map(|it| it.values().filter(|&other| other == host).count());
        each.max().unwrap_or(0) as u64
    }

    pub fn nodes(&self) -> u64 {
        self.placements().map(Placement::len).max().unwrap_or(0) as u64
    }

    /// Those that it takes room on.
    pub fn hosts_held(&self) -> BTreeSet<&str> {
        self.placements().flat_map(Placement::values).map(String::as_str).collect()
    }

    /// The slices that it takes room on: one, or two while it moves.
    pub fn bases(&self) -> BTreeSet<String> {
        self.hosts_held().into_iter().filter_map(super::bases::base_of).map(Into::into).collect()
    }

    /// A share that is leaving still has its cores and its port.
    pub fn is_on(&self, host: &str) -> bool {
        self.live_shares().any(|it| it.host == host) || self.nodes_on(host) > 0
    }

    /// A change may yet be undone.
    fn placements(&self) -> impl Iterator<Item = &Placement> {
        let revisions = [&self.wanted].into_iter().chain(&self.settled);
        revisions.filter(|_| self.ending.is_none()).map(|revision| &revision.placement)
    }
}

impl ShareRecord {
    pub fn new(host: &str, id: u64, secret: Key) -> Self {
        Self {
            id,
            host: host.into(),
            secret,
            stage: Stage::Active,
            port: None,
            revision: 0,
            has_started: false,
            is_lost: false,
            until_s: None,
            retry_s: None,
        }
    }

    /// The `id` of its plan.
    pub fn key(&self) -> String {
        format!("{:016x}", self.id)
    }
}
