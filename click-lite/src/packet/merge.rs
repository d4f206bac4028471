//! Joins the segments of a TCP stream again, as a busy network card does. It undoes `segment`.

use std::collections::VecDeque;
use std::time::Duration;

use super::offload::{self, HEADER_LEN, TcpLayout};
use super::{Packet, Pool, segment};
use crate::time::Time;

/// A write costs the engine some 10 µs, so at 40,000 a second they take nearly half of its time.
const BUSY_GAP: Duration = Duration::from_micros(25);
/// How long that must have lasted.
const BUSY_FOR: Duration = Duration::from_millis(10);
/// Of packets for other ports, between two of a stream.
const MOST_SKIPPED: usize = 64;
const PSH: u8 = 0x08;
const ACK_AND_ECE: u8 = 0x50;

/// Tells from the logical times of real packets whether they are too many to write one by one. So a
/// stall of the host does not count.
#[derive(Default)]
pub(crate) struct Load {
    busy_until: Time,
}

impl Load {
    pub fn is_high_with(&mut self, packet: &Packet) -> bool {
        let (time, size) = (packet.notes().time, packet.notes().size);
        let cost = BUSY_GAP.as_nanos() as i64 * size.packets as i64;
        self.busy_until = self.busy_until.max(time).plus_nanos(cost).min(time + 2 * BUSY_FOR);
        self.busy_until > time + BUSY_FOR
    }
}

/// `first`, with those next in `waiting` for its port that continue it. It waits for none.
pub(crate) fn merge(
    port: usize,
    first: Packet,
    waiting: &mut VecDeque<(usize, Packet)>,
    pool: &mut Pool,
) -> Packet {
    let Some(layout) = offload::segment_layout(first.raw()) else { return first };
    let (mut whole, mut place) = (first, 0);
    while let Some(skipped) = waiting.range(place..).take(MOST_SKIPPED).position(|it| it.0 == port)
        && continues(&whole, &waiting[place + skipped].1, &layout)
        && let Some((_, next)) = waiting.remove(place + skipped)
    {
        place += skipped;
        whole = append(whole, &next, &layout, pool);
        pool.give(next);
    }
    if whole.notes().size.packets > 1 {
        segment::mend_whole(whole.frame_mut(), &layout);
        offload::set_segmentation(whole.raw_mut(), &layout);
    }
    whole
}

/// Whether cutting the two up again would give just `next`. `whole` has its first segment's headers.
fn continues(whole: &Packet, next: &Packet, layout: &TcpLayout) -> bool {
    let &TcpLayout { ip, tcp, payload, segment_size, is_ipv4 } = layout;
    let is_alike = offload::segment_layout(next.raw()).is_some_and(|it| {
        (it.tcp, it.payload) == (tcp, payload) && it.segment_size <= segment_size
    });
    let (count, whole, next) = (whole.notes().size.packets as usize, whole.frame(), next.frame());
    let data = whole.len() - payload;
    if !is_alike || data != count * segment_size || data + next.len() - ip > u16::MAX.into() {
        return false;
    }
    let ahead = |at: usize, len: usize| {
        let number =
            |frame: &[u8]| frame[at..][..len].iter().fold(0, |n, &it| n << 8 | u32::from(it));
        number(next).wrapping_sub(number(whole)) as usize
    };
    // All but the lengths, the numbers, the flags and the checksums.
    let fixed = match is_ipv4 {
        true => [0..ip + 2, ip + 6..ip + 10, ip + 12..tcp + 4],
        false => [0..ip + 4, ip + 6..tcp, tcp..tcp + 4],
    };
    let of_tcp = [tcp + 8..tcp + 13, tcp + 14..tcp + 16, tcp + 18..payload];
    fixed.into_iter().chain(of_tcp).all(|part| whole[part.clone()] == next[part])
        && ahead(tcp + 4, 4) == data
        && (!is_ipv4 || ahead(ip + 4, 2) as u16 == count as u16)
        && whole[tcp + 13] & !ACK_AND_ECE == 0
        && whole[tcp + 13] == next[tcp + 13] & !PSH
}

fn append(mut whole: Packet, next: &Packet, layout: &TcpLayout, pool: &mut Pool) -> Packet {
    if whole.notes().size.packets == 1 {
        let larger = pool.copy_to_largest(&whole);
        pool.give(std::mem::replace(&mut whole, larger));
    }
    let data = &next.raw()[HEADER_LEN + layout.payload..];
    let storage = &mut *whole.0;
    storage.buffer[storage.len..][..data.len()].copy_from_slice(data);
    storage.len += data.len();
    storage.notes.size.packets += 1;
    storage.notes.size.bytes += next.notes().size.bytes;
    whole.frame_mut()[layout.tcp + 13] = next.frame()[layout.tcp + 13];
    whole
}

#[cfg(test)]
mod tests {
    use proptest::prelude::*;

    use super::*;
    use crate::packet::samples;

    fn packet(raw: &[u8]) -> Packet {
        let mut packet = Pool::default().take(raw.len());
        packet.raw_mut().copy_from_slice(raw);
        packet.notes_mut().size = offload::wire_size(raw).unwrap();
        packet
    }

    fn cut(raw: &[u8]) -> Vec<Vec<u8>> {
        let mut pieces = Vec::new();
        segment::segment(packet(raw), &mut Pool::default(), &mut pieces);
        pieces.iter().map(|piece| piece.raw().to_vec()).collect()
    }

    /// With ACK and PSH, in segments of 100 bytes.
    fn stream(len: usize, is_ipv4: bool) -> Vec<u8> {
        let mut raw = samples::tcp_offload([2; 6], &Vec::from_iter((0..len).map(|n| n as u8)), 100);
        raw[HEADER_LEN + 47] = 0x18;
        if !is_ipv4 {
            let mut front = samples::udp6([2; 6], 1, len + 12)[..HEADER_LEN + 54].to_vec();
            let fields = [74u16, 100, 54, 16].map(u16::to_ne_bytes).concat();
            front[..HEADER_LEN].copy_from_slice(&[&[1, 4], &fields[..]].concat());
            front[HEADER_LEN + 20] = 6;
            raw.splice(..HEADER_LEN + 34, front);
        }
        raw
    }

    fn merged(all: impl IntoIterator<Item = (usize, Vec<u8>)>) -> Vec<(usize, Vec<u8>)> {
        let mut waiting = all.into_iter().map(|(port, raw)| (port, packet(&raw))).collect();
        std::iter::from_fn(|| {
            let (port, first) = VecDeque::pop_front(&mut waiting)?;
            Some((port, merge(port, first, &mut waiting, &mut Pool::default()).raw().to_vec()))
        })
        .collect()
    }

    #[test]
    fn segments_become_what_they_were_cut_from_past_those_for_other_ports() {
        let [four, six] = [true, false].map(|is_ipv4| stream(950, is_ipv4));
        let mixed = cut(&four).into_iter().zip(cut(&six)).flat_map(|(a, b)| [(0, a), (1, b)]);
        assert_eq!(merged(mixed), [(0, four), (1, six)]);
    }

    #[test]
    fn a_gap_a_mark_or_a_finished_checksum_ends_a_run() {
        let mut pieces = cut(&stream(1100, true));
        pieces[5] = samples::with_ip_bytes(pieces[5].clone(), 1, &[3]);
        offload::finish(&mut pieces[8]).unwrap();
        pieces.remove(2);
        let runs = merged(pieces.into_iter().map(|raw| (0, raw)));
        assert_eq!(Vec::from_iter(runs.iter().map(|it| cut(&it.1).len())), [2, 2, 1, 2, 1, 2]);
    }

    #[test]
    fn only_a_lasting_rate_of_over_40000_a_second_is_a_high_load() {
        let first_high = |every_us: u64| {
            let (mut load, mut packet) = (Load::default(), packet(&samples::udp([2; 6], 1, 9)));
            (0..100_000).find(|count| {
                packet.notes_mut().time = Time::default() + Duration::from_micros(count * every_us);
                load.is_high_with(&packet)
            })
        };
        assert_eq!([25, 15, 0].map(first_high), [None, Some(998), Some(400)]);
    }

    proptest! {
        #![proptest_config(ProptestConfig { cases: 2000, failure_persistence: None, ..Default::default() })]
        /// The bytes that are spared are checksums, which are made anew.
        #[test]
        fn whatever_the_headers_hold_cutting_gives_back_the_same_frames(is_ipv4: bool, damage in prop::collection::vec((0..4usize, 0..90usize, any::<u8>()), 0..3)) {
            let mut pieces = cut(&stream(350, is_ipv4));
            let spared: &[usize] = if is_ipv4 { &[1, 34, 35, 60, 61] } else { &[1, 80, 81] };
            damage.into_iter().filter(|it| !spared.contains(&it.1)).for_each(|(piece, at, byte)| pieces[piece][at] = byte);
            let again = merged(pieces.iter().map(|raw| (0, raw.clone()))).into_iter().flat_map(|it| cut(&it.1));
            let frame = |raw: Vec<u8>| Vec::from_iter((HEADER_LEN..raw.len()).filter(|at| !spared.contains(at)).map(|at| raw[at]));
            prop_assert_eq!(Vec::from_iter(again.map(frame)), Vec::from_iter(pieces.into_iter().map(frame)));
        }
    }
}
