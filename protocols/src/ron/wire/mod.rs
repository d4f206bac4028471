//! The messages inside envelopes. A first byte tells a `probe` from a packet with a `header`.
//!
//! Link state and rosters are packets too, and so are routed through the overlay itself. Numbers are big-endian.

pub(super) mod header;
pub(super) mod link_state;
pub(super) mod probe;
pub(super) mod roster;

use crate::overlay::Loss;
use crate::overlay::text::ended;
use header::Header;
use probe::Probe;

pub(super) enum Message<'a> {
    Probe(Probe),
    Packet(Header, &'a [u8]),
}

impl<'a> Message<'a> {
    pub fn read(mut bytes: &'a [u8]) -> Result<Self, Loss> {
        match bytes.first() {
            Some(&header::VERSION) => Ok(Self::Packet(Header::read(&mut bytes)?, bytes)),
            _ => Probe::read(bytes).map(Self::Probe),
        }
    }
}
