//! The keeper's side of a node.

use std::fs::File;
use std::os::fd::{AsFd, BorrowedFd, OwnedFd};
use std::os::unix::net::UnixStream;

use anyhow::{Context, Result, anyhow};
use click_lite::driver::{Channel, Netlink, Tap};
use parking_lot::Mutex;
use serde::de::DeserializeOwned;

use super::protocol::{Answer, Request, Setup};
use super::{Names, Process, Spawn};
use crate::api::Family;

pub(crate) struct Node {
    name: String,
    channel: Channel,
    /// Held from a request to its answer.
    turn: Mutex<()>,
}

/// What setting up a node made, for each of its interfaces.
pub(crate) struct Furnished {
    pub ifindex: u32,
    pub tap: Tap,
}

impl Node {
    /// Returns at once, so that nodes set themselves up side by side.
    pub(super) fn begin(channel: Channel, setup: &Setup, names: &Names) -> Result<Self> {
        channel.send_with_fds(setup, &names.fds())?;
        Ok(Self { name: setup.node.name.clone(), channel, turn: Mutex::new(()) })
    }

    /// Waits for the set-up. It must come before any request.
    pub fn furnished(&self) -> Result<Vec<Furnished>> {
        let (indexes, taps): (Vec<u32>, _) = self.answer()?;
        let furnish = |(ifindex, tap)| Furnished { ifindex, tap: Tap::from(tap) };
        Ok(indexes.into_iter().zip(taps).map(furnish).collect())
    }

    /// Adds the interfaces of these names.
    pub fn extend(&self, setup: Setup, names: Vec<String>) -> Result<Vec<Furnished>> {
        let _turn = self.turn.lock();
        self.channel.send(&Request::Extend(setup.into(), names)).with_context(|| self.is_gone())?;
        self.furnished()
    }

    pub fn reroute(&self, setup: Setup, names: &Names) -> Result<()> {
        self.ask(&Request::Reroute(setup.into()), &names.fds()).map(drop)
    }

    /// Runs a command with no input, and with all its output appended to `log`.
    pub fn spawn_logged(&self, spawn: Spawn, log: &File) -> Result<Process> {
        self.spawn_fed(spawn, File::open("/dev/null")?.as_fd(), log)
    }

    pub fn spawn_fed(&self, spawn: Spawn, input: BorrowedFd, log: &File) -> Result<Process> {
        let (process, far_end) = Process::pair()?;
        self.spawn(spawn, &[far_end.as_fd(), input, log.as_fd(), log.as_fd()])?;
        Ok(process)
    }

    /// `fds` are the far end of a [`Process`] and the three standard streams.
    pub fn spawn(&self, spawn: Spawn, fds: &[BorrowedFd]) -> Result<()> {
        self.ask(&Request::Spawn(spawn), fds).map(drop)
    }

    pub fn netlink(&self) -> Result<Netlink> {
        self.socket(&Request::Netlink).map(Netlink::from)
    }

    /// An ICMP datagram socket.
    pub fn ping_socket(&self, family: Family) -> Result<OwnedFd> {
        self.socket(&Request::Ping(family))
    }

    /// Returns at once, so that many nodes can be asked side by side. What it gives waits for the answer, and
    /// must be called.
    pub fn watch(&self) -> impl FnOnce() -> Result<Vec<OwnedFd>> {
        self.begin_asking(&Request::Watch, &[])
    }

    pub fn crash(&self) -> Result<()> {
        self.ask(&Request::Crash, &[]).map(drop)
    }

    /// A TCP or UDP socket, which blocks.
    pub fn inet_socket(&self, family: Family, is_stream: bool) -> Result<OwnedFd> {
        self.socket(&Request::Inet { family, is_stream })
    }

    /// Writes a file, or removes it. Under `/run`, it is in no trace.
    pub fn keep(&self, path: String, text: Option<String>) -> Result<()> {
        self.ask(&Request::Keep { path, text }, &[]).map(drop)
    }

    pub fn connect(&self, path: &str) -> Result<UnixStream> {
        let stream = UnixStream::from(self.socket(&Request::Connect(path.into()))?);
        stream.set_nonblocking(false)?;
        Ok(stream)
    }

    /// Asks the node's processes to end. They are killed if they do not.
    pub fn dismiss(&self) {
        self.channel.hang_up();
    }

    /// Waits until a dismissed node's processes have ended.
    pub fn wait(&self) {
        let _turn = self.turn.lock();
        while self.channel.receive::<serde_json::Value>().is_ok() {}
    }

    fn socket(&self, request: &Request) -> Result<OwnedFd> {
        self.ask(request, &[])?.pop().context("a node answered without a socket")
    }

    fn ask(&self, request: &Request, fds: &[BorrowedFd]) -> Result<Vec<OwnedFd>> {
        self.begin_asking(request, fds)()
    }

    fn begin_asking<'a>(
        &'a self,
        request: &Request,
        fds: &[BorrowedFd],
    ) -> impl FnOnce() -> Result<Vec<OwnedFd>> + use<'a> {
        let (turn, sent) = (self.turn.lock(), self.channel.send_with_fds(request, fds));
        move || {
            let _turn = turn;
            sent.with_context(|| self.is_gone())?;
            self.answer::<Vec<u32>>().map(|(_, fds)| fds)
        }
    }

    fn answer<T: DeserializeOwned>(&self) -> Result<(T, Vec<OwnedFd>)> {
        let (answer, fds): (Answer<T>, _) =
            self.channel.receive_with_fds().with_context(|| self.is_gone())?;
        Ok((answer.map_err(|why| anyhow!("node {}: {why}", self.name))?, fds))
    }

    fn is_gone(&self) -> String {
        format!("node {} does not answer", self.name)
    }
}
