//! One of a node's interfaces, with all that is to be on it. No I/O.

use std::net::{IpAddr, Ipv6Addr};

use ipnet::IpNet;
use serde::{Deserialize, Serialize};

use crate::api::{Family, HostPlan, InterfacePlan, Mac};

/// Where every IPv6 interface reports the groups that it joins.
const MLD_ROUTERS: IpAddr = IpAddr::V6(Ipv6Addr::new(0xff02, 0, 0, 0, 0, 0, 0, 0x16));

#[derive(Debug, Serialize, Deserialize)]
pub(crate) struct Device {
    pub name: String,
    pub mac: Mac,
    pub mtu: u32,
    pub addresses: Vec<IpNet>,
    /// They are permanent. The first packet then takes no longer than the rest, and a large slice does
    /// not fill the neighbour table, whose limit is shared by the whole host.
    pub neighbours: Vec<(IpAddr, Mac)>,
}

impl Device {
    /// `groups` are those that the node's routing daemon sends to.
    pub fn of(plan: &HostPlan, own: &InterfacePlan, groups: &[IpAddr]) -> Self {
        let peers = plan.peers(own).map(|end| plan.interface(end));
        let peers = peers.flat_map(|peer| {
            peer.all_addresses().into_iter().map(|address| (address.addr(), peer.mac))
        });
        let groups = groups.iter().chain([&MLD_ROUTERS]).filter(|group| {
            if group.is_ipv6() { own.has_ipv6 } else { own.address(Family::Ipv4).is_some() }
        });
        let neighbours = peers.chain(groups.map(|&group| (group, group_mac(group)))).collect();
        Self {
            name: own.name.clone(),
            mac: own.mac,
            mtu: own.mtu,
            addresses: own.all_addresses(),
            neighbours,
        }
    }

    pub fn has_ipv6(&self) -> bool {
        Family::Ipv6.pick_prefix(&self.addresses).is_some()
    }
}

fn group_mac(group: IpAddr) -> Mac {
    match group {
        IpAddr::V4(group) => {
            let [_, b, c, d] = group.octets();
            [0x01, 0x00, 0x5e, b & 0x7f, c, d]
        }
        IpAddr::V6(group) => {
            let [.., a, b, c, d] = group.octets();
            [0x33, 0x33, a, b, c, d]
        }
    }
}
