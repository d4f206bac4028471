//! The way off the host. Tunnels and doors share it, and so share the slice's `bandwidth`.

use std::collections::VecDeque;
use std::time::Duration;

use crate::packet::Packet;
use crate::time::Time;
use crate::tunnel::format::Label;

/// The longest that a packet waits. It lets TCP fill the rate on paths up to that round trip.
const LONGEST_WAIT: Duration = Duration::from_millis(50);

#[derive(Default)]
pub(crate) struct Outlet {
    /// In bit/s.
    pub rate: Option<u64>,
    free_at: Time,
    /// Each with its turn.
    waiting: VecDeque<(Time, Way, Packet)>,
    pub to_peers: VecDeque<(u64, Label, Packet)>,
    pub to_doors: VecDeque<(u64, Packet)>,
}

pub(crate) enum Way {
    Peer(u64, Label),
    Door(u64),
}

impl Outlet {
    pub fn has_room(&self, now: Time) -> bool {
        self.free_at.since(now) <= LONGEST_WAIT
    }

    #[inline]
    pub fn send(&mut self, way: Way, mut packet: Packet, now: Time) {
        let Some(rate) = self.rate else { return self.pass(way, packet) };
        let nanos = (packet.notes().size.bytes * 8_000_000_000).div_ceil(rate.max(1));
        let turn = self.free_at.max(now);
        self.free_at = turn + Duration::from_nanos(nanos);
        // Its wait here is no lateness of the engine's.
        packet.notes_mut().time = turn;
        self.waiting.push_back((turn, way, packet));
        self.advance(now);
    }

    #[inline]
    pub fn advance(&mut self, now: Time) {
        while self.deadline().is_some_and(|turn| turn <= now)
            && let Some((_, way, packet)) = self.waiting.pop_front()
        {
            self.pass(way, packet);
        }
    }

    pub fn deadline(&self) -> Option<Time> {
        self.waiting.front().map(|&(turn, ..)| turn)
    }

    fn pass(&mut self, way: Way, packet: Packet) {
        match way {
            Way::Peer(peer, label) => self.to_peers.push_back((peer, label, packet)),
            Way::Door(door) => self.to_doors.push_back((door, packet)),
        }
    }
}
