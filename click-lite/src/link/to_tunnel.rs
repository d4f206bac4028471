use crate::counters::DropReason;
use crate::element::{Context, Element};
use crate::outlet::Way;
use crate::packet::Packet;
use crate::tunnel::format::Label;

/// Hands a wire's packets to the host where it ends, numbered so that losses on the way show.
///
/// The wire's delay is that host's to add, counted from the packet's logical time here.
pub(crate) struct ToTunnel {
    pub wire: usize,
}

impl Element for ToTunnel {
    fn push(&mut self, _: usize, packet: Packet, cx: &mut Context) {
        if !cx.network.outlet.has_room(cx.time) {
            return cx.lose(packet, DropReason::Bandwidth);
        }
        let crossing = &mut cx.network.wires[self.wire].crossing;
        let Some(peer) = crossing.to else { return cx.lose(packet, DropReason::InterfaceDown) };
        let label = Label { wire: crossing.id, sequence: crossing.sent, time: packet.notes().time };
        crossing.sent = crossing.sent.wrapping_add(packet.notes().size.packets as u32);
        cx.network.outlet.send(Way::Peer(peer, label), packet, cx.time);
    }
}
