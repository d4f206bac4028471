//! One route of a kernel's local or main table, read from its netlink message.

use std::collections::BTreeMap;
use std::hash::{Hash, Hasher};
use std::net::{IpAddr, Ipv4Addr, Ipv6Addr};

use ipnet::IpNet;
use netlink_packet_route::AddressFamily;
use netlink_packet_route::route::{
    RouteAddress, RouteAttribute, RouteFlags, RouteMessage, RouteMetric, RouteNextHopFlags,
    RouteProtocol, RouteType,
};

use super::entry::{RouteEntry, RouteKind, Via};

const MAIN_TABLE: u8 = 254;
const LOCAL_TABLE: u8 = 255;

#[derive(Clone, Debug, PartialEq, Eq)]
pub(super) struct KernelRoute {
    pub rank: Rank,
    pub kind: RouteType,
    pub hops: Vec<KernelHop>,
    pub mtu: Option<u32>,
    /// It encapsulates, expires, or has a gateway of another family.
    pub is_exotic: bool,
    protocol: RouteProtocol,
    /// No use in forwarding, but two routes may differ in this alone.
    source: Option<IpAddr>,
}

/// Orders the routes of one prefix: the least is used.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub(super) struct Rank {
    in_main_table: bool,
    /// It is only for some packets: by IPv4's type of service, or by IPv6's source.
    pub is_choosy: bool,
    /// Tells such routes apart.
    choice: (u8, Option<IpAddr>),
    metric: u32,
}

#[derive(Clone, Debug, PartialEq, Eq, Hash)]
pub(super) struct KernelHop {
    pub ifindex: u32,
    pub gateway: Option<IpAddr>,
    pub weight: u16,
    is_dead: bool,
}

impl KernelRoute {
    /// `None` for other families and tables, for the route cache, and for IPv6 that stays on a link.
    pub fn read(message: &RouteMessage) -> Option<(IpNet, Self)> {
        let header = &message.header;
        let mut destination: IpAddr = match header.address_family {
            AddressFamily::Inet => Ipv4Addr::UNSPECIFIED.into(),
            AddressFamily::Inet6 => Ipv6Addr::UNSPECIFIED.into(),
            _ => return None,
        };
        if ![MAIN_TABLE, LOCAL_TABLE].contains(&header.table)
            || header.flags.contains(RouteFlags::Cloned)
        {
            return None;
        }
        let mut route = Self {
            rank: Rank {
                in_main_table: header.table == MAIN_TABLE,
                is_choosy: header.tos != 0 || header.source_prefix_length != 0,
                choice: (header.tos.max(header.source_prefix_length), None),
                metric: 0,
            },
            kind: header.kind,
            hops: Vec::new(),
            mtu: None,
            is_exotic: false,
            protocol: header.protocol,
            source: None,
        };

        for attribute in &message.attributes {
            match attribute {
                RouteAttribute::Destination(address) => destination = ip(address)?,
                RouteAttribute::Source(address) => route.rank.choice.1 = ip(address),
                RouteAttribute::PrefSource(address) => route.source = ip(address),
                RouteAttribute::CacheInfo(cache) => route.is_exotic |= cache.expires != 0,
                RouteAttribute::Priority(metric) => route.rank.metric = *metric,
                RouteAttribute::Metrics(metrics) => {
                    route.mtu = metrics.iter().find_map(|metric| match metric {
                        RouteMetric::Mtu(mtu) => Some(*mtu),
                        _ => None,
                    });
                }
                RouteAttribute::Oif(ifindex) => {
                    let is_dead = header.flags.contains(RouteFlags::Dead);
                    route.add_hop(*ifindex, 1, is_dead, &message.attributes);
                }
                RouteAttribute::MultiPath(hops) => {
                    for hop in hops {
                        let is_dead = hop.flags.contains(RouteNextHopFlags::Dead);
                        let weight = u16::from(hop.hops) + 1;
                        route.add_hop(hop.interface_index, weight, is_dead, &hop.attributes);
                    }
                }
                _ => {}
            }
        }
        let is_on_link = matches!(destination, IpAddr::V6(it) if it.is_unicast_link_local() || it.is_multicast());
        Some((IpNet::new(destination, header.destination_prefix_length).ok()?, route))
            .filter(|_| !is_on_link)
    }

    /// The kernel looks past a route whose next hops are all dead.
    pub fn is_usable(&self) -> bool {
        self.hops.is_empty() || self.live_hops().next().is_some()
    }

    pub fn live_hops(&self) -> impl Iterator<Item = &KernelHop> {
        self.hops.iter().filter(|hop| !hop.is_dead)
    }

    /// `None` for broadcast, anycast and loopback routes, which say nothing about an experiment.
    pub fn entry(&self, prefix: IpNet, names: &BTreeMap<u32, String>) -> Option<RouteEntry> {
        let kind = match self.kind {
            RouteType::Broadcast | RouteType::Anycast => return None,
            RouteType::Local if prefix.addr().is_loopback() => return None,
            RouteType::Local => RouteKind::Local,
            RouteType::Unicast => RouteKind::Unicast,
            RouteType::BlackHole => RouteKind::Blackhole,
            _ => RouteKind::Unreachable,
        };
        let via = self.live_hops().filter(|_| kind == RouteKind::Unicast).map(|hop| Via {
            interface: names.get(&hop.ifindex).cloned().unwrap_or_default(),
            gateway: hop.gateway,
            weight: hop.weight,
        });
        Some(RouteEntry { kind, protocol: self.protocol.to_string(), via: via.collect() })
    }

    fn add_hop(&mut self, ifindex: u32, weight: u16, is_dead: bool, attributes: &[RouteAttribute]) {
        let mut gateway = None;
        for attribute in attributes {
            match attribute {
                RouteAttribute::Gateway(address) => gateway = ip(address),
                RouteAttribute::Via(_) | RouteAttribute::EncapType(_) => self.is_exotic = true,
                _ => {}
            }
        }
        self.hops.push(KernelHop { ifindex, gateway, weight, is_dead });
    }
}

impl Hash for KernelRoute {
    fn hash<H: Hasher>(&self, state: &mut H) {
        (self.rank, &self.hops, self.source).hash(state);
    }
}

fn ip(address: &RouteAddress) -> Option<IpAddr> {
    match *address {
        RouteAddress::Inet(address) => Some(address.into()),
        RouteAddress::Inet6(address) => Some(address.into()),
        _ => None,
    }
}
