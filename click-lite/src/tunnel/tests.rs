use std::time::Duration;

use proptest::prelude::*;

use super::format::{HEADER_LEN, Header, Label, Probe};
use super::*;
use crate::packet::Pool;
use crate::time::Time;

fn at(ms: u64) -> Time {
    Time::default() + Duration::from_millis(ms)
}

fn packed(lens: &[usize], datagram_len: usize) -> (Vec<Vec<u8>>, Vec<Vec<u8>>) {
    let packet = |(n, &len): (usize, &usize)| Vec::from_iter((0..len).map(|i| (i * 7 + n) as u8));
    let (packets, mut packer) =
        (Vec::from_iter(lens.iter().enumerate().map(packet)), Packer::default());
    for (n, packet) in packets.iter().enumerate() {
        packer.add(Label { wire: 1, sequence: n as u32, time: at(0) }, packet, datagram_len);
    }
    (packets, packer.datagrams().map(|datagram| datagram.to_vec()).collect())
}

fn assembled<'a>(datagrams: impl Iterator<Item = &'a Vec<u8>>) -> Vec<Vec<u8>> {
    let (mut assembler, mut pool, mut whole) = (Assembler::default(), Pool::default(), Vec::new());
    for datagram in datagrams {
        assembler.handle(&datagram[HEADER_LEN..], &mut pool, &mut whole).unwrap();
    }
    whole.sort_by_key(|(label, _)| label.sequence);
    whole.iter().map(|(_, packet)| packet.raw().to_vec()).collect()
}

proptest! {
    #[test]
    fn packets_of_any_size_cross_in_any_order(lens in prop::collection::vec(1..5000usize, 1..12)) {
        let (packets, datagrams) = packed(&lens, 1200);
        prop_assert!(datagrams.iter().rev().skip(1).all(|datagram| datagram.len() == 1200));
        prop_assert_eq!(&assembled(datagrams.iter()), &packets);
        prop_assert_eq!(&assembled(datagrams.iter().rev()), &packets);
    }

    #[test]
    fn a_damaged_datagram_never_gives_more_than_its_packets(place in 0..1200usize, byte: u8, len in 0..1200usize) {
        let mut datagram = packed(&[100, 200, 3000], 1200).1.remove(0);
        datagram[place] = byte;
        let (body, mut whole) = (&datagram[HEADER_LEN..len.max(HEADER_LEN)], Vec::new());
        let _ = Assembler::default().handle(body, &mut Pool::default(), &mut whole);
        prop_assert!(whole.len() <= 2);
    }
}

#[test]
fn a_lost_datagram_loses_only_the_packets_in_it() {
    let (packets, mut datagrams) = packed(&[100, 65_000, 100], 1200);
    datagrams.remove(5);
    assert_eq!(assembled(datagrams.iter()), [packets[0].clone(), packets[2].clone()]);
}

#[test]
fn a_truncated_datagram_has_no_header() {
    let (header, mut datagram) =
        (Header { is_probe: false, incarnation: at(1), counter: 2 }, [0; 99]);
    header.write(&mut datagram);
    assert_eq!(Header::read(&datagram).map(|(read, _)| read), Some(header));
    assert_eq!(Header::read(&datagram[..98]), None);
}

#[test]
fn a_datagram_is_admitted_once_and_never_from_an_earlier_engine() {
    let mut guard = ReplayGuard::default();
    let mut admit =
        |ms, counter| guard.admit(Header { is_probe: false, incarnation: at(ms), counter });
    assert_eq!(
        [admit(1, 5), admit(1, 4), admit(1, 5)],
        [Ok(true), Ok(false), Err(Refusal::Replayed)]
    );
    assert_eq!([admit(1, 1029), admit(1, 5)], [Ok(false), Err(Refusal::Replayed)]);
    assert_eq!([admit(2, 0), admit(1, 2000)], [Ok(true), Err(Refusal::Replayed)]);
}

/// Two hosts 10 ms apart. The second one's clock is an hour ahead.
struct Pair {
    paths: [Path; 2],
    flying: Vec<(u64, usize, Probe)>,
    ms: u64,
}

const AHEAD: [u64; 2] = [0, 3_600_000];

impl Pair {
    fn new() -> Self {
        Self { paths: AHEAD.map(|ms| Path::new(at(ms))), flying: Vec::new(), ms: 0 }
    }

    /// `mtus` are those of the way from each host; 0 cuts it.
    fn run(&mut self, span_ms: u64, mtus: [u16; 2]) -> [PathReport; 2] {
        for ms in self.ms..self.ms + span_ms {
            for (_, to, probe) in self.flying.extract_if(.., |&mut (due, ..)| due == ms) {
                let mut bytes = Vec::new();
                probe.write(&mut bytes);
                self.paths[to].handle_datagram(at(ms + AHEAD[to]));
                self.paths[to].handle_probe(Probe::read(&bytes).unwrap(), at(ms + AHEAD[to]));
            }
            for from in 0..2 {
                let probes =
                    self.paths[from].poll_probes(at(ms + AHEAD[from])).into_iter().flatten();
                let fitting = probes.filter(|probe| probe.tests_mtu.max(1) <= mtus[from]);
                self.flying.extend(fitting.map(|probe| (ms + 10, 1 - from, probe)));
            }
        }
        self.ms += span_ms;
        [0, 1].map(|host| self.paths[host].report(at(self.ms + AHEAD[host])))
    }
}

#[test]
fn probes_find_the_delay_the_clock_and_each_directions_mtu() {
    let mut pair = Pair::new();
    let up = |mtu| PathReport { state: PathState::Up, rtt: Some(Duration::from_millis(20)), mtu };
    assert_eq!(pair.run(500, [1500, 9000]), [up(1500), up(8900)]);
    assert_eq!(
        pair.paths[0].departure_and_arrival(at(AHEAD[1] + 450), at(500)),
        (at(450), at(460))
    );
    assert_eq!(pair.run(1000, [1300, 1450]), [up(1280), up(1400)]);
}

#[test]
fn a_failure_of_either_direction_shows_at_both_ends_within_a_second_and_so_does_the_repair() {
    let states = |reports: [PathReport; 2]| reports.map(|report| report.state);
    for cut in [[0, 0], [0, 1500], [1500, 0]] {
        let mut pair = Pair::new();
        assert_eq!(states(pair.run(1000, cut)), [PathState::Connecting; 2]);
        assert_eq!(states(pair.run(1500, cut)), [PathState::Down; 2]);
        assert_eq!(states(pair.run(1000, [1500; 2])), [PathState::Up; 2]);
        assert_eq!(states(pair.run(400, cut)), [PathState::Up; 2]);
        assert_eq!(states(pair.run(400, cut)), [PathState::Down; 2]);
        assert_eq!(states(pair.run(300, [1500; 2])), [PathState::Up; 2]);
    }
}

#[test]
fn a_path_stays_up_for_as_long_as_it_has_said() {
    let (mut pair, steady_ms) =
        (Pair::new(), |pair: &Pair| pair.paths[0].steady_for(at(pair.ms)).as_millis() as u64);
    pair.run(50, [1500; 2]);
    assert_eq!(steady_ms(&pair), 0);
    pair.run(1000, [1500; 2]);
    assert!(steady_ms(&pair) > 400);
    pair.run(50, [0; 2]);
    assert_eq!(pair.run(steady_ms(&pair) - 1, [0; 2])[0].state, PathState::Up);
    assert_eq!(pair.run(1, [0; 2])[0].state, PathState::Down);
}
