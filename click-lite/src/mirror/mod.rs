//! Follows one node's kernel through its netlink messages, and says what changed. No I/O.
//!
//! Simple notifications are applied as they come. For everything else the mirror asks for a fresh
//! dump, and reports the difference: the kernel removes IPv4 routes without a word when their link,
//! address or next-hop object goes.

mod entry;
mod kernel_route;
pub(crate) mod obstacles;
mod routes;
#[cfg(test)]
mod tests;

use std::collections::{BTreeMap, BTreeSet};
use std::net::IpAddr;

use ipnet::IpNet;
use netlink_packet_core::NLM_F_REPLACE;
use netlink_packet_route::RouteNetlinkMessage as Message;
use netlink_packet_route::link::{LinkAttribute, LinkFlags, LinkMessage, LinkXdp, XdpAttached};
use netlink_packet_route::neighbour::{NeighbourAddress, NeighbourAttribute, NeighbourMessage};
use netlink_packet_route::route::{RouteMessage, RouteType};

use crate::packet::ethernet::Mac;
use crate::table::{Device, Hop, Route, Update};
pub use entry::{Refusals, RouteChange, RouteEntry, RouteKind, RouteRecord, Via};
use kernel_route::KernelRoute;
pub use obstacles::Obstacle;
use routes::Routes;

/// Changes of routes that are reported at one time, so that a large table is never held in that form.
const BATCH: usize = 1024;

#[derive(Default)]
pub(crate) struct Mirror {
    /// The kernel's index of each interface that is one of the engine's ports.
    taps: Vec<u32>,
    names: BTreeMap<u32, String>,
    devices: BTreeMap<usize, Device>,
    /// The devices that are up and are no ports.
    others: BTreeSet<String>,
    /// The ports that are set down.
    pub down: BTreeSet<String>,
    has_enslaved_port: bool,
    has_xdp: bool,
    neighbours: BTreeMap<(usize, IpAddr), Mac>,
    routes: Routes,
    /// The mirror before the last dump, with the prefixes that differ and are not yet reported.
    backlog: Option<(Box<Mirror>, Vec<IpNet>)>,
}

/// What a message or a dump changed.
#[derive(Debug, Default)]
pub(crate) struct Changes {
    pub updates: Vec<Update>,
    pub routes: Vec<RouteChange>,
}

/// The mirror cannot tell from a notification what the kernel now holds.
#[derive(Debug, PartialEq)]
pub(crate) struct NeedsDump;

impl Mirror {
    pub fn new(taps: Vec<u32>) -> Self {
        Self { taps, ..Self::default() }
    }

    /// An empty mirror of the same node, to [`Mirror::load`] a dump into.
    pub fn blank(&self) -> Self {
        Self::new(self.taps.clone())
    }

    /// Takes effect with the next dump.
    pub fn add_tap(&mut self, ifindex: u32) {
        self.taps.push(ifindex);
    }

    pub fn load(&mut self, message: &Message) {
        match message {
            Message::NewLink(link) => self.load_link(link),
            Message::NewNeighbour(neighbour) => {
                if let Some((key, Some(mac))) = self.read_neighbour(neighbour) {
                    self.neighbours.insert(key, mac);
                }
            }
            Message::NewRoute(route) => {
                if let Some((prefix, route)) = KernelRoute::read(route) {
                    let mut routes = self.routes.get(prefix).to_vec();
                    // A dump that was disturbed may have it twice.
                    if prefix.addr().is_ipv4() || !routes.contains(&route) {
                        insert(&mut routes, route);
                    }
                    self.routes.set(prefix, routes);
                }
            }
            _ => {}
        }
    }

    /// Leaves every packet to the kernel until the next dump, as this one is incomplete.
    pub fn give_up(&mut self) {
        self.devices.clear();
    }

    /// Becomes `fresh`, which was loaded from a whole dump. [`Mirror::poll_changes`] may have more to report.
    pub fn replace(&mut self, fresh: Mirror, changes: &mut Changes) {
        let old = std::mem::replace(self, fresh);
        for interface in differing(&old.devices, &self.devices) {
            changes.updates.push(Update::Device(interface, self.devices.get(&interface).copied()));
        }
        for key in differing(&old.neighbours, &self.neighbours) {
            let mac = self.neighbours.get(&key).copied();
            changes.updates.push(Update::Neighbour(key.0, key.1, mac));
        }
        let mut prefixes = self.routes.differing(&old.routes);
        prefixes.reverse();
        self.backlog = Some((old.into(), prefixes));
        self.report_backlog(changes);
    }

    /// It must be called until it has no more, before anything else is done.
    pub fn poll_changes(&mut self) -> Option<Changes> {
        let mut changes = self.backlog.as_ref().map(|_| Changes::default())?;
        self.report_backlog(&mut changes);
        Some(changes)
    }

    pub fn notify(
        &mut self,
        message: &Message,
        flags: u16,
        changes: &mut Changes,
    ) -> Result<(), NeedsDump> {
        match message {
            Message::NewRoute(route) => {
                let replaces = flags & NLM_F_REPLACE != 0;
                self.notify_route(route, if replaces { Edit::Replace } else { Edit::Add }, changes)
            }
            Message::DelRoute(route) => self.notify_route(route, Edit::Delete, changes),
            Message::NewNeighbour(neighbour) | Message::DelNeighbour(neighbour) => {
                let Some((key, mac)) = self.read_neighbour(neighbour) else { return Ok(()) };
                let mac = mac.filter(|_| matches!(message, Message::NewNeighbour(_)));
                let old = match mac {
                    Some(mac) => self.neighbours.insert(key, mac),
                    None => self.neighbours.remove(&key),
                };
                if old != mac {
                    changes.updates.push(Update::Neighbour(key.0, key.1, mac));
                }
                Ok(())
            }
            _ => Err(NeedsDump),
        }
    }

    /// Those that show in its devices.
    pub fn obstacles(&self, own_devices: &[String]) -> impl Iterator<Item = Obstacle> {
        let has_other = self.others.iter().any(|name| !own_devices.contains(name));
        (has_other || self.has_enslaved_port)
            .then_some(Obstacle::Device)
            .into_iter()
            .chain(self.has_xdp.then_some(Obstacle::Xdp))
    }

    pub fn is_tap(&self, ifindex: u32) -> bool {
        self.tap(ifindex).is_some()
    }

    /// The route in use for each prefix.
    pub fn entries(&self) -> impl Iterator<Item = (IpNet, RouteEntry)> {
        self.routes.prefixes().filter_map(|prefix| Some((prefix, self.entry(prefix)?)))
    }

    pub fn entry(&self, prefix: IpNet) -> Option<RouteEntry> {
        self.view(prefix).1
    }

    fn report_backlog(&mut self, changes: &mut Changes) {
        let Some((old, mut prefixes)) = self.backlog.take() else { return };
        for prefix in prefixes.drain(prefixes.len().saturating_sub(BATCH)..).rev() {
            self.report(prefix, old.view(prefix), changes);
        }
        self.backlog = (!prefixes.is_empty()).then_some((old, prefixes));
    }

    fn notify_route(
        &mut self,
        message: &RouteMessage,
        edit: Edit,
        changes: &mut Changes,
    ) -> Result<(), NeedsDump> {
        let Some((prefix, route)) = KernelRoute::read(message) else { return Ok(()) };
        let before = self.view(prefix);
        let mut routes = self.routes.get(prefix).to_vec();
        let same = routes.iter().position(|other| *other == route);
        let rivals = routes.iter().filter(|other| other.rank == route.rank).count();
        match (edit, same, rivals) {
            (Edit::Delete, Some(index), _) => drop(routes.remove(index)),
            (Edit::Delete, None, 0) | (Edit::Add, Some(_), _) => return Ok(()),
            (Edit::Add, None, 0) | (Edit::Replace, _, 0 | 1) => {
                routes.retain(|other| other.rank != route.rank);
                insert(&mut routes, route);
            }
            // Only a dump shows the order among routes of one prefix and one metric.
            _ => return Err(NeedsDump),
        }
        self.routes.set(prefix, routes);
        self.report(prefix, before, changes);
        Ok(())
    }

    fn report(&self, prefix: IpNet, before: View, changes: &mut Changes) {
        let (route, entry) = self.view(prefix);
        if route != before.0 {
            changes.updates.push(Update::Route(prefix, route));
        }
        if entry != before.1 {
            changes.routes.push(match entry {
                Some(route) => RouteChange::Set { prefix, route },
                None => RouteChange::Delete { prefix },
            });
        }
    }

    fn view(&self, prefix: IpNet) -> View {
        let routes = self.routes.get(prefix);
        let best = routes.iter().find(|route| !route.rank.is_choosy && route.is_usable());
        // Among IPv6 routes of one metric, the kernel goes by more than their order.
        let is_tied = prefix.addr().is_ipv6()
            && routes
                .iter()
                .filter(|route| best.is_some_and(|best| best.rank == route.rank))
                .count()
                > 1;
        let route = if is_tied || routes.iter().any(|route| route.rank.is_choosy) {
            Some(Route::Kernel)
        } else {
            best.map(|best| self.for_engine(best).unwrap_or(Route::Kernel))
        };
        (route, best.and_then(|best| best.entry(prefix, &self.names)))
    }

    fn for_engine(&self, route: &KernelRoute) -> Option<Route> {
        match route.kind {
            RouteType::Local => Some(Route::Local),
            RouteType::BlackHole => Some(Route::Blackhole),
            RouteType::Unicast if !route.is_exotic && !route.hops.is_empty() => {
                let hops = route.live_hops().map(|hop| {
                    let interface = self.tap(hop.ifindex)?;
                    Some(Hop { interface, gateway: hop.gateway, weight: hop.weight })
                });
                Some(Route::Forward { hops: hops.collect::<Option<_>>()?, mtu: route.mtu })
            }
            _ => None,
        }
    }

    fn load_link(&mut self, link: &LinkMessage) {
        let (mut mac, mut mtu) = (None, None);
        for attribute in &link.attributes {
            match attribute {
                LinkAttribute::IfName(name) => {
                    self.names.insert(link.header.index, name.clone());
                }
                LinkAttribute::Address(bytes) => mac = Mac::try_from(&bytes[..]).ok(),
                LinkAttribute::Mtu(bytes) => mtu = Some(*bytes),
                LinkAttribute::Xdp(all) => {
                    self.has_xdp |= all.iter().any(
                        |xdp| matches!(xdp, LinkXdp::Attached(how) if *how != XdpAttached::None),
                    );
                }
                _ => {}
            }
        }
        if link.header.flags & (LinkFlags::Up | LinkFlags::Loopback) == LinkFlags::Up
            && self.tap(link.header.index).is_none()
        {
            self.others.extend(self.names.get(&link.header.index).cloned());
        }
        if !link.header.flags.contains(LinkFlags::Up) && self.is_tap(link.header.index) {
            self.down.extend(self.names.get(&link.header.index).cloned());
        }
        let is_enslaved = link.attributes.iter().any(|a| matches!(a, LinkAttribute::Controller(_)));
        self.has_enslaved_port |= is_enslaved && self.is_tap(link.header.index);
        if let (Some(interface), Some(mac), Some(mtu)) = (self.tap(link.header.index), mac, mtu)
            && link.header.flags.contains(LinkFlags::Up)
            && !is_enslaved
        {
            self.devices.insert(interface, Device { mac, mtu });
        }
    }

    /// The kernel sends a link-layer address only while it would itself use it.
    fn read_neighbour(&self, message: &NeighbourMessage) -> Option<((usize, IpAddr), Option<Mac>)> {
        let (mut address, mut mac) = (None, None);
        for attribute in &message.attributes {
            match attribute {
                NeighbourAttribute::Destination(NeighbourAddress::Inet(ip)) => {
                    address = Some((*ip).into())
                }
                NeighbourAttribute::Destination(NeighbourAddress::Inet6(ip)) => {
                    address = Some((*ip).into())
                }
                NeighbourAttribute::LinkLayerAddress(bytes) => mac = Mac::try_from(&bytes[..]).ok(),
                _ => {}
            }
        }
        Some(((self.tap(message.header.ifindex)?, address?), mac))
    }

    fn tap(&self, ifindex: u32) -> Option<usize> {
        self.taps.iter().rposition(|&tap| tap == ifindex)
    }
}

/// One prefix, as the engine uses it and as results show it.
type View = (Option<Route>, Option<RouteEntry>);

enum Edit {
    Add,
    Replace,
    Delete,
}

fn insert(routes: &mut Vec<KernelRoute>, route: KernelRoute) {
    routes.insert(routes.partition_point(|other| other.rank <= route.rank), route);
}

fn differing<K: Ord + Copy, V: PartialEq>(a: &BTreeMap<K, V>, b: &BTreeMap<K, V>) -> BTreeSet<K> {
    a.keys().chain(b.keys()).filter(|key| a.get(key) != b.get(key)).copied().collect()
}
