//! OSPF in one area: version 2 for IPv4, and version 3 for IPv6.
//!
//! Hosts do not speak it. Their routers announce them as external routes, which follow the link's
//! carrier and cost what the link does. An egress's default route and an ingress's subnet go the same way.

use std::collections::{BTreeMap, BTreeSet};
use std::net::{IpAddr, Ipv4Addr, Ipv6Addr};

use anyhow::Result;
use ipnet::IpNet;

use super::{Protocol, Table, Waiting, Witness, bird};
use crate::api::{
    EGRESS_GATEWAY, Family, HostPlan, InterfacePlan, NodeKind, NodePlan, OspfPlan, VpnKind,
};

/// Next hops for one prefix. BIRD's default of 16 is too few for a data-centre fabric.
const MOST_PATHS: usize = 64;
/// BIRD's least, which still lets a large host answer in time.
const LEAST_RETRANSMIT_S: u16 = 2;
const USUAL_RETRANSMIT_S: u16 = 5;
/// One step at each stage of convergence outweighs all that later stages can lack.
const ADJACENCY: u64 = 1 << 32;
const ROUTE: u64 = 1 << 12;

impl Protocol for OspfPlan {
    fn groups(&self) -> Vec<IpAddr> {
        // All OSPF routers, the designated ones, and IGMP reports for those groups.
        let ipv4 = [5, 6, 22].map(|last| Ipv4Addr::new(224, 0, 0, last).into());
        ipv4.into_iter()
            .chain([5, 6].map(|last| Ipv6Addr::new(0xff02, 0, 0, 0, 0, 0, 0, last).into()))
            .collect()
    }

    fn configuration(&self, plan: &HostPlan, router: usize, weights: &[u32]) -> String {
        let node = &plan.nodes[router];
        let each = bird::families(node).map(|family| {
            statics(plan, node, weights, family) + &self.instance(plan, node, weights, family)
        });
        Vec::from_iter(each).join("\n")
    }

    fn readiness(
        &self,
        plan: &HostPlan,
        router: usize,
        witness: &mut dyn Witness,
    ) -> Result<Option<Waiting>> {
        let node = &plan.nodes[router];
        let mut lacking = Vec::new();
        for family in bird::families(node) {
            let listing = witness.ask(&format!("show ospf neighbors {}", name(family)))?;
            lacking.extend(adjacencies(
                plan,
                node,
                family,
                &listing,
                witness.upset().unwrap_or(&BTreeSet::new()),
            ));
        }
        if !lacking.is_empty() || witness.upset().is_some() {
            return Ok(first_of(ADJACENCY, lacking.into_iter()));
        }
        if let Some(waiting) = routes(node, &witness.table()?) {
            return Ok(Some(waiting));
        }
        for family in bird::families(node) {
            lacking.extend(database(
                plan,
                family,
                &witness.ask(&format!("show ospf state {}", name(family)))?,
            ));
        }
        Ok(first_of(1, lacking.into_iter()))
    }
}

impl OspfPlan {
    fn instance(
        &self,
        plan: &HostPlan,
        node: &NodePlan,
        weights: &[u32],
        family: Family,
    ) -> String {
        let Self { hello_s, dead_s } = self;
        let retransmit_s = (*hello_s).clamp(LEAST_RETRANSMIT_S, USUAL_RETRANSMIT_S);
        let timers = format!("hello {hello_s}; dead {dead_s}; retransmit {retransmit_s};");
        let addressed = node
            .interfaces
            .iter()
            .zip(weights)
            .filter(|(interface, _)| interface.address(family).is_some());
        let interfaces = String::from_iter(addressed.map(|(interface, weight)| {
            let settings = match plan.lan_of(interface) {
                _ if routers(plan, interface).next().is_none() => "stub;".into(),
                // By then all have heard each other, and can elect.
                Some(_) => format!("type broadcast; {timers} wait {};", hello_s.saturating_mul(2)),
                None => format!("type ptp; {timers}"),
            };
            let far = &plan.nodes[plan.links[interface.link].ends[1 - interface.side].node].name;
            format!(
                "    interface \"{}\" {{ cost {weight}; {settings} }}; # {far}\n",
                interface.name
            )
        }));
        let (version, own) = match family {
            Family::Ipv4 => ("v2", "    interface \"lo\" { stub; };\n".into()),
            // Version 3 passes over an interface that has no link-local address.
            Family::Ipv6 => (
                "v3",
                node.address(family)
                    .map_or(String::new(), |it| format!("    stubnet {it}/128 {{ cost 1; }};\n")),
            ),
        };
        format!(
            "protocol ospf {version} {} {{\n  \
               debug {{ states, events }};\n  \
               ecmp yes limit {MOST_PATHS};\n  \
               merge external yes;\n  \
               {} {{ import all; export where source = RTS_STATIC; }};\n  \
               area 0 {{\n\
                 {own}{interfaces}  \
               }};\n\
             }}\n",
            name(family),
            bird::channel(family)
        )
    }
}

fn name(family: Family) -> &'static str {
    if family == Family::Ipv4 { "ospf1" } else { "ospf6" }
}

/// The routes to a router's hosts and doors.
fn statics(plan: &HostPlan, node: &NodePlan, weights: &[u32], family: Family) -> String {
    let mut hosts: BTreeMap<_, String> = BTreeMap::new();
    for (interface, weight) in node.interfaces.iter().zip(weights) {
        for end in plan.peers(interface).filter(|end| plan.nodes[end.node].kind == NodeKind::Host) {
            if let Some((host, via)) =
                plan.nodes[end.node].address(family).zip(plan.interface(end).address(family))
            {
                *hosts.entry((IpNet::from(host), weight)).or_default() +=
                    &format!(" via {}", via.addr());
            }
        }
    }
    let route = |way: String, weight: u32| {
        format!("  route {way} {{ igp_metric = {weight}; ospf_metric1 = 1; }};\n")
    };
    let hosts = String::from_iter(
        hosts.iter().map(|((host, weight), via)| route(format!("{host}{via}"), **weight)),
    );
    let users = node.ingresses.iter().map(|ingress| match ingress.kind {
        VpnKind::WireGuard => format!("{} via {}", ingress.subnet, ingress.far_end()),
        VpnKind::OpenVpn => format!("{} via \"{}\"", ingress.subnet, ingress.kind.interface()),
    });
    let doors = node.egress.iter().map(|_| format!("0.0.0.0/0 via {EGRESS_GATEWAY}")).chain(users);
    let groups = match family {
        Family::Ipv4 => vec![("hosts", hosts), ("doors", doors.map(|way| route(way, 1)).collect())],
        Family::Ipv6 => vec![("hosts6", hosts)],
    };
    String::from_iter(groups.into_iter().filter(|(_, routes)| !routes.is_empty()).map(
        |(name, routes)| {
            format!(
                "protocol static {name} {{\n  {};\n  check link;\n{routes}}}\n\n",
                bird::channel(family)
            )
        },
    ))
}

/// The routers that an interface leads to, each with its own link there.
fn routers<'a>(
    plan: &'a HostPlan,
    interface: &'a InterfacePlan,
) -> impl Iterator<Item = (&'a NodePlan, usize)> {
    let peers = plan.peers(interface).map(|end| (&plan.nodes[end.node], plan.interface(end).link));
    peers.filter(|(far, _)| far.kind == NodeKind::Router)
}

/// Those that are lacking.
fn adjacencies(
    plan: &HostPlan,
    node: &NodePlan,
    family: Family,
    listing: &str,
    excused: &BTreeSet<usize>,
) -> Vec<String> {
    let mut states = BTreeMap::new();
    for line in listing.lines() {
        if let [id, _priority, state, _timer, interface, _address] =
            line.split_whitespace().collect::<Vec<_>>()[..]
        {
            states.insert((interface, id.parse().ok()), state.split('/').next().unwrap_or(state));
        }
    }
    let addressed = node.interfaces.iter().filter(|interface| interface.address(family).is_some());
    let pairs =
        addressed.flat_map(|interface| routers(plan, interface).map(move |far| (interface, far)));
    let lacking = pairs.filter_map(|(interface, (far, far_link))| {
        let how = match states.get(&(interface.name.as_str(), Some(bird::router_id(far)))) {
            Some(&"Full") => return None,
            // Only the designated routers get further. The database shows that there are some.
            Some(&"2-Way") if plan.lan_of(interface).is_some() => return None,
            _ if excused.contains(&interface.link) || excused.contains(&far_link) => return None,
            Some(state) => format!("it stays in state {state}"),
            None => "no hello has arrived".into(),
        };
        let (link, version) =
            (&plan.links[interface.link].name, if family == Family::Ipv6 { "v3" } else { "" });
        Some(format!("no OSPF{version} adjacency with {} over link {link}: {how}", far.name))
    });
    lacking.collect()
}

/// A route that the experiment has put in the daemon's way is its own business.
fn routes(node: &NodePlan, table: &Table) -> Option<Waiting> {
    let wrong = node.routes.iter().flat_map(|group| {
        let wanted =
            BTreeSet::from_iter(group.hops.iter().map(|hop| &node.interfaces[hop.interface].name));
        group.prefixes.iter().filter_map(move |prefix| {
            let Some(entry) = table.get(prefix) else {
                return Some(format!("no route to {prefix}"));
            };
            let found = BTreeSet::from_iter(entry.via.iter().map(|via| &via.interface));
            let is_shortest =
                found.is_subset(&wanted) && entry.via.len() >= group.hops.len().min(MOST_PATHS);
            (entry.protocol == bird::ROUTE_PROTOCOL && !is_shortest)
                .then(|| format!("its route to {prefix} leaves by {found:?}, not by {wanted:?}"))
        })
    });
    first_of(ROUTE, wrong)
}

/// Right routes are not enough: a spare link that is still unannounced would be missed in the
/// first failure.
fn database(plan: &HostPlan, family: Family, state: &str) -> Vec<String> {
    let mut announced: BTreeMap<Ipv4Addr, usize> = BTreeMap::new();
    let mut current = None;
    for line in state.lines() {
        match (line.strip_prefix("\t\t"), current) {
            (None, _) => {
                current = line.strip_prefix("\trouter ").and_then(|id| id.trim().parse().ok())
            }
            (Some(link), Some(id)) => {
                *announced.entry(id).or_default() +=
                    usize::from(link.starts_with("router ") || link.starts_with("network "));
            }
            (Some(_), None) => {}
        }
    }
    let lacking =
        plan.nodes.iter().filter(|node| node.kind == NodeKind::Router).filter_map(|node| {
            let transit = node
                .interfaces
                .iter()
                .filter(|it| it.address(family).is_some() && routers(plan, it).next().is_some());
            let is_short = *announced.get(&bird::router_id(node))? < transit.count();
            is_short.then(|| format!("its OSPF database lacks links of {}", node.name))
        });
    lacking.collect()
}

fn first_of(step: u64, mut reasons: impl Iterator<Item = String>) -> Option<Waiting> {
    let why = reasons.next()?;
    Some(Waiting { distance: step * (1 + reasons.count() as u64), why })
}
