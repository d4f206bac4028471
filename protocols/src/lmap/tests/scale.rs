//! The paper's community of 1,000.

use std::time::Duration;

use super::*;
use crate::lmap::node::Node;
use crate::overlay::envelope::TAG_LEN;
use crate::overlay::internet::secs;
use crate::overlay::machine::{Life, Machine};

const MEMBERS: usize = 1000;

#[test]
fn each_of_1000_members_receives_about_the_papers_rate() {
    let mut nodes = Vec::from_iter((0..MEMBERS).map(|number| {
        let mut settings = Settings::new("community", &format!("member-{number}"));
        settings.roles = vec![Role::Hub(number as u16 / 50 + 1), Role::Leaf(0)];
        let offer = Offer { address: overlay(1), kinds: Kind::ALL.into(), filter: None };
        settings.objects.insert(0, offer.to_bytes());
        Node::new(
            settings,
            &key(),
            Life { entropy: (number as u128 + 1) << 64 | 1, version: 1 },
            secs(0.0),
        )
        .unwrap()
    }));
    // The middle of the gaps around the first two refreshes.
    let (window, mut heard, mut bytes) = (secs(90.0)..secs(450.0), 0, 0);
    loop {
        let (now, sender) = nodes.iter().map(Node::deadline).zip(0..).min().unwrap();
        if now >= window.end {
            break;
        }
        nodes[sender].handle_timeout(now);
        while let Some(transmit) = nodes[sender].poll_transmit() {
            let everyone = transmit.to.ip().is_multicast().then_some(0..MEMBERS);
            let port = usize::from(transmit.to.port());
            for receiver in everyone.unwrap_or(port..port + 1).filter(|&it| it != sender) {
                let source = ([10, 0, 0, 1], sender as u16).into();
                nodes[receiver].handle_datagram(source, &transmit.bytes, now).unwrap();
                while nodes[receiver].poll_event().is_some() {}
                if receiver == 0 && window.contains(&now) {
                    (heard, bytes) = (heard + 1, bytes + 28 + transmit.bytes.len() - TAG_LEN);
                }
            }
        }
    }
    let rate =
        |bytes: usize| bytes as f64 * 8e-3 / Duration::as_secs_f64(&(window.end - window.start));
    let (plain, tags) = (rate(bytes), rate(heard * TAG_LEN));
    println!("{} bytes each: {plain:.2} kbit/s, and {tags:.2} for authentication", bytes / heard);
    assert!((3.5..4.5).contains(&plain), "{plain}");
    assert_eq!(heard, 2 * (MEMBERS - 1));
    assert!(nodes.iter().all(|it| it.members().count() == MEMBERS - 1));
    assert_eq!(nodes[0].members().filter(|it| it.is_adjacent()).count(), 49);
}
