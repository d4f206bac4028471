use super::{ONWARD, UNSURE};
use crate::graph::{Context, Element};
use crate::packet::Packet;
use crate::packet::ipv4::{self, Ipv4};

/// Takes one from the TTL. Gives up a packet that would expire, so that the kernel reports it.
pub(crate) struct DecIpTtl;

impl Element for DecIpTtl {
    fn outputs(&self) -> usize {
        2
    }

    fn push(&mut self, mut packet: Packet, cx: &mut Context) {
        if Ipv4::in_frame(packet.frame()).is_none_or(|ip| ip.ttl() <= 1) {
            return cx.emit(UNSURE, packet);
        }
        ipv4::decrement_ttl(packet.frame_mut());
        cx.emit(ONWARD, packet);
    }
}
