//! What an overlay's state machine is to its driver. It takes datagrams and the time, and gives datagrams and events.

use std::collections::BTreeMap;
use std::net::{Ipv4Addr, SocketAddr};
use std::time::Duration;

use serde::{Deserialize, Serialize};

use super::Loss;
use super::tunnels::Kind;
use crate::lmap::internal::Turn;
use crate::radar::State;

pub(crate) trait Machine: Send + 'static {
    type Event;

    fn handle_timeout(&mut self, now: Duration);
    fn deadline(&self) -> Duration;
    fn poll_transmit(&mut self) -> Option<Transmit>;
    fn poll_event(&mut self) -> Option<Self::Event>;
    fn count_loss(&mut self, why: Loss);
}

/// One that carries IP packets through tunnels to its neighbours.
pub(crate) trait Carrier: Machine<Event = Event> {
    type Status: Serialize;

    /// Gives the packet in it, if that is for this member.
    fn handle_datagram<'a>(
        &mut self,
        source: Source,
        datagram: &'a mut [u8],
        now: Duration,
    ) -> Result<Option<&'a [u8]>, Loss>;
    fn send(&mut self, packet: &[u8]) -> Result<(), Loss>;
    /// Nothing may be done to it afterwards, but to take its last datagrams.
    fn leave(&mut self, now: Duration);
    fn status(&self, now: Duration) -> Self::Status;
}

/// What must differ at each start.
#[derive(Clone, Copy)]
pub(crate) struct Life {
    pub entropy: u128,
    /// It should be above all versions of earlier lives.
    pub version: u64,
}

#[derive(Clone, Debug, PartialEq)]
pub(crate) struct Transmit {
    pub to: SocketAddr,
    pub way: Way,
    pub bytes: Vec<u8>,
}

#[derive(Clone, Copy, Debug, PartialEq)]
pub(crate) enum Way {
    Plain,
    /// With this TTL.
    Scoped(u8),
    /// So that a member on the way gets it instead.
    Grabbable,
}

#[derive(Clone, Copy, Debug, PartialEq)]
pub(crate) enum Source {
    Udp(SocketAddr),
    /// It was sent [`Way::Grabbable`], and begins with its IP header.
    Grabbed,
}

/// Of a [`Carrier`].
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub enum Event {
    Tunnel {
        peer: String,
        kind: Kind,
        is_up: bool,
    },
    /// In LMAP's table.
    Member {
        peer: String,
        turn: Turn,
    },
    /// An adjacent member has no kind of tunnel in common with this one.
    Mismatch {
        peer: String,
    },
    /// A member has announced an address that the first of these has, and gets no tunnel.
    Clash {
        address: Ipv4Addr,
        names: [String; 2],
    },
    /// The server of a stub network joins the core, or leaves it.
    Core {
        is_joined: bool,
    },
    /// A target of d-RADAR's has become a neighbour, or is one no longer.
    Neighbour {
        peer: String,
        target: Ipv4Addr,
        state: State,
    },
    /// Whether nothing has changed for a while, and nothing is being looked for.
    Settled(bool),
}

pub type Dropped = BTreeMap<Loss, u64>;
