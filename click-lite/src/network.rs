//! The state that elements share: tables, link conditions, counters and memory.

use std::collections::{BTreeMap, VecDeque};

use crate::capture::{Point, Sighting, Watch};
use crate::counters::{DropReason, Tallies};
use crate::graph::Inlet;
use crate::link::{Conditions, DeliveryTrace};
use crate::nat::Nat;
use crate::outlet::Outlet;
use crate::packet::ethernet::Mac;
use crate::packet::{Packet, Pool};
use crate::table::Table;
use crate::time::Time;

/// The bytes that all queues and delay lines may hold together: 400 ms of a 10 Gbit/s stream, which is
/// more than one engine can forward.
pub(crate) const MOST_HELD: usize = 512 << 20;

#[derive(Default)]
pub(crate) struct Network {
    /// These four are by slot.
    pub nodes: Vec<Node>,
    pub ports: Vec<Port>,
    pub wires: Vec<Wire>,
    pub doors: Vec<Door>,
    pub traces: BTreeMap<u64, DeliveryTrace>,
    /// The experiment's time zero. Until that is known, when the engine began.
    pub zero: Time,
    pub is_zero_known: bool,
    pub counters: Tallies,
    pub pool: Pool,
    pub held_memory: usize,
    /// Each with its port.
    pub to_kernels: VecDeque<(usize, Packet)>,
    pub outlet: Outlet,
    /// Lines for the logs of these nodes.
    pub printed: VecDeque<(usize, String)>,
    pub printed_bytes: usize,
    /// Each with its probe.
    pub sightings: VecDeque<(u64, Sighting)>,
}

#[derive(Default)]
pub(crate) struct Node {
    pub table: Table,
    /// Its kernel gets all that arrives, past its graph.
    pub is_handed_over: bool,
    pub flooding: Option<Flooding>,
}

/// A node's part in multicast, which comes before its graph and its kernel.
#[derive(Clone, Copy)]
pub(crate) struct Flooding {
    pub inlet: Inlet,
    /// The one for its programs.
    pub port: usize,
    pub is_router: bool,
}

pub(crate) struct Port {
    pub node: usize,
    /// Counts the ports of that node.
    pub interface: usize,
    /// Where its node's graph takes what arrives, and what the kernel sends.
    pub from_device: Option<Inlet>,
    pub from_host: Option<Inlet>,
    /// The wire or the door that it leads to, and who counts what is malformed.
    pub leaving: Option<(Inlet, Owner)>,
}

#[derive(Default)]
pub(crate) struct Wire {
    pub conditions: Conditions,
    /// Whether those do nothing to a packet.
    pub is_transparent: bool,
    /// Whether packets wait in its delay line that a new one must not overtake.
    pub has_packets_ahead: bool,
    /// When its last failure ended.
    pub repaired: Time,
    /// Absent unless it ends on this host.
    pub sink: Option<Sink>,
    pub crossing: Crossing,
    pub watches: Vec<Watch>,
}

#[derive(Clone, Copy)]
pub(crate) enum Sink {
    Port(usize),
    Switch(Inlet),
}

/// Where a packet goes from a port or a wire.
pub(crate) enum Next {
    Element(Inlet),
    /// Of the node whose port it has come to.
    Kernel,
}

pub(crate) struct Door {
    pub id: u64,
    pub node: usize,
    pub macs: [Mac; 2],
    /// Absent from a VPN's, and from one that has gone.
    pub nat: Option<Nat>,
}

/// The part that other hosts have in a wire.
#[derive(Default)]
pub(crate) struct Crossing {
    pub id: u64,
    /// The peer where it starts, and the one where it ends.
    pub from: Option<u64>,
    pub to: Option<u64>,
    /// The sequence numbers of the next packet out, and of the next one in.
    pub sent: u32,
    pub expected: Option<u32>,
}

/// Whose counters a drop goes to.
#[derive(Clone, Copy)]
pub(crate) enum Owner {
    Node(usize),
    Wire(usize),
}

impl Network {
    /// Notes that a packet has come to a port. Returns where it goes from there.
    #[inline(always)]
    pub fn arrive(&self, port: usize, packet: &mut Packet) -> Next {
        packet.notes_mut().port = port;
        let (port, node) = (&self.ports[port], &self.nodes[self.ports[port].node]);
        if let Some(flooding) = &node.flooding
            && matches!(port.leaving, Some((_, Owner::Wire(_))))
            && crate::multicast::is_routed(packet)
        {
            return Next::Element(flooding.inlet);
        }
        port.from_device.filter(|_| !node.is_handed_over).map_or(Next::Kernel, Next::Element)
    }

    /// Gives a frame to a kernel, by the port that it has come to.
    #[inline(always)]
    pub fn hand_up(&mut self, packet: Packet) {
        self.to_kernels.push_back((packet.notes().port, packet));
    }

    /// Where a packet goes that a port sends at `time`. It is taken across a wire that would only count it.
    #[inline(always)]
    pub fn leave(&mut self, port: usize, packet: &mut Packet, time: Time) -> Option<Next> {
        let (entry, owner) = self.ports[port].leaving?;
        if let Owner::Wire(slot) = owner
            && let wire = &self.wires[slot]
            && let Some(sink) = wire.sink
            && wire.is_transparent
            && !wire.has_packets_ahead
            && wire.watches.is_empty()
            && wire.repaired <= time
        {
            self.counters.wires[slot].sent += packet.notes().size.packets;
            return Some(self.deliver(slot, sink, packet));
        }
        Some(Next::Element(entry))
    }

    /// Notes that a packet has come to the end of a wire. Returns where it goes from there.
    #[inline(always)]
    pub fn deliver(&mut self, wire: usize, sink: Sink, packet: &mut Packet) -> Next {
        let counters = &mut self.counters.wires[wire];
        counters.delivered += packet.notes().size.packets;
        counters.delivered_bytes += packet.notes().size.bytes;
        match sink {
            Sink::Port(port) => self.arrive(port, packet),
            Sink::Switch(inlet) => Next::Element(inlet),
        }
    }

    /// Shows a packet to the probes that watch this point of a wire.
    #[inline]
    pub fn observe(&mut self, wire: usize, point: Point, packet: &Packet) {
        for watch in &self.wires[wire].watches {
            let (notes, zero) = (packet.notes(), self.zero);
            let time = notes.time.since(zero);
            let has_begun = self.is_zero_known && notes.time >= zero;
            if watch.point == point && has_begun && watch.during.contains(&time) {
                let (raw, packets) = (packet.raw().into(), notes.size.packets);
                let sighting = Sighting { interface: watch.interface, time, raw, packets };
                self.sightings.push_back((watch.probe, sighting));
            }
        }
    }

    /// Counts the packets that should have come before this one, and takes back one that is late.
    pub fn count_gap(&mut self, wire: usize, sequence: u32, packets: u64) {
        let (expected, drops) =
            (&mut self.wires[wire].crossing.expected, &mut self.counters.wires[wire].drops);
        let gap = sequence.wrapping_sub(expected.unwrap_or(sequence)) as i32;
        if gap >= 0 {
            *expected = Some(sequence.wrapping_add(packets as u32));
        }
        if gap != 0 {
            let lost = drops.remove(&DropReason::Underlay).unwrap_or(0);
            let lost = if gap > 0 { lost + gap as u64 } else { lost.saturating_sub(packets) };
            drops.extend((lost > 0).then_some((DropReason::Underlay, lost)));
        }
    }

    pub fn discard(&mut self, packet: Packet, owner: Owner, reason: DropReason) {
        let drops = match owner {
            Owner::Node(node) => &mut self.counters.nodes[node].drops,
            Owner::Wire(wire) => &mut self.counters.wires[wire].drops,
        };
        *drops.entry(reason).or_default() += packet.notes().size.packets;
        self.pool.give(packet);
    }
}

/// The memory that a printed line takes until it is written.
pub(crate) fn weight_of(line: &str) -> usize {
    line.len() + size_of::<(usize, String)>()
}
