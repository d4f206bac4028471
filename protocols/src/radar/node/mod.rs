//! One member, as a state machine. It takes its routing table, datagrams, packets and the time.

mod probing;
mod survey;

use std::collections::{BTreeMap, BTreeSet};
use std::net::{IpAddr, Ipv4Addr};
use std::time::Duration;

use rand_pcg::Pcg64Mcg;

use super::rings::Search;
use super::settings::{Settings, Table};
use super::status::Status;
use super::target::{Ground, Target};
use crate::overlay::envelope::Seal;
use crate::overlay::machine::{Carrier, Event, Life, Machine, Source, Transmit};
use crate::overlay::tunnels::{self, Identity, Kind, Tunnels};
use crate::overlay::{Address, Key, Loss};

pub(super) const MOST_TARGETS: usize = 4096;
const KIND: Kind = Kind::AesGcm;
/// How long its packets keep a member a neighbour.
const TRAFFIC_LASTS: Duration = Duration::from_secs(60);

pub(super) struct Node {
    pub settings: Settings,
    /// Of its UDP socket.
    port: u16,
    seal: Seal,
    unique: Pcg64Mcg,
    pub source: String,
    /// `None` until the first table.
    own: Option<BTreeSet<Ipv4Addr>>,
    pub targets: BTreeMap<Ipv4Addr, Target>,
    /// By interface.
    pub searches: BTreeMap<String, Search>,
    /// By the member that packets came from.
    pub traffic: BTreeMap<Address, Freshness>,
    next_step: Duration,
    next_sweep: Duration,
    pub probes_sent: u64,
    pub probes_intercepted: u64,
    pub tunnels: Tunnels,
}

/// Equation 3.
#[derive(Clone, Copy)]
pub(super) struct Freshness {
    pub last: Duration,
    pub mean_gap: Option<Duration>,
}

impl Node {
    pub fn new(settings: Settings, port: u16, key: &Key, life: Life, now: Duration) -> Self {
        let (name, address) = (settings.name.clone(), settings.address);
        let identity = Identity { name, address, is_transit: true, unasked: Some(KIND) };
        let listed = settings.targets.iter().map(|&it| (it, Target::new(None, Ground::Listed)));
        Self {
            port,
            seal: Seal::new(key, "vini radar 1"),
            unique: Pcg64Mcg::new(life.entropy.rotate_left(64)),
            source: String::new(),
            own: None,
            targets: listed.collect(),
            searches: BTreeMap::new(),
            traffic: BTreeMap::new(),
            next_step: now,
            next_sweep: now + settings.rules.refresh,
            probes_sent: 0,
            probes_intercepted: 0,
            tunnels: Tunnels::new(identity, key, "radar", life, now),
            settings,
        }
    }

    /// A target whose route has changed is a new one. Of a table that is too large, the nearest are taken.
    pub fn handle_table(&mut self, Table { source, own, mut routes }: Table, now: Duration) {
        routes.retain(|target, _| !own.contains(target));
        let mut nearest = Vec::from_iter(routes);
        nearest.sort_by_key(|(_, route)| route.hops);
        let mut routes = BTreeMap::from_iter(nearest.into_iter().take(MOST_TARGETS));
        for (address, target) in &mut self.targets {
            let route = routes.remove(address);
            if route != target.route {
                target.route = route;
                target.forget();
                if target.ground != Ground::Listed {
                    target.ground = Ground::Ring;
                }
            }
        }
        let new =
            routes.into_iter().map(|(it, route)| (it, Target::new(Some(route), Ground::Ring)));
        self.targets.extend(new);
        (self.source, self.own) = (source, Some(own));
        self.step(now);
    }

    fn step(&mut self, now: Duration) {
        self.follow_traffic(now);
        self.probe_again(now);
        self.survey(now);
        self.begin_rounds(now);
        self.probe_again(now);
        let rules = &self.settings.rules;
        let timers = self.targets.values().filter_map(|it| it.round.next.or(it.expiry(rules)));
        self.next_step = timers.fold(self.next_sweep, Duration::min);
    }

    fn note_packet(&mut self, from: Address, now: Duration) {
        let beta = self.settings.rules.beta;
        let mean_gap = self.traffic.get(&from).map(|Freshness { last, mean_gap }| {
            let gap = now - *last;
            mean_gap.map_or(gap, |mean| gap.mul_f64(beta) + mean.mul_f64(1.0 - beta))
        });
        if self.traffic.insert(from, Freshness { last: now, mean_gap }).is_none() {
            self.next_step = now;
        }
    }

    /// The previous hop of a packet is a target, wherever it is.
    fn follow_traffic(&mut self, now: Duration) {
        self.traffic.retain(|&from, it| {
            now < it.last + TRAFFIC_LASTS && self.tunnels.endpoint(from).is_some()
        });
        let is_near = |from: Address| {
            let mut near =
                self.targets.values().filter(|it| it.is_in_scope() && it.ground != Ground::Traffic);
            near.any(|it| it.member().is_some_and(|who| who.address == from))
        };
        let far = self.traffic.keys().filter(|&&from| !is_near(from));
        let far =
            BTreeSet::from_iter(far.filter_map(|&from| match self.tunnels.endpoint(from)?.ip() {
                IpAddr::V4(address) => Some(address),
                IpAddr::V6(_) => None,
            }));
        for &address in &far {
            self.targets.entry(address).or_insert_with(|| Target::new(None, Ground::Ring));
        }
        for (address, target) in &mut self.targets {
            if matches!(target.ground, Ground::Ring | Ground::Traffic) {
                target.ground = if far.contains(address) { Ground::Traffic } else { Ground::Ring };
            }
        }
    }
}

impl Machine for Node {
    type Event = Event;

    fn handle_timeout(&mut self, now: Duration) {
        if self.next_step <= now {
            self.step(now);
        }
        if self.tunnels.deadline() <= now {
            self.tunnels.handle_timeout(now, self.is_searching());
        }
    }

    fn deadline(&self) -> Duration {
        self.next_step.min(self.tunnels.deadline())
    }

    fn poll_transmit(&mut self) -> Option<Transmit> {
        self.tunnels.outbox.pop_front()
    }

    fn poll_event(&mut self) -> Option<Event> {
        self.tunnels.events.pop_front()
    }

    fn count_loss(&mut self, why: Loss) {
        self.tunnels.count_loss(why);
    }
}

impl Carrier for Node {
    type Status = Status;

    fn handle_datagram<'a>(
        &mut self,
        source: Source,
        datagram: &'a mut [u8],
        now: Duration,
    ) -> Result<Option<&'a [u8]>, Loss> {
        let Source::Udp(source) = source else {
            return self.handle_probe(datagram, now).map(|()| None);
        };
        if datagram.first() != Some(&tunnels::MARK) {
            return self.handle_answer(source, datagram, now).map(|()| None);
        }
        let Some(arrival) = self.tunnels.handle_datagram(source, datagram, now)? else {
            return Ok(None);
        };
        self.note_packet(arrival.from, now);
        self.tunnels.forward(arrival)
    }

    fn send(&mut self, packet: &[u8]) -> Result<(), Loss> {
        self.tunnels.send(packet)
    }

    fn leave(&mut self, _: Duration) {
        self.tunnels.leave();
    }

    fn status(&self, now: Duration) -> Status {
        Status::of(self, now)
    }
}
