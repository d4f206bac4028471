//! Members that come, go, restart and move.

use super::network::{Network, address, number, packet};
use super::{fast, secs};
use crate::overlay::Loss;
use crate::ron::metric::Metric;
use crate::ron::node::Event;
use crate::ron::settings::Rules;

fn dynamic() -> Rules {
    Rules { is_dynamic: true, ..Rules::default() }
}

fn known(network: &mut Network, member: usize) -> Vec<usize> {
    let members = network.status(member).members;
    assert!(members.iter().all(|it| it.name == format!("m{}", number(it.address))), "{members:?}");
    members.iter().map(|it| number(it.address)).collect()
}

#[test]
fn an_overlay_settles_within_a_second_under_either_timers() {
    for rules in [Rules::default(), fast()] {
        let mut network = Network::new(8, rules, 1);
        network.run(secs(1));
        let settled = network.events.iter().filter(|it| it.2 == Event::Settled { members: 8 });
        assert_eq!(settled.count(), 8);
    }
}

#[test]
fn one_known_peer_is_enough_to_meet_all_even_over_lossy_links() {
    for (loss, time) in [(0.0, 3), (0.1, 90)] {
        let mut network = Network::unstarted(14, dynamic(), 1);
        network.wires.iter_mut().flatten().for_each(|wire| wire.loss = loss);
        for member in 0..14 {
            network.start(member, [member.saturating_sub(1)]);
            network.run(secs(1));
        }
        network.run(secs(time));
        for member in 0..14 {
            assert_eq!(
                known(&mut network, member),
                Vec::from_iter((0..14).filter(|&it| it != member))
            );
        }
        assert!((1..14).all(|to| !network.path(0, to, Metric::Latency).is_empty()));
    }
}

#[test]
fn a_member_is_forgotten_after_an_hour_of_silence_but_not_for_an_outage() {
    let mut network = Network::unstarted(4, dynamic(), 1);
    (0..4).for_each(|member| network.start(member, [0]));
    network.run(secs(60));
    network.cut(1, 2);
    network.nodes[3] = None;
    network.run(secs(58 * 60));
    assert_eq!(known(&mut network, 1), [0, 2, 3]);
    network.run(secs(3 * 60));
    assert_eq!([0, 1].map(|it| known(&mut network, it)), [[1, 2], [0, 2]]);
    assert_eq!(
        network.events.iter().filter(|it| it.2 == Event::Left { peer: address(3) }).count(),
        3
    );
    network.start(3, [0]);
    network.run(secs(3));
    assert_eq!(network.trace(1, packet(3, Metric::Latency)), Ok(Some(vec![1, 3])));
}

#[test]
fn after_a_long_partition_a_member_finds_its_way_back_by_its_known_peer() {
    let mut network = Network::unstarted(3, dynamic(), 1);
    (0..3).for_each(|member| network.start(member, [0]));
    network.run(secs(60));
    let whole = network.wires.clone();
    [0, 1].into_iter().for_each(|other| network.cut(other, 2));
    network.run(secs(70 * 60));
    assert_eq!(known(&mut network, 2), [0]);
    network.wires = whole;
    network.run(secs(60));
    assert_eq!([1, 2].map(|it| known(&mut network, it)), [[0, 2], [0, 1]]);
}

#[test]
fn under_static_membership_the_key_alone_admits_nobody() {
    let mut network = Network::unstarted(3, fast(), 1);
    (0..3).for_each(|member| network.start(member, 0..2));
    network.run(secs(5));
    assert_eq!(known(&mut network, 0), [1]);
    assert!(matches!(network.dropped(0)[..], [(Loss::Stranger, 4..)]));
    assert_eq!(network.trace(2, packet(0, Metric::Latency)), Err(Loss::NoRoute));
}

#[test]
fn a_member_behind_a_nat_is_reached_where_it_last_spoke_from() {
    let mut network = Network::new(3, fast(), 1);
    for port in [40_000, 40_001] {
        network.endpoints[2] = ([198, 51, 100, 1], port).into();
        network.run(secs(2));
        assert_eq!(network.trace(0, packet(2, Metric::Latency)), Ok(Some(vec![0, 2])));
        assert_eq!(network.status(0).members[1].endpoint, Some(network.endpoints[2]));
    }
}

#[test]
fn two_members_behind_nats_talk_through_a_third() {
    let mut network = Network::new(3, fast(), 1);
    (1..3).for_each(|it| network.endpoints[it].set_port(40_000));
    network.run(secs(6));
    assert_eq!(network.trace(1, packet(2, Metric::Latency)), Ok(Some(vec![1, 0, 2])));
}

#[test]
fn a_member_that_restarts_is_back_at_once_with_what_it_knew() {
    let mut network = Network::unstarted(3, dynamic(), 1);
    (0..3).for_each(|member| network.start(member, [0]));
    network.wires[2][1].loss = 0.2;
    network.run(secs(1500));
    network.wires[2][1].loss = 0.0;
    network.run(secs(20));
    let (before, records) =
        (network.status(1), network.with(1, |node, now| node.take_records(now)));
    // Its only known peer has gone too.
    network.nodes[0] = None;
    network.start(1, [0]);
    network.with(1, |node, now| {
        records.into_iter().for_each(|(peer, _, it)| node.recall(peer, it, now))
    });
    network.run(secs(1));
    assert_eq!(network.trace(2, packet(1, Metric::Latency)), Ok(Some(vec![2, 1])));
    let after = network.status(1);
    assert!(after.members[1].loss_in > 0.1, "{after:?}");
    assert!((after.members[1].loss_in - before.members[1].loss_in).abs() < 0.04);
}
