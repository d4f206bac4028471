use std::collections::VecDeque;

use super::ONWARD;
use crate::counters::DropReason;
use crate::graph::{Context, Element};
use crate::network::{DELAY_MEMORY, Owner};
use crate::packet::Packet;
use crate::time::Time;

/// Holds each packet for the wire's delay, counted from the packet's logical time.
///
/// It never reorders: after the delay shrinks, new packets wait behind those already in flight.
pub(crate) struct DelayLine {
    wire: usize,
    in_flight: VecDeque<Packet>,
}

impl DelayLine {
    pub fn new(wire: usize) -> Self {
        Self { wire, in_flight: VecDeque::new() }
    }
}

impl Element for DelayLine {
    fn outputs(&self) -> usize {
        1
    }

    fn push(&mut self, mut packet: Packet, cx: &mut Context) {
        let delay = cx.network.conditions[self.wire].delay;
        packet.notes_mut().departure = packet.notes().time;
        let ahead = self.in_flight.back().map(|last| last.notes().time);
        if delay.is_zero() && ahead.is_none() {
            return cx.emit(ONWARD, packet);
        }
        if cx.network.delay_memory + packet.footprint() > DELAY_MEMORY {
            return cx.network.discard(packet, Owner::Wire(self.wire), DropReason::DelayLineFull);
        }
        cx.network.delay_memory += packet.footprint();
        let due = ahead.into_iter().fold(packet.notes().time + delay, Time::max);
        packet.notes_mut().time = due;
        if ahead.is_none() {
            cx.wake_at(due);
        }
        self.in_flight.push_back(packet);
    }

    fn wake(&mut self, time: Time, cx: &mut Context) {
        while self.in_flight.front().is_some_and(|first| first.notes().time <= time)
            && let Some(packet) = self.in_flight.pop_front()
        {
            cx.network.delay_memory -= packet.footprint();
            cx.emit(ONWARD, packet);
        }
        if let Some(next) = self.in_flight.front() {
            cx.wake_at(next.notes().time);
        }
    }
}
