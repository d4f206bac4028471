//! Builds a slice's element graph, and changes it while it runs.
//!
//! ```text
//! wire:    WireEntry -> RandomLoss -> DelayLine -> WireExit -> (the node at its end)
//!                           '-> ToTunnel ... (another host) ...^
//! router:  TransitClassifier -> CheckIpHeader -> LookupRoute -> DecIpTtl -> EtherRewrite -> (wires)
//!                  '-----------------'---------------'-------------'--> ToHost
//! egress:  (its node) -> Napt -> ToDoor        (the host) -> Napt -> (its node)
//! ingress: (its node) -> ToDoor                (a user) -> (its node)
//! ```
//!
//! Each node, port and wire gets a *slot*, its place in every list of its kind. Elements are only ever
//! added, so packets in flight are safe from a change. Those of what has gone are led nowhere.

use std::collections::BTreeMap;

use crate::config::{Config, DoorConfig, DoorKind, NodeConfig, Terminal, WireConfig};
use crate::elements::{
    CheckIpHeader, DecIpTtl, DelayLine, Discard, EtherRewrite, LookupRoute, Napt, RandomLoss,
    ToDoor, ToHost, ToTunnel, TransitClassifier, WireEntry, WireExit,
};
use crate::graph::{ElementId, Graph};
use crate::nat::Way;
use crate::network::{Crossing, Door, Network, Owner, Place};
use crate::table::Table;

#[derive(Default)]
pub(super) struct Wiring {
    pub node_slots: BTreeMap<u64, usize>,
    pub port_slots: BTreeMap<u64, usize>,
    pub wire_slots: BTreeMap<u64, usize>,
    nodes: Vec<NodeElements>,
    pub wires: Vec<WireElements>,
    pub door_slots: BTreeMap<u64, usize>,
    pub doors: Vec<DoorElements>,
    /// By port: the wire or the door that it leads to.
    pub leaving: Vec<Option<Exit>>,
}

#[derive(Clone, Copy)]
pub(super) struct Exit {
    pub element: ElementId,
    /// Who counts what is malformed.
    pub owner: Owner,
}

pub(super) struct DoorElements {
    outward: ElementId,
    pub inward: ElementId,
}

struct NodeElements {
    entry: ElementId,
    /// Absent if its kernel forwards.
    rewrite: Option<ElementId>,
    nowhere: ElementId,
}

pub(super) struct WireElements {
    pub entry: ElementId,
    loss: ElementId,
    tunnel: ElementId,
    pub delay: ElementId,
    exit: ElementId,
    nowhere: ElementId,
}

impl Wiring {
    /// `None` if a port or a wire names something that `config` lacks.
    pub fn configure(
        &mut self,
        config: &Config,
        graph: &mut Graph,
        network: &mut Network,
    ) -> Option<()> {
        for node in &config.nodes {
            self.add_node(node, graph, network);
        }
        for port in &config.ports {
            let node = *self.node_slots.get(&port.node)?;
            self.port_slots.entry(port.id).or_insert_with(|| {
                network
                    .places
                    .push(Place { node, interface: network.tables[node].add_interface() });
                network.places.len() - 1
            });
        }
        for wire in &config.wires {
            self.add_wire(wire, graph, network);
        }

        self.leaving = vec![None; network.places.len()];
        let mut terminals = vec![(Terminal::Nowhere, Terminal::Nowhere); self.wires.len()];
        for wire in &config.wires {
            terminals[self.wire_slots[&wire.id]] = (wire.from, wire.to);
        }
        for (slot, (from, to)) in terminals.into_iter().enumerate() {
            self.connect_wire(slot, from, to, graph, network)?;
        }
        for door in &config.doors {
            self.connect_door(door, graph, network)?;
        }
        for gone in network
            .doors
            .iter_mut()
            .filter(|door| config.doors.iter().all(|wanted| wanted.port != door.id))
        {
            gone.nat = None;
        }
        for (place, exit) in network.places.iter().zip(&self.leaving) {
            let node = &self.nodes[place.node];
            let next = exit.map_or(node.nowhere, |exit| exit.element);
            node.rewrite
                .into_iter()
                .for_each(|rewrite| graph.connect(rewrite, place.interface, next));
        }
        graph.is_complete().then_some(())
    }

    fn add_node(&mut self, config: &NodeConfig, graph: &mut Graph, network: &mut Network) {
        let node = self.nodes.len();
        if *self.node_slots.entry(config.id).or_insert(node) != node {
            return;
        }
        network.tables.push(Table::default());
        network.counters.nodes.push(Default::default());
        let (kernel, nowhere) =
            (graph.add(ToHost, &[]), graph.add(Discard(Owner::Node(node)), &[]));
        let rewrite = config.forwards.then(|| graph.add(EtherRewrite { node }, &[]));
        let entry = rewrite.map_or(kernel, |rewrite| {
            let ttl = graph.add(DecIpTtl, &[rewrite, kernel]);
            let lookup = graph.add(LookupRoute { node, seed: config.seed }, &[ttl, kernel]);
            let check = graph.add(CheckIpHeader, &[lookup, kernel]);
            graph.add(TransitClassifier, &[check, kernel])
        });
        self.nodes.push(NodeElements { entry, rewrite, nowhere });
    }

    fn add_wire(&mut self, config: &WireConfig, graph: &mut Graph, network: &mut Network) {
        let wire = self.wires.len();
        if *self.wire_slots.entry(config.id).or_insert(wire) != wire {
            return;
        }
        network.conditions.push(config.conditions);
        network.repairs.push(Default::default());
        network.arrivals.push(0);
        network.crossings.push(Crossing { id: config.id, ..Crossing::default() });
        network.counters.wires.push(Default::default());
        let nowhere = graph.add(Discard(Owner::Wire(wire)), &[]);
        let exit = graph.add(WireExit { wire }, &[nowhere]);
        let delay = graph.add(DelayLine::new(wire), &[exit]);
        let loss = graph.add(RandomLoss::new(wire, config.seed), &[delay]);
        let (entry, tunnel) =
            (graph.add(WireEntry { wire }, &[loss]), graph.add(ToTunnel { wire }, &[]));
        self.wires.push(WireElements { entry, loss, tunnel, delay, exit, nowhere });
    }

    fn connect_door(
        &mut self,
        config: &DoorConfig,
        graph: &mut Graph,
        network: &mut Network,
    ) -> Option<()> {
        let port = *self.port_slots.get(&config.port)?;
        let (node, door) = (
            network.places[port].node,
            *self.door_slots.entry(config.port).or_insert(self.doors.len()),
        );
        if door == self.doors.len() {
            let (mut outward, mut inward) =
                (graph.add(ToDoor { door }, &[]), self.nodes[node].entry);
            if let DoorKind::Nat { .. } = config.kind {
                outward = graph.add(Napt { door, way: Way::Out }, &[outward]);
                inward = graph.add(Napt { door, way: Way::In }, &[inward]);
            }
            self.doors.push(DoorElements { outward, inward });
            network.doors.push(Door { id: config.port, node, port, macs: config.macs, nat: None });
        }
        self.leaving[port] =
            Some(Exit { element: self.doors[door].outward, owner: Owner::Node(node) });
        Some(())
    }

    fn connect_wire(
        &mut self,
        slot: usize,
        from: Terminal,
        to: Terminal,
        graph: &mut Graph,
        network: &mut Network,
    ) -> Option<()> {
        let wire = &self.wires[slot];
        if let Terminal::Port(port) = from {
            self.leaving[*self.port_slots.get(&port)?] =
                Some(Exit { element: wire.entry, owner: Owner::Wire(slot) });
        }
        if let Terminal::Port(port) = to {
            network.arrivals[slot] = *self.port_slots.get(&port)?;
            graph.connect(wire.loss, 0, wire.delay);
            graph.connect(wire.delay, 0, wire.exit);
            graph.connect(
                wire.exit,
                0,
                self.nodes[network.places[network.arrivals[slot]].node].entry,
            );
        } else {
            graph.connect(wire.loss, 0, wire.tunnel);
            graph.connect(wire.delay, 0, wire.nowhere);
        }
        let [from, to] =
            [from, to].map(|end| if let Terminal::Peer(peer) = end { Some(peer) } else { None });
        let crossing = &mut network.crossings[slot];
        crossing.expected = crossing.expected.filter(|_| crossing.from == from);
        (crossing.from, crossing.to) = (from, to);
        Some(())
    }
}
