//! A slice's counters: those of its engines, past and present, and what the TAPs dropped. No I/O.

use std::collections::BTreeMap;

use click_lite::driver::{DoorReport, TunnelReport, UserReport};
use click_lite::{Counters, DropReason, Obstacle, Refusal, add_counts};

#[derive(Default)]
pub(super) struct Tally {
    /// Of engines that have died, as they were last seen.
    past: Counters,
    past_refused: BTreeMap<Refusal, u64>,
    pub present: Counters,
    pub tunnels: TunnelReport,
    pub doors: DoorReport,
    /// By node: why its kernel forwards.
    pub handed_over: BTreeMap<u64, Vec<Obstacle>>,
    past_users: BTreeMap<u64, UserReport>,
    /// By wire and port.
    taps: BTreeMap<(u64, u64), TapDrops>,
    /// Of every node that there has been.
    pub names: BTreeMap<u64, String>,
}

/// A TAP has one counter of drops. The carrier at the time tells their cause.
#[derive(Clone, Copy, Default)]
struct TapDrops {
    has_lost_carrier: bool,
    overflow: u64,
    no_carrier: u64,
}

impl Tally {
    pub fn see_engine(&mut self, counters: Counters, tunnels: TunnelReport) {
        (self.present, self.tunnels) = (counters, tunnels);
    }

    pub fn bury_engine(&mut self) {
        self.past_users = self.users();
        self.doors.users.clear();
        add(&mut self.past, &std::mem::take(&mut self.present));
        add_counts(&mut self.past_refused, &std::mem::take(&mut self.tunnels).refused);
    }

    /// `dropped` is the TAP's counter, and `has_carrier` its state from now on.
    pub fn see_tap(&mut self, wire: u64, port: u64, dropped: u64, has_carrier: bool) {
        let tap = self.taps.entry((wire, port)).or_default();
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
        for (&(wire, _), tap) in &self.taps {
            let wire = total.wires.entry(wire).or_default();
            wire.sent += tap.overflow + tap.no_carrier;
            let drops =
                [(DropReason::TapOverflow, tap.overflow), (DropReason::NoCarrier, tap.no_carrier)];
            add_counts(
                &mut wire.drops,
                &drops.into_iter().filter(|&(_, count)| count > 0).collect(),
            );
        }
        total
    }

    /// Users whose ingress is being made anew are remembered.
    pub fn see_doors(&mut self, doors: DoorReport) {
        let gone = self.users().into_iter().filter(|(serial, _)| !doors.users.contains_key(serial));
        self.past_users.extend(gone);
        self.doors = doors;
    }

    /// WireGuard's, by their serial.
    pub fn users(&self) -> BTreeMap<u64, UserReport> {
        let mut users = self.past_users.clone();
        for (&serial, new) in &self.doors.users {
            let old = users.entry(serial).or_default();
            *old = UserReport {
                handshake: new.handshake.or(old.handshake),
                endpoint: new.endpoint.or(old.endpoint),
                received_bytes: old.received_bytes + new.received_bytes,
                sent_bytes: old.sent_bytes + new.sent_bytes,
            };
        }
        users
    }

    pub fn refused(&self) -> BTreeMap<Refusal, u64> {
        let mut total = self.past_refused.clone();
        add_counts(&mut total, &self.tunnels.refused);
        total
    }
}

fn add(sum: &mut Counters, more: &Counters) {
    more.nodes.iter().for_each(|(&id, more)| *sum.nodes.entry(id).or_default() += more);
    more.wires.iter().for_each(|(&id, more)| *sum.wires.entry(id).or_default() += more);
    sum.lateness += &more.lateness;
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn counts_outlive_an_engine_and_tap_drops_get_their_cause() {
        let (mut tally, mut counters) = (Tally::default(), Counters::default());
        counters.wires.entry(7).or_default().sent = 10;
        tally.see_engine(counters.clone(), TunnelReport::default());
        tally.bury_engine();
        tally.see_engine(counters, TunnelReport::default());
        tally.see_tap(7, 1, 3, true);
        tally.see_tap(7, 1, 3, false);
        tally.see_tap(7, 1, 8, true);
        tally.see_tap(7, 2, 1, true);

        let wire = &tally.total().wires[&7];
        assert_eq!(wire.sent, 29);
        assert_eq!(wire.drops, [(DropReason::NoCarrier, 5), (DropReason::TapOverflow, 4)].into());
    }
}
