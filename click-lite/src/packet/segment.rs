//! Cuts a TCP offload packet into the packets that a network card would have sent.

use super::checksum::{checksum, replace_word};
use super::offload::{self, HEADER_LEN, TCP_CHECKSUM_AT, TcpLayout, WireSize};
use super::{Packet, Pool};

const FIN_AND_PSH: u8 = 0x09;
const CWR: u8 = 0x80;

/// Appends the real packets that `packet` stands for to `out`.
pub(crate) fn segment(packet: Packet, pool: &mut Pool, out: &mut Vec<Packet>) {
    let layout = offload::tcp_layout(packet.raw()).filter(|_| packet.notes().size.packets > 1);
    let Some(layout) = layout else { return out.push(packet) };
    let (headers, data) = packet.raw().split_at(HEADER_LEN + layout.payload);
    for (index, chunk) in data.chunks(layout.segment_size).enumerate() {
        let mut piece = pool.take(headers.len() + chunk.len());
        piece.raw_mut()[..headers.len()].copy_from_slice(headers);
        piece.raw_mut()[headers.len()..].copy_from_slice(chunk);
        offload::clear_segmentation(piece.raw_mut());
        mend_ip(piece.frame_mut(), &layout, index);
        mend_tcp(piece.frame_mut(), &layout, index, packet.frame().len());
        let len = piece.frame().len();
        *piece.notes_mut() = *packet.notes();
        piece.notes_mut().size = WireSize::of_one(len);
        out.push(piece);
    }
    pool.give(packet);
}

/// Gives the headers of a first segment the length of all that has been put behind it.
pub(super) fn mend_whole(frame: &mut [u8], layout: &TcpLayout) {
    mend_ip(frame, layout, 0);
    let (old, new) = (layout.payload + layout.segment_size - layout.tcp, frame.len() - layout.tcp);
    update(&mut frame[layout.tcp..], TCP_CHECKSUM_AT, |sum| {
        replace_word(sum, old as u16, new as u16)
    });
}

fn mend_ip(frame: &mut [u8], layout: &TcpLayout, index: usize) {
    let len = (frame.len() - layout.ip) as u16;
    let header = &mut frame[layout.ip..layout.tcp];
    if layout.is_ipv4 {
        update(header, 2, |_| len);
        update(header, 4, |id| id.wrapping_add(index as u16));
        update(header, 10, |_| 0);
        let sum = checksum(header);
        update(header, 10, |_| sum);
    } else {
        update(header, 4, |_| len.wrapping_sub(40));
    }
}

fn mend_tcp(frame: &mut [u8], layout: &TcpLayout, index: usize, whole_len: usize) {
    let offset = index * layout.segment_size;
    let is_last = frame.len() + offset == whole_len;
    let tcp = &mut frame[layout.tcp..];
    let sequence = u32::from_be_bytes([tcp[4], tcp[5], tcp[6], tcp[7]]);
    tcp[4..8].copy_from_slice(&sequence.wrapping_add(offset as u32).to_be_bytes());
    if index > 0 {
        tcp[13] &= !CWR;
    }
    if !is_last {
        tcp[13] &= !FIN_AND_PSH;
    }
    // An undone checksum holds the sum of the pseudo-header, which has the length in it.
    let (old, new) = ((whole_len - layout.tcp) as u16, tcp.len() as u16);
    update(tcp, TCP_CHECKSUM_AT, |sum| replace_word(sum, old, new));
}

fn update(bytes: &mut [u8], at: usize, change: impl FnOnce(u16) -> u16) {
    let word = change(u16::from_be_bytes([bytes[at], bytes[at + 1]]));
    bytes[at..at + 2].copy_from_slice(&word.to_be_bytes());
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::packet::ipv4::Ipv4;
    use crate::packet::samples;

    #[test]
    fn segments_carry_the_stream_in_order_with_headers_of_their_own() {
        let data: Vec<u8> = (0..2500).map(|i| (i % 251) as u8).collect();
        let raw = samples::tcp_offload([2; 6], &data, 1000);
        let mut pool = Pool::default();
        let mut packet = pool.take(raw.len());
        packet.raw_mut().copy_from_slice(&raw);
        packet.notes_mut().size = offload::wire_size(&raw).unwrap();
        assert_eq!(packet.notes().size, WireSize { packets: 3, bytes: 2662, largest_frame: 1054 });

        let mut pieces = Vec::new();
        segment(packet, &mut pool, &mut pieces);

        let frames: Vec<&[u8]> = pieces.iter().map(Packet::frame).collect();
        assert_eq!(frames.iter().flat_map(|f| &f[54..]).copied().collect::<Vec<_>>(), data);
        let sequences = frames.iter().map(|f| u32::from_be_bytes(f[38..42].try_into().unwrap()));
        assert_eq!(sequences.collect::<Vec<_>>(), [u32::MAX - 499, 500, 1500]);
        assert_eq!(frames.iter().map(|f| f[47]).collect::<Vec<_>>(), [0x90, 0x10, 0x19]);
        for frame in frames {
            assert!(Ipv4::in_frame(frame).unwrap().is_plain());
            assert_eq!(frame[50..52], samples::pseudo_header_sum(frame).to_be_bytes());
        }
    }
}
