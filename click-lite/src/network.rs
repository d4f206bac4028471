//! The state that elements share: tables, link conditions, counters and memory.

use std::collections::VecDeque;

use crate::config::Conditions;
use crate::counters::{Counters, DropReason};
use crate::packet::{Packet, Pool};
use crate::table::Table;
use crate::time::Time;

pub(crate) struct Network {
    /// By node.
    pub tables: Vec<Table>,
    /// By port.
    pub places: Vec<Place>,
    /// By wire.
    pub conditions: Vec<Conditions>,
    /// By wire: when its last failure ended.
    pub repairs: Vec<Time>,
    pub counters: Counters,
    pub pool: Pool,
    /// Bytes that the delay lines together may still take.
    pub delay_memory: usize,
    /// Packets to write to the TAP by which they arrived.
    pub to_kernels: VecDeque<Packet>,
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
    pub fn discard(&mut self, packet: Packet, owner: Owner, reason: DropReason) {
        let drops = match owner {
            Owner::Node(node) => &mut self.counters.nodes[node].drops,
            Owner::Wire(wire) => &mut self.counters.wires[wire].drops,
        };
        *drops.entry(reason).or_default() += packet.notes().size.packets;
        self.pool.give(packet);
    }
}
