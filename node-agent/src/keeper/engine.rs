//! The keeper's side of one engine process.

use std::collections::{BTreeMap, BTreeSet};
use std::fs::File;
use std::net::UdpSocket;
use std::os::fd::{AsFd, BorrowedFd};
use std::process::{Child, ExitStatus};
use std::time::Duration;

use anyhow::{Context, Result, ensure};
use click_lite::driver::{
    Channel, DoorReport, HandoverReport, ProbeReport, Pulse, Query, SetWires, TunnelReport, VERSION,
};
use click_lite::{
    Conditions, Config, Counters, DeliveryTrace, ElementReport, HandlerValue, ProbeConfig, Time,
};
use ipnet::IpNet;
use nix::sys::wait::{Id, WaitPidFlag, waitid};
use nix::unistd::Pid;
use parking_lot::Mutex;
use serde::Serialize;
use serde::de::DeserializeOwned;

use crate::api::DeliveryTraces;
use crate::confine::Confines;
use crate::role::Role;
use crate::routing::readiness::Table;

/// An engine that is silent for this long is killed, and so replaced.
const PATIENCE: Duration = Duration::from_secs(20);

pub(super) struct Engine {
    child: Mutex<Child>,
    orders: Mutex<Channel>,
    queries: Mutex<Channel>,
    /// The ids of those that it knows.
    nodes: Mutex<BTreeSet<u64>>,
    traces: Mutex<BTreeSet<u64>>,
}

impl Engine {
    /// It has nothing to do until it is configured. `own` is the experiment's program for it.
    pub fn start(
        own: Option<&str>,
        socket: Option<&UdpSocket>,
        confines: &Confines,
    ) -> Result<Self> {
        let what = own
            .and_then(|path| path.rsplit('/').next())
            .map_or("the engine".into(), |name| format!("the engine `{name}`"));
        let (child, orders) =
            Role::Engine.spawn(|_| {}).with_context(|| format!("cannot start {what}"))?;
        confines.impose(&orders)?;
        orders.send(&own)?;
        let (queries, far_end) = Channel::pair()?;
        orders.set_timeout(Some(PATIENCE))?;
        queries.set_timeout(Some(PATIENCE))?;
        orders.send_with_fds(
            &(),
            &Vec::from_iter([far_end.as_fd()].into_iter().chain(socket.map(AsFd::as_fd))),
        )?;
        drop(far_end);
        let version: String = orders
            .receive()
            .with_context(|| format!("{what} ended as it started; see logs/keeper.log"))?;
        ensure!(
            version == VERSION,
            "{what} was built for vini {version}, and this is {VERSION}; build it again"
        );
        Ok(Self {
            traces: Mutex::default(),
            child: child.into(),
            orders: orders.into(),
            queries: queries.into(),
            nodes: Mutex::default(),
        })
    }

    /// Lets it run in real time, if the slice may.
    pub fn hasten(&self, confines: &Confines) -> Result<()> {
        if confines.resources.realtime.is_none() {
            return Ok(());
        }
        // Its forwarder has its name once it has answered.
        self.counters()?;
        confines.grant_realtime().context("the engine cannot have `realtime`")
    }

    pub fn knows(&self, node: u64) -> bool {
        self.nodes.lock().contains(&node)
    }

    /// `fds` are the TAPs, the doors, then those for watching the nodes that it does not know. The error
    /// inside is what is wrong with a graph.
    pub fn configure(&self, config: Config, fds: &[BorrowedFd]) -> Result<Result<(), String>> {
        *self.nodes.lock() = config.nodes.iter().map(|node| node.id).collect();
        *self.traces.lock() = config.traces.iter().map(DeliveryTrace::id).collect();
        self.call(&self.queries, &Query::Configure(config), fds)
    }

    pub fn set(&self, wires: Vec<(u64, Conditions)>, traces: &DeliveryTraces) -> Result<()> {
        let new = traces.values().filter(|trace| self.traces.lock().insert(trace.id())).cloned();
        self.call(&self.orders, &SetWires(wires, new.collect()), &[])
    }

    pub fn handovers(&self) -> Result<HandoverReport> {
        self.call(&self.queries, &Query::Handovers, &[])
    }

    pub fn elements(&self) -> Result<BTreeMap<u64, Vec<ElementReport>>> {
        self.call(&self.queries, &Query::Elements, &[])
    }

    /// Inside is whether it was a setting, or why it was refused.
    pub fn write(&self, node: u64, value: HandlerValue) -> Result<Result<bool, String>> {
        self.call(&self.queries, &Query::Write(node, value), &[])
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

    pub fn table(&self, node: u64, prefixes: Vec<IpNet>) -> Result<Table> {
        self.call(&self.queries, &Query::Table(node, prefixes), &[])
    }

    pub fn follow(&self, node: u64, is_followed: bool) -> Result<()> {
        self.call(&self.queries, &Query::Follow(node, is_followed), &[])
    }

    pub fn last_change(&self) -> Result<Time> {
        self.call(&self.queries, &Query::LastChange, &[])
    }

    pub fn record(&self, file: &File, zero: Option<Time>, is_resumed: bool) -> Result<Time> {
        self.call(&self.queries, &Query::Record { zero, is_resumed }, &[file.as_fd()])
    }

    pub fn probe(&self, config: ProbeConfig, file: BorrowedFd) -> Result<()> {
        self.call(&self.queries, &Query::Probe(config), &[file])
    }

    pub fn unprobe(&self, id: u64) -> Result<Option<ProbeReport>> {
        self.call(&self.queries, &Query::Unprobe(id), &[])
    }

    pub fn pulse(&self) -> Result<Pulse> {
        self.call(&self.queries, &Query::Pulse, &[])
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
