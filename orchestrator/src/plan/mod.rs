//! The experiment resolved: interfaces, addresses, routes and seeds. A pure function of the file and
//! of the plan before it.

mod allocation;
mod by_hand;
mod dealer;
mod difference;
mod graphs;
mod overlays;
mod paths;
mod pinned;
pub mod placement;
mod ports;
mod routing;
mod schedule;
mod seeds;
#[cfg(test)]
mod tests;

use std::collections::{BTreeMap, BTreeSet};
use std::time::Duration;

use node_agent::api::{
    Action, CapturePlan, End, FlowPlan, HostPlan, IngressPlan, InterfacePlan, LOCAL_HOST, Lifetime,
    LinkPlan, Load, NodeKind, NodePlan, Pair, Protocol, Wait, longest_round_trip, longest_wait,
};

use crate::experiment::{self, Destination, Experiment, Files, Flow, Values, fetch_from};
use crate::yaml::{self, Complaint, Diagnostic};
pub use allocation::Allocation;
pub use difference::{ends_a_node, is_of_topology};

/// How long an echo may take, beyond what the links can delay it.
const MARGIN: Wait = Wait { in_flight: Duration::from_secs(2), in_queue: Duration::ZERO };
/// The TTL that Linux sends with.
const MOST_HOPS: usize = 64;

pub struct Plan {
    pub experiment: Experiment,
    pub allocation: Allocation,
    /// About its routing and its graphs.
    pub warnings: Vec<Diagnostic>,
}

impl Plan {
    /// Renumbers nothing of `previous`. Fails if a pool of addresses is too small, routers cannot work together, or a graph is wrong.
    /// Those for an engine of the experiment's own are left for that to check.
    pub fn new(experiment: Experiment, previous: Option<&Plan>) -> Result<Self, Vec<Diagnostic>> {
        let mut plan = Self {
            allocation: Allocation::new(&experiment, previous).map_err(|error| vec![error])?,
            experiment,
            warnings: Vec::new(),
        };
        plan.warnings = routing::check(&plan);
        if plan.warnings.iter().any(|found| !found.is_warning) {
            return Err(plan.warnings);
        } else if plan.experiment.engine.is_some() {
            return Ok(plan);
        }
        let answer = plan.graphs_to_check().answer(&[]);
        plan.with_checked_graphs(answer)
    }

    /// Reads an experiment that has come with its files, and renumbers nothing of `previous`. The
    /// error is as `vini check` would print it.
    pub fn read(
        source: &str,
        name: &str,
        files: &Files,
        previous: Option<&Plan>,
    ) -> Result<Self, Complaint> {
        Self::read_with(source, name, files, &Values::new(), previous)
    }

    /// The same with `settings` in place of its `params`.
    pub fn read_with(
        source: &str,
        name: &str,
        files: &Files,
        settings: &Values,
        previous: Option<&Plan>,
    ) -> Result<Self, Complaint> {
        let (plan, diagnostics) = Self::diagnose(source, name, files, settings, previous);
        plan.ok_or_else(|| Complaint {
            message: yaml::render(&diagnostics, source, name, false).trim_end().into(),
            help: None,
        })
    }

    /// The same, with all errors and warnings as they were found.
    pub fn diagnose(
        source: &str,
        name: &str,
        files: &Files,
        settings: &Values,
        previous: Option<&Plan>,
    ) -> (Option<Self>, Vec<Diagnostic>) {
        let fetch = |source: &str, reading, room| fetch_from(files, source, reading, room);
        let (experiment, mut diagnostics) = experiment::read(source, name, settings, &fetch);
        let plan = experiment.and_then(|it| {
            Self::new(it, previous).map_err(|errors| diagnostics.extend(errors)).ok()
        });
        diagnostics.extend(plan.iter().flat_map(|plan| plan.warnings.clone()));
        (plan, diagnostics)
    }

    /// What changes from `previous`, in words. Fails if a running slice cannot change so.
    pub fn changes_from(&self, previous: &Plan) -> Result<Vec<String>, Complaint> {
        difference::describe(previous, self)
    }

    /// The first revision, with all nodes on one host. `id` tells this slice from others of the same file.
    pub fn for_host(&self, id: String, lifetime: Lifetime) -> anyhow::Result<HostPlan> {
        let (experiment, mut plan) = (&self.experiment, self.outline());
        paths::add_routes(&mut plan);
        plan.schedule = schedule::expand(experiment, &plan);
        let duration = (lifetime == Lifetime::Tied).then_some(experiment.duration);
        let captures = experiment
            .captures
            .iter()
            .map(|it| CapturePlan { end: it.plan.end.or(duration), ..it.plan.clone() });
        Ok(HostPlan {
            id,
            pinned: self.pinned()?,
            lifetime,
            duration,
            hosts_file: hosts_file(&plan),
            traffic: experiment.traffic.iter().map(|flow| self.flow(flow)).collect(),
            captures: captures.collect(),
            patience: patience(&plan),
            documents: experiment.documents.clone(),
            ..plan
        })
    }

    /// Its nodes and links, without what takes long to work out or is only for running it.
    pub fn outline(&self) -> HostPlan {
        let (experiment, (nodes, links)) = (&self.experiment, self.topology());
        let graphs = experiment.nodes.iter().filter_map(|node| node.click.as_ref());
        HostPlan {
            revision: 1,
            edition: 1,
            experiment: experiment.name.clone(),
            base: experiment.base.clone(),
            start_timeout: experiment.start_timeout,
            resources: experiment.resources,
            traces: experiment.traces.clone(),
            graphs: graphs.map(|file| (file.place.clone(), file.text.to_string())).collect(),
            engine: experiment.engine.as_ref().map(|(place, _)| place.clone()),
            nodes,
            links,
            overlays: self.overlay_plans(),
            ..HostPlan::default()
        }
    }

    /// Whether its routers are bound to find a way wherever working links join them.
    pub fn promises_all_paths(&self) -> bool {
        let routers = self.experiment.nodes.iter().filter(|node| node.kind == NodeKind::Router);
        let kinds = BTreeSet::from_iter(routers.map(|node| {
            let plain =
                node.routing.generated().filter(|it| it.bgp.is_none() && it.extra.is_empty());
            plain.map(|it| it.igp.protocol)
        }));
        // Neither RIP's short reach nor OSPF's areas let every working path be used.
        let has_areas = routing::areas(&self.experiment).windows(2).any(|pair| pair[0] != pair[1]);
        matches!(Vec::from_iter(kinds)[..], [Some(only)] if only != Protocol::Rip) && !has_areas
    }

    /// The text of `experiment.yaml`.
    pub fn pinned(&self) -> anyhow::Result<String> {
        pinned::write(self)
    }

    /// Each with the port and the subnet that it was given.
    pub fn pinned_ingresses(&self) -> Vec<serde_json::Value> {
        pinned::ingresses(self)
    }

    pub fn destination_name(&self, to: Destination) -> String {
        match to {
            Destination::Node(node, _) => self.experiment.nodes[node].name.clone(),
            Destination::Member { overlay, node } => self.experiment.member_name(overlay, node),
            Destination::Address(address) => address.to_string(),
        }
    }

    /// What the `flow` column says of a pair.
    pub fn label(&self, (from, to): (usize, Destination)) -> String {
        format!("{}>{}", self.experiment.nodes[from].name, self.destination_name(to))
    }

    fn topology(&self) -> (Vec<NodePlan>, Vec<LinkPlan>) {
        let (experiment, allocation) = (&self.experiment, &self.allocation);
        let with_addresses = experiment.nodes.iter().zip(&allocation.nodes);
        let mut nodes =
            Vec::from_iter(with_addresses.enumerate().map(|(index, (node, addresses))| NodePlan {
                name: node.name.clone(),
                host: LOCAL_HOST.into(),
                kind: node.kind,
                addresses: addresses.clone(),
                location: node.location,
                forwarding: node.forwarding,
                click: node.click.as_ref().map(|file| file.place.clone()),
                seed: seeds::derive(experiment.seed, &["node", &node.name]),
                interfaces: Vec::new(),
                routes: Vec::new(),
                routing: node.routing.clone(),
                asn: node.asn.as_ref().map(|&(asn, _)| asn),
                is_reflector: node.is_reflector,
                announce: node.announce.iter().map(|&(prefix, _)| prefix).collect(),
                playback: node.playback.as_ref().map(|playback| playback.plan.clone()),
                has_uplink: experiment.uplinks.contains(&index),
                has_multicast: experiment.has_multicast,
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
        let (mut links, areas) = (Vec::new(), routing::areas(experiment));
        for (index, (link, given)) in experiment.links.iter().zip(&allocation.links).enumerate() {
            let names = link.ends.map(|node| &experiment.nodes[node].name);
            let ends = [0, 1].map(|side| {
                let node = link.ends[side];
                nodes[node].interfaces.push(InterfacePlan {
                    name: given.interfaces[side].clone(),
                    link: index,
                    side,
                    mac: seeds::mac(names[side], &given.interfaces[side]),
                    mtu: link.wires[side].mtu,
                    addresses: given.addresses[side].clone(),
                    has_ipv6: link.has_ipv6 && !given.addresses[side].is_empty(),
                });
                End { node, interface: nodes[node].interfaces.len() - 1 }
            });
            let seeds =
                names.map(|from| seeds::derive(experiment.seed, &["link", &link.name, from]));
            links.push(LinkPlan {
                name: link.name.clone(),
                ends,
                wires: link.wires.clone(),
                seeds,
                area: areas[index],
                relation: link.relation.as_ref().map(|&(relation, _)| relation),
            });
        }
        (nodes, links)
    }

    fn flow(&self, flow: &Flow) -> FlowPlan {
        let name = |node: usize| self.experiment.nodes[node].name.clone();
        let pairs = flow.pairs().filter_map(|pair @ (from, to)| {
            let label = self.label(pair);
            Some(Pair {
                from: name(from),
                to: match to {
                    Destination::Node(node, family) => family.pick(&self.allocation.nodes[node])?,
                    Destination::Member { overlay, node } => {
                        self.overlay_address(overlay, node)?.into()
                    }
                    Destination::Address(address) => address,
                },
                receiver: to.node().filter(|_| flow.load != Load::Ping).map(name),
                seed: seeds::derive(self.experiment.seed, &["flow", &flow.name, &label]),
                label,
            })
        });
        let Flow { at, lasts, every, .. } = *flow;
        FlowPlan {
            name: flow.name.clone(),
            pairs: pairs.collect(),
            at,
            lasts,
            every,
            load: flow.load.clone(),
        }
    }
}

/// At any time in the schedule.
fn patience(plan: &HostPlan) -> Wait {
    let (mut entries, mut by_link) =
        (Vec::from_iter(&plan.schedule), BTreeMap::<usize, Vec<_>>::new());
    entries.sort_by_key(|entry| entry.at);
    for entry in entries {
        if let Action::Set { targets, changes } = &entry.action {
            targets
                .iter()
                .for_each(|target| by_link.entry(target.link).or_default().push(&**changes));
        }
    }
    let waits = plan.links.iter().enumerate().map(|(index, link)| {
        longest_wait(&link.wires, by_link.get(&index).into_iter().flatten().copied(), &plan.traces)
    });
    let once = longest_round_trip(waits, MOST_HOPS.min(plan.nodes.len().saturating_sub(1)));
    // Each virtual link of an overlay can cross the whole network.
    let more = plan.overlays.iter().map(|it| it.most_hops() - 1).max().unwrap_or(0);
    MARGIN + once + Wait { in_flight: more * once.in_flight, in_queue: Duration::ZERO }
}

/// An interface is `eth1.NODE`, which is how traceroute shows a router. An overlay's member is `NODE.OVERLAY`.
fn hosts_file(HostPlan { nodes, overlays, .. }: &HostPlan) -> String {
    let own = nodes
        .iter()
        .flat_map(|node| node.addresses.iter().map(|address| format!("{address} {}\n", node.name)));
    let interfaces = nodes.iter().flat_map(|node| {
        let lines = node.interfaces.iter().flat_map(|i| {
            i.addresses.iter().map(|it| format!("{} {}.{}\n", it.addr(), i.name, node.name))
        });
        let door = |ingress: &IngressPlan| {
            format!("{} {}.{}\n", ingress.gateway(), ingress.kind.interface(), node.name)
        };
        lines.chain(node.ingresses.iter().map(door))
    });
    let members = overlays.iter().flat_map(|overlay| {
        overlay.members.iter().map(|it| format!("{} {}.{}\n", it.address, it.node, overlay.name))
    });
    ["127.0.0.1 localhost\n::1 localhost\n".into()]
        .into_iter()
        .chain(own)
        .chain(members)
        .chain(interfaces)
        .collect()
}
