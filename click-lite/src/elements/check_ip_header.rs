use std::net::Ipv4Addr;

use super::{ONWARD, UNSURE};
use crate::graph::{Context, Element};
use crate::packet::Packet;
use crate::packet::ipv4::Ipv4;

/// Passes on valid IPv4 packets without options, between ordinary unicast addresses.
pub(crate) struct CheckIpHeader;

impl Element for CheckIpHeader {
    fn outputs(&self) -> usize {
        2
    }

    fn push(&mut self, packet: Packet, cx: &mut Context) {
        let is_plain = Ipv4::in_frame(packet.frame()).is_some_and(|ip| {
            ip.is_plain() && is_ordinary(ip.source()) && is_ordinary(ip.destination())
        });
        cx.emit(if is_plain { ONWARD } else { UNSURE }, packet);
    }
}

/// Not "this network", loopback, multicast, reserved or broadcast.
fn is_ordinary(address: Ipv4Addr) -> bool {
    !matches!(address.octets()[0], 0 | 127 | 224..)
}
