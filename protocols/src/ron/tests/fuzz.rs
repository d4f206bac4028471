//! A member gets its peer's real messages again, edited and sealed anew. Its IP forwarder gets edited packets.

use super::network::{Datagram, KEY, Network, address, packet};
use super::{fast, secs};
use crate::fuzz::{Edit, edited};
use crate::overlay::Key;
use crate::overlay::envelope::{Envelope, Seal};
use crate::ron::classifier::{Classifier, is_between};
use crate::ron::metric::Metric;
use crate::ron::settings::{Class, Policy, Rules, Settings};

pub fn ron(edits: &[Edit]) {
    after(edits).status(1);
    let packets = [(6, 0), (17, 0x2000), (17, 100)].map(|(kind, part)| ip([0, 1], kind, 9, part));
    let mut classifier = classifier();
    for packet in edits.iter().map(|edit| edited(&packets, edit)) {
        assert!(
            classifier
                .classify(&packet)
                .ok()
                .is_none_or(|it| is_between(&packet, [address(0), it.to]))
        );
    }
}

pub(super) fn after(edits: &[Edit]) -> Network {
    let (mut network, all) = recorded(Rules { is_dynamic: true, intermediates: 2, ..fast() });
    let seal = seal();
    let opened = Vec::from_iter(all.iter().map(|it| seal.open(address(1), &it.bytes).unwrap()));
    let newest = opened.iter().rfind(|it| it.0.from == address(0)).unwrap().0;
    let messages = Vec::from_iter(opened.iter().map(|it| it.1.to_vec()));
    for (edit, counter) in edits.iter().zip(newest.counter + 1..) {
        let bytes =
            seal.close(address(1), Envelope { counter, ..newest }, &[&edited(&messages, edit)]);
        network.arrive(&Datagram { from: 0, to: 1, source: network.endpoints[0], bytes });
    }
    network.run(secs(10));
    network
}

pub(super) fn seal() -> Seal {
    Seal::new(&Key::from(KEY), "vini ron 1")
}

/// With all that member 1 has got since the start, which includes a program's packet.
pub(super) fn recorded(rules: Rules) -> (Network, Vec<Datagram>) {
    let mut network = Network::new(3, rules, 1);
    network.recording = Some(Vec::new());
    network.run(secs(3));
    network.with(0, |node, now| node.send(packet(1, Metric::Latency), b"pay 10", now)).unwrap();
    network.run(secs(1));
    assert_eq!(std::mem::take(&mut network.deliveries).len(), 1);
    assert_eq!(network.dropped(1), []);
    let all = network.recording.take().unwrap();
    (network, all.into_iter().filter(|it| it.to == 1).collect())
}

pub(super) fn classifier() -> Classifier {
    let class = |pattern: &str, metric| Class { pattern: pattern.into(), metric };
    let policy =
        |pattern: &str| Policy { name: "p".into(), pattern: pattern.into(), denied: Vec::new() };
    let rules = Rules {
        metric: Metric::Loss,
        classes: vec![class("port 53", Metric::Latency), class("tcp", Metric::Throughput)],
        policies: vec![policy("dst host c"), policy("udp port 9")],
        ..Rules::default()
    };
    let names = [("c".into(), address(2))].into();
    Classifier::new(&Settings {
        address: address(0),
        members: Vec::new(),
        names,
        recallable: Vec::new(),
        rules,
        seed: 0,
    })
    .unwrap()
}

/// `fragment` is the word of flags and offset.
pub(super) fn ip([from, to]: [usize; 2], protocol: u8, port: u8, fragment: u16) -> Vec<u8> {
    let start =
        [&[0x45, 0, 0, 28, 0, 7][..], &fragment.to_be_bytes(), &[64, protocol, 0, 0]].concat();
    [&start[..], &address(from).octets(), &address(to).octets(), &[1, 0, 0, port, 0, 8, 0, 0]]
        .concat()
}
