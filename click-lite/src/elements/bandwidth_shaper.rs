use std::time::Duration;

use super::queue;
use crate::click::{Argument, Arguments, Class, Handler, Role, values};
use crate::element::{Context, Element};
use crate::graph::ElementId;
use crate::packet::Packet;
use crate::time::Time;

pub(super) const BANDWIDTH_SHAPER: Class = Class::new(
    "BandwidthShaper",
    "Takes packets from the `Queue` before it, evenly spaced, at no more than a rate.",
    make,
)
.arguments(&[Argument::required("RATE", "such as `10Mbps`. A bare number is bytes a second")])
.handlers(&[Handler::setting("rate", "that argument")])
.role(Role::Shaper);

struct BandwidthShaper {
    bits_per_second: f64,
    busy_until: Option<Time>,
    /// Also once that has passed: a packet from another host can turn up later with an earlier time.
    free_at: Time,
    queues: Vec<ElementId>,
}

fn make(arguments: &Arguments) -> Result<Box<dyn Element>, String> {
    let bits_per_second = arguments.read("RATE", values::bandwidth)?;
    Ok(Box::new(BandwidthShaper {
        bits_per_second,
        busy_until: None,
        free_at: Time::default(),
        queues: queue::feeding(arguments)?,
    }))
}

impl BandwidthShaper {
    fn be_busy(&mut self, until: Time, cx: &mut Context) {
        (self.busy_until, self.free_at) = (Some(until), until);
        cx.set_held(1);
        cx.wake_at(until);
    }
}

impl Element for BandwidthShaper {
    fn push(&mut self, _: usize, packet: Packet, cx: &mut Context) {
        let cost = Duration::from_secs_f64(8.0 * packet.data().len() as f64 / self.bits_per_second);
        if self.busy_until.is_none() {
            cx.time = cx.time.max(self.free_at);
        }
        self.be_busy(self.busy_until.unwrap_or(cx.time) + cost, cx);
        cx.emit(0, packet);
    }

    fn wake(&mut self, cx: &mut Context) {
        if self.busy_until.take_if(|until| *until <= cx.time).is_some() {
            cx.set_held(0);
            cx.wake_others(&self.queues);
        }
    }

    fn read(&self, _: &str) -> Option<String> {
        Some(format!("{}bps", self.bits_per_second))
    }

    fn write(&mut self, _: &str, value: &str, cx: &mut Context) -> Result<(), String> {
        let old = std::mem::replace(&mut self.bits_per_second, values::bandwidth(value)?);
        if let Some(until) = self.busy_until {
            let left = until.since(cx.time).as_secs_f64() * old / self.bits_per_second;
            self.be_busy(cx.time + Duration::try_from_secs_f64(left).unwrap_or(Duration::MAX), cx);
        }
        Ok(())
    }
}
