//! Which way packets really go.

use std::sync::Arc;

use super::network::{Network, address, packet};
use super::{fast, millis, secs};
use crate::overlay::Loss;
use crate::ron::metric::{Link, Metric};
use crate::ron::node::{Event, Outgoing};
use crate::ron::prober::LinkState;
use crate::ron::settings::{Clique, Policy, Rules};

/// Only neighbours in a line can reach each other.
fn line(count: usize, rules: Rules) -> Network {
    let mut network = Network::new(count, rules, 1);
    (0..count).for_each(|a| (a + 2..count).for_each(|b| network.cut(a, b)));
    network
}

#[test]
fn the_three_metrics_choose_three_paths() {
    for rules in [Rules::default(), fast()] {
        let mut network = Network::new(4, rules, 1);
        network.set(0, 1, 20, 0.0);
        network.wires[0][1].loss = 0.3;
        network.set(0, 2, 12, 0.0);
        network.set(2, 1, 12, 0.0);
        network.wires[0][2].loss = 0.06;
        network.set(0, 3, 60, 0.0);
        network.set(3, 1, 60, 0.0);
        network.set(2, 3, 100, 0.0);
        network.run(secs(1500));
        let paths = Metric::BUILT_IN.map(|metric| network.path(0, 1, metric));
        assert_eq!(paths, [vec![0, 1], vec![0, 3, 1], vec![0, 2, 1]]);
    }
}

#[test]
fn loss_is_measured_for_each_direction() {
    let mut network = Network::new(3, fast(), 1);
    network.wires[0][1].loss = 0.2;
    network.run(secs(120));
    let [near, far] = [0, 1].map(|member| network.status(member).members.remove(0));
    assert!(
        (0.1..0.3).contains(&near.loss_out) && (near.loss_out - far.loss_in).abs() < 0.03,
        "{near:?}"
    );
    assert_eq!((near.loss_in, far.loss_out), (0.0, 0.0));
    assert_eq!(network.trace(0, packet(1, Metric::Loss)), Ok(Some(vec![0, 2, 1])));
    assert_eq!(network.trace(1, packet(0, Metric::Loss)), Ok(Some(vec![1, 0])));
}

#[test]
fn the_round_trip_moves_a_tenth_of_the_way_with_each_sample() {
    let mut network = Network::new(2, Rules::default(), 1);
    network.run(secs(5));
    network.with(0, |node, now| node.take_records(now));
    network.set(0, 1, 60, 0.0);
    network.run(secs(60));
    let samples = network.with(0, |node, now| node.take_records(now))[0].1.samples;
    let wanted = 0.12 - 0.1 * 0.9f64.powi(samples as i32);
    assert!(samples >= 3 && (network.status(0).members[0].rtt_s.unwrap() - wanted).abs() < 1e-6);
}

#[test]
fn both_ends_find_a_link_down_that_works_in_one_direction() {
    let mut network = Network::new(3, Rules::default(), 1);
    network.run(secs(30));
    network.wires[0][1].loss = 1.0;
    network.run(secs(28));
    assert_eq!([0, 1].map(|it| network.status(it).members[0].link), [LinkState::Down; 2]);
    network.wires[0][1].loss = 0.0;
    network.run(secs(17));
    assert_eq!(network.trace(0, packet(1, Metric::Latency)), Ok(Some(vec![0, 1])));
}

#[test]
fn one_answer_over_a_flooded_link_does_not_bring_traffic_back_to_it() {
    for seed in 0..20 {
        let mut network = Network::new(3, Rules { metric: Metric::Loss, ..Rules::default() }, seed);
        network.run(secs(30));
        network.wires[0][1].loss = 1.0;
        network.run(secs(30));
        network.events.clear();
        network.wires[0][1].loss = 0.0;
        while network.events.iter().all(|it| it.1 != 0) {
            network.run(millis(5));
        }
        network.wires[0][1].loss = 1.0;
        network.run(secs(40));
        assert!(!network.events.iter().any(|it| matches!(it, (_, 0, Event::Path { .. }))));
        assert_eq!(network.path(0, 1, Metric::Loss), [0, 2, 1]);
    }
}

#[test]
fn a_repaired_link_takes_over_from_a_detour_that_is_as_good() {
    let mut network = Network::new(3, fast(), 1);
    for (loss, path) in [(0.0, vec![0, 1]), (1.0, vec![0, 2, 1]), (0.0, vec![0, 1])] {
        network.set(0, 1, 20, loss);
        network.run(secs(5));
        assert_eq!(network.path(0, 1, Metric::Latency), path);
    }
}

#[test]
fn a_path_passes_one_member_unless_more_are_asked_for() {
    for (intermediates, wanted) in [(0, 1), (1, 2), (3, 4)] {
        let mut network = line(6, Rules { intermediates, ..Rules::default() });
        network.run(secs(120));
        let found = Vec::from_iter(
            (1..6).filter_map(|to| network.trace(0, packet(to, Metric::Latency)).ok()?),
        );
        assert_eq!(found, Vec::from_iter((1..=wanted).map(|to| Vec::from_iter(0..=to))));
    }
}

#[test]
fn a_member_on_the_way_mends_a_path_before_its_sender_knows() {
    let mut network = Network::new(4, Rules { intermediates: 2, ..fast() }, 1);
    network.cut(0, 3);
    network.cut(0, 2);
    network.run(secs(10));
    network.cut(1, 3);
    while network.status(1).members[2].link == LinkState::Up {
        network.run(millis(1));
    }
    assert_eq!(network.path(0, 3, Metric::Latency), [0, 1, 3]);
    assert_eq!(network.trace(0, packet(3, Metric::Latency)), Ok(Some(vec![0, 1, 2, 3])));
}

#[test]
fn a_packet_that_asks_for_the_direct_path_takes_it_even_in_an_outage() {
    let mut network = Network::new(3, fast(), 1);
    network.run(secs(5));
    network.wires[1][0].loss = 1.0;
    network.run(secs(5));
    assert_eq!(network.trace(0, packet(1, Metric::Latency)), Ok(Some(vec![0, 2, 1])));
    assert_eq!(
        network.trace(0, Outgoing { metric: None, ..packet(1, Metric::Latency) }),
        Ok(Some(vec![0, 1]))
    );
    let [sender, relay] = [0, 2].map(|it| network.status(it).counters);
    assert_eq!([sender.sent, sender.sent_into_outage, relay.relayed], [2, 1, 1]);
}

#[test]
fn a_flow_keeps_its_path_until_that_fails_or_is_much_worse() {
    let mut network = Network::new(3, fast(), 1);
    let flow = |flow| Outgoing { flow, ..packet(1, Metric::Latency) };
    let after = |network: &mut Network, direct_ms, flows: [u32; 2]| {
        network.set(0, 1, direct_ms, 0.0);
        network.run(secs(15));
        flows.map(|it| network.trace(0, flow(it)).unwrap().unwrap().len())
    };
    network.set(0, 2, 50, 0.0);
    network.set(2, 1, 50, 0.0);
    assert_eq!(after(&mut network, 90, [7, 0]), [2, 2]);
    assert_eq!(after(&mut network, 115, [7, 8]), [2, 3]);
    assert_eq!(after(&mut network, 140, [7, 8]), [3, 3]);
    assert_eq!(after(&mut network, 88, [7, 9]), [3, 2]);
    network.cut(0, 2);
    assert_eq!(after(&mut network, 88, [7, 9]), [2, 2]);
    network.run(secs(40));
    assert_eq!(network.status(0).pinned_flows, 0);
}

#[test]
fn a_policy_keeps_packets_off_a_link_even_if_that_is_the_only_way() {
    let denied = vec![[address(2), address(1)]];
    let policies = vec![Policy { name: "p".into(), pattern: "all".into(), denied }];
    let mut network = Network::new(3, Rules { policies, ..fast() }, 1);
    let under_it = |to| Outgoing { policy: Some(0), ..packet(to, Metric::Latency) };
    network.run(secs(5));
    assert_eq!(network.trace(2, under_it(1)), Ok(Some(vec![2, 0, 1])));
    network.cut(0, 1);
    network.run(secs(5));
    assert_eq!(network.trace(0, packet(1, Metric::Latency)), Ok(Some(vec![0, 2, 1])));
    assert_eq!(network.trace(0, under_it(1)), Ok(None));
    assert_eq!(network.trace(2, under_it(1)), Err(Loss::Policy));
    assert_eq!(network.trace(1, under_it(0)), Ok(Some(vec![1, 2, 0])));
    assert_eq!(network.dropped(2), [(Loss::Policy, 1)]);
    let is_it = |event: &Event| matches!(event, Event::Path { policy: Some(name), path, .. } if name == "p" && path.is_empty());
    assert_eq!(network.events.iter().filter(|it| is_it(&it.2)).count(), 2);
}

#[test]
fn a_cliques_links_carry_only_what_its_members_send_each_other() {
    let cliques = vec![Clique { name: "c".into(), members: (0..3).map(address).collect() }];
    let mut network = Network::new(4, Rules { cliques, ..fast() }, 1);
    network.run(secs(5));
    network.cut(0, 1);
    network.cut(0, 3);
    network.run(secs(5));
    assert_eq!(network.trace(0, packet(1, Metric::Latency)), Ok(Some(vec![0, 2, 1])));
    assert_eq!(network.trace(0, packet(3, Metric::Latency)), Ok(None));
    assert_eq!(network.trace(3, packet(0, Metric::Latency)), Ok(None));
    assert_eq!(network.trace(3, packet(2, Metric::Latency)), Ok(Some(vec![3, 2])));
}

#[test]
fn a_clique_keeps_out_a_member_that_knows_nothing_of_it() {
    let mut network = line(3, fast());
    network.rules.cliques.push(Clique { name: "c".into(), members: (1..3).map(address).collect() });
    (1..3).for_each(|member| network.start(member, 0..3));
    network.run(secs(10));
    assert_eq!(network.path(0, 2, Metric::Latency), [0, 1, 2]);
    assert_eq!(network.trace(0, packet(2, Metric::Latency)), Ok(None));
    assert_eq!(network.dropped(1), [(Loss::Policy, 1)]);
}

#[test]
fn a_metric_of_ones_own_goes_by_measures_that_link_state_spreads() {
    let mut network = Network::unstarted(4, fast(), 1);
    (1..4).for_each(|member| network.start(member, 0..4));
    let price =
        |path: &[Link]| path.iter().map(|it| it.measure(2).map_or(f64::INFINITY, f64::from)).sum();
    network.costs.0.insert(1, Arc::new(price));
    network.start(0, 0..4);
    for (from, to, price) in [(0, 1, 10.0), (0, 2, 1.0), (0, 3, 1.0), (3, 1, 2.0)] {
        assert!(network.node(from).measure(address(to), 2, price));
    }
    network.run(secs(5));
    assert_eq!(network.trace(0, packet(1, Metric::Own(1))), Ok(Some(vec![0, 3, 1])));
    assert!(network.node(3).measure(address(1), 2, 20.0));
    network.run(secs(5));
    assert_eq!(network.trace(0, packet(1, Metric::Own(1))), Ok(Some(vec![0, 1])));
    assert_eq!(network.costs.asked_for(Metric::Own(1).flags()), Some(Metric::Own(1)));
    assert_eq!(network.costs.asked_for(Metric::Own(0).flags()), Some(Metric::Latency));
}
