//! Gives out the addresses and interface names that a file leaves open, in the order of the file.
//!
//! Nodes take single addresses from the lower half of the pool, and from the upper, links take /30s and
//! ingresses /24s.
//! When a running slice is changed, what it has been given stays, unless the file now says otherwise.

use std::collections::{BTreeMap, BTreeSet};
use std::net::Ipv4Addr;

use ipnet::Ipv4Net;
use node_agent::api::{IngressPlan, VpnKind};

use super::Plan;
use crate::experiment::doors::Ingress;
use crate::experiment::{Experiment, Link, LinkAddresses, Pool, first_two};
use crate::yaml::Diagnostic;

const LINK_PREFIX_LEN: u8 = 30;
const USERS_PREFIX_LEN: u8 = 24;

#[derive(Debug, PartialEq)]
pub struct Allocation {
    pub nodes: Vec<Option<Ipv4Addr>>,
    pub links: Vec<LinkAllocation>,
    pub ingresses: Vec<IngressPlan>,
}

#[derive(Debug, PartialEq)]
pub struct LinkAllocation {
    pub interfaces: [String; 2],
    pub addresses: Option<[Ipv4Net; 2]>,
}

/// What each node and link of the experiment had in the previous plan.
struct Earlier<'a> {
    nodes: Vec<Option<Ipv4Addr>>,
    links: Vec<Option<&'a LinkAllocation>>,
    ingresses: Vec<Option<IngressPlan>>,
}

/// Walks one half of the pool, stepping over what the file has taken.
struct Dealer<'a> {
    pool: &'a Pool,
    next: u64,
    end: u64,
    /// The first address of each stated prefix, and the one after its last.
    taken: &'a BTreeMap<u64, u64>,
}

impl Allocation {
    pub(super) fn new(
        experiment: &Experiment,
        previous: Option<&Plan>,
    ) -> Result<Self, Diagnostic> {
        let earlier = Earlier::new(experiment, previous);
        let mut taken = taken(experiment);
        let mut keep = |prefix: Ipv4Net| {
            let (start, end) = bounds(prefix);
            let is_free = experiment
                .pool
                .as_ref()
                .is_some_and(|pool| pool.prefix.contains(&prefix))
                && taken.range(..end).next_back().is_none_or(|(_, &other_end)| other_end <= start);
            is_free && taken.insert(start, end).is_none()
        };
        let kept_links =
            Vec::from_iter(experiment.links.iter().zip(&earlier.links).map(|(link, given)| {
                let is_open = matches!(link.addresses, LinkAddresses::FromPool);
                given.as_ref()?.addresses.filter(|&[first, _]| is_open && keep(first))
            }));
        let kept_nodes =
            Vec::from_iter(experiment.nodes.iter().zip(&earlier.nodes).map(|(node, given)| {
                given.filter(|&address| node.address.is_none() && keep(address.into()))
            }));
        let kept_subnets = Vec::from_iter(experiment.ingresses.iter().zip(&earlier.ingresses).map(
            |(ingress, given)| {
                let stated = ingress.subnet.as_ref().map(|&(subnet, _)| subnet);
                stated.or_else(|| given.map(|given| given.subnet).filter(|&subnet| keep(subnet)))
            },
        ));
        let dealer = |half| experiment.pool.as_ref().map(|pool| Dealer::new(pool, half, &taken));
        let (mut for_nodes, mut for_links) = (dealer(0), dealer(1));
        let nodes = experiment.nodes.iter().zip(kept_nodes).map(|(node, kept)| {
            match node.address.as_ref().map(|&(stated, _)| stated).or(kept) {
                None => for_nodes.as_mut().map(Dealer::address).transpose(),
                known => Ok(known),
            }
        });
        let nodes = nodes.collect::<Result<_, _>>()?;
        let given = kept_links.into_iter().zip(interface_names(experiment, &earlier));
        let links = experiment.links.iter().zip(given).map(|(link, (kept, interfaces))| {
            let addresses = match (&link.addresses, &mut for_links) {
                (LinkAddresses::Stated(stated, _), _) => Some(*stated),
                (LinkAddresses::FromPool, Some(dealer)) if kept.is_none() => {
                    Some(first_two(dealer.deal(LINK_PREFIX_LEN)?))
                }
                _ => kept,
            };
            Ok(LinkAllocation { interfaces, addresses })
        });
        let links = links.collect::<Result<_, _>>()?;
        // An ingress without a subnet has a pool.
        let ingresses = kept_subnets.into_iter().filter_map(|kept| {
            kept.map(Ok).or_else(|| Some(for_links.as_mut()?.deal(USERS_PREFIX_LEN)))
        });
        let ingresses = ingresses.zip(&experiment.ingresses).zip(ports(experiment, &earlier));
        let ingresses = ingresses.map(|((subnet, ingress), port)| {
            Ok(IngressPlan { kind: ingress.kind, port, subnet: subnet? })
        });
        Ok(Self { nodes, links, ingresses: ingresses.collect::<Result<_, _>>()? })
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
        if let Some(Plan { experiment, allocation }) = previous {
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
            ingresses: experiment
                .ingresses
                .iter()
                .map(|ingress| ingresses.get(&door(experiment, ingress)).map(|&&given| given))
                .collect(),
            nodes: experiment.nodes.iter().map(|node| **nodes.get(&node.name)?).collect(),
            links: experiment
                .links
                .iter()
                .map(|link| links.get(&identity(experiment, link)).copied())
                .collect(),
        }
    }
}

impl<'a> Dealer<'a> {
    fn new(pool: &'a Pool, half: u64, taken: &'a BTreeMap<u64, u64>) -> Self {
        let (start, end) = bounds(pool.prefix);
        let size = (end - start) / 2;
        Self { pool, next: start + half * size, end: start + (half + 1) * size, taken }
    }

    /// Never one that ends in .0 or .255, which some tools and most people mistrust.
    fn address(&mut self) -> Result<Ipv4Addr, Diagnostic> {
        loop {
            let address = self.deal(32)?.addr();
            if ![0, 255].contains(&address.octets()[3]) {
                return Ok(address);
            }
        }
    }

    fn deal(&mut self, prefix_len: u8) -> Result<Ipv4Net, Diagnostic> {
        let size = 1 << (32 - prefix_len);
        loop {
            let start = self.next.next_multiple_of(size);
            if start + size > self.end {
                let message = format!("the pool {} has too few free addresses", self.pool.prefix);
                let help = "nodes take one each from its lower half, and from its upper links take four and an ingress 256; \
                            give a larger one, as in `addressing: {ipv4: 172.16.0.0/12}`";
                return Err(Diagnostic::new(self.pool.span.clone(), message).help(help));
            }
            match self.taken.range(..start + size).next_back() {
                Some((_, &end)) if end > start => self.next = end,
                _ => {
                    self.next = start + size;
                    return Ok(Ipv4Net::new_assert((start as u32).into(), prefix_len));
                }
            }
        }
    }
}

fn taken(experiment: &Experiment) -> BTreeMap<u64, u64> {
    let mut taken =
        BTreeMap::from_iter(experiment.links.iter().filter_map(|link| match link.addresses {
            LinkAddresses::Stated([first, _], _) => Some(bounds(first)),
            _ => None,
        }));
    taken.extend(
        experiment
            .ingresses
            .iter()
            .flat_map(|ingress| &ingress.subnet)
            .map(|&(subnet, _)| bounds(subnet)),
    );
    for (address, _) in experiment.nodes.iter().filter_map(|node| node.address.as_ref()) {
        let (start, end) = bounds((*address).into());
        // It may lie in a subnet of its own node's.
        if taken.range(..end).next_back().is_none_or(|(_, &other_end)| other_end <= start) {
            taken.insert(start, end);
        }
    }
    taken
}

fn bounds(prefix: Ipv4Net) -> (u64, u64) {
    (u32::from(prefix.network()).into(), u64::from(u32::from(prefix.broadcast())) + 1)
}

/// Of the ingresses. Users' files name them, so they stay above all.
fn ports(experiment: &Experiment, earlier: &Earlier) -> Vec<u16> {
    let mut used =
        BTreeSet::from_iter(experiment.ingresses.iter().filter_map(|ingress| ingress.port));
    let known = Vec::from_iter(experiment.ingresses.iter().zip(&earlier.ingresses).map(
        |(ingress, given)| {
            ingress.port.or_else(|| given.map(|given| given.port).filter(|&port| used.insert(port)))
        },
    ));
    let each = experiment.ingresses.iter().zip(known).map(|(ingress, known)| {
        let usual = if ingress.kind == VpnKind::WireGuard { 51820 } else { 1194 };
        known.or_else(|| (usual..=u16::MAX).find(|&port| used.insert(port))).unwrap_or(usual)
    });
    each.collect()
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
