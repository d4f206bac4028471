//! IPv4 headers.

use std::net::Ipv4Addr;

use super::checksum::{checksum, replace_word};
use super::{ethernet, flow};

pub(crate) const HEADER_LEN: usize = 20;
pub(crate) const TTL: usize = 8;

pub struct Ipv4<'a> {
    header: &'a [u8; HEADER_LEN],
    /// With any options.
    rest: &'a [u8],
}

impl<'a> Ipv4<'a> {
    pub fn new(bytes: &'a [u8]) -> Option<Self> {
        bytes.split_first_chunk().map(|(header, rest)| Self { header, rest })
    }

    /// The frame must have no VLAN tag.
    pub fn in_frame(frame: &'a [u8]) -> Option<Self> {
        Self::new(frame.get(ethernet::HEADER_LEN..)?)
    }

    /// Version 4 without options, with the right checksum, and exactly as long as it says.
    #[inline]
    pub fn is_plain(&self) -> bool {
        self.header[0] == 0x45
            && self.total_len() == HEADER_LEN + self.rest.len()
            && checksum(self.header) == 0
    }

    pub fn header(&self) -> &'a [u8; HEADER_LEN] {
        self.header
    }

    pub fn header_len(&self) -> usize {
        usize::from(self.header[0] & 0xf) * 4
    }

    pub fn total_len(&self) -> usize {
        self.word(2).into()
    }

    pub fn ttl(&self) -> u8 {
        self.header[TTL]
    }

    pub fn protocol(&self) -> u8 {
        self.header[9]
    }

    pub fn source(&self) -> Ipv4Addr {
        self.address(12)
    }

    pub fn destination(&self) -> Ipv4Addr {
        self.address(16)
    }

    pub fn is_fragment(&self) -> bool {
        self.word(6) & 0x3fff != 0
    }

    /// Empty in a fragment after the first.
    pub fn transport(&self) -> &'a [u8] {
        let options =
            self.header_len().checked_sub(HEADER_LEN).filter(|_| self.word(6) & 0x1fff == 0);
        options.and_then(|options| self.rest.get(options..)).unwrap_or_default()
    }

    pub fn flow_hash(&self, seed: u64) -> u64 {
        let transport = if self.is_fragment() { &[] } else { self.transport() };
        flow::hash(seed, &self.header[12..], self.protocol(), transport)
    }

    fn word(&self, at: usize) -> u16 {
        u16::from_be_bytes([self.header[at], self.header[at + 1]])
    }

    fn address(&self, at: usize) -> Ipv4Addr {
        Ipv4Addr::from(u32::from(self.word(at)) << 16 | u32::from(self.word(at + 2)))
    }
}

/// Changes one byte of the header at the start of `ip`, and its checksum to match.
#[inline]
pub(crate) fn set_byte(ip: &mut [u8], at: usize, value: u8) {
    let Some(header) = ip.first_chunk_mut::<HEADER_LEN>() else { return };
    let word = |header: &[u8; HEADER_LEN], at: usize| {
        u16::from_be_bytes([header[at & !1], header[at | 1]])
    };
    let old = word(header, at);
    header[at] = value;
    let sum = replace_word(!word(header, 10), old, word(header, at));
    header[10..12].copy_from_slice(&(!sum).to_be_bytes());
}
