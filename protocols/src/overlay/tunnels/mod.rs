//! Turns a member's neighbours into tunnels, and routes above those. No I/O.
//!
//! `beats` keep each tunnel up under its `cipher`. `flooding` spreads every member's tunnels, from which each works out its `routes`.

mod beats;
mod cipher;
mod flooding;
mod routes;
mod status;
mod wire;

use std::collections::{BTreeMap, BTreeSet, VecDeque};
use std::net::SocketAddr;
use std::time::Duration;

use click_lite::Ipv4;
use rand_pcg::Pcg64Mcg;
use rand_pcg::rand_core::Rng;

use super::envelope::{Envelope, Seal};
use super::machine::{Event, Life, Transmit, Way};
use super::session::{Age, NO_TOKEN};
use super::{Address, Key, Loss};
use beats::Peer;
use cipher::Cipher;
pub use cipher::Kind;
pub(crate) use cipher::MARK;
use routes::Routes;
pub use status::{Counters, RouteStatus, Status, TunnelStatus};
use wire::{Advert, Message};

pub const MOST_MEMBERS: usize = 1024;
/// Between looks at the tunnels' silence.
const TICK: Duration = Duration::from_millis(250);
/// Tunnels that come or go together are advertised together.
const GATHER: Duration = Duration::from_millis(20);
/// After this long without a change, a start counts as done.
const QUIET: Duration = Duration::from_millis(1500);

pub(crate) struct Identity {
    pub name: String,
    pub address: Address,
    /// Whether it passes others' packets on.
    pub is_transit: bool,
    /// The kind of the tunnels that it takes without wanting them itself, if it takes any.
    pub unasked: Option<Kind>,
}

#[derive(Clone, Copy, PartialEq)]
pub(crate) struct Wish {
    pub endpoint: SocketAddr,
    pub kind: Kind,
}

/// A packet that has come out of a tunnel.
pub(crate) struct Arrival<'a> {
    pub from: Address,
    pub packet: &'a [u8],
    hop_limit: u8,
}

pub(crate) struct Tunnels {
    seal: Seal,
    unasked: Option<Kind>,
    peers: BTreeMap<Address, Peer>,
    routes: Routes,
    unique: Pcg64Mcg,
    next_tick: Duration,
    next_beats: Duration,
    /// When routes are worked out again, and whether this member's advert is renewed first.
    next_routes: Option<(Duration, bool)>,
    last_change: Duration,
    is_settled: bool,
    pub outbox: VecDeque<Transmit>,
    pub events: VecDeque<Event>,
    pub counters: Counters,
}

impl Tunnels {
    pub fn new(identity: Identity, key: &Key, purpose: &str, life: Life, now: Duration) -> Self {
        let Identity { name, address: origin, is_transit, unasked } = identity;
        let own =
            Advert { origin, version: life.version, is_transit, name, neighbours: BTreeSet::new() };
        Self {
            seal: Seal::new(key, &format!("vini tunnels 1 {purpose}")),
            unasked,
            peers: BTreeMap::new(),
            routes: Routes::new(own),
            unique: Pcg64Mcg::new(life.entropy),
            next_tick: now,
            next_beats: now,
            next_routes: None,
            last_change: now,
            is_settled: false,
            outbox: VecDeque::new(),
            events: VecDeque::new(),
            counters: Counters::default(),
        }
    }

    /// A packet that it gives must be passed to [`Tunnels::forward`], or else counted as lost.
    pub fn handle_datagram<'a>(
        &mut self,
        source: SocketAddr,
        datagram: &'a mut [u8],
        now: Duration,
    ) -> Result<Option<Arrival<'a>>, Loss> {
        let (kind, Envelope { from, token, counter }) = cipher::read_head(datagram)?;
        let known = self.peers.get(&from).filter(|peer| peer.inward.kind == kind);
        let message = Message::read(match known {
            Some(peer) => peer.inward.open(datagram)?,
            None => Cipher::new(&self.seal, kind, from, self.address())?.open(datagram)?,
        })?;
        match (known, &message) {
            (Some(_), _) => {}
            (None, Message::Beat(beat)) if beat.is_wanted && self.unasked == Some(kind) => {
                self.add_peer(from, kind, now)?;
            }
            // One end learns of a change before the other.
            (None, Message::Beat(_)) => return Ok(None),
            (None, _) => return Err(Loss::Stranger),
        }
        let peer = self.peers.get_mut(&from).ok_or(Loss::Stranger)?;
        let age = peer.session.judge(token, counter, || self.unique.next_u64());
        match (age, message) {
            (Age::Unknown, Message::Beat(beat)) if !beat.is_answer => {
                self.answer_hello(from, source, beat.offer);
                // One with an old token is answered too, as its sender may not know of a restart.
                return if token == NO_TOKEN { Ok(None) } else { Err(Loss::Replayed) };
            }
            (Age::Unknown | Age::Repeated, _) => return Err(Loss::Replayed),
            (Age::Newest, Message::Beat(beat)) => self.handle_beat(from, source, beat, now),
            (Age::Overtaken, Message::Beat(_)) => {}
            (_, Message::Advert(advert)) => self.handle_advert(from, &advert, now)?,
            (_, Message::Summary(versions)) => self.handle_summary(from, &versions),
            (_, Message::Packet { hop_limit, packet }) => {
                // A full queue can starve the beats, and must not take the tunnel down.
                peer.heard = peer.heard.and(Some(now));
                return Ok(Some(Arrival { from, packet, hop_limit }));
            }
        }
        Ok(None)
    }

    /// Gives it back if it is for this member.
    pub fn forward<'a>(&mut self, arrival: Arrival<'a>) -> Result<Option<&'a [u8]>, Loss> {
        let to = ipv4(arrival.packet).ok_or(Loss::Malformed)?.destination();
        if to == self.address() {
            self.counters.received += 1;
            return Ok(Some(arrival.packet));
        }
        self.routes.own.is_transit.then_some(()).ok_or(Loss::NoRoute)?;
        self.pass_on(to, arrival.hop_limit.checked_sub(1).ok_or(Loss::HopLimit)?, arrival.packet)?;
        self.counters.relayed += 1;
        Ok(None)
    }

    /// Only the member's own packets enter.
    pub fn send(&mut self, packet: &[u8]) -> Result<(), Loss> {
        let ip = ipv4(packet).ok_or(Loss::NoRoute)?;
        (ip.source() == self.address()).then_some(()).ok_or(Loss::Stranger)?;
        self.pass_on(ip.destination(), u8::MAX, packet).inspect(|()| self.counters.sent += 1)
    }

    /// `is_searching` keeps it from counting as settled.
    pub fn handle_timeout(&mut self, now: Duration, is_searching: bool) {
        if self.next_tick <= now {
            self.next_tick = now + TICK;
            self.tend_peers(now);
            let is_settled = !is_searching && self.last_change + QUIET <= now;
            if std::mem::replace(&mut self.is_settled, is_settled) != is_settled {
                self.events.push_back(Event::Settled(is_settled));
            }
        }
        if let Some((_, is_own_stale)) = self.next_routes.take_if(|&mut (due, _)| due <= now) {
            if is_own_stale {
                self.advertise();
            }
            self.routes.work_out(now);
        }
    }

    pub fn deadline(&self) -> Duration {
        self.next_routes.map_or(self.next_tick, |(due, _)| due.min(self.next_tick))
    }

    pub fn count_loss(&mut self, why: Loss) {
        *self.counters.dropped.entry(why).or_default() += 1;
    }

    pub fn reaches(&self, member: Address) -> bool {
        self.routes.next_hop(member).is_some()
    }

    pub fn endpoint(&self, peer: Address) -> Option<SocketAddr> {
        self.peers.get(&peer)?.endpoint()
    }

    pub fn address(&self) -> Address {
        self.routes.own.origin
    }

    fn note_change(&mut self, is_own: bool, now: Duration) {
        self.next_routes.get_or_insert((now + GATHER, false)).1 |= is_own;
        self.last_change = now;
    }

    fn pass_on(&mut self, to: Address, hop_limit: u8, packet: &[u8]) -> Result<(), Loss> {
        let next = self.routes.next_hop(to).ok_or(Loss::NoRoute)?;
        self.transmit(next, &[&[wire::PACKET, hop_limit], packet])
    }

    /// Nothing that is sent so needs to arrive.
    pub fn send_control(&mut self, to: Address, message: &[u8]) {
        let _ = self.transmit(to, &[message]);
    }

    fn transmit(&mut self, to: Address, parts: &[&[u8]]) -> Result<(), Loss> {
        let peer = self.peers.get(&to).ok_or(Loss::NoRoute)?;
        let (endpoint, token) = (peer.endpoint(), peer.session.theirs.unwrap_or(NO_TOKEN));
        self.transmit_under(to, endpoint.ok_or(Loss::NoRoute)?, token, parts)
    }

    fn transmit_under(
        &mut self,
        peer: Address,
        to: SocketAddr,
        token: u64,
        parts: &[&[u8]],
    ) -> Result<(), Loss> {
        let (from, peer) = (self.address(), self.peers.get_mut(&peer).ok_or(Loss::NoRoute)?);
        let envelope = Envelope { from, token, counter: peer.session.next_counter() };
        let bytes = peer.outward.close(envelope, parts)?;
        self.outbox.push_back(Transmit { to, way: Way::Plain, bytes });
        Ok(())
    }
}

pub(crate) fn ipv4(packet: &[u8]) -> Option<Ipv4<'_>> {
    Ipv4::new(packet).filter(|ip| ip.header()[0] >> 4 == 4)
}
