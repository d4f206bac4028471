use std::collections::VecDeque;

use super::jitter::Jitter;
use crate::element::{Context, Element};
use crate::packet::Packet;
use crate::random::Random;
use crate::time::Time;

/// Holds each packet for the wire's delay, counted from the packet's logical time.
///
/// Only `reorder` reorders: after the delay shrinks, new packets wait behind those in flight.
pub(crate) struct DelayLine {
    wire: usize,
    /// The ordinary packets, and those held back. Each has the time at which it is due.
    lanes: [VecDeque<Packet>; 2],
    jitter: Jitter,
    reordering: Random,
}

impl DelayLine {
    pub fn new(wire: usize, seed: u64) -> Self {
        let (jitter, reordering) = (Jitter::new(seed), Random::new(seed, "reorder"));
        Self { wire, lanes: Default::default(), jitter, reordering }
    }
}

impl Element for DelayLine {
    fn push(&mut self, _: usize, mut packet: Packet, cx: &mut Context) {
        let conditions = &cx.network.wires[self.wire].conditions;
        packet.notes_mut().stamp = cx.time;
        if self.reordering.start_at(cx.network.zero) {
            self.jitter.start_at(cx.network.zero);
        }
        let mut delay = self.jitter.delay(conditions, cx.time);
        let is_held_back = self.reordering.happens(conditions.reorder);
        if is_held_back {
            delay += conditions.reorder_by;
            cx.network.counters.wires[self.wire].reordered += 1;
        }
        let lane = &mut self.lanes[usize::from(is_held_back)];
        let ahead = lane.back().map(|last| last.notes().time);
        if delay.is_zero() && ahead.is_none() {
            return cx.emit(0, packet);
        }
        let Some(mut packet) = cx.reserve(packet) else { return };
        let due = ahead.into_iter().fold(cx.time + delay, Time::max);
        packet.notes_mut().time = due;
        if ahead.is_none() {
            cx.wake_at(due);
        }
        lane.push_back(packet);
        cx.network.wires[self.wire].has_packets_ahead |= !is_held_back;
    }

    fn wake(&mut self, cx: &mut Context) {
        for lane in &mut self.lanes {
            let waiting = lane.len();
            while lane.front().is_some_and(|first| first.notes().time <= cx.time)
                && let Some(packet) = lane.pop_front()
            {
                let packet = cx.release(packet);
                cx.emit(0, packet);
            }
            // A lane has one timer, for its first packet.
            if let Some(next) = lane.front().filter(|_| lane.len() < waiting) {
                cx.wake_at(next.notes().time);
            }
        }
        cx.network.wires[self.wire].has_packets_ahead = !self.lanes[0].is_empty();
    }
}
