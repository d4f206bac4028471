//! BGP: a session for each family over each link between two ASes, and between own addresses inside one.
//!
//! A border router announces the addresses of its AS for as long as its interior protocol reaches them.
//! Relations follow Gao and Rexford: a customer's route is preferred, and one from a peer or a provider
//! is marked with a large community, and goes on to customers only. A link's weight is its routes' MED.

use std::collections::{BTreeMap, BTreeSet};
use std::net::IpAddr;
use std::time::Duration;

use anyhow::Result;
use ipnet::IpNet;

use super::readiness::{Lack, Witness};
use super::router::{may_have_bfd, only, pick, router_id};
use super::{Dialect, Router, bfd, bird, frr};
use crate::api::{
    Daemon, Family, MULTIPLEXER, NodeKind, Peering, Protocol, Relation, Steps, Tie, Timers, Traits,
};

const TRAITS: Traits = Traits {
    word: "bgp",
    title: "BGP",
    daemons: &Daemon::ALL,
    bfd: &Daemon::ALL,
    // Quick, yet a daemon that is busy with a large table keeps up. The RFC suggests 30 s.
    usual_hello: Duration::from_secs(3),
    hellos_until_dead: 3,
    hellos: |_| Steps::seconds(1, 21_845),
    deads: Some(|hello| Steps::seconds(3 * hello.as_secs(), 65_535)),
    needs_equal_timers: false,
    most_weight: u32::MAX,
    reach: u64::MAX,
    most_paths: 64,
    hold_down: Duration::from_secs(1),
};

/// The local preference of what the AS announces itself.
const OWN_PREFERENCE: u32 = 200;

pub(super) struct Bgp;

struct Session<'a> {
    /// `None` for the multiplexer.
    far: Option<usize>,
    name: &'a str,
    asn: u32,
    local: IpAddr,
    remote: IpAddr,
    border: Option<Border>,
    is_shut: bool,
    has_bfd: bool,
    /// The far end is a client of this route reflector.
    is_client: bool,
}

#[derive(Clone, Copy)]
struct Border {
    /// What the far end is to this one.
    relation: Option<Relation>,
    weight: u32,
    /// Those at the two ends, which differ across a LAN.
    links: Option<[usize; 2]>,
}

impl Dialect for Bgp {
    fn traits(&self) -> &'static Traits {
        &TRAITS
    }

    fn configuration(&self, router: &Router, timers: Timers) -> Option<String> {
        let write = if router.daemon == Daemon::Bird { for_bird } else { for_frr };
        Some(write(router, router.node.asn?, timers, &sessions(router)))
    }

    fn neighbours(&self, router: &Router, witness: &mut dyn Witness) -> Result<Vec<Lack>> {
        let is_bird = router.daemon == Daemon::Bird;
        let listing = match is_bird {
            true => witness.ask("bird", "show protocols")?,
            false => witness.ask("bgpd", "show bgp summary json")?,
        };
        // Those to which a generated interior protocol will find the way.
        let sure = BTreeMap::from(Family::ALL.map(|family| {
            let plan = router.plan;
            (
                family,
                plan.spread(router.index, |near, own, far| {
                    own.address(family).is_some() && plan.tie(near, far) == Tie::Sure
                }),
            )
        }));
        let summary = serde_json::from_str::<serde_json::Value>(&listing).unwrap_or_default();
        let lacks = sessions(router)
            .into_iter()
            .filter(|it| it.is_awaited(router, witness))
            .filter_map(|it| {
                let state = if is_bird {
                    let line =
                        listing.lines().find(|line| line.split(' ').next() == Some(&it.symbol()));
                    line.map(|line| Vec::from_iter(line.split_whitespace().skip(5)).join(" "))
                } else {
                    let peers = &summary[pick(it.family(), "ipv4Unicast", "ipv6Unicast")]["peers"];
                    peers[it.remote.to_string()]["state"].as_str().map(Into::into)
                };
                let state = Some(state.unwrap_or("Idle".into()))
                    .filter(|it| !it.starts_with("Established"))?;
                let why = format!(
                    "no BGP session with {} at {}: it stays in state {state}",
                    it.name, it.remote
                );
                Some(match it.far {
                    Some(far) if it.border.is_none() && !sure[&it.family()].contains(&far) => {
                        Lack { why, is_doubtful: true }
                    }
                    Some(far) => Lack::with(&router.plan.nodes[far], why),
                    None => Lack::sure(why),
                })
            });
        Ok(lacks.collect())
    }
}

/// The far addresses of the sessions that are to be up and have BFD.
pub(super) fn watched(router: &Router, witness: &dyn Witness) -> Vec<IpAddr> {
    let all =
        sessions(router).into_iter().filter(|it| it.has_bfd && it.is_awaited(router, witness));
    all.map(|session| session.remote).collect()
}

fn sessions<'a>(router: &Router<'a>) -> Vec<Session<'a>> {
    let (plan, near) = (router.plan, router.node);
    let peerings = router.bgp.iter().flat_map(|_| plan.peerings(router.index));
    let inside = peerings.map(|Peering { far: index, local, remote, exit }| {
        let far = &plan.nodes[index];
        let border = exit.map(|exit| {
            let own = plan.interface(exit);
            let relation = plan.relation(exit);
            let theirs = plan.peers(own).find(|end| end.node == index);
            let links = theirs.map(|end| [own.link, plan.interface(end).link]);
            Border { relation, weight: router.now.weights[exit.interface][0], links }
        });
        Session {
            far: Some(index),
            name: &far.name,
            asn: far.asn.unwrap_or_default(),
            local,
            remote,
            border,
            is_shut: router.now.shunned.contains(&index),
            has_bfd: border.is_some() && router.bfd.is_some() && may_have_bfd(far),
            is_client: border.is_none() && near.is_reflector && !far.is_reflector,
        }
    });
    let uplink =
        router.now.uplink.as_ref().filter(|_| router.bgp.is_some()).map(|uplink| Session {
            far: None,
            name: MULTIPLEXER,
            asn: uplink.asn,
            local: uplink.own.into(),
            remote: uplink.far.into(),
            border: Some(Border { relation: Some(Relation::Provider), weight: 1, links: None }),
            is_shut: false,
            has_bfd: false,
            is_client: false,
        });
    inside.chain(uplink).collect()
}

impl Session<'_> {
    fn family(&self) -> Family {
        Family::of(self.remote)
    }

    /// Its name in BIRD, and that of its route maps in FRR.
    fn symbol(&self) -> String {
        format!("{:.20}_{}", self.name, self.remote).replace(['.', ':', '-'], "_")
    }

    fn is_awaited(&self, router: &Router, witness: &dyn Witness) -> bool {
        let is_started = self
            .far
            .map(|far| &router.plan.nodes[far])
            .is_none_or(|far| far.routing.daemon().is_some() || far.playback.is_some());
        let is_cut = witness.upset().is_some_and(|cut| match self.border {
            Some(border) => border.links.iter().flatten().any(|link| cut.contains(link)),
            None => !cut.is_empty(),
        });
        is_started && !is_cut && !self.is_shut
    }
}

impl Border {
    fn preference(self) -> u32 {
        match self.relation {
            Some(Relation::Customer) => 110,
            None => 100,
            Some(Relation::Peer) => 90,
            Some(Relation::Provider) => 80,
        }
    }

    /// Whether the AS earns nothing by what crosses it.
    fn is_unpaid(self) -> bool {
        matches!(self.relation, Some(Relation::Peer | Relation::Provider))
    }
}

/// The addresses of the routers and hosts of a router's AS, and the subnets of its users.
fn addresses_of_as(router: &Router, family: Family) -> BTreeSet<IpNet> {
    let (plan, mut all) = (router.plan, BTreeSet::new());
    for node in plan.interior(router.index).into_iter().map(|index| &plan.nodes[index]) {
        let near =
            node.interfaces.iter().flat_map(|own| plan.peers(own)).map(|end| &plan.nodes[end.node]);
        let owners = near.filter(|far| far.kind == NodeKind::Host).chain([node]);
        all.extend(owners.filter_map(|owner| owner.address(family)).map(IpNet::from));
        all.extend(
            node.ingresses
                .iter()
                .filter(|_| family == Family::Ipv4)
                .map(|it| IpNet::from(it.subnet)),
        );
    }
    all
}

/// FRR's Babel cannot filter what it takes in, so it also carries what its router announces, and BIRD prefers
/// that to BGP's route. This is BIRD's test for it: all but the subnets of links and doors.
fn by_babel(router: &Router, family: Family) -> String {
    let inside = Vec::from_iter(
        router.plan.interior(router.index).into_iter().map(|it| &router.plan.nodes[it]),
    );
    let subnets =
        inside.iter().flat_map(|node| &node.interfaces).filter_map(|own| own.address(family));
    let subnets = BTreeSet::from_iter(subnets.map(|it| format!("{}, ", it.trunc())));
    let test = format!(
        " || (source = RTS_BABEL && net !~ [{}{}])",
        String::from_iter(subnets),
        pick(family, "0.0.0.0/0{30,32}", "::/128")
    );
    let has_frr = inside.iter().any(|node| node.routing.daemon() == Some(Daemon::Frr));
    only(has_frr && router.igp.protocol == Protocol::Babel, &test).into()
}

fn for_bird(router: &Router, asn: u32, timers: Timers, sessions: &[Session]) -> String {
    let mut text = format!(
        "template bgp session {{\n  \
           debug {{ states }};\n  \
           keepalive time {}; hold time {};\n  \
           connect delay time 1; connect retry time 1; error wait time 1, 1;\n  \
           deterministic med yes; allow as sets yes;\n  \
           graceful restart no;\n\
         }}\n\n",
        timers.hello.as_secs(),
        timers.dead.as_secs()
    );
    for family in router.families() {
        let has_border = sessions.iter().any(|it| it.border.is_some() && it.family() == family);
        let addresses =
            Vec::from_iter(addresses_of_as(router, family).iter().map(IpNet::to_string));
        let own = format!(" || net ~ [{}]{}", addresses.join(", "), by_babel(router, family));
        text += &format!(
            "function is_own{}() {{ return proto = \"{}\"{}; }}\n\n",
            pick(family, 4, 6),
            bird::origins(family, false),
            only(has_border && !addresses.is_empty(), &own)
        );
    }
    for session @ Session { name, local, remote, .. } in sessions {
        let (family, mark) = (session.family(), format!("({asn}, 1, 0)"));
        let filters = match session.border {
            Some(border) => format!(
                "next hop self;\n    \
                 import filter {{ bgp_local_pref = {}; bgp_med = {}; {}accept; }};\n    \
                 export filter {{ {}{}if source = RTS_BGP || is_own{}() then accept; reject; }};",
                border.preference(),
                border.weight,
                only(border.is_unpaid(), &format!("bgp_large_community.add({mark}); ")),
                only(border.is_unpaid(), &format!("if {mark} ~ bgp_large_community then reject; ")),
                only(session.far.is_none(), "if net.len = 32 then reject; "),
                pick(family, 4, 6)
            ),
            None => format!(
                "next hop self ebgp;\n    \
                 import all;\n    \
                 export filter {{ if source = RTS_BGP then accept; if proto != \"{}\" then reject; \
                 bgp_local_pref = {OWN_PREFERENCE}; bgp_next_hop = {local}; accept; }};",
                bird::origins(family, false)
            ),
        };
        text += &format!(
            "protocol bgp {} from session {{\n  \
               description \"{name}\";\n  \
               local {local} as {asn};\n  \
               neighbor {remote} as {};\n{}{}{}  \
               {} {{\n    {filters}\n  }};\n\
             }}\n\n",
            session.symbol(),
            session.asn,
            only(session.is_client, "  rr client;\n"),
            only(session.has_bfd, "  bfd;\n"),
            only(session.is_shut, "  disabled;\n"),
            bird::channel(family),
        );
    }
    text
}

fn for_frr(router: &Router, asn: u32, timers: Timers, sessions: &[Session]) -> String {
    let mut policy = format!(
        "bgp route-map delay-timer 1\n\
         bgp large-community-list standard unpaid permit {asn}:1:0\n\
         ip prefix-list single permit 0.0.0.0/0 ge 32\n\
         route-map announced permit 10\n set local-preference {OWN_PREFERENCE}\n"
    );
    let mut text = format!(
        "router bgp {asn}\n bgp router-id {}\n bgp log-neighbor-changes\n no bgp default ipv4-unicast\n \
         bgp network import-check\n bgp bestpath compare-routerid\n bgp deterministic-med\n \
         no bgp reject-as-sets\n coalesce-time 10\n{}",
        router_id(router.node),
        only(router.multipath, " bgp bestpath as-path multipath-relax\n")
    );
    for session @ Session { name, local, remote, .. } in sessions {
        let mut lines = vec![format!("remote-as {}", session.asn), format!("description {name}")];
        lines.extend(session.is_shut.then(|| "shutdown".into()));
        lines.push(format!("timers {} {}", timers.hello.as_secs(), timers.dead.as_secs()));
        lines.extend(["timers connect 1".into(), format!("update-source {local}")]);
        lines.extend(bfd::for_frr(session.has_bfd));
        text.extend(lines.iter().map(|line| format!(" neighbor {remote} {line}\n")));
    }
    for family in router.families() {
        let (ip, paths) = (frr::ip(family), if router.multipath { TRAITS.most_paths } else { 1 });
        let own = || sessions.iter().filter(|it| it.family() == family);
        text += &format!(
            " address-family {} unicast\n  maximum-paths {paths}\n  maximum-paths ibgp {paths}\n",
            pick(family, "ipv4", "ipv6")
        );
        let announced = router.origins(family).into_iter().filter(|it| !it.is_interior);
        let announced = BTreeSet::from_iter(announced.map(|origin| origin.prefix));
        text.extend(announced.iter().map(|it| format!("  network {it} route-map announced\n")));
        let has_border = own().any(|it| it.border.is_some());
        let addresses = Vec::from_iter(
            addresses_of_as(router, family).difference(&announced).copied().filter(|_| has_border),
        );
        for prefix in &addresses {
            text += &format!("  network {prefix}\n");
            policy += &format!("{ip} prefix-list of-as permit {prefix}\n");
        }
        if !addresses.is_empty() {
            policy +=
                &format!("route-map inside-{ip} deny 10\n match {ip} address prefix-list of-as\n");
        }
        policy += &format!("route-map inside-{ip} permit 20\n");
        for session in own() {
            let mut lines = vec!["activate".into(), "next-hop-self".into()];
            lines.extend(session.is_client.then(|| "route-reflector-client".into()));
            let name = session.symbol();
            match session.border {
                Some(border) => {
                    policy += &route_maps(&name, asn, border, session.far.is_none());
                    lines.extend(["in", "out"].map(|way| format!("route-map {name}_{way} {way}")));
                }
                None => lines.push(format!("route-map inside-{ip} out")),
            }
            text.extend(lines.iter().map(|line| format!("  neighbor {} {line}\n", session.remote)));
        }
    }
    policy + &text
}

fn route_maps(name: &str, asn: u32, border: Border, is_uplink: bool) -> String {
    format!(
        "route-map {name}_in permit 10\n set local-preference {}\n set metric {}\n{}{}{}route-map {name}_out permit 30\n",
        border.preference(),
        border.weight,
        only(border.is_unpaid(), &format!(" set large-community {asn}:1:0 additive\n")),
        only(
            border.is_unpaid(),
            &format!("route-map {name}_out deny 10\n match large-community unpaid\n")
        ),
        only(
            is_uplink,
            &format!("route-map {name}_out deny 20\n match ip address prefix-list single\n")
        ),
    )
}
