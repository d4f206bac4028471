//! The slice's side of its doors: the interfaces and routes that they give their nodes, and what serves
//! them. The agent has opened the host's side, in `gate`.

mod dns;
mod openvpn;
mod relay;
pub(super) mod users;
pub(super) mod zone;

use std::net::Ipv4Addr;
use std::os::fd::{AsFd, BorrowedFd, OwnedFd};
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering};
use std::time::{Duration, Instant};

use anyhow::{Context, Result};
use click_lite::driver::Channel;
use ipnet::Ipv4Net;
use nix::poll::{PollFd, PollFlags, PollTimeout, poll};
use parking_lot::Mutex;

use super::Keeper;
use super::change::Change;
use super::member::Member;
use crate::api::{
    EGRESS_ADDRESS, EGRESS_GATEWAY, EGRESS_INTERFACE, EgressWay, Happening, Hop, Mac, NodePlan,
    RouteGroup, VpnKind,
};
use crate::gate::{DoorKey, Opening};
use crate::node::{Device, Furnished, Setup};
pub(super) use openvpn::command as openvpn_command;

/// The node's own on a door's interface, and the door's.
pub(super) const MACS: [Mac; 2] = [[2, 0, 0, 0, 0, 2], [2, 0, 0, 0, 0, 1]];
const EGRESS_MTU: u32 = 1500;
/// What `wg-quick` gives a client on Ethernet.
const WIREGUARD_MTU: u32 = 1420;
/// How soon a thread that serves a node notices that the node has gone.
const LOOK_UP: Duration = Duration::from_millis(100);

/// The host's side of a door.
pub(super) struct Door {
    pub key: DoorKey,
    /// A TUN or a UDP socket.
    pub fd: OwnedFd,
    pub egress: Option<Egress>,
}

pub(super) struct Egress {
    pub way: EgressWay,
    pub address: Ipv4Addr,
    pub is_open: AtomicBool,
    gate: Channel,
    /// Held from a request to the gate until its answer.
    turn: Mutex<()>,
    _table: OwnedFd,
}

/// A node's TAP that leads to a door.
pub(super) struct DoorPort {
    pub id: u64,
    pub key: DoorKey,
    pub interface: &'static str,
    pub made: Furnished,
}

/// A door, as its node sees it.
pub(super) struct Doorway {
    pub key: DoorKey,
    pub interface: &'static str,
    mtu: u32,
    own: Ipv4Net,
    far: Ipv4Addr,
    beyond: Ipv4Net,
}

pub(super) fn take_over(keeper: &Keeper, openings: Vec<Opening>, fds: Vec<OwnedFd>) -> Result<()> {
    let mut fds = fds.into_iter();
    let mut next = || fds.next().context("a door came without its descriptors");
    for Opening { key, egress, warnings } in openings {
        let fd = next()?;
        let egress = egress.map(|(way, address)| {
            anyhow::Ok(Egress {
                way,
                address,
                is_open: true.into(),
                _table: next()?,
                gate: next()?.into(),
                turn: Mutex::new(()),
            })
        });
        let door = Door { key, fd, egress: egress.transpose()? };
        keeper.fabric.wiring().doors.push(door.into());
        warnings
            .into_iter()
            .try_for_each(|message| keeper.events.write(Happening::Warning { message }, None))?;
    }
    Ok(())
}

/// Those of a node's doors that the engine serves. Their devices come after those of its links.
pub(super) fn doorways(node: &NodePlan) -> Vec<Doorway> {
    let egress = node.egress.clone().map(|plan| Doorway {
        key: DoorKey::Egress { node: node.name.clone(), plan },
        interface: EGRESS_INTERFACE,
        mtu: EGRESS_MTU,
        own: EGRESS_ADDRESS,
        far: EGRESS_GATEWAY,
        beyond: Ipv4Net::default(),
    });
    let ingress = node.ingress(VpnKind::WireGuard).map(|ingress| Doorway {
        key: DoorKey::Port(ingress.port),
        interface: ingress.kind.interface(),
        mtu: WIREGUARD_MTU,
        own: Ipv4Net::new_assert(ingress.gateway(), 30),
        far: ingress.far_end(),
        beyond: ingress.subnet,
    });
    egress.into_iter().chain(ingress).collect()
}

impl Doorway {
    /// Adds its device, and the route by that.
    pub fn furnish(&self, setup: &mut Setup) {
        let hops = vec![Hop { interface: setup.devices.len(), gateway: self.far.into() }];
        setup.node.routes.push(RouteGroup { hops, prefixes: vec![self.beyond.into()] });
        setup.devices.push(Device {
            name: self.interface.into(),
            mac: MACS[0],
            mtu: self.mtu,
            addresses: vec![self.own.into()],
            neighbours: vec![(self.far.into(), MACS[1])],
        });
    }
}

/// Starts what serves the doors of new nodes.
pub(super) fn start(change: &Change) -> Result<()> {
    let keeper = change.keeper;
    for member in change.new_members() {
        if let Some(plan) = member.plan.egress.clone() {
            let door = keeper
                .fabric
                .wiring()
                .door(&DoorKey::Egress { node: member.plan.name.clone(), plan })?;
            dns::serve(keeper, &member, EGRESS_ADDRESS.addr(), Some(door.clone()))?;
            let member = member.clone();
            keeper.spawn("gate", move || watch_gate(keeper, &member, &door));
        }
        for ingress in &member.plan.ingresses {
            dns::serve(keeper, &member, ingress.gateway(), None)?;
            if ingress.kind == VpnKind::OpenVpn {
                openvpn::start(change, &member, ingress)?;
            }
        }
    }
    users::enforce(keeper)
}

/// Returns when nothing of them is left on the host. A question to a resolver that does not answer can
/// hold one open for longer, and is not waited for.
pub(super) fn close(doors: Vec<Arc<Door>>) {
    let deadline = Instant::now() + 10 * LOOK_UP;
    while doors.iter().any(|door| Arc::strong_count(door) > 1) && Instant::now() < deadline {
        std::thread::sleep(LOOK_UP / 20);
    }
}

/// Without its gate an egress has no names, and without root no way out, so another should take over.
fn watch_gate(keeper: &Keeper, member: &Member, door: &Door) -> Result<()> {
    let Some(egress) = &door.egress else { return Ok(()) };
    while !member.is_dismissed() {
        if wait(&[egress.gate.as_fd()], PollFlags::POLLHUP)[0] {
            egress.is_open.store(false, Ordering::SeqCst);
            for port in member.doors.iter().filter(|port| port.key == door.key) {
                // The node may have deleted it. Asking for it makes the kernel announce the change.
                let _ = port
                    .made
                    .tap
                    .set_carrier(false)
                    .and_then(|()| member.netlink.lock().link(port.made.ifindex));
            }
            let message = format!(
                "the egress at {} is closed, as its process on the host has died; `vini apply` opens it again",
                member.plan.name
            );
            return keeper.events.write(Happening::Warning { message }, None);
        }
    }
    Ok(())
}

/// Returns, soon, which of them have the event.
fn wait(fds: &[BorrowedFd], event: PollFlags) -> Vec<bool> {
    let mut waits = Vec::from_iter(fds.iter().map(|&fd| PollFd::new(fd, event)));
    // If it is interrupted, none has.
    let _ = poll(&mut waits, PollTimeout::try_from(LOOK_UP).unwrap_or(PollTimeout::ZERO));
    waits.iter().map(|wait| wait.any() == Some(true)).collect()
}

impl Door {
    pub fn is_open(&self) -> bool {
        self.egress.as_ref().is_none_or(|egress| egress.is_open.load(Ordering::SeqCst))
    }
}
