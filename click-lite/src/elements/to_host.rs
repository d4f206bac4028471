use crate::graph::{Context, Element};
use crate::packet::Packet;

/// Hands a packet to its node's kernel, on the interface by which it arrived.
pub(crate) struct ToHost;

impl Element for ToHost {
    fn outputs(&self) -> usize {
        0
    }

    fn push(&mut self, packet: Packet, cx: &mut Context) {
        cx.network.to_kernels.push_back(packet);
    }
}
