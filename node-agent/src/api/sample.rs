//! The lines of `samples.jsonl`.

use std::collections::BTreeMap;

use serde::{Deserialize, Serialize};

/// One host's account of the time from `t - span_s` to `t`, which is about a second. There is none
/// for a second with nothing to tell.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
#[serde(default)]
pub struct Sample {
    pub t: f64,
    pub span_s: f64,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub host: Option<String>,
    /// Those handed to nodes, those of them that were late, and by how much at worst.
    pub packets: u64,
    pub late: u64,
    pub worst_s: f64,
    pub backlog_s: f64,
    #[serde(skip_serializing_if = "Vec::is_empty")]
    pub stalls: Vec<Stall>,
    /// For how long a cgroup's limit kept the slice from running.
    pub throttled_s: f64,
    /// The share of the time in which some process of the host waited for a core.
    pub cpu_pressure: Option<f64>,
    /// By link, from its first end and from its second: the bytes delivered.
    #[serde(skip_serializing_if = "BTreeMap::is_empty")]
    pub bytes: BTreeMap<String, [u64; 2]>,
}

/// The engine stood still.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct Stall {
    pub t: f64,
    pub length_s: f64,
}
