//! The thread that keeps a mirror of every node's kernel, feeds the forwarder and logs routes.

use std::collections::BTreeMap;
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
use super::{Channel, Netlink, Query, next_fd, now};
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
    nodes: Vec<Watched>,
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
    pub fn new(
        config: &Config,
        sockets: &mut impl Iterator<Item = OwnedFd>,
        keeper: Channel,
        mailbox: Mailbox,
    ) -> io::Result<Self> {
        let epoll = Epoll::new(EpollCreateFlags::EPOLL_CLOEXEC)?;
        epoll.add(&keeper, EpollEvent::new(EpollFlags::EPOLLIN, KEEPER))?;
        let mut taps = vec![Vec::new(); config.nodes.len()];
        config.ports.iter().for_each(|port| taps[port.node].push(port.ifindex));
        let nodes = Vec::new();
        let mut watcher = Self { nodes, keeper, mailbox, epoll, last_change: now(), log: None };
        for (index, (node, taps)) in config.nodes.iter().zip(taps).enumerate() {
            let notifications = Netlink::from(next_fd(sockets)?);
            notifications.subscribe(&GROUPS)?;
            watcher
                .epoll
                .add(&notifications, EpollEvent::new(EpollFlags::EPOLLIN, index as u64))?;
            let queries = Netlink::from(next_fd(sockets)?);
            let mirror = Mirror::new(taps);
            let mut node = Watched { name: node.name.clone(), mirror, notifications, queries };
            let mut changes = Changes::default();
            node.dump(&mut changes)?;
            watcher.nodes.push(node);
            watcher.publish(index, changes)?;
        }
        Ok(watcher)
    }

    pub fn run(mut self) -> io::Result<()> {
        let mut events = vec![EpollEvent::empty(); self.nodes.len() + 1];
        loop {
            let count = retry(|| self.epoll.wait(&mut events, EpollTimeout::NONE))?;
            let ready = events[..count].iter().map(EpollEvent::data);
            let is_asked = ready.clone().any(|source| source == KEEPER);
            for node in ready.filter(|&source| source != KEEPER) {
                self.follow(node as usize, if is_asked { ALL_WAITING } else { BURST })?;
            }
            if is_asked {
                self.answer()?;
            }
        }
    }

    fn follow(&mut self, index: usize, limit: usize) -> io::Result<()> {
        let node = &mut self.nodes[index];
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
        self.publish(index, changes)
    }

    fn publish(&mut self, node: usize, Changes { updates, routes }: Changes) -> io::Result<()> {
        if !updates.is_empty() {
            self.mailbox.post(move |engine, now| {
                updates.into_iter().for_each(|update| engine.handle_update(node, update, now));
            })?;
        }
        if !routes.is_empty() {
            self.last_change = now();
            if let Some((log, zero)) = &mut self.log {
                let t = self.last_change.seconds_from(*zero);
                log.write(t, &self.nodes[node].name, routes.into_iter());
            }
        }
        Ok(())
    }

    fn answer(&mut self) -> io::Result<()> {
        let (request, fds) = self.keeper.receive_with_fds()?;
        self.mailbox.call(|_, _| ())?;
        match request {
            Query::Counters => {
                self.keeper.send(&self.mailbox.call(|engine, _| engine.counters().clone())?)
            }
            Query::Table(node) => {
                let entries = self.nodes.get(node).into_iter().flat_map(|n| n.mirror.entries());
                self.keeper.send(&entries.collect::<BTreeMap<_, _>>())
            }
            Query::LastChange => self.keeper.send(&self.last_change),
            Query::Record { zero } => {
                let mut log = RouteLog::new(next_fd(&mut fds.into_iter())?.into());
                let t = zero.map_or(0.0, |zero| now().seconds_from(zero));
                for node in &self.nodes {
                    let clear = zero.map(|_| RouteChange::Clear);
                    let set = |(prefix, route)| RouteChange::Set { prefix, route };
                    log.write(
                        t,
                        &node.name,
                        clear.into_iter().chain(node.mirror.entries().map(set)),
                    );
                }
                self.mailbox.call(|engine, _| engine.forget_lateness())?;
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
