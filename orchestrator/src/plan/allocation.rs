//! Gives out the addresses and interface names that a file leaves open, in the order of the file.
//!
//! Nodes take single addresses from the lower half of each pool, and links, LANs, ingresses and overlays take
//! subnets from the upper. When a running slice is changed, what it has been given stays, unless the
//! file now says otherwise.

use std::collections::{BTreeMap, BTreeSet};
use std::net::IpAddr;

use ipnet::IpNet;
use node_agent::api::{Family, IngressPlan, VpnKind};

use super::Plan;
use super::dealer::Dealer;
use super::overlays::{self, OverlayAllocation};
use super::ports::{PortWish, deal_ports};
use crate::experiment::doors::Ingress;
use crate::experiment::{Experiment, Link, Overlay, Segment, Stated, hosts};
use crate::yaml::Diagnostic;

const USERS_PREFIX_LEN: u8 = 24;
const OVERLAY_PREFIX_LEN: u8 = 24;

#[derive(Debug, PartialEq)]
pub struct Allocation {
    /// Of each node, and below of each end: at most one of each family, IPv4 first.
    pub nodes: Vec<Vec<IpAddr>>,
    pub links: Vec<LinkAllocation>,
    pub ingresses: Vec<IngressPlan>,
    pub overlays: Vec<OverlayAllocation>,
}

#[derive(Debug, PartialEq)]
pub struct LinkAllocation {
    pub interfaces: [String; 2],
    pub addresses: [Vec<IpNet>; 2],
}

/// What each node and link of the experiment had in the previous plan.
struct Earlier<'a> {
    plan: Option<&'a Plan>,
    nodes: Vec<&'a [IpAddr]>,
    links: Vec<Option<&'a LinkAllocation>>,
    ingresses: Vec<Option<IngressPlan>>,
}

impl Allocation {
    pub(super) fn new(
        experiment: &Experiment,
        previous: Option<&Plan>,
    ) -> Result<Self, Diagnostic> {
        let earlier = Earlier::new(experiment, previous);
        let links = interface_names(experiment, &earlier).into_iter();
        let links =
            links.map(|interfaces| LinkAllocation { interfaces, addresses: Default::default() });
        let mut this = Self {
            nodes: vec![Vec::new(); experiment.nodes.len()],
            links: links.collect(),
            ingresses: Vec::new(),
            overlays: Vec::new(),
        };
        Family::ALL
            .into_iter()
            .try_for_each(|family| this.add_family(experiment, family, &earlier))
            .map(|()| this)
    }

    /// Those of each of its ends.
    pub fn of_segment(&self, segment: &Segment) -> Vec<&[IpNet]> {
        segment.ends.iter().map(|&(link, side)| &self.links[link].addresses[side][..]).collect()
    }

    /// As `a:eth1`.
    pub fn ends(&self, experiment: &Experiment, segment: &Segment) -> Vec<String> {
        Vec::from_iter(segment.ends.iter().map(|&(link, side)| {
            let node = &experiment.nodes[experiment.links[link].ends[side]];
            format!("{}:{}", node.name, self.links[link].interfaces[side])
        }))
    }

    pub fn subnets(&self, segment: &Segment) -> Vec<IpNet> {
        self.of_segment(segment)
            .first()
            .map_or(Vec::new(), |first| first.iter().map(IpNet::trunc).collect())
    }

    fn add_family(
        &mut self,
        experiment: &Experiment,
        family: Family,
        earlier: &Earlier,
    ) -> Result<(), Diagnostic> {
        let is_ours = |prefix: &IpNet| Family::of(prefix.addr()) == family;
        let stated = |segment| stated(segment, family);
        let ingresses = if family == Family::Ipv4 { &experiment.ingresses[..] } else { &[] };
        let users =
            |ingress: &Ingress| ingress.subnet.as_ref().map(|&(subnet, _)| IpNet::from(subnet));
        let overlays = if family == Family::Ipv4 { &experiment.overlays[..] } else { &[] };
        let members = |overlay: &Overlay| overlay.subnet.as_ref().map(|it| IpNet::from(it.0));
        let (nodes, segments) = (experiment.real_nodes(), &experiment.segments);
        let own = || nodes.iter().filter_map(|node| node.stated_address(family));
        let subnets = segments
            .iter()
            .filter_map(stated)
            .map(|it| it.subnet)
            .chain(ingresses.iter().filter_map(users))
            .chain(overlays.iter().filter_map(members));
        let mut dealer = Dealer::new(
            experiment.pools.iter().find(|pool| is_ours(&pool.prefix)),
            subnets.chain(own().map(Into::into)),
        );

        let had = |&(link, side): &(usize, usize)| {
            family.pick_prefix(&earlier.links[link]?.addresses[side])
        };
        let subnets = Vec::from_iter(segments.iter().map(|segment| {
            let is_open = |old: &IpNet| {
                segment.stated.is_some() && hosts(*old).nth(segment.ends.len() - 1).is_some()
            };
            stated(segment).map(|it| it.subnet).or_else(|| {
                dealer
                    .keep(segment.ends.iter().find_map(had).map(|old| old.trunc()).filter(is_open)?)
            })
        }));
        let addresses = Vec::from_iter(nodes.iter().zip(&earlier.nodes).map(|(node, had)| {
            node.stated_address(family)
                .or_else(|| dealer.keep(family.pick(had)?.into()).map(|kept| kept.addr()))
        }));
        let of_users =
            Vec::from_iter(ingresses.iter().zip(&earlier.ingresses).map(|(ingress, had)| {
                users(ingress).or_else(|| dealer.keep(had.as_ref()?.subnet.into()))
            }));
        let of_overlays = Vec::from_iter(overlays.iter().map(|overlay| {
            let had = overlays::earlier(earlier.plan, &overlay.name).map(|it| it.2.subnet);
            let had = had.filter(|old| old.hosts().nth(overlay.members.len() - 1).is_some());
            members(overlay).or_else(|| dealer.keep(had?.into()))
        }));

        for (given, known) in self.nodes.iter_mut().zip(addresses) {
            given.extend(if known.is_some() { known } else { dealer.address()? });
        }
        for (segment, known) in
            segments.iter().zip(subnets).filter(|(segment, _)| segment.stated.is_some())
        {
            let members = segment.lan.map(|_| segment.ends.len());
            let Some(subnet) = (if known.is_some() { known } else { dealer.segment(members)? })
            else {
                continue;
            };
            // A node that goes by an address in it counts on the order of the file.
            let may_keep =
                stated(segment).is_none() || !own().any(|address| subnet.contains(&address));
            let known = Vec::from_iter(segment.ends.iter().enumerate().map(|(place, end)| {
                let listed = stated(segment).and_then(|it| it.addresses.get(place).copied());
                listed.or(had(end).filter(|old| may_keep && old.trunc() == subnet))
            }));
            let mut free = hosts(subnet).filter(|address| !known.contains(&Some(*address)));
            for (&(link, side), known) in segment.ends.iter().zip(&known) {
                self.links[link].addresses[side].extend(known.or_else(|| free.next()));
            }
        }
        for ((ingress, known), port) in
            ingresses.iter().zip(of_users).zip(ports(experiment, earlier))
        {
            // An ingress without a subnet has a pool.
            if let Some(IpNet::V4(subnet)) =
                if known.is_some() { known } else { dealer.subnet(USERS_PREFIX_LEN)? }
            {
                self.ingresses.push(IngressPlan { kind: ingress.kind, port, subnet });
            }
        }
        let mut subnets = Vec::new();
        for known in of_overlays {
            // So has an overlay.
            if let Some(IpNet::V4(subnet)) =
                if known.is_some() { known } else { dealer.subnet(OVERLAY_PREFIX_LEN)? }
            {
                subnets.push(subnet);
            }
        }
        self.overlays.extend(overlays::allocate(experiment, subnets, earlier.plan));
        Ok(())
    }
}

impl<'a> Earlier<'a> {
    fn new(experiment: &Experiment, previous: Option<&'a Plan>) -> Self {
        let identity = |within: &Experiment, link: &Link| {
            (link.name.clone(), link.ends.map(|end| within.nodes[end].name.clone()))
        };
        let door = |within: &Experiment, ingress: &Ingress| {
            (within.nodes[ingress.node].name.clone(), ingress.kind.interface())
        };
        let (mut nodes, mut links, mut ingresses) =
            (BTreeMap::new(), BTreeMap::new(), BTreeMap::new());
        if let Some(Plan { experiment, allocation, .. }) = previous {
            ingresses.extend(
                experiment
                    .ingresses
                    .iter()
                    .map(|ingress| door(experiment, ingress))
                    .zip(&allocation.ingresses),
            );
            nodes.extend(experiment.nodes.iter().map(|node| &node.name).zip(&allocation.nodes));
            links.extend(
                experiment
                    .links
                    .iter()
                    .map(|link| identity(experiment, link))
                    .zip(&allocation.links),
            );
        }
        Self {
            plan: previous,
            ingresses: experiment
                .ingresses
                .iter()
                .map(|ingress| ingresses.get(&door(experiment, ingress)).map(|&&given| given))
                .collect(),
            nodes: experiment
                .nodes
                .iter()
                .map(|node| nodes.get(&node.name).map_or(&[][..], |&had| had))
                .collect(),
            links: experiment
                .links
                .iter()
                .map(|link| links.get(&identity(experiment, link)).copied())
                .collect(),
        }
    }
}

fn stated(segment: &Segment, family: Family) -> Option<&Stated> {
    segment.stated.iter().flatten().find(|stated| Family::of(stated.subnet.addr()) == family)
}

/// Of the ingresses. Users' files name them, so they stay above all.
fn ports(experiment: &Experiment, earlier: &Earlier) -> Vec<u16> {
    let each = experiment.ingresses.iter().zip(&earlier.ingresses);
    deal_ports(&Vec::from_iter(each.map(|(ingress, given)| PortWish {
        stated: ingress.port,
        had: given.map(|given| given.port),
        usual: if ingress.kind == VpnKind::WireGuard { 51820 } else { 1194 },
    })))
}

fn interface_names(experiment: &Experiment, earlier: &Earlier) -> Vec<[String; 2]> {
    let ends = experiment.links.iter().flat_map(|link| link.ends.into_iter().zip(&link.interfaces));
    let mut used = BTreeSet::from_iter(ends.filter_map(|(node, name)| Some((node, name.clone()?))));
    let known = Vec::from_iter(experiment.links.iter().zip(&earlier.links).map(|(link, given)| {
        [0, 1].map(|side| {
            link.interfaces[side].clone().or_else(|| {
                let name = given.as_ref()?.interfaces[side].clone();
                used.insert((link.ends[side], name.clone())).then_some(name)
            })
        })
    }));
    let mut last = vec![0; experiment.nodes.len()];
    let mut next_free = |node: usize| {
        loop {
            last[node] += 1;
            let name = format!("eth{}", last[node]);
            if !used.contains(&(node, name.clone())) {
                return name;
            }
        }
    };
    let names = experiment.links.iter().zip(known).map(|(link, known)| {
        [0, 1].map(|side| known[side].clone().unwrap_or_else(|| next_free(link.ends[side])))
    });
    names.collect()
}
