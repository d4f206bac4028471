//! `summary.json`.

use std::collections::BTreeMap;

use indexmap::IndexMap;
use node_agent::api::{
    EgressStatus, LanStatus, LinkStatus, NodeStatus, Phase, Refusal, Resources, Timings,
    TunnelStatus,
};
use serde::{Deserialize, Serialize};

use super::overlays::Activity;
use super::routing::Convergence;
use super::verdict::{self, Outcome, Verdict};
use super::{Collected, Fidelity, Record, Statistics};
use crate::experiment::Values;
use crate::plan::Plan;

pub const FORMAT: u32 = 1;

#[derive(Serialize, Deserialize)]
pub struct Summary {
    format: u32,
    pub name: String,
    pub status: Status,
    pub error: Option<String>,
    pub expectations: Vec<Verdict>,
    pub fidelity: Fidelity,
    pub traffic: IndexMap<String, Statistics>,
    pub convergence: Convergence,
    pub overlays: IndexMap<String, Activity>,
    pub params: Values,
    pub seed: u64,
    pub duration_s: f64,
    /// How long the run went on after time zero, if it got there.
    pub measured_s: Option<f64>,
    pub written_at: String,
    pub versions: Versions,
    placement: IndexMap<String, String>,
    pub timings: Timings,
    pub nodes: Vec<NodeStatus>,
    pub links: Vec<LinkStatus>,
    pub lans: Vec<LanStatus>,
    pub egresses: Vec<EgressStatus>,
    pub tunnels: Vec<TunnelStatus>,
    refused_datagrams: BTreeMap<Refusal, u64>,
    #[serde(default)]
    resources: BTreeMap<String, Resources>,
}

#[derive(Serialize, Deserialize)]
pub struct Versions {
    pub vini: String,
    pub kernel: Option<String>,
    pub daemon: Option<String>,
}

#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub enum Status {
    Passed,
    Failed,
    Error,
    Interrupted,
}

/// Why a slice stopped.
#[derive(Debug, PartialEq)]
pub enum Ending {
    /// Its duration had passed.
    Complete,
    Interrupted,
    Error(String),
    /// By `vini down`, at whatever time. Or it goes on, and `vini traces` takes what there is.
    TakenDown,
}

impl Summary {
    pub(super) fn new(
        plan: &Plan,
        record: &Record,
        collected: Option<Collected>,
        ending: Ending,
    ) -> Self {
        let experiment = &plan.experiment;
        let (slice, network) = collected.map(|last| (last.slice, last.network)).unzip();
        let fidelity = Fidelity::judge(&record.events, &record.strain, network.as_ref());
        let network = network.unwrap_or_default();
        let (duration_s, measured_s) = (experiment.duration.as_secs_f64(), record.measured_s);
        let horizon_s = match measured_s {
            Some(measured_s) if ending == Ending::TakenDown => measured_s.max(duration_s),
            _ => duration_s,
        };
        let judged = (0..experiment.expectations.len())
            .map(|it| verdict::judge(plan, record, it, horizon_s));
        let expectations = Vec::from_iter(judged);
        let any = |outcome| expectations.iter().any(|verdict| verdict.status == outcome);
        let failure = slice.as_ref().filter(|slice| slice.phase == Phase::Failed);
        let error = match &ending {
            Ending::Error(error) => Some(error.clone()),
            Ending::Interrupted => None,
            _ => failure.and_then(|slice| slice.detail.clone()),
        };
        let has_hole = ending == Ending::Complete && any(Outcome::NotReached);
        let error = error
            .or(has_hole
                .then(|| "a flow sent nothing for seconds, so not all could be judged".into()));
        let status = match ending {
            Ending::Interrupted => Status::Interrupted,
            _ if error.is_some() => Status::Error,
            _ if any(Outcome::Failed) => Status::Failed,
            _ if any(Outcome::NotReached) || measured_s.is_none() => Status::Interrupted,
            _ => Status::Passed,
        };
        let flows = experiment.traffic.iter().zip(&record.flows);
        let overlays = experiment.overlays.iter();
        Self {
            format: FORMAT,
            name: experiment.name.clone(),
            status,
            error,
            expectations,
            fidelity,
            traffic: flows
                .map(|(flow, found)| (flow.name.clone(), found.statistics.clone()))
                .collect(),
            convergence: record.routing.convergence.clone(),
            overlays: overlays
                .map(|it| (it.name.clone(), Activity::of(it, &record.events)))
                .collect(),
            params: experiment.params.values.clone(),
            seed: experiment.seed,
            duration_s,
            measured_s,
            written_at: format!("{:.0}", jiff::Timestamp::now()),
            versions: Versions {
                vini: env!("CARGO_PKG_VERSION").into(),
                kernel: network.kernel,
                daemon: network.daemon,
            },
            placement: network
                .nodes
                .iter()
                .map(|node| (node.name.clone(), node.host.clone()))
                .collect(),
            timings: slice.map(|slice| slice.timings).unwrap_or_default(),
            nodes: network.nodes,
            links: network.links,
            lans: network.lans,
            egresses: network.egresses,
            tunnels: network.tunnels,
            refused_datagrams: network.refused,
            resources: network.resources,
        }
    }

    /// For results that could not be kept whole, whatever else became of the run.
    pub(super) fn spoil(&mut self, error: &anyhow::Error) {
        if self.status != Status::Error {
            (self.status, self.error) = (Status::Error, Some(format!("{error:#}")));
        }
    }
}
