//! The thread that moves packets between TAPs, tunnels, doors and the core, and keeps the core's deadlines.

use std::collections::BTreeMap;
use std::io;
use std::net::UdpSocket;
use std::os::fd::OwnedFd;
use std::sync::{Arc, mpsc};

use nix::errno::Errno;
use nix::sys::epoll::{Epoll, EpollCreateFlags, EpollEvent, EpollFlags, EpollTimeout};
use nix::sys::eventfd::{EfdFlags, EventFd};
use nix::sys::timerfd::{ClockId, Expiration, TimerFd, TimerFlags, TimerSetTimeFlags};
use nix::unistd::{read, write};

use super::backlog::Backlog;
use super::channel::retry;
use super::doors::{self, Doors};
use super::heartbeat::Heartbeat;
use super::pacing::{Pacer, Wait};
use super::printer::Printer;
use super::probes::Probes;
use super::protocol::{DoorReport, Pulse, TunnelReport};
use super::tunnels::Tunnels;
use super::{Tap, now, tap};
use crate::click::Extras;
use crate::config::Config;
use crate::engine::{BURST, Engine};
use crate::time::Time;

const LARGEST_ACKNOWLEDGEMENT: usize = 128;
const MAIL: u64 = u64::MAX;
const TIMER: u64 = u64::MAX - 1;
const TUNNELS: u64 = u64::MAX - 2;

pub(super) struct Forwarder {
    pub engine: Engine,
    /// By the slot of their port.
    taps: Vec<Option<Tap>>,
    /// Those that wait for their nodes' tables before they are read.
    new_taps: Vec<usize>,
    tunnels: Option<Tunnels>,
    doors: Doors,
    printer: Printer,
    pub probes: Probes,
    heartbeat: Heartbeat,
    /// Until the first tables are in, what arrives waits in the socket.
    unread_socket: Option<UdpSocket>,
    epoll: Epoll,
    timer: TimerFd,
    armed_for: Option<Time>,
    mail: mpsc::Receiver<Letter>,
}

/// How other threads get something done to the engine, between two packets.
#[derive(Clone)]
pub(super) struct Mailbox {
    mail: mpsc::Sender<Letter>,
    bell: Arc<EventFd>,
}

type Letter = Box<dyn FnOnce(&mut Forwarder) + Send>;

impl Forwarder {
    pub fn new(socket: Option<UdpSocket>, extras: Extras) -> io::Result<(Self, Mailbox)> {
        let epoll = Epoll::new(EpollCreateFlags::EPOLL_CLOEXEC)?;
        // Edge-triggered, so that neither ever has to be read.
        let on_each_signal = EpollFlags::EPOLLIN | EpollFlags::EPOLLET;
        let timer = TimerFd::new(ClockId::CLOCK_MONOTONIC, TimerFlags::TFD_CLOEXEC)?;
        epoll.add(&timer, EpollEvent::new(on_each_signal, TIMER))?;
        let bell = Arc::new(EventFd::from_flags(EfdFlags::EFD_CLOEXEC)?);
        epoll.add(&bell, EpollEvent::new(on_each_signal, MAIL))?;
        let (sender, mail) = mpsc::channel();
        let (engine, (taps, new_taps, printer)) = (Engine::new(extras, now()), Default::default());
        let forwarder = Self {
            engine,
            taps,
            new_taps,
            tunnels: None,
            doors: Doors::default(),
            printer,
            probes: Probes::default(),
            heartbeat: Heartbeat::default(),
            unread_socket: socket,
            epoll,
            timer,
            armed_for: None,
            mail,
        };
        Ok((forwarder, Mailbox { mail: sender, bell }))
    }

    pub fn run(mut self) -> io::Result<()> {
        let (mut events, mut pacer) = ([EpollEvent::empty(); 64], Pacer::default());
        let mut backlog = Backlog::default();
        loop {
            let time = now();
            let next_beat = self.heartbeat.beat(time);
            self.engine.handle_timeout(time);
            self.transmit();
            let next_probe = self.tunnels.as_mut().and_then(Tunnels::flush);
            let (deadline, is_measured) = (self.engine.poll_timeout(), self.engine.has_begun());
            let wait =
                if is_measured { pacer.plan(deadline, now()) } else { Wait::Sleep(deadline) };
            let timeout = match wait {
                Wait::Spin => EpollTimeout::ZERO,
                Wait::Sleep(until) => {
                    let next_tick = self.doors.tend();
                    let others = [until, next_probe, next_tick].into_iter().flatten();
                    self.arm_timer(others.fold(next_beat, Time::min))?;
                    EpollTimeout::NONE
                }
            };
            let timeout = if backlog.is_empty() { timeout } else { EpollTimeout::ZERO };
            let count = retry(|| self.epoll.wait(&mut events, timeout))?;
            backlog.keep_only(|queue| events[..count].iter().any(|event| event.data() == queue));
            for event in &events[..count] {
                match event.data() {
                    TIMER => self.armed_for = None,
                    MAIL => self.read_mail(),
                    TUNNELS => self.read_tunnels(),
                    mark if mark > doors::MARK => self.read_door(mark - doors::MARK),
                    port => {
                        let (began, is_empty) = (now(), self.read_tap(port as usize)?);
                        self.engine.finish_batch();
                        self.engine.handle_backlog(backlog.note(port, began, now(), is_empty));
                    }
                }
            }
        }
    }

    /// `taps` are those of `config`'s ports. New ones are left alone until [`Forwarder::open`].
    /// The error inside is what is wrong with a node's graph.
    pub fn configure(&mut self, config: &Config, taps: Vec<Tap>) -> io::Result<Result<(), String>> {
        let programmed = self
            .engine
            .configure(config, now())
            .ok_or_else(|| io::Error::other("inconsistent wiring"))?;
        let slots = config.ports.iter().filter_map(|port| self.engine.port_slot(port.id));
        let mut wanted = BTreeMap::from_iter(slots.zip(taps));
        self.taps.resize_with(
            wanted.keys().next_back().map_or(0, |last| last + 1).max(self.taps.len()),
            || None,
        );
        for (slot, held) in self.taps.iter_mut().enumerate() {
            match (wanted.remove(&slot), held.is_some()) {
                (Some(tap), false) => {
                    *held = Some(tap);
                    self.new_taps.push(slot);
                }
                // Closing is not enough, as the keeper holds it too. It may be out already.
                (None, true) => held.take().into_iter().for_each(|tap| _ = self.epoll.delete(tap)),
                _ => {}
            }
        }
        Ok(programmed)
    }

    /// Starts on what is new in `config`. After a restart, packets have been waiting for this.
    pub fn open(&mut self, config: &Config, doors: Vec<OwnedFd>) -> io::Result<()> {
        self.doors.configure(&config.doors, doors, &self.epoll)?;
        for slot in self.new_taps.drain(..) {
            let readable = EpollEvent::new(EpollFlags::EPOLLIN, slot as u64);
            self.taps[slot].iter().try_for_each(|tap| self.epoll.add(tap, readable))?;
        }
        if let Some(socket) = self.unread_socket.take() {
            self.epoll.add(&socket, EpollEvent::new(EpollFlags::EPOLLIN, TUNNELS))?;
            self.tunnels = Some(Tunnels::new(socket)?);
        }
        if let Some((tunnels, own)) = self.tunnels.as_mut().zip(config.tunnel.as_ref()) {
            tunnels.configure(own, &config.peers);
        }
        Ok(())
    }

    pub fn tunnel_report(&mut self) -> TunnelReport {
        // If this thread was held up, the peers have not been silent.
        self.read_tunnels();
        self.tunnels.as_ref().map(Tunnels::report).unwrap_or_default()
    }

    pub fn door_report(&self) -> DoorReport {
        self.doors.report(&self.engine)
    }

    pub fn pulse(&mut self) -> Pulse {
        self.heartbeat.beat(now());
        let stalls = std::mem::take(&mut self.heartbeat.stalls);
        Pulse { stalls, probes: self.probes.report(&mut self.engine), route_error: None }
    }

    fn read_door(&mut self, id: u64) {
        for _ in 0..BURST {
            let has_more = self.doors.receive(id, &mut self.engine, &self.epoll);
            self.transmit();
            if !has_more {
                break;
            }
        }
    }

    fn read_mail(&mut self) {
        while let Ok(letter) = self.mail.try_recv() {
            letter(self);
        }
    }

    fn read_tunnels(&mut self) {
        self.tunnels.iter_mut().for_each(|tunnels| tunnels.receive(&mut self.engine));
        self.transmit();
    }

    /// Returns whether it read all there was.
    fn read_tap(&mut self, port: usize) -> io::Result<bool> {
        for _ in 0..BURST {
            let Some(tap) = &self.taps[port] else { return Ok(true) };
            let mut packet = self.engine.pool().take_largest();
            match read(tap, packet.raw_mut()) {
                Ok(len) => packet.truncate(len),
                Err(error) => {
                    self.engine.pool().give(packet);
                    // The node deleted its interface, which would now be ready forever.
                    if error == Errno::EBADFD {
                        self.epoll.delete(tap)?;
                    }
                    return Ok(true);
                }
            }
            let packet = self.engine.pool().shrink(packet);
            // Each write brings another acknowledgement, so a busy engine would never read the last.
            if self.engine.is_busy() && packet.raw().len() <= LARGEST_ACKNOWLEDGEMENT {
                self.engine.add_to_batch(port, packet, now());
            } else {
                self.engine.handle_packet(port, packet, now());
                self.transmit();
            }
        }
        Ok(false)
    }

    fn transmit(&mut self) {
        while let Some((port, packet)) = self.engine.poll_transmit() {
            let time = now();
            let outcome = tap::outcome(
                self.taps.get(port).and_then(Option::as_ref).map(|tap| write(tap, packet.raw())),
            );
            self.engine.handle_written(port, packet, outcome, time);
        }
        self.tunnels.iter_mut().for_each(|tunnels| tunnels.collect(&mut self.engine));
        self.doors.transmit(&mut self.engine);
        self.probes.collect(&mut self.engine);
        while let Some((file, line)) = self.engine.poll_printed() {
            self.printer.print(file, line);
        }
    }

    fn arm_timer(&mut self, time: Time) -> io::Result<()> {
        if self.armed_for.replace(time) != Some(time) {
            let expiry = Expiration::OneShot(time.since(Time::default()).into());
            self.timer.set(expiry, TimerSetTimeFlags::TFD_TIMER_ABSTIME)?;
        }
        Ok(())
    }
}

impl Mailbox {
    pub fn post(&self, job: impl FnOnce(&mut Forwarder) + Send + 'static) -> io::Result<()> {
        self.mail.send(Box::new(job)).map_err(|_| io::Error::other("the forwarder has ended"))?;
        self.bell.write(1)?;
        Ok(())
    }

    /// Waits until the job, and so everything posted before it, is done.
    pub fn call<T: Send + 'static>(
        &self,
        job: impl FnOnce(&mut Forwarder) -> T + Send + 'static,
    ) -> io::Result<T> {
        let (sender, answer) = mpsc::channel();
        self.post(move |forwarder| drop(sender.send(job(forwarder))))?;
        answer.recv().map_err(io::Error::other)
    }
}
