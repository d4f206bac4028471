//! OSPFv2 in one area, on point-to-point links.
//!
//! Hosts do not speak it. Their routers announce them as external routes, which follow the link's
//! carrier and cost what the link does. An egress's default route and an ingress's subnet go the same way.

use std::collections::{BTreeMap, BTreeSet};
use std::net::Ipv4Addr;

use anyhow::Result;

use super::{Protocol, Table, Waiting, Witness, bird};
use crate::api::{EGRESS_GATEWAY, HostPlan, InterfacePlan, NodeKind, NodePlan, OspfPlan, VpnKind};

/// Next hops for one prefix. BIRD's default of 16 is too few for a data-centre fabric.
const MOST_PATHS: usize = 64;
/// BIRD's least, which still lets a large host answer in time.
const LEAST_RETRANSMIT_S: u16 = 2;
const USUAL_RETRANSMIT_S: u16 = 5;
/// One step at each stage of convergence outweighs all that later stages can lack.
const ADJACENCY: u64 = 1 << 32;
const ROUTE: u64 = 1 << 12;

impl Protocol for OspfPlan {
    fn groups(&self) -> Vec<Ipv4Addr> {
        // All OSPF routers, and IGMP reports for that group.
        vec![Ipv4Addr::new(224, 0, 0, 5), Ipv4Addr::new(224, 0, 0, 22)]
    }

    fn configuration(&self, plan: &HostPlan, router: usize, weights: &[u32]) -> String {
        let Self { hello_s, dead_s } = self;
        let retransmit_s = (*hello_s).clamp(LEAST_RETRANSMIT_S, USUAL_RETRANSMIT_S);
        let mut interfaces = String::new();
        let mut hosts: BTreeMap<_, String> = BTreeMap::new();
        for (interface, weight) in plan.nodes[router].interfaces.iter().zip(weights) {
            let Some(peer) = interface.peer else { continue };
            let far = &plan.nodes[peer.node];
            let settings = match far.kind {
                NodeKind::Router => {
                    format!("type ptp; hello {hello_s}; dead {dead_s}; retransmit {retransmit_s};")
                }
                NodeKind::Host => "stub;".into(),
            };
            let (name, far_name) = (&interface.name, &far.name);
            interfaces += &format!(
                "    interface \"{name}\" {{ cost {weight}; {settings} }}; # {far_name}\n"
            );
            if let (NodeKind::Host, Some(address)) = (far.kind, far.address) {
                *hosts.entry((address, weight)).or_default() += &format!(" via {}", peer.address);
            }
        }
        let routes = String::from_iter(hosts.iter().map(|((host, weight), via)| {
            format!("  route {host}/32{via} {{ igp_metric = {weight}; ospf_metric1 = 1; }};\n")
        }));
        let node = &plan.nodes[router];
        let users = node.ingresses.iter().map(|ingress| match ingress.kind {
            VpnKind::WireGuard => format!("{} via {}", ingress.subnet, ingress.far_end()),
            VpnKind::OpenVpn => format!("{} via \"{}\"", ingress.subnet, ingress.kind.interface()),
        });
        let doors =
            node.egress.iter().map(|_| format!("0.0.0.0/0 via {EGRESS_GATEWAY}")).chain(users);
        let doors = doors
            .map(|route| format!("  route {route} {{ igp_metric = 1; ospf_metric1 = 1; }};\n"))
            .collect();
        let statics = [("hosts", routes), ("doors", doors)]
            .into_iter()
            .filter(|(_, routes)| !routes.is_empty());
        let statics = String::from_iter(statics.map(|(name, routes)| {
            format!("protocol static {name} {{\n  ipv4;\n  check link;\n{routes}}}\n\n")
        }));
        format!(
            "{statics}\
             protocol ospf v2 ospf1 {{\n  \
               debug {{ states, events }};\n  \
               ecmp yes limit {MOST_PATHS};\n  \
               merge external yes;\n  \
               ipv4 {{ import all; export where source = RTS_STATIC; }};\n  \
               area 0 {{\n    \
                 interface \"lo\" {{ stub; }};\n\
                 {interfaces}  \
               }};\n\
             }}\n"
        )
    }

    fn readiness(
        &self,
        plan: &HostPlan,
        router: usize,
        witness: &mut dyn Witness,
    ) -> Result<Option<Waiting>> {
        let node = &plan.nodes[router];
        let listing = witness.ask("show ospf neighbors")?;
        let waiting =
            adjacencies(plan, node, &listing, witness.upset().unwrap_or(&BTreeSet::new()));
        if waiting.is_some() || witness.upset().is_some() {
            return Ok(waiting);
        }
        if let Some(waiting) = routes(node, &witness.table()?) {
            return Ok(Some(waiting));
        }
        Ok(database(plan, &witness.ask("show ospf state")?))
    }
}

/// The interfaces that lead to other routers, each with that router.
fn neighbours<'a>(
    plan: &'a HostPlan,
    node: &'a NodePlan,
) -> impl Iterator<Item = (&'a InterfacePlan, &'a NodePlan)> {
    let with_peer = node.interfaces.iter().filter_map(|i| Some((i, &plan.nodes[i.peer?.node])));
    with_peer.filter(|(_, far)| far.kind == NodeKind::Router)
}

fn adjacencies(
    plan: &HostPlan,
    node: &NodePlan,
    listing: &str,
    excused: &BTreeSet<usize>,
) -> Option<Waiting> {
    let mut states = BTreeMap::new();
    for line in listing.lines() {
        if let [_id, _priority, state, _timer, interface, _address] =
            line.split_whitespace().collect::<Vec<_>>()[..]
        {
            states.insert(interface, state.split('/').next().unwrap_or(state));
        }
    }
    first_of(
        ADJACENCY,
        neighbours(plan, node).filter_map(|(interface, far)| {
            let how = match states.get(interface.name.as_str()) {
                Some(&"Full") => return None,
                _ if excused.contains(&interface.link) => return None,
                Some(state) => format!("it stays in state {state}"),
                None => "no hello has arrived".into(),
            };
            let link = &plan.links[interface.link].name;
            Some(format!("no OSPF adjacency with {} over link {link}: {how}", far.name))
        }),
    )
}

/// A route that the experiment has put in the daemon's way is its own business.
fn routes(node: &NodePlan, table: &Table) -> Option<Waiting> {
    let wrong = node.routes.iter().flat_map(|group| {
        let wanted =
            BTreeSet::from_iter(group.interfaces.iter().map(|&i| &node.interfaces[i].name));
        group.prefixes.iter().filter_map(move |prefix| {
            let Some(entry) = table.get(prefix) else {
                return Some(format!("no route to {prefix}"));
            };
            let found = BTreeSet::from_iter(entry.via.iter().map(|via| &via.interface));
            let is_shortest =
                found.is_subset(&wanted) && found.len() >= wanted.len().min(MOST_PATHS);
            (entry.protocol == bird::ROUTE_PROTOCOL && !is_shortest)
                .then(|| format!("its route to {prefix} leaves by {found:?}, not by {wanted:?}"))
        })
    });
    first_of(ROUTE, wrong)
}

/// Right routes are not enough: a spare link that is still unannounced would be missed in the
/// first failure.
fn database(plan: &HostPlan, state: &str) -> Option<Waiting> {
    let mut announced: BTreeMap<Ipv4Addr, usize> = BTreeMap::new();
    let mut current = None;
    for line in state.lines() {
        if let Some(id) = line.strip_prefix("\trouter ") {
            current = id.trim().parse().ok();
        } else if let Some(id) = current {
            *announced.entry(id).or_default() += usize::from(line.starts_with("\t\trouter "));
        }
    }
    first_of(
        1,
        plan.nodes.iter().filter_map(|node| {
            let is_short = *announced.get(&node.address?)? < neighbours(plan, node).count();
            is_short.then(|| format!("its OSPF database lacks links of {}", node.name))
        }),
    )
}

fn first_of(step: u64, mut reasons: impl Iterator<Item = String>) -> Option<Waiting> {
    let why = reasons.next()?;
    Some(Waiting { distance: step * (1 + reasons.count() as u64), why })
}
