//! The overlays of a slice. Nodes go by name, which outlasts a revision.

use std::net::{IpAddr, Ipv4Addr};

use ipnet::Ipv4Net;
use protocols::ron::internal::Rules;
use serde::{Deserialize, Serialize};

use super::is_name;

/// Where a node keeps the status socket and the database of each RON that it is in, by the overlay's name.
pub const RON_FOLDER: &str = "/run/vini/ron";

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct OverlayPlan {
    pub name: String,
    pub subnet: Ipv4Net,
    /// Of UDP. It differs from that of every other overlay.
    pub port: u16,
    pub mtu: u32,
    pub seed: u64,
    /// With dynamic membership, the others start with only the first.
    pub members: Vec<OverlayMember>,
    pub rules: Rules,
}

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct OverlayMember {
    pub node: String,
    pub address: Ipv4Addr,
    /// The node's own.
    pub underlay: IpAddr,
}

impl OverlayPlan {
    pub(crate) fn member(&self, node: &str) -> Option<&OverlayMember> {
        self.members.iter().find(|member| member.node == node)
    }

    pub(super) fn is_sound(&self) -> bool {
        is_name(&self.name)
    }
}

/// The name of a member's TUN.
pub fn ron_device(port: u16) -> String {
    format!("ron{port}")
}
