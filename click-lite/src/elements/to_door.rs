use crate::graph::{Context, Element};
use crate::packet::Packet;

/// Hands a packet to what lies beyond a door: the host's network, or a VPN's users.
pub(crate) struct ToDoor {
    pub door: usize,
}

impl Element for ToDoor {
    fn outputs(&self) -> usize {
        0
    }

    fn push(&mut self, packet: Packet, cx: &mut Context) {
        cx.network.to_doors.push_back((cx.network.doors[self.door].id, packet));
    }
}
