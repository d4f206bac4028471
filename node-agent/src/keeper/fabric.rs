//! A slice's nodes, their TAPs and the engine between them, kept in step with the links' state.

use std::collections::BTreeMap;
use std::os::fd::AsFd;
use std::path::Path;
use std::sync::Arc;

use anyhow::Result;
use click_lite::driver::{Netlink, Tap, now};
use click_lite::{Config, NodeConfig, PortConfig, Time};
use netlink_packet_route::RouteNetlinkMessage;
use netlink_packet_route::link::{LinkAttribute, LinkMessage};
use parking_lot::{Mutex, MutexGuard};

use super::board::Link;
use super::engine::Engine;
use super::logs;
use super::tally::Tally;
use crate::api::{
    Direction, Forwarding, HostPlan, LinkStatus, Network, NodeKind, NodeStatus, paths,
};
use crate::node::Node;

/// Closing a TAP waits on the kernel for some 20 ms, and those waits can overlap.
const CLOSERS: usize = 64;

pub(super) struct Fabric {
    plan: &'static HostPlan,
    pub nodes: Vec<Node>,
    /// By node.
    netlinks: Vec<Mutex<Netlink>>,
    /// By port.
    ifindexes: Vec<u32>,
    wiring: Mutex<Wiring>,
    engine: Mutex<Arc<Engine>>,
    tally: Mutex<Tally>,
}

/// What must change as one.
pub(super) struct Wiring {
    pub links: Vec<Link>,
    taps: Taps,
    /// Time zero, while routes are being recorded.
    recording: Option<Time>,
}

/// TAPs with their ports. They close quickly when dropped.
#[derive(Default)]
pub(super) struct Taps(pub Vec<(usize, u32, Tap)>);

impl Fabric {
    pub fn new(plan: &'static HostPlan, nodes: Vec<Node>, mut taps: Taps) -> Result<Self> {
        taps.0.sort_by_key(|&(port, ..)| port);
        let links = plan.links.iter().map(|link| Link::new(link.wires)).collect();
        let wiring = Wiring { links, taps, recording: None };
        Ok(Self {
            plan,
            netlinks: nodes
                .iter()
                .map(|node| node.netlink().map(Mutex::new))
                .collect::<Result<_>>()?,
            ifindexes: wiring.taps.0.iter().map(|&(_, ifindex, _)| ifindex).collect(),
            engine: Mutex::new(Arc::new(start_engine(plan, &nodes, &wiring)?)),
            tally: Mutex::new(Tally::new(nodes.len(), wiring.taps.0.len())),
            wiring: Mutex::new(wiring),
            nodes,
        })
    }

    pub fn engine(&self) -> Arc<Engine> {
        self.engine.lock().clone()
    }

    pub fn wiring(&self) -> MutexGuard<'_, Wiring> {
        self.wiring.lock()
    }

    /// Starts `routes.jsonl`. Returns time zero.
    pub fn record(&self) -> Result<Time> {
        let mut wiring = self.wiring();
        let zero = self.engine().record(&logs::append(Path::new(paths::ROUTES))?, None)?;
        wiring.recording = Some(zero);
        Ok(zero)
    }

    /// Puts a new engine in place of one that has died, with the links as they are now.
    pub fn replace_engine(&self) -> Result<()> {
        let wiring = self.wiring();
        let engine = start_engine(self.plan, &self.nodes, &wiring)?;
        if wiring.recording.is_some() {
            engine.record(&logs::append(Path::new(paths::ROUTES))?, wiring.recording)?;
        }
        let mut tally = self.tally.lock();
        tally.bury_engine();
        *self.engine.lock() = Arc::new(engine);
        Ok(())
    }

    /// Makes these links, each given as it was before, what `wiring` now says. Returns the time from
    /// which packets met the change.
    pub fn enact(&self, wiring: &Wiring, changed: &BTreeMap<usize, Link>) -> Time {
        let ports = || changed.keys().flat_map(|link| [2 * link, 2 * link + 1]);
        let wires = ports().map(|port| (port, wiring.links[port / 2].conditions(port % 2)));
        // An engine that fails here is replaced, and its successor starts from `wiring`.
        let _ = self.engine().set(wires.collect());
        let time = now();
        // The errors ignored below mean that a node has deleted its own interface.
        for (port, ifindex, tap) in ports().filter_map(|port| wiring.taps.0.get(port)) {
            let (before, after) = (&changed[&(port / 2)], &wiring.links[port / 2]);
            if before.has_carrier() != after.has_carrier() {
                self.read_tap(*port, before.has_carrier());
                let _ = tap.set_carrier(after.has_carrier());
                // This also makes the kernel announce the change at once.
                self.read_tap(*port, after.has_carrier());
            }
            let mtu = after.values(port % 2).mtu;
            if mtu != before.values(port % 2).mtu {
                let mut message = LinkMessage::default();
                message.header.index = *ifindex;
                message.attributes.push(LinkAttribute::Mtu(mtu));
                let _ = self.netlink_of(*port).change(RouteNetlinkMessage::SetLink(message), 0);
            }
        }
        time
    }

    /// Notes the engine's counters, so that few are lost if it dies.
    pub fn sample_engine(&self) {
        let engine = self.engine();
        if let Ok(counters) = engine.counters() {
            let mut tally = self.tally.lock();
            if Arc::ptr_eq(&engine, &self.engine()) {
                tally.see_engine(counters);
            }
        }
    }

    pub fn network(&self) -> Network {
        self.sample_engine();
        for port in 0..self.ifindexes.len() {
            // Locked anew for each, so that the schedule is not held up.
            let wiring = self.wiring();
            self.read_tap(port, wiring.links[port / 2].has_carrier());
        }
        let counters = self.tally.lock().total();
        let states = self.wiring().links.clone();
        let nodes = self.plan.nodes.iter().zip(counters.nodes).map(|(node, counters)| NodeStatus {
            name: node.name.clone(),
            kind: node.kind,
            address: node.address,
            forwarding: node.forwarding,
            counters,
        });
        let links =
            self.plan.links.iter().zip(&states).enumerate().map(|(index, (link, state))| {
                let interfaces =
                    link.ends.map(|end| &self.plan.nodes[end.node].interfaces[end.interface]);
                LinkStatus {
                    name: link.name.clone(),
                    ends: link.ends.map(|end| self.plan.nodes[end.node].name.clone()),
                    interfaces: interfaces.map(|interface| interface.name.clone()),
                    addresses: interfaces.map(|interface| interface.address),
                    state: state.state(),
                    directions: self.directions(index, state),
                    counters: [0, 1].map(|side| counters.wires[2 * index + side].clone()),
                }
            });
        let (nodes, links) = (nodes.collect(), links.collect());
        Network { nodes, links, lateness: counters.lateness, ..Network::default() }
    }

    pub fn directions(&self, index: usize, link: &Link) -> [Direction; 2] {
        [0, 1].map(|side| {
            let values = link.values(side);
            Direction {
                from: self.plan.nodes[self.plan.links[index].ends[side].node].name.clone(),
                failed: link.conditions(side).failed,
                weight: values.weight,
                delay_s: values.delay.as_secs_f64(),
                loss: values.loss,
                mtu: values.mtu,
            }
        })
    }

    /// Ends every node's processes, and then the engine and the TAPs.
    pub fn dismantle(&self) {
        self.nodes.iter().for_each(Node::dismiss);
        self.nodes.iter().for_each(Node::wait);
        let mut wiring = self.wiring();
        let engine = self.engine();
        engine.kill();
        // Only so that ours are the last descriptors, which do the slow closing.
        let _ = engine.wait();
        wiring.taps = Taps::default();
    }

    fn netlink_of(&self, port: usize) -> MutexGuard<'_, Netlink> {
        self.netlinks[self.plan.links[port / 2].ends[port % 2].node].lock()
    }

    fn read_tap(&self, port: usize, has_carrier: bool) {
        let Ok(link) = self.netlink_of(port).link(self.ifindexes[port]) else { return };
        for attribute in link.attributes {
            if let LinkAttribute::Stats64(stats) = attribute {
                self.tally.lock().see_tap(port, stats.tx_dropped, has_carrier);
            }
        }
    }
}

impl Drop for Taps {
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

fn start_engine(plan: &HostPlan, nodes: &[Node], wiring: &Wiring) -> Result<Engine> {
    let node_configs = plan.nodes.iter().map(|node| NodeConfig {
        name: node.name.clone(),
        forwards: node.kind == NodeKind::Router && node.forwarding == Forwarding::Engine,
        seed: node.seed,
    });
    let ports = wiring.taps.0.iter().map(|&(port, ifindex, _)| {
        let (link, side) = (port / 2, port % 2);
        PortConfig {
            node: plan.links[link].ends[side].node,
            ifindex,
            peer: port ^ 1,
            seed: plan.links[link].seeds[side],
            conditions: wiring.links[link].conditions(side),
        }
    });
    let config = Config { nodes: node_configs.collect(), ports: ports.collect() };
    let sockets = nodes.iter().flat_map(|node| [node.netlink(), node.netlink()]);
    let sockets = sockets.collect::<Result<Vec<_>>>()?;
    let taps = wiring.taps.0.iter().map(|(.., tap)| tap.as_fd());
    Engine::start(&config, &taps.chain(sockets.iter().map(AsFd::as_fd)).collect::<Vec<_>>())
}
