use crate::capture::Point;
use crate::counters::DropReason;
use crate::element::{Context, Element};
use crate::packet::Packet;
use crate::packet::segment::segment;

/// The start of a wire. Counts what is sent, and drops it while the wire has failed.
///
/// Output 0 leads to the models, and takes real packets. Output 1 leads past them.
pub(crate) struct Entry {
    wire: usize,
    segments: Vec<Packet>,
}

impl Entry {
    pub fn new(wire: usize) -> Self {
        Self { wire, segments: Vec::new() }
    }
}

impl Element for Entry {
    fn push(&mut self, _: usize, packet: Packet, cx: &mut Context) {
        cx.network.counters.wires[self.wire].sent += packet.notes().size.packets;
        let conditions = &cx.network.wires[self.wire].conditions;
        if conditions.failed {
            cx.lose(packet, DropReason::LinkFailed);
        } else if conditions.is_plain() {
            cx.network.observe(self.wire, Point::Sent, &packet);
            cx.emit(1, packet);
        } else {
            segment(packet, &mut cx.network.pool, &mut self.segments);
            self.segments.drain(..).for_each(|packet| cx.emit(0, packet));
        }
    }
}
