//! Which routers exchange routes with which.

use std::collections::BTreeSet;
use std::net::IpAddr;

use ipnet::IpNet;

use super::{
    Daemon, End, Family, HostPlan, Instance, InterfacePlan, NodeKind, Protocol, Relation, Routing,
};

/// Starts the name of the sessions between two nodes, as in `bgp:a~b`.
pub const SESSION: &str = "bgp:";

/// Whether a router's interior protocol finds a partner in a neighbour.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub enum Tie {
    None,
    /// The neighbour runs what the experiment has brought.
    Possible,
    Sure,
}

/// One BGP session, from one of its ends.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Peering {
    pub far: usize,
    pub local: IpAddr,
    pub remote: IpAddr,
    /// Between two ASes: the near end of the link that it runs over.
    pub exit: Option<End>,
}

/// How much of the routes that daemons will arrive at can be told from the plan.
#[derive(Clone, Copy, Debug, PartialEq, PartialOrd)]
pub enum Foresight {
    /// Only which prefixes a router gets.
    Prefixes,
    /// Also the next hops towards other routers.
    Routers,
    Everything,
}

impl HostPlan {
    pub fn tie(&self, near: usize, far: usize) -> Tie {
        let (near, far) = (&self.nodes[near], &self.nodes[far]);
        let is_border = near.asn.zip(far.asn).is_some_and(|(own, other)| own != other)
            && (near.routing.speaks_bgp() || far.routing.speaks_bgp());
        let Some(own) = near.routing.generated().filter(|_| !is_border) else { return Tie::None };
        let differs = |said: Protocol| ![own.igp.protocol, Protocol::Bgp].contains(&said);
        match &far.routing {
            _ if far.kind != NodeKind::Router => Tie::None,
            Routing::Generated(other) if other.igp.protocol == own.igp.protocol => Tie::Sure,
            Routing::Own(other) if other.protocol.is_some_and(differs) => Tie::None,
            Routing::Own(_) | Routing::None => Tie::Possible,
            Routing::Generated(_) | Routing::Static => Tie::None,
        }
    }

    /// The neighbours of one of a node's interfaces that have at least this tie with it.
    pub fn partners<'a>(
        &'a self,
        node: usize,
        own: &'a InterfacePlan,
        least: Tie,
    ) -> impl Iterator<Item = End> {
        self.peers(own)
            .filter(move |end| !own.addresses.is_empty() && self.tie(node, end.node) >= least)
    }

    /// The interior protocol that a node runs.
    pub fn igp(&self, node: usize) -> Option<Instance> {
        let generated = self.nodes[node].routing.generated()?;
        let mut interfaces = self.nodes[node].interfaces.iter();
        let is_needed = generated.bgp.is_none()
            || interfaces.any(|own| self.partners(node, own, Tie::Possible).next().is_some());
        is_needed.then_some(generated.igp)
    }

    /// The OSPF area of each of a router's interfaces. `None` for one that has no address, or leads to another AS.
    pub fn areas_of(&self, node: usize) -> Vec<Option<u32>> {
        Vec::from_iter(self.nodes[node].interfaces.iter().map(|own| {
            let mut routers = self
                .peers(own)
                .filter(|end| self.nodes[end.node].kind == NodeKind::Router)
                .peekable();
            let is_inside = routers.peek().is_none()
                || routers.any(|end| self.tie(node, end.node) != Tie::None);
            (is_inside && !own.addresses.is_empty()).then_some(self.links[own.link].area)
        }))
    }

    /// The routers that a node reaches without leaving its AS, and itself.
    pub fn interior(&self, node: usize) -> BTreeSet<usize> {
        let asn = self.nodes[node].asn;
        self.spread(node, |_, _, far| {
            let far = &self.nodes[far];
            far.kind == NodeKind::Router
                && far.routing != Routing::Static
                && (far.asn.is_none() || far.asn == asn)
        })
    }

    /// The nodes that `first` reaches, and itself, by the steps that `is_open` allows: from a node, by
    /// one of its interfaces, to a neighbour.
    pub fn spread(
        &self,
        first: usize,
        is_open: impl Fn(usize, &InterfacePlan, usize) -> bool,
    ) -> BTreeSet<usize> {
        let (mut found, mut pending) = (BTreeSet::from([first]), vec![first]);
        while let Some(near) = pending.pop() {
            for own in self.nodes[near].interfaces.iter().filter(|it| !it.addresses.is_empty()) {
                let far = self.peers(own).map(|end| end.node);
                pending.extend(far.filter(|&far| is_open(near, own, far) && found.insert(far)));
            }
        }
        found
    }

    /// Those that vini configures at one end at least.
    pub fn peerings(&self, node: usize) -> Vec<Peering> {
        let near = &self.nodes[node];
        let are_peers = |far: usize| {
            let pair = [near, &self.nodes[far]];
            let may = |it: &&super::NodePlan| {
                let is_own = it.kind == NodeKind::Router && it.routing.is_unknown();
                it.asn.is_some() && (it.routing.speaks_bgp() || it.playback.is_some() || is_own)
            };
            pair.iter().all(may)
                && pair.iter().any(|it| it.kind == NodeKind::Router)
                && pair.iter().any(|it| it.routing.speaks_bgp() || it.playback.is_some())
        };
        let mut all = Vec::new();
        for (interface, own) in near.interfaces.iter().enumerate() {
            for end in self.peers(own).filter(|end| self.nodes[end.node].asn != near.asn) {
                let pairs = own.addresses.iter().zip(&self.interface(end).addresses);
                all.extend(pairs.filter(|_| are_peers(end.node)).map(|(local, remote)| Peering {
                    far: end.node,
                    local: local.addr(),
                    remote: remote.addr(),
                    exit: Some(End { node, interface }),
                }));
            }
        }
        if near.asn.is_none() || near.kind != NodeKind::Router {
            return all;
        }
        let inside = self.interior(node);
        let is_mesh = near.is_reflector || inside.iter().all(|&it| !self.nodes[it].is_reflector);
        for far in inside.into_iter().filter(|&far| far != node && are_peers(far)) {
            let pairs = Family::ALL.map(|it| near.address(it).zip(self.nodes[far].address(it)));
            let pairs =
                pairs.into_iter().flatten().filter(|_| is_mesh || self.nodes[far].is_reflector);
            all.extend(pairs.map(|(local, remote)| Peering { far, local, remote, exit: None }));
        }
        all
    }

    /// What those beyond this end of a link are to its node.
    pub fn relation(&self, near: End) -> Option<Relation> {
        let own = self.interface(near);
        self.links[own.link].relation.map(|second| match (own.side, second) {
            (1, Relation::Customer) => Relation::Provider,
            (1, Relation::Provider) => Relation::Customer,
            (_, relation) => relation,
        })
    }

    /// The error says why these two have no session that vini can shut down.
    pub fn session(&self, [a, b]: [usize; 2]) -> Result<[usize; 2], String> {
        let [near, far] = [a, b].map(|node| &self.nodes[node]);
        let is_ours = near.routing.speaks_bgp() || far.routing.speaks_bgp();
        let exists = is_ours && self.peerings(a).iter().any(|it| it.far == b);
        exists.then_some([a.min(b), a.max(b)]).ok_or_else(|| {
            format!("`{}` and `{}` have no generated BGP session", near.name, far.name)
        })
    }

    pub fn session_name(&self, [a, b]: [usize; 2]) -> String {
        format!("{SESSION}{}~{}", self.nodes[a].name, self.nodes[b].name)
    }

    pub fn foresight(&self) -> Foresight {
        let routers = || self.nodes.iter().filter(|node| node.kind == NodeKind::Router);
        let generated = || routers().filter_map(|node| node.routing.generated());
        // A router states one cost for all who reach it over a LAN.
        let is_babel_on_lan = generated().any(|it| it.igp.protocol == Protocol::Babel)
            && self.nodes.iter().any(|node| node.kind == NodeKind::Lan);
        let is_plain = |it: &super::Generated| {
            (it.daemon, it.main().protocol) == (Daemon::Bird, Protocol::Ospf) && it.extra.is_empty()
        };
        if is_babel_on_lan
            || routers().any(|node| node.routing.is_unknown())
            || self.links.windows(2).any(|pair| pair[0].area != pair[1].area)
        {
            Foresight::Prefixes
        } else if generated().all(is_plain) && routers().all(|node| node.announce.is_empty()) {
            Foresight::Everything
        } else {
            Foresight::Routers
        }
    }

    /// The address at which a router answers for a prefix that it announces: the first, unless the
    /// slice has another use for that.
    pub(crate) fn answering_address(&self, prefix: IpNet) -> Option<IpAddr> {
        let first = super::hosts(prefix).next().filter(|_| prefix.prefix_len() > 0)?.addr();
        let is_used = self.nodes.iter().any(|node| {
            let subnets = node.interfaces.iter().flat_map(|own| own.addresses.iter().copied());
            let mut subnets = subnets.chain(node.ingresses.iter().map(|it| it.subnet.into()));
            node.addresses.contains(&first) || subnets.any(|subnet| subnet.contains(&first))
        });
        (!is_used).then_some(first)
    }
}
