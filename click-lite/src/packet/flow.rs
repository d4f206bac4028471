//! Hashes that are equal for all packets of a flow.

use super::ethernet::{self, Ethernet};
use super::ipv4::Ipv4;
use super::ipv6::Ipv6;

pub(crate) const TCP: u8 = 6;
pub(crate) const UDP: u8 = 17;

/// Frames that are not IP go by their addresses and type.
pub(crate) fn hash_frame(frame: &[u8], seed: u64) -> u64 {
    let of_ip = match Ethernet::new(frame).and_then(|frame| frame.untagged()) {
        Some((ethernet::IPV4, start)) => Ipv4::new(&frame[start..]).map(|ip| ip.flow_hash(seed)),
        Some((ethernet::IPV6, start)) => Ipv6::new(&frame[start..]).map(|ip| ip.flow_hash(seed)),
        _ => None,
    };
    let header = frame.iter().take(ethernet::HEADER_LEN);
    of_ip.unwrap_or_else(|| header.fold(seed, |hash, &byte| mix(hash ^ u64::from(byte))))
}

/// `transport` is empty for a fragment: only the first one has ports.
pub(super) fn hash(seed: u64, addresses: &[u8], protocol: u8, transport: &[u8]) -> u64 {
    let ports = transport.first_chunk().filter(|_| matches!(protocol, TCP | UDP));
    let words = addresses.as_chunks().0.iter().map(|&word| u64::from_be_bytes(word));
    let last =
        u64::from(protocol) << 32 | u64::from(ports.map_or(0, |&ports| u32::from_be_bytes(ports)));
    words.chain([last]).fold(seed, |hash, word| mix(hash ^ word))
}

/// Spreads every input bit over the whole word, with SplitMix64's constants.
pub(crate) fn mix(mut x: u64) -> u64 {
    x = (x ^ (x >> 30)).wrapping_mul(0xbf58_476d_1ce4_e5b9);
    x = (x ^ (x >> 27)).wrapping_mul(0x94d0_49bb_1331_11eb);
    x ^ (x >> 31)
}
