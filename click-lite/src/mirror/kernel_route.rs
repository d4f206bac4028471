//! One IPv4 route of a kernel's local or main table, read from its netlink message.

use std::collections::BTreeMap;
use std::net::Ipv4Addr;

use ipnet::Ipv4Net;
use netlink_packet_route::AddressFamily;
use netlink_packet_route::route::{
    RouteAddress, RouteAttribute, RouteFlags, RouteMessage, RouteMetric, RouteNextHopFlags,
    RouteProtocol, RouteType,
};

use super::entry::{RouteEntry, RouteKind, Via};

const MAIN_TABLE: u8 = 254;
const LOCAL_TABLE: u8 = 255;

#[derive(Clone, Debug, PartialEq)]
pub(super) struct KernelRoute {
    pub rank: Rank,
    pub kind: RouteType,
    pub hops: Vec<KernelHop>,
    pub mtu: Option<u32>,
    /// It encapsulates, or has a gateway of another family.
    pub is_exotic: bool,
    protocol: RouteProtocol,
    /// No use in forwarding, but two routes may differ in this alone.
    source: Option<Ipv4Addr>,
}

/// Orders the routes of one prefix: the least is used.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub(super) struct Rank {
    in_main_table: bool,
    pub tos: u8,
    metric: u32,
}

#[derive(Clone, Debug, PartialEq)]
pub(super) struct KernelHop {
    pub ifindex: u32,
    pub gateway: Option<Ipv4Addr>,
    pub weight: u16,
    is_dead: bool,
}

impl KernelRoute {
    /// `None` for other families and tables, and for the route cache.
    pub fn read(message: &RouteMessage) -> Option<(Ipv4Net, Self)> {
        let header = &message.header;
        if header.address_family != AddressFamily::Inet
            || ![MAIN_TABLE, LOCAL_TABLE].contains(&header.table)
            || header.flags.contains(RouteFlags::Cloned)
        {
            return None;
        }
        let mut route = Self {
            rank: Rank { in_main_table: header.table == MAIN_TABLE, tos: header.tos, metric: 0 },
            kind: header.kind,
            hops: Vec::new(),
            mtu: None,
            is_exotic: false,
            protocol: header.protocol,
            source: None,
        };
        let mut destination = Ipv4Addr::UNSPECIFIED;
        for attribute in &message.attributes {
            match attribute {
                RouteAttribute::Destination(RouteAddress::Inet(address)) => destination = *address,
                RouteAttribute::PrefSource(RouteAddress::Inet(ip)) => route.source = Some(*ip),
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
        Some((Ipv4Net::new(destination, header.destination_prefix_length).ok()?, route))
    }

    /// The kernel looks past a route whose next hops are all dead.
    pub fn is_usable(&self) -> bool {
        self.hops.is_empty() || self.live_hops().next().is_some()
    }

    pub fn live_hops(&self) -> impl Iterator<Item = &KernelHop> {
        self.hops.iter().filter(|hop| !hop.is_dead)
    }

    /// `None` for broadcast and loopback routes, which say nothing about an experiment.
    pub fn entry(&self, prefix: Ipv4Net, names: &BTreeMap<u32, String>) -> Option<RouteEntry> {
        let kind = match self.kind {
            RouteType::Broadcast => return None,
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
                RouteAttribute::Gateway(RouteAddress::Inet(address)) => gateway = Some(*address),
                RouteAttribute::Via(_) | RouteAttribute::EncapType(_) => self.is_exotic = true,
                _ => {}
            }
        }
        self.hops.push(KernelHop { ifindex, gateway, weight, is_dead });
    }
}
