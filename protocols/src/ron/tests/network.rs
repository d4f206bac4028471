//! Members are numbered from 0, and each direction between two has a wire of its own.

use std::cmp::Reverse;
use std::collections::{BTreeMap, BinaryHeap};
use std::net::{Ipv4Addr, SocketAddr};
use std::time::Duration;

use rand_pcg::Pcg64Mcg;
use rand_pcg::rand_core::{Rng, SeedableRng};

use super::millis;
use crate::overlay::machine::{Machine, Transmit};
use crate::overlay::{Key, Loss};
use crate::ron::metric::{Costs, Metric};
use crate::ron::node::{Event, Node, Outgoing};
use crate::ron::settings::{Member, Rules, Settings};
use crate::ron::tables::Cause;
use crate::ron::wire::header::FIRST_FREE;

pub const KEY: [u8; 32] = [7; 32];

#[derive(Clone, Copy)]
pub struct Wire {
    pub delay: Duration,
    pub loss: f64,
}

#[derive(Clone, PartialEq, Eq, PartialOrd, Ord)]
pub struct Datagram {
    pub from: usize,
    pub to: usize,
    pub source: SocketAddr,
    pub bytes: Vec<u8>,
}

pub struct Network {
    pub now: Duration,
    /// `None` while one does not run.
    pub nodes: Vec<Option<Node>>,
    /// Where each one's datagrams come from, and the only place where it gets any.
    pub endpoints: Vec<SocketAddr>,
    pub wires: Vec<Vec<Wire>>,
    pub events: Vec<(Duration, usize, Event)>,
    /// Each payload, with who got it and when.
    pub deliveries: Vec<(Duration, usize, Vec<u8>)>,
    /// With UDP and IP headers.
    pub bytes_received: Vec<usize>,
    /// All that has arrived since this was set.
    pub recording: Option<Vec<Datagram>>,
    pub costs: Costs,
    /// For those that start from now on.
    pub rules: Rules,
    flying: BinaryHeap<Reverse<(Duration, u64, Datagram)>>,
    sent: u64,
    random: Pcg64Mcg,
}

pub fn address(member: usize) -> Ipv4Addr {
    Ipv4Addr::new(100, 64, 0, member as u8 + 1)
}

pub fn number(address: Ipv4Addr) -> usize {
    usize::from(address.octets()[3]) - 1
}

pub fn packet(to: usize, metric: Metric) -> Outgoing {
    let (to, metric) = (address(to), Some(metric));
    Outgoing { to, kind: FIRST_FREE, ports: [0; 2], flow: 0, metric, policy: None }
}

impl Network {
    /// All know each other, 10 ms apart.
    pub fn new(count: usize, rules: Rules, seed: u64) -> Self {
        let mut this = Self::unstarted(count, rules, seed);
        (0..count).for_each(|member| this.start(member, 0..count));
        this
    }

    pub fn unstarted(count: usize, rules: Rules, seed: u64) -> Self {
        Self {
            now: Duration::ZERO,
            nodes: (0..count).map(|_| None).collect(),
            endpoints: (0..count).map(|it| ([192, 0, 2, it as u8], 7800).into()).collect(),
            wires: vec![vec![Wire { delay: millis(10), loss: 0.0 }; count]; count],
            events: Vec::new(),
            deliveries: Vec::new(),
            bytes_received: vec![0; count],
            recording: None,
            costs: Costs::default(),
            rules,
            flying: BinaryHeap::new(),
            sent: 0,
            random: Pcg64Mcg::seed_from_u64(seed),
        }
    }

    pub fn start(&mut self, member: usize, known: impl IntoIterator<Item = usize>) {
        let members = known.into_iter().chain([member]).map(|it| Member {
            name: format!("m{it}"),
            address: address(it),
            endpoint: Some(self.endpoints[it]),
        });
        let settings = Settings {
            address: address(member),
            members: members.collect(),
            names: BTreeMap::new(),
            recallable: Vec::new(),
            rules: self.rules.clone(),
            seed: self.random.next_u64(),
        };
        let entropy = u128::from(self.random.next_u64()) << 64 | 1;
        self.nodes[member] =
            Some(Node::new(settings, self.costs.clone(), &Key::from(KEY), entropy, self.now));
    }

    pub fn node(&mut self, member: usize) -> &mut Node {
        self.nodes[member].as_mut().unwrap()
    }

    pub fn set(&mut self, a: usize, b: usize, delay_ms: u64, loss: f64) {
        self.wires[a][b] = Wire { delay: millis(delay_ms), loss };
        self.wires[b][a] = self.wires[a][b];
    }

    pub fn cut(&mut self, a: usize, b: usize) {
        (self.wires[a][b].loss, self.wires[b][a].loss) = (1.0, 1.0);
    }

    /// From 0 to 1.
    pub fn draw(&mut self) -> f64 {
        f64::from(self.random.next_u32()) / 2f64.powi(32)
    }

    pub fn run(&mut self, span: Duration) {
        let end = self.now + span;
        loop {
            let timers = self.nodes.iter().enumerate();
            let timer = timers.filter_map(|(it, node)| Some((node.as_ref()?.deadline(), Some(it))));
            let arrival = self.flying.peek().map(|Reverse((time, ..))| (*time, None));
            let Some((time, member)) = timer.chain(arrival).min().filter(|it| it.0 <= end) else {
                break;
            };
            self.now = self.now.max(time);
            match member {
                Some(member) => self.with(member, Node::handle_timeout),
                None => {
                    let Reverse((.., datagram)) = self.flying.pop().unwrap();
                    self.arrive(&datagram);
                }
            }
        }
        self.now = end;
    }

    pub fn arrive(&mut self, datagram @ Datagram { to, source, bytes, .. }: &Datagram) {
        if self.nodes[*to].is_some() {
            self.bytes_received[*to] += bytes.len() + 28;
            self.recording.iter_mut().for_each(|all| all.push(datagram.clone()));
            let delivery = self.with(*to, |node, now| node.handle_datagram(*source, bytes, now));
            self.deliveries.extend(delivery.map(|it| (self.now, *to, it.payload.into())));
        }
    }

    pub fn with<T>(&mut self, member: usize, work: impl FnOnce(&mut Node, Duration) -> T) -> T {
        let now = self.now;
        let outcome = work(self.node(member), now);
        while let Some(event) = self.node(member).poll_event() {
            self.events.push((now, member, event));
        }
        while let Some(Transmit { to: endpoint, bytes, .. }) = self.node(member).poll_transmit() {
            let Some(to) = self.endpoints.iter().position(|&it| it == endpoint) else { continue };
            let Wire { delay, loss } = self.wires[member][to];
            if self.draw() >= loss {
                let datagram = Datagram { from: member, to, source: self.endpoints[member], bytes };
                self.sent += 1;
                self.flying.push(Reverse((now + delay, self.sent, datagram)));
            }
        }
        outcome
    }

    /// Sends a packet, and gives the members that it really passed, if it arrived.
    pub fn trace(&mut self, from: usize, packet: Outgoing) -> Result<Option<Vec<usize>>, Loss> {
        let mark = [b"traced".as_slice(), &self.random.next_u64().to_be_bytes()].concat();
        self.recording = Some(Vec::new());
        self.with(from, |node, now| node.send(packet, &mark, now))?;
        self.run(millis(400));
        let carriers = self.recording.take().unwrap().into_iter();
        let carriers = carriers.filter(|it| it.bytes.windows(mark.len()).any(|part| part == mark));
        let has_arrived =
            self.deliveries.iter().any(|it| it.1 == number(packet.to) && it.2 == mark);
        Ok(has_arrived.then(|| [from].into_iter().chain(carriers.map(|it| it.to)).collect()))
    }

    /// By its table. Empty if it has none.
    pub fn path(&mut self, from: usize, to: usize, metric: Metric) -> Vec<usize> {
        let links = self.node(from).path(address(to), metric).into_iter().flatten();
        let path = Vec::from_iter(links.map(|link| number(link.to())));
        path.first().map(|_| from).into_iter().chain(path.iter().copied()).collect()
    }

    pub fn changes(&self, wanted: Cause) -> usize {
        let is_wanted =
            |event: &Event| matches!(event, Event::Path { cause, .. } if *cause == wanted);
        self.events.iter().filter(|(.., event)| is_wanted(event)).count()
    }

    pub fn status(&mut self, member: usize) -> crate::ron::node::Status {
        self.with(member, |node, now| node.status(now))
    }

    pub fn dropped(&mut self, member: usize) -> Vec<(Loss, u64)> {
        self.status(member).counters.dropped.into_iter().collect()
    }
}
