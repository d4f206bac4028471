//! The pure core's face: `handle_*` takes input and the time, `poll_*` gives output and deadlines.

#[cfg(test)]
mod tests;
mod wiring;

use std::collections::VecDeque;

use crate::config::{Conditions, Config};
use crate::counters::{Counters, DropReason, Lateness, NodeCounters, WireCounters};
use crate::graph::{ElementId, Graph};
use crate::network::{Network, Owner, Place};
use crate::packet::offload::{self, WireSize};
use crate::packet::{Packet, Pool};
use crate::table::{Table, Update};
use crate::time::Time;

/// Holds 400 ms of a 10 Gbit/s stream, which is more than one engine can forward.
const DELAY_MEMORY: usize = 512 << 20;

pub(crate) struct Engine {
    graph: Graph,
    network: Network,
    /// By wire.
    entries: Vec<ElementId>,
}

impl Engine {
    /// `None` if a port names a node or a peer that does not exist.
    pub fn new(config: &Config) -> Option<Self> {
        let mut ports_of = vec![Vec::new(); config.nodes.len()];
        let mut places = Vec::new();
        for (index, port) in config.ports.iter().enumerate() {
            let ports = ports_of.get_mut(port.node)?;
            places.push(Place { node: port.node, interface: ports.len() });
            ports.push(index);
        }
        let (graph, entries) = wiring::build(config, &ports_of)?;
        let network = Network {
            tables: ports_of.iter().map(|ports| Table::new(ports.len())).collect(),
            places,
            repairs: vec![Time::default(); config.ports.len()],
            conditions: config.ports.iter().map(|port| port.conditions).collect(),
            counters: Counters {
                nodes: vec![NodeCounters::default(); config.nodes.len()],
                wires: vec![WireCounters::default(); config.ports.len()],
                ..Counters::default()
            },
            pool: Pool::default(),
            delay_memory: DELAY_MEMORY,
            to_kernels: VecDeque::new(),
        };
        Some(Self { graph, network, entries })
    }

    pub fn pool(&mut self) -> &mut Pool {
        &mut self.network.pool
    }

    /// Takes a packet that a node's kernel sent on `port`.
    pub fn handle_packet(&mut self, port: usize, mut packet: Packet, now: Time) {
        self.handle_timeout(now);
        let Some(size) = offload::wire_size(packet.raw()) else {
            packet.notes_mut().size = WireSize { packets: 1, ..WireSize::default() };
            self.network.counters.wires[port].sent += 1;
            return self.network.discard(packet, Owner::Wire(port), DropReason::Malformed);
        };
        packet.notes_mut().size = size;
        packet.notes_mut().time = now;
        self.graph.push(self.entries[port], packet, &mut self.network);
    }

    pub fn handle_timeout(&mut self, now: Time) {
        self.graph.advance(now, &mut self.network);
    }

    pub fn handle_update(&mut self, node: usize, update: Update, now: Time) {
        self.handle_timeout(now);
        self.network.tables[node].apply(update);
    }

    pub fn handle_conditions(&mut self, wire: usize, conditions: Conditions, now: Time) {
        self.handle_timeout(now);
        if let Some(slot) = self.network.conditions.get_mut(wire)
            && std::mem::replace(slot, conditions).failed
        {
            self.network.repairs[wire] = now;
        }
    }

    /// The next packet for a kernel, with its port. Give it back by [`Engine::handle_written`].
    pub fn poll_transmit(&mut self) -> Option<(usize, Packet)> {
        self.network.to_kernels.pop_front().map(|packet| (packet.notes().arrival, packet))
    }

    pub fn handle_written(&mut self, packet: Packet, outcome: Result<(), DropReason>, now: Time) {
        let notes = *packet.notes();
        let node = self.network.places[notes.arrival].node;
        if let Err(reason) = outcome {
            return self.network.discard(packet, Owner::Node(node), reason);
        }
        self.network.counters.nodes[node].to_kernel += notes.size.packets;
        self.network.counters.lateness.record(now.since(notes.time), notes.size.packets);
        self.network.pool.give(packet);
    }

    pub fn poll_timeout(&self) -> Option<Time> {
        self.graph.deadline()
    }

    pub fn handle_backlog(&mut self, span: std::time::Duration) {
        self.network.counters.lateness.backlog_s += span.as_secs_f64();
    }

    /// How the host coped with the start says nothing about what is measured after it.
    pub fn forget_lateness(&mut self) {
        self.network.counters.lateness = Lateness::default();
    }

    pub fn counters(&self) -> &Counters {
        &self.network.counters
    }
}
