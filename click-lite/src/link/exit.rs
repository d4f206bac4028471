use crate::capture::Point;
use crate::counters::DropReason;
use crate::element::{Context, Element};
use crate::packet::Packet;

/// The end of a wire. Like a cut fibre, a failed wire also loses the packets that were on it.
pub(crate) struct Exit {
    pub wire: usize,
}

impl Element for Exit {
    fn push(&mut self, _: usize, mut packet: Packet, cx: &mut Context) {
        let wire = &cx.network.wires[self.wire];
        if wire.conditions.failed || packet.notes().stamp < wire.repaired {
            return cx.lose(packet, DropReason::LinkFailed);
        }
        let Some(sink) = wire.sink else { return cx.lose(packet, DropReason::InterfaceDown) };
        let next = cx.network.deliver(self.wire, sink, &mut packet);
        cx.network.observe(self.wire, Point::Delivered, &packet);
        cx.pass(next, packet);
    }
}
