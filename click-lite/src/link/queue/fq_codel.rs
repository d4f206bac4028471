//! Flow-queue CoDel (RFC 8290): 1,024 queues, served in turn, new ones first.
//!
//! When it is full it drops one packet from the head of the longest queue, and not a batch as Linux's does.

use std::collections::{BTreeMap, VecDeque};

use super::codel::Codel;
use super::{Amount, Discipline, Turn};
use crate::counters::DropReason;
use crate::packet::{Packet, flow};

const QUEUES: u64 = 1024;
const QUANTUM: i64 = 1514;

pub(super) struct FqCodel {
    seed: u64,
    /// Made when they are first used, as a slice has thousands of wires.
    flows: Vec<Flow>,
    places: BTreeMap<u64, usize>,
    new: VecDeque<usize>,
    old: VecDeque<usize>,
    waiting: Amount,
    /// Of any queue, as it stands for the link's MTU.
    largest_packet: u64,
}

#[derive(Default)]
struct Flow {
    codel: Codel,
    credit: i64,
    is_listed: bool,
}

impl FqCodel {
    pub fn new(seed: u64) -> Self {
        let (flows, places, new, old, waiting) = Default::default();
        Self { seed, flows, places, new, old, waiting, largest_packet: 0 }
    }

    /// Takes from one queue, and keeps the total right.
    fn take(
        &mut self,
        place: usize,
        how: impl FnOnce(&mut Codel, u64) -> Option<Packet>,
    ) -> Option<Packet> {
        let codel = &mut self.flows[place].codel;
        let before = codel.fifo.amount();
        codel.largest_packet = self.largest_packet;
        let packet = how(codel, self.waiting.bytes - before.bytes);
        self.largest_packet = codel.largest_packet;
        let after = codel.fifo.amount();
        self.waiting.packets -= before.packets - after.packets;
        self.waiting.bytes -= before.bytes - after.bytes;
        packet
    }
}

impl Discipline for FqCodel {
    fn enqueue(&mut self, packet: Packet, turn: &mut Turn) {
        // A queue that is over a limit just lowered shrinks by being sent, and not by drops.
        if self.waiting.exceeds(turn.limit) {
            return turn.dropped.push((packet, DropReason::QueueFull));
        }
        self.adopt(packet);
        while self.waiting.exceeds(turn.limit) {
            let listed = self.new.iter().chain(&self.old).copied();
            let longest = listed.max_by_key(|&place| self.flows[place].codel.fifo.amount().bytes);
            let Some(packet) =
                longest.and_then(|place| self.take(place, |codel, _| codel.fifo.pop()))
            else {
                return;
            };
            turn.dropped.push((packet, DropReason::QueueFull));
        }
    }

    fn dequeue(&mut self, turn: &mut Turn) -> Option<Packet> {
        loop {
            let (is_new, &place) = (!self.new.is_empty(), self.new.front().or(self.old.front())?);
            let has_credit = self.flows[place].credit > 0;
            if !has_credit {
                self.flows[place].credit += QUANTUM;
            } else if let Some(packet) =
                self.take(place, |codel, elsewhere| codel.next(elsewhere, turn))
            {
                self.flows[place].credit -= packet.notes().size.bytes as i64;
                return Some(packet);
            }
            if is_new { &mut self.new } else { &mut self.old }.pop_front();
            // An emptied new queue goes round once more, or a flow could stay new for ever.
            self.flows[place].is_listed = is_new || !has_credit;
            self.old.extend(self.flows[place].is_listed.then_some(place));
        }
    }

    fn adopt(&mut self, packet: Packet) {
        let place = *self
            .places
            .entry(flow::hash_frame(packet.frame(), self.seed) % QUEUES)
            .or_insert_with(|| {
                self.flows.push(Flow::default());
                self.flows.len() - 1
            });
        let flow = &mut self.flows[place];
        self.waiting = self.waiting.with(&packet);
        flow.codel.fifo.push(packet);
        if !std::mem::replace(&mut flow.is_listed, true) {
            flow.credit = QUANTUM;
            self.new.push_back(place);
        }
    }

    fn take_all(&mut self) -> Vec<Packet> {
        let flows = std::mem::replace(self, Self::new(self.seed)).flows;
        let mut all =
            Vec::from_iter(flows.into_iter().flat_map(|mut flow| flow.codel.fifo.take_all()));
        all.sort_by_key(|packet| packet.notes().time);
        all
    }
}
