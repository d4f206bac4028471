use std::time::Duration;

use super::Aqm;
use super::pace::Pace;
use super::queue::{self, Discipline, Turn};
use crate::counters::DropReason;
use crate::element::{Context, Element};
use crate::packet::Packet;
use crate::random::Random;
use crate::time::Time;

/// A wire's queue, and the time that its packets take to send. It must be woken when the wire's
/// conditions change, and then loses nothing: what waits is sent by the new ones.
pub(crate) struct Shaper {
    wire: usize,
    seed: u64,
    /// The rate, the trace and time zero that `pace` was made for.
    settings: (Option<u64>, Option<u64>, Time),
    pace: Option<Pace>,
    frame_time: Duration,
    aqm: Aqm,
    queue: Box<dyn Discipline>,
    sending: Option<Sending>,
    /// When the last packet had been sent. One from another host can turn up later with an earlier time.
    free_at: Time,
    random: Random,
    dropped: Vec<(Packet, DropReason)>,
}

struct Sending {
    packet: Packet,
    /// Those of its bytes that were left at `since`.
    bytes: u64,
    since: Time,
    until: Time,
}

impl Shaper {
    pub fn new(wire: usize, seed: u64) -> Self {
        Self {
            wire,
            seed,
            settings: Default::default(),
            pace: None,
            frame_time: Duration::ZERO,
            aqm: Aqm::Droptail,
            queue: queue::make(Aqm::Droptail, seed),
            sending: None,
            free_at: Time::default(),
            random: Random::new(seed, "queue"),
            dropped: Vec::new(),
        }
    }

    fn follow_conditions(&mut self, cx: &mut Context) {
        let conditions = cx.network.wires[self.wire].conditions;
        let settings = (conditions.rate, conditions.trace, cx.network.zero);
        if conditions.failed {
            for packet in self.take_all() {
                let packet = cx.release(packet);
                cx.lose(packet, DropReason::LinkFailed);
            }
        }
        if std::mem::replace(&mut self.aqm, conditions.aqm) != conditions.aqm {
            let mut old = std::mem::replace(&mut self.queue, queue::make(self.aqm, self.seed));
            old.take_all().into_iter().for_each(|packet| self.queue.adopt(packet));
        }
        if std::mem::replace(&mut self.settings, settings) == settings {
            return;
        }
        let trace = conditions.trace.and_then(|id| cx.network.traces.get(&id)).cloned();
        let by_trace = trace.map(|trace| Pace::Trace { trace, zero: cx.network.zero, last: None });
        let by_rate =
            conditions.rate.map(|bits_per_second| Pace::Rate { bits_per_second, remainder: 0 });
        self.pace = by_trace.or(by_rate);
        let Some(pace) = &self.pace else {
            for packet in self.take_all() {
                let packet = cx.release(packet);
                cx.emit(0, packet);
            }
            return;
        };
        self.frame_time = pace.frame_time();
        if let Some(Sending { packet, bytes, since, until }) = self.sending.take() {
            let left = until.since(cx.time).div_duration_f64(until.since(since)).min(1.0);
            self.start(packet, (bytes as f64 * left).ceil() as u64, cx.time, cx);
        }
    }

    /// The discipline starts afresh.
    fn take_all(&mut self) -> Vec<Packet> {
        let first = self.sending.take().map(|sending| sending.packet);
        let mut old = std::mem::replace(&mut self.queue, queue::make(self.aqm, self.seed));
        first.into_iter().chain(old.take_all()).collect()
    }

    /// Sends what is due by now, each packet at its own time.
    fn catch_up(&mut self, cx: &mut Context) {
        while let Some(Sending { packet, until, .. }) =
            self.sending.take_if(|it| it.until <= cx.time)
        {
            let (packet, now) = (cx.release(packet), std::mem::replace(&mut cx.time, until));
            cx.emit(0, packet);
            (cx.time, self.free_at) = (now, until);
            self.start_next(until, cx);
        }
    }

    fn start_next(&mut self, now: Time, cx: &mut Context) {
        if let Some(packet) = self.with_queue(now, cx, |queue, turn| queue.dequeue(turn)) {
            let bytes = packet.notes().size.bytes;
            self.start(packet, bytes, now, cx);
        }
    }

    fn start(&mut self, packet: Packet, bytes: u64, since: Time, cx: &mut Context) {
        let until = self.pace.as_mut().map_or(since, |pace| pace.finish(bytes, since));
        self.sending = Some(Sending { packet, bytes, since, until });
        cx.wake_at(until);
    }

    fn with_queue<T>(
        &mut self,
        now: Time,
        cx: &mut Context,
        deed: impl FnOnce(&mut dyn Discipline, &mut Turn) -> T,
    ) -> T {
        let conditions = &cx.network.wires[self.wire].conditions;
        self.random.start_at(cx.network.zero);
        let mut turn = Turn {
            now,
            limit: conditions.queue,
            marks: conditions.ecn,
            frame_time: self.frame_time,
            random: &mut self.random,
            marked: &mut cx.network.counters.wires[self.wire].marked,
            dropped: &mut self.dropped,
        };
        let outcome = deed(self.queue.as_mut(), &mut turn);
        for (packet, reason) in self.dropped.drain(..) {
            let packet = cx.release(packet);
            cx.lose(packet, reason);
        }
        outcome
    }
}

impl Element for Shaper {
    fn push(&mut self, _: usize, packet: Packet, cx: &mut Context) {
        if self.pace.is_none() {
            return cx.emit(0, packet);
        }
        self.catch_up(cx);
        let Some(packet) = cx.reserve(packet) else { return };
        self.with_queue(cx.time, cx, |queue, turn| queue.enqueue(packet, turn));
        if self.sending.is_none() {
            self.start_next(cx.time.max(self.free_at), cx);
        }
    }

    fn wake(&mut self, cx: &mut Context) {
        self.catch_up(cx);
        self.follow_conditions(cx);
    }
}
