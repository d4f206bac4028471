//! Each packet that comes out is compared with one built afresh, checksums and all.

use std::time::Duration;

use proptest::prelude::*;

use super::*;
use crate::counters::DropReason::NatFull;
use crate::packet::checksum::checksum;

const OUTER: Ipv4Addr = Ipv4Addr::new(169, 254, 64, 2);
const ICMP: u8 = 1;
const TCP: u8 = 6;
const UDP: u8 = 17;
const SYN: u8 = 0x02;
const ACK: u8 = 0x10;

fn client(number: u8, port: u16) -> SocketAddrV4 {
    SocketAddrV4::new([10, 0, 0, number].into(), port)
}

fn server(port: u16) -> SocketAddrV4 {
    SocketAddrV4::new([203, 0, 113, 5].into(), port)
}

fn outer(port: u16) -> SocketAddrV4 {
    SocketAddrV4::new(OUTER, port)
}

fn with_sum(mut bytes: Vec<u8>, at: usize, prefix: &[u8]) -> Vec<u8> {
    let sum = checksum(&[prefix, &bytes].concat());
    bytes[at..at + 2].copy_from_slice(&sum.to_be_bytes());
    bytes
}

fn ip(protocol: u8, from: Ipv4Addr, to: Ipv4Addr, fragment: [u16; 2], payload: &[u8]) -> Vec<u8> {
    let words = [
        0x4500,
        20 + payload.len() as u16,
        fragment[0],
        fragment[1],
        0x4000 | u16::from(protocol),
        0,
    ];
    let header =
        [words.map(u16::to_be_bytes).as_flattened(), &from.octets(), &to.octets()].concat();
    [&with_sum(header, 10, &[]), payload].concat()
}

fn pseudo_header(protocol: u8, from: SocketAddrV4, to: SocketAddrV4, len: u8) -> Vec<u8> {
    [from.ip().octets(), to.ip().octets(), [0, protocol, 0, len]].concat()
}

/// An echo goes to port 0, and its reply comes from there.
fn packet(protocol: u8, from: SocketAddrV4, to: SocketAddrV4, flags: u8) -> Vec<u8> {
    let (ports, mut payload) = ([from.port(), to.port()].map(u16::to_be_bytes), vec![0; 32]);
    payload[24..].copy_from_slice(b"contents");
    let payload = if protocol == ICMP {
        payload[0] = if to.port() == 0 { 8 } else { 0 };
        payload[4..6].copy_from_slice(&ports[usize::from(to.port() != 0)]);
        with_sum(payload, 2, &[])
    } else {
        payload[..4].copy_from_slice(ports.as_flattened());
        payload[13] = flags;
        with_sum(
            payload,
            if protocol == TCP { 16 } else { 6 },
            &pseudo_header(protocol, from, to, 32),
        )
    };
    ip(protocol, *from.ip(), *to.ip(), [7, 0], &payload)
}

fn error(from: Ipv4Addr, to: Ipv4Addr, quoted: &[u8]) -> Vec<u8> {
    ip(ICMP, from, to, [9, 0], &with_sum([&[3, 4, 0, 0, 0, 0, 5, 0], quoted].concat(), 2, &[]))
}

fn pass(nat: &mut Nat, way: Way, mut packet: Vec<u8>, seconds: u64) -> Result<Vec<u8>, DropReason> {
    nat.translate(way, &mut packet, false, Time::default() + Duration::from_secs(seconds))
        .map(|()| packet)
}

fn outer_port(
    nat: &mut Nat,
    from: SocketAddrV4,
    to: SocketAddrV4,
    seconds: u64,
) -> Result<u16, DropReason> {
    pass(nat, Way::Out, packet(UDP, from, to, 0), seconds)
        .map(|out| u16::from_be_bytes([out[20], out[21]]))
}

#[test]
fn flows_and_the_errors_about_them_are_translated_both_ways() {
    for (protocol, remote) in [(TCP, server(80)), (UDP, server(53)), (ICMP, server(0))] {
        let mut nat = Nat::new(OUTER);
        // The second client wants the first one's port.
        for (inner, outer) in [(client(1, 5000), outer(5000)), (client(2, 5000), outer(45_502))] {
            let [sent, seen] = [inner, outer].map(|from| packet(protocol, from, remote, SYN));
            let [heard, answer] = [inner, outer].map(|to| packet(protocol, remote, to, ACK));
            assert_eq!(pass(&mut nat, Way::Out, sent.clone(), 0), Ok(seen.clone()));
            assert_eq!(pass(&mut nat, Way::In, answer.clone(), 0), Ok(heard.clone()));
            for quoted in [28, 52] {
                let router = [198, 51, 100, 1].into();
                assert_eq!(
                    pass(&mut nat, Way::In, error(router, OUTER, &seen[..quoted]), 0),
                    Ok(error(router, *inner.ip(), &sent[..quoted]))
                );
                let from_inside = error(*client(9, 0).ip(), *remote.ip(), &heard[..quoted]);
                assert_eq!(
                    pass(&mut nat, Way::Out, from_inside, 0),
                    Ok(error(OUTER, *remote.ip(), &answer[..quoted]))
                );
            }
        }
    }
}

#[test]
fn a_checksum_that_is_undone_or_absent_stays_so() {
    let with_field = |from, field: u16| {
        let mut packet = packet(UDP, from, server(9), 0);
        packet[26..28].copy_from_slice(&field.to_be_bytes());
        packet
    };
    let undone = |from| with_field(from, !checksum(&pseudo_header(UDP, from, server(9), 32)));
    let (mut nat, mut sent) = (Nat::new(OUTER), undone(client(2, 5000)));
    assert_eq!(
        pass(&mut nat, Way::Out, with_field(client(1, 5000), 0), 0),
        Ok(with_field(outer(5000), 0))
    );
    nat.translate(Way::Out, &mut sent, true, Time::default()).unwrap();
    assert_eq!(sent, undone(outer(45_502)));
}

#[test]
fn a_mapping_serves_every_destination_keeps_range_and_parity_and_admits_only_answers() {
    let mut nat = Nat::new(OUTER);
    nat.set_inside(&["10.0.0.0/24".parse().unwrap()]);
    let ports = [1, 2, 3].map(|number| {
        [123, 5001].map(|port| outer_port(&mut nat, client(number, port), server(1), 0).unwrap())
    });
    assert!(
        ports.iter().all(|&[low, high]| low < 1024 && high >= 1024 && low & high & 1 == 1),
        "{ports:?}"
    );
    assert_eq!(outer_port(&mut nat, client(3, 5001), server(2), 0), Ok(ports[2][1]));
    assert_eq!(pass(&mut nat, Way::In, packet(UDP, server(3), outer(5001), 0), 0), Err(NatNoFlow));
    assert_eq!(outer_port(&mut nat, client(1, 1), client(7, 1), 0), Err(NoRoute));
    assert_eq!(
        pass(&mut nat, Way::Out, ip(47, OUTER, *server(0).ip(), [0, 0], &[0; 8]), 0),
        Err(NatUnsupported)
    );
}

#[test]
fn flows_last_as_long_as_the_rfcs_ask_and_errors_do_not_prolong_them() {
    let cases: [(u8, &[u8], u64); 7] = [
        (UDP, &[0], 300),
        (ICMP, &[0], 60),
        (TCP, &[SYN], 240),
        (TCP, &[SYN, SYN | ACK, ACK], 7440),
        (TCP, &[SYN, SYN | ACK, ACK | 1], 7440),
        (TCP, &[SYN, SYN | ACK, ACK | 1, ACK | 1, ACK], 240),
        (TCP, &[SYN, SYN | ACK, ACK, 4], 240),
    ];
    for (protocol, exchange, lasts_s) in cases {
        let (mut nat, remote) = (Nat::new(OUTER), server(if protocol == ICMP { 0 } else { 80 }));
        for (turn, &flags) in exchange.iter().enumerate() {
            let (way, from, to) =
                [(Way::Out, client(1, 5000), remote), (Way::In, remote, outer(5000))][turn % 2];
            pass(&mut nat, way, packet(protocol, from, to, flags), 0).unwrap();
        }
        let complaint = error(*remote.ip(), OUTER, &packet(protocol, outer(5000), remote, 0));
        assert!(pass(&mut nat, Way::In, complaint, lasts_s - 1).is_ok(), "{exchange:?}");
        assert_eq!(
            pass(&mut nat, Way::In, packet(protocol, remote, outer(5000), ACK), lasts_s),
            Err(NatNoFlow),
            "{exchange:?}"
        );
    }
}

#[test]
fn a_new_nat_takes_up_the_busy_connections_of_the_last() {
    let (mut old, mut new) = (Nat::new(OUTER), Nat::new(OUTER));
    for (number, port) in [(1, 5000), (2, 45_502)] {
        pass(&mut old, Way::Out, packet(TCP, client(number, 5000), server(80), ACK), 0).unwrap();
        pass(&mut old, Way::In, packet(TCP, server(80), outer(port), ACK), 100 * u64::from(number))
            .unwrap();
    }
    let now = Time::default() + Duration::from_secs(200);
    new.inherit(&old.report(now).busy, now);
    let answers = [5000, 45_502]
        .map(|port| pass(&mut new, Way::In, packet(TCP, server(80), outer(port), ACK), 7000));
    assert_eq!(answers, [Err(NatNoFlow), Ok(packet(TCP, server(80), client(2, 5000), ACK))]);
}

#[test]
fn fragments_go_out_in_any_order_apart_from_other_clients_and_come_in_after_their_first() {
    let cut = |whole: Vec<u8>, identifier| {
        let [from, to] =
            [12, 16].map(|at| Ipv4Addr::from(*whole[at..].first_chunk::<4>().unwrap()));
        [
            ip(UDP, from, to, [identifier, 0x2000], &whole[20..36]),
            ip(UDP, from, to, [identifier, 2], &whole[36..]),
        ]
    };
    let mut nat = Nat::new(OUTER);
    let identifiers = [1, 2].map(|number| {
        let [first, second] = cut(packet(UDP, client(number, number.into()), server(9), 0), 7);
        let [second, first] =
            [second, first].map(|piece| pass(&mut nat, Way::Out, piece, 0).unwrap());
        let identifier = u16::from_be_bytes([first[4], first[5]]);
        assert_eq!(
            [first, second],
            cut(packet(UDP, outer(number.into()), server(9), 0), identifier)
        );
        identifier
    });
    assert_ne!(identifiers[0], identifiers[1]);
    let answer = cut(packet(UDP, server(9), outer(2), 0), 5);
    assert_eq!(pass(&mut nat, Way::In, answer[1].clone(), 0), Err(NatNoFlow));
    assert_eq!(
        answer.map(|piece| pass(&mut nat, Way::In, piece, 0).unwrap()),
        cut(packet(UDP, server(9), client(2, 2), 0), 5)
    );
}

#[test]
fn a_greedy_client_leaves_room_for_others_loses_no_flow_and_gets_more_as_flows_expire() {
    let by_ports = |number, turn: usize| (client(number, turn as u16), server(1));
    let by_flows =
        |number, turn: usize| (client(number, 1 + (turn >> 16) as u16), server(turn as u16));
    for (flow, most) in [(&by_ports as &dyn Fn(_, _) -> _, 64_512), (&by_flows, flows::MOST_FLOWS)]
    {
        let mut nat = Nat::new(OUTER);
        let mut open = |number, turn, seconds| {
            let (from, to) = flow(number, turn);
            outer_port(&mut nat, from, to, seconds)
        };
        let taken =
            [1, 2, 3].map(|number| (1..).take_while(|&turn| open(number, turn, 0).is_ok()).count());
        assert!(
            taken[0] > 60_000
                && taken[1] > 3000
                && taken[2] > 200
                && taken.iter().sum::<usize>() < most,
            "{taken:?}"
        );
        assert_eq!((open(1, taken[0] + 1, 299), open(1, 1, 299).is_ok()), (Err(NatFull), true));
        assert!((taken[1] + 1..60_000).all(|turn| open(2, turn, 300).is_ok()));
    }
}

proptest! {
    #[test]
    fn no_damage_makes_it_panic_or_spoils_a_header(damage in prop::collection::vec((0..80usize, any::<u8>()), 0..4), len in 20..=80usize, is_undone: bool) {
        let mut nat = Nat::new(OUTER);
        let seen = pass(&mut nat, Way::Out, packet(TCP, client(1, 5000), server(80), SYN), 0).unwrap();
        for (way, mut bytes) in [(Way::In, error(*server(0).ip(), OUTER, &seen)), (Way::Out, packet(TCP, client(1, 1), server(1), 0))] {
            bytes.truncate(len);
            damage.iter().for_each(|&(at, byte)| bytes.get_mut(at).into_iter().for_each(|old| *old = byte));
            bytes[10..12].fill(0);
            let sum = checksum(&bytes[..20]);
            bytes[10..12].copy_from_slice(&sum.to_be_bytes());
            if bytes.len() >= 24 && way == Way::In {
                bytes[22..24].fill(0);
                bytes = [&bytes[..20], &with_sum(bytes[20..].into(), 2, &[])].concat();
            }
            let _ = nat.translate(way, &mut bytes, is_undone, Time::default());
            prop_assert_eq!(checksum(&bytes[..20]), 0);
        }
    }
}
