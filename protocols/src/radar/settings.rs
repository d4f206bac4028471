//! What a member is told: its settings, and its machine's routing table.

use std::collections::{BTreeMap, BTreeSet};
use std::net::Ipv4Addr;
use std::time::Duration;

use serde::{Deserialize, Serialize};

/// RFC 3692 keeps it for experiments.
pub const USUAL_PROTOCOL: u8 = 253;

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct Settings {
    pub name: String,
    pub address: Ipv4Addr,
    /// The IP protocol of probes.
    pub protocol: u8,
    /// Those that it probes whatever its table and its thresholds are.
    pub targets: Vec<Ipv4Addr>,
    pub rules: Rules,
}

#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
pub struct Rules {
    /// Equation 1's first, and the factor by which each answer lowers it.
    pub threshold: f64,
    pub alpha: f64,
    /// Equation 2's share of a target's age for which it is trusted, and the cap on that time.
    pub k: f64,
    pub refresh: Duration,
    /// Equation 3's weight of the latest gap between packets.
    pub beta: f64,
    /// Whether it looks beyond its thresholds for members that the overlay does not reach.
    pub bridges: bool,
}

#[derive(Clone, Debug, Default, PartialEq)]
pub struct Table {
    /// Where the hop counts are from, in words.
    pub source: String,
    /// The machine's own addresses.
    pub own: BTreeSet<Ipv4Addr>,
    pub routes: BTreeMap<Ipv4Addr, Route>,
}

#[derive(Clone, Debug, PartialEq)]
pub struct Route {
    pub interface: String,
    /// Of the longest of its shortest paths, so that all routers on those are in nearer rings.
    pub hops: u8,
    /// The last router on each of those, if that is known and is not this machine.
    pub before: BTreeSet<Ipv4Addr>,
}

impl Default for Rules {
    fn default() -> Self {
        let refresh = Duration::from_secs(5);
        Self { threshold: 2.0, alpha: 0.8, k: 0.5, refresh, beta: 0.1, bridges: true }
    }
}
