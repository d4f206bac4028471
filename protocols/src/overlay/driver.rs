//! Runs a state machine: one thread has its sockets and timers, and never waits for the others.

use std::io::{self, ErrorKind};
use std::os::fd::{AsFd, BorrowedFd};
use std::os::unix::net::UnixStream;
use std::sync::Arc;
use std::thread::{self, JoinHandle};
use std::time::{Duration, Instant};

use nix::errno::Errno;
use nix::poll::{PollFd, PollFlags, ppoll};
use nix::sys::eventfd::{EfdFlags, EventFd};
use parking_lot::Mutex;

use super::machine::{Life, Machine, Source};
use super::sockets::Sockets;
use super::{Key, Loss};

/// Datagrams between two looks at the timers. Those that wait may hold the answers that are due.
const BATCH: usize = 256;
/// The time at which a machine starts. It lets one recall what it knew an hour before.
pub(crate) const EPOCH: Duration = Duration::from_secs(86_400);

/// What is done with datagrams and events.
pub(crate) trait Attendant<M: Machine>: Send + 'static {
    fn receive(&mut self, shared: &Shared<M>, source: Source, datagram: &mut [u8]);
    fn tell(&mut self, event: M::Event);
}

pub(crate) struct Driver<M: Machine> {
    pub shared: Arc<Shared<M>>,
    /// Shutting it down stops the threads. One that fails shuts the other end down.
    leash: UnixStream,
    threads: Vec<JoinHandle<io::Result<()>>>,
}

pub(crate) struct Shared<M> {
    machine: Mutex<M>,
    sockets: Sockets,
    born: Instant,
    /// Readable once the threads are to stop.
    pub collar: UnixStream,
    bell: EventFd,
}

impl<M: Machine> Driver<M> {
    pub fn start(machine: M, sockets: Sockets, attendant: impl Attendant<M>) -> io::Result<Self> {
        let (leash, collar) = UnixStream::pair()?;
        let bell = EventFd::from_flags(EfdFlags::EFD_CLOEXEC)?;
        let shared =
            Shared { machine: machine.into(), sockets, born: Instant::now(), collar, bell };
        let mut this = Self { shared: shared.into(), leash, threads: Vec::new() };
        this.spawn("overlay", |shared| shared.serve(attendant)).map(|()| this)
    }

    pub fn with<T>(&self, work: impl FnOnce(&mut M, Duration) -> T) -> T {
        self.shared.with(work)
    }

    /// Readable once a thread has failed.
    pub fn failure(&self) -> BorrowedFd<'_> {
        self.leash.as_fd()
    }

    /// Gives the error that a thread has ended with.
    pub fn stop(&mut self) -> io::Result<()> {
        self.leash.shutdown(std::net::Shutdown::Write)?;
        // A callback may have dropped the last handle.
        let others = self.threads.drain(..).filter(|it| it.thread().id() != thread::current().id());
        let outcomes = others
            .map(JoinHandle::join)
            .map(|ended| ended.unwrap_or_else(|_| Err(io::Error::other("a thread has panicked"))));
        Vec::from_iter(outcomes).into_iter().collect()
    }

    pub fn spawn(
        &mut self,
        name: &str,
        work: impl FnOnce(&Shared<M>) -> io::Result<()> + Send + 'static,
    ) -> io::Result<()> {
        let last_word = HangUp(self.shared.clone());
        let thread =
            thread::Builder::new().name(name.into()).spawn(move || work(last_word.shared()));
        thread.map(|thread| self.threads.push(thread))
    }
}

impl<M: Machine> Drop for Driver<M> {
    fn drop(&mut self) {
        // Whoever wants to know has called it before.
        let _ = self.stop();
    }
}

/// Ends the other threads too, however this one ends.
struct HangUp<M>(Arc<Shared<M>>);

impl<M> HangUp<M> {
    fn shared(&self) -> &Shared<M> {
        &self.0
    }
}

impl<M> Drop for HangUp<M> {
    fn drop(&mut self) {
        let _ = self.0.collar.shutdown(std::net::Shutdown::Both);
    }
}

impl<M: Machine> Shared<M> {
    /// The clock is read and datagrams are sent under the lock, so both stay in order.
    pub fn with<T>(&self, work: impl FnOnce(&mut M, Duration) -> T) -> T {
        let mut machine = self.machine.lock();
        let outcome = work(&mut machine, EPOCH + self.born.elapsed());
        while let Some(transmit) = machine.poll_transmit() {
            if self.sockets.send(transmit).is_err() {
                machine.count_loss(Loss::Unsent);
            }
        }
        outcome
    }

    /// The same, for work that may bring events or an earlier deadline.
    pub fn change<T>(&self, work: impl FnOnce(&mut M, Duration) -> T) -> T {
        let outcome = self.with(work);
        // It fails only after 2^64 rings.
        let _ = self.bell.write(1);
        outcome
    }

    pub fn count_loss(&self, why: Loss) {
        self.machine.lock().count_loss(why);
    }

    fn serve(&self, mut attendant: impl Attendant<M>) -> io::Result<()> {
        let mut buffer = vec![0; 1 << 16];
        let sockets = self.sockets.all().map(|(socket, _)| socket.as_fd());
        let fds =
            Vec::from_iter([self.collar.as_fd(), self.bell.as_fd()].into_iter().chain(sockets));
        loop {
            for (socket, source_of) in self.sockets.all() {
                for _ in 0..BATCH {
                    let (len, sender) = match socket.recv_from(&mut buffer) {
                        Err(error) if error.kind() == ErrorKind::WouldBlock => break,
                        received => received?,
                    };
                    attendant.receive(self, source_of(sender), &mut buffer[..len]);
                }
            }
            let (events, pause) = self.with(|machine, now| {
                machine.handle_timeout(now);
                let events = Vec::from_iter(std::iter::from_fn(|| machine.poll_event()));
                (events, machine.deadline().saturating_sub(now))
            });
            events.into_iter().for_each(|event| attendant.tell(event));
            match wait(&fds, Some(pause))?[..] {
                [true, ..] => return Ok(()),
                [_, true, ..] => _ = self.bell.read()?,
                _ => {}
            }
        }
    }
}

/// Which of them can be read.
pub(crate) fn wait(fds: &[BorrowedFd], limit: Option<Duration>) -> io::Result<Vec<bool>> {
    let mut waits = Vec::from_iter(fds.iter().map(|&fd| PollFd::new(fd, PollFlags::POLLIN)));
    match ppoll(&mut waits, limit.map(Into::into), None) {
        Ok(_) | Err(Errno::EINTR) => Ok(waits.iter().map(|it| it.any().unwrap_or(true)).collect()),
        Err(error) => Err(error.into()),
    }
}

/// Its version rises from one start of a member to the next, unless the machine's clock is set back.
pub(crate) fn new_life() -> io::Result<Life> {
    let version = std::time::UNIX_EPOCH.elapsed().unwrap_or_default().as_micros() as u64;
    Ok(Life { entropy: Key::entropy()?, version })
}
