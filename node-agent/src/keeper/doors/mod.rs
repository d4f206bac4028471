//! The slice's side of its doors: the interfaces and routes that they give their nodes, and what serves
//! them. The agent has opened the host's side, in `gate`.

mod dns;
mod openvpn;
mod relay;
pub(super) mod users;
pub(super) mod zone;

use std::net::Ipv4Addr;
use std::os::fd::{AsFd, AsRawFd, BorrowedFd, OwnedFd};
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering};
use std::time::{Duration, Instant};

use anyhow::{Context, Result};
use click_lite::driver::Channel;
use ipnet::Ipv4Net;
use nix::poll::{PollFd, PollFlags, PollTimeout, poll};
use nix::sys::socket::{Shutdown, shutdown};
use parking_lot::Mutex;

use super::Keeper;
use super::change::Change;
use super::member::Member;
use super::wiring::Wiring;
use crate::api::{
    EGRESS_ADDRESS, EGRESS_GATEWAY, EGRESS_INTERFACE, Happening, Hop, MULTIPLEXER, Mac, NodePlan,
    RouteGroup, Uplink, VpnKind,
};
use crate::gate::{Beyond, DoorKey, Opening};
use crate::node::{Device, Furnished, Setup};
pub(super) use openvpn::command as openvpn_command;

/// The node's own on a door's interface, and the door's.
pub(super) const MACS: [Mac; 2] = [[2, 0, 0, 0, 0, 2], [2, 0, 0, 0, 0, 1]];
const EGRESS_MTU: u32 = 1500;
/// What `wg-quick` gives a client on Ethernet.
const WIREGUARD_MTU: u32 = 1420;
const GATES_TIME_MS: u16 = 10_000;
/// How soon a thread that serves a node notices that the node has gone.
const LOOK_UP: Duration = Duration::from_millis(100);

/// The host's side of a door.
pub(super) struct Door {
    pub key: DoorKey,
    /// A TUN or a UDP socket.
    pub fd: OwnedFd,
    pub beyond: Beyond,
    tether: Option<Tether>,
}

/// What ties a door with a TUN to its process on the host.
struct Tether {
    is_open: AtomicBool,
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
    /// What is always reached by it.
    beyond: Option<Ipv4Net>,
}

pub(super) fn take_over(keeper: &Keeper, openings: Vec<Opening>, fds: Vec<OwnedFd>) -> Result<()> {
    let mut fds = fds.into_iter();
    let mut next = || fds.next().context("a door came without its descriptors");
    for Opening { key, beyond, warnings } in openings {
        let fd = next()?;
        let tether = (beyond != Beyond::Users).then(|| {
            anyhow::Ok(Tether {
                is_open: true.into(),
                _table: next()?,
                gate: next()?.into(),
                turn: Mutex::new(()),
            })
        });
        let door = Door { key, fd, beyond, tether: tether.transpose()? };
        keeper.fabric.wiring().doors.push(door.into());
        warnings
            .into_iter()
            .try_for_each(|message| keeper.events.write(Happening::Warning { message }, None))?;
    }
    Ok(())
}

/// Those of a node's doors that the engine serves. Their devices come after those of its links.
pub(super) fn doorways(node: &NodePlan, wiring: &Wiring) -> Vec<Doorway> {
    let egress = node.egress.clone().map(|plan| Doorway {
        key: DoorKey::Egress { node: node.name.clone(), plan },
        interface: EGRESS_INTERFACE,
        mtu: EGRESS_MTU,
        own: EGRESS_ADDRESS,
        far: EGRESS_GATEWAY,
        beyond: Some(Ipv4Net::default()),
    });
    let ingress = node.ingress(VpnKind::WireGuard).map(|ingress| Doorway {
        key: DoorKey::Port(ingress.port),
        interface: ingress.kind.interface(),
        mtu: WIREGUARD_MTU,
        own: Ipv4Net::new_assert(ingress.gateway(), 30),
        far: ingress.far_end(),
        beyond: Some(ingress.subnet),
    });
    let uplink = wiring.uplink(&node.name).filter(|_| node.has_uplink).map(|uplink| Doorway {
        key: DoorKey::Uplink { node: node.name.clone() },
        interface: MULTIPLEXER,
        mtu: EGRESS_MTU,
        own: Ipv4Net::new_assert(uplink.own, 30),
        far: uplink.far,
        beyond: None,
    });
    egress.into_iter().chain(ingress).chain(uplink).collect()
}

impl Doorway {
    /// Adds its device, and the route by that.
    pub fn furnish(&self, setup: &mut Setup) {
        let hops = vec![Hop { interface: setup.devices.len(), gateway: self.far.into() }];
        setup
            .node
            .routes
            .push(RouteGroup { hops, prefixes: self.beyond.into_iter().map(Into::into).collect() });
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
            dns::serve(keeper, &member, EGRESS_ADDRESS.addr(), Some(door))?;
        }
        for port in &member.doors {
            let (member, door) = (member.clone(), keeper.fabric.wiring().door(&port.key)?);
            if door.tether.is_some() {
                keeper.spawn("gate", move || watch_gate(keeper, &member, &door));
            }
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
/// An uplink ends with its multiplexer.
fn watch_gate(keeper: &Keeper, member: &Member, door: &Door) -> Result<()> {
    let Some(tether) = &door.tether else { return Ok(()) };
    while !member.is_dismissed() {
        if wait(&[tether.gate.as_fd()], PollFlags::POLLHUP)[0] && !member.is_dismissed() {
            tether.is_open.store(false, Ordering::SeqCst);
            for port in member.doors.iter().filter(|port| port.key == door.key) {
                // The node may have deleted it. Asking for it makes the kernel announce the change.
                let _ = port
                    .made
                    .tap
                    .set_carrier(false)
                    .and_then(|()| member.netlink.lock().link(port.made.ifindex));
            }
            let (what, why) = match door.uplink() {
                Some(_) => ("uplink", "the multiplexer has ended or let the slice go"),
                None => ("egress", "its process on the host has died"),
            };
            let message = format!(
                "the {what} at {} is closed, as {why}; `vini apply` opens it again",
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
    /// Returns when an egress's gate has taken its device and its table off the host, and gone.
    pub fn dismiss_gate(&self) {
        let Some(Tether { gate, .. }) = self.tether.as_ref().filter(|_| self.uplink().is_none())
        else {
            return;
        };
        // It may have died.
        let _ = shutdown(gate.as_fd().as_raw_fd(), Shutdown::Write);
        let _ = poll(&mut [PollFd::new(gate.as_fd(), PollFlags::POLLHUP)], GATES_TIME_MS);
    }

    pub fn is_open(&self) -> bool {
        self.tether.as_ref().is_none_or(|tether| tether.is_open.load(Ordering::SeqCst))
    }

    pub fn uplink(&self) -> Option<&Uplink> {
        if let Beyond::Multiplexer(uplink) = &self.beyond { Some(uplink) } else { None }
    }
}
