//! The thread that keeps a mirror of every node's kernel, feeds the forwarder and logs routes.

use std::collections::{BTreeMap, BTreeSet};
use std::io;
use std::os::fd::OwnedFd;

use netlink_packet_route::link::LinkMessage;
use netlink_packet_route::neighbour::NeighbourMessage;
use netlink_packet_route::route::RouteMessage;
use netlink_packet_route::{AddressFamily, RouteNetlinkMessage as Message};
use nix::libc;
use nix::sys::epoll::{Epoll, EpollCreateFlags, EpollEvent, EpollFlags, EpollTimeout};

use super::channel::retry;
use super::forwarder::Mailbox;
use super::route_log::RouteLog;
use super::{Channel, Netlink, Query, Tap, next_fd, now};
use crate::mirror::{Changes, Mirror, RouteChange};
use crate::{Config, Time};

const GROUPS: [u32; 5] = [
    libc::RTNLGRP_LINK,
    libc::RTNLGRP_NEIGH,
    libc::RTNLGRP_IPV4_IFADDR,
    libc::RTNLGRP_IPV4_ROUTE,
    libc::RTNLGRP_NEXTHOP,
];
/// Notifications taken from one node before the others get their turn.
const BURST: usize = 1024;
/// More notifications than a socket can hold.
const ALL_WAITING: usize = 1 << 16;
const KEEPER: u64 = u64::MAX;

pub(super) struct Watcher {
    nodes: BTreeMap<u64, Watched>,
    /// Every port that there has been.
    ports: BTreeSet<u64>,
    keeper: Channel,
    mailbox: Mailbox,
    epoll: Epoll,
    last_change: Time,
    /// With time zero.
    log: Option<(RouteLog, Time)>,
}

struct Watched {
    name: String,
    mirror: Mirror,
    notifications: Netlink,
    queries: Netlink,
}

impl Watcher {
    pub fn new(keeper: Channel, mailbox: Mailbox) -> io::Result<Self> {
        let epoll = Epoll::new(EpollCreateFlags::EPOLL_CLOEXEC)?;
        epoll.add(&keeper, EpollEvent::new(EpollFlags::EPOLLIN, KEEPER))?;
        let (nodes, ports) = Default::default();
        Ok(Self { nodes, ports, keeper, mailbox, epoll, last_change: now(), log: None })
    }

    pub fn run(mut self) -> io::Result<()> {
        let mut events = Vec::new();
        loop {
            events.resize(self.nodes.len() + 1, EpollEvent::empty());
            let count = retry(|| self.epoll.wait(&mut events, EpollTimeout::NONE))?;
            let ready = events[..count].iter().map(EpollEvent::data);
            let is_asked = ready.clone().any(|source| source == KEEPER);
            for node in ready.filter(|&source| source != KEEPER) {
                self.follow(node, if is_asked { ALL_WAITING } else { BURST })?;
            }
            if is_asked {
                self.answer()?;
            }
        }
    }

    fn configure(&mut self, config: Config, fds: Vec<OwnedFd>) -> io::Result<()> {
        let (config, fds) = (std::sync::Arc::new(config), &mut fds.into_iter());
        let taps =
            config.ports.iter().map(|_| next_fd(fds).map(Tap::from)).collect::<io::Result<_>>()?;
        let doors = config.doors.iter().map(|_| next_fd(fds)).collect::<io::Result<_>>()?;
        let shared = config.clone();
        self.mailbox.call(move |forwarder| forwarder.configure(&shared, taps))??;

        let wanted = BTreeSet::from_iter(config.nodes.iter().map(|node| node.id));
        for (_, gone) in Vec::from_iter(self.nodes.extract_if(.., |id, _| !wanted.contains(id))) {
            self.epoll.delete(&gone.notifications)?;
            self.record(&gone.name, vec![RouteChange::Clear]);
        }
        let mut stale = BTreeSet::new();
        for node in &config.nodes {
            if !self.nodes.contains_key(&node.id) {
                let (notifications, queries) =
                    (Netlink::from(next_fd(fds)?), Netlink::from(next_fd(fds)?));
                notifications.subscribe(&GROUPS)?;
                self.epoll.add(&notifications, EpollEvent::new(EpollFlags::EPOLLIN, node.id))?;
                let (name, mirror) = (node.name.clone(), Mirror::default());
                // It may have had a table on another host.
                self.record(&name, vec![RouteChange::Clear]);
                self.nodes.insert(node.id, Watched { name, mirror, notifications, queries });
                stale.insert(node.id);
            }
        }
        for port in config.ports.iter().filter(|port| self.ports.insert(port.id)) {
            self.nodes.entry(port.node).and_modify(|node| node.mirror.add_tap(port.ifindex));
            stale.insert(port.node);
        }
        for id in stale {
            let mut changes = Changes::default();
            self.nodes.get_mut(&id).map_or(Ok(()), |node| node.dump(&mut changes))?;
            self.publish(id, changes)?;
        }
        self.mailbox.call(move |forwarder| forwarder.open(&config, doors))?
    }

    fn follow(&mut self, id: u64, limit: usize) -> io::Result<()> {
        let Some(node) = self.nodes.get_mut(&id) else { return Ok(()) };
        let mut changes = Changes::default();
        let mut in_step = true;
        node.notifications.listen(limit, |heard| {
            in_step = in_step
                && heard.is_some_and(|(message, flags)| {
                    node.mirror.notify(message, flags, &mut changes).is_ok()
                });
        })?;
        if !in_step {
            node.dump(&mut changes)?;
        }
        self.publish(id, changes)
    }

    fn publish(&mut self, node: u64, Changes { updates, routes }: Changes) -> io::Result<()> {
        if !updates.is_empty() {
            self.mailbox.post(move |forwarder| {
                let now = now();
                updates
                    .into_iter()
                    .for_each(|update| forwarder.engine.handle_update(node, update, now));
            })?;
        }
        if let Some(name) =
            self.nodes.get(&node).filter(|_| !routes.is_empty()).map(|node| node.name.clone())
        {
            self.record(&name, routes);
        }
        Ok(())
    }

    fn record(&mut self, node: &str, changes: Vec<RouteChange>) {
        self.last_change = now();
        if let Some((log, zero)) = &mut self.log {
            // On a testbed, time zero is announced a moment ahead.
            log.write(self.last_change.max(*zero).seconds_from(*zero), node, changes.into_iter());
        }
    }

    fn answer(&mut self) -> io::Result<()> {
        let (request, fds) = self.keeper.receive_with_fds()?;
        self.mailbox.call(|_| ())?;
        match request {
            Query::Configure(config) => {
                self.configure(config, fds).and_then(|()| self.keeper.send(&()))
            }
            Query::Counters => {
                self.keeper.send(&self.mailbox.call(|forwarder| forwarder.engine.counters())?)
            }
            Query::Tunnels => {
                self.keeper.send(&self.mailbox.call(|forwarder| forwarder.tunnel_report())?)
            }
            Query::Doors => {
                self.keeper.send(&self.mailbox.call(|forwarder| forwarder.door_report())?)
            }
            Query::Table(node) => {
                let entries = self.nodes.get(&node).into_iter().flat_map(|n| n.mirror.entries());
                self.keeper.send(&entries.collect::<BTreeMap<_, _>>())
            }
            Query::LastChange => self.keeper.send(&self.last_change),
            Query::Record { zero, is_resumed } => {
                let mut log = RouteLog::new(next_fd(&mut fds.into_iter())?.into());
                let resumed_at = zero.filter(|_| is_resumed).map(|zero| now().seconds_from(zero));
                for node in self.nodes.values() {
                    let clear = resumed_at.map(|_| RouteChange::Clear);
                    let set = |(prefix, route)| RouteChange::Set { prefix, route };
                    let table = clear.into_iter().chain(node.mirror.entries().map(set));
                    log.write(resumed_at.unwrap_or(0.0), &node.name, table);
                }
                self.mailbox.call(|forwarder| forwarder.engine.forget_lateness())?;
                let zero = zero.unwrap_or_else(now);
                self.log = Some((log, zero));
                self.keeper.send(&zero)
            }
            Query::Finish => {
                self.keeper.send(&self.log.take().and_then(|(log, _)| log.into_error()))
            }
        }
    }
}

impl Watched {
    fn dump(&mut self, changes: &mut Changes) -> io::Result<()> {
        let mut routes = RouteMessage::default();
        routes.header.address_family = AddressFamily::Inet;
        let mut neighbours = NeighbourMessage::default();
        neighbours.header.family = AddressFamily::Inet;
        // Links come first: that waits for the kernel's lock, so a change which was announced but is
        // still removing routes has ended before they are read.
        let links = Message::GetLink(LinkMessage::default());
        let requests = [links, Message::GetNeighbour(neighbours), Message::GetRoute(routes)];

        // The dump holds all that these would say, and after an overflow they have gaps.
        self.notifications.listen(ALL_WAITING, |_| {})?;
        let mut fresh = self.mirror.blank();
        let mut is_understood = true;
        for request in requests {
            self.queries.dump(request, |heard| match heard {
                Some((message, _)) => fresh.load(message),
                None => is_understood = false,
            })?;
        }
        if !is_understood {
            eprintln!("node {}: unreadable netlink message; its kernel forwards", self.name);
            fresh.give_up();
        }
        self.mirror.replace(fresh, changes);
        Ok(())
    }
}
