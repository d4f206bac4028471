//! What a member shows of its tunnels.

use std::net::{Ipv4Addr, SocketAddr};

use serde::{Deserialize, Serialize};

use super::{Kind, Tunnels};
use crate::overlay::machine::Dropped;

#[derive(Debug, Serialize, Deserialize)]
pub struct Status {
    pub name: String,
    pub address: Ipv4Addr,
    pub tunnels: Vec<TunnelStatus>,
    pub routes: Vec<RouteStatus>,
    pub counters: Counters,
}

#[derive(Debug, Serialize, Deserialize)]
pub struct TunnelStatus {
    /// Absent until it has answered.
    pub peer: Option<String>,
    pub address: Ipv4Addr,
    pub endpoint: Option<SocketAddr>,
    pub kind: Kind,
    pub up: bool,
}

#[derive(Debug, Serialize, Deserialize)]
pub struct RouteStatus {
    pub to: String,
    pub address: Ipv4Addr,
    /// With both ends.
    pub path: Vec<String>,
}

/// Of packets, but for what is dropped, which can be any datagram.
#[derive(Clone, Debug, Default, Serialize, Deserialize)]
pub struct Counters {
    pub sent: u64,
    pub relayed: u64,
    pub received: u64,
    pub dropped: Dropped,
}

impl Tunnels {
    pub fn status(&self) -> Status {
        let tunnels = self.peers.iter().map(|(&address, peer)| TunnelStatus {
            peer: Some(peer.name.clone()).filter(|name| !name.is_empty()),
            address,
            endpoint: peer.endpoint(),
            kind: peer.inward.kind,
            up: peer.is_up,
        });
        let routes = self.routes.paths().filter_map(|path| {
            let (last, path) = (path.last()?, path.iter().map(|it| it.name.clone()).collect());
            Some(RouteStatus { to: last.name.clone(), address: last.origin, path })
        });
        Status {
            name: self.routes.own.name.clone(),
            address: self.address(),
            tunnels: tunnels.collect(),
            routes: routes.collect(),
            counters: self.counters.clone(),
        }
    }
}
