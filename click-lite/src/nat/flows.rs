//! The table of a NAT: each client endpoint's outer port, and the flows that use it.
//!
//! A live flow is never thrown out. Instead a client may take more only while it holds less than
//! [`SHARE`] times what is still free, so however much one takes, there is room for the next.

use std::collections::hash_map::Entry;
use std::collections::{HashMap, HashSet};
use std::net::{Ipv4Addr, SocketAddrV4};
use std::time::Duration;

use indexmap::IndexMap;

use super::datagram::{Flow, Protocol};
use crate::config::Connection;
use crate::counters::DropReason;
use crate::time::Time;

/// Half of what a Linux host's own table holds by default, since each flow is in that too.
pub(super) const MOST_FLOWS: usize = 1 << 17;
const LOW_PORTS: u16 = 1024;
const PORTS: usize = (1 << 16) - LOW_PORTS as usize;
/// Lets a lone client have 94% of the table, which is over 60,000 ports.
const SHARE: usize = 16;
/// RFC 4787, REQ-5.
const UDP: Duration = Duration::from_secs(5 * 60);
/// RFC 5508, REQ-2.
const ECHO: Duration = Duration::from_secs(60);
/// RFC 5382, REQ-5: an open connection, and one that is opening or closing.
const ESTABLISHED: Duration = Duration::from_secs(124 * 60);
const TRANSITORY: Duration = Duration::from_secs(4 * 60);
/// Flows checked for expiry with each new one.
const SWEEP: usize = 4;
/// Before a refusal all are, but no more often than this.
const FULL_SWEEP_EVERY: Duration = Duration::from_secs(1);
/// What counts as busy, and how many such connections are noted each second.
const LATELY: Duration = Duration::from_secs(60);
const MOST_INHERITED: usize = 1024;
const FIN: u8 = 0x01;
const SYN: u8 = 0x02;
const RST: u8 = 0x04;
const ACK: u8 = 0x10;

#[derive(Default)]
pub(super) struct Flows {
    sessions: IndexMap<Outer, Session>,
    /// The outer port of a client's endpoint, and how many flows use it.
    mappings: HashMap<(Protocol, SocketAddrV4), (u16, u32)>,
    taken: HashSet<(Protocol, u16)>,
    all: Holding,
    clients: HashMap<Ipv4Addr, Holding>,
    /// Where the sweep goes on.
    cursor: usize,
    next_full_sweep: Time,
}

/// A flow as the outside sees it: protocol, our port, and the remote endpoint.
type Outer = (Protocol, u16, SocketAddrV4);

struct Session {
    client: SocketAddrV4,
    expires: Time,
    /// The TCP flags seen on the way out, and on the way in.
    seen: [u8; 2],
}

#[derive(Clone, Copy, Default)]
struct Holding {
    flows: usize,
    /// By protocol.
    ports: [usize; 3],
}

impl Flows {
    pub fn count(&self, now: Time) -> u64 {
        self.sessions.values().filter(|session| session.expires > now).count() as u64
    }

    pub fn busy_connections(&self, now: Time) -> Vec<Connection> {
        let busy = self
            .sessions
            .iter()
            .filter(|(_, session)| session.expires + LATELY > now + ESTABLISHED);
        busy.take(MOST_INHERITED)
            .map(|(&(_, port, remote), session)| Connection {
                client: session.client,
                port,
                remote,
            })
            .collect()
    }

    pub fn inherit(&mut self, Connection { client, port, remote }: Connection, now: Time) {
        let flow = Flow {
            protocol: Protocol::Tcp,
            source: client,
            destination: remote,
            tcp_flags: ACK,
            is_echo_reply: false,
        };
        let outer = self.open(&flow, port, now).map(|port| (Protocol::Tcp, port, remote));
        // It has been answered, and so gets an open connection's time.
        if let Some(session) = outer.and_then(|outer| self.sessions.get_mut(&outer)) {
            session.refresh(&flow, 1, now);
        }
    }

    /// Returns the outer port. A flow may begin with any packet, so connections outlive an engine.
    pub fn pass_out(&mut self, flow: &Flow, now: Time) -> Result<u16, DropReason> {
        if let Some(&(port, _)) = self.mappings.get(&(flow.protocol, flow.source))
            && let Some(session) = self.sessions.get_mut(&(flow.protocol, port, flow.destination))
        {
            session.refresh(flow, 0, now);
            return Ok(port);
        }
        self.sweep(SWEEP, now);
        self.open(flow, flow.source.port(), now)
            .or_else(|| {
                (self.next_full_sweep <= now).then_some(())?;
                (self.next_full_sweep, self.cursor) = (now + FULL_SWEEP_EVERY, 0);
                self.sweep(usize::MAX, now);
                self.open(flow, flow.source.port(), now)
            })
            .ok_or(DropReason::NatFull)
    }

    /// Returns the client's endpoint.
    pub fn pass_in(&mut self, flow: &Flow, now: Time) -> Option<SocketAddrV4> {
        let session = self.sessions.get_mut(&(flow.protocol, flow.destination.port(), flow.source));
        let session = session.filter(|session| session.expires > now)?;
        session.refresh(flow, 1, now);
        Some(session.client)
    }

    /// These two are for ICMP errors, which neither refresh nor end a flow (RFC 5508, REQ-6).
    pub fn client(
        &self,
        protocol: Protocol,
        port: u16,
        remote: SocketAddrV4,
        now: Time,
    ) -> Option<SocketAddrV4> {
        self.sessions
            .get(&(protocol, port, remote))
            .filter(|session| session.expires > now)
            .map(|session| session.client)
    }

    pub fn outer_port(
        &self,
        protocol: Protocol,
        client: SocketAddrV4,
        remote: SocketAddrV4,
        now: Time,
    ) -> Option<u16> {
        let &(port, _) = self.mappings.get(&(protocol, client))?;
        self.client(protocol, port, remote, now).map(|_| port)
    }

    fn open(&mut self, flow: &Flow, wish: u16, now: Time) -> Option<u16> {
        let (protocol, client) = (flow.protocol, flow.source);
        let held = self.clients.get(client.ip()).copied().unwrap_or_default();
        (held.flows < SHARE * (MOST_FLOWS - self.all.flows)).then_some(())?;
        let known = self.mappings.get(&(protocol, client)).map(|&(port, _)| port);
        let free_ports = PORTS.saturating_sub(self.all.ports[protocol as usize]);
        let may_take = held.ports[protocol as usize] < SHARE * free_ports;
        let port = known.or_else(|| may_take.then(|| self.free_port(protocol, wish))?)?;

        self.mappings.entry((protocol, client)).or_insert((port, 0)).1 += 1;
        self.taken.insert((protocol, port));
        for holding in [&mut self.all, self.clients.entry(*client.ip()).or_default()] {
            holding.flows += 1;
            holding.ports[protocol as usize] += usize::from(known.is_none());
        }
        let mut session = Session { client, expires: now, seen: [0; 2] };
        session.refresh(flow, 0, now);
        self.sessions.insert((protocol, port, flow.destination), session);
        Some(port)
    }

    /// The client's own if it is free. Otherwise one of the same range and parity (RFC 4787, REQ-3 and
    /// REQ-4), or else any high one.
    fn free_port(&self, protocol: Protocol, wish: u16) -> Option<u16> {
        // Twice an odd number, so the steps visit every port of one parity, far apart.
        const STRIDE: u16 = 2 * 20_251;
        let from = |start: u16| {
            (0..1 << 15).map(move |step: u16| start.wrapping_add(step.wrapping_mul(STRIDE)))
        };
        let low = (0..LOW_PORTS)
            .step_by(2)
            .map(|step| (wish % LOW_PORTS + step) % LOW_PORTS)
            .filter(|&port| wish < LOW_PORTS && port > 0);
        let high = from(wish).chain(from(wish ^ 1)).filter(|&port| port >= LOW_PORTS);
        low.chain(high).find(|&port| !self.taken.contains(&(protocol, port)))
    }

    fn sweep(&mut self, steps: usize, now: Time) {
        for _ in 0..steps.min(self.sessions.len()) {
            self.cursor %= self.sessions.len();
            if self.sessions[self.cursor].expires > now {
                self.cursor += 1;
            } else if let Some(((protocol, port, _), session)) =
                self.sessions.swap_remove_index(self.cursor)
            {
                self.release(protocol, port, session.client);
            }
        }
    }

    fn release(&mut self, protocol: Protocol, port: u16, client: SocketAddrV4) {
        let (Entry::Occupied(mut mapping), Entry::Occupied(mut held)) =
            (self.mappings.entry((protocol, client)), self.clients.entry(*client.ip()))
        else {
            return;
        };
        mapping.get_mut().1 -= 1;
        let is_last = mapping.get().1 == 0;
        if is_last {
            mapping.remove();
            self.taken.remove(&(protocol, port));
        }
        for holding in [&mut self.all, held.get_mut()] {
            holding.flows -= 1;
            holding.ports[protocol as usize] -= usize::from(is_last);
        }
        if held.get().flows == 0 {
            held.remove();
        }
    }
}

impl Session {
    /// `way` is 0 for out and 1 for in.
    fn refresh(&mut self, flow: &Flow, way: usize, now: Time) {
        if way == 0 && flow.tcp_flags & (SYN | ACK) == SYN {
            self.seen = [0; 2];
        }
        self.seen[way] |= flow.tcp_flags;
        let both = self.seen[0] & self.seen[1];
        // A reset counts only while it is the last word, as it may have been forged (RFC 7857).
        let is_open = both & (ACK | FIN) == ACK && flow.tcp_flags & RST == 0;
        self.expires = now
            + match flow.protocol {
                Protocol::Icmp => ECHO,
                Protocol::Udp => UDP,
                Protocol::Tcp if is_open => ESTABLISHED,
                Protocol::Tcp => TRANSITORY,
            };
    }
}
