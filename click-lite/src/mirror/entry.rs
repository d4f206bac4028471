//! Routes as results show them: the lines of `routes.jsonl`.

use std::collections::BTreeSet;
use std::net::IpAddr;

use ipnet::IpNet;
use serde::{Deserialize, Serialize};

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct RouteRecord {
    pub t: f64,
    pub node: String,
    #[serde(flatten)]
    pub change: RouteChange,
}

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
#[serde(tag = "op", rename_all = "snake_case")]
pub enum RouteChange {
    /// The prefix now has this route, in place of any other.
    Set {
        prefix: IpNet,
        #[serde(flatten)]
        route: RouteEntry,
    },
    Delete {
        prefix: IpNet,
    },
    Refuse(Refusals),
    /// The node has gone, or its whole table follows.
    Clear,
}

/// What keeps a node from taking or passing on packets, whatever its routes. At first, nothing does.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
pub struct Refusals {
    /// The interfaces that it has set down.
    pub down: BTreeSet<String>,
    pub ipv4_transit: bool,
    pub ipv6_transit: bool,
}

#[derive(Clone, Debug, PartialEq, Eq, Hash, Serialize, Deserialize)]
pub struct RouteEntry {
    #[serde(rename = "type")]
    pub kind: RouteKind,
    /// Who made the route, by the name that `ip route` shows.
    pub protocol: String,
    pub via: Vec<Via>,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub enum RouteKind {
    Unicast,
    Local,
    Blackhole,
    Unreachable,
}

#[derive(Clone, Debug, PartialEq, Eq, Hash, Serialize, Deserialize)]
pub struct Via {
    pub interface: String,
    pub gateway: Option<IpAddr>,
    pub weight: u16,
}
