//! The virtio-net header in front of every frame on a TAP.
//!
//! It lets a kernel hand over up to 64 KiB of one TCP stream as a single packet, with the checksum
//! left undone. The engine passes both on as they are, and the receiving kernel accepts them.

use super::checksum::checksum;
use super::ethernet::{self, Ethernet};
use super::{flow, ipv4, ipv6};

pub(crate) const HEADER_LEN: usize = 10;

const NEEDS_CHECKSUM: u8 = 1;
const GSO_NONE: u8 = 0;
const GSO_TCP4: u8 = 1;
const GSO_TCP6: u8 = 4;
const GSO_ECN: u8 = 0x80;

pub(crate) const TCP_HEADER_LEN: usize = 20;
pub(crate) const TCP_CHECKSUM_AT: usize = 16;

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

impl WireSize {
    pub fn of_one(frame_len: usize) -> Self {
        Self { packets: 1, bytes: frame_len as u64, largest_frame: frame_len }
    }
}

/// `None` if the packet is malformed.
pub(crate) fn wire_size(raw: &[u8]) -> Option<WireSize> {
    let (header, frame) = raw.split_first_chunk::<HEADER_LEN>()?;
    Ethernet::new(frame)?;
    if header[1] == GSO_NONE {
        return Some(WireSize::of_one(frame.len()));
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
        (GSO_TCP6, ethernet::IPV6) => (false, ipv6::HEADER_LEN),
        _ => return None,
    };
    let payload = tcp + usize::from(frame.get(tcp + 12)? >> 4) * 4;
    let fits = ip + ip_header_len <= tcp && tcp + TCP_HEADER_LEN <= payload;
    (header[0] & NEEDS_CHECKSUM != 0 && segment_size > 0 && fits && payload <= frame.len())
        .then_some(TcpLayout { is_ipv4, ip, tcp, payload, segment_size })
}

/// `None` unless this is one TCP segment with data, straight behind a plain IP header, and with its checksum
/// undone, so that nothing can have damaged it.
pub(crate) fn segment_layout(raw: &[u8]) -> Option<TcpLayout> {
    let (header, frame) = raw.split_first_chunk::<HEADER_LEN>()?;
    let [tcp, offset] =
        [6, 8].map(|at| usize::from(u16::from_ne_bytes([header[at], header[at + 1]])));
    let (ethertype, ip) = Ethernet::new(frame)?.untagged()?;
    let is_ipv4 = ethertype == ethernet::IPV4;
    let is_plain = match (ethertype, frame.get(ip..tcp)?) {
        (ethernet::IPV4, &[0x45, _, high, low, _, _, 0 | 0x40, 0, _, flow::TCP, ..]) => {
            tcp - ip == ipv4::HEADER_LEN
                && ip + usize::from(u16::from_be_bytes([high, low])) == frame.len()
        }
        (ethernet::IPV6, &[_, _, _, _, high, low, flow::TCP, ..]) => {
            tcp - ip == ipv6::HEADER_LEN
                && tcp + usize::from(u16::from_be_bytes([high, low])) == frame.len()
        }
        _ => false,
    };
    let payload = tcp + usize::from(frame.get(tcp + 12)? >> 4) * 4;
    let segment_size = frame.len().checked_sub(payload).filter(|&len| len > 0)?;
    let is_undone = header[..2] == [NEEDS_CHECKSUM, GSO_NONE] && offset == 16;
    (is_plain && is_undone && tcp + TCP_HEADER_LEN <= payload).then_some(TcpLayout {
        is_ipv4,
        ip,
        tcp,
        payload,
        segment_size,
    })
}

/// Makes the header of one segment that of an offload packet.
pub(crate) fn set_segmentation(raw: &mut [u8], layout: &TcpLayout) {
    if let Some(header) = raw.first_chunk_mut::<HEADER_LEN>() {
        header[1] = if layout.is_ipv4 { GSO_TCP4 } else { GSO_TCP6 };
        header[2..4].copy_from_slice(&(layout.payload as u16).to_ne_bytes());
        header[4..6].copy_from_slice(&(layout.segment_size as u16).to_ne_bytes());
    }
}

/// Makes the header that of one real packet. Its checksum stays undone.
pub(crate) fn clear_segmentation(raw: &mut [u8]) {
    if let Some(header) = raw.first_chunk_mut::<HEADER_LEN>() {
        header[1..6].fill(0);
    }
}

/// Whether the transport checksum behind a plain IPv4 header holds only the sum of the pseudo-header so far. In a UDP
/// tunnel's packet it is the inner one that does.
pub(crate) fn is_checksum_undone(raw: &[u8]) -> bool {
    let outer = (super::ethernet::HEADER_LEN + super::ipv4::HEADER_LEN) as u16;
    let header = raw.first_chunk::<HEADER_LEN>();
    header.is_some_and(|it| it[0] & NEEDS_CHECKSUM != 0 && it[6..8] == outer.to_ne_bytes())
}

/// Does what the header of one real packet leaves to a network card, and clears it, so that the
/// receiver takes nothing on trust. `None` if it points outside the frame.
pub(crate) fn finish(raw: &mut [u8]) -> Option<()> {
    let (header, frame) = raw.split_first_chunk_mut::<HEADER_LEN>()?;
    if header[0] & NEEDS_CHECKSUM != 0 {
        let [start, offset] =
            [6, 8].map(|at| usize::from(u16::from_ne_bytes([header[at], header[at + 1]])));
        let covered = frame.get_mut(start..)?;
        // To UDP, 0 would mean that there is none. In TCP, Wireshark calls the other form of 0 an error.
        let sum = match checksum(covered) {
            0 if offset != TCP_CHECKSUM_AT => 0xffff,
            sum => sum,
        };
        covered.get_mut(offset..offset + 2)?.copy_from_slice(&sum.to_be_bytes());
    }
    header.fill(0);
    Some(())
}

/// Turns a TAP's packet into a TUN's, which has no Ethernet header, in place.
pub(crate) fn strip_ethernet(raw: &mut [u8]) -> Option<&[u8]> {
    let header = shifted(*raw.first_chunk()?, u16::wrapping_sub);
    let rest = raw.get_mut(ethernet::HEADER_LEN..)?;
    *rest.first_chunk_mut()? = header;
    Some(rest)
}

/// The reverse, for a TUN's packet that was read to just after the room for that header.
pub(crate) fn make_room_for_ethernet(raw: &mut [u8]) -> Option<()> {
    *raw.first_chunk_mut()? =
        shifted(*raw.get(ethernet::HEADER_LEN..)?.first_chunk()?, u16::wrapping_add);
    Some(())
}

/// With its two offsets moved by an Ethernet header.
fn shifted(mut header: [u8; HEADER_LEN], shift: fn(u16, u16) -> u16) -> [u8; HEADER_LEN] {
    for at in [2, 6] {
        let offset = u16::from_ne_bytes([header[at], header[at + 1]]);
        let offset = if offset == 0 { 0 } else { shift(offset, ethernet::HEADER_LEN as u16) };
        header[at..at + 2].copy_from_slice(&offset.to_ne_bytes());
    }
    header
}

#[test]
fn a_checksum_of_zero_is_all_ones_in_udp_alone() {
    for (offset, wanted) in [(6, [0xff; 2]), (TCP_CHECKSUM_AT, [0; 2])] {
        let mut raw = [0; HEADER_LEN + TCP_HEADER_LEN];
        raw[0] = NEEDS_CHECKSUM;
        raw[8..10].copy_from_slice(&(offset as u16).to_ne_bytes());
        raw[HEADER_LEN..][..2].fill(0xff);
        assert_eq!(finish(&mut raw), Some(()));
        assert_eq!(raw[HEADER_LEN + offset..][..2], wanted);
    }
}
