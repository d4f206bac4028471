//! Keeps the engine and the TAPs in step with the wiring.

use std::net::UdpSocket;
use std::os::fd::AsFd;
use std::path::Path;
use std::sync::Arc;

use anyhow::Result;
use click_lite::Time;
use click_lite::driver::now;
use netlink_packet_route::RouteNetlinkMessage;
use netlink_packet_route::link::{LinkAttribute, LinkMessage};
use parking_lot::{Mutex, MutexGuard};

use super::engine::Engine;
use super::logs;
use super::member::Member;
use super::tally::Tally;
use super::wiring::{Closing, Port, Wiring};
use crate::api::{HostPlan, paths};
use crate::confine::Confines;

/// Descriptors that are on their way count against the sender's limit on open files.
const ASKED_AT_ONCE: usize = 16;

/// Its locks are taken in the order of its fields.
pub(super) struct Fabric {
    wiring: Mutex<Wiring>,
    pub tally: Mutex<Tally>,
    engine: Mutex<Arc<Engine>>,
    /// Held here, so that tunnels keep their port when an engine is replaced.
    pub socket: Option<UdpSocket>,
}

impl Fabric {
    pub fn new(plan: Arc<HostPlan>, engine: Engine, socket: Option<UdpSocket>) -> Self {
        let engine = Mutex::new(engine.into());
        Self { wiring: Wiring::new(plan).into(), tally: Mutex::default(), engine, socket }
    }

    pub fn engine(&self) -> Arc<Engine> {
        self.engine.lock().clone()
    }

    pub fn wiring(&self) -> MutexGuard<'_, Wiring> {
        self.wiring.lock()
    }

    pub fn member(&self, name: &str) -> Option<Arc<Member>> {
        self.wiring().members.get(name).cloned()
    }

    pub fn members(&self) -> Vec<Arc<Member>> {
        self.wiring().members.values().cloned().collect()
    }

    /// Starts `routes.jsonl`. Returns time zero, which is now unless it is given.
    pub fn record(&self, zero: Option<Time>, is_resumed: bool) -> Result<Time> {
        let mut wiring = self.wiring();
        let zero =
            self.engine().record(&logs::append(Path::new(paths::ROUTES))?, zero, is_resumed)?;
        wiring.recording = Some(zero);
        Ok(zero)
    }

    /// Puts a new engine in place of one that has died, with the links as they are now.
    pub fn replace_engine(&self, confines: &Confines) -> Result<()> {
        let wiring = self.wiring();
        let engine =
            Engine::start(wiring.board.plan.engine.as_deref(), self.socket.as_ref(), confines)?;
        engine.hasten(confines)?;
        self.configure(&engine, &wiring)?;
        for setting in &wiring.settings {
            // Its node may have been made anew.
            let _ = engine.write(setting.member, setting.value.clone());
        }
        if wiring.recording.is_some() {
            engine.record(&logs::append(Path::new(paths::ROUTES))?, wiring.recording, true)?;
        }
        let mut tally = self.tally.lock();
        tally.bury_engine();
        *self.engine.lock() = Arc::new(engine);
        Ok(())
    }

    /// After a change of nodes, TAPs, peers or the plan.
    pub fn rewire(&self, wiring: &mut Wiring) -> Result<()> {
        self.configure(&self.engine(), wiring)?;
        self.set_devices(wiring, &Vec::from_iter(0..wiring.board.links.len()));
        Ok(())
    }

    /// Makes these links what the board says. Returns the time from which packets met the change.
    pub fn enact(&self, wiring: &mut Wiring, links: &[usize]) -> Time {
        let board = &wiring.board;
        let wires = links.iter().flat_map(|&link| {
            [0, 1].map(|side| (board.plan.links[link].wire_id(side), board.conditions(link, side)))
        });
        // An engine that fails here is replaced, and its successor starts from `wiring`.
        let _ = self.engine().set(wires.collect(), &board.traces);
        let time = now();
        self.set_devices(wiring, links);
        time
    }

    pub fn sample_engine(&self) {
        let engine = self.engine();
        if let (Ok(counters), Ok(tunnels), Ok(doors)) =
            (engine.counters(), engine.tunnels(), engine.doors())
        {
            let mut tally = self.tally.lock();
            if Arc::ptr_eq(&engine, &self.engine()) {
                tally.see_engine(counters, tunnels);
                tally.see_doors(doors);
            }
        }
    }

    pub fn read_tap(&self, wire: u64, port: &Port) {
        let Ok(link) = port.member.netlink.lock().link(port.ifindex) else { return };
        for attribute in link.attributes {
            if let LinkAttribute::Stats64(stats) = attribute {
                self.tally.lock().see_tap(wire, port.id, stats.tx_dropped, port.has_carrier);
            }
        }
    }

    /// Ends every node's processes, and then the engine and the TAPs.
    pub fn dismantle(&self) {
        let members = self.members();
        members.iter().for_each(|member| member.dismiss());
        members.iter().for_each(|member| member.node.wait());
        let mut wiring = self.wiring();
        let engine = self.engine();
        engine.kill();
        // Only so that ours are the last descriptors, which do the slow closing.
        let _ = engine.wait();
        wiring.doors.drain(..).for_each(|door| door.dismiss_gate());
        drop(Closing(std::mem::take(&mut wiring.ports).into_values().collect()));
    }

    /// The errors ignored here mean that a node has deleted its own interface.
    fn set_devices(&self, Wiring { board, ports, .. }: &mut Wiring, links: &[usize]) {
        for (index, side) in links.iter().flat_map(|&link| [(link, 0), (link, 1)]) {
            let (link, wire) = (&board.links[index], board.plan.links[index].wire_id(side));
            let Some(port) = ports.get_mut(&wire) else { continue };
            if port.has_carrier != link.has_carrier() {
                self.read_tap(wire, port);
                port.has_carrier = link.has_carrier();
                let _ = port.tap.set_carrier(port.has_carrier);
                // This also makes the kernel announce the change at once.
                self.read_tap(wire, port);
            }
            let mtu = link.values(side).mtu;
            if std::mem::replace(&mut port.interface.mtu, mtu) != mtu {
                let mut message = LinkMessage::default();
                message.header.index = port.ifindex;
                message.attributes.push(LinkAttribute::Mtu(mtu));
                let _ = port.member.netlink.lock().change(RouteNetlinkMessage::SetLink(message), 0);
            }
        }
    }

    fn configure(&self, engine: &Engine, wiring: &Wiring) -> Result<()> {
        let new = wiring.members.values().filter(|member| !engine.knows(member.id));
        let mut sockets = Vec::new();
        for some in Vec::from_iter(new).chunks(ASKED_AT_ONCE) {
            let asked = Vec::from_iter(some.iter().map(|member| member.node.watch()));
            sockets.extend(asked.into_iter().map(|answer| answer()));
        }
        let sockets = sockets.into_iter().collect::<Result<Vec<_>>>()?;
        let taps = wiring
            .ports
            .values()
            .map(|port| port.tap.as_fd())
            .chain(wiring.multicast_ports().map(|(_, port)| port.made.tap.as_fd()))
            .chain(wiring.door_ports().map(|(_, port, _)| port.made.tap.as_fd()));
        let taps = taps.chain(wiring.door_ports().map(|(.., door)| door.fd.as_fd()));
        let config = wiring.engine_config(&self.tally.lock());
        // An engine that fails here is replaced, and its successor starts from `wiring`.
        let answer = engine.configure(
            config,
            &Vec::from_iter(taps.chain(sockets.iter().flatten().map(AsFd::as_fd))),
        );
        answer.unwrap_or(Ok(())).map_err(anyhow::Error::msg)
    }
}
