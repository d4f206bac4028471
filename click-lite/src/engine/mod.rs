//! The pure core's face: `handle_*` takes input and the time, `poll_*` gives output and deadlines.

#[cfg(test)]
mod tests;
mod wiring;

use std::collections::BTreeMap;

use crate::config::{Conditions, Config, DoorKind};
use crate::counters::{Counters, DropReason, Lateness};
use crate::graph::Graph;
use crate::nat::{Nat, NatReport};
use crate::network::{Door, Network, Owner};
use crate::packet::offload::{self, WireSize};
use crate::packet::{Packet, Pool, ethernet};
use crate::table::Update;
use crate::time::Time;
use crate::tunnel::format::Label;
use wiring::Wiring;

/// Nodes and wires are named by their `id`, and ports by their slot.
#[derive(Default)]
pub(crate) struct Engine {
    graph: Graph,
    network: Network,
    wiring: Wiring,
}

impl Engine {
    /// `None` if `config` contradicts itself, after which the engine is of no use.
    pub fn configure(&mut self, config: &Config, now: Time) -> Option<()> {
        self.handle_timeout(now);
        self.wiring.configure(config, &mut self.graph, &mut self.network)?;
        config.wires.iter().for_each(|wire| self.handle_conditions(wire.id, wire.conditions, now));
        for door in &config.doors {
            if let DoorKind::Nat { address, inside, inherited } = &door.kind {
                let nat = self.network.doors[*self.wiring.door_slots.get(&door.port)?]
                    .nat
                    .get_or_insert_with(|| {
                        let mut nat = Nat::new(*address);
                        nat.inherit(inherited, now);
                        nat
                    });
                nat.set_inside(inside);
            }
        }
        Some(())
    }

    pub fn port_slot(&self, id: u64) -> Option<usize> {
        self.wiring.port_slots.get(&id).copied()
    }

    pub fn pool(&mut self) -> &mut Pool {
        &mut self.network.pool
    }

    /// Takes a packet that a node's kernel sent on `port`.
    pub fn handle_packet(&mut self, port: usize, packet: Packet, now: Time) {
        self.handle_timeout(now);
        let Some(exit) = self.wiring.leaving[port] else { return self.network.pool.give(packet) };
        match (self.measure(packet, exit.owner, now), exit.owner) {
            (Some(packet), _) => self.graph.push(exit.element, packet, &mut self.network),
            (None, Owner::Wire(wire)) => self.network.counters.wires[wire].sent += 1,
            (None, Owner::Node(_)) => {}
        }
    }

    /// Takes an IPv4 packet that has come in by a door, behind the room for an Ethernet header.
    pub fn handle_inbound(&mut self, door: u64, mut packet: Packet, now: Time) {
        self.handle_timeout(now);
        let Some(&door) = self.wiring.door_slots.get(&door) else {
            return self.network.pool.give(packet);
        };
        let Door { node, port, macs: [own, far], .. } = self.network.doors[door];
        ethernet::write_ipv4_header(packet.frame_mut(), &far, &own);
        packet.notes_mut().arrival = port;
        if let Some(packet) = self.measure(packet, Owner::Node(node), now) {
            self.graph.push(self.wiring.doors[door].inward, packet, &mut self.network);
        }
    }

    /// Counts what the driver has dropped at a door.
    pub fn handle_door_drop(&mut self, door: u64, reason: DropReason, packets: u64) {
        if let Some(&door) = self.wiring.door_slots.get(&door) {
            *self.network.counters.nodes[self.network.doors[door].node]
                .drops
                .entry(reason)
                .or_default() += packets;
        }
    }

    /// The next packet to leave by a door, with that door. Give it back to the pool.
    pub fn poll_door(&mut self, now: Time) -> Option<(u64, Packet)> {
        let (door, packet) = self.network.to_doors.pop_front()?;
        self.network
            .counters
            .lateness
            .record(now.since(packet.notes().time), packet.notes().size.packets);
        Some((door, packet))
    }

    /// By door.
    pub fn nats(&self, now: Time) -> BTreeMap<u64, NatReport> {
        self.network
            .doors
            .iter()
            .filter_map(|door| Some((door.id, door.nat.as_ref()?.report(now))))
            .collect()
    }

    /// Takes a packet from another host. The label's time is on our clock, and `arrival` is the
    /// earliest that the path allows: the wire's delay includes the path's, unless that is longer.
    pub fn handle_tunnelled(
        &mut self,
        peer: u64,
        label: Label,
        packet: Packet,
        arrival: Time,
        now: Time,
    ) {
        self.handle_timeout(now);
        let wire = self.wiring.wire_slots.get(&label.wire).copied();
        // While a slice is being changed, one host may be ahead of the other.
        let Some(wire) = wire.filter(|&wire| self.network.crossings[wire].from == Some(peer))
        else {
            return self.network.pool.give(packet);
        };
        let time = label.time.max(arrival - self.network.conditions[wire].delay);
        if let Some(packet) = self.measure(packet, Owner::Wire(wire), time) {
            self.network.count_gap(wire, label.sequence, packet.notes().size.packets);
            self.graph.push(self.wiring.wires[wire].delay, packet, &mut self.network);
        }
    }

    /// A peer's engine has started, and numbers its packets anew.
    pub fn handle_new_peer(&mut self, peer: u64) {
        let from_there = self.network.crossings.iter_mut().filter(|wire| wire.from == Some(peer));
        from_there.for_each(|wire| wire.expected = None);
    }

    pub fn handle_timeout(&mut self, now: Time) {
        self.graph.advance(now, &mut self.network);
    }

    pub fn handle_update(&mut self, node: u64, update: Update, now: Time) {
        self.handle_timeout(now);
        if let Some(&node) = self.wiring.node_slots.get(&node) {
            self.network.tables[node].apply(update);
        }
    }

    pub fn handle_conditions(&mut self, wire: u64, conditions: Conditions, now: Time) {
        self.handle_timeout(now);
        if let Some(&wire) = self.wiring.wire_slots.get(&wire) {
            self.network.set_conditions(wire, conditions, now);
        }
    }

    /// The next packet for another host, with that peer. Give it back to the pool.
    pub fn poll_tunnel(&mut self) -> Option<(u64, Label, Packet)> {
        self.network.to_peers.pop_front()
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

    pub fn counters(&self) -> Counters {
        let (tallies, wiring) = (&self.network.counters, &self.wiring);
        Counters {
            nodes: wiring
                .node_slots
                .iter()
                .map(|(&id, &slot)| (id, tallies.nodes[slot].clone()))
                .collect(),
            wires: wiring
                .wire_slots
                .iter()
                .map(|(&id, &slot)| (id, tallies.wires[slot].clone()))
                .collect(),
            lateness: tallies.lateness.clone(),
        }
    }

    /// Notes a new packet's size and time, or drops it as malformed.
    fn measure(&mut self, mut packet: Packet, owner: Owner, time: Time) -> Option<Packet> {
        let size = offload::wire_size(packet.raw());
        packet.notes_mut().size = size.unwrap_or(WireSize { packets: 1, ..WireSize::default() });
        packet.notes_mut().time = time;
        if size.is_none() {
            self.network.discard(packet, owner, DropReason::Malformed);
            return None;
        }
        Some(packet)
    }
}
