//! One router, as the generators of its configuration see it.

use std::collections::{BTreeMap, BTreeSet};
use std::net::{IpAddr, Ipv4Addr};
use std::ops::Deref;

use ipnet::IpNet;

use crate::api::{
    EGRESS_GATEWAY, End, Family, Generated, HostPlan, Instance, InterfacePlan, NodeKind, NodePlan,
    Protocol, Tie, Uplink, VpnKind,
};

/// What a router's configuration depends on that can differ from the plan.
#[derive(Default)]
pub(crate) struct Circumstances {
    /// For each of its interfaces: that of the way out, and of the way in.
    pub weights: Vec<[u32; 2]>,
    /// The nodes with which its sessions are shut down.
    pub shunned: BTreeSet<usize>,
    pub announced: BTreeSet<IpNet>,
    pub uplink: Option<Uplink>,
}

pub(crate) struct Router<'a> {
    pub plan: &'a HostPlan,
    pub index: usize,
    pub node: &'a NodePlan,
    pub now: &'a Circumstances,
    /// Those of its interfaces that have addresses.
    pub(super) ports: Vec<Port<'a>>,
    generated: &'a Generated,
}

pub(super) struct Port<'a> {
    pub interface: &'a InterfacePlan,
    pub weight: u32,
    pub weight_in: u32,
    pub area: u32,
    pub is_lan: bool,
    /// The node or the LAN at its other end.
    pub far: &'a str,
    /// Those who may speak its interior protocol there. Without any, that keeps silent.
    pub partners: Vec<End>,
    pub has_bfd: bool,
}

/// A prefix that a router brings into routing, other than its own addresses and subnets.
pub(super) struct Origin {
    pub prefix: IpNet,
    pub way: Way,
    /// Whether the interior protocol carries it. If not, BGP does.
    pub is_interior: bool,
}

pub(super) enum Way {
    /// By its links of one weight, each with the host's address there. `rank` counts those that are lighter.
    Host {
        hops: Vec<(String, IpAddr)>,
        weight: u32,
        rank: usize,
    },
    /// The node's kernel has the route already.
    Door {
        interface: &'static str,
        gateway: Option<Ipv4Addr>,
    },
    Discard,
}

impl Circumstances {
    pub fn planned(plan: &HostPlan, node: usize) -> Self {
        let node = &plan.nodes[node];
        let weights = node.interfaces.iter().map(|own| {
            [own.side, 1 - own.side].map(|side| plan.links[own.link].wires[side].weight)
        });
        let announced = node.announce.iter().copied().collect();
        Self { weights: weights.collect(), announced, ..Self::default() }
    }
}

impl Deref for Router<'_> {
    type Target = Generated;

    fn deref(&self) -> &Generated {
        self.generated
    }
}

impl<'a> Router<'a> {
    /// `None` unless its configuration is generated.
    pub fn new(plan: &'a HostPlan, index: usize, now: &'a Circumstances) -> Option<Self> {
        let node = &plan.nodes[index];
        let generated = node.routing.generated()?;
        let watches = |node: &NodePlan| {
            may_have_bfd(node) && node.routing.generated().is_none_or(Generated::has_interior_bfd)
        };
        let areas = plan.areas_of(index);
        let home = areas.iter().flatten().min().copied().unwrap_or(0);
        let all = node.interfaces.iter().zip(&now.weights).zip(areas);
        let ports = all.filter(|((it, _), _)| !it.addresses.is_empty()).map(
            |((interface, &[weight, weight_in]), area)| {
                let link = &plan.links[interface.link];
                let partners = Vec::from_iter(plan.partners(index, interface, Tie::Possible));
                Port {
                    interface,
                    weight,
                    weight_in,
                    area: area.unwrap_or(home),
                    is_lan: plan.lan_of(interface).is_some(),
                    far: &plan.nodes[link.ends[1 - interface.side].node].name,
                    has_bfd: watches(node)
                        && partners.iter().any(|end| watches(&plan.nodes[end.node])),
                    partners,
                }
            },
        );
        Some(Self { plan, index, node, now, ports: ports.collect(), generated })
    }

    pub(super) fn instances(&self) -> impl Iterator<Item = Instance> + use<> {
        let bgp = self.bgp.map(|timers| Instance { protocol: Protocol::Bgp, timers });
        self.plan.igp(self.index).into_iter().chain(bgp)
    }

    /// Those that the node or one of its interfaces has an address of.
    pub(super) fn families(&self) -> impl Iterator<Item = Family> {
        let has =
            |&it: &Family| self.node.address(it).is_some() || self.ports_of(it).next().is_some();
        Family::ALL.into_iter().filter(has)
    }

    pub(super) fn ports_of(&self, family: Family) -> impl Iterator<Item = &Port<'a>> {
        self.ports.iter().filter(move |port| port.interface.address(family).is_some())
    }

    pub(super) fn origins(&self, family: Family) -> Vec<Origin> {
        let (plan, mut hosts) = (self.plan, BTreeMap::<IpAddr, BTreeMap<u32, Vec<_>>>::new());
        for port in &self.ports {
            for end in
                plan.peers(port.interface).filter(|end| plan.nodes[end.node].kind == NodeKind::Host)
            {
                if let Some((host, via)) =
                    plan.nodes[end.node].address(family).zip(plan.interface(end).address(family))
                {
                    let hops = hosts.entry(host).or_default().entry(port.weight).or_default();
                    hops.push((port.interface.name.clone(), via.addr()));
                }
            }
        }
        let hosts = hosts.into_iter().flat_map(|(host, by_weight)| {
            by_weight.into_iter().enumerate().map(move |(rank, (weight, hops))| Origin {
                prefix: host.into(),
                way: Way::Host { hops, weight, rank },
                is_interior: true,
            })
        });
        let users = self.node.ingresses.iter().map(|ingress| {
            let gateway = (ingress.kind == VpnKind::WireGuard).then(|| ingress.far_end());
            let way = Way::Door { interface: ingress.kind.interface(), gateway };
            Origin { prefix: ingress.subnet.into(), way, is_interior: true }
        });
        let default = self.node.egress.as_ref().map(|_| {
            let way = Way::Door {
                interface: crate::api::EGRESS_INTERFACE,
                gateway: Some(EGRESS_GATEWAY),
            };
            Origin { prefix: Family::Ipv4.everything(), way, is_interior: self.bgp.is_none() }
        });
        let mut all = Vec::from_iter(hosts.chain(users).chain(default));
        for &prefix in &self.now.announced {
            if all.iter().all(|other| other.prefix != prefix) {
                all.push(Origin { prefix, way: Way::Discard, is_interior: self.bgp.is_none() });
            }
        }
        all.retain(|origin| Family::of(origin.prefix.addr()) == family);
        all
    }
}

impl Port<'_> {
    pub fn name(&self) -> &str {
        &self.interface.name
    }

    pub fn is_active(&self) -> bool {
        !self.partners.is_empty()
    }
}

pub(super) fn may_have_bfd(node: &NodePlan) -> bool {
    let is_own = node.kind == NodeKind::Router && node.routing.is_unknown();
    is_own || node.routing.generated().is_some_and(|it| it.bfd.is_some())
}

/// Its IPv4 address, or else a number that follows from its name.
pub(crate) fn router_id(node: &NodePlan) -> Ipv4Addr {
    match node.address(Family::Ipv4) {
        Some(IpAddr::V4(address)) => address,
        // FRR takes only what could be a unicast address.
        _ => (node.seed as u32 >> 2 | 1 << 31).into(),
    }
}

/// The first for IPv4, and the second for IPv6.
pub(super) fn pick<T>(family: Family, ipv4: T, ipv6: T) -> T {
    if family == Family::Ipv4 { ipv4 } else { ipv6 }
}

/// The text if it is wanted, and else nothing.
pub(super) fn only(is_wanted: bool, text: &str) -> &str {
    if is_wanted { text } else { "" }
}
