//! The library's way into an overlay.

use std::io::{self, ErrorKind};
use std::net::{Ipv4Addr, SocketAddr, UdpSocket};
use std::path::PathBuf;
use std::sync::Arc;
use std::sync::mpsc::{Receiver, RecvTimeoutError, SyncSender, sync_channel};
use std::time::Duration;

use parking_lot::Mutex;

use super::driver::{self, Outlet};
use crate::overlay::driver::Driver;
use crate::overlay::{Key, Loss};
use crate::ron::metric::{Costs, Link, MOST_OWN, Metric};
use crate::ron::node::{Delivery, MOST_PAYLOAD, Node, Outgoing};
use crate::ron::settings::{MOST_INTERMEDIATES, MOST_MEMBERS, Member, Settings};
use crate::ron::timers::Timers;
use crate::ron::wire::header::FIRST_FREE;

/// More than these that wait for `recv` are dropped, as a socket would.
const MOST_WAITING: usize = 1024;

/// A member of an overlay. It probes, routes and relays on a thread of its own until it is dropped.
///
/// Several threads can use it at once.
pub struct Conduit {
    driver: Driver<Node>,
    inbox: Mutex<Receiver<Received>>,
}

/// The settings of a [`Conduit`]. [`join`](Self::join) checks them.
#[must_use]
pub struct Builder {
    settings: Settings,
    key: Key,
    costs: Costs,
    folder: Option<PathBuf>,
}

/// How a packet is to go, and what its header tells the receiver.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[must_use]
pub struct Label {
    metric: Option<Metric>,
    flow: u32,
    ports: [u16; 2],
    packet_type: u16,
}

/// A packet that has come out of the overlay.
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct Received {
    /// The member that sent it.
    pub from: Ipv4Addr,
    /// Whether it came through another member.
    pub is_relayed: bool,
    /// As its [`Label`] had it.
    pub packet_type: u16,
    /// The source's and the destination's, as its [`Label`] had them.
    pub ports: [u16; 2],
    /// What was sent.
    pub payload: Vec<u8>,
}

impl Conduit {
    /// Begins with the paper's timers, one intermediate, static membership and no peers.
    ///
    /// `address` names the member in its overlay. No interface needs to have it.
    pub fn builder(address: Ipv4Addr, key: Key) -> Builder {
        let (members, names, rules) = Default::default();
        let (recallable, seed) = (vec![ipnet::Ipv4Net::default()], std::process::id().into());
        let settings = Settings { address, members, names, recallable, rules, seed };
        Builder { settings, key, costs: Costs::default(), folder: None }
    }

    /// Sends a packet, which can be lost, as with UDP. If no path works, it takes the direct one.
    ///
    /// It fails with `HostUnreachable` if `to` is no member or has never answered, and with `InvalidInput` for
    /// an own metric that the builder was not given or a payload of over 65,414 bytes. Beyond the path's MTU
    /// less 93 bytes, IP fragments it.
    pub fn send(&self, to: Ipv4Addr, label: Label, payload: &[u8]) -> io::Result<()> {
        let Label { metric, flow, ports, packet_type } = label;
        let kind = FIRST_FREE + u32::from(packet_type);
        self.driver.with(|node, now| {
            if let Some(unknown) = metric.filter(|&metric| !node.knows(metric)) {
                return Err(invalid(format!("there is no metric {unknown}")));
            }
            let packet = Outgoing { to, kind, ports, flow, metric, policy: None };
            node.send(packet, payload, now).map_err(|why| match why {
                Loss::TooLong => invalid(format!("a payload has at most {MOST_PAYLOAD} bytes")),
                _ => io::Error::new(ErrorKind::HostUnreachable, format!("there is no way to {to}")),
            })
        })
    }

    /// Waits for a packet. `None` if none has come within the `limit`.
    pub fn recv(&self, limit: Duration) -> io::Result<Option<Received>> {
        let began = std::time::Instant::now();
        let Some(inbox) = self.inbox.try_lock_for(limit) else { return Ok(None) };
        match inbox.recv_timeout(limit.saturating_sub(began.elapsed())) {
            Ok(packet) => Ok(Some(packet)),
            Err(RecvTimeoutError::Timeout) => Ok(None),
            Err(RecvTimeoutError::Disconnected) => Err(io::Error::other("the member has stopped")),
        }
    }

    /// The other members, whether or not they can be reached.
    pub fn members(&self) -> Vec<Ipv4Addr> {
        self.driver.with(|node, _| node.members().map(|(address, _)| address).collect())
    }

    /// The path that a new flow would take, if one works.
    pub fn path(&self, to: Ipv4Addr, metric: Metric) -> Option<Vec<Link>> {
        self.driver.with(|node, _| node.path(to, metric))
    }

    /// Sets a figure of your own, numbered from 0 to 3, for the link to a member. Link state spreads it, and
    /// [`Link::measure`] reads it. It fails with `InvalidInput` for another number or a stranger.
    pub fn measure(&self, peer: Ipv4Addr, number: u8, value: f32) -> io::Result<()> {
        let is_set = self.driver.with(|node, _| node.measure(peer, number, value));
        is_set
            .then_some(())
            .ok_or_else(|| invalid(format!("there is no measure {number} for {peer}")))
    }
}

impl Builder {
    /// Adds a member. One without an endpoint, such as one behind a NAT, is reached once it has spoken.
    pub fn peer(mut self, address: Ipv4Addr, endpoint: impl Into<Option<SocketAddr>>) -> Self {
        let member = Member { name: String::new(), address, endpoint: endpoint.into() };
        self.settings.members.push(member);
        self
    }

    /// Lets all who hold the key join. One peer is then enough to find the others.
    pub fn dynamic(mut self) -> Self {
        self.settings.rules.is_dynamic = true;
        self
    }

    /// All members should have the same.
    pub fn timers(mut self, timers: Timers) -> Self {
        self.settings.rules.timers = timers;
        self
    }

    /// The most members that a path may pass, up to 8.
    pub fn intermediates(mut self, most: u8) -> Self {
        self.settings.rules.intermediates = most;
        self
    }

    /// Defines [`Metric::Own`] for a `number` from 0 to 3. Only members that send by it need it.
    ///
    /// `cost` gives 0 or more for a path, and less for a better one. A path whose cost is not finite is never
    /// chosen. It is called often, on the conduit's thread, and must not use the conduit. Under
    /// [`Timers::Fast`] it is given the ends of each measurement's margin of error.
    pub fn metric(
        mut self,
        number: u8,
        cost: impl Fn(&[Link]) -> f64 + Send + Sync + 'static,
    ) -> Self {
        self.costs.0.insert(number, Arc::new(cost));
        self
    }

    /// Keeps a performance database in this folder, where `vini ron status --state` finds the member too.
    pub fn state(mut self, folder: impl Into<PathBuf>) -> Self {
        self.folder = Some(folder.into());
        self
    }

    /// Starts the member on a socket that its peers can reach. It returns before any has answered.
    pub fn join(self, socket: UdpSocket) -> io::Result<Conduit> {
        let Settings { members, rules, address, .. } = &self.settings;
        if members.iter().filter(|member| member.address != *address).count() >= MOST_MEMBERS {
            return Err(invalid(format!("an overlay has at most {MOST_MEMBERS} members")));
        }
        if rules.intermediates > MOST_INTERMEDIATES {
            return Err(invalid(format!("a path has at most {MOST_INTERMEDIATES} intermediates")));
        }
        if self.costs.0.keys().any(|&number| number >= MOST_OWN) {
            return Err(invalid(format!("own metrics are numbered from 0 to {}", MOST_OWN - 1)));
        }
        let (outlet, inbox) = sync_channel(MOST_WAITING);
        let member = (self.settings, self.costs, &self.key);
        let driver = driver::start(member, socket, self.folder.as_deref(), outlet)?;
        Ok(Conduit { driver, inbox: inbox.into() })
    }
}

impl Label {
    /// By the best path for this metric.
    pub fn via(metric: Metric) -> Self {
        Self { metric: Some(metric), ..Self::direct() }
    }

    /// Straight to the destination, whether or not that works.
    pub fn direct() -> Self {
        Self { metric: None, flow: 0, ports: [0; 2], packet_type: 0 }
    }

    /// Packets of one flow stay on one path, until it fails or another is a quarter better. 0 is no flow.
    pub fn flow(self, flow: u32) -> Self {
        Self { flow, ..self }
    }

    /// For the receiver to tell packets apart by. They are 0 unless set.
    pub fn ports(self, source: u16, destination: u16) -> Self {
        Self { ports: [source, destination], ..self }
    }

    /// For the receiver to tell packets apart by. It is 0 unless set.
    pub fn packet_type(self, packet_type: u16) -> Self {
        Self { packet_type, ..self }
    }
}

impl Outlet for SyncSender<Received> {
    fn deliver(&mut self, Delivery { header, is_relayed, payload }: Delivery) -> Result<(), Loss> {
        let packet_type = header.kind.checked_sub(FIRST_FREE).and_then(|it| it.try_into().ok());
        let packet_type = packet_type.ok_or(Loss::Undelivered)?;
        let (from, ports, payload) = (header.source, header.ports, payload.into());
        self.try_send(Received { from, is_relayed, packet_type, ports, payload })
            .or(Err(Loss::Undelivered))
    }
}

fn invalid(why: String) -> io::Error {
    io::Error::new(ErrorKind::InvalidInput, why)
}
