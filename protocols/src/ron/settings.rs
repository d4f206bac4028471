//! All that a member is told. Whoever reads it from a file has checked it.

use std::collections::{BTreeMap, BTreeSet};
use std::net::{Ipv4Addr, SocketAddr};

use ipnet::Ipv4Net;
use serde::{Deserialize, Serialize};

use super::{Metric, Timers};

/// Each probes all others, so the cost grows with the square. The paper expects 50.
pub const MOST_MEMBERS: usize = 100;
pub const MOST_INTERMEDIATES: u8 = 8;
/// Each has tables of its own, which are worked out on every change.
pub const MOST_POLICIES: usize = 32;
pub const MOST_CLIQUES: usize = 8;

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct Settings {
    pub address: Ipv4Addr,
    /// Those that it knows from the start. It can be among them.
    pub members: Vec<Member>,
    /// What patterns can name.
    pub names: BTreeMap<String, Ipv4Addr>,
    /// A member that the database has is taken up again only if it is in one of these.
    pub recallable: Vec<Ipv4Net>,
    pub rules: Rules,
    /// Of the timers' jitter.
    pub seed: u64,
}

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct Member {
    pub name: String,
    pub address: Ipv4Addr,
    /// Without one, as behind a NAT, it must speak first.
    pub endpoint: Option<SocketAddr>,
}

/// What is the same for all members. `M` stands for one of them.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct Rules<M = Ipv4Addr> {
    pub timers: Timers,
    /// For packets of no class.
    pub metric: Metric,
    /// By what share a path must be better than the present one.
    pub hysteresis: f64,
    pub intermediates: u8,
    /// Whether all who hold the key can join.
    pub is_dynamic: bool,
    /// The first that matches holds, here and in `policies`.
    pub classes: Vec<Class>,
    pub policies: Vec<Policy<M>>,
    pub cliques: Vec<Clique<M>>,
}

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct Class {
    pub pattern: String,
    pub metric: Metric,
}

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct Policy<M = Ipv4Addr> {
    pub name: String,
    pub pattern: String,
    /// Directions of virtual links, each from its first member to its second.
    pub denied: Vec<[M; 2]>,
}

/// The links among its members carry only what one of them sends to another.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct Clique<M = Ipv4Addr> {
    pub name: String,
    pub members: Vec<M>,
}

impl<M> Default for Rules<M> {
    fn default() -> Self {
        Self {
            timers: Timers::Paper,
            metric: Metric::Latency,
            hysteresis: 0.05,
            intermediates: 1,
            is_dynamic: false,
            classes: Vec::new(),
            policies: Vec::new(),
            cliques: Vec::new(),
        }
    }
}

impl<M: Copy> Rules<M> {
    pub fn with_members<N>(&self, convert: impl Fn(M) -> N) -> Rules<N> {
        let policies = self.policies.iter().map(|Policy { name, pattern, denied }| Policy {
            name: name.clone(),
            pattern: pattern.clone(),
            denied: denied.iter().map(|link| link.map(&convert)).collect(),
        });
        let cliques = self.cliques.iter().map(|Clique { name, members }| Clique {
            name: name.clone(),
            members: members.iter().copied().map(&convert).collect(),
        });
        let Self { timers, metric, hysteresis, intermediates, is_dynamic, .. } = *self;
        let (classes, policies, cliques) =
            (self.classes.clone(), policies.collect(), cliques.collect());
        Rules { timers, metric, hysteresis, intermediates, is_dynamic, classes, policies, cliques }
    }

    /// Those that packets can ask for.
    pub fn metrics(&self) -> BTreeSet<Metric> {
        self.classes.iter().map(|class| class.metric).chain([self.metric]).collect()
    }
}
