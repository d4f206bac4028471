use crate::graph::{Context, Element};
use crate::packet::{Packet, ethernet};

/// Addresses a frame to its noted next hop, and sends it by the output of that interface.
pub(crate) struct EtherRewrite {
    pub node: usize,
}

impl Element for EtherRewrite {
    fn outputs(&self) -> usize {
        // And one more for each interface that is added.
        0
    }

    fn push(&mut self, mut packet: Packet, cx: &mut Context) {
        let next_hop = packet.notes().next_hop;
        ethernet::set_addresses(packet.frame_mut(), &next_hop.source, &next_hop.destination);
        cx.network.counters.nodes[self.node].forwarded += packet.notes().size.packets;
        cx.emit(next_hop.interface, packet);
    }
}
