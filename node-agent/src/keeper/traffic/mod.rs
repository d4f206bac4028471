//! This host's part in each flow of traffic, for as long as its plan and its nodes stay.
//!
//! A flow has one thread, and sockets of its nodes' own kernels.

mod patience;
mod ping;
mod ping_ledger;
mod post;
mod sockets;
mod tcp;
mod udp;
mod udp_ledger;

use std::collections::BTreeMap;
use std::sync::Arc;
use std::time::Duration;

use anyhow::{Context, Result};
use click_lite::Time;
use nix::sys::eventfd::EventFd;
use parking_lot::{Condvar, Mutex};

use super::change::Change;
use super::member::Member;
use super::{Keeper, logs};
use crate::api::{FlowPlan, HostPlan, Load};
use patience::Patience;
use post::Post;

/// Runs a flow, given time zero, until it is over or stopped and the fate of all it sent is known.
type Job = Box<dyn FnOnce(&Keeper, Time) -> Result<()> + Send>;
type Members = BTreeMap<String, Arc<Member>>;

#[derive(Default)]
pub(super) struct Flows {
    all: Mutex<BTreeMap<String, Flow>>,
    flowing: Mutex<usize>,
    flow_ended: Condvar,
    pub patience: Mutex<Patience>,
}

struct Flow {
    plan: FlowPlan,
    /// Those of its nodes that are here.
    members: Members,
    /// Becomes readable when it is to stop.
    stop: Arc<EventFd>,
    /// Until time zero.
    waiting: Option<Job>,
}

impl Flows {
    /// Does ahead of time zero whatever could fail or take time. After it, starts them too.
    pub fn open(&self, Change { keeper, plan }: &Change) -> Result<()> {
        let is_late = keeper.progress.state().zero.is_some();
        for flow in &plan.traffic {
            logs::set_aside(&flow.table(), flow.load.headings())?;
            let here = |name: &String| Some((name.clone(), keeper.fabric.member(name)?));
            let members = Members::from_iter(flow.nodes().filter_map(here));
            if members.is_empty() || self.all.lock().contains_key(&flow.name) {
                continue;
            }
            let post = Post::new(flow.clone(), members.clone(), plan.duration, is_late)?;
            let stop = post.stop.clone();
            let job = match flow.load.clone() {
                Load::Ping => ping::open(post),
                Load::Tcp { port, streams, congestion, window } => {
                    tcp::open(post, tcp::Settings { port, streams, congestion, window })
                }
                Load::Udp { port, rate, size } => udp::open(post, port, rate, size),
            };
            let waiting = Some(job.with_context(|| format!("flow {}", flow.name))?);
            let opened = Flow { plan: flow.clone(), members, stop, waiting };
            self.all.lock().insert(flow.name.clone(), opened);
        }
        start(keeper);
        Ok(())
    }

    pub fn stop_outdated(&self, plan: &HostPlan) -> Result<()> {
        self.stop(|flow| {
            let mut own = plan.own_nodes().map(|node| &plan.nodes[node].name);
            let is_new_here = |name: &String| {
                !flow.members.contains_key(name) && flow.plan.nodes().any(|node| node == name)
            };
            flow.members.values().any(|member| member.is_dismissed())
                || !plan.traffic.contains(&flow.plan)
                || own.any(is_new_here)
        })
    }

    pub fn stop_all(&self) -> Result<()> {
        self.stop(|_| true)
    }

    /// Until the last echo or datagram of each has arrived or is lost.
    pub fn wait(&self) {
        self.flow_ended.wait_while(&mut self.flowing.lock(), |flowing| *flowing > 0);
    }

    pub fn patience(&self) -> Duration {
        self.patience.lock().at(click_lite::driver::now())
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
    for (name, flow) in all.iter_mut() {
        if let Some(job) = flow.waiting.take() {
            let (name, flowing) = (name.clone(), Flowing::new(&keeper.flows));
            let members = flow.members.clone();
            keeper.spawn("traffic", move || {
                let _flowing = flowing;
                match job(keeper, zero) {
                    Err(_) if members.values().any(|member| member.is_dismissed()) => Ok(()),
                    outcome => outcome.with_context(|| format!("flow {name}")),
                }
            });
        }
    }
}

/// Counts one flow for as long as it is held, even by a thread that never starts.
struct Flowing(&'static Flows);

impl Flowing {
    fn new(flows: &'static Flows) -> Self {
        *flows.flowing.lock() += 1;
        Self(flows)
    }
}

impl Drop for Flowing {
    fn drop(&mut self) {
        *self.0.flowing.lock() -= 1;
        self.0.flow_ended.notify_all();
    }
}
