use std::collections::VecDeque;

use crate::click::{Argument, Arguments, Class, Handler, Role, values};
use crate::counters::DropReason;
use crate::element::{Context, Element};
use crate::graph::ElementId;
use crate::packet::Packet;

pub(super) const QUEUE: Class = Class::new(
    "Queue",
    "Holds packets until the shapers after it are free, and without any passes them straight on. When it is full,\n\
     new packets leave by output 1. Of several before one shaper, the one declared first has priority.",
    make,
)
.outputs(1, 2)
.arguments(&[Argument::optional("CAPACITY", "1000", "in packets")])
.handlers(&[
    Handler::counter("length", "the packets that it holds"),
    Handler::counter("highwater_length", "the most that it has held"),
    Handler::setting("capacity", "that argument"),
    Handler::counter("drops", "the packets that found it full"),
    Handler::command("reset_counts", "sets `drops` and `highwater_length` back"),
    Handler::command("reset", "discards what it holds"),
])
.role(Role::Queue);

struct Queue {
    packets: VecDeque<Packet>,
    capacity: usize,
    shapers: Vec<ElementId>,
    /// It has let a packet go, and the shapers may not have seen it yet.
    is_waiting: bool,
    highwater: usize,
    drops: u64,
}

fn make(arguments: &Arguments) -> Result<Box<dyn Element>, String> {
    let (capacity, shapers) =
        (arguments.read("CAPACITY", values::number)?, arguments.ahead(Role::Shaper));
    Ok(Box::new(Queue {
        packets: VecDeque::new(),
        capacity,
        shapers,
        is_waiting: false,
        highwater: 0,
        drops: 0,
    }))
}

impl Queue {
    fn let_one_go(&mut self, cx: &mut Context) {
        if !self.is_waiting
            && cx.held_by(&self.shapers) == 0
            && let Some(packet) = self.packets.pop_front()
        {
            let packet = cx.release(packet);
            cx.emit(0, packet);
            if !self.shapers.is_empty() {
                self.is_waiting = true;
                cx.wake_at(cx.time);
            }
        }
        cx.set_held(self.packets.len());
    }
}

impl Element for Queue {
    fn push(&mut self, _: usize, packet: Packet, cx: &mut Context) {
        if self.packets.len() >= self.capacity {
            self.drops += 1;
            return cx.reject(packet, DropReason::QueueFull);
        }
        self.packets.extend(cx.reserve(packet));
        self.highwater = self.highwater.max(self.packets.len());
        self.let_one_go(cx);
    }

    fn wake(&mut self, cx: &mut Context) {
        self.is_waiting = false;
        self.let_one_go(cx);
    }

    fn read(&self, handler: &str) -> Option<String> {
        Some(match handler {
            "length" => self.packets.len().to_string(),
            "highwater_length" => self.highwater.to_string(),
            "capacity" => self.capacity.to_string(),
            _ => self.drops.to_string(),
        })
    }

    fn write(&mut self, handler: &str, value: &str, cx: &mut Context) -> Result<(), String> {
        match handler {
            "capacity" => self.capacity = values::number(value)?,
            "reset_counts" => (self.drops, self.highwater) = (0, self.packets.len()),
            _ => {
                for packet in self.packets.drain(..) {
                    let packet = cx.release(packet);
                    cx.discard(packet);
                }
                cx.set_held(0);
            }
        }
        Ok(())
    }
}

/// The queues that a shaper takes from.
pub(super) fn feeding(arguments: &Arguments) -> Result<Vec<ElementId>, String> {
    let queues = Some(arguments.behind(Role::Queue)).filter(|queues| !queues.is_empty());
    let is_bypassed =
        [Role::FromDevice, Role::FromHost].iter().any(|&role| !arguments.behind(role).is_empty());
    queues.filter(|_| !is_bypassed).ok_or("all its packets must come from a `Queue`".into())
}
