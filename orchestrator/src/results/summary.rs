//! `summary.json`.

use std::collections::BTreeMap;

use indexmap::IndexMap;
use node_agent::api::{
    EgressStatus, Happening, LanStatus, LinkStatus, NodeStatus, Phase, Refusal, Timings,
    TunnelStatus,
};
use serde::Serialize;

use super::verdict::{self, Outcome, Reach, Verdict};
use super::{Collected, Fidelity, PingStatistics, Record};
use crate::plan::Plan;

pub(super) const FORMAT: u32 = 1;

#[derive(Serialize)]
pub struct Summary {
    format: u32,
    pub name: String,
    pub status: Status,
    pub error: Option<String>,
    pub expectations: Vec<Verdict>,
    pub fidelity: Fidelity,
    pub traffic: IndexMap<String, PingStatistics>,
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
}

#[derive(Serialize)]
pub struct Versions {
    pub vini: &'static str,
    pub kernel: Option<String>,
    pub daemon: Option<String>,
}

#[derive(Clone, Copy, Debug, PartialEq, Serialize)]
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
        let network = network.unwrap_or_default();
        let (duration_s, measured_s) = (experiment.duration.as_secs_f64(), measured_s(record));
        let so_far_s = slice
            .as_ref()
            .filter(|slice| slice.phase == Phase::Running)
            .and_then(|slice| slice.time_s);
        let measured_s =
            measured_s.map(|recorded_s| so_far_s.unwrap_or(recorded_s).max(recorded_s));
        let reach = measured_s.map(|recorded_s| Reach {
            recorded_s,
            horizon_s: if ending == Ending::TakenDown {
                recorded_s.max(duration_s)
            } else {
                duration_s
            },
        });
        let judged = experiment.expectations.iter().map(|e| verdict::judge(plan, record, e, reach));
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
        let flows = experiment.traffic.iter().zip(&record.pings);
        Self {
            format: FORMAT,
            name: experiment.name.clone(),
            status,
            error,
            expectations,
            fidelity: Fidelity::judge(&record.events, &network),
            traffic: flows
                .map(|(flow, rows)| (flow.name.clone(), PingStatistics::of(rows)))
                .collect(),
            seed: experiment.seed,
            duration_s,
            measured_s,
            written_at: format!("{:.0}", jiff::Timestamp::now()),
            versions: Versions {
                vini: env!("CARGO_PKG_VERSION"),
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
        }
    }
}

/// A slice that was killed has no `end`, and counts until the last sign of life.
fn measured_s(record: &Record) -> Option<f64> {
    let end = record.events.iter().find(|event| event.what == Happening::End);
    let last_pings = record.pings.iter().filter_map(|rows| Some(rows.last()?.t));
    let last_sign = record.events.iter().map(|event| event.t).chain(last_pings).reduce(f64::max);
    end.map(|end| end.planned.map_or(end.t, |planned| planned.max(end.t))).or(last_sign)
}
