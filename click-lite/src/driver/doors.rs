//! What lies beyond the engine's doors: a TUN on the host for an egress or an uplink, a VPN for an ingress.

use std::collections::BTreeMap;
use std::io;
use std::os::fd::{AsFd, BorrowedFd, OwnedFd};

use nix::errno::Errno;
use nix::sys::epoll::{Epoll, EpollEvent, EpollFlags};
use nix::unistd::{read, write};

use super::now;
use super::protocol::DoorReport;
use super::vpn::Vpn;
use crate::config::{DoorConfig, DoorKind};
use crate::counters::DropReason;
use crate::engine::Engine;
use crate::packet::{ethernet, offload};
use crate::time::Time;

/// Added to a door's `id`, it gives the door's mark in the epoll set.
pub(super) const MARK: u64 = 1 << 62;

#[derive(Default)]
pub(super) struct Doors(BTreeMap<u64, Door>);

enum Door {
    Tun(OwnedFd),
    Vpn(Box<Vpn>),
}

impl Doors {
    /// `fds` has one for each.
    pub fn configure(
        &mut self,
        configs: &[DoorConfig],
        fds: Vec<OwnedFd>,
        epoll: &Epoll,
    ) -> io::Result<()> {
        for (_, gone) in
            self.0.extract_if(.., |id, _| configs.iter().all(|config| config.port != *id))
        {
            // Closing is not enough, as the keeper holds it too. It may be out already.
            let _ = epoll.delete(gone);
        }
        for (config, fd) in configs.iter().zip(fds) {
            if !self.0.contains_key(&config.port) {
                epoll.add(&fd, EpollEvent::new(EpollFlags::EPOLLIN, MARK + config.port))?;
                let door = match &config.kind {
                    DoorKind::Nat { .. } | DoorKind::Routed => Door::Tun(fd),
                    DoorKind::WireGuard(vpn) => {
                        Door::Vpn(Vpn::new(config.port, fd.into(), vpn.secret)?.into())
                    }
                };
                self.0.extend([(config.port, door)]);
            }
            if let (Some(Door::Vpn(vpn)), DoorKind::WireGuard(config)) =
                (self.0.get_mut(&config.port), &config.kind)
            {
                vpn.configure(config);
            }
        }
        Ok(())
    }

    /// Takes one packet or one batch. Returns whether there may be more.
    pub fn receive(&mut self, id: u64, engine: &mut Engine, epoll: &Epoll) -> bool {
        let tun = match self.0.get_mut(&id) {
            Some(Door::Tun(tun)) => tun,
            Some(Door::Vpn(vpn)) => {
                vpn.receive(engine);
                return false;
            }
            None => return false,
        };
        let mut packet = engine.pool().take_largest();
        match read(&*tun, &mut packet.raw_mut()[ethernet::HEADER_LEN..]) {
            Ok(len) => packet.truncate(ethernet::HEADER_LEN + len),
            Err(error) => {
                engine.pool().give(packet);
                // The host's owner has deleted the device, which would now be ready forever.
                if error == Errno::EBADFD {
                    let _ = epoll.delete(tun);
                }
                return false;
            }
        }
        offload::make_room_for_ethernet(packet.raw_mut());
        let packet = engine.pool().shrink(packet);
        engine.handle_inbound(id, packet, now());
        true
    }

    pub fn transmit(&mut self, engine: &mut Engine) {
        while !self.0.is_empty()
            && let Some((id, mut packet)) = engine.poll_door(now())
        {
            let packets = packet.notes().size.packets;
            let outcome = match self.0.get_mut(&id) {
                Some(Door::Vpn(vpn)) => vpn.send(packet, engine.pool()),
                door => {
                    let written = door
                        .zip(offload::strip_ethernet(packet.raw_mut()))
                        .map(|(tun, bytes)| write(&*tun, bytes));
                    engine.pool().give(packet);
                    super::tap::outcome(written)
                }
            };
            outcome
                .unwrap_or_else(|reason: DropReason| engine.handle_door_drop(id, reason, packets));
        }
    }

    /// Returns when to call again.
    pub fn tend(&mut self) -> Option<Time> {
        self.0
            .values_mut()
            .filter_map(|door| if let Door::Vpn(vpn) = door { Some(vpn.tend()) } else { None })
            .min()
    }

    pub fn report(&self, engine: &Engine) -> DoorReport {
        let vpns = self
            .0
            .values()
            .filter_map(|door| if let Door::Vpn(vpn) = door { Some(vpn) } else { None });
        DoorReport { nats: engine.nats(now()), users: vpns.flat_map(|vpn| vpn.report()).collect() }
    }
}

impl AsFd for Door {
    fn as_fd(&self) -> BorrowedFd<'_> {
        match self {
            Self::Tun(tun) => tun.as_fd(),
            Self::Vpn(vpn) => vpn.as_fd(),
        }
    }
}
