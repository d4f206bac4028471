//! Proportional Integral controller Enhanced (RFC 8033), with that RFC's constants.
//!
//! Of its options, this has the delay from timestamps, ECN, and the cap on each rise of the chance.
//! Unlike Linux's, it does not derandomise. Its timer is caught up with when a packet comes or goes.

use std::time::Duration;

use super::{Discipline, Fifo, Turn};
use crate::packet::Packet;
use crate::time::Time;

const TARGET_S: f64 = 0.015;
const UPDATE: Duration = Duration::from_millis(15);
const LONGEST_BURST: Duration = Duration::from_millis(150);
const ALPHA: f64 = 0.125;
const BETA: f64 = 1.25;
/// Below each chance, a step is divided by the number beside it.
const SCALES: [(f64, f64); 6] =
    [(1e-6, 2048.0), (1e-5, 512.0), (1e-4, 128.0), (1e-3, 32.0), (0.01, 8.0), (0.1, 2.0)];
/// From this chance on it drops even what it could mark, and rises by at most `LARGEST_RISE`.
const HIGH_CHANCE: f64 = 0.1;
const LARGEST_RISE: f64 = 0.02;
const TWO_PACKETS: u64 = 2 * 1514;

#[derive(Default)]
pub(super) struct Pie {
    fifo: Fifo,
    chance: f64,
    delay_s: f64,
    old_delay_s: f64,
    burst_allowance: Duration,
    next_update: Option<Time>,
}

impl Pie {
    fn catch_up(&mut self, now: Time) {
        let mut due = self.next_update.unwrap_or(now + UPDATE);
        while due <= now {
            self.update();
            let is_at_rest = self.chance == 0.0 && self.old_delay_s == 0.0;
            due = if is_at_rest { now } else { due } + UPDATE;
        }
        self.next_update = Some(due);
    }

    fn update(&mut self) {
        let step = ALPHA * (self.delay_s - TARGET_S) + BETA * (self.delay_s - self.old_delay_s);
        self.chance += match SCALES.iter().find(|&&(below, _)| self.chance < below) {
            Some((_, scale)) => step / scale,
            None => step.min(LARGEST_RISE),
        };
        if self.delay_s == 0.0 && self.old_delay_s == 0.0 {
            self.chance *= 0.98;
        }
        self.chance = self.chance.clamp(0.0, 1.0);
        self.old_delay_s = self.delay_s;
        self.burst_allowance = self.burst_allowance.saturating_sub(UPDATE);
    }
}

impl Discipline for Pie {
    fn enqueue(&mut self, packet: Packet, turn: &mut Turn) {
        self.catch_up(turn.now);
        let (waiting, was_short) = (self.fifo.amount(), self.old_delay_s < TARGET_S / 2.0);
        if self.chance == 0.0 && self.delay_s < TARGET_S / 2.0 && was_short {
            self.burst_allowance = LONGEST_BURST;
        }
        let Some(packet) = turn.admit(packet, waiting) else { return };
        let is_spared = !self.burst_allowance.is_zero()
            || was_short && self.chance < 0.2
            || waiting.bytes <= TWO_PACKETS;
        let kept = match !is_spared && turn.random.happens(self.chance) {
            true => turn.signal(packet, self.chance < HIGH_CHANCE),
            false => Some(packet),
        };
        kept.into_iter().for_each(|packet| self.fifo.push(packet));
    }

    fn dequeue(&mut self, turn: &mut Turn) -> Option<Packet> {
        self.catch_up(turn.now);
        let next = self.fifo.pop();
        self.delay_s =
            next.as_ref().map_or(0.0, |it| turn.now.since(it.notes().time).as_secs_f64());
        next
    }

    fn adopt(&mut self, packet: Packet) {
        self.fifo.push(packet);
    }

    fn take_all(&mut self) -> Vec<Packet> {
        self.fifo.take_all()
    }
}
