use std::net::{Ipv4Addr, Ipv6Addr};

use crate::click::Class;
use crate::element::{Context, Element};
use crate::network::Network;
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

/// As an output.
pub(super) enum Family {
    Ipv4,
    Ipv6,
}

impl Element for TransitClassifier {
    fn push(&mut self, _: usize, packet: Packet, cx: &mut Context) {
        cx.emit(family_of(&packet, cx.network).map_or(2, |family| family as usize), packet);
    }
}

/// `None` unless it is plain transit.
#[inline(always)]
pub(super) fn family_of(packet: &Packet, network: &Network) -> Option<Family> {
    let port = &network.ports[packet.notes().port];
    let device = network.nodes[port.node].table.interfaces[port.interface].device?;
    let frame = Ethernet::new(packet.data()).filter(|frame| frame.is_addressed_to(&device.mac))?;
    let ip = packet.data().get(ethernet::HEADER_LEN..)?;
    match frame.ethertype() {
        ethernet::IPV4 => Ipv4::new(ip)
            .filter(|ip| ip.is_plain() && is_ordinary(ip.source()) && is_ordinary(ip.destination()))
            .map(|_| Family::Ipv4),
        ethernet::IPV6 => Ipv6::new(ip)
            .filter(|ip| ip.is_plain() && is_global(ip.source()) && is_global(ip.destination()))
            .map(|_| Family::Ipv6),
        _ => None,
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
