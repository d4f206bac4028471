//! What must change as one: the links' state, this host's nodes and TAPs, and its peers.

use std::collections::{BTreeMap, BTreeSet};
use std::sync::Arc;

use anyhow::{Context, Result};
use click_lite::driver::Tap;
use click_lite::{
    Config, DoorConfig, DoorKind, Exemptions, Forwarder, HandlerValue, MulticastConfig, NodeConfig,
    PortConfig, SwitchConfig, SwitchMember, Terminal, Time, UserConfig, VpnConfig, WireConfig,
};
use parking_lot::Mutex;

use super::board::Board;
use super::doors::{Door, DoorPort, MACS};
use super::member::Member;
use super::multicast::MulticastPort;
use super::tally::Tally;
use crate::api::{
    Forwarding, HostPlan, InterfacePlan, MULTICAST_INTERFACE, NodeKind, NodePlan, PeerHost, Uplink,
    Vpn, VpnKind,
};
use crate::gate::{Beyond, DoorKey};
use crate::node::Furnished;
use crate::routing::Circumstances;

/// Closing a TAP waits on the kernel for some 20 ms, and those waits can overlap.
const CLOSERS: usize = 64;

pub(super) struct Wiring {
    pub board: Board,
    pub members: BTreeMap<String, Arc<Member>>,
    /// By the wire that leaves each.
    pub ports: BTreeMap<u64, Port>,
    pub peers: Vec<PeerHost>,
    pub doors: Vec<Arc<Door>>,
    pub vpn: Option<Vpn>,
    /// For an engine that has to be replaced.
    pub settings: Vec<Setting>,
    /// Time zero, while routes are being recorded.
    pub recording: Option<Time>,
    last_id: u64,
}

pub(super) struct Port {
    pub id: u64,
    pub member: Arc<Member>,
    /// With the MTU that it has now.
    pub interface: InterfacePlan,
    pub ifindex: u32,
    pub tap: Tap,
    pub has_carrier: bool,
}

/// What a handler was set to, while its node had this graph.
pub(super) struct Setting {
    pub member: u64,
    pub node: String,
    pub graph: String,
    pub value: HandlerValue,
}

/// TAPs that close quickly when dropped.
pub(super) struct Closing<T: Send>(pub Vec<T>);

impl Wiring {
    pub fn new(plan: Arc<HostPlan>) -> Self {
        let (members, ports, peers) = Default::default();
        Self {
            board: Board::new(plan),
            members,
            ports,
            peers,
            doors: Vec::new(),
            vpn: None,
            settings: Vec::new(),
            recording: None,
            last_id: 0,
        }
    }

    pub fn next_id(&mut self) -> u64 {
        self.last_id += 1;
        self.last_id
    }

    pub fn add_port(&mut self, member: &Arc<Member>, interface: &InterfacePlan, made: Furnished) {
        let wire = self.board.plan.links[interface.link].wire_id(interface.side);
        let (Furnished { ifindex, tap }, id) = (made, self.next_id());
        let (member, interface) = (member.clone(), interface.clone());
        self.ports.insert(wire, Port { id, member, interface, ifindex, tap, has_carrier: true });
    }

    /// Takes out the nodes and TAPs that the board's plan has no use for.
    pub fn take_unwanted(&mut self) -> (Vec<Arc<Member>>, Vec<(u64, Port)>) {
        let plan = self.board.plan.clone();
        let open = Vec::from_iter(
            self.doors.iter().filter(|door| door.is_open()).map(|door| door.key.clone()),
        );
        // One that has no successor stays, in case this change is undone.
        let dead = Vec::from_iter(
            self.doors.extract_if(.., |door| !door.is_open() && open.contains(&door.key)),
        );
        let has_dead_door = |member: &Member| {
            member.doors.iter().any(|port| dead.iter().any(|door| door.key == port.key))
        };
        let (mut stay, mut devices) = (BTreeSet::new(), BTreeMap::new());
        for index in plan.own_nodes() {
            let node = &plan.nodes[index];
            if let Some(member) = self
                .members
                .get(&node.name)
                .filter(|member| member.serves_as(&plan, index) && !has_dead_door(member))
            {
                stay.insert(member.id);
                devices.extend(
                    node.interfaces.iter().map(|end| (plan.links[end.link].wire_id(end.side), end)),
                );
            }
        }
        let members = self.members.extract_if(.., |_, member| !stay.contains(&member.id));
        let members = members.map(|(_, member)| member).collect();
        let ports = self.ports.extract_if(.., |wire, port| {
            devices.get(wire).is_none_or(|wanted| !wanted.is_same_device(&port.interface))
        });
        (members, ports.collect())
    }

    pub fn door(&self, key: &DoorKey) -> Result<Arc<Door>> {
        self.doors
            .iter()
            .find(|door| door.key == *key)
            .cloned()
            .context("a door of the slice was not opened; try again")
    }

    /// The doors that the engine serves, in the order of its configuration.
    pub fn door_ports(&self) -> impl Iterator<Item = (&Member, &DoorPort, &Door)> {
        let ports = self
            .members
            .values()
            .flat_map(|member| member.doors.iter().map(move |port| (&**member, port)));
        ports.filter_map(|(member, port)| {
            Some((member, port, &**self.doors.iter().find(|door| door.key == port.key)?))
        })
    }

    pub fn multicast_ports(&self) -> impl Iterator<Item = (&Member, &MulticastPort)> {
        self.members.values().filter_map(|member| Some((&**member, member.multicast.as_ref()?)))
    }

    /// A slice that is on no testbed makes its own keys, when it first needs them.
    pub fn own_vpn(&mut self) -> Result<&mut Vpn> {
        let vpn = self.vpn.take().map_or_else(Vpn::generate, Ok)?;
        Ok(self.vpn.insert(vpn))
    }

    /// With the plan and the node's place in it. `None` once the node is no longer wanted.
    pub fn circumstances(&self, member: &Member) -> Option<(Arc<HostPlan>, usize, Circumstances)> {
        self.members.get(&member.plan.name).filter(|it| it.id == member.id)?;
        let (board, name) = (&self.board, &member.plan.name);
        let index = board.plan.nodes.iter().position(|node| node.name == *name)?;
        let weights = board.plan.nodes[index].interfaces.iter().map(|own| {
            [own.side, 1 - own.side].map(|side| board.links[own.link].values(side).weight)
        });
        let far_end = |[a, b]: [usize; 2]| (a == index).then_some(b).or((b == index).then_some(a));
        let now = Circumstances {
            weights: weights.collect(),
            shunned: board.failed_sessions().filter_map(far_end).collect(),
            announced: board.announced(index),
            uplink: self.uplink(name).cloned(),
        };
        Some((board.plan.clone(), index, now))
    }

    /// The latest, as a dead one stays until its successor is in place.
    pub fn uplink(&self, node: &str) -> Option<&Uplink> {
        let key = DoorKey::Uplink { node: node.into() };
        self.doors.iter().rfind(|door| door.key == key)?.uplink()
    }

    pub fn graph_of(&self, node: &str) -> Option<String> {
        self.board.plan.nodes.iter().find(|plan| plan.name == node)?.click.clone()
    }

    /// The hosts that links lead to.
    pub fn far_hosts(&self) -> BTreeSet<&str> {
        let plan = &self.board.plan;
        (0..plan.links.len()).filter_map(|link| plan.far_host(link)).collect()
    }

    pub fn peer(&self, host: &str) -> Option<&PeerHost> {
        self.peers.iter().find(|peer| peer.host == host)
    }

    /// Its nodes and ports are in the order of `members`, `ports`, [`Wiring::multicast_ports`] and [`Wiring::door_ports`].
    pub fn engine_config(&self, tally: &Tally) -> Config {
        let plan = &self.board.plan;
        let engine_of = |host: &str| self.peer(host)?.engine.as_ref();
        let planned = BTreeMap::from_iter(plan.nodes.iter().map(|node| (&node.name, node)));
        let nodes = self.members.values().map(|member| NodeConfig {
            id: member.id,
            name: member.plan.name.clone(),
            forwarder: planned
                .get(&member.plan.name)
                .map_or(Forwarder::Kernel, |node| forwarder(plan, node, member)),
            is_failed: member.power.is_off(),
            seed: member.plan.seed,
            multicast: member.multicast.as_ref().map(|it| MulticastConfig {
                port: it.id,
                is_router: member.plan.kind == NodeKind::Router,
            }),
        });
        let ports = self.ports.values().map(|port| PortConfig {
            id: port.id,
            name: port.interface.name.clone(),
            node: port.member.id,
            ifindex: port.ifindex,
        });
        let links = plan.links.iter().enumerate().filter(|&(index, _)| plan.has_end_here(index));
        let wires = links.flat_map(|(index, link)| {
            let terminals = [0, 1].map(|side| match plan.is_here(link.ends[side].node) {
                true if plan.nodes[link.ends[side].node].kind == NodeKind::Lan => {
                    Some(Terminal::Switch)
                }
                true => self.ports.get(&link.wire_id(side)).map(|port| Terminal::Port(port.id)),
                false => {
                    plan.far_host(index).and_then(engine_of).map(|peer| Terminal::Peer(peer.id))
                }
            });
            [0, 1].map(|side| WireConfig {
                id: link.wire_id(side),
                from: terminals[side].unwrap_or(Terminal::Nowhere),
                to: terminals[1 - side].unwrap_or(Terminal::Nowhere),
                seed: link.seeds[side],
                conditions: self.board.conditions(index, side),
            })
        });
        Config {
            nodes: nodes.collect(),
            ports: ports
                .chain(self.multicast_ports().map(|(member, port)| PortConfig {
                    id: port.id,
                    name: MULTICAST_INTERFACE.into(),
                    node: member.id,
                    ifindex: port.made.ifindex,
                }))
                .chain(self.door_ports().map(|(member, port, _)| PortConfig {
                    id: port.id,
                    name: port.interface.into(),
                    node: member.id,
                    ifindex: port.made.ifindex,
                }))
                .collect(),
            doors: self
                .door_ports()
                .map(|(member, port, door)| DoorConfig {
                    port: port.id,
                    macs: MACS,
                    kind: self.door_kind(member, port, door, tally),
                })
                .collect(),
            wires: wires.collect(),
            bandwidth: plan.resources.bandwidth_bps,
            switches: switches(plan),
            traces: self.board.traces.values().cloned().collect(),
            names: plan.names(),
            tunnel: plan.share.as_ref().map(|share| share.tunnel.clone()),
            peers: self.far_hosts().into_iter().filter_map(engine_of).cloned().collect(),
        }
    }

    fn door_kind(&self, member: &Member, port: &DoorPort, door: &Door, tally: &Tally) -> DoorKind {
        if door.uplink().is_some() {
            return DoorKind::Routed;
        }
        if let Beyond::Nat(_, address) = door.beyond {
            let inherited =
                tally.doors.nats.get(&port.id).map(|nat| nat.busy.clone()).unwrap_or_default();
            return DoorKind::Nat { address, inside: self.board.plan.prefixes(), inherited };
        }
        let heard = tally.users();
        let users = self.vpn.iter().flat_map(|vpn| vpn.served(&self.board.plan));
        let users = users
            .filter(|user| user.kind == VpnKind::WireGuard && user.node == member.plan.name)
            .map(|user| UserConfig {
                id: user.serial,
                address: user.address,
                key: user.key,
                preshared: user.preshared,
                endpoint: heard.get(&user.serial).and_then(|report| report.endpoint),
            });
        DoorKind::WireGuard(VpnConfig {
            secret: self.vpn.as_ref().map(|vpn| vpn.wireguard_secret).unwrap_or_default(),
            users: users.collect(),
        })
    }
}

fn forwarder(plan: &HostPlan, node: &NodePlan, member: &Member) -> Forwarder {
    let openvpn = node.ingress(VpnKind::OpenVpn).map(|ingress| ingress.kind.interface().into());
    // The engine sees a new interface before it is given its TAP.
    let planned = node.interfaces.iter().map(|interface| interface.name.clone());
    let overlays = plan.overlays.iter().filter_map(|it| it.device(&node.name));
    match node.forwarding {
        Forwarding::Auto => Forwarder::Auto(Exemptions {
            devices: planned.chain(openvpn).chain(overlays).collect(),
            has_frr_sockets: member
                .processes
                .iter()
                .any(|it| ["isisd", "fabricd", "bfdd"].contains(it)),
        }),
        Forwarding::Engine => Forwarder::Engine,
        Forwarding::Kernel => Forwarder::Kernel,
        Forwarding::Click => plan.graph(node).map_or(Forwarder::Kernel, Forwarder::Graph),
    }
}

fn switches(plan: &HostPlan) -> Vec<SwitchConfig> {
    let lans = plan
        .nodes
        .iter()
        .enumerate()
        .filter(|&(index, node)| node.kind == NodeKind::Lan && plan.is_here(index));
    let member = |own: &InterfacePlan| {
        let (link, far) = (&plan.links[own.link], 1 - own.side);
        SwitchMember {
            mac: plan.interface(link.ends[far]).mac,
            wires: [link.wire_id(far), link.wire_id(own.side)],
        }
    };
    lans.map(|(_, lan)| SwitchConfig {
        id: lan.switch_id(),
        members: lan.interfaces.iter().map(member).collect(),
    })
    .collect()
}

impl<T: Send> Drop for Closing<T> {
    fn drop(&mut self) {
        let closers = self.0.len().min(CLOSERS);
        let left = Mutex::new(std::mem::take(&mut self.0));
        let next = || left.lock().pop();
        std::thread::scope(|scope| {
            for _ in 0..closers {
                // With fewer threads it is merely slower.
                let _ =
                    std::thread::Builder::new().spawn_scoped(scope, || while next().is_some() {});
            }
        });
    }
}
