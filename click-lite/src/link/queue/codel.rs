//! Controlled Delay (RFC 8289), with that RFC's target and interval. With ECN it marks where it would
//! drop, as Linux's does. Unlike Linux's, it takes an exact square root.

use std::time::Duration;

use super::{Discipline, Fifo, Turn};
use crate::packet::Packet;
use crate::time::Time;

const TARGET: Duration = Duration::from_millis(5);
const INTERVAL: Duration = Duration::from_millis(100);

#[derive(Default)]
pub(super) struct Codel {
    pub fifo: Fifo,
    /// When the delay will have been above the target for an interval.
    above_until: Option<Time>,
    is_dropping: bool,
    drop_next: Option<Time>,
    count: u32,
    last_count: u32,
    pub largest_packet: u64,
}

impl Codel {
    /// `elsewhere` is the bytes that wait for the same wire in other queues.
    pub fn next(&mut self, elsewhere: u64, turn: &mut Turn) -> Option<Packet> {
        let now = turn.now;
        loop {
            let (packet, is_too_slow) = self.pop(elsewhere, now);
            self.is_dropping &= is_too_slow;
            let due = self.drop_next.filter(|_| self.is_dropping);
            if !is_too_slow || due.is_some_and(|due| now < due) {
                return packet;
            }
            if due.is_none() {
                // What controlled the queue a moment ago is a good place to start from.
                let is_recent = self.drop_next.is_some_and(|last| now < last + 16 * INTERVAL);
                self.count =
                    Some(self.count - self.last_count).filter(|_| is_recent).unwrap_or(0).max(1);
                (self.last_count, self.is_dropping) = (self.count, true);
            } else {
                self.count = self.count.saturating_add(1);
            }
            self.drop_next =
                Some(due.unwrap_or(now) + INTERVAL.div_f64(f64::from(self.count).sqrt()));
            if let Some(marked) = turn.signal(packet?, true) {
                return Some(marked);
            }
        }
    }

    fn pop(&mut self, elsewhere: u64, now: Time) -> (Option<Packet>, bool) {
        let packet = self.fifo.pop();
        let is_above = packet.as_ref().is_some_and(|packet| {
            self.largest_packet = self.largest_packet.max(packet.notes().size.bytes);
            now.since(packet.notes().time) >= TARGET
                && self.fifo.amount().bytes + elsewhere > self.largest_packet
        });
        self.above_until = is_above.then(|| self.above_until.unwrap_or(now + INTERVAL));
        (packet, self.above_until.is_some_and(|until| now >= until))
    }
}

impl Discipline for Codel {
    fn enqueue(&mut self, packet: Packet, turn: &mut Turn) {
        if let Some(packet) = turn.admit(packet, self.fifo.amount()) {
            self.fifo.push(packet);
        }
    }

    fn dequeue(&mut self, turn: &mut Turn) -> Option<Packet> {
        self.next(0, turn)
    }

    fn adopt(&mut self, packet: Packet) {
        self.fifo.push(packet);
    }

    fn take_all(&mut self) -> Vec<Packet> {
        self.fifo.take_all()
    }
}
