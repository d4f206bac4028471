//! The thread that moves packets between the TAPs and the core, and keeps the core's deadlines.

use std::io;
use std::sync::{Arc, mpsc};

use nix::errno::Errno;
use nix::sys::epoll::{Epoll, EpollCreateFlags, EpollEvent, EpollFlags, EpollTimeout};
use nix::sys::eventfd::{EfdFlags, EventFd};
use nix::sys::timerfd::{ClockId, Expiration, TimerFd, TimerFlags, TimerSetTimeFlags};
use nix::unistd::{read, write};

use super::backlog::Backlog;
use super::channel::retry;
use super::pacing::{Pacer, Wait};
use super::{Tap, now};
use crate::counters::DropReason;
use crate::engine::Engine;
use crate::time::Time;

/// Packets read from one TAP before the others get their turn.
const BURST: usize = 32;
const MAIL: u64 = u64::MAX;
const TIMER: u64 = u64::MAX - 1;

pub(super) struct Forwarder {
    engine: Engine,
    taps: Vec<Tap>,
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

type Letter = Box<dyn FnOnce(&mut Engine, Time) + Send>;

impl Forwarder {
    pub fn new(engine: Engine, taps: Vec<Tap>) -> io::Result<(Self, Mailbox)> {
        let epoll = Epoll::new(EpollCreateFlags::EPOLL_CLOEXEC)?;
        for (port, tap) in taps.iter().enumerate() {
            epoll.add(tap, EpollEvent::new(EpollFlags::EPOLLIN, port as u64))?;
        }
        // Edge-triggered, so that neither ever has to be read.
        let on_each_signal = EpollFlags::EPOLLIN | EpollFlags::EPOLLET;
        let timer = TimerFd::new(ClockId::CLOCK_MONOTONIC, TimerFlags::TFD_CLOEXEC)?;
        epoll.add(&timer, EpollEvent::new(on_each_signal, TIMER))?;
        let bell = Arc::new(EventFd::from_flags(EfdFlags::EFD_CLOEXEC)?);
        epoll.add(&bell, EpollEvent::new(on_each_signal, MAIL))?;
        let (sender, mail) = mpsc::channel();
        let mailbox = Mailbox { mail: sender, bell };
        Ok((Self { engine, taps, epoll, timer, armed_for: None, mail }, mailbox))
    }

    pub fn run(mut self) -> io::Result<()> {
        let (mut events, mut pacer) = ([EpollEvent::empty(); 64], Pacer::default());
        let mut backlog = Backlog::default();
        loop {
            self.engine.handle_timeout(now());
            self.write_taps();
            let timeout = match pacer.plan(self.engine.poll_timeout(), now()) {
                Wait::Spin => EpollTimeout::ZERO,
                Wait::Sleep(until) => self.arm_timer(until).map(|()| EpollTimeout::NONE)?,
            };
            let timeout = if backlog.is_empty() { timeout } else { EpollTimeout::ZERO };
            let count = retry(|| self.epoll.wait(&mut events, timeout))?;
            backlog.keep_only(|queue| events[..count].iter().any(|event| event.data() == queue));
            for event in &events[..count] {
                match event.data() {
                    TIMER => self.armed_for = None,
                    MAIL => self.read_mail(),
                    port => {
                        let (began, is_empty) = (now(), self.read_tap(port as usize)?);
                        self.engine.handle_backlog(backlog.note(port, began, now(), is_empty));
                    }
                }
            }
        }
    }

    pub fn read_mail(&mut self) {
        while let Ok(letter) = self.mail.try_recv() {
            letter(&mut self.engine, now());
        }
    }

    /// Returns whether it read all there was.
    fn read_tap(&mut self, port: usize) -> io::Result<bool> {
        for _ in 0..BURST {
            let mut packet = self.engine.pool().take_largest();
            match read(&self.taps[port], packet.raw_mut()) {
                Ok(len) => packet.truncate(len),
                Err(error) => {
                    self.engine.pool().give(packet);
                    // The node deleted its interface, which would now be ready forever.
                    if error == Errno::EBADFD {
                        self.epoll.delete(&self.taps[port])?;
                    }
                    return Ok(true);
                }
            }
            let packet = self.engine.pool().shrink(packet);
            self.engine.handle_packet(port, packet, now());
            self.write_taps();
        }
        Ok(false)
    }

    fn write_taps(&mut self) {
        while let Some((port, packet)) = self.engine.poll_transmit() {
            let time = now();
            let outcome = match write(&self.taps[port], packet.raw()) {
                Ok(_) => Ok(()),
                Err(Errno::EIO | Errno::EBADFD) => Err(DropReason::InterfaceDown),
                Err(Errno::EINVAL) => Err(DropReason::Malformed),
                Err(_) => Err(DropReason::TapWrite),
            };
            self.engine.handle_written(packet, outcome, time);
        }
    }

    fn arm_timer(&mut self, deadline: Option<Time>) -> io::Result<()> {
        if let Some(time) = deadline
            && deadline != self.armed_for
        {
            let expiry = Expiration::OneShot(time.since(Time::default()).into());
            self.timer.set(expiry, TimerSetTimeFlags::TFD_TIMER_ABSTIME)?;
        }
        self.armed_for = deadline;
        Ok(())
    }
}

impl Mailbox {
    pub fn post(&self, job: impl FnOnce(&mut Engine, Time) + Send + 'static) -> io::Result<()> {
        self.mail.send(Box::new(job)).map_err(|_| io::Error::other("the forwarder has ended"))?;
        self.bell.write(1)?;
        Ok(())
    }

    /// Waits until the job, and so everything posted before it, is done.
    pub fn call<T: Send + 'static>(
        &self,
        job: impl FnOnce(&mut Engine, Time) -> T + Send + 'static,
    ) -> io::Result<T> {
        let (sender, answer) = mpsc::channel();
        self.post(move |engine, now| drop(sender.send(job(engine, now))))?;
        answer.recv().map_err(io::Error::other)
    }
}
