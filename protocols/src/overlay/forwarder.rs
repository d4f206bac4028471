//! Joins an overlay to a TUN, for programs that know nothing of it.

use std::fs::File;
use std::io::{self, ErrorKind, Read, Write};
use std::net::UdpSocket;
use std::os::fd::{AsFd, BorrowedFd};
use std::path::Path;
use std::sync::mpsc::{SyncSender, sync_channel};

use super::control::Desk;
use super::driver::{Attendant, Driver, Shared, wait};
use super::machine::{Carrier, Event, Machine, Source};
use super::sockets::Sockets;
use super::{Key, Loss};

/// Packets between two looks at whether to stop.
const BATCH: usize = 256;
/// More than one change of every table makes. Beyond it, events are lost.
const MOST_UNTOLD: usize = 1 << 14;

/// What a member's daemon is given, whatever its protocol.
pub struct Post<'a> {
    pub key: &'a Key,
    pub socket: UdpSocket,
    /// Without packet information, and not blocking.
    pub tun: File,
    /// For the status socket, and for what is kept.
    pub folder: &'a Path,
    /// It runs until this can be read.
    pub stop: BorrowedFd<'a>,
}

pub(crate) struct ToTun<E> {
    tun: File,
    events: SyncSender<E>,
}

impl<E: Send + 'static> ToTun<E> {
    pub fn new(tun: &File, tell: impl FnMut(E) + Send + 'static) -> io::Result<Self> {
        let (events, untold) = sync_channel(MOST_UNTOLD);
        // Whoever is told may be slow, which must hold up no timer.
        std::thread::Builder::new().spawn(move || untold.into_iter().for_each(tell))?;
        Ok(Self { tun: tun.try_clone()?, events })
    }

    pub fn write(&mut self, packet: &[u8]) -> Result<(), Loss> {
        self.tun.write(packet).map(drop).or(Err(Loss::Undelivered))
    }

    pub fn pass_on(&self, event: E) {
        let _ = self.events.try_send(event);
    }
}

impl<M: Carrier> Attendant<M> for ToTun<Event> {
    fn receive(&mut self, shared: &Shared<M>, source: Source, datagram: &mut [u8]) {
        let arrived = shared.with(|machine, now| machine.handle_datagram(source, datagram, now));
        let written = arrived.and_then(|packet| packet.map_or(Ok(()), |it| self.write(it)));
        written.unwrap_or_else(|why| shared.count_loss(why));
    }

    fn tell(&mut self, event: Event) {
        self.pass_on(event);
    }
}

pub(crate) fn start<M: Carrier>(
    machine: M,
    sockets: Sockets,
    folder: &Path,
    outlet: ToTun<Event>,
) -> io::Result<Driver<M>> {
    let (desk, mut driver) = (Desk::open(folder)?, Driver::start(machine, sockets, outlet)?);
    driver.spawn("overlay-status", move |shared| {
        while let [false, is_asked] = wait(&[shared.collar.as_fd(), desk.as_fd()], None)?[..] {
            if is_asked {
                desk.answer(&shared.with(|machine, now| machine.status(now)));
            }
        }
        Ok(())
    })?;
    Ok(driver)
}

/// Until `stop`. Then it takes its leave.
pub(crate) fn carry<M: Carrier>(
    mut driver: Driver<M>,
    tun: File,
    stop: BorrowedFd,
) -> io::Result<()> {
    let pumped = pump(&driver, tun, stop, |packet| {
        driver
            .with(|machine, _| machine.send(packet).unwrap_or_else(|why| machine.count_loss(why)));
    });
    let stopped = driver.stop();
    driver.with(M::leave);
    pumped.and(stopped)
}

/// Gives each packet of the TUN to `send`, until `stop` can be read or a thread has failed.
pub(crate) fn pump<M: Machine>(
    driver: &Driver<M>,
    mut tun: File,
    stop: BorrowedFd,
    mut send: impl FnMut(&[u8]),
) -> io::Result<()> {
    let mut buffer = vec![0; 1 << 16];
    while let [false, false, _] = wait(&[stop, driver.failure(), tun.as_fd()], None)?[..] {
        for _ in 0..BATCH {
            match tun.read(&mut buffer) {
                Err(error) if error.kind() == ErrorKind::WouldBlock => break,
                Err(why) => return Err(io::Error::other(format!("its TUN has gone: {why}"))),
                Ok(len) => send(&buffer[..len]),
            }
        }
    }
    Ok(())
}
