//! Who is adjacent to whom, and how soon that is known.

use super::*;
use crate::lmap::Mode;
use crate::lmap::Role::{Hub, Leaf};
use crate::lmap::member::Turn;
use crate::overlay::Event;
use crate::overlay::internet::{PORT, secs, underlay};

fn is_turn(wanted: Turn) -> impl Fn(&Event) -> bool {
    move |event| matches!(event, Event::Member { turn, .. } if *turn == wanted)
}

#[test]
fn the_roles_of_table_1_give_exactly_its_adjacencies() {
    let mut net = line(5);
    let combos: [&[_]; 5] = [&[Leaf(1)], &[Leaf(1)], &[Hub(2)], &[Hub(2)], &[Hub(1), Hub(2)]];
    combos.iter().enumerate().for_each(|(router, roles)| join(&mut net, router, roles));
    net.run(1.0);
    assert_eq!(net.tunnels(), [[0, 4], [1, 4], [2, 3], [2, 4], [3, 4]]);
    assert_eq!(net.status(0).tunnels.routes[1].path, ["m0", "m4", "m2"]);
    assert!(net.carries(0, 2, ICMP) && net.carries(1, 0, ICMP));
}

#[test]
fn members_without_roles_make_a_full_mesh() {
    assert_eq!(mesh(3).tunnels(), [[0, 1], [0, 2], [1, 2]]);
}

#[test]
fn a_hub_that_is_a_leaf_of_the_same_ambit_is_refused() {
    let check =
        |roles: &[Role]| Settings { roles: roles.into(), ..Settings::new("lab", "a") }.check();
    assert_eq!(check(&[Hub(1), Hub(2), Leaf(3)]), Ok(()));
    assert!(check(&[Hub(1), Hub(2), Leaf(2)]).unwrap_err().ends_with("of ambit 2"));
}

#[test]
fn a_hub_is_replaced_with_no_change_on_the_leaves() {
    let mut net = line(4);
    [Leaf(1), Leaf(1), Hub(1)]
        .iter()
        .enumerate()
        .for_each(|(router, &it)| join(&mut net, router, &[it]));
    net.run(30.0);
    net.members.remove(&2);
    net.run(5.0);
    assert!(!net.carries(0, 1, ICMP));
    join(&mut net, 3, &[Hub(1)]);
    net.run(0.5);
    assert_eq!(net.tunnels(), [[0, 3], [1, 3]]);
    assert!(net.carries(0, 1, ICMP));
}

#[test]
fn a_leave_is_seen_at_once_and_silence_after_three_and_a_half_refreshes() {
    let mut net = mesh(3);
    let since = net.now;
    net.leave(1);
    net.members.remove(&2);
    net.run(700.0);
    assert!(net.time_until(since, 0, is_turn(Turn::Left)) < 0.01);
    // Its last announcement was half a second after the start.
    let expiry = net.time_until(secs(0.5), 0, is_turn(Turn::Expired));
    assert!((630.0..630.1).contains(&expiry), "{expiry}");
    assert!(net.status(0).members.is_empty());
}

#[test]
fn a_scope_keeps_announcements_near() {
    let mut net = line(4);
    (0..4).for_each(|router| join_as(&mut net, router, |settings, _| settings.scope = 2));
    net.run(400.0);
    assert_eq!(net.tunnels(), [[0, 1], [0, 2], [1, 2], [1, 3], [2, 3]]);
    assert!(net.carries(0, 3, ICMP));
}

#[test]
fn by_unicast_only_peers_are_heard_and_roles_still_decide() {
    let mut net = line(4);
    for (router, role) in [Hub(1), Leaf(1), Hub(1), Leaf(2)].into_iter().enumerate() {
        join_as(&mut net, router, |settings, _| {
            (settings.group, settings.roles, settings.refresh) = (None, vec![role], secs(2.0));
            settings
                .peers
                .extend((router > 0).then(|| std::net::SocketAddr::from((underlay(0), PORT))));
        });
    }
    net.run(30.0);
    assert_eq!(net.tunnels(), [[0, 1], [0, 2]]);
    assert_eq!([0, 1, 3].map(|router| net.status(router).members.len()), [3, 1, 1]);
}

#[test]
fn a_server_is_in_the_core_only_while_it_has_clients() {
    let mut net = line(3);
    join(&mut net, 0, &[]);
    join_as(&mut net, 1, |settings, _| settings.mode = Mode::Server);
    net.run(400.0);
    assert!(net.status(0).members.is_empty());
    join_as(&mut net, 2, |settings, _| settings.mode = Mode::Client);
    net.run(1.0);
    assert_eq!(net.tunnels(), [[0, 1], [1, 2]]);
    assert_eq!([0, 2].map(|router| net.status(router).members.len()), [1, 1]);
    assert!(net.carries(2, 0, ICMP));
    net.leave(2);
    net.run(0.1);
    assert!(net.status(0).members.is_empty() && net.tunnels().is_empty());
}
