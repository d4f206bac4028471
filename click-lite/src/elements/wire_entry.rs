use super::ONWARD;
use crate::counters::DropReason;
use crate::graph::{Context, Element};
use crate::network::Owner;
use crate::packet::Packet;

/// The start of a wire. Counts what is sent, and drops it while the wire has failed.
pub(crate) struct WireEntry {
    pub wire: usize,
}

impl Element for WireEntry {
    fn outputs(&self) -> usize {
        1
    }

    fn push(&mut self, packet: Packet, cx: &mut Context) {
        cx.network.counters.wires[self.wire].sent += packet.notes().size.packets;
        if cx.network.conditions[self.wire].failed {
            return cx.network.discard(packet, Owner::Wire(self.wire), DropReason::LinkFailed);
        }
        cx.emit(ONWARD, packet);
    }
}
