//! d-RADAR's view of its machine's routing: the kernel's routes, with the hop counts that only the daemon knows.

pub(crate) mod ospf;
pub(crate) mod rip;

use std::collections::{BTreeMap, BTreeSet};
use std::io;
use std::net::Ipv4Addr;
use std::os::unix::net::UnixStream;

use anyhow::Result;
use click_lite::driver::Netlink;
use ipnet::Ipv4Net;
use netlink_packet_route::route::{RouteAddress, RouteAttribute, RouteHeader, RouteMessage};
use netlink_packet_route::{AddressFamily, RouteNetlinkMessage as Message};
use nix::libc;
use nix::net::if_::if_indextoname;
use protocols::radar::{Route, Table};

use crate::routing::{bird, frr};

/// More than a socket holds.
const ALL_WAITING: usize = 1 << 16;

/// By target: its hops, and the last routers on the ways there.
type Distances = BTreeMap<Ipv4Addr, (u8, BTreeSet<Ipv4Addr>)>;

pub(super) struct Lookout {
    changes: Netlink,
    queries: Netlink,
    /// `None` until the first look.
    told: Option<(&'static str, Distances)>,
}

/// The first of a route's next hops.
#[derive(Clone, Copy)]
struct Exit {
    ifindex: u32,
    gateway: Option<Ipv4Addr>,
}

impl Lookout {
    pub fn new() -> io::Result<Self> {
        let changes = Netlink::open()?;
        changes.subscribe(&[
            libc::RTNLGRP_LINK,
            libc::RTNLGRP_IPV4_IFADDR,
            libc::RTNLGRP_IPV4_ROUTE,
        ])?;
        Ok(Self { changes, queries: Netlink::open()?, told: None })
    }

    /// `None` if nothing has changed.
    pub fn look(&mut self) -> io::Result<Option<Table>> {
        let mut has_changed = false;
        self.changes.listen(ALL_WAITING, |_| has_changed = true)?;
        let found = match ask_daemons() {
            Ok(found) => found,
            // One that is busy has not lost its routes.
            Err(_) => {
                self.told.clone().unwrap_or(("a daemon that does not answer", Distances::new()))
            }
        };
        if self.told.replace(found.clone()).is_some_and(|told| told == found) && !has_changed {
            return Ok(None);
        }
        let ((source, mut distances), exits) = (found, self.exits()?);
        if distances.is_empty() {
            let gateways = exits.values().filter_map(|exit| exit.gateway);
            distances.extend(gateways.map(|gateway| (gateway, (1, BTreeSet::new()))));
        }
        let routes = distances.into_iter().filter_map(|(target, (hops, before))| {
            let mut prefixes = (1..=32).rev().map(|len| Ipv4Net::new_assert(target, len).trunc());
            let interface = if_indextoname(prefixes.find_map(|it| exits.get(&it))?.ifindex).ok()?;
            Some((target, Route { interface: interface.into_string().ok()?, hops, before }))
        });
        let own =
            nix::ifaddrs::getifaddrs()?.filter_map(|it| Some(it.address?.as_sockaddr_in()?.ip()));
        Ok(Some(Table { source: source.into(), own: own.collect(), routes: routes.collect() }))
    }

    fn exits(&mut self) -> io::Result<BTreeMap<Ipv4Net, Exit>> {
        let (mut request, mut exits) = (RouteMessage::default(), BTreeMap::new());
        request.header.address_family = AddressFamily::Inet;
        self.queries.dump(Message::GetRoute(request), |heard| {
            if let Some((Message::NewRoute(route), _)) = heard
                && route.header.table == RouteHeader::RT_TABLE_MAIN
                && let Some((prefix, exit)) = read_route(route)
            {
                // The lowest metric comes first.
                exits.entry(prefix).or_insert(exit);
            }
        })?;
        Ok(exits)
    }
}

fn read_route(route: &RouteMessage) -> Option<(Ipv4Net, Exit)> {
    let gateway_in = |attributes: &[RouteAttribute]| {
        attributes.iter().find_map(|attribute| match attribute {
            RouteAttribute::Gateway(RouteAddress::Inet(gateway)) => Some(*gateway),
            _ => None,
        })
    };
    let (mut destination, mut exit) = (Ipv4Addr::UNSPECIFIED, None);
    for attribute in &route.attributes {
        match attribute {
            RouteAttribute::Destination(RouteAddress::Inet(address)) => destination = *address,
            &RouteAttribute::Oif(ifindex) => {
                exit = Some(Exit { ifindex, gateway: gateway_in(&route.attributes) })
            }
            RouteAttribute::MultiPath(hops) => {
                exit = hops.first().map(|it| Exit {
                    ifindex: it.interface_index,
                    gateway: gateway_in(&it.attributes),
                });
            }
            _ => {}
        }
    }
    Some((Ipv4Net::new(destination, route.header.destination_prefix_length).ok()?, exit?))
}

/// The first that runs, with its name.
fn ask_daemons() -> Result<(&'static str, Distances)> {
    if let Ok(stream) = UnixStream::connect(bird::SOCKET) {
        let mut bird = bird::Control::new(stream)?;
        let protocols = bird.ask("show protocols")?;
        let first = |kind| {
            let mut rows = protocols.lines().map(|line| Vec::from_iter(line.split_whitespace()));
            rows.find(|row| matches!(row[..], [_, found, table, "up", ..] if found == kind && table != "master6"))
        };
        if let Some(row) = first("OSPF") {
            let listing = bird.ask(&format!("show ospf state {}", row[0]))?;
            return Ok(("BIRD's OSPF", ospf::of_bird(&listing).distances()));
        } else if let Some(row) = first("RIP") {
            let listing = bird.ask(&format!("show route protocol {}", row[0]))?;
            return Ok(("BIRD's RIP", rip::of_bird(&listing)));
        }
    }
    let connect = |process| UnixStream::connect(format!("{}/{process}.vty", frr::SOCKETS));
    if let Ok(stream) = connect("ospfd") {
        let ask = |kind| frr::ask(&stream, &format!("show ip ospf database {kind}"));
        return Ok(("FRR's OSPF", ospf::of_frr(&(ask("router")? + &ask("external")?)).distances()));
    } else if let Ok(stream) = connect("ripd") {
        return Ok(("FRR's RIP", rip::of_frr(&frr::ask(&stream, "show ip rip")?)));
    }
    Ok(("its gateways, as it has no OSPF or RIP", Distances::new()))
}
