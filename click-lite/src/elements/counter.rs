use crate::click::{Class, Handler};
use crate::element::{Context, Element};
use crate::packet::Packet;

pub(super) const COUNTER: Class =
    Class::new("Counter", "Counts the packets that pass.", |_| Ok(Box::new(Counter::default())))
        .handlers(&[
            Handler::counter("count", "the packets"),
            Handler::counter("byte_count", "their bytes"),
            Handler::command("reset", "sets both to 0"),
            Handler::command("reset_counts", "the same"),
        ]);

#[derive(Default)]
struct Counter {
    packets: u64,
    bytes: u64,
}

impl Element for Counter {
    fn push(&mut self, _: usize, packet: Packet, cx: &mut Context) {
        self.packets += 1;
        self.bytes += packet.data().len() as u64;
        cx.emit(0, packet);
    }

    fn read(&self, handler: &str) -> Option<String> {
        Some(if handler == "count" { self.packets } else { self.bytes }.to_string())
    }

    fn write(&mut self, _: &str, _: &str, _: &mut Context) -> Result<(), String> {
        *self = Self::default();
        Ok(())
    }
}
