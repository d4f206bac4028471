//! The keeper's side of one engine process.

use std::collections::BTreeSet;
use std::fs::File;
use std::net::UdpSocket;
use std::os::fd::{AsFd, BorrowedFd};
use std::process::{Child, ExitStatus};
use std::time::Duration;

use anyhow::{Context, Result};
use click_lite::driver::{Channel, DoorReport, Query, SetWires, TunnelReport};
use click_lite::{Conditions, Config, Counters, Time};
use nix::sys::wait::{Id, WaitPidFlag, waitid};
use nix::unistd::Pid;
use parking_lot::Mutex;
use serde::Serialize;
use serde::de::DeserializeOwned;

use crate::role::Role;
use crate::routing::Table;

/// An engine that is silent for this long is killed, and so replaced.
const PATIENCE: Duration = Duration::from_secs(20);

pub(super) struct Engine {
    child: Mutex<Child>,
    orders: Mutex<Channel>,
    queries: Mutex<Channel>,
    nodes: Mutex<BTreeSet<u64>>,
}

impl Engine {
    /// It has nothing to do until it is configured.
    pub fn start(socket: Option<&UdpSocket>) -> Result<Self> {
        let (child, orders) = Role::Engine.spawn(|_| {}).context("cannot start the engine")?;
        let (queries, far_end) = Channel::pair()?;
        orders.set_timeout(Some(PATIENCE))?;
        queries.set_timeout(Some(PATIENCE))?;
        orders.send_with_fds(
            &(),
            &Vec::from_iter([far_end.as_fd()].into_iter().chain(socket.map(AsFd::as_fd))),
        )?;
        Ok(Self {
            child: child.into(),
            orders: orders.into(),
            queries: queries.into(),
            nodes: Mutex::default(),
        })
    }

    pub fn knows(&self, node: u64) -> bool {
        self.nodes.lock().contains(&node)
    }

    /// `fds` are the TAPs, the doors, then netlink sockets of the nodes that it does not know.
    pub fn configure(&self, config: Config, fds: &[BorrowedFd]) -> Result<()> {
        *self.nodes.lock() = config.nodes.iter().map(|node| node.id).collect();
        self.call(&self.queries, &Query::Configure(config), fds)
    }

    pub fn set(&self, wires: Vec<(u64, Conditions)>) -> Result<()> {
        self.call(&self.orders, &SetWires(wires), &[])
    }

    pub fn doors(&self) -> Result<DoorReport> {
        self.call(&self.queries, &Query::Doors, &[])
    }

    pub fn tunnels(&self) -> Result<TunnelReport> {
        self.call(&self.queries, &Query::Tunnels, &[])
    }

    pub fn counters(&self) -> Result<Counters> {
        self.call(&self.queries, &Query::Counters, &[])
    }

    pub fn table(&self, node: u64) -> Result<Table> {
        self.call(&self.queries, &Query::Table(node), &[])
    }

    pub fn last_change(&self) -> Result<Time> {
        self.call(&self.queries, &Query::LastChange, &[])
    }

    pub fn record(&self, file: &File, zero: Option<Time>, is_resumed: bool) -> Result<Time> {
        self.call(&self.queries, &Query::Record { zero, is_resumed }, &[file.as_fd()])
    }

    /// Returns what cut the record short, if anything did.
    pub fn finish(&self) -> Result<Option<String>> {
        self.call(&self.queries, &Query::Finish, &[])
    }

    pub fn kill(&self) {
        // It may have ended already.
        let _ = self.child.lock().kill();
    }

    pub fn wait(&self) -> Result<ExitStatus> {
        let pid = Pid::from_raw(self.child.lock().id() as i32);
        // Without the lock, so that it can be killed meanwhile. Another waiter may get there first.
        let _ = waitid(Id::Pid(pid), WaitPidFlag::WEXITED | WaitPidFlag::WNOWAIT);
        Ok(self.child.lock().wait()?)
    }

    fn call<T: DeserializeOwned>(
        &self,
        channel: &Mutex<Channel>,
        request: &impl Serialize,
        fds: &[BorrowedFd],
    ) -> Result<T> {
        let channel = channel.lock();
        let answer = channel.send_with_fds(request, fds).and_then(|()| channel.receive());
        answer.inspect_err(|_| self.kill()).context("the engine does not answer")
    }
}
