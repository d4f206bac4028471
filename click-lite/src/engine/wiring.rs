//! Builds a slice's element graph, and changes it while it runs.
//!
//! ```text
//! wire:    (see `link`) -> a port's node, or a switch
//! node:    the built-in router, its own graph, or its kernel alone
//! egress:  (its node) -> Napt -> ToDoor        (the host) -> Napt -> Arrive
//! ingress: (its node) -> ToDoor                (a user) -> Arrive
//! ```
//!
//! Each node, port and wire gets a *slot*, its place in every list of its kind. A wire's elements
//! stay for good, so packets in flight are safe from a change. Those of what has gone are led nowhere.

use std::collections::BTreeMap;

use super::program::Program;
use crate::click::Extras;
use crate::config::{
    Config, DoorConfig, DoorKind, Forwarder, NodeConfig, SwitchConfig, SwitchMember, Terminal,
    WireConfig,
};
use crate::door::{Arrive, Napt, Shut, ToDoor};
use crate::elements::Router;
use crate::graph::{Graph, Inlet};
use crate::lan::LanSwitch;
use crate::link::{DelayLine, Entry, Exit, Impairments, Shaper, ToTunnel};
use crate::multicast::{FROM_NODE, Multicast};
use crate::nat::Way;
use crate::network::{Crossing, Door, Flooding, Network, Node, Owner, Port, Sink, Wire};

#[derive(Default)]
pub(super) struct Wiring {
    pub node_slots: BTreeMap<u64, usize>,
    pub port_slots: BTreeMap<u64, usize>,
    pub wire_slots: BTreeMap<u64, usize>,
    pub door_slots: BTreeMap<u64, usize>,
    /// These four are by the slot of their node.
    pub programs: BTreeMap<usize, Program>,
    routers: BTreeMap<usize, Inlet>,
    floods: BTreeMap<usize, Inlet>,
    switches: BTreeMap<usize, (Vec<SwitchMember>, Inlet)>,
    pub wires: Vec<WireElements>,
    pub doors: Vec<DoorElements>,
}

pub(super) struct DoorElements {
    open: [Inlet; 2],
    shut: Inlet,
    pub inward: Inlet,
}

pub(super) struct WireElements {
    entry: Inlet,
    pub shaper: Inlet,
    impairments: Inlet,
    tunnel: Inlet,
    pub delay: Inlet,
}

/// The graph and the network, as they are being changed.
pub(super) struct Site<'a> {
    pub graph: &'a mut Graph,
    pub network: &'a mut Network,
}

impl Wiring {
    /// `None` if a port or a wire names something that `config` lacks.
    pub fn connect(&mut self, config: &Config, site: &mut Site) -> Option<()> {
        let ids = config
            .nodes
            .iter()
            .map(|node| node.id)
            .chain(config.switches.iter().map(|switch| switch.id));
        ids.for_each(|id| self.add_node(id, site));
        for port in &config.ports {
            let (node, slot) = (*self.node_slots.get(&port.node)?, site.network.ports.len());
            if *self.port_slots.entry(port.id).or_insert(slot) == slot {
                let interface = site.network.nodes[node].table.add_interface(slot);
                site.network.ports.push(Port {
                    node,
                    interface,
                    from_device: None,
                    from_host: None,
                    leaving: None,
                });
            }
        }
        config.wires.iter().for_each(|wire| self.add_wire(wire, site));
        site.network.ports.iter_mut().for_each(|port| port.leaving = None);
        let mut terminals = vec![(Terminal::Nowhere, Terminal::Nowhere); self.wires.len()];
        for wire in &config.wires {
            terminals[self.wire_slots[&wire.id]] = (wire.from, wire.to);
        }
        for (slot, (from, to)) in terminals.into_iter().enumerate() {
            self.connect_wire(slot, from, to, site)?;
        }
        config.switches.iter().try_for_each(|switch| self.connect_switch(switch, site))?;
        config.nodes.iter().try_for_each(|node| self.connect_multicast(node, site))?;
        config.doors.iter().try_for_each(|door| self.connect_door(door, &config.nodes, site))?;
        for door in &mut site.network.doors {
            door.nat.take_if(|_| config.doors.iter().all(|wanted| wanted.port != door.id));
        }
        Some(())
    }

    /// Gives each node its graph. One that is wrong leaves its node to the kernel, and is the error.
    pub fn program(
        &mut self,
        config: &Config,
        extras: Extras,
        site: &mut Site,
    ) -> Result<(), String> {
        let mut ports = BTreeMap::<u64, BTreeMap<&str, usize>>::new();
        for port in &config.ports {
            ports.entry(port.node).or_default().insert(&port.name, self.port_slots[&port.id]);
        }
        let (mut earlier, mut outcome) = (std::mem::take(&mut self.programs), Ok(()));
        for node in &config.nodes {
            let (slot, mut ports) =
                (self.node_slots[&node.id], ports.remove(&node.id).unwrap_or_default());
            let flooding = site.network.nodes[slot].flooding;
            ports.retain(|_, &mut port| flooding.is_none_or(|it| it.port != port));
            let mut old = earlier.remove(&slot);
            let program =
                Program::follow(&mut old, node, slot, &ports, &config.names, extras, site);
            old.into_iter().for_each(|old| old.retire(site));
            let program = program.unwrap_or_else(|why| {
                outcome = Err(format!("node {}: {why}", node.name));
                None
            });
            let is_built_in = matches!(node.forwarder, Forwarder::Engine | Forwarder::Auto(_));
            let router = is_built_in.then(|| {
                let router = Box::new(Router::new(slot, node.seed));
                let add = || site.graph.add(router, Owner::Node(slot), &[]);
                *self.routers.entry(slot).or_insert_with(add)
            });
            for (name, &port) in &ports {
                let port = &mut site.network.ports[port];
                [port.from_device, port.from_host] =
                    program.as_ref().map_or([router, None], |it| it.entrances(name));
            }
            site.network.nodes[slot].is_handed_over &= matches!(node.forwarder, Forwarder::Auto(_));
            self.programs.extend(program.map(|program| (slot, program)));
        }
        earlier.into_values().for_each(|gone| gone.retire(site));
        outcome
    }

    /// Whether anything in it can make many packets of one.
    pub fn may_multiply(&self) -> bool {
        !self.programs.is_empty() || !self.switches.is_empty() || !self.floods.is_empty()
    }

    fn add_node(&mut self, id: u64, Site { network, .. }: &mut Site) {
        let slot = network.nodes.len();
        if *self.node_slots.entry(id).or_insert(slot) == slot {
            network.nodes.push(Node::default());
            network.counters.nodes.push(Default::default());
        }
    }

    fn add_wire(
        &mut self,
        &WireConfig { id, seed, .. }: &WireConfig,
        Site { graph, network }: &mut Site,
    ) {
        let (wire, owner) = (self.wires.len(), Owner::Wire(self.wires.len()));
        if *self.wire_slots.entry(id).or_insert(wire) != wire {
            return;
        }
        network
            .wires
            .push(Wire { crossing: Crossing { id, ..Crossing::default() }, ..Wire::default() });
        network.counters.wires.push(Default::default());
        let exit = graph.add(Box::new(Exit { wire }), owner, &[]);
        let delay = graph.add(Box::new(DelayLine::new(wire, seed)), owner, &[exit]);
        let tunnel = graph.add(Box::new(ToTunnel { wire }), owner, &[]);
        let impairments = graph.add(Box::new(Impairments::new(wire, seed)), owner, &[]);
        let shaper = graph.add(Box::new(Shaper::new(wire, seed)), owner, &[impairments]);
        let entry = graph.add(Box::new(Entry::new(wire)), owner, &[]);
        self.wires.push(WireElements { entry, shaper, impairments, tunnel, delay });
    }

    fn connect_wire(
        &self,
        slot: usize,
        from: Terminal,
        to: Terminal,
        Site { graph, network }: &mut Site,
    ) -> Option<()> {
        let (elements, wire) = (&self.wires[slot], &mut network.wires[slot]);
        if let Terminal::Port(port) = from {
            network.ports[*self.port_slots.get(&port)?].leaving =
                Some((elements.entry, Owner::Wire(slot)));
        }
        wire.sink = if let Terminal::Port(port) = to {
            Some(Sink::Port(*self.port_slots.get(&port)?))
        } else {
            None
        };
        let onward = if matches!(to, Terminal::Port(_) | Terminal::Switch) {
            elements.delay
        } else {
            elements.tunnel
        };
        graph.connect(elements.entry, &[elements.shaper, onward]);
        graph.connect(elements.impairments, &[onward]);
        let [from, to] =
            [from, to].map(|end| if let Terminal::Peer(peer) = end { Some(peer) } else { None });
        let crossing = &mut wire.crossing;
        crossing.expected = crossing.expected.filter(|_| crossing.from == from);
        (crossing.from, crossing.to) = (from, to);
        Some(())
    }

    fn connect_switch(
        &mut self,
        SwitchConfig { id, members }: &SwitchConfig,
        site: &mut Site,
    ) -> Option<()> {
        let slot = self.node_slots[id];
        if self.switches.get(&slot).is_none_or(|(known, _)| known != members) {
            let outputs = members
                .iter()
                .map(|member| Some(self.wires[*self.wire_slots.get(&member.wires[1])?].entry));
            let switch = Box::new(LanSwitch::new(members.iter().map(|member| member.mac)));
            let inlet =
                site.graph.add(switch, Owner::Node(slot), &outputs.collect::<Option<Vec<_>>>()?);
            self.switches.insert(slot, (members.clone(), inlet));
        }
        for (input, member) in (0..).zip(members) {
            let sink = Sink::Switch(Inlet { input, ..self.switches[&slot].1 });
            site.network.wires[*self.wire_slots.get(&member.wires[0])?].sink = Some(sink);
        }
        Some(())
    }

    fn connect_multicast(
        &mut self,
        node: &NodeConfig,
        Site { graph, network }: &mut Site,
    ) -> Option<()> {
        let Some(config) = node.multicast else { return Some(()) };
        let (slot, port) = (self.node_slots[&node.id], *self.port_slots.get(&config.port)?);
        let add = || graph.add(Box::new(Multicast::new(slot)), Owner::Node(slot), &[]);
        let inlet = *self.floods.entry(slot).or_insert_with(add);
        network.nodes[slot].flooding = Some(Flooding { inlet, port, is_router: config.is_router });
        network.ports[port].leaving =
            Some((Inlet { input: FROM_NODE, ..inlet }, Owner::Node(slot)));
        Some(())
    }

    fn connect_door(
        &mut self,
        config: &DoorConfig,
        nodes: &[NodeConfig],
        Site { graph, network }: &mut Site,
    ) -> Option<()> {
        let port = *self.port_slots.get(&config.port)?;
        let (node, door) = (
            network.ports[port].node,
            *self.door_slots.entry(config.port).or_insert(self.doors.len()),
        );
        let owner = Owner::Node(node);
        if door == self.doors.len() {
            let mut outward = graph.add(Box::new(ToDoor { door }), owner, &[]);
            let mut inward = graph.add(Box::new(Arrive { port }), owner, &[]);
            if let DoorKind::Nat { .. } = config.kind {
                outward = graph.add(Box::new(Napt { door, way: Way::Out }), owner, &[outward]);
                inward = graph.add(Box::new(Napt { door, way: Way::In }), owner, &[inward]);
            }
            let shut = graph.add(Box::new(Shut), owner, &[]);
            self.doors.push(DoorElements { open: [outward, inward], shut, inward });
            network.doors.push(Door { id: config.port, node, macs: config.macs, nat: None });
        }
        let is_failed =
            nodes.iter().any(|other| other.is_failed && self.node_slots[&other.id] == node);
        let elements = &mut self.doors[door];
        let [outward, inward] = if is_failed { [elements.shut; 2] } else { elements.open };
        (network.ports[port].leaving, elements.inward) = (Some((outward, owner)), inward);
        Some(())
    }
}
