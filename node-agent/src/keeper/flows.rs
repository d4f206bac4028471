//! The flows of traffic that start on this host, each for as long as its plan and its node stay.

use std::collections::BTreeMap;
use std::os::fd::AsFd;
use std::sync::Arc;
use std::time::Duration;

use anyhow::Result;
use nix::sys::eventfd::{EfdFlags, EventFd};
use parking_lot::{Condvar, Mutex};

use super::Keeper;
use super::change::Change;
use super::member::Member;
use super::ping::Ping;
use crate::api::{HostPlan, PingPlan};

#[derive(Default)]
pub(super) struct Flows {
    all: Mutex<BTreeMap<String, Flow>>,
    flowing: Mutex<usize>,
    flow_ended: Condvar,
    patience: Mutex<Duration>,
}

struct Flow {
    plan: PingPlan,
    member: Arc<Member>,
    /// Becomes readable when it is to stop.
    stop: Arc<EventFd>,
    /// Until time zero.
    waiting: Option<Ping>,
}

impl Flows {
    /// Does ahead of time zero whatever could fail or take time. After it, starts them too.
    pub fn open(&self, Change { keeper, plan }: &Change) -> Result<()> {
        let is_late = keeper.progress.state().zero.is_some();
        for ping in &plan.pings {
            let member = keeper.fabric.member(&plan.nodes[ping.from].name);
            if let Some(member) = member.filter(|_| !self.all.lock().contains_key(&ping.name)) {
                let waiting = Some(Ping::open(ping.clone(), &member.node, plan.duration, is_late)?);
                let stop = EventFd::from_flags(EfdFlags::EFD_CLOEXEC)?.into();
                self.all
                    .lock()
                    .insert(ping.name.clone(), Flow { plan: ping.clone(), member, stop, waiting });
            }
        }
        start(keeper);
        Ok(())
    }

    pub fn stop_outdated(&self, plan: &HostPlan) -> Result<()> {
        self.stop(|flow| {
            let is_same =
                |ping: &PingPlan| PingPlan { from: ping.from, ..flow.plan.clone() } == *ping;
            flow.member.is_dismissed() || !plan.pings.iter().any(is_same)
        })
    }

    pub fn stop_all(&self) -> Result<()> {
        self.stop(|_| true)
    }

    /// Until each has had its last echo answered or lost.
    pub fn wait(&self) {
        self.flow_ended.wait_while(&mut self.flowing.lock(), |flowing| *flowing > 0);
    }

    pub fn be_patient(&self, patience: Duration) {
        *self.patience.lock() = patience;
    }

    pub fn patience(&self) -> Duration {
        *self.patience.lock()
    }

    fn stop(&self, is_over: impl Fn(&Flow) -> bool) -> Result<()> {
        let mut all = self.all.lock();
        Ok(all
            .extract_if(.., |_, flow| is_over(flow))
            .try_for_each(|(_, flow)| flow.stop.write(1).map(drop))?)
    }
}

/// Starts the flows that wait, if time zero is known.
pub(super) fn start(keeper: &'static Keeper) {
    let mut all = keeper.flows.all.lock();
    let Some(zero) = keeper.progress.state().zero.filter(|_| !keeper.progress.is_ending()) else {
        return;
    };
    for flow in all.values_mut() {
        if let Some(ping) = flow.waiting.take() {
            let flowing = Flowing::new(&keeper.flows, flow.stop.clone());
            keeper.spawn("ping", move || ping.run(keeper, zero, flowing.stop()));
        }
    }
}

/// Counts one flow for as long as it is held, even by a thread that never starts.
struct Flowing(&'static Flows, Arc<EventFd>);

impl Flowing {
    fn new(flows: &'static Flows, stop: Arc<EventFd>) -> Self {
        *flows.flowing.lock() += 1;
        Self(flows, stop)
    }

    fn stop(&self) -> std::os::fd::BorrowedFd<'_> {
        self.1.as_fd()
    }
}

impl Drop for Flowing {
    fn drop(&mut self) {
        *self.0.flowing.lock() -= 1;
        self.0.flow_ended.notify_all();
    }
}
