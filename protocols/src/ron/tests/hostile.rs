//! Datagrams that are malformed, forged or replayed.

use proptest::prelude::*;

use super::fuzz::{after, recorded, seal};
use super::network::{Datagram, KEY, Network, address, packet};
use super::{fast, secs};
use crate::overlay::envelope::{Envelope, Seal};
use crate::overlay::machine::Machine;
use crate::overlay::{Key, Loss};
use crate::ron::metric::Metric;
use crate::ron::settings::Rules;
use crate::ron::wire::Message;
use crate::ron::wire::header::{ANNOUNCEMENT, LINK_STATE};

fn from_elsewhere(datagram: &Datagram) -> Datagram {
    Datagram { source: ([203, 0, 113, 9], 666).into(), ..datagram.clone() }
}

#[test]
fn no_byte_of_a_datagram_can_be_changed_added_or_left_out() {
    let (mut network, all) = recorded(fast());
    let (before, datagram) = (
        network.status(1),
        all.iter().find(|it| it.bytes.windows(3).any(|it| it == b"pay")).unwrap(),
    );
    let len = datagram.bytes.len();
    for at in 0..len {
        let mut changed = datagram.clone();
        changed.bytes[at] ^= 1;
        network.arrive(&changed);
        network.arrive(&Datagram { bytes: datagram.bytes[..at].into(), ..changed });
    }
    network.arrive(&Datagram { bytes: [&datagram.bytes[..], &[0]].concat(), ..datagram.clone() });
    assert_eq!(
        network.dropped(1),
        [(Loss::Malformed, 37), (Loss::Forged, 2 * len as u64 + 1 - 37)]
    );
    assert_eq!((network.status(1).members, network.deliveries.len()), (before.members, 0));
}

#[test]
fn what_is_sealed_with_another_key_or_for_another_protocol_is_forged() {
    let (mut network, all) = recorded(fast());
    let (envelope, message) = seal().open(address(1), &all[0].bytes).unwrap();
    for other in [Seal::new(&Key::from([8; 32]), "vini ron 1"), Seal::new(&Key::from(KEY), "other")]
    {
        let bytes = other.close(address(1), Envelope { counter: 1 << 40, ..envelope }, &[message]);
        network.arrive(&Datagram { bytes, ..all[0].clone() });
    }
    assert_eq!(network.dropped(1), [(Loss::Forged, 2)]);
}

#[test]
fn each_replay_is_counted_and_changes_nothing() {
    let (mut network, all) = recorded(fast());
    let before = network.status(1);
    all.iter().for_each(|datagram| network.arrive(&from_elsewhere(datagram)));
    assert_eq!(network.dropped(1), [(Loss::Replayed, all.len() as u64)]);
    assert_eq!((network.status(1).members, network.deliveries.len()), (before.members, 0));
}

#[test]
fn a_replay_after_a_restart_or_to_another_member_delivers_nothing_and_moves_nobody() {
    let (mut network, all) = recorded(fast());
    network.start(1, 0..3);
    for to in [1, 2, 0] {
        all.iter().for_each(|it| network.arrive(&Datagram { to, ..from_elsewhere(it) }));
        let endpoints = network.status(to).members.into_iter().map(|it| it.endpoint.unwrap());
        assert!(endpoints.into_iter().all(|it| network.endpoints.contains(&it)));
        let why = if to == 1 { Loss::Replayed } else { Loss::Forged };
        assert!(matches!(network.dropped(to)[..], [(found, 10..)] if found == why));
    }
    assert_eq!(network.deliveries, []);
    network.run(secs(2));
    assert_eq!(network.trace(0, packet(1, Metric::Latency)), Ok(Some(vec![0, 1])));
}

/// Of member 0 to member 1, each with the token that 0 has on offer, and later expects.
fn hellos_that_never_arrived() -> (Network, Vec<Datagram>) {
    let (mut network, mut hellos) = (Network::unstarted(2, fast(), 1), Vec::new());
    network.start(0, 0..2);
    while hellos.len() < 100 {
        network.now += secs(1);
        let now = network.now;
        network.node(0).handle_timeout(now);
        let source = ([203, 0, 113, 9], 666).into();
        let sent = std::iter::from_fn(|| network.node(0).poll_transmit());
        hellos.extend(sent.map(|it| Datagram { from: 0, to: 1, source, bytes: it.bytes }));
    }
    network.start(1, 0..2);
    network.run(secs(5));
    network.events.clear();
    (network, hellos)
}

#[test]
fn a_flood_of_replayed_hellos_takes_no_link_down() {
    let (mut network, hellos) = hellos_that_never_arrived();
    for _ in 0..150 {
        hellos.iter().for_each(|hello| network.arrive(hello));
        network.run(secs(1) / 100);
    }
    assert_eq!(network.events, []);
}

#[test]
fn the_answer_to_a_replayed_hello_cannot_be_used_to_pose_as_its_maker() {
    let (mut network, hellos) = hellos_that_never_arrived();
    let (now, hello) = (network.now, &hellos[0]);
    network.node(1).handle_datagram(hello.source, &hello.bytes, now);
    let bytes = network.node(1).poll_transmit().unwrap().bytes;
    let before = network.status(0).members;
    network.arrive(&Datagram { from: 1, to: 0, source: hello.source, bytes });
    assert_eq!(
        (network.status(0).members, network.dropped(0)),
        (before, vec![(Loss::Replayed, 1)])
    );
}

#[test]
fn a_replayed_hello_makes_no_member() {
    let (mut network, all) = recorded(Rules { is_dynamic: true, ..fast() });
    (network.nodes[0], network.nodes[2]) = (None, None);
    network.start(1, []);
    all.iter().for_each(|datagram| network.arrive(datagram));
    network.run(secs(1));
    assert_eq!(network.status(1).members, []);
}

#[test]
fn a_holder_of_the_key_cannot_fill_the_table_of_members() {
    let (mut network, _) = recorded(Rules { is_dynamic: true, ..fast() });
    for count in 0..1000u32 {
        let record = [&(count + (10 << 24)).to_be_bytes()[..], &[0; 12]].concat();
        let packet =
            crate::ron::node::Outgoing { kind: ANNOUNCEMENT, ..packet(1, Metric::Latency) };
        network.with(0, |node, now| node.send(packet, &record, now)).unwrap();
    }
    network.run(secs(1));
    assert_eq!(network.status(1).members.len(), 99);
}

proptest! {
    #![proptest_config(ProptestConfig::with_cases(64))]

    #[test]
    fn no_message_of_a_member_stops_another(edits in prop::collection::vec((any::<u8>(), prop_oneof![Just(0), 0..40u8], prop::collection::vec((0..64u8, any::<u8>()), 1)), 1..60)) {
        let mut network = after(&edits);
        prop_assert_eq!(network.trace(0, packet(1, Metric::Latency)), Ok(Some(vec![0, 1])));
    }
}

#[test]
fn the_header_has_the_fields_of_figure_6_in_their_order() {
    let (_, all) = recorded(fast());
    let messages = all.iter().map(|it| seal().open(address(1), &it.bytes).unwrap().1);
    let (data, other): (Vec<_>, Vec<_>) = messages.partition(|it| it.ends_with(b"pay 10"));
    let ends = [address(0).octets(), address(1).octets()].concat();
    let wanted = [&[1, 1, 0x80, 0][..], &ends, &[0; 12], &[0, 0, 1, 0], &[0], b"pay 10"].concat();
    assert_eq!(data, [wanted]);
    assert!(other.iter().any(|it| matches!(Message::read(it), Ok(Message::Packet(header, _)) if header.kind == LINK_STATE)));
}
