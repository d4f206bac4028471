use std::net::{Ipv4Addr, Ipv6Addr};

use crate::click::Class;
use crate::element::{Context, Element};
use crate::packet::Packet;
use crate::packet::ethernet::{self, Ethernet};
use crate::packet::ipv4::Ipv4;
use crate::packet::ipv6::Ipv6;

pub(super) const TRANSIT_CLASSIFIER: Class = Class::new(
    "TransitClassifier",
    "Not in Click. Sends IPv4 by output 0 and IPv6 by output 1, if the frame is addressed to the interface that it\n\
     came by, is valid, has no IPv4 or hop-by-hop options, and is between ordinary unicast addresses. All else\n\
     leaves by output 2.",
    |_| Ok(Box::new(TransitClassifier)),
)
.outputs(3, 3);

struct TransitClassifier;

impl Element for TransitClassifier {
    fn push(&mut self, _: usize, packet: Packet, cx: &mut Context) {
        let port = &cx.network.ports[packet.notes().port];
        let device = cx.network.nodes[port.node].table.interfaces[port.interface].device;
        let frame = Ethernet::new(packet.data())
            .filter(|frame| device.is_some_and(|it| frame.is_addressed_to(&it.mac)));
        let ip = packet.data().get(ethernet::HEADER_LEN..).unwrap_or_default();
        let output = match frame.map(|frame| frame.ethertype()) {
            Some(ethernet::IPV4)
                if Ipv4::new(ip).is_some_and(|ip| {
                    ip.is_plain() && [ip.source(), ip.destination()].into_iter().all(is_ordinary)
                }) =>
            {
                0
            }
            Some(ethernet::IPV6)
                if Ipv6::new(ip).is_some_and(|ip| {
                    ip.is_plain() && [ip.source(), ip.destination()].into_iter().all(is_global)
                }) =>
            {
                1
            }
            _ => 2,
        };
        cx.emit(output, packet);
    }
}

/// Not "this network", loopback, multicast, reserved or broadcast.
fn is_ordinary(address: Ipv4Addr) -> bool {
    !matches!(address.octets()[0], 0 | 127 | 224..)
}

/// In 2000::/3 or fc00::/7.
fn is_global(address: Ipv6Addr) -> bool {
    matches!(address.octets()[0], 0x20..=0x3f | 0xfc | 0xfd)
}
