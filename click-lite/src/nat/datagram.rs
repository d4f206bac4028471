//! An IPv4 packet as a NAT reads and rewrites it, with its checksums kept right.

use std::net::{Ipv4Addr, SocketAddrV4};

use crate::packet::checksum::{checksum, replace_word};
use crate::packet::ipv4::HEADER_LEN;
use crate::packet::offload::{TCP_CHECKSUM_AT, TCP_HEADER_LEN};

const ECHO_REPLY: u8 = 0;
const ECHO_REQUEST: u8 = 8;
/// Destination unreachable, time exceeded and parameter problem.
const ERRORS: [u8; 3] = [3, 11, 12];
/// As much of its transport header as every first fragment and every quoted packet has.
const LEAST_PAYLOAD: usize = 8;

/// It has no IP options. It may be cut short, as one that an ICMP error quotes is.
pub(super) struct Datagram<'a> {
    bytes: &'a mut [u8],
    is_checksum_undone: bool,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub(super) enum Protocol {
    Icmp,
    Tcp,
    Udp,
}

#[derive(Clone, Copy, PartialEq)]
pub(super) enum Side {
    Source,
    Destination,
}

pub(super) enum Content {
    Flow(Flow),
    Error,
    LaterFragment,
}

/// An echo's identifier is the port of whoever asks, and the other port is 0.
pub(super) struct Flow {
    pub protocol: Protocol,
    pub source: SocketAddrV4,
    pub destination: SocketAddrV4,
    pub tcp_flags: u8,
    pub is_echo_reply: bool,
}

impl<'a> Datagram<'a> {
    pub fn new(bytes: &'a mut [u8], is_checksum_undone: bool) -> Option<Self> {
        (bytes.len() >= HEADER_LEN && bytes[0] == 0x45)
            .then_some(Self { bytes, is_checksum_undone })
    }

    pub fn protocol(&self) -> u8 {
        self.bytes[9]
    }

    pub fn identifier(&self) -> u16 {
        self.word(4)
    }

    pub fn is_fragment(&self) -> bool {
        self.word(6) & 0x3fff != 0
    }

    pub fn address(&self, side: Side) -> Ipv4Addr {
        let at = address_offset(side);
        Ipv4Addr::from(u32::from(self.word(at)) << 16 | u32::from(self.word(at + 2)))
    }

    pub fn content(&self) -> Option<Content> {
        let (protocol, payload) = (self.transport()?, &self.bytes[HEADER_LEN..]);
        if self.word(6) & 0x1fff != 0 {
            return Some(Content::LaterFragment);
        }
        if protocol == Protocol::Icmp && ERRORS.contains(payload.first()?) {
            return (!self.is_fragment() && checksum(payload) == 0).then_some(Content::Error);
        }
        self.flow()
            .filter(|_| protocol != Protocol::Tcp || payload.len() >= TCP_HEADER_LEN)
            .map(Content::Flow)
    }

    /// Of the packet that an ICMP error is about.
    pub fn quoted_flow(&mut self) -> Option<Flow> {
        let quoted = self.quoted()?;
        quoted
            .flow()
            .filter(|_| quoted.word(6) & 0x1fff == 0 && checksum(&quoted.bytes[..HEADER_LEN]) == 0)
    }

    pub fn set_identifier(&mut self, identifier: u16) {
        self.set_word(4, identifier, 10);
    }

    /// Alone it suits only a packet with no transport checksum that covers the address.
    pub fn set_address(&mut self, side: Side, address: Ipv4Addr) {
        for (at, word) in (address_offset(side)..).step_by(2).zip(words(address)) {
            self.set_word(at, word, 10);
        }
    }

    /// For a packet that has a [`Flow`].
    pub fn set_endpoint(&mut self, side: Side, endpoint: SocketAddrV4) {
        let Some(protocol) = self.transport() else { return };
        let (port_at, sum_at) = match (protocol, side) {
            (Protocol::Icmp, _) => (4, 2),
            (Protocol::Tcp, side) => (2 * usize::from(side == Side::Destination), TCP_CHECKSUM_AT),
            (Protocol::Udp, side) => (2 * usize::from(side == Side::Destination), 6),
        };
        let (port_at, sum_at) = (HEADER_LEN + port_at, HEADER_LEN + sum_at);
        let addresses = words(self.address(side))
            .into_iter()
            .zip(words(*endpoint.ip()))
            .filter(|_| protocol != Protocol::Icmp);
        let replace = |sum, (old, new)| replace_word(sum, old, new);
        if sum_at + 2 <= self.bytes.len() {
            let sum = match self.word(sum_at) {
                sum if self.is_checksum_undone => addresses.fold(sum, replace),
                0 if protocol == Protocol::Udp => 0,
                sum => match !addresses
                    .chain([(self.word(port_at), endpoint.port())])
                    .fold(!sum, replace)
                {
                    0 if protocol == Protocol::Udp => 0xffff,
                    sum => sum,
                },
            };
            self.put(sum_at, sum);
        }
        self.put(port_at, endpoint.port());
        self.set_address(side, *endpoint.ip());
    }

    /// For an ICMP error that has a quoted flow.
    pub fn set_quoted_endpoint(&mut self, side: Side, endpoint: SocketAddrV4) {
        self.quoted().iter_mut().for_each(|quoted| quoted.set_endpoint(side, endpoint));
        self.put(HEADER_LEN + 2, 0);
        self.put(HEADER_LEN + 2, checksum(&self.bytes[HEADER_LEN..]));
    }

    fn quoted(&mut self) -> Option<Datagram<'_>> {
        Datagram::new(self.bytes.get_mut(HEADER_LEN + LEAST_PAYLOAD..)?, false)
    }

    fn transport(&self) -> Option<Protocol> {
        match self.protocol() {
            1 => Some(Protocol::Icmp),
            6 => Some(Protocol::Tcp),
            17 => Some(Protocol::Udp),
            _ => None,
        }
    }

    fn flow(&self) -> Option<Flow> {
        let (protocol, payload) = (self.transport()?, &self.bytes[HEADER_LEN..]);
        let kind = payload.first_chunk::<LEAST_PAYLOAD>()?[0];
        let [first, second, identifier] = [0, 2, 4].map(|at| self.word(HEADER_LEN + at));
        let (from, to) = match (protocol, kind) {
            (Protocol::Icmp, ECHO_REQUEST) => (identifier, 0),
            (Protocol::Icmp, ECHO_REPLY) => (0, identifier),
            (Protocol::Icmp, _) => return None,
            _ => (first, second),
        };
        Some(Flow {
            protocol,
            source: SocketAddrV4::new(self.address(Side::Source), from),
            destination: SocketAddrV4::new(self.address(Side::Destination), to),
            tcp_flags: payload.get(13).copied().filter(|_| protocol == Protocol::Tcp).unwrap_or(0),
            is_echo_reply: protocol == Protocol::Icmp && kind == ECHO_REPLY,
        })
    }

    fn set_word(&mut self, at: usize, word: u16, sum_at: usize) {
        self.put(sum_at, !replace_word(!self.word(sum_at), self.word(at), word));
        self.put(at, word);
    }

    fn word(&self, at: usize) -> u16 {
        u16::from_be_bytes([self.bytes[at], self.bytes[at + 1]])
    }

    fn put(&mut self, at: usize, word: u16) {
        self.bytes[at..at + 2].copy_from_slice(&word.to_be_bytes());
    }
}

fn address_offset(side: Side) -> usize {
    if side == Side::Source { 12 } else { 16 }
}

fn words(address: Ipv4Addr) -> [u16; 2] {
    [(u32::from(address) >> 16) as u16, u32::from(address) as u16]
}
