//! Routers for tests, on a clock that jumps. They are numbered from 0, and any can run a member.
#![allow(clippy::unwrap_used, clippy::expect_used, reason = "only tests and fuzzers have it")]

use std::cmp::Reverse;
use std::collections::{BTreeMap, BTreeSet, BinaryHeap};
use std::net::{IpAddr, Ipv4Addr, SocketAddr};
use std::time::Duration;

use rand_pcg::Pcg64Mcg;
use rand_pcg::rand_core::{Rng, SeedableRng};

use super::machine::{Carrier, Event, Life, Source, Transmit, Way};
use super::{Key, Loss};

pub const PORT: u16 = 7800;
const HOP: Duration = Duration::from_millis(1);

#[derive(Clone, PartialEq, Eq, PartialOrd, Ord)]
pub struct Datagram {
    pub from: usize,
    pub to: usize,
    /// It then begins with an IP header.
    pub is_grabbed: bool,
    pub bytes: Vec<u8>,
}

pub struct Internet<M> {
    pub now: Duration,
    pub members: BTreeMap<usize, M>,
    /// By their ends, the lesser first.
    pub weights: BTreeMap<[usize; 2], u32>,
    /// They lose everything, and routes do not know.
    pub broken: BTreeSet<[usize; 2]>,
    /// Of each datagram.
    pub loss: f64,
    pub events: Vec<(Duration, usize, Event)>,
    /// All that has arrived since this was set.
    pub recording: Option<Vec<Datagram>>,
    /// By second: the bytes of probes, once for each link that they cross.
    pub probe_bytes: BTreeMap<u64, usize>,
    /// From each router to each.
    pub paths: Vec<BTreeMap<usize, Vec<usize>>>,
    delivered: Vec<(usize, Vec<u8>)>,
    flying: BinaryHeap<Reverse<(Duration, u64, Datagram)>>,
    sent: u64,
    random: Pcg64Mcg,
}

pub fn key() -> Key {
    Key::from([7; 32])
}

pub fn underlay(router: usize) -> Ipv4Addr {
    Ipv4Addr::new(10, 0, 0, router as u8)
}

pub fn overlay(router: usize) -> Ipv4Addr {
    Ipv4Addr::new(100, 64, 0, router as u8)
}

pub fn number(address: Ipv4Addr) -> usize {
    address.octets()[3].into()
}

pub fn name(router: usize) -> String {
    format!("m{router}")
}

pub fn secs(seconds: f64) -> Duration {
    Duration::from_secs_f64(seconds)
}

pub fn ip([from, to]: [Ipv4Addr; 2], protocol: u8, payload: &[u8]) -> Vec<u8> {
    [&[0x45, 0, 0, 0, 0, 0, 0, 0, 64, protocol, 0, 0][..], &from.octets(), &to.octets(), payload]
        .concat()
}

impl<M: Carrier> Internet<M> {
    pub fn new(links: impl IntoIterator<Item = [usize; 2]>) -> Self {
        Self::weighted(links.into_iter().map(|ends| (ends, 1)))
    }

    pub fn weighted(links: impl IntoIterator<Item = ([usize; 2], u32)>) -> Self {
        let mut this = Self {
            now: Duration::ZERO,
            members: BTreeMap::new(),
            weights: links
                .into_iter()
                .map(|([a, b], weight)| ([a.min(b), a.max(b)], weight))
                .collect(),
            broken: BTreeSet::new(),
            loss: 0.0,
            events: Vec::new(),
            recording: None,
            probe_bytes: BTreeMap::new(),
            paths: Vec::new(),
            delivered: Vec::new(),
            flying: BinaryHeap::new(),
            sent: 0,
            random: Pcg64Mcg::seed_from_u64(1),
        };
        this.converge();
        this
    }

    /// Routes leave out the links that are broken.
    pub fn converge(&mut self) {
        let routers = self.weights.keys().map(|ends| ends[1] + 1).max().unwrap();
        self.paths = Vec::from_iter((0..routers).map(|from| {
            let (mut paths, mut queue) =
                (BTreeMap::new(), BinaryHeap::from([Reverse((0, vec![from]))]));
            while let Some(Reverse((cost, path))) = queue.pop() {
                let near = path[path.len() - 1];
                if paths.contains_key(&near) {
                    continue;
                }
                let links = self
                    .weights
                    .iter()
                    .filter(|(it, _)| it.contains(&near) && !self.broken.contains(*it));
                queue.extend(links.map(|([a, b], weight)| {
                    Reverse((cost + weight, [&path[..], &[a + b - near]].concat()))
                }));
                paths.insert(near, path);
            }
            paths
        }));
    }

    pub fn life(&mut self) -> Life {
        Life {
            entropy: u128::from(self.random.next_u64()) << 64 | 1,
            version: self.now.as_micros() as u64 + 1,
        }
    }

    pub fn run(&mut self, seconds: f64) {
        let end = self.now + secs(seconds);
        loop {
            let timers =
                self.members.iter().map(|(&router, member)| (member.deadline(), Some(router)));
            let arrival = self.flying.peek().map(|Reverse((time, ..))| (*time, None));
            let Some((time, router)) = timers.chain(arrival).min().filter(|it| it.0 <= end) else {
                break;
            };
            self.now = self.now.max(time);
            match router {
                Some(router) => self.with(router, M::handle_timeout),
                None => {
                    let Reverse((.., datagram)) = self.flying.pop().unwrap();
                    let _ = self.arrive(datagram);
                }
            }
        }
        self.now = end;
    }

    pub fn arrive(&mut self, datagram: Datagram) -> Result<(), Loss> {
        if !self.members.contains_key(&datagram.to) {
            return Ok(());
        }
        self.recording.iter_mut().for_each(|all| all.push(datagram.clone()));
        let Datagram { from, to, is_grabbed, mut bytes } = datagram;
        let source =
            if is_grabbed { Source::Grabbed } else { Source::Udp((underlay(from), PORT).into()) };
        let packet = self.with(to, |member, now| {
            let outcome =
                member.handle_datagram(source, &mut bytes, now).map(|it| it.map(Vec::from));
            outcome.inspect_err(|&why| member.count_loss(why))
        });
        self.delivered.extend(packet?.map(|packet| (to, packet)));
        Ok(())
    }

    pub fn with<T>(&mut self, router: usize, work: impl FnOnce(&mut M, Duration) -> T) -> T {
        let (now, member) = (self.now, self.members.get_mut(&router).unwrap());
        let outcome = work(member, now);
        self.events
            .extend(std::iter::from_fn(|| member.poll_event()).map(|event| (now, router, event)));
        Vec::from_iter(std::iter::from_fn(|| member.poll_transmit()))
            .into_iter()
            .for_each(|it| self.launch(router, it));
        outcome
    }

    pub fn leave(&mut self, router: usize) {
        self.with(router, M::leave);
        self.members.remove(&router);
    }

    pub fn status(&self, router: usize) -> M::Status {
        self.members[&router].status(self.now)
    }

    /// Whether a packet with this IP protocol gets through the overlay.
    pub fn carries(&mut self, from: usize, to: usize, protocol: u8) -> bool {
        let packet = ip([overlay(from), overlay(to)], protocol, b"a secret");
        let _ = self.with(from, |member, _| member.send(&packet));
        self.run(0.2);
        std::mem::take(&mut self.delivered) == [(to, packet)]
    }

    /// Those that are up at both ends, by the events of the members that run.
    pub fn tunnels(&self) -> Vec<[usize; 2]> {
        let mut ends = BTreeMap::new();
        for (_, router, event) in self.events.iter().filter(|it| self.members.contains_key(&it.1)) {
            if let Event::Tunnel { peer, is_up, .. } = event {
                ends.insert([*router, peer[1..].parse().unwrap()], *is_up);
            }
        }
        let is_up = |end| ends.get(&end) == Some(&true);
        ends.keys().copied().filter(|&[a, b]| a < b && is_up([a, b]) && is_up([b, a])).collect()
    }

    /// The seconds from `since` until a member first told of such an event.
    pub fn time_until(
        &self,
        since: Duration,
        router: usize,
        is_it: impl Fn(&Event) -> bool,
    ) -> f64 {
        let first = self.events.iter().find(|it| it.0 >= since && it.1 == router && is_it(&it.2));
        (first.expect("it has not happened").0 - since).as_secs_f64()
    }

    fn launch(&mut self, from: usize, Transmit { to, way, bytes }: Transmit) {
        let SocketAddr::V4(to) = to else { unreachable!() };
        let receivers = match IpAddr::V4(*to.ip()).is_multicast() {
            true => Vec::from_iter(self.members.keys().copied()),
            false => vec![number(*to.ip())],
        };
        for path in receivers.iter().filter_map(|to| self.paths[from].get(to)) {
            let (is_grabbed, ttl) =
                (way == Way::Grabbable, if let Way::Scoped(ttl) = way { ttl } else { 255 });
            let grabber =
                path.iter().skip(1).position(|it| is_grabbed && self.members.contains_key(it));
            let path = &path[..grabber.map_or(path.len(), |place| place + 2)];
            let crossed = path
                .windows(2)
                .take_while(|it| !self.broken.contains(&[it[0].min(it[1]), it[0].max(it[1])]));
            let hops = crossed.take(ttl.into()).count();
            if is_grabbed {
                *self.probe_bytes.entry(self.now.as_secs()).or_default() +=
                    hops * (24 + bytes.len());
            }
            if hops + 1 == path.len()
                && f64::from(self.random.next_u32()) >= self.loss * 2f64.powi(32)
            {
                let bytes = if is_grabbed {
                    ip([underlay(from), *to.ip()], 253, &bytes)
                } else {
                    bytes.clone()
                };
                self.sent += 1;
                let datagram = Datagram { from, to: path[hops], is_grabbed, bytes };
                self.flying.push(Reverse((self.now + HOP * hops as u32, self.sent, datagram)));
            }
        }
    }
}
