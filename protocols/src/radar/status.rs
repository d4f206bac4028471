//! What a member shows of itself.

use std::collections::BTreeMap;
use std::net::Ipv4Addr;
use std::time::Duration;

use serde::{Deserialize, Serialize};

use super::node::Node;
use super::rings::Search;
use super::target::{Ground, Heard, State};
use crate::overlay::tunnels;

#[derive(Debug, Serialize, Deserialize)]
pub struct Status {
    /// Where its hop counts are from.
    pub source: String,
    pub interfaces: BTreeMap<String, Search>,
    pub targets: Vec<TargetStatus>,
    pub probes_sent: u64,
    /// Those of others that were on their way through.
    pub probes_intercepted: u64,
    #[serde(flatten)]
    pub tunnels: tunnels::Status,
}

#[derive(Debug, Serialize, Deserialize)]
pub struct TargetStatus {
    pub target: Ipv4Addr,
    pub interface: Option<String>,
    pub hops: Option<u8>,
    pub state: State,
    pub ground: Ground,
    /// The member that is there, or that answered in its place.
    pub answered_by: Option<String>,
    /// Since it came to its state.
    pub age_s: Option<f64>,
    pub refresh_in_s: Option<f64>,
    /// Since its last packet, and the moving mean of the time between those.
    pub last_packet_s: Option<f64>,
    pub packet_gap_s: Option<f64>,
}

impl Status {
    pub(super) fn of(node: &Node, now: Duration) -> Self {
        let targets = node.targets.iter().map(|(&address, target)| {
            let traffic = target.member().and_then(|who| node.traffic.get(&who.address));
            let expiry = target.expiry(&node.settings.rules);
            TargetStatus {
                target: address,
                interface: target.route.as_ref().map(|route| route.interface.clone()),
                hops: target.route.as_ref().map(|route| route.hops),
                state: target.state,
                ground: target.ground,
                answered_by: match &target.heard {
                    Heard::Itself(who) | Heard::By(who) => Some(who.name.clone()),
                    Heard::Nothing | Heard::Silence => None,
                },
                age_s: target.checked.map(|_| (now - target.since).as_secs_f64()),
                refresh_in_s: expiry.map(|expiry| expiry.saturating_sub(now).as_secs_f64()),
                last_packet_s: traffic.map(|it| (now - it.last).as_secs_f64()),
                packet_gap_s: traffic.and_then(|it| Some(it.mean_gap?.as_secs_f64())),
            }
        });
        Self {
            source: node.source.clone(),
            interfaces: node.searches.clone(),
            targets: targets.collect(),
            probes_sent: node.probes_sent,
            probes_intercepted: node.probes_intercepted,
            tunnels: node.tunnels.status(),
        }
    }
}
