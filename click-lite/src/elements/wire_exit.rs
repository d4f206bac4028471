use super::ONWARD;
use crate::counters::DropReason;
use crate::graph::{Context, Element};
use crate::network::Owner;
use crate::packet::Packet;

/// The end of a wire. Like a cut fibre, a failed wire also loses the packets that were on it.
pub(crate) struct WireExit {
    pub wire: usize,
}

impl Element for WireExit {
    fn outputs(&self) -> usize {
        1
    }

    fn push(&mut self, mut packet: Packet, cx: &mut Context) {
        let was_cut = packet.notes().departure < cx.network.repairs[self.wire];
        if was_cut || cx.network.conditions[self.wire].failed {
            return cx.network.discard(packet, Owner::Wire(self.wire), DropReason::LinkFailed);
        }
        let counters = &mut cx.network.counters.wires[self.wire];
        counters.delivered += packet.notes().size.packets;
        counters.delivered_bytes += packet.notes().size.bytes;
        packet.notes_mut().arrival = cx.network.arrivals[self.wire];
        cx.emit(ONWARD, packet);
    }
}
