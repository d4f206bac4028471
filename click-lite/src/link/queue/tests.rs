use std::collections::BTreeSet;

use crate::counters::DropReason::{self, QueueFull};
use crate::link::rig::*;
use crate::link::{Aqm, Conditions, QueueLimit};
use crate::packet::ipv4::Ipv4;
use crate::packet::samples::{self, with_ip_bytes};

const SIGNALLED: DropReason = DropReason::Aqm;

fn wire(aqm: Aqm, ecn: bool) -> Wire {
    Wire::new(Conditions { rate: RATE, aqm, ecn, ..Conditions::default() })
}

fn capable() -> Vec<u8> {
    with_ip_bytes(frame(1, FRAME), 1, &[2])
}

/// The mean time that the last thousand have waited, in ms.
fn late_wait_ms(arrivals: &[Arrival], every_us: u64) -> f64 {
    arrivals
        .iter()
        .rev()
        .take(1000)
        .map(|it| (it.us - 1000 - every_us * u64::from(it.number)) as f64)
        .sum::<f64>()
        / 1e6
}

/// The first frame waits 5 ms at 5 ms, so the first drop is an interval later. Then they come after
/// 100 ms over the square root of their count: at 205, 275.7, 333.4 and 383.4 ms.
const CODEL_TIMES_MS: [u64; 5] = [105, 205, 276, 334, 384];

#[test]
fn codel_drops_by_its_control_law() {
    for aqm in [Aqm::Codel, Aqm::FqCodel] {
        let arrivals = wire(aqm, false).stream(420, 0).arrivals();
        let after_gaps = arrivals.windows(2).filter(|pair| pair[1].number > pair[0].number + 1);
        assert_eq!(Vec::from_iter(after_gaps.map(|pair| pair[0].us / 1000)), CODEL_TIMES_MS);
    }
}

#[test]
fn codel_marks_where_it_would_drop_if_the_link_and_the_sender_allow() {
    let mut marking = wire(Aqm::Codel, true);
    (0..420).for_each(|_| marking.send_raw(capable(), 0));
    let arrivals = marking.arrivals();
    let marked = arrivals
        .iter()
        .filter(|it| it.raw[25] == 3 && Ipv4::in_frame(&it.raw[10..]).unwrap().is_plain());
    assert_eq!(Vec::from_iter(marked.map(|it| it.us / 1000 - 1)), CODEL_TIMES_MS);
    assert_eq!((arrivals.len(), marking.counters().marked), (420, 5));

    let mut of_ipv6 = wire(Aqm::Codel, true);
    let mut raw = samples::udp6([2; 6], 1, FRAME - 62);
    raw[25] = 0x10;
    (0..420).for_each(|_| of_ipv6.send_raw(raw.clone(), 0));
    assert_eq!(of_ipv6.arrivals().iter().filter(|it| it.raw[25] == 0x30).count(), 5);

    for (ecn, raw) in [(true, frame(1, FRAME)), (false, capable())] {
        let mut dropping = wire(Aqm::Codel, ecn);
        (0..420).for_each(|_| dropping.send_raw(raw.clone(), 0));
        assert_eq!(dropping.arrivals().len(), 415);
    }
}

#[test]
fn no_discipline_touches_a_short_burst_or_a_load_that_fits() {
    for aqm in [Aqm::Red, Aqm::Codel, Aqm::FqCodel, Aqm::Pie] {
        assert_eq!(wire(aqm, false).stream(80, 0).numbers(), Vec::from_iter(0..80), "{aqm:?}");
        assert_eq!(wire(aqm, false).stream(5000, 1000).numbers().len(), 5000, "{aqm:?}");
    }
}

/// The load is 5% over the rate, and does not yield.
#[test]
fn under_overload_each_discipline_settles_at_its_own_delay_and_keeps_the_wire_busy() {
    // RED signals twice as often as its curve says, so 4.8% is a quarter of the way from 83 packets to 250.
    let cases = [
        (Aqm::Droptail, 995.0..1001.0),
        (Aqm::Red, 115.0..135.0),
        (Aqm::Codel, 3.0..15.0),
        (Aqm::Pie, 11.0..19.0),
    ];
    for (aqm, wanted) in cases {
        let mut wire = wire(aqm, false).stream(42_000, 952);
        let arrivals = wire.arrivals();
        let wait = late_wait_ms(&arrivals, 952);
        assert!(wanted.contains(&wait), "{aqm:?}: {wait}");
        assert!(arrivals.len() as f64 > 0.99 * arrivals.last().unwrap().us as f64 / 1e3, "{aqm:?}");
        assert_eq!(wire.drops(QueueFull) > 0, aqm == Aqm::Droptail);
    }
}

#[test]
fn red_and_pie_mark_mild_congestion_and_drop_a_sender_that_ignores_that() {
    for aqm in [Aqm::Red, Aqm::Pie] {
        let mut wire = wire(aqm, true);
        let first_signal = (0..42_000).map(|place| {
            wire.send_raw(capable(), place * 952);
            (wire.counters().marked, wire.drops(SIGNALLED))
        });
        let signals = Vec::from_iter(first_signal.filter(|&counts| counts != (0, 0)));
        assert_eq!(signals[0], (1, 0), "{aqm:?}");
        assert!(signals.last().unwrap().1 > 1000 && wire.drops(QueueFull) == 0, "{aqm:?}");
    }
}

#[test]
fn red_and_pie_forget_congestion_while_the_wire_is_idle() {
    for aqm in [Aqm::Red, Aqm::Pie] {
        let mut wire = wire(aqm, false).stream(10_000, 500);
        wire.arrivals_by(60_000_000);
        (0..80).for_each(|_| wire.send(FRAME, 60_000_000));
        assert_eq!(wire.arrivals().len(), 80, "{aqm:?}");
    }
}

#[test]
fn fq_codel_lets_a_sparse_flow_past_and_shares_the_rest_by_bytes() {
    let mut wire = wire(Aqm::FqCodel, false);
    (0..50).for_each(|_| wire.send_raw(frame(1, FRAME), 0));
    (0..250).for_each(|_| wire.send_raw(frame(2, FRAME / 5), 0));
    wire.send_raw(frame(4, 125), 20_100);
    let arrivals = wire.arrivals_by(60_000);
    let bytes = |len: usize| len * arrivals.iter().filter(|it| it.raw.len() == 10 + len).count();
    assert!(bytes(FRAME).abs_diff(bytes(FRAME / 5)) <= 2 * 1514);
    let sparse = arrivals.iter().find(|it| it.number == 300).map(|it| it.us);
    assert!(sparse.is_some_and(|us| us <= 21_200), "{sparse:?}");
}

#[test]
fn a_full_fq_codel_drops_from_the_head_of_the_longest_queue() {
    let mut wire = Wire::new(Conditions {
        rate: RATE,
        aqm: Aqm::FqCodel,
        queue: QueueLimit::Packets(5),
        ..Conditions::default()
    });
    [1, 1, 1, 1, 1, 1, 2, 2].into_iter().for_each(|flow| wire.send_raw(frame(flow, FRAME), 0));
    assert_eq!(BTreeSet::from_iter(wire.numbers()), [0, 3, 4, 5, 6, 7].into());
}
