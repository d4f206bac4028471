//! The built-in router: what `router.click` says, in one element, as a step from one element to the next costs
//! about as much as the work in it. It alone is known to treat offload packets right.

use super::lookup_kernel_route::{Decision, decide};
use super::transit_classifier::family_of;
use super::{dec_ip_ttl, to_device};
use crate::counters::DropReason;
use crate::element::{Context, Element};
use crate::packet::ipv4::Ipv4;
use crate::packet::{Packet, ethernet};

pub(crate) struct Router {
    node: usize,
    seed: u64,
    /// The next packets for it whose routes are in the caches.
    prepared: usize,
}

impl Router {
    pub fn new(node: usize, seed: u64) -> Self {
        Self { node, seed, prepared: 0 }
    }

    /// Fetches the routes of the packets that are next. In a loop this short, the waits for memory overlap.
    fn prepare(&mut self, cx: &Context) {
        let table = &cx.network.nodes[self.node].table;
        for (_, packet) in cx.agenda.packets.iter().take_while(|(to, _)| to.element == cx.id) {
            Ipv4::in_frame(packet.frame()).inspect(|ip| table.fetch(ip.destination()));
            self.prepared += 1;
        }
    }
}

impl Element for Router {
    fn push(&mut self, _: usize, mut packet: Packet, cx: &mut Context) {
        let table = &cx.network.nodes[self.node].table;
        match self.prepared.checked_sub(1) {
            Some(left) => self.prepared = left,
            None if table.is_large() => self.prepare(cx),
            None => {}
        }
        let decision =
            family_of(&packet, cx.network).and_then(|_| decide(&packet, table, self.seed));
        match decision {
            Some(Decision::Forward(hop)) if dec_ip_ttl::of_either(packet.ip_mut()).is_some() => {
                ethernet::set_addresses(packet.frame_mut(), &hop.source, &hop.destination);
                to_device::send(hop.port, packet, true, cx);
            }
            Some(Decision::Blackhole) => cx.lose(packet, DropReason::Blackhole),
            _ => cx.network.hand_up(packet),
        }
    }
}
