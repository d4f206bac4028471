//! The IP forwarder: a conduit between a TUN and the overlay, for programs that know nothing of either.

use std::fs::File;
use std::io::{self, ErrorKind, Read, Write};
use std::net::UdpSocket;
use std::os::fd::{AsFd, BorrowedFd};
use std::path::Path;
use std::sync::mpsc::{SyncSender, sync_channel};

use super::driver::{Driver, Outlet, wait};
use crate::overlay::{Key, Loss};
use crate::ron::classifier::{Classifier, is_between};
use crate::ron::metric::Costs;
use crate::ron::node::{Delivery, Event};
use crate::ron::settings::Settings;
use crate::ron::wire::header;

/// Packets between two looks at whether to stop.
const BATCH: usize = 256;
/// More than one change of every table makes. Beyond it, events are lost.
const MOST_UNTOLD: usize = 1 << 14;

pub struct Forwarder<'a> {
    pub settings: Settings,
    pub key: &'a Key,
    pub socket: UdpSocket,
    /// Without packet information, and not blocking.
    pub tun: File,
    /// For the performance database and the status socket.
    pub folder: &'a Path,
}

struct ToTun {
    tun: File,
    events: SyncSender<Event>,
}

impl Forwarder<'_> {
    /// Until `stop` can be read.
    pub fn run(self, stop: BorrowedFd, tell: impl FnMut(Event) + Send + 'static) -> io::Result<()> {
        let Self { settings, key, socket, mut tun, folder } = self;
        let mut classifier = Classifier::new(&settings).map_err(io::Error::other)?;
        let (events, untold) = sync_channel(MOST_UNTOLD);
        // Whoever is told may be slow, which must hold up no probe.
        std::thread::Builder::new().spawn(move || untold.into_iter().for_each(tell))?;
        let outlet = ToTun { tun: tun.try_clone()?, events };
        let member = (settings, Costs::default(), key);
        let mut driver = Driver::start(member, socket, Some(folder), outlet)?;
        let mut buffer = vec![0; 1 << 16];
        while let [false, false, _] = wait([stop, driver.failure(), tun.as_fd()], None)? {
            for _ in 0..BATCH {
                let packet = match tun.read(&mut buffer) {
                    Err(error) if error.kind() == ErrorKind::WouldBlock => break,
                    len => &buffer[..len?],
                };
                match classifier.classify(packet) {
                    // What cannot be sent is counted.
                    Ok(outgoing) => drop(driver.with(|node, now| node.send(outgoing, packet, now))),
                    Err(why) => driver.with(|node, _| node.count_loss(why)),
                }
            }
        }
        driver.stop()
    }
}

impl Outlet for ToTun {
    fn deliver(&mut self, Delivery { header, payload, .. }: Delivery) -> Result<(), Loss> {
        if header.kind != header::IPV4 {
            return Err(Loss::Undelivered);
        }
        if !is_between(payload, [header.source, header.destination]) {
            return Err(Loss::Malformed);
        }
        self.tun.write(payload).map(drop).or(Err(Loss::Undelivered))
    }

    fn tell(&mut self, event: Event) {
        let _ = self.events.try_send(event);
    }
}
