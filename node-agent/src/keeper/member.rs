//! One of this host's nodes, from its making until it is dismissed.

use std::collections::{BTreeMap, BTreeSet};
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, AtomicU64, Ordering};

use anyhow::Result;
use click_lite::driver::Netlink;
use parking_lot::Mutex;

use super::daemons::Configured;
use super::doors::DoorPort;
use super::multicast::MulticastPort;
use super::overlays::Instance;
use super::power::Power;
use crate::api::{HostPlan, NodePlan};
use crate::node::{Node, Process};
use crate::routing;

pub(super) struct Member {
    /// The engine's number for it.
    pub id: u64,
    /// The revision that made it.
    pub revision: u64,
    /// As it was then, without routes.
    pub plan: NodePlan,
    /// Those of its routing daemon.
    pub processes: Vec<&'static str>,
    fixed: routing::Fixed,
    pub node: Node,
    pub netlink: Mutex<Netlink>,
    pub daemon: Mutex<Configured>,
    pub power: Power,
    pub doors: Vec<DoorPort>,
    pub multicast: Option<MulticastPort>,
    /// By their names.
    pub overlays: Mutex<BTreeMap<String, Arc<Instance>>>,
    /// The agent in it, once one has been asked for.
    pub guest: Mutex<Option<Process>>,
    /// The certificates that its OpenVPN admits.
    pub vpn_users: Mutex<BTreeSet<String>>,
    /// At its OpenVPN's port.
    pub refused_datagrams: AtomicU64,
    is_started: AtomicBool,
    is_dismissed: AtomicBool,
}

impl Member {
    pub fn new(
        id: u64,
        plan: &HostPlan,
        index: usize,
        node: Node,
        doors: Vec<DoorPort>,
        multicast: Option<MulticastPort>,
    ) -> Result<Self> {
        Ok(Self {
            id,
            revision: plan.revision,
            plan: NodePlan { routes: Vec::new(), ..plan.nodes[index].clone() },
            processes: routing::processes(plan, index),
            fixed: routing::fixed(plan, index),
            netlink: node.netlink()?.into(),
            node,
            daemon: Configured::new(&plan.nodes[index].name).into(),
            power: Power::default(),
            doors,
            multicast,
            overlays: Mutex::default(),
            guest: Mutex::default(),
            vpn_users: Mutex::default(),
            refused_datagrams: 0.into(),
            is_started: false.into(),
            is_dismissed: false.into(),
        })
    }

    /// Whether it can go on as that node. One whose start was cut short cannot.
    pub fn serves_as(&self, plan: &HostPlan, index: usize) -> bool {
        self.is_started()
            && self.plan.is_same_node(&plan.nodes[index])
            && self.processes == routing::processes(plan, index)
            && self.fixed == routing::fixed(plan, index)
    }

    pub fn is_started(&self) -> bool {
        self.is_started.load(Ordering::SeqCst)
    }

    pub fn mark_started(&self) {
        self.is_started.store(true, Ordering::SeqCst);
    }

    pub fn is_dismissed(&self) -> bool {
        self.is_dismissed.load(Ordering::SeqCst)
    }

    /// Asks its processes to end.
    pub fn dismiss(&self) {
        self.is_dismissed.store(true, Ordering::SeqCst);
        self.node.dismiss();
    }
}
