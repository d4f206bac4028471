//! One member, as a state machine. It takes datagrams, packets and the time, and gives datagrams and events.

mod forwarding;
mod membership;
mod probing;
mod routing;
mod status;

use std::collections::{BTreeMap, VecDeque};
use std::net::SocketAddr;
use std::time::Duration;

use rand_pcg::Pcg64Mcg;
use rand_pcg::rand_core::{Rng, SeedableRng};
use serde::{Deserialize, Serialize};

use super::flows::Flows;
use super::metric::{Costs, Metric};
use super::peer::{Peer, Standing};
use super::settings::Settings;
use super::tables::{Cause, Tables};
use super::timers::Timers;
use super::wire::Message;
use super::wire::probe::{Probe, Step, UNCOUNTED};
use crate::overlay::envelope::{Envelope, Seal};
use crate::overlay::machine::{Machine, Transmit, Way};
use crate::overlay::session::{Age, NO_TOKEN};
use crate::overlay::{Address, Key, Loss};
pub(super) use forwarding::{Delivery, MOST_PAYLOAD, Outgoing};
use membership::Announcing;
use routing::Routing;
pub use status::{Counters, MemberStatus, RouteStatus, Status};

pub(super) struct Node {
    address: Address,
    name: String,
    born: Duration,
    seal: Seal,
    peers: BTreeMap<Address, Peer>,
    tables: Tables,
    flows: Flows,
    routing: Routing,
    announcing: Announcing,
    /// Follows from the seed, so that an experiment repeats.
    jitter: Pcg64Mcg,
    /// Differs at each start. The key, and not this, keeps others out.
    unique: Pcg64Mcg,
    /// No timer is due before this.
    deadline: Duration,
    outbox: VecDeque<(SocketAddr, Vec<u8>)>,
    events: VecDeque<Event>,
    counters: Counters,
}

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub enum Event {
    /// The virtual link to a peer has failed, or works again.
    Link {
        peer: Address,
        is_up: bool,
    },
    /// By the members after this one. An empty one is none.
    Path {
        to: Address,
        metric: Metric,
        policy: Option<String>,
        path: Vec<Address>,
        cause: Cause,
    },
    Joined {
        peer: Address,
    },
    Left {
        peer: Address,
    },
    /// Two members announce one address, under these names.
    Clash {
        peer: Address,
        names: [String; 2],
    },
    /// It has found out about all its links, and so have those at their other ends. It counts itself.
    Settled {
        members: usize,
    },
}

impl Node {
    /// `entropy` must differ at each start.
    pub fn new(settings: Settings, costs: Costs, key: &Key, entropy: u128, now: Duration) -> Self {
        let Settings { address, members, rules, seed, .. } = settings;
        let (mut unique, mut peers, mut name) = (Pcg64Mcg::new(entropy), BTreeMap::new(), None);
        for member in members {
            if member.address == address {
                name = Some(member.name);
                continue;
            }
            let peer = Peer::new(Standing::Listed, rules.timers, &mut unique, now);
            peers.insert(member.address, Peer { name: member.name, told: member.endpoint, ..peer });
        }
        let life = unique.next_u32();
        Self {
            address,
            name: name.unwrap_or_default(),
            born: now,
            seal: Seal::new(key, "vini ron 1"),
            peers,
            tables: Tables::new(rules, costs),
            flows: Flows::default(),
            routing: Routing::new(life, now),
            announcing: Announcing::new(life),
            jitter: Pcg64Mcg::seed_from_u64(seed ^ u64::from(address.to_bits())),
            unique,
            deadline: now,
            outbox: VecDeque::new(),
            events: VecDeque::new(),
            counters: Counters::default(),
        }
    }

    /// Gives the packet in it, if that is for a program here.
    pub fn handle_datagram<'a>(
        &mut self,
        source: SocketAddr,
        datagram: &'a [u8],
        now: Duration,
    ) -> Option<Delivery<'a>> {
        self.receive(source, datagram, now).inspect_err(|&why| self.count_loss(why)).ok()?
    }

    fn receive<'a>(
        &mut self,
        source: SocketAddr,
        datagram: &'a [u8],
        now: Duration,
    ) -> Result<Option<Delivery<'a>>, Loss> {
        let (Envelope { from, token, counter }, message) =
            self.seal.open(self.address, datagram)?;
        let message = Message::read(message)?;
        self.admit(from, now)?;
        let peer = self.peers.get_mut(&from).ok_or(Loss::Stranger)?;
        // Anyone can have an answer made by replaying a hello, and bring it here from an address of their own.
        if let Message::Probe(Probe { step: Step::FirstResponse, number: UNCOUNTED, id, .. }) =
            message
            && !peer.prober.awaits(id)
        {
            return Err(Loss::Replayed);
        }
        let age = peer.session.judge(token, counter, || self.unique.next_u64());
        let on_wire = on_wire(source, datagram);
        match (age, &message) {
            (Age::Unknown, &Message::Probe(Probe { step: Step::Request { offer }, id, .. })) => {
                self.counters.control_bytes_received += on_wire;
                self.answer_hello(from, source, id, offer, now)?;
                // One with an old token is answered too, as its sender may not know of a restart.
                return if token == NO_TOKEN { Ok(None) } else { Err(Loss::Replayed) };
            }
            (Age::Unknown | Age::Repeated, _) => return Err(Loss::Replayed),
            (Age::Newest, _) => peer.reply_to = Some(source),
            (Age::Overtaken, _) => {}
        }
        self.hear_from(from, now)?;
        match message {
            Message::Probe(probe) => {
                self.counters.control_bytes_received += on_wire;
                self.handle_probe(from, probe, now);
                self.plan_ahead();
                Ok(None)
            }
            Message::Packet(header, payload) => {
                if forwarding::is_control(&header) {
                    self.counters.control_bytes_received += on_wire;
                }
                self.handle_packet(from, header, payload, now)
            }
        }
    }

    /// Returns the datagram's length on the wire.
    fn transmit(&mut self, peer: Address, to: SocketAddr, token: u64, parts: &[&[u8]]) -> u64 {
        let counter = self.peers.get_mut(&peer).map_or(0, |peer| peer.session.next_counter());
        let datagram =
            self.seal.close(peer, Envelope { from: self.address, token, counter }, parts);
        let len = on_wire(to, &datagram);
        self.outbox.push_back((to, datagram));
        len
    }

    fn plan_ahead(&mut self) {
        let probes = self.probed().map(|(_, peer)| peer.prober.deadline);
        self.deadline =
            probes.chain(self.announcing.deadline).fold(self.routing.deadline(), Duration::min);
    }

    pub fn members(&self) -> impl Iterator<Item = (Address, &Peer)> {
        self.peers.iter().filter(|(_, peer)| peer.is_member()).map(|(&address, it)| (address, it))
    }

    fn probed(&self) -> impl Iterator<Item = (Address, &Peer)> {
        self.members().filter(|(_, peer)| peer.endpoint().is_some())
    }

    fn timers(&self) -> Timers {
        self.tables.rules.timers
    }

    /// From 0 to 1.
    fn draw(&mut self) -> f64 {
        f64::from(self.jitter.next_u32()) / f64::from(u32::MAX)
    }

    /// Within a sixth of `mean`, so that members do not fall into step.
    fn about(&mut self, mean: Duration) -> Duration {
        mean.mul_f64((5.0 + 2.0 * self.draw()) / 6.0)
    }
}

impl Machine for Node {
    type Event = Event;

    fn handle_timeout(&mut self, now: Duration) {
        if now < self.deadline {
            return;
        }
        self.probe_those_due(now);
        self.route_if_due(now);
        self.announce_if_due(now);
        self.plan_ahead();
    }

    fn deadline(&self) -> Duration {
        self.deadline
    }

    fn poll_transmit(&mut self) -> Option<Transmit> {
        self.outbox.pop_front().map(|(to, bytes)| Transmit { to, way: Way::Plain, bytes })
    }

    fn poll_event(&mut self) -> Option<Event> {
        self.events.pop_front()
    }

    fn count_loss(&mut self, why: Loss) {
        *self.counters.dropped.entry(why).or_default() += 1;
    }
}

/// With its UDP and IP headers.
fn on_wire(endpoint: SocketAddr, datagram: &[u8]) -> u64 {
    datagram.len() as u64 + if endpoint.is_ipv4() { 28 } else { 48 }
}
