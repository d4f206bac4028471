//! IPv6 headers.

use std::net::Ipv6Addr;

use super::flow;

pub(crate) const HEADER_LEN: usize = 40;
pub(crate) const HOP_LIMIT: usize = 7;
const HOP_BY_HOP: u8 = 0;
const ROUTING: u8 = 43;
const DESTINATION_OPTIONS: u8 = 60;

pub(crate) struct Ipv6<'a> {
    header: &'a [u8; HEADER_LEN],
    payload: &'a [u8],
}

impl<'a> Ipv6<'a> {
    pub fn new(bytes: &'a [u8]) -> Option<Self> {
        bytes.split_first_chunk().map(|(header, payload)| Self { header, payload })
    }

    /// Version 6, exactly as long as it says, and without the one extension that routers must read.
    pub fn is_plain(&self) -> bool {
        let stated = u16::from_be_bytes([self.header[4], self.header[5]]);
        self.header[0] >> 4 == 6
            && usize::from(stated) == self.payload.len()
            && self.header[6] != HOP_BY_HOP
    }

    pub fn hop_limit(&self) -> u8 {
        self.header[HOP_LIMIT]
    }

    pub fn source(&self) -> Ipv6Addr {
        self.address(8)
    }

    pub fn destination(&self) -> Ipv6Addr {
        self.address(24)
    }

    /// Leaves out the flow label, which Linux changes when a connection times out.
    pub fn flow_hash(&self, seed: u64) -> u64 {
        let (mut protocol, mut rest) = (self.header[6], self.payload);
        while let (HOP_BY_HOP | ROUTING | DESTINATION_OPTIONS, &[next, len, ..]) = (protocol, rest)
        {
            (protocol, rest) = (next, rest.get(8 + 8 * usize::from(len)..).unwrap_or_default());
        }
        flow::hash(seed, &self.header[8..], protocol, rest)
    }

    fn address(&self, at: usize) -> Ipv6Addr {
        Ipv6Addr::from(std::array::from_fn::<u8, 16, _>(|index| self.header[at + index]))
    }
}
