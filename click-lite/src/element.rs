//! What an element is, and what it can do.

use std::cmp::Reverse;
use std::time::Duration;

use crate::counters::DropReason;
use crate::graph::{Agenda, ElementId, Inlet, Reserved};
use crate::network::{Network, Next, Owner};
use crate::packet::Packet;
use crate::time::Time;

/// What one packet's copies may take at one instant: a full-sized broadcast to 60,000 nodes.
const MOST_COPIED: usize = 128 << 20;

/// Of lines that wait to be written. A log holds no more anyway.
const MOST_PRINTED: usize = 64 << 20;

/// A step in the handling of packets. It must never block: one thread runs all of a slice's elements.
pub trait Element: Send {
    /// Takes a packet, and emits, discards or keeps it.
    fn push(&mut self, input: usize, packet: Packet, cx: &mut Context);

    /// Called once for each [`Context::wake_after`].
    fn wake(&mut self, _cx: &mut Context) {}

    /// The value of a handler that its class declares as readable.
    fn read(&self, _handler: &str) -> Option<String> {
        None
    }

    /// Sets a handler that its class declares as writable. The error is shown to the user.
    fn write(&mut self, handler: &str, _value: &str, _cx: &mut Context) -> Result<(), String> {
        Err(format!("`{handler}` cannot be written"))
    }
}

/// What an element can do besides changing a packet.
///
/// Its time is logical: that at which the packet or the timer was due, however late the host is.
pub struct Context<'a> {
    pub(crate) network: &'a mut Network,
    pub(crate) id: ElementId,
    pub(crate) time: Time,
    pub(crate) owner: Owner,
    pub(crate) outputs: &'a [Inlet],
    pub(crate) reserved: &'a mut Reserved,
    pub(crate) agenda: &'a mut Agenda,
}

impl Context<'_> {
    /// Sends a packet on. If that output is not connected, the packet is discarded.
    #[inline]
    pub fn emit(&mut self, output: usize, packet: Packet) {
        match self.outputs.get(output) {
            Some(&inlet) => self.send(inlet, packet),
            None => self.discard(packet),
        }
    }

    /// Drops a packet, which its node counts as `discarded`.
    pub fn discard(&mut self, packet: Packet) {
        self.lose(packet, DropReason::Discarded);
    }

    /// `None`, and counted as a `loop`, once copies of copies have taken too much memory.
    pub fn copy(&mut self, packet: &Packet) -> Option<Packet> {
        self.agenda.copied += packet.footprint();
        let copy = self.network.pool.copy(packet);
        if self.agenda.copied > MOST_COPIED && matches!(self.owner, Owner::Node(_)) {
            self.lose(copy, DropReason::Loop);
            return None;
        }
        Some(copy)
    }

    /// The time since the experiment's time zero. Until that is known, since the engine began.
    pub fn elapsed(&self) -> Duration {
        self.time.since(self.network.zero)
    }

    /// Has [`Element::wake`] called, a microsecond from now at the soonest.
    pub fn wake_after(&mut self, span: Duration) {
        self.wake_at(self.time + span.max(Duration::from_micros(1)));
    }

    /// Writes a line to the node's `click.log`.
    pub fn log(&mut self, line: String) {
        if let Owner::Node(node) = self.owner
            && self.network.printed_bytes < MOST_PRINTED
        {
            self.network.printed_bytes += crate::network::weight_of(&line);
            self.network.printed.push_back((node, line));
        }
    }

    /// Sends it by output 1 if that is connected, and otherwise drops it.
    pub(crate) fn reject(&mut self, packet: Packet, reason: DropReason) {
        if self.outputs.len() > 1 { self.emit(1, packet) } else { self.lose(packet, reason) }
    }

    /// Tells other elements how many packets this one holds, or is busy with.
    pub(crate) fn set_held(&mut self, packets: usize) {
        self.agenda.held[self.id.index()] = packets;
    }

    pub(crate) fn held_by(&self, elements: &[ElementId]) -> usize {
        elements.iter().map(|id| self.agenda.held[id.index()]).sum()
    }

    /// They wake once the packets that are on their way have come to rest.
    pub(crate) fn wake_others(&mut self, elements: &[ElementId]) {
        self.agenda.timers.extend(elements.iter().map(|&id| Reverse((self.time, id))));
    }

    pub(crate) fn wake_at(&mut self, time: Time) {
        self.agenda.timers.push(Reverse((time, self.id)));
    }

    #[inline]
    pub(crate) fn send(&mut self, inlet: Inlet, mut packet: Packet) {
        packet.notes_mut().time = packet.notes().time.max(self.time);
        self.agenda.packets.push_back((inlet, packet));
    }

    #[inline(always)]
    pub(crate) fn pass(&mut self, next: Next, packet: Packet) {
        match next {
            Next::Element(inlet) => self.send(inlet, packet),
            Next::Kernel => self.network.hand_up(packet),
        }
    }

    pub(crate) fn lose(&mut self, packet: Packet, reason: DropReason) {
        self.network.discard(packet, self.owner, reason);
    }

    /// Charges a packet that is to wait to the engine's memory, or drops it if that is used up.
    pub(crate) fn reserve(&mut self, packet: Packet) -> Option<Packet> {
        if self.network.held_memory + packet.footprint() > crate::network::MOST_HELD {
            self.lose(packet, DropReason::MemoryFull);
            return None;
        }
        self.network.held_memory += packet.footprint();
        self.reserved.memory += packet.footprint();
        self.reserved.packets += 1;
        Some(packet)
    }

    /// Undoes [`Context::reserve`].
    pub(crate) fn release(&mut self, packet: Packet) -> Packet {
        self.network.held_memory -= packet.footprint();
        self.reserved.memory -= packet.footprint();
        self.reserved.packets -= 1;
        packet
    }
}
