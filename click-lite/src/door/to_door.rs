use crate::counters::DropReason;
use crate::element::{Context, Element};
use crate::outlet::Way;
use crate::packet::Packet;

/// Hands a packet to what lies beyond a door: the host's network, or a VPN's users.
pub(crate) struct ToDoor {
    pub door: usize,
}

/// Hands a packet from a door to its node.
pub(crate) struct Arrive {
    pub port: usize,
}

/// Takes the place of a failed node's doors.
pub(crate) struct Shut;

impl Element for ToDoor {
    fn push(&mut self, _: usize, packet: Packet, cx: &mut Context) {
        if !cx.network.outlet.has_room(cx.time) {
            return cx.lose(packet, DropReason::Bandwidth);
        }
        cx.network.outlet.send(Way::Door(cx.network.doors[self.door].id), packet, cx.time);
    }
}

impl Element for Arrive {
    fn push(&mut self, _: usize, mut packet: Packet, cx: &mut Context) {
        let next = cx.network.arrive(self.port, &mut packet);
        cx.pass(next, packet);
    }
}

impl Element for Shut {
    fn push(&mut self, _: usize, packet: Packet, cx: &mut Context) {
        cx.lose(packet, DropReason::NodeFailed);
    }
}
