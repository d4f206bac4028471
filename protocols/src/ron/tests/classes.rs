//! The IP forwarder's judgement of packets.

use super::fuzz::{classifier, ip};
use super::network::address;
use crate::overlay::Loss;
use crate::ron::classifier::is_between;
use crate::ron::metric::Metric;

#[test]
fn the_first_class_and_the_first_policy_that_match_hold() {
    let judge = |to, protocol, port| {
        let found = classifier().classify(&ip([0, to], protocol, port, 0)).unwrap();
        assert_eq!(found.to, address(to));
        (found.metric.unwrap(), found.policy, found.ports, found.flow != 0)
    };
    assert_eq!(judge(1, 6, 53), (Metric::Latency, None, [256, 53], true));
    assert_eq!(judge(1, 6, 80), (Metric::Throughput, None, [256, 80], true));
    assert_eq!(judge(1, 17, 9), (Metric::Loss, Some(1), [256, 9], true));
    assert_eq!(judge(2, 17, 9), (Metric::Loss, Some(0), [256, 9], true));
    assert_eq!(judge(1, 1, 53), (Metric::Loss, None, [0, 0], false));
}

#[test]
fn later_fragments_are_under_the_policy_of_their_first() {
    let mut classifier = classifier();
    let mut policy =
        |port, fragment| classifier.classify(&ip([0, 1], 17, port, fragment)).map(|it| it.policy);
    assert_eq!(policy(0, 100), Err(Loss::Malformed));
    assert_eq!([policy(9, 0x2000), policy(0, 0x2001), policy(0, 100)], [Ok(Some(1)); 3]);
}

#[test]
fn only_a_members_own_packets_enter_and_leave() {
    assert_eq!(classifier().classify(&ip([3, 1], 17, 9, 0)).err(), Some(Loss::Stranger));
    assert_eq!(classifier().classify(&[0x60; 40]).err(), Some(Loss::NoRoute));
    let leaves =
        [[0, 1], [3, 1], [0, 3]].map(|ends| is_between(&ip(ends, 17, 9, 0), [0, 1].map(address)));
    assert_eq!(leaves, [true, false, false]);
}
