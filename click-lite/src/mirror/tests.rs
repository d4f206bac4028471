use netlink_packet_route::AddressFamily;
use netlink_packet_route::route::{RouteAddress, RouteAttribute, RouteFlags};

use super::*;

#[test]
fn the_lowest_metric_is_used_and_the_next_takes_over() {
    let mut mirror = mirror(&[route(2, 32)]);
    assert_eq!(notify(&mut mirror, Message::NewRoute(route(3, 100)), 0), Ok(vec![]));
    assert_eq!(notify(&mut mirror, Message::DelRoute(route(2, 32)), 0), Ok(vec![by(1)]));
    let gone = Update::Route(prefix(), None);
    assert_eq!(notify(&mut mirror, Message::DelRoute(route(3, 100)), 0), Ok(vec![gone]));
}

#[test]
fn a_replacement_takes_the_place_of_the_route_with_its_metric() {
    let mut mirror = mirror(&[route(2, 32)]);
    let replacement = Message::NewRoute(route(3, 32));
    assert_eq!(notify(&mut mirror, replacement, NLM_F_REPLACE), Ok(vec![by(1)]));
    assert_eq!(mirror.routes.get(prefix()).len(), 1);
}

#[test]
fn a_notification_that_the_dump_already_held_changes_nothing() {
    let mut mirror = mirror(&[route(2, 32)]);
    assert_eq!(notify(&mut mirror, Message::NewRoute(route(2, 32)), 0), Ok(vec![]));
    assert_eq!(notify(&mut mirror, Message::DelRoute(route(2, 7)), 0), Ok(vec![]));
}

#[test]
fn link_changes_and_rivals_at_one_metric_need_a_dump() {
    let mut mirror = mirror(&[route(2, 32)]);
    assert_eq!(notify(&mut mirror, Message::NewLink(LinkMessage::default()), 0), Err(NeedsDump));
    assert_eq!(notify(&mut mirror, Message::NewRoute(route(3, 32)), 0), Err(NeedsDump));
}

#[test]
fn a_dump_reveals_routes_that_vanished_in_silence() {
    let mut changes = Changes::default();
    mirror(&[route(2, 32)]).replace(mirror(&[]), &mut changes);
    assert_eq!(changes.updates, [Update::Route(prefix(), None)]);
    assert_eq!(changes.routes, [RouteChange::Delete { prefix: prefix() }]);
}

#[test]
fn a_large_difference_is_reported_whole_in_batches() {
    let many = Vec::from_iter((0..2500u32).map(|number| {
        let mut one = route(2, 32);
        one.header.destination_prefix_length = 32;
        one.attributes
            .push(RouteAttribute::Destination(RouteAddress::Inet((1 << 24 | number).into())));
        one
    }));
    let (mut old, mut first) = (mirror(&[]), Changes::default());
    old.replace(mirror(&many), &mut first);
    let all = [first].into_iter().chain(std::iter::from_fn(|| old.poll_changes()));
    assert_eq!(Vec::from_iter(all.map(|changes| changes.updates.len())), [1024, 1024, 452]);
}

#[test]
fn a_dead_route_is_passed_over() {
    let mut dead = route(2, 0);
    dead.header.flags = RouteFlags::Dead;
    let view = mirror(&[dead, route(3, 32)]).view(prefix());
    assert_eq!(Update::Route(prefix(), view.0), by(1));
}

#[test]
fn foreign_devices_and_tos_routes_are_left_to_the_kernel() {
    assert_eq!(mirror(&[route(9, 0)]).view(prefix()).0, Some(Route::Kernel));
    let mut by_tos = route(3, 50);
    by_tos.header.tos = 0x10;
    assert_eq!(mirror(&[route(2, 0), by_tos]).view(prefix()).0, Some(Route::Kernel));
}

fn mirror(routes: &[RouteMessage]) -> Mirror {
    let mut mirror = Mirror::new(vec![2, 3]);
    routes.iter().for_each(|route| mirror.load(&Message::NewRoute(route.clone())));
    mirror
}

fn notify(mirror: &mut Mirror, message: Message, flags: u16) -> Result<Vec<Update>, NeedsDump> {
    let mut changes = Changes::default();
    mirror.notify(&message, flags, &mut changes).map(|()| changes.updates)
}

fn route(ifindex: u32, metric: u32) -> RouteMessage {
    let mut route = RouteMessage::default();
    route.header.address_family = AddressFamily::Inet;
    route.header.table = 254;
    route.header.kind = RouteType::Unicast;
    route.header.destination_prefix_length = prefix().prefix_len();
    route.attributes = vec![
        RouteAttribute::Destination(RouteAddress::from(prefix().addr())),
        RouteAttribute::Oif(ifindex),
        RouteAttribute::Priority(metric),
    ];
    route
}

fn by(interface: usize) -> Update {
    let hops = [Hop { interface, gateway: None, weight: 1 }].into();
    Update::Route(prefix(), Some(Route::Forward { hops, mtu: None }))
}

fn prefix() -> IpNet {
    "10.1.0.0/16".parse().unwrap()
}
