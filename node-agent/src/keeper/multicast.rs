//! The interface on which a node's programs send and hear multicast, which the engine joins to all its links.

use std::net::Ipv4Addr;

use ipnet::Ipv4Net;

use super::doors::MACS;
use crate::api::{Hop, HostPlan, MULTICAST_INTERFACE, RouteGroup};
use crate::node::{Device, Furnished, Setup};

const GROUPS: Ipv4Net = Ipv4Net::new_assert(Ipv4Addr::new(224, 0, 0, 0), 4);
const ETHERNET_MTU: u32 = 1500;

pub(super) struct MulticastPort {
    pub id: u64,
    pub made: Furnished,
}

/// Adds it as the last device, with the least MTU of the slice, as the engine makes no fragments.
pub(super) fn furnish(plan: &HostPlan, setup: &mut Setup) {
    let mtus = plan.links.iter().flat_map(|link| &link.wires).map(|wire| wire.mtu);
    let direct = Hop { interface: setup.devices.len(), gateway: Ipv4Addr::UNSPECIFIED.into() };
    setup.node.routes.push(RouteGroup { hops: vec![direct], prefixes: vec![GROUPS.into()] });
    setup.devices.push(Device {
        name: MULTICAST_INTERFACE.into(),
        mac: MACS[0],
        mtu: mtus.min().unwrap_or(ETHERNET_MTU),
        addresses: Vec::new(),
        neighbours: Vec::new(),
    });
}
