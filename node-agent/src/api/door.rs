//! The doors of a slice: an egress leads out by NAT, an ingress lets users in by VPN, and an uplink leads to
//! the host's BGP multiplexer.

use std::net::Ipv4Addr;
use std::ops::RangeInclusive;

use ipnet::{IpNet, Ipv4Net};
use schemars::JsonSchema;
use serde::{Deserialize, Serialize};

use super::{HostPlan, NodePlan};

pub const EGRESS_INTERFACE: &str = "egress";
/// An uplink's interface, and what a host that runs a multiplexer lists among its daemons.
pub const MULTIPLEXER: &str = "multiplexer";
/// On that interface of every egress node, from the prefix that RFC 7335 sets aside for such use. The
/// default route leads to the nearest, so it is also where nodes find their name server.
pub const EGRESS_ADDRESS: Ipv4Net = Ipv4Net::new_assert(Ipv4Addr::new(192, 0, 0, 2), 30);
pub(crate) const EGRESS_GATEWAY: Ipv4Addr = Ipv4Addr::new(192, 0, 0, 1);
/// Where a testbed's orchestrator, agents and tunnels listen unless they are told otherwise.
pub const ORCHESTRATOR_PORT: u16 = 7700;
pub const AGENT_PORT: u16 = 7701;
pub const TUNNEL_PORTS: RangeInclusive<u16> = 7710..=7799;

#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
pub struct EgressPlan {
    /// If present, nothing else can be reached.
    pub allow: Option<Vec<Ipv4Net>>,
    pub deny: Vec<Ipv4Net>,
}

#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
pub struct IngressPlan {
    pub kind: VpnKind,
    pub port: u16,
    /// Its first four addresses are the ingress's own, and the rest are for users.
    pub subnet: Ipv4Net,
}

#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize, JsonSchema)]
#[serde(rename_all = "lowercase")]
pub enum VpnKind {
    WireGuard,
    OpenVpn,
}

/// Ports of a testbed's own, which no slice may reach.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct ControlPorts {
    pub address: Ipv4Net,
    pub tcp: u16,
    pub udp: Option<RangeInclusive<u16>>,
}

#[derive(Clone, Debug, Serialize, Deserialize, JsonSchema)]
pub struct EgressStatus {
    pub node: String,
    pub way: EgressWay,
    /// Not after its process on the host has died.
    pub is_open: bool,
    /// In its NAT's table.
    pub flows: u64,
}

/// What a multiplexer tells a slice that it takes on.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize, JsonSchema)]
pub struct Uplink {
    /// The node's address and the multiplexer's, in one /30.
    pub own: Ipv4Addr,
    pub far: Ipv4Addr,
    /// The multiplexer's.
    pub asn: u32,
    /// Those that the slice is given.
    pub prefixes: Vec<Ipv4Net>,
}

#[derive(Clone, Debug, Serialize, Deserialize, JsonSchema)]
pub struct UplinkStatus {
    pub node: String,
    /// Not after the multiplexer has ended, or has let the slice go.
    pub is_open: bool,
    #[serde(flatten)]
    pub uplink: Uplink,
}

/// How packets get from the NAT to the host's network.
#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize, JsonSchema)]
#[serde(rename_all = "lowercase")]
pub enum EgressWay {
    Kernel,
    /// TCP ends at the host.
    Slirp4netns,
}

impl VpnKind {
    pub fn interface(self) -> &'static str {
        match self {
            Self::WireGuard => "vpn-wireguard",
            Self::OpenVpn => "vpn-openvpn",
        }
    }
}

impl IngressPlan {
    /// The node's address in the subnet, and its users' name server.
    pub fn gateway(&self) -> Ipv4Addr {
        self.nth(1)
    }

    /// The next hop by which the node reaches WireGuard's users.
    pub(crate) fn far_end(&self) -> Ipv4Addr {
        self.nth(2)
    }

    pub(crate) fn user_addresses(&self) -> impl Iterator<Item = Ipv4Addr> {
        self.subnet.hosts().skip(3)
    }

    fn nth(&self, number: u32) -> Ipv4Addr {
        u32::from(self.subnet.network()).saturating_add(number).into()
    }
}

impl NodePlan {
    pub(crate) fn ingress(&self, kind: VpnKind) -> Option<IngressPlan> {
        self.ingresses.iter().copied().find(|ingress| ingress.kind == kind)
    }
}

impl HostPlan {
    pub fn ingresses(&self) -> impl Iterator<Item = (&NodePlan, &IngressPlan)> {
        self.nodes.iter().flat_map(|node| node.ingresses.iter().map(move |ingress| (node, ingress)))
    }

    pub(crate) fn has_egress(&self) -> bool {
        self.nodes.iter().any(|node| node.egress.is_some())
    }

    /// All IPv4 addresses that the slice has given out, as few prefixes.
    pub(crate) fn prefixes(&self) -> Vec<Ipv4Net> {
        let own =
            self.nodes.iter().flat_map(|node| &node.addresses).map(|&address| IpNet::from(address));
        let links = self
            .nodes
            .iter()
            .flat_map(|node| &node.interfaces)
            .flat_map(|end| &end.addresses)
            .copied();
        let ipv4 = own
            .chain(links)
            .filter_map(|prefix| if let IpNet::V4(prefix) = prefix { Some(prefix) } else { None });
        Ipv4Net::aggregate(
            &ipv4.chain(self.ingresses().map(|(_, ingress)| ingress.subnet)).collect(),
        )
    }
}
