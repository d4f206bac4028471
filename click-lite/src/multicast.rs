//! Forwards IPv4 multicast along reverse paths. It floods and never prunes, so only the TTL limits a packet.
//!
//! A node's programs send and hear it on one port of its own, whichever links it takes.

use std::collections::BTreeMap;
use std::net::Ipv4Addr;
use std::time::Duration;

use crate::counters::DropReason;
use crate::element::{Context, Element};
use crate::elements::{dec_ip_ttl, to_device};
use crate::network::{Flooding, Owner};
use crate::packet::Packet;
use crate::packet::ethernet::{self, Ethernet, Mac};
use crate::packet::ipv4::Ipv4;
use crate::table::Route;
use crate::time::Time;

/// The input for what the node itself sends. The other is for what its links bring.
pub(crate) const FROM_NODE: u32 = 1;
const IGMP: u8 = 2;
/// How long one router stays the only one of its LAN that a source's packets are taken from.
const LOYALTY: Duration = Duration::from_secs(1);
/// A full table is emptied, which lets a few duplicates pass.
const MOST_SOURCES: usize = 4096;

pub(crate) struct Multicast {
    node: usize,
    /// By source and port: who last passed a packet on, and when.
    upstreams: BTreeMap<(Ipv4Addr, usize), (Mac, Time)>,
}

/// Whether it is for a group beyond 224.0.0.0/24, which stays on its link.
pub(crate) fn is_routed(packet: &Packet) -> bool {
    let is_ipv4 = Ethernet::new(packet.frame()).is_some_and(|it| it.ethertype() == ethernet::IPV4);
    let group = Ipv4::in_frame(packet.frame()).filter(|_| is_ipv4).map(|ip| ip.destination());
    group.is_some_and(|group| group.is_multicast() && group.octets()[..3] != [224, 0, 0])
}

impl Multicast {
    pub fn new(node: usize) -> Self {
        Self { node, upstreams: BTreeMap::new() }
    }

    fn take_from_link(&mut self, mut packet: Packet, own: Flooding, cx: &mut Context) {
        let (came_by, is_wanted) = (packet.notes().port, self.is_on_reverse_path(&packet, cx));
        // For captures, and for programs that have joined on that interface.
        cx.copy(&packet).into_iter().for_each(|copy| cx.network.hand_up(copy));
        if is_wanted.is_none() {
            return cx.lose(packet, DropReason::ReversePath);
        }
        cx.copy(&packet).into_iter().for_each(|it| cx.network.to_kernels.push_back((own.port, it)));
        if own.is_router && dec_ip_ttl::of_either(packet.ip_mut()).is_some() {
            self.flood(&packet, Some(came_by), cx);
        }
        cx.network.pool.give(packet);
    }

    /// Of several equal paths to the source, only the first counts.
    fn is_on_reverse_path(&mut self, packet: &Packet, cx: &Context) -> Option<()> {
        let (port, table) = (packet.notes().port, &cx.network.nodes[self.node].table);
        let source = Ipv4::in_frame(packet.frame())?.source();
        let Route::Forward { hops, .. } = table.lookup(source.into())? else { return None };
        (hops.first()?.interface == cx.network.ports[port].interface).then_some(())?;
        if self.upstreams.len() == MOST_SOURCES {
            self.upstreams.clear();
        }
        let sender = *packet.frame().get(6..)?.first_chunk()?;
        let last = self.upstreams.entry((source, port)).or_insert((sender, cx.time));
        (last.0 == sender || last.1 + LOYALTY < cx.time).then(|| *last = (sender, cx.time))
    }

    /// On all links, and never through a door.
    fn flood(&self, packet: &Packet, came_by: Option<usize>, cx: &mut Context) {
        let Some(&group) = packet.frame().first_chunk::<6>() else { return };
        for interface in 0..cx.network.nodes[self.node].table.interfaces.len() {
            let interface = &cx.network.nodes[self.node].table.interfaces[interface];
            let (port, device) = (interface.port, interface.device);
            let is_link = matches!(cx.network.ports[port].leaving, Some((_, Owner::Wire(_))));
            let device = device.filter(|_| is_link && Some(port) != came_by);
            let Some((device, mut copy)) = device.and_then(|it| Some((it, cx.copy(packet)?)))
            else {
                continue;
            };
            if copy.ip().len() > device.mtu as usize {
                cx.lose(copy, DropReason::TooBig);
                continue;
            }
            ethernet::set_addresses(copy.frame_mut(), &device.mac, &group);
            to_device::send(port, copy, came_by.is_some(), cx);
        }
    }
}

impl Element for Multicast {
    fn push(&mut self, input: usize, packet: Packet, cx: &mut Context) {
        let Some(own) = cx.network.nodes[self.node].flooding else { return cx.discard(packet) };
        if input != FROM_NODE as usize {
            return self.take_from_link(packet, own, cx);
        }
        // Nothing here listens to reports of membership.
        let ip = Ipv4::in_frame(packet.frame());
        if ip.is_some_and(|ip| ip.destination().is_multicast() && ip.protocol() != IGMP) {
            self.flood(&packet, None, cx);
        }
        cx.network.pool.give(packet);
    }
}
