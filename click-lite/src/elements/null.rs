use crate::click::Class;
use crate::element::{Context, Element};
use crate::packet::Packet;

pub(super) const NULL: Class = Class::new("Null", "Passes packets on.", |_| Ok(Box::new(Null)));

struct Null;

impl Element for Null {
    fn push(&mut self, _: usize, packet: Packet, cx: &mut Context) {
        cx.emit(0, packet);
    }
}
