//! Random Early Detection (Floyd and Jacobson, 1993; RFC 2309).
//!
//! The thresholds are those that `tc` derives from a limit. Unlike Linux's, it drops and does not mark
//! above the upper one, as RFC 3168 asks, and its greatest chance is Floyd's later 10%, not 2%.

use super::{Discipline, Fifo, Turn};
use crate::packet::Packet;
use crate::random::Random;
use crate::time::Time;

/// As shares of the limit.
const CURVE: Curve = Curve { low: 1.0 / 12.0, high: 1.0 / 4.0, top: 0.1, is_gentle: false };
/// Of each sample in the average.
const WEIGHT: f64 = 0.002;

#[derive(Default)]
pub(super) struct Red {
    fifo: Fifo,
    average: f64,
    idle_since: Option<Time>,
    dice: Dice,
}

/// The chance of a signal rises from 0 at an average of `low`, to `top` at `high`.
#[derive(Clone, Copy)]
pub(crate) struct Curve {
    pub low: f64,
    pub high: f64,
    pub top: f64,
    /// Beyond `high` it goes on to 1 at twice that, and does not jump there.
    pub is_gentle: bool,
}

/// Spaces signals evenly, by counting the packets since the last.
#[derive(Default)]
pub(crate) struct Dice {
    spared: u64,
}

impl Dice {
    pub fn signals(&mut self, curve: Curve, average: f64, random: &mut Random) -> bool {
        let Curve { low, high, top, is_gentle } = curve;
        let chance = match average {
            _ if average < low => 0.0,
            _ if average < high => top * (average - low) / (high - low),
            _ if is_gentle => top + (1.0 - top) * (average - high) / high,
            _ => 1.0,
        };
        let is_hit = random.happens(chance / (1.0 - self.spared as f64 * chance).max(f64::EPSILON));
        self.spared = if is_hit || average < low { 0 } else { self.spared + 1 };
        is_hit
    }
}

impl Discipline for Red {
    fn enqueue(&mut self, packet: Packet, turn: &mut Turn) {
        let waiting = self.fifo.amount();
        // An idle wire counts as the empty samples that it had the time for.
        let idle = self.idle_since.take().map(|since| turn.now.since(since));
        self.average = match idle {
            Some(idle) if !turn.frame_time.is_zero() => {
                self.average * (1.0 - WEIGHT).powf(idle.div_duration_f64(turn.frame_time))
            }
            _ => self.average + WEIGHT * (waiting.share_of(turn.limit) - self.average),
        };
        let spared = match self.dice.signals(CURVE, self.average, turn.random) {
            true => turn.signal(packet, self.average < CURVE.high),
            false => Some(packet),
        };
        if let Some(packet) = spared.and_then(|packet| turn.admit(packet, waiting)) {
            self.fifo.push(packet);
        }
    }

    fn dequeue(&mut self, turn: &mut Turn) -> Option<Packet> {
        let next = self.fifo.pop();
        self.idle_since = next.is_none().then_some(turn.now);
        next
    }

    fn adopt(&mut self, packet: Packet) {
        self.fifo.push(packet);
    }

    fn take_all(&mut self) -> Vec<Packet> {
        self.fifo.take_all()
    }
}
