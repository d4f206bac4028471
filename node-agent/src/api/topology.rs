//! Finding one's way in a plan's nodes and links.

use std::net::{IpAddr, Ipv6Addr};
use std::path::Path;

use click_lite::{GraphConfig, Named, Names};
use ipnet::{IpNet, Ipv6Net};
use serde::{Deserialize, Serialize};

use super::{
    EGRESS_INTERFACE, End, HostPlan, InterfacePlan, NodeKind, NodePlan, Target, VpnKind, paths,
};
use crate::store::TRACES;

#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub enum Family {
    Ipv4,
    Ipv6,
}

impl Family {
    pub const ALL: [Self; 2] = [Self::Ipv4, Self::Ipv6];

    pub fn of(address: IpAddr) -> Self {
        if address.is_ipv4() { Self::Ipv4 } else { Self::Ipv6 }
    }

    pub fn pick(self, addresses: &[IpAddr]) -> Option<IpAddr> {
        addresses.iter().copied().find(|&address| Self::of(address) == self)
    }

    pub fn pick_prefix(self, prefixes: &[IpNet]) -> Option<IpNet> {
        prefixes.iter().copied().find(|prefix| Self::of(prefix.addr()) == self)
    }

    /// That of a default route.
    pub fn everything(self) -> IpNet {
        match self {
            Self::Ipv4 => IpNet::V4(Default::default()),
            Self::Ipv6 => IpNet::V6(Default::default()),
        }
    }
}

impl std::fmt::Display for Family {
    fn fmt(&self, to: &mut std::fmt::Formatter) -> std::fmt::Result {
        to.write_str(if *self == Self::Ipv4 { "IPv4" } else { "IPv6" })
    }
}

impl HostPlan {
    pub fn interface(&self, end: End) -> &InterfacePlan {
        &self.nodes[end.node].interfaces[end.interface]
    }

    pub fn links_of(&self, node: usize) -> impl Iterator<Item = Target> {
        self.nodes[node]
            .interfaces
            .iter()
            .map(|interface| Target { link: interface.link, from: None })
    }

    /// The LAN that an interface is on, if it is on one.
    pub fn lan_of(&self, own: &InterfacePlan) -> Option<&NodePlan> {
        Some(&self.nodes[self.links[own.link].ends[1 - own.side].node])
            .filter(|far| far.kind == NodeKind::Lan)
    }

    /// The other end of an interface's link, or the other members of its LAN.
    pub fn peers<'a>(&'a self, own: &'a InterfacePlan) -> impl Iterator<Item = End> {
        let lan = self.lan_of(own);
        let others =
            lan.into_iter().flat_map(|lan| &lan.interfaces).filter(|port| port.link != own.link);
        lan.is_none()
            .then_some(own)
            .into_iter()
            .chain(others)
            .map(|near| self.links[near.link].ends[1 - near.side])
    }

    /// The node's own graph, if it has one.
    pub fn graph(&self, node: &NodePlan) -> Option<GraphConfig> {
        let egress = node.egress.as_ref().map(|_| EGRESS_INTERFACE);
        let ingress = node.ingress(VpnKind::WireGuard).map(|ingress| ingress.kind.interface());
        let interfaces = node
            .interfaces
            .iter()
            .map(|interface| interface.name.as_str())
            .chain(egress)
            .chain(node.has_uplink.then_some(super::MULTIPLEXER))
            .chain(ingress);
        Some(GraphConfig {
            text: self.graphs.get(node.click.as_ref()?)?.clone(),
            interfaces: interfaces.map(Into::into).collect(),
            log: Path::new(TRACES).join(paths::LOGS).join(&node.name).join("click.log"),
        })
    }

    /// What graphs may call addresses. Empty if no node has one.
    pub fn names(&self) -> Names {
        let ipv4 = |prefix| if let Some(IpNet::V4(prefix)) = prefix { Some(prefix) } else { None };
        let mut names = Names::new();
        for node in self.real_nodes().filter(|_| !self.graphs.is_empty()) {
            names.insert(
                node.name.clone(),
                Named { ipv4: ipv4(node.address(Family::Ipv4).map(Into::into)), mac: None },
            );
            names.extend(node.interfaces.iter().map(|it| {
                (
                    format!("{}.{}", it.name, node.name),
                    Named { ipv4: ipv4(it.address(Family::Ipv4)), mac: Some(it.mac) },
                )
            }));
        }
        names
    }
}

impl NodePlan {
    pub fn address(&self, family: Family) -> Option<IpAddr> {
        family.pick(&self.addresses)
    }
}

impl InterfacePlan {
    pub fn address(&self, family: Family) -> Option<IpNet> {
        family.pick_prefix(&self.addresses)
    }

    /// With the link-local one that the kernel would make (RFC 4291), though only some time later.
    pub fn all_addresses(&self) -> Vec<IpNet> {
        let [a, b, c, d, e, f] = self.mac;
        let link_local =
            Ipv6Addr::from([0xfe, 0x80, 0, 0, 0, 0, 0, 0, a ^ 2, b, c, 0xff, 0xfe, d, e, f]);
        let link_local = self.has_ipv6.then(|| Ipv6Net::new_assert(link_local, 64).into());
        self.addresses.iter().copied().chain(link_local).collect()
    }
}

/// The addresses that the ends of a link or the members of a LAN get in `subnet`, in their order.
pub fn hosts(subnet: IpNet) -> impl Iterator<Item = IpNet> {
    // The first of an IPv6 subnet is that of all its routers.
    let skipped = usize::from(subnet.addr().is_ipv6() && subnet.prefix_len() < 127);
    subnet.hosts().skip(skipped).map(move |address| IpNet::new_assert(address, subnet.prefix_len()))
}
