//! A node's interfaces, addresses, neighbours and routes, made over netlink.

use std::collections::BTreeMap;
use std::net::IpAddr;

use anyhow::{Context, Result};
use click_lite::driver::{Netlink, Tap};
use ipnet::IpNet;
use netlink_packet_core::{NLM_F_CREATE, NLM_F_REPLACE};
use netlink_packet_route::address::{AddressAttribute, AddressFlags, AddressMessage};
use netlink_packet_route::link::{LinkAttribute, LinkFlags, LinkMessage, State};
use netlink_packet_route::neighbour::{
    NeighbourAddress, NeighbourAttribute, NeighbourMessage, NeighbourState,
};
use netlink_packet_route::route::{
    RouteAttribute, RouteFlags, RouteHeader, RouteMessage, RouteNextHop, RouteProtocol, RouteScope,
    RouteType,
};
use netlink_packet_route::{AddressFamily, RouteNetlinkMessage as Message};
use nix::net::if_::if_nametoindex;

use super::{Device, Furnished, sysctl};
use crate::api::{Family, Mac, NodeKind, NodePlan};
use crate::host::tun;

const LOOPBACK: u32 = 1;
const LOCAL_TABLE: u8 = 255;
const CREATE: u16 = NLM_F_CREATE | NLM_F_REPLACE;
/// Above those of `ip route add`, so that a user's route wins without first removing ours.
const METRIC: u32 = 100;
const METRIC_6: u32 = 2048;

/// What has been made so far, so that a change touches only what differs.
pub(super) struct Network {
    kind: NodeKind,
    ifindexes: BTreeMap<String, u32>,
    neighbours: BTreeMap<(u32, IpAddr), Mac>,
    routes: BTreeMap<IpNet, Vec<(u32, IpAddr)>>,
}

impl Network {
    pub fn new(node: &NodePlan) -> Result<Self> {
        let mut netlink = Netlink::open()?;
        netlink.change(link_up(LOOPBACK, Vec::new()), 0)?;
        for &own in &node.addresses {
            netlink
                .change(address(LOOPBACK, own.into()), CREATE)
                .context("cannot add its address")?;
        }
        let (ifindexes, neighbours, routes) = Default::default();
        Ok(Self { kind: node.kind, ifindexes, neighbours, routes })
    }

    pub fn add<'a>(
        &mut self,
        devices: impl IntoIterator<Item = &'a Device>,
    ) -> Result<Vec<Furnished>> {
        let (mut netlink, mut made) = (Netlink::open()?, Vec::new());
        for device in devices {
            let tap = Tap::create(&device.name).map_err(tun::explain)?;
            let ifindex = if_nametoindex(device.name.as_str())?;
            self.configure(&mut netlink, ifindex, device)
                .with_context(|| format!("cannot configure {}", device.name))?;
            self.ifindexes.insert(device.name.clone(), ifindex);
            made.push(Furnished { ifindex, tap });
        }
        Ok(made)
    }

    pub fn meet_neighbours(&mut self, devices: &[Device]) -> Result<()> {
        let (mut netlink, mut wanted) = (Netlink::open()?, BTreeMap::new());
        for (device, &ifindex) in
            devices.iter().filter_map(|it| Some((it, self.ifindexes.get(&it.name)?)))
        {
            wanted
                .extend(device.neighbours.iter().map(|&(address, mac)| ((ifindex, address), mac)));
        }
        for (key, mac) in self.neighbours.extract_if(.., |key, _| !wanted.contains_key(key)) {
            // It may have gone with its interface.
            let _ = netlink.change(Message::DelNeighbour(neighbour(key, mac)), 0);
        }
        for (key, mac) in wanted {
            if self.neighbours.insert(key, mac) != Some(mac) {
                let added = netlink.change(Message::NewNeighbour(neighbour(key, mac)), CREATE);
                added.with_context(|| format!("cannot add the neighbour {}", key.1))?;
            }
        }
        Ok(())
    }

    pub fn route(&mut self, node: &NodePlan, devices: &[Device]) -> Result<()> {
        let (mut netlink, mut wanted) = (Netlink::open()?, BTreeMap::new());
        for group in &node.routes {
            let hops = group.hops.iter().filter_map(|hop| {
                Some((*self.ifindexes.get(&devices[hop.interface].name)?, hop.gateway))
            });
            let hops = Vec::from_iter(hops);
            wanted.extend(group.prefixes.iter().map(|&prefix| (prefix, hops.clone())));
        }
        for (prefix, hops) in self.routes.extract_if(.., |prefix, _| !wanted.contains_key(prefix)) {
            // It may have gone with its interface.
            let _ = netlink.change(Message::DelRoute(route(prefix, &hops, node)), 0);
        }
        for (prefix, hops) in wanted {
            if self.routes.get(&prefix) != Some(&hops) {
                netlink
                    .change(Message::NewRoute(route(prefix, &hops, node)), CREATE)
                    .with_context(|| format!("cannot add the route to {prefix}"))?;
                self.routes.insert(prefix, hops);
            }
        }
        Ok(())
    }

    fn configure(&self, netlink: &mut Netlink, ifindex: u32, device: &Device) -> Result<()> {
        if device.has_ipv6() {
            sysctl::enable_ipv6(&device.name, self.kind)?;
        }
        let settings = vec![
            LinkAttribute::Address(device.mac.into()),
            LinkAttribute::Mtu(device.mtu),
            // Or it would be "unknown" until its first repair.
            LinkAttribute::OperState(State::Up),
        ];
        netlink.change(link_up(ifindex, settings), 0)?;
        Ok(device
            .addresses
            .iter()
            .try_for_each(|&own| netlink.change(address(ifindex, own), CREATE))?)
    }
}

/// A daemon that is killed leaves them behind, which a router that has crashed would not.
pub(super) fn remove_daemons_routes() -> Result<()> {
    let (mut netlink, mut found) = (Netlink::open()?, Vec::new());
    netlink.dump(Message::GetRoute(RouteMessage::default()), |heard| {
        if let Some((Message::NewRoute(route), _)) = heard
            && u8::from(route.header.protocol) > u8::from(RouteProtocol::Static)
        {
            // Whatever its next hops are, and without the flags that only the kernel may set.
            let mut route = route.clone();
            route.header.flags = RouteFlags::empty();
            route.attributes.retain(|it| {
                matches!(
                    it,
                    RouteAttribute::Destination(_)
                        | RouteAttribute::Priority(_)
                        | RouteAttribute::Table(_)
                )
            });
            found.push(route);
        }
    })?;
    // One may have gone meanwhile.
    found.into_iter().for_each(|route| drop(netlink.change(Message::DelRoute(route), 0)));
    Ok(())
}

/// Makes a node answer at an address that it does not have, so that no daemon announces that by itself.
pub(crate) fn local_route(address: IpAddr) -> RouteMessage {
    let mut message = route_to(address.into(), RouteType::Local);
    (message.header.table, message.header.scope) = (LOCAL_TABLE, RouteScope::Host);
    message.attributes.push(RouteAttribute::Oif(LOOPBACK));
    message
}

pub(crate) fn blackhole(prefix: IpNet) -> RouteMessage {
    route_to(prefix, RouteType::BlackHole)
}

pub(crate) fn link_up(ifindex: u32, attributes: Vec<LinkAttribute>) -> Message {
    let mut message = LinkMessage::default();
    message.header.index = ifindex;
    message.header.flags = LinkFlags::Up;
    message.header.change_mask = LinkFlags::Up;
    message.attributes = attributes;
    Message::SetLink(message)
}

pub(crate) fn address(ifindex: u32, address: IpNet) -> Message {
    let (mut message, ip) = (AddressMessage::default(), address.addr());
    message.header.family = family(ip);
    message.header.index = ifindex;
    message.header.prefix_len = address.prefix_len();
    message.attributes = vec![AddressAttribute::Local(ip), AddressAttribute::Address(ip)];
    if ip.is_ipv6() {
        let alone = if address.prefix_len() == 128 {
            AddressFlags::Noprefixroute
        } else {
            AddressFlags::empty()
        };
        message.attributes.push(AddressAttribute::Flags(AddressFlags::Nodad | alone));
    }
    Message::NewAddress(message)
}

fn family(address: IpAddr) -> AddressFamily {
    if address.is_ipv4() { AddressFamily::Inet } else { AddressFamily::Inet6 }
}

fn neighbour((ifindex, address): (u32, IpAddr), mac: Mac) -> NeighbourMessage {
    let mut message = NeighbourMessage::default();
    message.header.family = family(address);
    message.header.ifindex = ifindex;
    message.header.state = NeighbourState::Permanent;
    let destination = match address {
        IpAddr::V4(address) => NeighbourAddress::Inet(address),
        IpAddr::V6(address) => NeighbourAddress::Inet6(address),
    };
    message.attributes = vec![
        NeighbourAttribute::Destination(destination),
        NeighbourAttribute::LinkLayerAddress(mac.into()),
    ];
    message
}

fn route_to(prefix: IpNet, kind: RouteType) -> RouteMessage {
    let mut message = RouteMessage::default();
    message.header.address_family = family(prefix.addr());
    message.header.destination_prefix_length = prefix.prefix_len();
    message.header.table = RouteHeader::RT_TABLE_MAIN;
    message.header.protocol = RouteProtocol::Static;
    message.header.kind = kind;
    let metric = if prefix.addr().is_ipv4() { METRIC } else { METRIC_6 };
    message.attributes =
        vec![RouteAttribute::Destination(prefix.addr().into()), RouteAttribute::Priority(metric)];
    message
}

fn route(prefix: IpNet, hops: &[(u32, IpAddr)], node: &NodePlan) -> RouteMessage {
    let (mut message, source) =
        (route_to(prefix, RouteType::Unicast), node.address(Family::of(prefix.addr())));
    let attributes = &mut message.attributes;
    attributes.extend(source.map(|source| RouteAttribute::PrefSource(source.into())));
    let gateway = |address: IpAddr| RouteAttribute::Gateway(address.into());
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
