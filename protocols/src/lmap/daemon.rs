//! A member with the VPN service, between its sockets and a TUN.

use std::io;
use std::net::UdpSocket;

use super::settings::Settings;
use super::vpn::{Offer, Vpn};
use crate::overlay::driver::{EPOCH, new_life};
use crate::overlay::forwarder::{self, ToTun};
use crate::overlay::sockets::Sockets;
use crate::overlay::{Event, Post, group};

pub fn run(
    settings: Settings,
    offer: Offer,
    Post { key, socket, tun, folder, stop }: Post,
    tell: impl FnMut(Event) + Send + 'static,
) -> io::Result<()> {
    let sockets = sockets(socket, &settings)?;
    let vpn = Vpn::new(settings, offer, key, new_life()?, EPOCH).map_err(io::Error::other)?;
    forwarder::carry(forwarder::start(vpn, sockets, folder, ToTun::new(&tun, tell)?)?, tun, stop)
}

pub(super) fn sockets(socket: UdpSocket, settings: &Settings) -> io::Result<Sockets> {
    let mut sockets = Sockets::new(socket)?;
    sockets.groups = settings.groups().map(group::listen).collect::<Result<_, _>>()?;
    Ok(sockets)
}
