//! The virtio-net header in front of every frame on a TAP.
//!
//! It lets a kernel hand over up to 64 KiB of one TCP stream as a single packet, with the checksum
//! left undone. The engine passes both on as they are, and the receiving kernel accepts them.

use super::ethernet::{self, Ethernet};
use super::ipv4;

pub(crate) const HEADER_LEN: usize = 10;

const NEEDS_CHECKSUM: u8 = 1;
const GSO_NONE: u8 = 0;
const GSO_TCP4: u8 = 1;
const GSO_TCP6: u8 = 4;
const GSO_ECN: u8 = 0x80;
const IPV6_HEADER_LEN: usize = 40;
const TCP_HEADER_LEN: usize = 20;

/// What a packet amounts to on a real link.
#[derive(Clone, Copy, Debug, Default, PartialEq)]
pub(crate) struct WireSize {
    pub packets: u64,
    pub bytes: u64,
    pub largest_frame: usize,
}

/// Where the parts of an offload packet lie in its frame. All offsets are within the frame.
pub(crate) struct TcpLayout {
    pub is_ipv4: bool,
    pub ip: usize,
    pub tcp: usize,
    pub payload: usize,
    pub segment_size: usize,
}

/// `None` if the packet is malformed.
pub(crate) fn wire_size(raw: &[u8]) -> Option<WireSize> {
    let (header, frame) = raw.split_first_chunk::<HEADER_LEN>()?;
    Ethernet::new(frame)?;
    if header[1] == GSO_NONE {
        let bytes = frame.len() as u64;
        return Some(WireSize { packets: 1, bytes, largest_frame: frame.len() });
    }
    let layout = tcp_layout(raw)?;
    let data = frame.len() - layout.payload;
    let packets = data.div_ceil(layout.segment_size).max(1);
    Some(WireSize {
        packets: packets as u64,
        bytes: (data + packets * layout.payload) as u64,
        largest_frame: layout.payload + data.min(layout.segment_size),
    })
}

/// `None` unless this is a well-formed TCP offload packet.
pub(crate) fn tcp_layout(raw: &[u8]) -> Option<TcpLayout> {
    let (header, frame) = raw.split_first_chunk::<HEADER_LEN>()?;
    let field = |at: usize| usize::from(u16::from_ne_bytes([header[at], header[at + 1]]));
    let (segment_size, tcp) = (field(4), field(6));
    let (ethertype, ip) = Ethernet::new(frame)?.untagged()?;
    let (is_ipv4, ip_header_len) = match (header[1] & !GSO_ECN, ethertype) {
        (GSO_TCP4, ethernet::IPV4) => (true, ipv4::HEADER_LEN),
        (GSO_TCP6, ethernet::IPV6) => (false, IPV6_HEADER_LEN),
        _ => return None,
    };
    let payload = tcp + usize::from(frame.get(tcp + 12)? >> 4) * 4;
    let fits = ip + ip_header_len <= tcp && tcp + TCP_HEADER_LEN <= payload;
    (header[0] & NEEDS_CHECKSUM != 0 && segment_size > 0 && fits && payload <= frame.len())
        .then_some(TcpLayout { is_ipv4, ip, tcp, payload, segment_size })
}

/// Makes the header that of one real packet. Its checksum stays undone.
pub(crate) fn clear_segmentation(raw: &mut [u8]) {
    if let Some(header) = raw.first_chunk_mut::<HEADER_LEN>() {
        header[1..6].fill(0);
    }
}
