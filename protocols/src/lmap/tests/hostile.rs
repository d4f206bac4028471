//! Datagrams that are malformed, forged, replayed or for others.

use super::*;
use crate::lmap::node::{MOST_ENTRIES, Node};
use crate::overlay::internet::{Datagram, secs};
use crate::overlay::machine::{Life, Machine};
use crate::overlay::{Key, Loss};

/// All that member 1 gets from member 0 as they meet and send a packet.
fn recorded() -> (Net, Vec<Datagram>) {
    let mut net = line(2);
    net.recording = Some(Vec::new());
    (0..2).for_each(|router| join(&mut net, router, &[]));
    net.run(3.0);
    assert!(net.carries(0, 1, ICMP));
    let all =
        net.recording.take().unwrap().into_iter().filter(|it| (it.from, it.to) == (0, 1)).collect();
    (net, all)
}

fn announcement(community: &str, name: &str, key: &Key) -> Vec<u8> {
    let life = Life { entropy: 1, version: 1 };
    let mut node = Node::new(Settings::new(community, name), key, life, secs(0.0)).unwrap();
    node.handle_timeout(secs(0.0));
    node.poll_transmit().unwrap().bytes
}

#[test]
fn a_datagram_that_is_cut_or_altered_anywhere_is_dropped_and_counted() {
    let ((mut net, all), mut count) = (recorded(), 0);
    for datagram in all {
        for place in 0..datagram.bytes.len() {
            let (mut cut, mut altered) = (datagram.clone(), datagram.clone());
            cut.bytes.truncate(place);
            altered.bytes[place] ^= 4;
            for bad in [cut, altered] {
                assert!(matches!(
                    net.arrive(bad),
                    Err(Loss::Malformed | Loss::Forged | Loss::Foreign)
                ));
                count += 1;
            }
        }
    }
    assert_eq!(net.status(1).tunnels.counters.dropped.values().sum::<u64>(), count);
    assert!(net.carries(0, 1, ICMP));
}

#[test]
fn a_replay_delivers_nothing_and_brings_no_member_back() {
    let (mut net, all) = recorded();
    all.iter().for_each(|datagram| _ = net.arrive(datagram.clone()));
    assert_eq!(net.status(1).tunnels.counters.received, 1);
    net.leave(0);
    net.run(1.0);
    let told = net.events.len();
    all.into_iter().for_each(|datagram| _ = net.arrive(datagram));
    assert!(net.status(1).members.is_empty() && net.events.len() == told);
}

#[test]
fn other_communities_and_other_keys_stay_out_and_the_table_is_bounded() {
    let life = Life { entropy: 1, version: 1 };
    let mut node = Node::new(Settings::new("lab", "own"), &key(), life, secs(0.0)).unwrap();
    let mut hear =
        |bytes: Vec<u8>| node.handle_datagram(([10, 0, 0, 1], 1).into(), &bytes, secs(1.0));
    assert_eq!(hear(announcement("office", "a", &key())), Err(Loss::Foreign));
    assert_eq!(hear(announcement("lab", "a", &Key::from([8; 32]))), Err(Loss::Forged));
    (0..MOST_ENTRIES).for_each(|it| hear(announcement("lab", &name(it), &key())).unwrap());
    assert_eq!(hear(announcement("lab", "a", &key())), Err(Loss::Full));
}
