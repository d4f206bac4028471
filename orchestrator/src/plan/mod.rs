//! The experiment resolved: interfaces, addresses, routes and seeds. A pure function of the file and
//! of the plan before it.

mod allocation;
mod difference;
mod paths;
mod pinned;
pub mod placement;
mod seeds;
#[cfg(test)]
mod tests;

use std::net::Ipv4Addr;
use std::time::Duration;

use node_agent::api::{
    Action, End, HostPlan, IngressPlan, InterfacePlan, LOCAL_HOST, Lifetime, LinkPlan, NodePlan,
    Peer, PingPlan,
};

use crate::experiment::{self, Destination, Experiment, Files, Flow, fetch_from};
use crate::yaml::{self, Complaint, Diagnostic};
pub use allocation::Allocation;

/// How long an echo may take, beyond what the links can delay it.
const PING_MARGIN: Duration = Duration::from_secs(2);
/// The TTL that Linux sends with.
const MOST_HOPS: usize = 64;

pub struct Plan {
    pub experiment: Experiment,
    pub allocation: Allocation,
}

impl Plan {
    /// Fails if the pool of addresses is too small.
    pub fn new(experiment: Experiment) -> Result<Self, Diagnostic> {
        Ok(Self { allocation: Allocation::new(&experiment, None)?, experiment })
    }

    /// Reads an experiment that has come with its files, and renumbers nothing of `previous`. The
    /// error is as `vini check` would print it.
    pub fn read(
        source: &str,
        name: &str,
        files: &Files,
        previous: Option<&Plan>,
    ) -> Result<Self, Complaint> {
        let (experiment, mut diagnostics) =
            experiment::read(source, name, &|source, room| fetch_from(files, source, room));
        let plan = experiment.and_then(|experiment| {
            let allocation =
                Allocation::new(&experiment, previous).map_err(|error| diagnostics.push(error));
            Some(Self { allocation: allocation.ok()?, experiment })
        });
        plan.ok_or_else(|| Complaint {
            message: yaml::render(&diagnostics, source, name, false).trim_end().into(),
            help: None,
        })
    }

    /// What changes from `previous`, in words. Fails if a running slice cannot change so.
    pub fn changes_from(&self, previous: &Plan) -> Result<Vec<String>, Complaint> {
        difference::describe(previous, self)
    }

    /// The first revision, with all nodes on one host. `id` tells this slice from others of the same file.
    pub fn for_host(&self, id: String, lifetime: Lifetime) -> anyhow::Result<HostPlan> {
        let experiment = &self.experiment;
        let (mut nodes, links) = self.topology();
        paths::add_routes(experiment.routing, &mut nodes, &links);
        Ok(HostPlan {
            id,
            revision: 1,
            edition: 1,
            changes: Vec::new(),
            share: None,
            pinned: self.pinned()?,
            experiment: experiment.name.clone(),
            lifetime,
            duration: (lifetime == Lifetime::Tied).then_some(experiment.duration),
            start_timeout: experiment.start_timeout,
            routing: experiment.routing,
            hosts_file: hosts_file(&nodes),
            nodes,
            links,
            pings: experiment.traffic.iter().filter_map(|flow| self.ping(flow)).collect(),
            ping_patience: self.ping_patience(),
            schedule: experiment.schedule.clone(),
            documents: experiment.documents.clone(),
        })
    }

    /// The text of `experiment.yaml`.
    pub fn pinned(&self) -> anyhow::Result<String> {
        pinned::write(self)
    }

    /// Each with the port and the subnet that it was given.
    pub fn pinned_ingresses(&self) -> Vec<serde_json::Value> {
        pinned::ingresses(self)
    }

    pub fn destination_name(&self, flow: &Flow) -> String {
        match flow.to {
            Destination::Node(node) => self.experiment.nodes[node].name.clone(),
            Destination::Address(address) => address.to_string(),
        }
    }

    fn topology(&self) -> (Vec<NodePlan>, Vec<LinkPlan>) {
        let (experiment, allocation) = (&self.experiment, &self.allocation);
        let with_addresses = experiment.nodes.iter().zip(&allocation.nodes);
        let mut nodes = Vec::from_iter(with_addresses.map(|(node, &address)| NodePlan {
            name: node.name.clone(),
            host: LOCAL_HOST.into(),
            kind: node.kind,
            address,
            forwarding: node.forwarding,
            seed: seeds::derive(experiment.seed, &["node", &node.name]),
            interfaces: Vec::new(),
            routes: Vec::new(),
            sysctl: node.sysctl.clone(),
            files: node.files.clone(),
            setup: node.setup.clone(),
            run: node.run.clone(),
            ready: node.ready.clone(),
            egress: None,
            ingresses: Vec::new(),
        }));
        experiment
            .egresses
            .iter()
            .for_each(|egress| nodes[egress.node].egress = Some(egress.plan.clone()));
        for (ingress, &given) in experiment.ingresses.iter().zip(&allocation.ingresses) {
            nodes[ingress.node].ingresses.push(given);
        }
        let mut links = Vec::new();
        for (index, (link, given)) in experiment.links.iter().zip(&allocation.links).enumerate() {
            let names = link.ends.map(|node| &experiment.nodes[node].name);
            let macs = [0, 1].map(|side| seeds::mac(names[side], &given.interfaces[side]));
            let ends = [0, 1].map(|side| {
                let (node, far) = (link.ends[side], 1 - side);
                let peer =
                    |address: Ipv4Addr| Peer { node: link.ends[far], address, mac: macs[far] };
                nodes[node].interfaces.push(InterfacePlan {
                    name: given.interfaces[side].clone(),
                    link: index,
                    side,
                    mac: macs[side],
                    mtu: link.wires[side].mtu,
                    address: given.addresses.map(|addresses| addresses[side]),
                    peer: given.addresses.map(|addresses| peer(addresses[far].addr())),
                });
                End { node, interface: nodes[node].interfaces.len() - 1 }
            });
            let seeds =
                names.map(|from| seeds::derive(experiment.seed, &["link", &link.name, from]));
            links.push(LinkPlan { name: link.name.clone(), ends, wires: link.wires, seeds });
        }
        (nodes, links)
    }

    fn ping(&self, flow: &Flow) -> Option<PingPlan> {
        let to = match flow.to {
            Destination::Node(node) => self.allocation.nodes[node]?,
            Destination::Address(address) => address,
        };
        let label =
            format!("{}>{}", self.experiment.nodes[flow.from].name, self.destination_name(flow));
        let Flow { from, at, lasts, every, .. } = *flow;
        Some(PingPlan { name: flow.name.clone(), flow: label, from, to, at, lasts, every })
    }

    /// Outlasts the slowest round trip that any routing could make, at any time in the schedule.
    fn ping_patience(&self) -> Duration {
        let experiment = &self.experiment;
        let mut slowest = Vec::from_iter(
            experiment.links.iter().map(|link| link.wires[0].delay.max(link.wires[1].delay)),
        );
        for entry in &experiment.schedule {
            if let Action::Set { target, changes } = &entry.action {
                let delays = changes.iter().filter_map(|change| change.delay);
                slowest[target.link] = delays.fold(slowest[target.link], Duration::max);
            }
        }
        slowest.sort();
        let hops = MOST_HOPS.min(experiment.nodes.len().saturating_sub(1));
        PING_MARGIN + 2 * slowest.iter().rev().take(hops).sum::<Duration>()
    }
}

/// An interface is `eth1.NODE`, which is how traceroute shows a router.
fn hosts_file(nodes: &[NodePlan]) -> String {
    let own = nodes.iter().filter_map(|node| Some(format!("{} {}\n", node.address?, node.name)));
    let interfaces = nodes.iter().flat_map(|node| {
        let line =
            |i: &InterfacePlan| Some(format!("{} {}.{}\n", i.address?.addr(), i.name, node.name));
        let door = |ingress: &IngressPlan| {
            format!("{} {}.{}\n", ingress.gateway(), ingress.kind.interface(), node.name)
        };
        node.interfaces.iter().filter_map(line).chain(node.ingresses.iter().map(door))
    });
    ["127.0.0.1 localhost\n::1 localhost\n".into()]
        .into_iter()
        .chain(own)
        .chain(interfaces)
        .collect()
}
