use std::time::Duration;

use crate::click::{Argument, Arguments, Class, Handler, Role, values};
use crate::counters::DropReason;
use crate::element::{Context, Element};
use crate::graph::ElementId;
use crate::link::queue::red::{Curve, Dice};
use crate::packet::Packet;
use crate::random::Random;
use crate::time::Time;

pub(super) const RED: Class = Class::new(
    "RED",
    "Drops packets at random, by the average length of the nearest `Queue`s after it, or else before it. They leave\n\
     by output 1.",
    make,
)
.outputs(1, 2)
.arguments(&[
    Argument::required("MIN_THRESH", "the average, in packets, at which drops begin"),
    Argument::required("MAX_THRESH", "the average at which their chance is `MAX_P`"),
    Argument::required("MAX_P", "from 0 to 1"),
    Argument::keyword("STABILITY", "4", "each sample has a weight of 2 to the minus this, up to 16"),
    Argument::keyword("GENTLE", "true", "whether the chance goes on to 1 at twice `MAX_THRESH`, or jumps there"),
])
.handlers(&[
    Handler::setting("min_thresh", "that argument"),
    Handler::setting("max_thresh", "that argument"),
    Handler::setting("max_p", "that argument"),
    Handler::counter("avg_queue_size", "the average"),
    Handler::counter("drops", "the packets that it has dropped"),
])
.role(Role::Dropper);

/// An empty queue gives a sample this often, as in Click.
const IDLE_SAMPLE: Duration = Duration::from_millis(20);

struct Red {
    curve: Curve,
    weight: f64,
    queues: Vec<ElementId>,
    average: f64,
    last_sample: Time,
    dice: Dice,
    random: Random,
    drops: u64,
}

fn make(arguments: &Arguments) -> Result<Box<dyn Element>, String> {
    let (low, high) =
        (arguments.read("MIN_THRESH", threshold)?, arguments.read("MAX_THRESH", threshold)?);
    let (top, is_gentle) =
        (arguments.read("MAX_P", values::chance)?, arguments.read("GENTLE", values::flag)?);
    let stability =
        Some(arguments.read("STABILITY", values::number::<i32>)?).filter(|&shift| shift <= 16);
    let queues = [arguments.ahead(Role::Queue), arguments.behind(Role::Queue)]
        .into_iter()
        .find(|it| !it.is_empty());
    Ok(Box::new(Red {
        curve: checked(Curve { low, high, top, is_gentle })?,
        weight: 0.5f64.powi(stability.ok_or("STABILITY is at most 16")?),
        queues: queues.ok_or("there is no `Queue` after it or before it")?,
        average: 0.0,
        last_sample: Time::default(),
        dice: Dice::default(),
        random: arguments.random(),
        drops: 0,
    }))
}

fn threshold(text: &str) -> Result<f64, String> {
    values::number::<u32>(text).map(Into::into)
}

fn checked(curve: Curve) -> Result<Curve, String> {
    if curve.low < curve.high {
        Ok(curve)
    } else {
        Err("MIN_THRESH must be less than MAX_THRESH".into())
    }
}

impl Element for Red {
    fn push(&mut self, _: usize, packet: Packet, cx: &mut Context) {
        let (length, idle) = (
            cx.held_by(&self.queues),
            cx.time.since(std::mem::replace(&mut self.last_sample, cx.time)),
        );
        let samples = if length == 0 { idle.div_duration_f64(IDLE_SAMPLE).max(1.0) } else { 1.0 };
        self.average =
            length as f64 + (self.average - length as f64) * (1.0 - self.weight).powf(samples);
        self.random.start_at(cx.network.zero);
        if !self.dice.signals(self.curve, self.average, &mut self.random) {
            return cx.emit(0, packet);
        }
        self.drops += 1;
        cx.reject(packet, DropReason::Aqm);
    }

    fn read(&self, handler: &str) -> Option<String> {
        Some(match handler {
            "min_thresh" => self.curve.low.to_string(),
            "max_thresh" => self.curve.high.to_string(),
            "max_p" => self.curve.top.to_string(),
            "avg_queue_size" => format!("{:.2}", self.average),
            _ => self.drops.to_string(),
        })
    }

    fn write(&mut self, handler: &str, value: &str, _: &mut Context) -> Result<(), String> {
        self.curve = checked(match handler {
            "min_thresh" => Curve { low: threshold(value)?, ..self.curve },
            "max_thresh" => Curve { high: threshold(value)?, ..self.curve },
            _ => Curve { top: values::chance(value)?, ..self.curve },
        })?;
        Ok(())
    }
}
