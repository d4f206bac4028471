//! Network address and port translation (RFC 3022), for the `Napt` element. No I/O.
//!
//! `flows` decides what a packet belongs to, and `datagram` rewrites it. Mappings are independent of the
//! remote endpoint, and only that endpoint can answer. Fragments are never held: those that go out need
//! no state, and the host, which reassembles for its own NAT, hands them over in order.

mod datagram;
mod flows;
#[cfg(test)]
mod tests;

use std::net::{Ipv4Addr, SocketAddrV4};

use indexmap::IndexMap;
use ipnet::Ipv4Net;
use prefix_trie::PrefixSet;
use serde::{Deserialize, Serialize};

use crate::config::Connection;
use crate::counters::DropReason::{self, NatNoFlow, NatUnsupported, NoRoute};
use crate::time::Time;
use datagram::{Content, Datagram, Side};
use flows::Flows;

/// Packets whose later fragments are still expected. They follow the first at once.
const MOST_FRAGMENTED: usize = 256;

pub(crate) struct Nat {
    address: Ipv4Addr,
    inside: PrefixSet<Ipv4Net>,
    flows: Flows,
    /// By source, protocol and identifier: who the first fragment was for.
    fragmented: IndexMap<(Ipv4Addr, u8, u16), Ipv4Addr>,
}

#[derive(Clone, Debug, Default, Serialize, Deserialize)]
pub struct NatReport {
    pub flows: u64,
    pub busy: Vec<Connection>,
}

#[derive(Clone, Copy, Debug, PartialEq)]
pub(crate) enum Way {
    Out,
    In,
}

impl Nat {
    pub fn new(address: Ipv4Addr) -> Self {
        Self {
            address,
            inside: PrefixSet::new(),
            flows: Flows::default(),
            fragmented: IndexMap::new(),
        }
    }

    pub fn set_inside(&mut self, prefixes: &[Ipv4Net]) {
        self.inside = prefixes.iter().copied().collect();
    }

    pub fn inherit(&mut self, connections: &[Connection], now: Time) {
        connections.iter().for_each(|&connection| self.flows.inherit(connection, now));
    }

    pub fn report(&self, now: Time) -> NatReport {
        NatReport { flows: self.flows.count(now), busy: self.flows.busy_connections(now) }
    }

    /// Rewrites an IPv4 packet whose header is known to be plain.
    pub fn translate(
        &mut self,
        way: Way,
        ip: &mut [u8],
        is_checksum_undone: bool,
        now: Time,
    ) -> Result<(), DropReason> {
        let mut packet = Datagram::new(ip, is_checksum_undone).ok_or(NatUnsupported)?;
        let destination = packet.address(Side::Destination);
        match way {
            Way::Out if self.inside.get_lpm(&destination.into()).is_some() => Err(NoRoute),
            Way::Out => self.send_out(&mut packet, now),
            Way::In if destination == self.address => self.take_in(&mut packet, now),
            Way::In => Err(NatNoFlow),
        }
    }

    fn send_out(&mut self, packet: &mut Datagram, now: Time) -> Result<(), DropReason> {
        let client = packet.address(Side::Source);
        match packet.content().ok_or(NatUnsupported)? {
            Content::Flow(flow) if flow.is_echo_reply => return Err(NatUnsupported),
            Content::Flow(flow) => {
                let port = self.flows.pass_out(&flow, now)?;
                packet.set_endpoint(Side::Source, SocketAddrV4::new(self.address, port));
            }
            Content::Error => {
                let flow = packet.quoted_flow().ok_or(NatUnsupported)?;
                let port = self
                    .flows
                    .outer_port(flow.protocol, flow.destination, flow.source, now)
                    .ok_or(NatNoFlow)?;
                packet
                    .set_quoted_endpoint(Side::Destination, SocketAddrV4::new(self.address, port));
                packet.set_address(Side::Source, self.address);
            }
            Content::LaterFragment => packet.set_address(Side::Source, self.address),
        }
        if packet.is_fragment() {
            // Or the fragments of two clients could be taken for one packet's.
            let spread = u32::from(client).wrapping_mul(0x9e37_79b9) >> 16;
            packet.set_identifier(packet.identifier() ^ spread as u16);
        }
        Ok(())
    }

    fn take_in(&mut self, packet: &mut Datagram, now: Time) -> Result<(), DropReason> {
        let key = (packet.address(Side::Source), packet.protocol(), packet.identifier());
        match packet.content().ok_or(NatUnsupported)? {
            Content::Flow(flow) => {
                self.fragmented.shift_remove(&key);
                let client = self.flows.pass_in(&flow, now).ok_or(NatNoFlow)?;
                packet.set_endpoint(Side::Destination, client);
                if packet.is_fragment() {
                    self.fragmented
                        .drain(..(self.fragmented.len() + 1).saturating_sub(MOST_FRAGMENTED));
                    self.fragmented.insert(key, *client.ip());
                }
            }
            Content::Error => {
                let flow = packet.quoted_flow().ok_or(NatUnsupported)?;
                let client =
                    self.flows.client(flow.protocol, flow.source.port(), flow.destination, now);
                let client =
                    client.filter(|_| *flow.source.ip() == self.address).ok_or(NatNoFlow)?;
                packet.set_quoted_endpoint(Side::Source, client);
                packet.set_address(Side::Destination, *client.ip());
            }
            Content::LaterFragment => {
                packet.set_address(Side::Destination, *self.fragmented.get(&key).ok_or(NatNoFlow)?)
            }
        }
        Ok(())
    }
}
