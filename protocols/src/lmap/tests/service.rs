//! Tunnels, and the routing above them.

use super::*;
use crate::lmap::Mode;
use crate::overlay::tunnels::Kind::{AesGcm, Chacha20, Clear};
use crate::overlay::{Event, Loss};

#[test]
fn both_ends_agree_on_a_kind_and_only_a_clear_one_shows_its_packets() {
    let cases: [(&[_], &[_], _); 4] = [
        (&[Clear, Chacha20, AesGcm], &[Chacha20, AesGcm], Some(Chacha20)),
        (&[Clear, AesGcm], &[AesGcm, Clear], Some(AesGcm)),
        (&[AesGcm, Clear], &[Clear], Some(Clear)),
        (&[AesGcm], &[Clear], None),
    ];
    for (ours, theirs, agreed) in cases {
        let mut net = line(2);
        join_as(&mut net, 0, |_, offer| offer.kinds = ours.into());
        join_as(&mut net, 1, |_, offer| offer.kinds = theirs.into());
        net.run(1.0);
        assert_eq!(net.status(1).tunnels.tunnels.first().map(|it| it.kind), agreed);
        net.recording = Some(Vec::new());
        assert_eq!(net.carries(0, 1, ICMP), agreed.is_some());
        let is_readable =
            net.recording.iter().flatten().any(|it| it.bytes.windows(6).any(|it| it == b"secret"));
        assert_eq!(is_readable, agreed == Some(Clear));
        assert_eq!(
            net.events.iter().any(|it| matches!(it.2, Event::Mismatch { .. })),
            agreed.is_none()
        );
    }
}

#[test]
fn a_server_passes_on_only_what_its_client_has_asked_for() {
    let mut net = line(3);
    join(&mut net, 0, &[]);
    join_as(&mut net, 1, |settings, _| settings.mode = Mode::Server);
    join_as(&mut net, 2, |settings, offer| {
        (settings.mode, offer.filter) = (Mode::Client, Some("udp".into()))
    });
    net.run(1.0);
    assert!(net.carries(2, 0, 17) && !net.carries(2, 0, ICMP) && net.carries(0, 2, ICMP));
    assert_eq!(net.status(1).tunnels.counters.dropped, [(Loss::Filtered, 1)].into());
}

#[test]
fn packets_go_around_a_tunnel_that_has_failed() {
    let mut net = Net::new([[0, 1], [1, 2], [0, 2]]);
    (0..3).for_each(|router| join(&mut net, router, &[]));
    net.run(3.0);
    net.broken.insert([0, 1]);
    net.run(4.5);
    assert_eq!(net.status(0).tunnels.routes[0].path, ["m0", "m2", "m1"]);
    assert!(net.carries(0, 1, ICMP));
}

#[test]
fn routes_come_right_through_heavy_loss_and_a_restart() {
    let mut net = line(12);
    net.loss = 0.2;
    let chain = |router: usize| [Role::Hub(router as u16), Role::Leaf(router as u16 + 1)];
    (0..12).for_each(|router| join(&mut net, router, &chain(router)));
    net.run(20.0);
    join(&mut net, 5, &chain(5));
    net.run(20.0);
    net.loss = 0.0;
    net.run(200.0);
    assert!((0..12).all(|router| net.status(router).tunnels.routes.len() == 11));
    assert!(net.carries(0, 11, ICMP) && net.carries(11, 0, ICMP));
}

#[test]
fn a_newcomer_with_another_members_address_is_told_of_once_and_displaces_nobody() {
    let mut net = line(3);
    [1, 2].into_iter().for_each(|router| join(&mut net, router, &[]));
    net.run(3.0);
    join_as(&mut net, 0, |_, offer| offer.address = overlay(1));
    net.run(10.0);
    assert!(net.carries(2, 1, ICMP));
    let clash = Event::Clash { address: overlay(1), names: [name(1), name(0)] };
    assert_eq!(net.events.iter().filter(|it| it.2 == clash).count(), 2);
}
