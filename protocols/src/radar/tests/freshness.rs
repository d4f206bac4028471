//! Equations 2 and 3, and datagrams that must change nothing.

use super::*;
use crate::overlay::Loss;
use crate::radar::Ground;
use crate::radar::node::MOST_TARGETS;

#[test]
fn refreshes_grow_apart_with_age_up_to_the_cap() {
    let mut net = Net::new([[0, 1]]);
    (0..2).for_each(|router| start(&mut net, router, Rules { k: 1.0, ..paper() }));
    let (mut times, mut sent) = (Vec::new(), 1);
    while net.now.as_secs() < 20 {
        net.run(0.05);
        if std::mem::replace(&mut sent, net.status(0).probes_sent) != sent {
            times.push((net.now.as_secs_f64() * 2.0).round() / 2.0);
        }
    }
    assert_eq!(times, [0.5, 1.0, 2.0, 4.0, 8.0, 13.0, 18.0]);
}

#[test]
fn traffic_makes_a_neighbour_of_one_beyond_the_threshold_and_shows_how_fresh_it_is() {
    let mut net = started(&[[0, 1], [1, 2]], &[0], Rules { threshold: 1.0, ..paper() });
    // As a host has, with only its gateway.
    let gateway = Route { interface: "a".into(), hops: 1, before: [].into() };
    let table = Table {
        routes: [(underlay(1), gateway)].into(),
        own: [underlay(0)].into(),
        ..Table::default()
    };
    net.with(0, |member, now| member.handle_table(table, now));
    start(&mut net, 2, paper());
    net.run(5.0);
    assert!(neighbours(&net, 0).is_empty());
    for pause in [0.8, 2.8, 0.0] {
        assert!(net.carries(2, 0, ICMP));
        net.run(pause);
    }
    let found = net.status(0).targets.pop().unwrap();
    assert_eq!(
        (found.target, found.state, found.ground),
        (underlay(2), State::Neighbour, Ground::Traffic)
    );
    assert!((found.packet_gap_s.unwrap() - (0.1 * 3.0 + 0.9 * 1.0)).abs() < 1e-6);
    assert!((found.last_packet_s.unwrap() - 0.198).abs() < 1e-6);
    net.run(70.0);
    assert!(neighbours(&net, 0).is_empty());
}

#[test]
fn altered_probes_and_answers_are_dropped_and_an_old_answer_revives_nobody() {
    let mut net = started(&[[0, 1]], &[0, 1], paper());
    net.recording = Some(Vec::new());
    net.run(6.0);
    let all = Vec::from_iter(net.recording.take().unwrap().into_iter().filter(|it| it.to == 0));
    for datagram in &all {
        for place in if datagram.is_grabbed { 20 } else { 0 }..datagram.bytes.len() {
            let mut altered = datagram.clone();
            altered.bytes[place] ^= 8;
            assert!(matches!(net.arrive(altered), Err(Loss::Malformed | Loss::Forged)));
        }
    }
    net.members.remove(&1);
    net.run(10.0);
    let answer = all.into_iter().find(|it| it.bytes[0] == 0x52).unwrap();
    assert_eq!(net.arrive(answer), Err(Loss::Replayed));
    assert_eq!(with_state(&net, 0, State::Down), [1]);
}

#[test]
fn of_a_huge_table_only_the_nearest_are_kept() {
    let mut net = started(&[[0, 1]], &[0], paper());
    let route = |it: u32| {
        (
            it.into(),
            Route { interface: "a".into(), hops: 200 - (it / 100) as u8, before: [].into() },
        )
    };
    let table = Table { routes: (0..10_000).map(route).collect(), ..Table::default() };
    net.with(0, |member, now| member.handle_table(table, now));
    let targets = net.status(0).targets;
    assert!(targets.len() == MOST_TARGETS && targets.iter().all(|it| it.hops <= Some(141)));
}
