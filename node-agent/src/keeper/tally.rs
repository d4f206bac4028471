//! A slice's counters: those of its engines, past and present, and what the TAPs dropped. No I/O.

use click_lite::{Counters, DropReason, Drops};

pub(super) struct Tally {
    /// Of engines that have died, as they were last seen.
    past: Counters,
    present: Counters,
    taps: Vec<TapDrops>,
}

/// A TAP has one counter of drops. The carrier at the time tells their cause.
#[derive(Clone, Copy, Default)]
struct TapDrops {
    has_lost_carrier: bool,
    overflow: u64,
    no_carrier: u64,
}

impl Tally {
    pub fn new(nodes: usize, ports: usize) -> Self {
        let mut zero = Counters::default();
        zero.nodes.resize(nodes, Default::default());
        zero.wires.resize(ports, Default::default());
        Self { past: zero.clone(), present: zero, taps: vec![TapDrops::default(); ports] }
    }

    pub fn see_engine(&mut self, counters: Counters) {
        self.present = counters;
    }

    pub fn bury_engine(&mut self) {
        add(&mut self.past, &std::mem::take(&mut self.present));
    }

    /// `dropped` is the TAP's counter, and `has_carrier` its state from now on.
    pub fn see_tap(&mut self, port: usize, dropped: u64, has_carrier: bool) {
        let tap = &mut self.taps[port];
        let new = dropped.saturating_sub(tap.overflow + tap.no_carrier);
        match tap.has_lost_carrier || !has_carrier {
            true => tap.no_carrier += new,
            false => tap.overflow += new,
        }
        tap.has_lost_carrier = !has_carrier;
    }

    pub fn total(&self) -> Counters {
        let mut total = self.past.clone();
        add(&mut total, &self.present);
        for (wire, tap) in total.wires.iter_mut().zip(&self.taps) {
            wire.sent += tap.overflow + tap.no_carrier;
            let drops =
                [(DropReason::TapOverflow, tap.overflow), (DropReason::NoCarrier, tap.no_carrier)];
            wire.drops.extend(drops.into_iter().filter(|&(_, count)| count > 0));
        }
        total
    }
}

fn add(sum: &mut Counters, more: &Counters) {
    for (sum, more) in sum.nodes.iter_mut().zip(&more.nodes) {
        sum.forwarded += more.forwarded;
        sum.to_kernel += more.to_kernel;
        add_drops(&mut sum.drops, &more.drops);
    }
    for (sum, more) in sum.wires.iter_mut().zip(&more.wires) {
        sum.sent += more.sent;
        sum.delivered += more.delivered;
        sum.delivered_bytes += more.delivered_bytes;
        add_drops(&mut sum.drops, &more.drops);
    }
    sum.lateness.packets += more.lateness.packets;
    sum.lateness.backlog_s += more.lateness.backlog_s;
    sum.lateness.late += more.lateness.late;
    sum.lateness.worst_s = sum.lateness.worst_s.max(more.lateness.worst_s);
}

fn add_drops(sum: &mut Drops, more: &Drops) {
    for (&reason, count) in more {
        *sum.entry(reason).or_default() += count;
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn counts_outlive_an_engine_and_tap_drops_get_their_cause() {
        let mut tally = Tally::new(0, 1);
        let mut counters = tally.total();
        counters.wires[0].sent = 10;
        tally.see_engine(counters.clone());
        tally.bury_engine();
        tally.see_engine(counters);
        tally.see_tap(0, 3, true);
        tally.see_tap(0, 3, false);
        tally.see_tap(0, 8, true);
        tally.see_tap(0, 9, true);

        let wire = &tally.total().wires[0];
        assert_eq!(wire.sent, 29);
        assert_eq!(wire.drops, [(DropReason::NoCarrier, 5), (DropReason::TapOverflow, 4)].into());
    }
}
