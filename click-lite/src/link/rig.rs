//! One wire for tests, with numbered frames.

use std::time::Duration;

use super::Conditions;
use crate::counters::{DropReason, WireCounters};
use crate::engine::Engine;
use crate::engine::rig::{at, engine, mac, send_on, timed};
use crate::packet::samples;
use crate::time::Time;

/// It leads to a kernel, with no router on the way.
const WIRE: u64 = 2;
/// The size of a frame that takes 1 ms at [`RATE`].
pub const FRAME: usize = 1250;
pub const RATE: Option<u64> = Some(10_000_000);

pub struct Wire {
    pub engine: Engine,
    sent: u32,
}

pub struct Arrival {
    pub us: u64,
    pub number: u32,
    pub raw: Vec<u8>,
}

impl Wire {
    pub fn new(conditions: Conditions) -> Self {
        Self::seeded(1, conditions)
    }

    pub fn seeded(seed: u64, conditions: Conditions) -> Self {
        let mut this = Self { engine: engine(seed), sent: 0 };
        this.set(conditions, 0);
        this
    }

    pub fn set(&mut self, conditions: Conditions, us: u64) {
        self.engine.handle_conditions(WIRE, conditions, time(us));
    }

    pub fn send(&mut self, len: usize, us: u64) {
        self.send_raw(frame(1, len), us);
    }

    /// Its last four bytes get its number.
    pub fn send_raw(&mut self, mut raw: Vec<u8>, us: u64) {
        *raw.last_chunk_mut().unwrap() = self.sent.to_be_bytes();
        self.sent += 1;
        send_on(&mut self.engine, WIRE as usize, &raw, time(us));
    }

    /// Frames of the usual size, from time 0.
    pub fn stream(mut self, count: u64, every_us: u64) -> Self {
        (0..count).for_each(|place| self.send(FRAME, place * every_us));
        self
    }

    pub fn arrivals_by(&mut self, us: u64) -> Vec<Arrival> {
        let all = timed(&mut self.engine, time(us)).into_iter();
        all.map(|(us, _, raw)| Arrival {
            us,
            number: u32::from_be_bytes(*raw.last_chunk().unwrap()),
            raw,
        })
        .collect()
    }

    /// Of all that is left, which must leave the books balanced.
    pub fn arrivals(&mut self) -> Vec<Arrival> {
        let (all, counters) = (self.arrivals_by(1 << 40), self.counters());
        assert_eq!(
            counters.sent + counters.duplicated,
            counters.delivered + counters.drops.values().sum::<u64>()
        );
        all
    }

    pub fn times(&mut self) -> Vec<u64> {
        self.arrivals().iter().map(|arrival| arrival.us).collect()
    }

    pub fn numbers(&mut self) -> Vec<u32> {
        self.arrivals().iter().map(|arrival| arrival.number).collect()
    }

    pub fn counters(&self) -> WireCounters {
        self.engine.counters().wires[&WIRE].clone()
    }

    pub fn drops(&self, reason: DropReason) -> u64 {
        self.counters().drops.get(&reason).copied().unwrap_or(0)
    }
}

pub fn frame(flow: u16, len: usize) -> Vec<u8> {
    samples::udp(mac(3), flow, len - 42)
}

pub fn ms(count: u64) -> Duration {
    Duration::from_millis(count)
}

pub fn time(us: u64) -> Time {
    at(0) + Duration::from_micros(us)
}
