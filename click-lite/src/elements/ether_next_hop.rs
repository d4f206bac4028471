use crate::click::Class;
use crate::counters::DropReason;
use crate::element::{Context, Element};
use crate::packet::Packet;
use crate::packet::ethernet;

pub(super) const ETHER_NEXT_HOP: Class = Class::new(
    "EtherNextHop",
    "Not in Click. Addresses a frame, which must still have its Ethernet header, to the next hop that\n\
     `LookupKernelRoute` has noted, and chooses that interface for `ToDevice`.",
    |_| Ok(Box::new(EtherNextHop)),
);

struct EtherNextHop;

impl Element for EtherNextHop {
    fn push(&mut self, _: usize, mut packet: Packet, cx: &mut Context) {
        let Some(next_hop) = packet.notes().local.next_hop else {
            return cx.lose(packet, DropReason::NoRoute);
        };
        ethernet::set_addresses(packet.data_mut(), &next_hop.source, &next_hop.destination);
        packet.notes_mut().port = next_hop.port;
        cx.emit(0, packet);
    }
}
