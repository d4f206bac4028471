//! Queue disciplines, one to a file. A waiting packet's time is that at which it came.

mod codel;
mod droptail;
mod fifo;
mod fq_codel;
mod pie;
pub(crate) mod red;
#[cfg(test)]
mod tests;

use std::time::Duration;

use super::{Aqm, QueueLimit};
use crate::counters::DropReason;
use crate::packet::{Packet, ecn};
use crate::random::Random;
use crate::time::Time;
use fifo::{Amount, Fifo};

pub(super) trait Discipline: Send {
    fn enqueue(&mut self, packet: Packet, turn: &mut Turn);

    /// Called whenever the wire becomes free.
    fn dequeue(&mut self, turn: &mut Turn) -> Option<Packet>;

    /// Takes a packet that another discipline has already admitted.
    fn adopt(&mut self, packet: Packet);

    /// In the order of their coming.
    fn take_all(&mut self) -> Vec<Packet>;
}

/// What a discipline works with.
pub(super) struct Turn<'a> {
    pub now: Time,
    pub limit: QueueLimit,
    pub marks: bool,
    /// What the wire takes for a full frame.
    pub frame_time: Duration,
    pub random: &'a mut Random,
    pub marked: &'a mut u64,
    pub dropped: &'a mut Vec<(Packet, DropReason)>,
}

pub(super) fn make(aqm: Aqm, seed: u64) -> Box<dyn Discipline> {
    match aqm {
        Aqm::Droptail => Box::new(droptail::DropTail::default()),
        Aqm::Red => Box::new(red::Red::default()),
        Aqm::Codel => Box::new(codel::Codel::default()),
        Aqm::FqCodel => Box::new(fq_codel::FqCodel::new(seed)),
        Aqm::Pie => Box::new(pie::Pie::default()),
    }
}

impl Turn<'_> {
    /// Gives the packet back if there is room for it behind `waiting`.
    fn admit(&mut self, packet: Packet, waiting: Amount) -> Option<Packet> {
        if waiting.with(&packet).exceeds(self.limit) {
            self.dropped.push((packet, DropReason::QueueFull));
            return None;
        }
        Some(packet)
    }

    /// Tells a sender of congestion: by a mark if that can be done, and otherwise by a drop.
    fn signal(&mut self, mut packet: Packet, may_mark: bool) -> Option<Packet> {
        if may_mark && self.marks && ecn::mark(packet.frame_mut()) {
            *self.marked += 1;
            return Some(packet);
        }
        self.dropped.push((packet, DropReason::Aqm));
        None
    }
}
