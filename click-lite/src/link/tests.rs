use super::rig::*;
use super::*;
use crate::counters::DropReason::{Loss, MemoryFull, QueueFull};
use crate::engine::rig::{held_memory, mac};
use crate::network::MOST_HELD;
use crate::packet::checksum::checksum;
use crate::packet::samples;

fn plain() -> Conditions {
    Conditions::default()
}

fn traced(text: &str) -> Wire {
    let (trace, mut wire) = (DeliveryTrace::parse(text).unwrap(), Wire::new(plain()));
    wire.engine.add_traces([trace.clone()]);
    wire.set(Conditions { trace: Some(trace.id()), ..plain() }, 0);
    wire
}

#[test]
fn a_frame_takes_its_bits_over_the_rate_and_then_the_delay() {
    let mut wire = Wire::new(Conditions { rate: RATE, delay: ms(50), ..plain() });
    [(FRAME, 0), (FRAME / 2, 0), (FRAME, 1200), (100, 9000)]
        .into_iter()
        .for_each(|(len, us)| wire.send(len, us));
    assert_eq!(wire.times(), [51_000, 51_500, 52_500, 59_080]);
}

#[test]
fn rounding_never_adds_up() {
    let mut wire = Wire::new(Conditions {
        rate: Some(7_000_000_000),
        queue: QueueLimit::Packets(1 << 20),
        ..plain()
    });
    (0..70_000).for_each(|_| wire.send(50, 0));
    assert_eq!(wire.times().last(), Some(&4000));
}

#[test]
fn an_offload_packet_meets_the_rate_and_the_queue_as_real_ones() {
    let mut wire = Wire::new(Conditions { rate: RATE, queue: QueueLimit::Packets(3), ..plain() });
    wire.send_raw(samples::tcp_offload(mac(3), &[0; 11_960], 1196), 0);
    assert_eq!((wire.times(), wire.drops(QueueFull)), (vec![1000, 2000, 3000, 4000], 6));
}

#[test]
fn the_queue_counts_neither_the_frame_being_sent_nor_those_in_flight() {
    for queue in [QueueLimit::Packets(2), QueueLimit::Bytes(3 * FRAME as u64 - 1)] {
        let mut wire =
            Wire::new(Conditions { rate: RATE, queue, delay: ms(100), ..plain() }).stream(4, 0);
        (3..50).for_each(|ms| wire.send(FRAME, 1000 * ms));
        let numbers = wire.numbers();
        assert_eq!(
            (&numbers[..4], numbers.len(), wire.drops(QueueFull)),
            (&[0, 1, 2, 4][..], 50, 1)
        );
    }
}

#[test]
fn a_long_fast_link_keeps_its_rate_with_more_in_flight_than_its_queue_holds() {
    let (rate, queue) = (Some(500_000_000), QueueLimit::Packets(1000));
    let mut wire = Wire::new(Conditions { rate, queue, delay: ms(50), ..plain() });
    // A frame takes 20 µs, so 2,500 are in flight.
    (0..10_000).for_each(|turn| wire.send(FRAME, 20 * turn));
    assert_eq!(wire.times(), Vec::from_iter((1..=10_000).map(|turn| 50_000 + 20 * turn)));
}

#[test]
fn queues_share_the_bound_on_memory() {
    let mut wire = Wire::new(Conditions { rate: RATE, ..plain() });
    *held_memory(&mut wire.engine) = MOST_HELD - 5000;
    let mut wire = wire.stream(10, 0);
    assert_eq!((wire.numbers(), wire.drops(MemoryFull)), (vec![0, 1], 8));
    assert_eq!(*held_memory(&mut wire.engine), MOST_HELD - 5000);
}

#[test]
fn a_new_rate_takes_effect_in_the_middle_of_a_frame() {
    let mut wire = Wire::new(Conditions { rate: RATE, ..plain() }).stream(3, 0);
    wire.set(Conditions { rate: Some(20_000_000), ..plain() }, 1600);
    assert_eq!(wire.times(), [1000, 1800, 2300]);
}

#[test]
fn no_change_loses_or_reorders_what_waits_or_is_in_flight() {
    let slow = Conditions { rate: RATE, delay: ms(5), ..plain() };
    let small = QueueLimit::Packets(1);
    let aqms = [Aqm::Red, Aqm::Codel, Aqm::FqCodel, Aqm::Pie].map(|aqm| Conditions {
        aqm,
        queue: small,
        ..slow
    });
    let others =
        [plain(), Conditions { queue: small, ..slow }, Conditions { jitter: ms(4), ..slow }];
    for next in aqms.into_iter().chain(others) {
        let mut wire = Wire::new(slow).stream(40, 0);
        wire.set(next, 7500);
        wire.set(slow, 12_500);
        assert_eq!(wire.numbers(), Vec::from_iter(0..40), "{next:?}");
    }
}

#[test]
fn a_failure_loses_what_waits_in_the_queue() {
    let shaped = Conditions { rate: RATE, ..plain() };
    let mut wire = Wire::new(shaped).stream(100, 0);
    wire.set(Conditions { failed: true, ..shaped }, 2500);
    wire.set(shaped, 3000);
    wire.send(FRAME, 3000);
    assert_eq!(
        (wire.times(), wire.drops(crate::DropReason::LinkFailed)),
        (vec![1000, 2000, 4000], 98)
    );
}

#[test]
fn what_was_sent_before_time_zero_does_not_shift_the_draws() {
    let fates = |early: u32| {
        let chancy = Conditions {
            loss: 0.2,
            duplicate: 0.2,
            reorder: 0.2,
            reorder_by: ms(3),
            jitter: ms(1),
            ..plain()
        };
        let mut wire = Wire::new(chancy).stream(early.into(), 1000);
        wire.arrivals_by(1_000_000);
        wire.engine.handle_zero(time(1_000_000), time(1_000_000));
        (1000..1200).for_each(|at| wire.send(FRAME, 1000 * at));
        Vec::from_iter(wire.arrivals().iter().map(|it| (it.us, it.number - early)))
    };
    assert_eq!(fates(0), fates(7));
}

#[test]
fn a_trace_lets_1500_bytes_of_ip_go_at_each_of_its_times_and_loops() {
    let mut wire = traced("2\n2\n5\n10\n");
    (0..6).for_each(|_| wire.send(1514, 100));
    assert_eq!(wire.times(), [2000, 2000, 5000, 10_000, 12_000, 12_000]);
}

#[test]
fn packets_share_an_opportunity_or_span_two_and_an_unused_one_is_lost() {
    let mut wire = traced("2\n5\n10");
    [(514, 100), (514, 100), (1014, 100), (514, 5001), (514, 10_001), (3014, 30_000)]
        .into_iter()
        .for_each(|(len, us)| wire.send(len, us));
    assert_eq!(wire.times(), [2000, 2000, 5000, 10_000, 12_000, 32_000]);
}

#[test]
fn traces_that_differ_are_told_apart() {
    let lists = (1..=4).flat_map(|len| {
        (0..5u32.pow(len)).map(move |n| Vec::from_iter((0..len).map(|at| n / 5u32.pow(at) % 5)))
    });
    let traces = Vec::from_iter(lists.flat_map(DeliveryTrace::try_from));
    let ids = std::collections::BTreeSet::from_iter(traces.iter().map(DeliveryTrace::id));
    assert_eq!((traces.len(), ids.len()), (121, 121));
}

#[test]
fn a_trace_starts_at_time_zero() {
    let mut wire = traced("3\n100\n");
    wire.engine.handle_zero(time(1_234_000), time(1_000_000));
    [1_200_000, 1_235_000].into_iter().for_each(|us| wire.send(1514, us));
    assert_eq!(wire.times(), [1_234_000, 1_237_000]);
}

#[test]
fn a_bad_trace_is_refused_at_its_line() {
    for (text, line, words) in [
        ("", 1, "empty"),
        ("\n \n", 1, "empty"),
        ("1\n\n5\n4\n", 4, "not sorted"),
        ("1\n2.5\n", 2, "not a time"),
        ("0\n0", 2, "no time"),
    ] {
        let flaw = DeliveryTrace::parse(text).unwrap_err();
        assert!(flaw.line(text) == line && flaw.message.contains(words), "{flaw:?}");
    }
}

#[test]
fn jitter_keeps_its_mean_its_bounds_and_the_order_at_any_packet_rate() {
    for every_us in [100, 3000, 50_000] {
        let arrivals = Wire::new(Conditions { delay: ms(10), jitter: ms(2), ..plain() })
            .stream(40_000, every_us)
            .arrivals();
        assert!(arrivals.iter().map(|it| it.number).eq(0..40_000));
        let delays = Vec::from_iter(
            arrivals.iter().map(|it| (it.us - every_us * u64::from(it.number)) as f64),
        );
        let mean = delays.iter().sum::<f64>() / 4e4;
        let deviation =
            (delays.iter().map(|delay| (delay - mean).powi(2)).sum::<f64>() / 4e4).sqrt();
        assert!(delays.iter().all(|delay| (8000.0..=12_000.0).contains(delay)));
        assert!(
            (mean - 10_000.0).abs() < 100.0 && (900.0..1180.0).contains(&deviation),
            "{mean} {deviation}"
        );
    }
}

#[test]
fn losses_in_bursts_have_the_share_and_the_length_of_their_model() {
    let bursts = Bursts { p: 0.01, r: 0.2, good: 0.0, bad: 1.0 };
    let mut wire = Wire::new(Conditions { bursts: Some(bursts), ..plain() }).stream(200_000, 0);
    let runs = wire.numbers().windows(2).filter(|pair| pair[1] > pair[0] + 1).count() as f64;
    let lost = wire.drops(Loss) as f64;
    assert!(
        (lost / 2e5 - bursts.average()).abs() < 0.004 && (lost / runs - 5.0).abs() < 0.3,
        "{lost} in {runs}"
    );

    let alternating = Bursts { p: 1.0, r: 1.0, good: 0.0, bad: 1.0 };
    assert_eq!(
        Wire::new(Conditions { bursts: Some(alternating), ..plain() }).stream(6, 0).numbers(),
        [1, 3, 5]
    );
}

#[test]
fn a_duplicate_follows_its_original_and_takes_no_time_on_the_wire() {
    let mut wire = Wire::new(Conditions { duplicate: 1.0, rate: RATE, ..plain() }).stream(2, 0);
    assert_eq!(
        Vec::from_iter(wire.arrivals().iter().map(|it| (it.number, it.us))),
        [(0, 1000), (0, 1000), (1, 2000), (1, 2000)]
    );
    let count =
        Wire::new(Conditions { duplicate: 0.1, ..plain() }).stream(10_000, 0).numbers().len();
    assert!((10_900..11_100).contains(&count), "{count}");
}

#[test]
fn a_reordered_packet_is_held_back_by_just_so_much() {
    let mut wire =
        Wire::new(Conditions { delay: ms(10), reorder: 0.1, reorder_by: ms(3), ..plain() })
            .stream(10_000, 1000);
    let arrivals = wire.arrivals();
    let with =
        |us| arrivals.iter().filter(|it| it.us - 1000 * u64::from(it.number) == us).count() as u64;
    assert_eq!((with(10_000) + with(13_000), with(13_000)), (10_000, wire.counters().reordered));
    assert!((900..1100).contains(&with(13_000)) && arrivals.is_sorted_by_key(|it| it.us));
}

#[test]
fn corruption_flips_one_bit_of_a_packet_whose_checksum_the_receiver_will_check() {
    let arrivals = |corrupt| {
        // Some model must be on, for both to be cut up.
        let mut wire = Wire::new(Conditions { corrupt, jitter: ms(1), ..plain() });
        wire.send_raw(samples::tcp_offload(mac(3), &[7; 40_000], 1000), 0);
        wire.arrivals()
    };
    for (mut sound, damaged) in arrivals(0.0).into_iter().zip(arrivals(1.0)) {
        let sum = checksum(&sound.raw[44..]);
        sound.raw[60..62].copy_from_slice(&sum.to_be_bytes());
        let flipped: u32 =
            sound.raw[24..].iter().zip(&damaged.raw[24..]).map(|(a, b)| (a ^ b).count_ones()).sum();
        assert_eq!(
            (flipped, &damaged.raw[..10], &damaged.raw[10..24]),
            (1, &[0; 10][..], &sound.raw[10..24])
        );
    }
}

#[test]
fn each_model_draws_from_a_stream_of_its_own() {
    let survivors = |seed, conditions| {
        let mut numbers =
            Wire::seeded(seed, Conditions { loss: 0.2, ..conditions }).stream(500, 1000).numbers();
        numbers.sort();
        numbers.dedup();
        numbers
    };
    let busy =
        Conditions { duplicate: 0.5, reorder: 0.5, reorder_by: ms(5), jitter: ms(1), ..plain() };
    assert_eq!(survivors(1, plain()), survivors(1, busy));
    assert_ne!(survivors(1, plain()), survivors(2, plain()));
}
