//! The state that elements share: tables, link conditions, counters and memory.

use std::collections::VecDeque;

use crate::config::Conditions;
use crate::counters::{DropReason, Tallies};
use crate::nat::Nat;
use crate::packet::ethernet::Mac;
use crate::packet::{Packet, Pool};
use crate::table::Table;
use crate::time::Time;
use crate::tunnel::format::Label;

/// Holds 400 ms of a 10 Gbit/s stream, which is more than one engine can forward.
pub(crate) const DELAY_MEMORY: usize = 512 << 20;

#[derive(Default)]
pub(crate) struct Network {
    /// By node.
    pub tables: Vec<Table>,
    /// By port.
    pub places: Vec<Place>,
    /// By wire.
    pub conditions: Vec<Conditions>,
    /// By wire: when its last failure ended.
    pub repairs: Vec<Time>,
    /// By wire: the port at its end.
    pub arrivals: Vec<usize>,
    /// By wire.
    pub crossings: Vec<Crossing>,
    pub doors: Vec<Door>,
    pub counters: Tallies,
    pub pool: Pool,
    /// Bytes that the delay lines hold together.
    pub delay_memory: usize,
    /// Packets to write to the TAP by which they arrived.
    pub to_kernels: VecDeque<Packet>,
    pub to_peers: VecDeque<(u64, Label, Packet)>,
    pub to_doors: VecDeque<(u64, Packet)>,
}

pub(crate) struct Door {
    pub id: u64,
    pub node: usize,
    pub port: usize,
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

/// Where a port is.
#[derive(Clone, Copy)]
pub(crate) struct Place {
    pub node: usize,
    /// Counts the ports of that node.
    pub interface: usize,
}

/// Whose counters a drop goes to.
#[derive(Clone, Copy)]
pub(crate) enum Owner {
    Node(usize),
    Wire(usize),
}

impl Network {
    pub fn set_conditions(&mut self, wire: usize, conditions: Conditions, now: Time) {
        if std::mem::replace(&mut self.conditions[wire], conditions).failed {
            self.repairs[wire] = now;
        }
    }

    /// Counts the packets that should have come before this one, and takes back one that is late.
    pub fn count_gap(&mut self, wire: usize, sequence: u32, packets: u64) {
        let (expected, drops) =
            (&mut self.crossings[wire].expected, &mut self.counters.wires[wire].drops);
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
