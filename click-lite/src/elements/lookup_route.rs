use super::{ONWARD, UNSURE};
use crate::counters::DropReason;
use crate::graph::{Context, Element};
use crate::network::Owner;
use crate::packet::ipv4::Ipv4;
use crate::packet::{NextHop, Packet, ethernet};
use crate::table::{Hop, Route, Table};

/// Notes a packet's next hop, from the tables mirrored from the node's kernel.
///
/// Gives up packets that are local, have no route, have an unresolved next hop or are too big.
pub(crate) struct LookupRoute {
    pub node: usize,
    pub seed: u64,
}

enum Decision {
    Forward(NextHop),
    Blackhole,
}

impl Element for LookupRoute {
    fn outputs(&self) -> usize {
        2
    }

    fn push(&mut self, mut packet: Packet, cx: &mut Context) {
        match self.decide(&packet, &cx.network.tables[self.node]) {
            Some(Decision::Forward(next_hop)) => {
                packet.notes_mut().next_hop = next_hop;
                cx.emit(ONWARD, packet);
            }
            Some(Decision::Blackhole) => {
                cx.network.discard(packet, Owner::Node(self.node), DropReason::Blackhole);
            }
            None => cx.emit(UNSURE, packet),
        }
    }
}

impl LookupRoute {
    fn decide(&self, packet: &Packet, table: &Table) -> Option<Decision> {
        let ip = Ipv4::in_frame(packet.frame())?;
        let (hops, route_mtu) = match table.lookup(ip.destination())? {
            Route::Forward { hops, mtu } => (hops, mtu),
            Route::Blackhole => return Some(Decision::Blackhole),
            Route::Local | Route::Kernel => return None,
        };
        // Linux does not forward a packet that comes back to its own source.
        if table.is_own(ip.source()) {
            return None;
        }
        let hop = match &**hops {
            [only] => only,
            several => pick(several, ip.flow_hash(self.seed))?,
        };
        let interface = &table.interfaces[hop.interface];
        let device = interface.device?;
        let mtu = route_mtu.map_or(device.mtu, |mtu| mtu.min(device.mtu));
        if packet.notes().size.largest_frame > ethernet::HEADER_LEN + mtu as usize {
            return None;
        }
        let &destination = interface.neighbours.get(&hop.gateway.unwrap_or(ip.destination()))?;
        let next_hop = NextHop { interface: hop.interface, source: device.mac, destination };
        Some(Decision::Forward(next_hop))
    }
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
