use crate::click::{Class, Handler};
use crate::element::{Context, Element};
use crate::packet::Packet;

pub(super) const DISCARD: Class =
    Class::new("Discard", "Discards all packets.", |_| Ok(Box::new(Discard(0))))
        .outputs(0, 0)
        .handlers(&[
            Handler::counter("count", "the packets"),
            Handler::command("reset_counts", "sets that to 0"),
        ]);

pub(super) const IDLE: Class = Class::new(
    "Idle",
    "Gives no packets and discards all. It is for ports that must be connected to something.",
    |_| Ok(Box::new(Discard(0))),
)
.inputs(0, Class::ANY)
.outputs(0, Class::ANY);

struct Discard(u64);

impl Element for Discard {
    fn push(&mut self, _: usize, packet: Packet, cx: &mut Context) {
        self.0 += 1;
        cx.discard(packet);
    }

    fn read(&self, _: &str) -> Option<String> {
        Some(self.0.to_string())
    }

    fn write(&mut self, _: &str, _: &str, _: &mut Context) -> Result<(), String> {
        self.0 = 0;
        Ok(())
    }
}
