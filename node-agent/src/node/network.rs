//! A node's interfaces, addresses, neighbours and routes, made over netlink.

use std::collections::BTreeMap;
use std::net::Ipv4Addr;

use anyhow::{Context, Result};
use click_lite::driver::{Netlink, Tap};
use ipnet::Ipv4Net;
use netlink_packet_core::{NLM_F_CREATE, NLM_F_REPLACE};
use netlink_packet_route::address::{AddressAttribute, AddressMessage};
use netlink_packet_route::link::{LinkAttribute, LinkFlags, LinkMessage, State};
use netlink_packet_route::neighbour::{
    NeighbourAddress, NeighbourAttribute, NeighbourMessage, NeighbourState,
};
use netlink_packet_route::route::{
    RouteAddress, RouteAttribute, RouteHeader, RouteMessage, RouteNextHop, RouteProtocol, RouteType,
};
use netlink_packet_route::{AddressFamily, RouteNetlinkMessage as Message};
use nix::net::if_::if_nametoindex;

use super::Furnished;
use crate::api::{InterfacePlan, Mac, NodePlan};
use crate::host::tun;

const LOOPBACK: u32 = 1;
const CREATE: u16 = NLM_F_CREATE | NLM_F_REPLACE;
/// Above the 0 of `ip route add`, so that a user's route wins without first removing ours.
const METRIC: u32 = 100;

/// What has been made so far, so that a change touches only what differs.
#[derive(Default)]
pub(super) struct Network {
    ifindexes: BTreeMap<String, u32>,
    routes: BTreeMap<Ipv4Net, Vec<(u32, Ipv4Addr)>>,
}

impl Network {
    pub fn new(node: &NodePlan) -> Result<Self> {
        let mut netlink = Netlink::open()?;
        netlink.change(link_up(LOOPBACK, Vec::new()), 0)?;
        if let Some(own) = node.address {
            netlink
                .change(address(LOOPBACK, own.into()), CREATE)
                .context("cannot add its address")?;
        }
        Ok(Self::default())
    }

    pub fn add<'a>(
        &mut self,
        interfaces: impl IntoIterator<Item = &'a InterfacePlan>,
        groups: &[Ipv4Addr],
    ) -> Result<Vec<Furnished>> {
        let (mut netlink, mut made) = (Netlink::open()?, Vec::new());
        for interface in interfaces {
            let tap = Tap::create(&interface.name).map_err(tun::explain)?;
            let ifindex = if_nametoindex(interface.name.as_str())?;
            configure_interface(&mut netlink, ifindex, interface, groups)
                .with_context(|| format!("cannot configure {}", interface.name))?;
            self.ifindexes.insert(interface.name.clone(), ifindex);
            made.push(Furnished { ifindex, tap });
        }
        Ok(made)
    }

    pub fn route(&mut self, node: &NodePlan) -> Result<()> {
        let (mut netlink, mut wanted) = (Netlink::open()?, BTreeMap::new());
        for group in &node.routes {
            let hops = group.interfaces.iter().filter_map(|&index| {
                let interface = &node.interfaces[index];
                Some((*self.ifindexes.get(&interface.name)?, interface.peer?.address))
            });
            let hops = Vec::from_iter(hops);
            wanted.extend(group.prefixes.iter().map(|&prefix| (prefix, hops.clone())));
        }
        for (prefix, hops) in self.routes.extract_if(.., |prefix, _| !wanted.contains_key(prefix)) {
            // It may have gone with its interface.
            let _ = netlink.change(Message::DelRoute(route(prefix, &hops, node.address)), 0);
        }
        for (prefix, hops) in wanted {
            if self.routes.get(&prefix) != Some(&hops) {
                netlink
                    .change(Message::NewRoute(route(prefix, &hops, node.address)), CREATE)
                    .with_context(|| format!("cannot add the route to {prefix}"))?;
                self.routes.insert(prefix, hops);
            }
        }
        Ok(())
    }
}

/// Neighbours are permanent. The first packet then takes no longer than the rest, and a large
/// slice does not fill the neighbour table, whose limit is shared by the whole host.
fn configure_interface(
    netlink: &mut Netlink,
    ifindex: u32,
    interface: &InterfacePlan,
    groups: &[Ipv4Addr],
) -> Result<()> {
    let settings = vec![
        LinkAttribute::Address(interface.mac.into()),
        LinkAttribute::Mtu(interface.mtu),
        // Or it would be "unknown" until its first repair.
        LinkAttribute::OperState(State::Up),
    ];
    netlink.change(link_up(ifindex, settings), 0)?;
    if let Some(own) = interface.address {
        netlink.change(address(ifindex, own), CREATE)?;
    }
    if let Some(peer) = interface.peer {
        netlink.change(neighbour(ifindex, peer.address, peer.mac), CREATE)?;
    }
    for &group in groups {
        let [_, b, c, d] = group.octets();
        netlink.change(neighbour(ifindex, group, [0x01, 0x00, 0x5e, b & 0x7f, c, d]), CREATE)?;
    }
    Ok(())
}

pub(crate) fn link_up(ifindex: u32, attributes: Vec<LinkAttribute>) -> Message {
    let mut message = LinkMessage::default();
    message.header.index = ifindex;
    message.header.flags = LinkFlags::Up;
    message.header.change_mask = LinkFlags::Up;
    message.attributes = attributes;
    Message::SetLink(message)
}

pub(crate) fn address(ifindex: u32, address: Ipv4Net) -> Message {
    let mut message = AddressMessage::default();
    message.header.family = AddressFamily::Inet;
    message.header.index = ifindex;
    message.header.prefix_len = address.prefix_len();
    let ip = address.addr().into();
    message.attributes = vec![AddressAttribute::Local(ip), AddressAttribute::Address(ip)];
    Message::NewAddress(message)
}

fn neighbour(ifindex: u32, address: Ipv4Addr, mac: Mac) -> Message {
    let mut message = NeighbourMessage::default();
    message.header.family = AddressFamily::Inet;
    message.header.ifindex = ifindex;
    message.header.state = NeighbourState::Permanent;
    message.attributes = vec![
        NeighbourAttribute::Destination(NeighbourAddress::Inet(address)),
        NeighbourAttribute::LinkLayerAddress(mac.into()),
    ];
    Message::NewNeighbour(message)
}

fn route(prefix: Ipv4Net, hops: &[(u32, Ipv4Addr)], source: Option<Ipv4Addr>) -> RouteMessage {
    let mut message = RouteMessage::default();
    message.header.address_family = AddressFamily::Inet;
    message.header.destination_prefix_length = prefix.prefix_len();
    message.header.table = RouteHeader::RT_TABLE_MAIN;
    message.header.protocol = RouteProtocol::Static;
    message.header.kind = RouteType::Unicast;
    let attributes = &mut message.attributes;
    attributes.push(RouteAttribute::Destination(RouteAddress::Inet(prefix.addr())));
    attributes.push(RouteAttribute::Priority(METRIC));
    attributes.extend(source.map(|source| RouteAttribute::PrefSource(RouteAddress::Inet(source))));
    let gateway = |address| RouteAttribute::Gateway(RouteAddress::Inet(address));
    match *hops {
        [(ifindex, address)] => attributes.extend([RouteAttribute::Oif(ifindex), gateway(address)]),
        _ => attributes.push(RouteAttribute::MultiPath(Vec::from_iter(hops.iter().map(
            |&(ifindex, address)| {
                let mut hop = RouteNextHop::default();
                hop.interface_index = ifindex;
                hop.attributes = vec![gateway(address)];
                hop
            },
        )))),
    }
    message
}
