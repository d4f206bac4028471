//! A slice's experiment, worked out for its hosts. No I/O.

use std::collections::BTreeSet;
use std::path::Path;
use std::sync::Arc;

use anyhow::{Context, Result, anyhow};
use node_agent::api::{ControlPorts, HostPlan, NodePlan, Share, TunnelConfig};

use super::api::Mode;
use super::record::{Record, Revision, ShareRecord};
use crate::experiment::Files;
use crate::plan::{Plan, placement};

#[derive(Clone)]
pub struct Planned {
    pub plan: Arc<Plan>,
    /// With every node on its host, once it is placed.
    pub whole: HostPlan,
}

impl Planned {
    /// From the text that is stored, so that a restart comes to the same. A large one takes seconds.
    pub fn new(pinned: &str, name: &str, files: &Files, mode: Mode) -> Result<Self> {
        let plan = Plan::read(pinned, name, files, None).map_err(|error| {
            anyhow!("the stored experiment of slice {name} is unreadable: {error}")
        })?;
        Ok(Self { whole: plan.for_host(String::new(), mode.lifetime())?, plan: plan.into() })
    }

    /// The revision of a slice that waits has no placement yet.
    pub fn placed(mut self, revision: &Revision) -> Result<Self> {
        (self.whole.revision, self.whole.edition) = (revision.number, revision.edition);
        if !revision.placement.is_empty() {
            placement::settle(&mut self.whole, &revision.placement)
                .context("a node has no host")?;
        }
        Ok(self)
    }

    /// The hosts that a link joins, in both orders.
    pub fn neighbours(&self) -> BTreeSet<[&String; 2]> {
        let HostPlan { nodes, links, .. } = &self.whole;
        let hosts = links.iter().map(|link| link.ends.map(|end| &nodes[end.node].host));
        hosts.flat_map(|[a, b]| [[a, b], [b, a]]).collect()
    }

    /// Of other hosts' nodes, a host learns only how they are linked.
    pub fn for_share(
        &self,
        record: &Record,
        share: &ShareRecord,
        control_ports: Vec<ControlPorts>,
    ) -> HostPlan {
        let mut plan = self.whole.clone();
        for node in plan.nodes.iter_mut().filter(|node| node.host != share.host) {
            let NodePlan { routes, sysctl, files, setup, run, ready, .. } = node;
            (*routes, *sysctl, *files, *setup, *run, *ready) = Default::default();
            node.playback.iter_mut().for_each(|playback| playback.files.clear());
        }
        let sources =
            Vec::from_iter(plan.nodes.iter().flat_map(NodePlan::sources).chain(&plan.engine));
        plan.documents
            .retain(|path, _| sources.iter().any(|source| Path::new(path).starts_with(source)));
        let tunnel = TunnelConfig {
            slice: record.number,
            id: share.id,
            encrypts: self.plan.experiment.encrypts_tunnels,
            secret: share.secret,
            preshared: record.preshared,
        };
        HostPlan {
            id: share.key(),
            pinned: String::new(),
            share: Some(Share {
                host: share.host.clone(),
                owner: record.owner.clone(),
                tunnel,
                control_ports,
            }),
            ..plan
        }
    }
}
