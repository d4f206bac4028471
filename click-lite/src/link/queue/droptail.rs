//! Drop-tail: Linux's `pfifo`, or with a limit in bytes, `bfifo`.

use super::{Discipline, Fifo, Turn};
use crate::packet::Packet;

#[derive(Default)]
pub(super) struct DropTail {
    fifo: Fifo,
}

impl Discipline for DropTail {
    fn enqueue(&mut self, packet: Packet, turn: &mut Turn) {
        if let Some(packet) = turn.admit(packet, self.fifo.amount()) {
            self.fifo.push(packet);
        }
    }

    fn dequeue(&mut self, _: &mut Turn) -> Option<Packet> {
        self.fifo.pop()
    }

    fn adopt(&mut self, packet: Packet) {
        self.fifo.push(packet);
    }

    fn take_all(&mut self) -> Vec<Packet> {
        self.fifo.take_all()
    }
}
