//! The long form of `overlays`.

use schemars::JsonSchema;
use serde::{Deserialize, Serialize};

use super::values::{Membership, Metric, Name, OverlayKind, PacketSize, RonTimers, Share};

#[derive(Clone, Debug, Serialize, Deserialize, JsonSchema)]
pub struct Overlay {
    name: Name,
    r#type: OverlayKind,
    /// Nodes, or `all`.
    #[schemars(length(min = 1))]
    members: Vec<Name>,
    /// By default, from the pool.
    subnet: Option<String>,
    /// One for each member.
    addresses: Option<Vec<String>>,
    /// Of UDP.
    port: Option<u16>,
    /// For packets of no class.
    metric: Option<Metric>,
    timers: Option<RonTimers>,
    /// By how much a path must be better than the present one.
    hysteresis: Option<Share>,
    /// The most members that a path may pass.
    intermediates: Option<u8>,
    membership: Option<Membership>,
    /// The first that matches a packet gives its metric.
    classes: Option<Vec<Class>>,
    /// The first that matches a packet denies it links.
    policies: Option<Vec<Policy>>,
    /// The links within one carry only what its members send each other.
    cliques: Option<Vec<Clique>>,
    mtu: Option<PacketSize>,
}

#[derive(Clone, Debug, Serialize, Deserialize, JsonSchema)]
struct Class {
    /// A pattern like tcpdump's.
    r#match: String,
    metric: Metric,
}

#[derive(Clone, Debug, Serialize, Deserialize, JsonSchema)]
struct Policy {
    name: Name,
    /// A pattern like tcpdump's.
    r#match: String,
    /// Virtual links, as a~b, or a~b@a for one direction.
    deny: Option<Vec<String>>,
}

#[derive(Clone, Debug, Serialize, Deserialize, JsonSchema)]
struct Clique {
    name: Name,
    members: Vec<Name>,
}
