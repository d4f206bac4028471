//! The paper's figures, and those of the fast timers. `--nocapture` shows them.

use std::collections::BTreeSet;
use std::time::Duration;

use super::network::{Network, address, packet};
use super::{fast, millis, secs};
use crate::ron::metric::Metric;
use crate::ron::node::Event;
use crate::ron::settings::{Class, Rules};
use crate::ron::tables::Cause;

fn spread(mut seconds: Vec<f64>) -> [f64; 3] {
    seconds.sort_by(f64::total_cmp);
    [seconds[0], seconds.iter().sum::<f64>() / seconds.len() as f64, seconds[seconds.len() - 1]]
}

/// Each pair is from 5 to 45 ms apart.
fn scattered(count: usize, rules: Rules, seed: u64, loss: f64) -> Network {
    let mut network = Network::new(count, rules, seed);
    for (a, b) in (0..count).flat_map(|a| (0..a).map(move |b| (a, b))) {
        let delay = 5.0 + 40.0 * network.draw();
        network.set(a, b, delay as u64, loss);
    }
    network
}

fn with_all_metrics(rules: Rules) -> Rules {
    let classes = Metric::BUILT_IN.map(|metric| Class { pattern: "all".into(), metric }).into();
    Rules { classes, ..rules }
}

#[test]
fn the_papers_timers_find_an_outage_in_12_to_28_s_and_19_on_average() {
    let round_trip = millis(20);
    let times = (0..1000).map(|seed| {
        let mut network = Network::new(3, Rules::default(), seed);
        let warm_up = secs(100) + secs(200).mul_f64(network.draw());
        network.run(warm_up);
        network.cut(0, 1);
        network.events.clear();
        network.run(secs(40));
        let of_first = Vec::from_iter(network.events.iter().filter(|it| it.1 == 0));
        let [(found, _, outage), (rerouted, _, Event::Path { path, cause: Cause::Outage, .. })] =
            of_first[..]
        else {
            panic!("{of_first:?}");
        };
        assert_eq!(*outage, Event::Link { peer: address(1), is_up: false });
        assert_eq!((rerouted, &path[..]), (found, &[address(2), address(1)][..]));
        (*found - warm_up).as_secs_f64()
    });
    let [least, mean, most] = spread(times.collect());
    println!("detection: {least:.2} s to {most:.2} s, and {mean:.2} s on average");
    // A probe that is on its way when the link fails is the first of the four.
    assert!((12.0 - round_trip.as_secs_f64()..12.5).contains(&least), "{least}");
    assert!((27.0..=28.0).contains(&most), "{most}");
    assert!((18.5..19.8).contains(&mean), "{mean}");
}

#[test]
fn each_of_50_members_receives_under_40_kbit_a_second() {
    for is_dynamic in [false, true] {
        let mut network = scattered(50, Rules { is_dynamic, ..Rules::default() }, 1, 0.0);
        network.run(secs(20));
        assert!((1..50).all(|to| !network.path(0, to, Metric::Latency).is_empty()));
        network.bytes_received.fill(0);
        // Each announces itself once in this time.
        let span = if is_dynamic { 340 } else { 140 };
        network.run(secs(span));
        let rates = network.bytes_received.iter().map(|&bytes| bytes as f64 * 8e-3 / span as f64);
        let [least, mean, most] = spread(rates.collect());
        println!("dynamic {is_dynamic}: {least:.1} to {most:.1} kbit/s, and {mean:.1} on average");
        assert!(least > 20.0 && most < 40.0, "{least} {most}");
    }
}

/// Each link's delay wanders by a tenth about its own, and now and then is doubled for a while.
fn changes_under_noise(hysteresis: f64) -> usize {
    let mut network = scattered(12, Rules { hysteresis, ..Rules::default() }, 3, 0.0);
    let (usual, mut weather) = (network.wires.clone(), Network::unstarted(0, Rules::default(), 4));
    network.run(secs(60));
    network.events.clear();
    for _ in 0..120 {
        for (a, b) in (0..12).flat_map(|a| (0..12).map(move |b| (a, b))) {
            let factor = if weather.draw() < 0.05 { 3.0 } else { 0.9 + 0.2 * weather.draw() };
            network.wires[a][b].delay = usual[a][b].delay.mul_f64(factor);
        }
        network.run(secs(60));
    }
    assert_eq!(network.changes(Cause::Outage), 0);
    network.changes(Cause::Better)
}

#[test]
fn more_hysteresis_means_fewer_changes_of_route() {
    let changes = [0.0, 0.05, 0.1, 0.25, 0.5].map(changes_under_noise);
    println!("changes at 0, 5, 10, 25 and 50%: {changes:?}");
    assert!(changes.is_sorted_by(|more, fewer| more > fewer), "{changes:?}");
    // The paper's table 5 has 36% and 9% of the changes left.
    assert!(2 * changes[2] < changes[0] && 10 * changes[4] < changes[0], "{changes:?}");
}

#[test]
fn fast_timers_have_packets_flowing_again_within_a_second() {
    let mut network = scattered(16, fast(), 1, 0.0);
    network.run(secs(10));
    let times = (1..16).map(|to| {
        let (before, path) = (network.wires.clone(), network.path(0, to, Metric::Latency));
        // The far link of a detour, which the sender hears of only through link state.
        network.cut(path[path.len() - 2], to);
        let (failed, mut last_lost) = (network.now, Duration::ZERO);
        for _ in 0..200 {
            let sent = network.now - failed;
            let mark = sent.as_nanos().to_be_bytes();
            network
                .with(0, |node, now| node.send(packet(to, Metric::Latency), &mark, now))
                .unwrap();
            network.run(millis(10));
        }
        network.run(secs(1));
        for sent in (0..200).map(|turn| millis(10 * turn)) {
            if !network.deliveries.iter().any(|it| it.2 == sent.as_nanos().to_be_bytes()) {
                last_lost = sent;
            }
        }
        (network.wires, network.deliveries) = (before, Vec::new());
        network.run(secs(2));
        last_lost.as_secs_f64()
    });
    let [least, mean, most] = spread(times.collect());
    println!("recovery: {least:.2} s to {most:.2} s, and {mean:.2} s on average");
    assert!(least > 0.1 && most < 1.0, "{least} {most}");
}

#[test]
fn with_fast_timers_5_percent_of_loss_everywhere_makes_no_route_flap() {
    let mut even = Network::new(16, with_all_metrics(fast()), 1);
    even.wires.iter_mut().flatten().for_each(|wire| wire.loss = 0.05);
    // Here many detours are better than the direct link, and some only just.
    let uneven = scattered(16, with_all_metrics(fast()), 1, 0.05);
    for (mut network, has_detours) in [(even, false), (uneven, true)] {
        network.run(secs(3));
        network.events.clear();
        let mut taken = BTreeSet::new();
        for member in 0..16 {
            let routes = network.status(member).routes.into_iter();
            taken.extend(routes.map(|it| (member, it.metric, it.path)));
        }
        network.run(secs(600));
        let returns = network.events.iter().filter(|(_, member, event)| match event {
            Event::Path { metric, path, .. } => !taken.insert((*member, *metric, path.clone())),
            other => panic!("{other:?}"),
        });
        let (returns, changes) = (returns.count(), network.events.len());
        println!(
            "in 600 s: {changes} changes of 720 routes, and {returns} back to an earlier path"
        );
        assert!(returns == 0 && (has_detours || changes == 0));
    }
}

#[test]
fn with_fast_timers_5_percent_of_loss_on_one_link_is_routed_around() {
    let mut network = Network::new(3, Rules { metric: Metric::Loss, ..fast() }, 1);
    network.run(secs(200));
    network.events.clear();
    network.wires[0][1].loss = 0.05;
    network.run(secs(600));
    assert_eq!(
        (network.path(0, 1, Metric::Loss), network.path(1, 0, Metric::Loss)),
        (vec![0, 2, 1], vec![1, 0])
    );
    let [(time, 0, Event::Path { cause: Cause::Better, .. })] = network.events[..] else {
        panic!("{:?}", network.events);
    };
    println!("left after {:.0?}", time - secs(200));
    assert!(time < secs(290));
}

#[test]
fn fast_timers_slow_down_on_a_long_link_and_keep_it_up() {
    let mut network = Network::new(2, fast(), 1);
    network.set(0, 1, 400, 0.0);
    network.run(secs(10));
    network.events.clear();
    network.with(0, |node, now| node.take_records(now));
    network.run(secs(100));
    let samples = network.with(0, |node, now| node.take_records(now))[0].1.samples;
    assert!((45..=125).contains(&samples), "{samples}");
    assert_eq!(network.events, []);
}

#[test]
fn a_lost_probe_is_followed_by_quick_ones_and_one_answer_ends_those() {
    let mut network = Network::new(2, Rules::default(), 1);
    network.run(secs(5));
    network.events.clear();
    network.cut(0, 1);
    // The first probe leaves after 12 to 16 s, so at most three are lost by now.
    network.run(millis(15_900));
    network.set(0, 1, 10, 0.0);
    network.run(secs(4));
    assert_eq!(network.events, []);
    let lost = [0, 1].map(|it| network.with(it, |node, now| node.take_records(now))[0].1.lost);
    assert!(lost.iter().all(|lost| (2..=3).contains(lost)), "{lost:?}");
}
