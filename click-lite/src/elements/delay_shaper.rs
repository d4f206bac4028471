use std::collections::VecDeque;
use std::time::Duration;

use super::queue;
use crate::click::{Argument, Arguments, Class, Handler, Role, values};
use crate::element::{Context, Element};
use crate::graph::ElementId;
use crate::packet::Packet;

pub(super) const DELAY_SHAPER: Class = Class::new(
    "DelayShaper",
    "Takes one packet at a time from the `Queue` before it, and holds it until some time after it entered the node\n\
     or left an earlier `DelayShaper`. The others wait in that queue meanwhile.",
    make,
)
.arguments(&[Argument::required("DELAY", "such as `5ms`. A bare number is seconds")])
.handlers(&[Handler::setting("delay", "that argument")])
.role(Role::Shaper);

struct DelayShaper {
    delay: Duration,
    /// More than one only if they came at one instant, as copies or from several queues.
    held: VecDeque<Packet>,
    queues: Vec<ElementId>,
}

fn make(arguments: &Arguments) -> Result<Box<dyn Element>, String> {
    let delay = arguments.read("DELAY", values::time)?;
    Ok(Box::new(DelayShaper { delay, held: VecDeque::new(), queues: queue::feeding(arguments)? }))
}

impl Element for DelayShaper {
    fn push(&mut self, _: usize, packet: Packet, cx: &mut Context) {
        self.held.extend(cx.reserve(packet));
        self.wake(cx);
    }

    fn wake(&mut self, cx: &mut Context) {
        while self.held.front().is_some_and(|first| first.notes().stamp + self.delay <= cx.time)
            && let Some(packet) = self.held.pop_front()
        {
            let mut packet = cx.release(packet);
            packet.notes_mut().stamp = cx.time;
            cx.emit(0, packet);
        }
        cx.set_held(self.held.len());
        match self.held.front() {
            Some(next) => cx.wake_at(next.notes().stamp + self.delay),
            None => cx.wake_others(&self.queues),
        }
    }

    fn read(&self, _: &str) -> Option<String> {
        Some(self.delay.as_secs_f64().to_string())
    }

    fn write(&mut self, _: &str, value: &str, cx: &mut Context) -> Result<(), String> {
        self.delay = values::time(value)?;
        self.wake(cx);
        Ok(())
    }
}
