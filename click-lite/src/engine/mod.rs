//! The pure core's face: `handle_*` takes input and the time, `poll_*` gives output and deadlines.

mod probes;
mod program;
#[cfg(any(test, fuzzing))]
#[cfg_attr(fuzzing, allow(dead_code, reason = "tests use more of it"))]
pub(crate) mod rig;
#[cfg(test)]
mod tests;
mod treadmill;
mod wiring;

use std::collections::BTreeMap;
use std::path::Path;
use std::sync::Arc;

use crate::click::Extras;
use crate::config::{Config, DoorKind};
use crate::counters::{Counters, DropReason};
use crate::graph::Graph;
use crate::lateness::Lateness;
use crate::link::{Conditions, DeliveryTrace};
use crate::nat::{Nat, NatReport};
use crate::network::{Door, Network, Next, Owner, weight_of};
use crate::packet::merge::{Load, merge};
use crate::packet::offload::{self, WireSize};
use crate::packet::{Packet, Pool, ethernet};
use crate::table::Update;
use crate::time::Time;
use crate::tunnel::format::Label;
pub use program::{ElementReport, HandlerValue};
pub use treadmill::Treadmill;
use wiring::{Site, Wiring};

/// The packets that a driver takes from one source before the others get their turn, and so the longest batch.
pub(crate) const BURST: usize = 32;

/// Nodes and wires are named by their `id`, and ports by their slot.
#[derive(Default)]
pub(crate) struct Engine {
    graph: Graph,
    network: Network,
    wiring: Wiring,
    extras: Extras,
    load: Load,
    is_busy: bool,
}

impl Engine {
    pub fn new(extras: Extras, now: Time) -> Self {
        Self { network: Network { zero: now, ..Network::default() }, extras, ..Self::default() }
    }

    /// `None` if `config` contradicts itself, after which the engine is of no use. The error is what is
    /// wrong with a node's graph.
    pub fn configure(&mut self, config: &Config, now: Time) -> Option<Result<(), String>> {
        self.handle_timeout(now);
        let site = &mut Site { graph: &mut self.graph, network: &mut self.network };
        self.wiring.connect(config, site)?;
        let programmed = self.wiring.program(config, self.extras, site);
        self.network.outlet.rate = config.bandwidth;
        self.network.traces.clear();
        self.add_traces(config.traces.iter().cloned());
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
        Some(programmed)
    }

    pub fn add_traces(&mut self, traces: impl IntoIterator<Item = DeliveryTrace>) {
        self.network.traces.extend(traces.into_iter().map(|trace| (trace.id(), trace)));
    }

    /// Traces start again from there. How the host coped with the start says nothing about what is
    /// measured after it.
    pub fn handle_zero(&mut self, zero: Time, now: Time) {
        self.handle_timeout(now);
        (self.network.zero, self.network.counters.lateness) = (zero, Lateness::default());
        self.network.is_zero_known = true;
        (0..self.wiring.wires.len()).for_each(|wire| self.tell_shaper(wire, now));
    }

    /// Whether time zero is known.
    pub fn has_begun(&self) -> bool {
        self.network.is_zero_known
    }

    pub fn port_slot(&self, id: u64) -> Option<usize> {
        self.wiring.port_slots.get(&id).copied()
    }

    pub fn pool(&mut self) -> &mut Pool {
        &mut self.network.pool
    }

    /// Takes a packet that a node's kernel sent on `port`.
    pub fn handle_packet(&mut self, port: usize, packet: Packet, now: Time) {
        self.add_to_batch(port, packet, now);
        self.finish_batch();
    }

    /// The same at less cost, but nothing else may be done to the engine before [`Engine::finish_batch`].
    #[inline]
    pub fn add_to_batch(&mut self, port: usize, mut packet: Packet, now: Time) {
        self.handle_timeout(now);
        let Some((_, owner)) = self.network.ports[port].leaving else {
            return self.network.pool.give(packet);
        };
        packet.notes_mut().port = port;
        match (self.measure(packet, owner, now), owner) {
            (Some(mut packet), _) => {
                let own_graph = self.network.ports[port].from_host.map(Next::Element);
                match own_graph.or_else(|| self.network.leave(port, &mut packet, now)) {
                    Some(Next::Element(inlet)) => self.graph.offer(inlet, packet),
                    Some(Next::Kernel) => self.network.hand_up(packet),
                    None => {}
                }
            }
            (None, Owner::Wire(wire)) => self.network.counters.wires[wire].sent += 1,
            (None, Owner::Node(_)) => {}
        }
        // The limits on copies are for one packet.
        if self.wiring.may_multiply() {
            self.finish_batch();
        }
    }

    pub fn finish_batch(&mut self) {
        self.graph.drain(&mut self.network);
    }

    /// Takes an IPv4 packet that has come in by a door, behind the room for an Ethernet header.
    pub fn handle_inbound(&mut self, door: u64, mut packet: Packet, now: Time) {
        self.handle_timeout(now);
        let Some(&door) = self.wiring.door_slots.get(&door) else {
            return self.network.pool.give(packet);
        };
        let Door { node, macs: [own, far], .. } = self.network.doors[door];
        ethernet::write_ipv4_header(packet.frame_mut(), &far, &own);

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
        let (door, packet) = self.network.outlet.to_doors.pop_front()?;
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
        let Some(wire) = wire.filter(|&wire| self.network.wires[wire].crossing.from == Some(peer))
        else {
            return self.network.pool.give(packet);
        };
        let time = label.time.max(arrival - self.network.wires[wire].conditions.least_delay());
        if let Some(packet) = self.measure(packet, Owner::Wire(wire), time) {
            self.network.count_gap(wire, label.sequence, packet.notes().size.packets);
            self.graph.push(self.wiring.wires[wire].delay, packet, &mut self.network);
        }
    }

    /// A peer's engine has started, and numbers its packets anew.
    pub fn handle_new_peer(&mut self, peer: u64) {
        let from_there = self
            .network
            .wires
            .iter_mut()
            .map(|wire| &mut wire.crossing)
            .filter(|wire| wire.from == Some(peer));
        from_there.for_each(|wire| wire.expected = None);
    }

    #[inline]
    pub fn handle_timeout(&mut self, now: Time) {
        self.graph.advance(now, &mut self.network);
        self.network.outlet.advance(now);
    }

    pub fn handle_update(&mut self, node: u64, update: Update, now: Time) {
        self.handle_timeout(now);
        if let Some(&node) = self.wiring.node_slots.get(&node) {
            self.network.nodes[node].table.apply(update);
        }
    }

    pub fn handle_conditions(&mut self, wire: u64, conditions: Conditions, now: Time) {
        self.handle_timeout(now);
        if let Some(&wire) = self.wiring.wire_slots.get(&wire) {
            let state = &mut self.network.wires[wire];
            if std::mem::replace(&mut state.conditions, conditions).failed {
                state.repaired = now;
            }
            state.is_transparent = conditions.is_transparent();
            self.tell_shaper(wire, now);
        }
    }

    /// Whether a node's kernel gets its transit packets, past the built-in router.
    pub fn hand_over(&mut self, node: u64, is_handed_over: bool, now: Time) {
        self.handle_timeout(now);
        if let Some(&node) = self.wiring.node_slots.get(&node) {
            self.network.nodes[node].is_handed_over = is_handed_over;
        }
    }

    /// Of the nodes that have graphs of their own.
    pub fn elements(&self) -> BTreeMap<u64, Vec<ElementReport>> {
        let slots = self.wiring.node_slots.iter();
        slots
            .filter_map(|(&id, slot)| {
                Some((id, self.wiring.programs.get(slot)?.report(&self.graph)))
            })
            .collect()
    }

    /// Returns whether it was a setting, which lasts, and not a command.
    pub fn write(&mut self, node: u64, value: &HandlerValue, now: Time) -> Result<bool, String> {
        self.handle_timeout(now);
        let program =
            self.wiring.node_slots.get(&node).and_then(|slot| self.wiring.programs.get(slot));
        let site = &mut Site { graph: &mut self.graph, network: &mut self.network };
        program.ok_or("the node has no graph")?.write(value, now, site)
    }

    /// The next line that an element has printed, with the file for it.
    pub fn poll_printed(&mut self) -> Option<(Arc<Path>, String)> {
        let Network { printed, printed_bytes, .. } = &mut self.network;
        std::iter::from_fn(|| printed.pop_front())
            .inspect(|(_, line)| *printed_bytes -= weight_of(line))
            .find_map(|(node, line)| Some((self.wiring.programs.get(&node)?.log.clone(), line)))
    }

    /// The next packet for another host, with that peer. Give it back to the pool.
    pub fn poll_tunnel(&mut self) -> Option<(u64, Label, Packet)> {
        self.network.outlet.to_peers.pop_front()
    }

    /// The next packet for a kernel, with its port. Give it back by [`Engine::handle_written`].
    pub fn poll_transmit(&mut self) -> Option<(usize, Packet)> {
        let Network { to_kernels, pool, .. } = &mut self.network;
        let (port, mut packet) = to_kernels.pop_front()?;
        if packet.notes().size.packets == 1 {
            if self.is_busy && !to_kernels.is_empty() {
                packet = merge(port, packet, to_kernels, pool);
            }
            self.is_busy = self.load.is_high_with(&packet);
        }
        Some((port, packet))
    }

    /// Whether it delivers so many packets that it joins those which wait together.
    pub fn is_busy(&self) -> bool {
        self.is_busy
    }

    pub fn handle_written(
        &mut self,
        port: usize,
        packet: Packet,
        outcome: Result<(), DropReason>,
        now: Time,
    ) {
        let notes = *packet.notes();
        let node = self.network.ports[port].node;
        if let Err(reason) = outcome {
            return self.network.discard(packet, Owner::Node(node), reason);
        }
        self.network.counters.nodes[node].to_kernel += notes.size.packets;
        self.network.counters.lateness.record(now.since(notes.time), notes.size.packets);
        self.network.pool.give(packet);
    }

    pub fn poll_timeout(&self) -> Option<Time> {
        self.graph.deadline().into_iter().chain(self.network.outlet.deadline()).min()
    }

    pub fn handle_backlog(&mut self, span: std::time::Duration) {
        self.network.counters.lateness.backlog_s += span.as_secs_f64();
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

    fn tell_shaper(&mut self, wire: usize, now: Time) {
        self.graph.visit(
            self.wiring.wires[wire].shaper.element,
            now,
            &mut self.network,
            |shaper, cx| shaper.wake(cx),
        );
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
