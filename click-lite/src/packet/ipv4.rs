//! IPv4 headers in untagged Ethernet frames.

use std::net::Ipv4Addr;

use super::checksum::{checksum, replace_word};
use super::ethernet;

pub(crate) const HEADER_LEN: usize = 20;
const TCP: u8 = 6;
const UDP: u8 = 17;

pub(crate) struct Ipv4<'a> {
    header: &'a [u8; HEADER_LEN],
    payload: &'a [u8],
}

impl<'a> Ipv4<'a> {
    pub fn in_frame(frame: &'a [u8]) -> Option<Self> {
        let (header, payload) = frame.get(ethernet::HEADER_LEN..)?.split_first_chunk()?;
        Some(Self { header, payload })
    }

    /// Version 4 without options, with the right checksum, and exactly as long as it says.
    pub fn is_plain(&self) -> bool {
        self.header[0] == 0x45
            && usize::from(self.word(2)) == HEADER_LEN + self.payload.len()
            && checksum(self.header) == 0
    }

    pub fn ttl(&self) -> u8 {
        self.header[8]
    }

    pub fn source(&self) -> Ipv4Addr {
        self.address(12)
    }

    pub fn destination(&self) -> Ipv4Addr {
        self.address(16)
    }

    /// Equal for all packets of a flow. Fragments hash without ports, which only the first one has.
    pub fn flow_hash(&self, seed: u64) -> u64 {
        let protocol = self.header[9];
        let is_fragment = self.word(6) & 0x3fff != 0;
        let ports = match self.payload.first_chunk() {
            Some(&ports) if matches!(protocol, TCP | UDP) && !is_fragment => ports,
            _ => [0; 4],
        };
        let addresses = pair(self.source().into(), self.destination().into());
        mix(mix(seed ^ addresses) ^ pair(protocol.into(), u32::from_be_bytes(ports)))
    }

    fn word(&self, at: usize) -> u16 {
        u16::from_be_bytes([self.header[at], self.header[at + 1]])
    }

    fn address(&self, at: usize) -> Ipv4Addr {
        Ipv4Addr::from(u32::from(self.word(at)) << 16 | u32::from(self.word(at + 2)))
    }
}

pub(crate) fn decrement_ttl(frame: &mut [u8]) {
    let header = frame.get_mut(ethernet::HEADER_LEN..).and_then(<[u8]>::first_chunk_mut);
    let Some::<&mut [u8; HEADER_LEN]>(header) = header else { return };
    let old = u16::from_be_bytes([header[8], header[9]]);
    header[8] = header[8].saturating_sub(1);
    let new = u16::from_be_bytes([header[8], header[9]]);
    let sum = replace_word(!u16::from_be_bytes([header[10], header[11]]), old, new);
    header[10..12].copy_from_slice(&(!sum).to_be_bytes());
}

fn pair(high: u32, low: u32) -> u64 {
    u64::from(high) << 32 | u64::from(low)
}

/// Spreads every input bit over the whole word, with SplitMix64's constants.
fn mix(mut x: u64) -> u64 {
    x = (x ^ (x >> 30)).wrapping_mul(0xbf58_476d_1ce4_e5b9);
    x = (x ^ (x >> 27)).wrapping_mul(0x94d0_49bb_1331_11eb);
    x ^ (x >> 31)
}
