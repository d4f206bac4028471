use std::net::IpAddr;

use crate::click::Class;
use crate::counters::DropReason;
use crate::element::{Context, Element};
use crate::network::Owner;
use crate::packet::Packet;
use crate::packet::ipv4::Ipv4;
use crate::packet::ipv6::Ipv6;
use crate::packet::{NextHop, ethernet};
use crate::table::{Hop, Route, Table};

pub(super) const LOOKUP_KERNEL_ROUTE: Class = Class::new(
    "LookupKernelRoute",
    "Not in Click. Notes the next hop of an IPv4 or IPv6 packet, by the main table of the node's kernel, and drops\n\
     it at a black hole. A packet that is for the node, is too big, or has no route or no known neighbour leaves\n\
     unchanged by output 1.",
    |arguments| Ok(Box::new(LookupKernelRoute { seed: arguments.around.seed })),
)
.outputs(1, 2);

struct LookupKernelRoute {
    seed: u64,
}

pub(super) enum Decision {
    Forward(NextHop),
    Blackhole,
}

impl Element for LookupKernelRoute {
    fn push(&mut self, _: usize, mut packet: Packet, cx: &mut Context) {
        let Owner::Node(node) = cx.owner else { return cx.discard(packet) };
        match decide(&packet, &cx.network.nodes[node].table, self.seed) {
            Some(Decision::Forward(next_hop)) => {
                packet.notes_mut().local.next_hop = Some(next_hop);
                cx.emit(0, packet);
            }
            Some(Decision::Blackhole) => cx.lose(packet, DropReason::Blackhole),
            None => cx.reject(packet, DropReason::NoRoute),
        }
    }
}

/// `None` if it is for the kernel to decide.
#[inline(always)]
pub(super) fn decide(packet: &Packet, table: &Table, seed: u64) -> Option<Decision> {
    let bytes = packet.ip();
    let (source, destination): (IpAddr, IpAddr) = match bytes.first()? >> 4 {
        4 => Ipv4::new(bytes).map(|ip| (ip.source().into(), ip.destination().into()))?,
        6 => Ipv6::new(bytes).map(|ip| (ip.source().into(), ip.destination().into()))?,
        _ => return None,
    };
    let destination = packet.notes().local.destination.map_or(destination, Into::into);
    let (hops, route_mtu) = match table.lookup(destination)? {
        Route::Forward { hops, mtu } => (hops, mtu),
        Route::Blackhole => return Some(Decision::Blackhole),
        Route::Local | Route::Kernel => return None,
    };
    // Linux does not forward an IPv4 packet that comes back to its own source.
    if table.is_own(source) {
        return None;
    }
    let hop = match (&**hops, source) {
        ([only], _) => only,
        (several, IpAddr::V4(_)) => pick(several, Ipv4::new(bytes)?.flow_hash(seed))?,
        (several, IpAddr::V6(_)) => pick(several, Ipv6::new(bytes)?.flow_hash(seed))?,
    };
    let interface = &table.interfaces[hop.interface];
    let device = interface.device?;
    let size = packet.notes().size;
    let len = if size.packets > 1 {
        size.largest_frame.saturating_sub(ethernet::HEADER_LEN)
    } else {
        bytes.len()
    };
    if len > route_mtu.map_or(device.mtu, |mtu| mtu.min(device.mtu)) as usize {
        return None;
    }
    let destination = interface.neighbour(hop.gateway.unwrap_or(destination))?;
    Some(Decision::Forward(NextHop { port: interface.port, source: device.mac, destination }))
}

/// Gives each hop a run of the hash space in proportion to its weight (RFC 2992).
fn pick(hops: &[Hop], hash: u64) -> Option<&Hop> {
    let total: u64 = hops.iter().map(|hop| u64::from(hop.weight)).sum();
    let point = ((hash >> 32) * total) >> 32;
    let mut end = 0;
    hops.iter().find(|hop| {
        end += u64::from(hop.weight);
        point < end
    })
}
