//! The thread that keeps a mirror of every node's kernel, feeds the forwarder and logs routes.

use std::collections::{BTreeMap, BTreeSet};
use std::io;
use std::os::fd::{AsFd, OwnedFd};
use std::time::Duration;

use nix::sys::epoll::{Epoll, EpollCreateFlags, EpollEvent, EpollFlags, EpollTimeout};

use super::channel::retry;
use super::forwarder::Mailbox;
use super::probes::Probe;
use super::protocol::{Handover, HandoverReport, Pulse};
use super::route_log::RouteLog;
use super::watched::{ALL_WAITING, Watched};
use super::{Channel, Query, Tap, next_fd, now};
use crate::mirror::{Changes, RouteChange};
use crate::{Config, Forwarder, Time};

/// Notifications taken from one node before the others get their turn.
const BURST: usize = 1024;
/// Packet sockets are looked for this often, and legacy iptables every fifth time.
const POLL_EVERY: Duration = Duration::from_millis(200);
const POLLS_FOR_IPTABLES: u64 = 5;
/// In a large slice it is less often, so that it costs a few thousandths of a core.
const POLL_FOR_EACH_NODE: Duration = Duration::from_millis(2);
/// That the keeper has yet to collect.
const MOST_HANDOVERS: usize = 10_000;
const KEEPER: u64 = u64::MAX;
/// Added to a node's `id`, it marks its netfilter socket.
const NETFILTER: u64 = 1 << 62;

pub(super) struct Watcher {
    nodes: BTreeMap<u64, Watched>,
    /// Every port that there has been.
    ports: BTreeSet<u64>,
    keeper: Channel,
    mailbox: Mailbox,
    epoll: Epoll,
    last_change: Time,
    handovers: HandoverReport,
    next_poll: Time,
    polls: u64,
    /// With time zero.
    log: Option<(RouteLog, Time)>,
}

impl Watcher {
    pub fn new(keeper: Channel, mailbox: Mailbox) -> io::Result<Self> {
        let epoll = Epoll::new(EpollCreateFlags::EPOLL_CLOEXEC)?;
        epoll.add(&keeper, EpollEvent::new(EpollFlags::EPOLLIN, KEEPER))?;
        let (nodes, ports, handovers) = Default::default();
        Ok(Self {
            nodes,
            ports,
            keeper,
            mailbox,
            epoll,
            last_change: now(),
            handovers,
            next_poll: now(),
            polls: 0,
            log: None,
        })
    }

    pub fn run(mut self) -> io::Result<()> {
        let mut events = Vec::new();
        loop {
            events.resize(2 * self.nodes.len() + 1, EpollEvent::empty());
            let patience = self.next_poll.since(now()) + Duration::from_millis(1);
            let patience = EpollTimeout::try_from(patience).unwrap_or(EpollTimeout::MAX);
            let count = retry(|| self.epoll.wait(&mut events, patience))?;
            let ready = events[..count].iter().map(EpollEvent::data);
            let is_asked = ready.clone().any(|source| source == KEEPER);
            for source in ready.filter(|&source| source != KEEPER) {
                self.look(source % NETFILTER, |node, changes| match source {
                    NETFILTER.. => {
                        node.look_at_nftables();
                        Ok(())
                    }
                    _ => node.follow(if is_asked { ALL_WAITING } else { BURST }, changes),
                })?;
            }
            if self.next_poll <= now() {
                self.poll(self.polls.is_multiple_of(POLLS_FOR_IPTABLES))?;
            }
            if is_asked {
                self.answer()?;
            }
        }
    }

    /// The error inside is what is wrong with a node's graph.
    fn configure(&mut self, config: Config, fds: Vec<OwnedFd>) -> io::Result<Result<(), String>> {
        let (config, fds) = (std::sync::Arc::new(config), &mut fds.into_iter());
        let taps =
            config.ports.iter().map(|_| next_fd(fds).map(Tap::from)).collect::<io::Result<_>>()?;
        let doors = config.doors.iter().map(|_| next_fd(fds)).collect::<io::Result<_>>()?;
        let shared = config.clone();
        let programmed =
            self.mailbox.call(move |forwarder| forwarder.configure(&shared, taps))??;
        let wanted = BTreeSet::from_iter(config.nodes.iter().map(|node| node.id));
        // Nobody else holds their sockets, so closing takes those out of the epoll set.
        for (id, gone) in Vec::from_iter(self.nodes.extract_if(.., |id, _| !wanted.contains(id))) {
            self.handovers.now.remove(&id);
            self.record(&gone.name, vec![RouteChange::Clear]);
        }
        let new =
            Vec::from_iter(config.nodes.iter().filter(|node| !self.nodes.contains_key(&node.id)));
        let fds_of_each = fds.len() / new.len().max(1);
        let mut stale = BTreeSet::from_iter(new.iter().map(|node| node.id));
        for node in new {
            let watched = Watched::new(node.name.clone(), fds.take(fds_of_each))?;
            let sockets = [watched.notifications.as_fd()]
                .into_iter()
                .chain(watched.netfilter.as_ref().map(AsFd::as_fd));
            for (socket, mark) in sockets.zip([0, NETFILTER]) {
                self.epoll.add(socket, EpollEvent::new(EpollFlags::EPOLLIN, mark + node.id))?;
            }
            // It may have had a table on another host.
            self.record(&node.name, vec![RouteChange::Clear]);
            self.nodes.insert(node.id, watched);
        }
        for node in &config.nodes {
            let own =
                if let Forwarder::Auto(own) = &node.forwarder { Some(own.clone()) } else { None };
            if let Some(watched) =
                self.nodes.get_mut(&node.id).filter(|watched| watched.exemptions != own)
            {
                watched.exemptions = own;
                stale.insert(node.id);
            }
        }
        for port in config.ports.iter().filter(|port| self.ports.insert(port.id)) {
            self.nodes.entry(port.node).and_modify(|node| node.mirror.add_tap(port.ifindex));
            stale.insert(port.node);
        }
        for id in stale {
            self.look(id, |node, changes| {
                node.look_at_iptables();
                node.look_at_nftables();
                node.dump(changes)
            })?;
        }
        self.mailbox.call(move |forwarder| forwarder.open(&config, doors))?.map(|()| programmed)
    }

    /// Looks for the routes and obstacles that the kernel does not announce.
    fn poll(&mut self, with_iptables: bool) -> io::Result<()> {
        for id in Vec::from_iter(self.nodes.iter().filter(|it| it.1.is_unsure).map(|it| *it.0)) {
            self.look(id, Watched::make_sure)?;
        }
        let ids = Vec::from_iter(
            self.nodes.iter().filter(|(_, node)| node.exemptions.is_some()).map(|(&id, _)| id),
        );
        (self.next_poll, self.polls) =
            (now() + POLL_EVERY.max(POLL_FOR_EACH_NODE * ids.len() as u32), self.polls + 1);
        ids.into_iter().try_for_each(|id| {
            self.look(id, |node, _| {
                node.look_at_sockets();
                if with_iptables {
                    node.look_at_iptables();
                }
                Ok(())
            })
        })
    }

    /// Learns something about a node, and tells the forwarder.
    fn look(
        &mut self,
        id: u64,
        how: impl FnOnce(&mut Watched, &mut Changes) -> io::Result<()>,
    ) -> io::Result<()> {
        let (Some(node), mut changes) = (self.nodes.get_mut(&id), Changes::default()) else {
            return Ok(());
        };
        how(node, &mut changes)?;
        let reasons = node.reasons();
        if reasons != self.handovers.now.get(&id).map_or(&[][..], Vec::as_slice) {
            let is_handed_over = !reasons.is_empty();
            self.mailbox
                .post(move |forwarder| forwarder.engine.hand_over(id, is_handed_over, now()))?;
            self.handovers.now.insert(id, reasons.clone());
            if self.handovers.changes.len() < MOST_HANDOVERS {
                self.handovers.changes.push(Handover {
                    time: now(),
                    node: node.name.clone(),
                    reasons,
                });
            }
        }
        self.publish(id, changes)?;
        while let Some(changes) =
            self.nodes.get_mut(&id).and_then(|node| node.mirror.poll_changes())
        {
            // Or they would pile up in the mailbox, and hold packets up all at once.
            self.mailbox.call(|_| ())?;
            self.publish(id, changes)?;
        }
        Ok(())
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
                self.configure(config, fds).and_then(|outcome| self.keeper.send(&outcome))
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
            Query::Handovers => {
                let changes = std::mem::take(&mut self.handovers.changes);
                self.keeper.send(&HandoverReport { now: self.handovers.now.clone(), changes })
            }
            Query::Elements => {
                self.keeper.send(&self.mailbox.call(|forwarder| forwarder.engine.elements())?)
            }
            Query::Write(node, value) => self.keeper.send(
                &self.mailbox.call(move |forwarder| forwarder.engine.write(node, &value, now()))?,
            ),
            Query::Table(node, prefixes) => {
                let entry = |prefix| Some((prefix, self.nodes.get(&node)?.mirror.entry(prefix)?));
                self.keeper.send(&BTreeMap::from_iter(prefixes.into_iter().filter_map(entry)))
            }
            Query::Follow(node, is_followed) => {
                let is_followed = is_followed || self.log.is_some();
                self.look(node, |node, changes| node.set_followed(is_followed, changes))?;
                self.keeper.send(&())
            }
            Query::LastChange => self.keeper.send(&self.last_change),
            Query::Record { zero, is_resumed } => {
                for id in Vec::from_iter(self.nodes.keys().copied()) {
                    self.look(id, |node, changes| node.set_followed(true, changes))?;
                }
                // So that what `setup` and `run` have begun counts from the first packet.
                self.poll(true)?;
                let mut log = RouteLog::new(next_fd(&mut fds.into_iter())?.into());
                let resumed_at = zero.filter(|_| is_resumed).map(|zero| now().seconds_from(zero));
                for node in self.nodes.values() {
                    let clear = resumed_at.map(|_| RouteChange::Clear);
                    let set = |(prefix, route)| RouteChange::Set { prefix, route };
                    let refusals =
                        Some(node.refusals.clone()).filter(|it| *it != Default::default());
                    let first = clear.into_iter().chain(refusals.map(RouteChange::Refuse));
                    let table = first.chain(node.mirror.entries().map(set));
                    log.write(resumed_at.unwrap_or(0.0), &node.name, table);
                }
                let zero = zero.unwrap_or_else(now);
                self.mailbox.call(move |forwarder| forwarder.engine.handle_zero(zero, now()))?;
                self.log = Some((log, zero));
                self.keeper.send(&zero)
            }
            Query::Probe(config) => {
                let probe = Probe::start(config.clone(), next_fd(&mut fds.into_iter())?.into())?;
                self.mailbox.call(move |it| it.probes.add(&config, probe, &mut it.engine))?;
                self.keeper.send(&())
            }
            Query::Unprobe(id) => {
                let probe = self.mailbox.call(move |it| it.probes.remove(id, &mut it.engine))?;
                self.keeper.send(&probe.map(Probe::finish))
            }
            Query::Pulse => {
                let route_error = self.log.as_ref().and_then(|(log, _)| log.error());
                self.keeper.send(&Pulse { route_error, ..self.mailbox.call(|it| it.pulse())? })
            }
            Query::Finish => self.keeper.send(&self.log.take().and_then(|(log, _)| log.error())),
        }
    }
}
