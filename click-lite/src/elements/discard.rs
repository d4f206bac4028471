use crate::counters::DropReason;
use crate::graph::{Context, Element};
use crate::network::Owner;
use crate::packet::Packet;

/// Takes the place of an interface that is not there: one just removed, or not yet made.
pub(crate) struct Discard(pub Owner);

impl Element for Discard {
    fn outputs(&self) -> usize {
        0
    }

    fn push(&mut self, packet: Packet, cx: &mut Context) {
        cx.network.discard(packet, self.0, DropReason::InterfaceDown);
    }
}
