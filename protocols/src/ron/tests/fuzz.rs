//! A member gets its peer's real messages again, edited and sealed anew.

use super::network::{Datagram, KEY, Network, address, packet};
use super::{fast, secs};
use crate::fuzz::{Edit, edited};
use crate::overlay::Key;
use crate::overlay::envelope::{Envelope, Seal};
use crate::ron::metric::Metric;
use crate::ron::settings::Rules;

pub fn ron(edits: &[Edit]) {
    after(edits).status(1);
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
