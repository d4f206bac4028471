//! Runs a member on two threads. One has the socket and the timers, and never waits for the other, which has the disk.

use std::io::{self, ErrorKind};
use std::net::{SocketAddr, UdpSocket};
use std::os::fd::{AsFd, BorrowedFd};
use std::os::unix::net::UnixStream;
use std::path::Path;
use std::sync::Arc;
use std::thread::{self, JoinHandle};
use std::time::{Duration, Instant};

use nix::errno::Errno;
use nix::poll::{PollFd, PollFlags, ppoll};
use parking_lot::Mutex;
use socket2::SockRef;

use super::control::Desk;
use super::database::Database;
use crate::overlay::{Key, Loss};
use crate::ron::metric::Costs;
use crate::ron::node::{Delivery, Event, Node};
use crate::ron::settings::Settings;

/// What a crash can lose.
const SAVE_EVERY: Duration = Duration::from_secs(5);
/// Datagrams between two looks at the timers. Those that wait may hold the answers that are due.
const BATCH: usize = 256;
/// The kernel gives at most `net.core.rmem_max`.
const SOCKET_BUFFER: usize = 4 << 20;
/// Lets a member recall what it knew an hour before it started.
const EPOCH: Duration = Duration::from_secs(86_400);

/// What is done with that which comes out of the overlay.
pub(super) trait Outlet: Send + 'static {
    fn deliver(&mut self, delivery: Delivery) -> Result<(), Loss>;
    fn tell(&mut self, _event: Event) {}
}

pub(super) struct Driver {
    shared: Arc<Shared>,
    /// Shutting it down stops the threads. One that fails shuts the other end down.
    leash: UnixStream,
    threads: Vec<JoinHandle<io::Result<()>>>,
}

struct Shared {
    node: Mutex<Node>,
    socket: UdpSocket,
    born: Instant,
    collar: UnixStream,
}

impl Driver {
    /// `folder` is for the performance database and the status socket.
    pub fn start(
        (settings, costs, key): (Settings, Costs, &Key),
        socket: UdpSocket,
        folder: Option<&Path>,
        outlet: impl Outlet,
    ) -> io::Result<Self> {
        socket.set_nonblocking(true)?;
        SockRef::from(&socket).set_recv_buffer_size(SOCKET_BUFFER)?;
        let entropy =
            Key::generate()?.bytes().into_iter().fold(0, |all, it| all << 8 | u128::from(it));
        let recallable = settings.recallable.clone();
        let mut node = Node::new(settings, costs, key, entropy, EPOCH);
        let store =
            folder.map(|it| io::Result::Ok((Desk::open(it)?, Database::open(it)?))).transpose()?;
        for (address, memory) in store.as_ref().map_or(Ok(Vec::new()), |it| it.1.memories())? {
            if recallable.iter().any(|prefix| prefix.contains(&address)) {
                node.recall(address, memory, EPOCH);
            }
        }
        let (leash, collar) = UnixStream::pair()?;
        let shared = Arc::new(Shared { node: node.into(), socket, born: Instant::now(), collar });
        let mut this = Self { shared, leash, threads: Vec::new() };
        this.spawn("ron", |shared| shared.serve(outlet))?;
        if let Some((desk, database)) = store {
            this.spawn("ron-database", move |shared| shared.keep_records(&desk, database))?;
        }
        Ok(this)
    }

    pub fn with<T>(&self, work: impl FnOnce(&mut Node, Duration) -> T) -> T {
        self.shared.with(work)
    }

    /// Readable once a thread has failed.
    pub fn failure(&self) -> BorrowedFd<'_> {
        self.leash.as_fd()
    }

    /// Saves what has been measured. Gives the error that a thread has ended with.
    pub fn stop(&mut self) -> io::Result<()> {
        self.leash.shutdown(std::net::Shutdown::Write)?;
        let ended = self.threads.drain(..).map(JoinHandle::join);
        let outcomes =
            ended.map(|it| it.unwrap_or_else(|_| Err(io::Error::other("a thread has panicked"))));
        Vec::from_iter(outcomes).into_iter().collect()
    }

    fn spawn(
        &mut self,
        name: &str,
        work: impl FnOnce(&Shared) -> io::Result<()> + Send + 'static,
    ) -> io::Result<()> {
        let last_word = HangUp(self.shared.clone());
        let thread =
            thread::Builder::new().name(name.into()).spawn(move || work(last_word.shared()));
        thread.map(|thread| self.threads.push(thread))
    }
}

impl Drop for Driver {
    fn drop(&mut self) {
        // Whoever wants to know has called it before.
        let _ = self.stop();
    }
}

/// Ends the other thread too, however this one ends.
struct HangUp(Arc<Shared>);

impl HangUp {
    fn shared(&self) -> &Shared {
        &self.0
    }
}

impl Drop for HangUp {
    fn drop(&mut self) {
        let _ = self.0.collar.shutdown(std::net::Shutdown::Both);
    }
}

impl Shared {
    /// The clock is read and datagrams are sent under the lock, so both stay in order.
    fn with<T>(&self, work: impl FnOnce(&mut Node, Duration) -> T) -> T {
        let mut node = self.node.lock();
        let outcome = work(&mut node, EPOCH + self.born.elapsed());
        while let Some((to, datagram)) = node.poll_transmit() {
            if self.socket.send_to(&datagram, to).is_err() {
                node.count_loss(Loss::Unsent);
            }
        }
        outcome
    }

    fn serve(&self, mut outlet: impl Outlet) -> io::Result<()> {
        let mut buffer = vec![0; 1 << 16];
        loop {
            for _ in 0..BATCH {
                let (len, source) = match self.socket.recv_from(&mut buffer) {
                    Err(error) if error.kind() == ErrorKind::WouldBlock => break,
                    received => received?,
                };
                let (source, datagram) = (canonical(source), &buffer[..len]);
                let delivery = self.with(|node, now| node.handle_datagram(source, datagram, now));
                if let Some(Err(why)) = delivery.map(|it| outlet.deliver(it)) {
                    self.node.lock().count_loss(why);
                }
            }
            let (events, pause) = self.with(|node, now| {
                node.handle_timeout(now);
                let events = Vec::from_iter(std::iter::from_fn(|| node.poll_event()));
                (events, node.deadline().saturating_sub(now))
            });
            events.into_iter().for_each(|event| outlet.tell(event));
            if wait([self.collar.as_fd(), self.socket.as_fd()], Some(pause))?[0] {
                return Ok(());
            }
        }
    }

    fn keep_records(&self, desk: &Desk, mut database: Database) -> io::Result<()> {
        let mut due = Instant::now() + SAVE_EVERY;
        loop {
            let pause = due.saturating_duration_since(Instant::now());
            let [is_stopped, is_asked] = wait([self.collar.as_fd(), desk.as_fd()], Some(pause))?;
            if is_stopped || is_asked || due <= Instant::now() {
                due = Instant::now() + SAVE_EVERY;
                database.save(self.with(Node::take_records));
            }
            if is_stopped {
                return database.close();
            }
            if is_asked {
                desk.answer(&self.with(|node, now| node.status(now)), database.trouble());
            }
        }
    }
}

/// Which of them can be read.
pub(super) fn wait<const N: usize>(
    fds: [BorrowedFd; N],
    limit: Option<Duration>,
) -> io::Result<[bool; N]> {
    let mut waits = fds.map(|fd| PollFd::new(fd, PollFlags::POLLIN));
    match ppoll(&mut waits, limit.map(Into::into), None) {
        Ok(_) | Err(Errno::EINTR) => Ok(waits.map(|wait| wait.any().unwrap_or(true))),
        Err(error) => Err(error.into()),
    }
}

/// An IPv6 socket gives IPv4 addresses in disguise.
fn canonical(mut source: SocketAddr) -> SocketAddr {
    source.set_ip(source.ip().to_canonical());
    source
}
