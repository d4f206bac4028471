//! What a member knows, for `vini ron status` and for the performance database.

use std::collections::BTreeMap;
use std::net::SocketAddr;
use std::time::Duration;

use serde::{Deserialize, Serialize};

use super::Node;
use crate::overlay::{Address, Loss};
use crate::ron::mesh::Outlook;
use crate::ron::metric::{self, Link, Metric};
use crate::ron::peer::{Memory, Tally};
use crate::ron::policy::Tag;
use crate::ron::prober::LinkState;
use crate::ron::wire::roster::Record;

/// Older estimates would mislead for longer than new ones take to make.
const STILL_TRUE: Duration = Duration::from_secs(10 * 60);

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct Status {
    pub name: String,
    pub address: Address,
    pub uptime_s: f64,
    pub members: Vec<MemberStatus>,
    pub routes: Vec<RouteStatus>,
    pub pinned_flows: usize,
    pub counters: Counters,
}

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct MemberStatus {
    pub name: String,
    pub address: Address,
    pub endpoint: Option<SocketAddr>,
    pub link: LinkState,
    pub rtt_s: Option<f64>,
    pub loss_out: f64,
    pub loss_in: f64,
}

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct RouteStatus {
    pub policy: Option<String>,
    pub metric: Metric,
    pub to: Address,
    /// The members after this one. Empty if there is none.
    pub path: Vec<Address>,
    pub rtt_s: Option<f64>,
    pub loss: Option<f64>,
}

/// Since the start.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
pub struct Counters {
    /// Programs' packets.
    pub sent: u64,
    pub relayed: u64,
    pub received: u64,
    /// Of those sent and relayed: over a link that is down, for want of a better one.
    pub sent_into_outage: u64,
    /// Of probes, link state and rosters, with their UDP and IP headers.
    pub control_bytes_sent: u64,
    pub control_bytes_received: u64,
    pub dropped: BTreeMap<Loss, u64>,
}

impl Node {
    pub fn status(&self, now: Duration) -> Status {
        let members = self.members().map(|(address, peer)| MemberStatus {
            name: peer.name.clone(),
            address,
            endpoint: peer.endpoint(),
            link: peer.prober.state,
            rtt_s: peer.prober.latency.map(|it| it.mean().as_secs_f64()),
            loss_out: peer.outbound.share(),
            loss_in: peer.inbound.losses().share(),
        });
        let pairs =
            self.tables.choices().flat_map(|it| self.members().map(move |(to, _)| (it, to)));
        let routes = pairs.filter(|&(choice, to)| self.is_for(choice, to)).map(|(choice, to)| {
            let path = self.tables.path(choice, to);
            let links = path.and_then(|path| self.tables.mesh.links(path, Outlook::Measured));
            RouteStatus {
                policy: self.policy_name(choice.0),
                metric: choice.1,
                to,
                path: path.cloned().unwrap_or_default(),
                rtt_s: links.as_deref().map(metric::rtt_s),
                loss: links.as_deref().map(metric::loss),
            }
        });
        Status {
            name: self.name.clone(),
            address: self.address,
            uptime_s: (now - self.born).as_secs_f64(),
            members: members.collect(),
            routes: routes.collect(),
            pinned_flows: self.flows.len(),
            counters: self.counters.clone(),
        }
    }

    /// The present one for packets under no policy.
    pub fn path(&self, to: Address, metric: Metric) -> Option<Vec<Link>> {
        let tag = Tag::new(&self.tables.rules, None, [self.address, to]);
        self.tables.mesh.links(self.tables.path((tag, metric), to)?, Outlook::Measured)
    }

    pub fn knows(&self, metric: Metric) -> bool {
        self.tables.costs.knows(metric)
    }

    /// Returns whether there is such a member and such a measure. It takes effect with the next probe.
    pub fn measure(&mut self, peer: Address, number: u8, value: f32) -> bool {
        let slot =
            self.peers.get_mut(&peer).and_then(|it| it.measures.get_mut(usize::from(number)));
        slot.map(|slot| *slot = value).is_some()
    }

    /// For each member: what has been seen since this was last called, and what is to be remembered.
    pub(in crate::ron) fn take_records(&mut self, now: Duration) -> Vec<(Address, Tally, Memory)> {
        let members = self.peers.iter_mut().filter(|(_, peer)| peer.is_member());
        Vec::from_iter(members.map(|(&address, peer)| {
            peer.count_down_time(now);
            let memory = Memory {
                name: peer.is_introduced.then(|| peer.name.clone()),
                endpoint: peer.endpoint(),
                silence: now - peer.heard,
                latency: peer.prober.latency,
                inbound: peer.inbound.clone(),
            };
            (address, std::mem::take(&mut peer.tally), memory)
        }))
    }

    /// What an earlier life of this member had found. Links are still probed before they are used.
    pub(in crate::ron) fn recall(&mut self, address: Address, memory: Memory, now: Duration) {
        let Memory { name, endpoint, silence: age, latency, inbound } = memory;
        if let Some(name) = name {
            // Under static membership, one that has been taken off the list stays off it.
            let _ = self
                .learn(&Record { address, version: Default::default(), age, endpoint, name }, now);
        }
        if let Some(peer) = self.peers.get_mut(&address).filter(|_| age < STILL_TRUE) {
            (peer.prober.latency, peer.inbound) = (latency, inbound);
        }
    }
}
