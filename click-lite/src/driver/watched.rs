//! Asks one node's kernel what it holds: for its mirror, and for obstacles to using that.

use std::collections::{BTreeMap, BTreeSet};
use std::fs::File;
use std::io::{self, Read};
use std::os::fd::OwnedFd;
use std::os::unix::fs::FileExt;
use std::os::unix::net::UnixDatagram;
use std::time::Duration;

use netlink_packet_route::link::LinkMessage;
use netlink_packet_route::neighbour::NeighbourMessage;
use netlink_packet_route::route::RouteMessage;
use netlink_packet_route::{AddressFamily, RouteNetlinkMessage as Message};
use nix::fcntl::{OFlag, openat};
use nix::libc;
use nix::sys::stat::Mode;

use super::{Netlink, next_fd, now};
use crate::mirror::obstacles::{self, Dump, QDISCS, RULES, SETTINGS};
use crate::mirror::{Changes, Mirror, Obstacle, Refusals, RouteChange};
use crate::{Exemptions, Time};

const GROUPS: [u32; 11] = [
    libc::RTNLGRP_LINK,
    libc::RTNLGRP_NEIGH,
    libc::RTNLGRP_TC,
    libc::RTNLGRP_IPV4_IFADDR,
    libc::RTNLGRP_IPV4_ROUTE,
    libc::RTNLGRP_IPV4_RULE,
    libc::RTNLGRP_IPV4_NETCONF,
    libc::RTNLGRP_IPV6_ROUTE,
    libc::RTNLGRP_IPV6_RULE,
    libc::RTNLGRP_IPV6_NETCONF,
    libc::RTNLGRP_NEXTHOP,
];
/// More notifications than a socket can hold.
pub(super) const ALL_WAITING: usize = 1 << 16;

/// So many routes fit one datagram. If IPv6's change between two, Linux finds its place again by counting, and can skip
/// some without a word. Such a dump is tried this often at once, and then again when the node is quiet.
const ONE_DATAGRAM: usize = 32;
const TRIES: usize = 3;

/// More than a program takes to bind a packet socket that it has opened.
const BINDING: Duration = Duration::from_millis(300);

pub(super) struct Watched {
    pub name: String,
    pub mirror: Mirror,
    pub notifications: Netlink,
    is_followed: bool,
    /// Its last dump may have skipped routes.
    pub is_unsure: bool,
    has_stirred: bool,
    queries: Netlink,
    /// From the node's [`super::NftablesWatch`]. Absent if the kernel has no netfilter.
    pub netfilter: Option<UnixDatagram>,
    /// The node's `/proc/net`, and `packet` in that.
    proc_net: OwnedFd,
    packet_sockets: Option<File>,
    /// By inode: when each was first seen that may be FRR's and is not yet bound.
    unbound: BTreeMap<String, Time>,
    /// Present if it is to be handed over when there are obstacles.
    pub exemptions: Option<Exemptions>,
    pub obstacles: BTreeSet<Obstacle>,
    pub refusals: Refusals,
}

impl Watched {
    /// `fds` are two routing sockets, `/proc/net` and perhaps the end of a watch on nftables.
    pub fn new(name: String, mut fds: impl Iterator<Item = OwnedFd>) -> io::Result<Self> {
        let (notifications, queries) =
            (Netlink::from(next_fd(&mut fds)?), next_fd(&mut fds)?.into());
        let (proc_net, netfilter) = (next_fd(&mut fds)?, fds.next().map(UnixDatagram::from));
        notifications.subscribe(&GROUPS)?;
        let (packet_sockets, (mirror, exemptions, obstacles)) =
            (open(&proc_net, "packet"), Default::default());
        Ok(Self {
            name,
            mirror,
            notifications,
            is_followed: true,
            is_unsure: false,
            has_stirred: false,
            queries,
            netfilter,
            proc_net,
            packet_sockets,
            unbound: BTreeMap::new(),
            exemptions,
            obstacles,
            refusals: Refusals::default(),
        })
    }

    /// Takes up to `limit` notifications.
    pub fn follow(&mut self, limit: usize, changes: &mut Changes) -> io::Result<()> {
        let mut in_step = true;
        self.has_stirred = true;
        self.notifications.listen(limit, |heard| {
            in_step = in_step
                && heard.is_some_and(|(message, flags)| {
                    self.mirror.notify(message, flags, changes).is_ok()
                });
        })?;
        if in_step { Ok(()) } else { self.dump(changes) }
    }

    pub fn set_followed(&mut self, is_followed: bool, changes: &mut Changes) -> io::Result<()> {
        if std::mem::replace(&mut self.is_followed, is_followed) == is_followed {
            return Ok(());
        }
        self.notifications.subscribe(if is_followed { &GROUPS } else { &[] })?;
        self.dump(changes)
    }

    pub fn dump(&mut self, changes: &mut Changes) -> io::Result<()> {
        let mut fresh = self.read()?;
        for _ in 1..TRIES {
            if self.is_unsure {
                fresh = self.read()?;
            }
        }
        self.mirror.replace(fresh, changes);
        if !self.is_followed {
            return Ok(());
        }
        // A kernel that lacks the feature refuses.
        let settings = self.queries.dump_bytes(SETTINGS).unwrap_or_default().0;
        let [ipv4_transit, ipv6_transit] = [false, true]
            .map(|is_ipv6| settings.iter().any(|it| obstacles::stops_transit(it, is_ipv6)));
        let refusals = Refusals { down: self.mirror.down.clone(), ipv4_transit, ipv6_transit };
        if std::mem::replace(&mut self.refusals, refusals.clone()) != refusals {
            changes.routes.push(RouteChange::Refuse(refusals));
        }
        self.look_at_routing(&settings);
        // A capture that makes an interface promiscuous has brought us here.
        self.look_at_sockets();
        Ok(())
    }

    /// Dumps again, unless it has heard of a change since the last call.
    pub fn make_sure(&mut self, changes: &mut Changes) -> io::Result<()> {
        if std::mem::take(&mut self.has_stirred) { Ok(()) } else { self.dump(changes) }
    }

    pub fn look_at_nftables(&mut self) {
        let mut has_rules = [0];
        while self.netfilter.as_ref().is_some_and(|watch| watch.recv(&mut has_rules).is_ok()) {
            self.note(&[Obstacle::Nftables], (has_rules == [1]).then_some(Obstacle::Nftables));
        }
    }

    pub fn look_at_sockets(&mut self) {
        // Some eighty sockets, the latest first.
        let mut listing = [0; 8192];
        let len = self.packet_sockets.as_ref().and_then(|file| file.read_at(&mut listing, 0).ok());
        let (earlier, time) = (std::mem::take(&mut self.unbound), now());
        let has_frr_sockets = self.exemptions.as_ref().is_some_and(|it| it.has_frr_sockets);
        let listing = String::from_utf8_lossy(&listing[..len.unwrap_or(0)]);
        let found = obstacles::in_packet_sockets(&listing, has_frr_sockets, |inode| {
            let first = earlier.get(inode).copied().unwrap_or(time);
            self.unbound.insert(inode.into(), first);
            time.since(first) >= BINDING
        });
        self.note(&[Obstacle::Capture], found);
    }

    /// The files appear only once the host has loaded their modules.
    pub fn look_at_iptables(&mut self) {
        let has_table = |name| {
            open(&self.proc_net, name)
                .is_some_and(|mut file| file.read(&mut [0]).is_ok_and(|len| len > 0))
        };
        let found = ["ip_tables_names", "ip6_tables_names"].into_iter().any(has_table);
        self.note(&[Obstacle::Iptables], found.then_some(Obstacle::Iptables));
    }

    /// The obstacles that count.
    pub fn reasons(&self) -> Vec<Obstacle> {
        self.obstacles.iter().copied().filter(|_| self.exemptions.is_some()).collect()
    }

    fn read(&mut self) -> io::Result<Mirror> {
        // The dump holds all that these would say, and after an overflow they have gaps.
        self.notifications.listen(ALL_WAITING, |_| {})?;
        if !self.is_followed {
            self.is_unsure = false;
            return Ok(self.mirror.blank());
        }
        // Links come first: that waits for the kernel's lock, so a change which was announced but is
        // still removing routes has ended before they are read.
        let mut requests = vec![Message::GetLink(LinkMessage::default())];
        // Asked for a family that it lacks, a kernel answers for all.
        let has_ipv6 = || open(&self.proc_net, "if_inet6").is_some();
        for family in
            [AddressFamily::Inet].into_iter().chain(has_ipv6().then_some(AddressFamily::Inet6))
        {
            let (mut neighbours, mut routes) =
                (NeighbourMessage::default(), RouteMessage::default());
            (neighbours.header.family, routes.header.address_family) = (family, family);
            requests.extend([Message::GetNeighbour(neighbours), Message::GetRoute(routes)]);
        }
        let (mut fresh, mut is_understood, mut ipv6_routes) = (self.mirror.blank(), true, 0);
        for request in requests {
            let outcome = self.queries.dump(request, |heard| match heard {
                Some((message, _)) => {
                    let is_ipv6 = matches!(message, Message::NewRoute(it) if it.header.address_family == AddressFamily::Inet6);
                    ipv6_routes += usize::from(is_ipv6);
                    fresh.load(message);
                }
                None => is_understood = false,
            });
            is_understood &= outcome.is_ok();
        }
        self.is_unsure = ipv6_routes > ONE_DATAGRAM && self.notifications.has_news();
        if !is_understood {
            super::complain(&format!(
                "node {}: its tables cannot be read; its kernel forwards",
                self.name
            ));
            fresh.give_up();
        }
        Ok(fresh)
    }

    fn look_at_routing(&mut self, settings: &[Vec<u8>]) {
        let Some(exemptions) = &self.exemptions else { return };
        // A kernel that lacks the feature refuses.
        let mut ask = |dump: Dump| self.queries.dump_bytes(dump).unwrap_or_default().0;
        let mut found = Vec::from_iter(
            self.mirror.obstacles(&exemptions.devices).chain(obstacles::in_rules(&ask(RULES))),
        );
        found.extend(ask(QDISCS).iter().filter_map(|qdisc| obstacles::in_qdisc(qdisc)));
        found.extend(
            settings
                .iter()
                .filter_map(|it| obstacles::in_settings(it, |ifindex| self.mirror.is_tap(ifindex))),
        );
        use Obstacle::{Device, ForwardingOff, PolicyRule, Qdisc, RpFilter, Xdp};
        self.note(&[Device, Xdp, PolicyRule, Qdisc, ForwardingOff, RpFilter], found);
    }

    fn note(&mut self, looked_for: &[Obstacle], found: impl IntoIterator<Item = Obstacle>) {
        self.obstacles.retain(|obstacle| !looked_for.contains(obstacle));
        self.obstacles.extend(found);
    }
}

fn open(folder: &OwnedFd, name: &str) -> Option<File> {
    openat(folder, name, OFlag::O_RDONLY | OFlag::O_CLOEXEC, Mode::empty()).ok().map(File::from)
}
