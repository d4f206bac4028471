//! Routers, failures and changes of the configuration.

use std::time::Duration;

use proptest::prelude::*;

use super::rig::*;
use super::*;
use crate::config::{SwitchConfig, SwitchMember, Terminal};
use crate::counters::{Drops, NodeCounters, Tallies, WireCounters};
use crate::link::Aqm;
use crate::network::MOST_HELD;
use crate::packet::ipv4::Ipv4;
use crate::packet::samples::{self, with_ip_bytes};
use crate::table::Route;

#[test]
fn a_transit_packet_is_forwarded_and_only_its_path_is_counted() {
    let mut engine = engine(1);
    send(&mut engine, &udp(), 0);

    let [(3, raw)] = &written(&mut engine, 0)[..] else { panic!("not delivered on port 3") };
    assert_eq!(raw[10..22], [mac(3), mac(2)].concat());
    assert_eq!(raw[24..], with_ip_bytes(udp(), 8, &[63])[24..]);
    let used =
        WireCounters { sent: 1, delivered: 1, delivered_bytes: 142, ..WireCounters::default() };
    let mut wires = vec![WireCounters::default(); 6];
    (wires[0], wires[2]) = (used.clone(), used);
    let node = |forwarded, to_kernel| NodeCounters { forwarded, to_kernel, drops: Drops::new() };
    let nodes = vec![node(0, 0), node(1, 0), node(0, 1)];
    let lateness = Lateness { packets: 1, histogram: vec![1], ..Lateness::default() };
    assert_eq!(engine.network.counters, Tallies { nodes, wires, lateness });
}

#[test]
fn what_the_engine_is_unsure_of_reaches_the_kernel_unchanged() {
    let patched = |at: usize, byte| {
        let mut raw = udp();
        raw[at] = byte;
        raw
    };
    let route = |route| Some(Update::Route("10.0.0.9/32".parse().unwrap(), Some(route)));
    let own_source = Update::Route("10.0.0.1/32".parse().unwrap(), Some(Route::Local));
    let cases = [
        ("ARP", patched(23, 6), None),
        ("another station's frame", samples::udp(mac(9), 1, 100), None),
        ("bad checksum", patched(34, 0x55), None),
        ("padding", [udp(), vec![0]].concat(), None),
        ("options", with_ip_bytes(udp(), 0, &[0x46]), None),
        ("last hop", with_ip_bytes(udp(), 8, &[1]), None),
        ("multicast", with_ip_bytes(udp(), 16, &[224, 0, 0, 5]), None),
        ("loopback source", with_ip_bytes(udp(), 12, &[127]), None),
        ("no route", with_ip_bytes(udp(), 16, &[11]), None),
        ("too big", samples::udp(mac(1), 1, 1473), None),
        ("segments too big", samples::tcp_offload(mac(1), &[0; 4000], 1461), None),
        ("over the route's MTU", udp(), route(forward(&[(1, 1)], Some(127)))),
        ("local", udp(), route(Route::Local)),
        ("unreachable", udp(), route(Route::Kernel)),
        ("own source", udp(), Some(own_source)),
        ("unresolved", udp(), Some(Update::Neighbour(1, GATEWAY, None))),
        ("way out down", udp(), Some(Update::Device(1, None))),
        ("way in down", udp(), Some(Update::Device(0, None))),
    ];
    for (case, raw, update) in cases {
        let mut engine = engine(1);
        update.into_iter().for_each(|update| engine.handle_update(ROUTER, update, at(0)));
        send(&mut engine, &raw, 0);
        assert_eq!(written(&mut engine, 0), [(1, raw)], "{case}");
    }
}

#[test]
fn a_packet_of_exactly_the_mtu_and_an_offload_packet_pass_whole() {
    for raw in [samples::udp(mac(1), 1, 1472), samples::tcp_offload(mac(1), &[0; 60_000], 1460)] {
        let mut engine = engine(1);
        shape(&mut engine, 0, 5, 0.0, 0);
        send(&mut engine, &raw, 0);
        let [(3, out)] = &written(&mut engine, 5)[..] else { panic!("not delivered whole") };
        assert_eq!((&out[..10], out.len()), (&raw[..10], raw.len()));
    }
}

#[test]
fn a_black_hole_drops_under_its_name() {
    let mut engine = engine(1);
    set_route(&mut engine, Route::Blackhole);
    send(&mut engine, &udp(), 0);
    assert_eq!(written(&mut engine, 0), []);
    assert_eq!(
        engine.network.counters.nodes[ROUTER as usize].drops,
        [(DropReason::Blackhole, 1)].into()
    );
}

#[test]
fn multipath_keeps_a_flow_on_one_hop_and_shares_flows_by_weight() {
    let mut engine = engine(1);
    set_route(&mut engine, forward(&[(1, 1), (2, 3)], None));
    let mut on_first = 0;
    for flow in 0..4000 {
        send(&mut engine, &samples::udp(mac(1), flow, 10), 0);
        send(&mut engine, &samples::udp(mac(1), flow, 900), 0);
        let out = written(&mut engine, 0);
        assert_eq!(out[0].0, out[1].0);
        on_first += usize::from(out[0].0 == 3);
    }
    assert!((900..1100).contains(&on_first), "{on_first}");
}

#[test]
fn a_late_wake_up_does_not_add_to_the_next_links_delay() {
    let mut engine = engine(1);
    shape(&mut engine, 0, 10, 0.0, 0);
    shape(&mut engine, 2, 10, 0.0, 0);
    send(&mut engine, &udp(), 0);
    assert_eq!(engine.poll_timeout(), Some(at(10)));
    assert_eq!(written(&mut engine, 17), []);
    assert_eq!(engine.poll_timeout(), Some(at(20)));
    assert_eq!(written(&mut engine, 23).len(), 1);
    let Lateness { packets, late, worst_s, backlog_s, .. } = engine.network.counters.lateness;
    assert_eq!((packets, late, worst_s, backlog_s), (1, 1, 0.003, 0.0));
    assert_eq!(engine.poll_timeout(), None);
}

#[test]
fn shrinking_a_delay_neither_loses_nor_reorders() {
    let mut engine = engine(1);
    shape(&mut engine, 0, 10, 0.0, 0);
    send(&mut engine, &samples::udp(mac(1), 1, 1), 0);
    shape(&mut engine, 0, 0, 0.0, 1);
    send(&mut engine, &samples::udp(mac(1), 1, 2), 2);
    assert_eq!(written(&mut engine, 9), []);
    let lengths: Vec<_> = written(&mut engine, 10).iter().map(|(_, raw)| raw.len()).collect();
    assert_eq!(lengths, [53, 54]);
    send(&mut engine, &udp(), 11);
    assert_eq!(written(&mut engine, 11).len(), 1);
}

#[test]
fn a_failure_loses_packets_in_flight_but_not_those_already_due() {
    let mut engine = engine(1);
    shape(&mut engine, 0, 10, 0.0, 0);
    send(&mut engine, &udp(), 0);
    send(&mut engine, &udp(), 5);
    engine.handle_conditions(0, Conditions { failed: true, ..Conditions::default() }, at(12));
    send(&mut engine, &udp(), 13);
    assert_eq!(written(&mut engine, 100).len(), 1);
    assert_eq!(engine.network.counters.wires[0].drops, [(DropReason::LinkFailed, 2)].into());
}

#[test]
fn a_failure_shorter_than_the_delay_still_loses_what_is_in_flight() {
    let mut engine = engine(1);
    shape(&mut engine, 0, 500, 0.0, 0);
    send(&mut engine, &udp(), 0);
    engine.handle_conditions(0, Conditions { failed: true, ..Conditions::default() }, at(100));
    shape(&mut engine, 0, 500, 0.0, 200);
    send(&mut engine, &udp(), 200);
    assert_eq!((written(&mut engine, 699).len(), written(&mut engine, 700).len()), (0, 1));
}

#[test]
fn segments_that_have_waited_together_are_joined_only_at_a_high_rate() {
    for (rate, is_joined) in [(300_000_000, false), (1_000_000_000, true)] {
        let mut engine = engine(1);
        engine.handle_conditions(
            0,
            crate::Conditions { rate: Some(rate), ..Default::default() },
            at(0),
        );
        for turn in 0..100 {
            send(
                &mut engine,
                &samples::tcp_offload(mac(1), &[7; 40_000], 1000),
                turn * 320_000_000 / rate,
            );
        }
        let out = written(&mut engine, 1000);
        assert_eq!(out.iter().map(|(_, raw)| raw.len() - 64).sum::<usize>(), 4_000_000);
        assert_eq!((out.len() < 4000, engine.counters().nodes[&2].to_kernel), (is_joined, 4000));
    }
}

#[test]
fn loss_acts_on_real_packets_and_follows_the_seed() {
    let survivors = |seed| {
        let mut engine = engine(seed);
        shape(&mut engine, 0, 0, 0.1, 0);
        for turn in 0..250 {
            send(&mut engine, &samples::tcp_offload(mac(1), &[7; 40_000], 1000), 2 * turn);
        }
        let out = written(&mut engine, 500);
        let wire = &engine.network.counters.wires[0];
        assert_eq!((wire.sent, wire.delivered), (10_000, out.len() as u64));
        assert_eq!(wire.drops, [(DropReason::Loss, wire.sent - wire.delivered)].into());
        assert!((8900..9100).contains(&out.len()), "{}", out.len());
        assert!(out.iter().all(|(_, raw)| Ipv4::in_frame(&raw[10..]).unwrap().is_plain()));
        assert!(out.iter().all(|(_, raw)| raw.len() == 1064));
        out
    };
    assert!(survivors(1) == survivors(1));
    assert!(survivors(1) != survivors(2));
}

#[test]
fn packets_in_flight_are_bounded_in_bytes() {
    let mut engine = engine(1);
    engine.network.held_memory = MOST_HELD - 1000;
    shape(&mut engine, 0, 10, 0.0, 0);
    (0..5).for_each(|_| send(&mut engine, &udp(), 0));
    assert_eq!(written(&mut engine, 10).len(), 2);
    assert_eq!(engine.network.counters.wires[0].drops, [(DropReason::MemoryFull, 3)].into());
    assert_eq!(engine.network.held_memory, MOST_HELD - 1000);
}

#[test]
fn a_new_configuration_spares_packets_in_flight_and_counts_those_of_a_wire_that_has_gone() {
    let (mut engine, mut config) = (engine(1), config(1));
    config.wires[0].conditions.delay = Duration::from_millis(10);
    engine.configure(&config, at(0)).unwrap().unwrap();
    send(&mut engine, &udp(), 0);
    send(&mut engine, &udp(), 5);
    config.wires.truncate(4);
    config.ports.truncate(4);
    engine.configure(&config, at(6)).unwrap().unwrap();
    assert_eq!(written(&mut engine, 10).len(), 1);
    config.wires.remove(0);
    engine.configure(&config, at(11)).unwrap().unwrap();
    assert_eq!(written(&mut engine, 20), []);
    assert_eq!(engine.counters().wires[&0].drops, [(DropReason::InterfaceDown, 1)].into());
}

#[test]
fn the_way_between_hosts_is_part_of_a_wires_delay_and_its_losses_are_counted() {
    let (mut near, mut far, mut config) = (engine(1), engine(1), config(1));
    config.wires[0].conditions.delay = Duration::from_millis(10);
    config.wires[0].to = Terminal::Peer(8);
    near.configure(&config, at(0)).unwrap().unwrap();
    (config.wires[0].from, config.wires[0].to) = (Terminal::Peer(7), Terminal::Port(1));
    far.configure(&config, at(0)).unwrap().unwrap();
    let mut cross = |sent, arrival: Option<u64>| {
        send(&mut near, &udp(), sent);
        let (peer, label, packet) = near.poll_tunnel().unwrap();
        assert_eq!(peer, 8);
        far.handle_tunnelled(7, label, packet, at(arrival?), at(arrival?));
        let due = far.poll_timeout();
        assert_eq!(written(&mut far, sent + 50).len(), 1);
        due
    };
    assert_eq!(cross(0, Some(4)), Some(at(10)));
    assert_eq!(cross(100, None), None);
    assert_eq!(cross(200, Some(230)), Some(at(230)));
    assert_eq!(far.counters().wires[&0].drops, [(DropReason::Underlay, 1)].into());
}

#[test]
fn all_that_leaves_the_host_shares_its_bandwidth_and_what_would_wait_too_long_is_counted() {
    let (mut engine, mut config) = (engine(1), config(1));
    (config.wires[0].to, config.wires[5].to) = (Terminal::Peer(7), Terminal::Peer(8));
    // A packet a millisecond.
    config.bandwidth = Some(8 * 142_000);
    engine.configure(&config, at(0)).unwrap().unwrap();
    for port in [0, 5].repeat(30) {
        send_on(&mut engine, port, &udp(), at(0));
    }
    let mut left = vec![(at(0), engine.poll_tunnel().unwrap().0)];
    while let Some(due) = engine.poll_timeout() {
        engine.handle_timeout(due);
        left.extend(std::iter::from_fn(|| engine.poll_tunnel()).map(|(peer, ..)| (due, peer)));
    }
    assert_eq!(left, Vec::from_iter((0..=50).map(|ms| (at(ms), 7 + ms % 2))));
    let drops = [0, 5].map(|wire| engine.counters().wires[&wire].drops.clone());
    assert_eq!(drops, [4, 5].map(|count| [(DropReason::Bandwidth, count)].into()));
}

#[test]
fn a_rate_holds_for_packets_from_another_host_that_are_read_late() {
    let shaper = "FromDevice -> Queue -> BandwidthShaper(142000) -> ToDevice(eth2)";
    for by_graph in [false, true] {
        let (mut near, mut far, mut config) = (engine(1), engine(1), config(1));
        config.wires[0].to = Terminal::Peer(8);
        near.configure(&config, at(0)).unwrap().unwrap();
        (config.wires[0].from, config.wires[0].to) = (Terminal::Peer(7), Terminal::Port(1));
        if by_graph {
            let interfaces = ["eth1", "eth2"].map(Into::into).into();
            let graph = crate::GraphConfig { text: shaper.into(), interfaces, log: "log".into() };
            config.nodes[1].forwarder = crate::Forwarder::Graph(graph);
        } else {
            config.wires[2].conditions.rate = Some(8 * 142_000);
        }
        far.configure(&config, at(0)).unwrap().unwrap();
        for _ in 0..10 {
            send(&mut near, &udp(), 0);
            let (_, label, packet) = near.poll_tunnel().unwrap();
            far.handle_tunnelled(7, label, packet, at(0), at(5));
        }
        let times = Vec::from_iter(timed(&mut far, at(100)).into_iter().map(|(us, ..)| us));
        assert_eq!(Vec::from_iter(times.windows(2).map(|pair| pair[1] - pair[0])), [1000; 9]);
    }
}

#[test]
fn ipv6_is_forwarded_unless_a_router_must_look_closer() {
    let patched = |at: usize, bytes: &[u8]| {
        let mut raw = samples::udp6(mac(1), 1, 100);
        raw[24 + at..][..bytes.len()].copy_from_slice(bytes);
        raw
    };
    let cases = [
        ("plain", patched(0, &[]), 3),
        ("destination options", patched(6, &[60]), 3),
        ("fragment", patched(6, &[44]), 3),
        ("hop-by-hop options", patched(6, &[0]), 1),
        ("last hop", patched(7, &[1]), 1),
        ("wrong length", patched(5, &[99]), 1),
        ("link-local source", patched(8, &[0xfe, 0x80]), 1),
        ("multicast", patched(24, &[0xff, 2]), 1),
        ("no route", patched(24, &[0x20, 1]), 1),
        ("too big", samples::udp6(mac(1), 1, 1453), 1),
    ];
    for (case, mut raw, port) in cases {
        let mut engine = engine(1);
        send(&mut engine, &raw, 0);
        if port == 3 {
            raw[10..22].copy_from_slice(&[mac(3), mac(2)].concat());
            raw[31] -= 1;
        }
        assert_eq!(written(&mut engine, 0), [(port, raw)], "{case}");
    }
}

#[test]
fn a_node_that_is_handed_over_gets_its_transit_packets() {
    let mut engine = engine(1);
    for (is_handed_over, port) in [(true, 1), (false, 3)] {
        engine.hand_over(ROUTER, is_handed_over, at(0));
        send(&mut engine, &udp(), 0);
        assert_eq!(written(&mut engine, 0)[0].0, port);
    }
}

#[test]
fn a_lan_floods_only_what_is_for_all_or_for_a_stranger_and_learns_where_that_is() {
    let mut config = config(1);
    config.nodes[ROUTER as usize].forwarder = crate::Forwarder::Kernel;
    for wire in &mut config.wires {
        let port = Terminal::Port(wire.id & !1);
        (wire.from, wire.to) =
            if wire.id % 2 == 0 { (port, Terminal::Switch) } else { (Terminal::Switch, port) };
    }
    let members = [0, 2, 4]
        .map(|port| SwitchMember { mac: mac(port), wires: [port.into(), u64::from(port) + 1] });
    config.switches = vec![SwitchConfig { id: 9, members: members.into() }];
    let mut engine = Engine::default();
    engine.configure(&config, at(0)).unwrap().unwrap();
    let mut receivers = |from, source: [u8; 6], destination, ms| {
        let mut raw = samples::udp(destination, 1, 1);
        raw[16..22].copy_from_slice(&source);
        send_on(&mut engine, from, &raw, at(ms));
        Vec::from_iter(written(&mut engine, ms).into_iter().map(|(port, _)| port))
    };
    assert_eq!(receivers(0, mac(0), mac(4), 0), [4]);
    assert_eq!(receivers(0, mac(0), [0xff; 6], 0), [2, 4]);
    assert_eq!(receivers(0, mac(0), mac(77), 0), [2, 4]);
    assert_eq!(receivers(2, mac(77), mac(0), 0), [0]);
    assert_eq!(receivers(0, mac(0), mac(77), 299_000), [2]);
    assert_eq!(receivers(0, mac(0), mac(77), 300_000), [2, 4]);
}

#[test]
fn the_benchmarks_packets_arrive_only_if_they_have_a_route() {
    let mut treadmill =
        Treadmill::new(&["20.0.0.0/8", "30.1.0.0/16"].map(|it| it.parse().unwrap()));
    let destinations = [[20, 9, 9, 9], [30, 1, 0, 255], [30, 2, 0, 0]].map(Into::into);
    assert_eq!(treadmill.run(&destinations.repeat(40)), 80);
}

proptest! {
    #[test]
    fn batches_change_neither_times_nor_order_nor_counts(
        gaps_us in prop::collection::vec(0..400u64, 1..100),
        delays_us in [prop_oneof![Just(0), 0..900u64], prop_oneof![Just(0), 0..900u64]],
        rates in [prop::option::of(500_000..5_000_000u64), prop::option::of(500_000..5_000_000u64)],
    ) {
        let [single, batched] = [1, BURST].map(|len| {
            let (mut engine, mut now) = (engine(1), at(0));
            for (wire, (delay, rate)) in [0, 2].into_iter().zip(delays_us.into_iter().zip(rates)) {
                let (delay, queue) = (Duration::from_micros(delay), crate::QueueLimit::Packets(5));
                engine.handle_conditions(wire, Conditions { delay, rate, queue, ..Conditions::default() }, now);
            }
            for (number, &gap) in gaps_us.iter().enumerate() {
                let raw = samples::udp(mac(1), number as u16, 20);
                let mut packet = engine.pool().take(raw.len());
                packet.raw_mut().copy_from_slice(&raw);
                now = now + Duration::from_micros(gap);
                engine.add_to_batch(0, packet, now);
                if (number + 1) % len == 0 || number + 1 == gaps_us.len() {
                    engine.finish_batch();
                }
            }
            (timed(&mut engine, at(1000)), engine.counters())
        });
        prop_assert!(!single.0.is_empty());
        prop_assert_eq!(single, batched);
    }

    #[test]
    fn any_damaged_frame_is_delivered_or_counted(
        damage in prop::collection::vec((0..70usize, any::<u8>()), 0..6),
        len in prop_oneof![0..80usize, Just(3064)],
        is_ipv6: bool,
    ) {
        let mut raw = samples::tcp_offload(mac(1), &[0; 3000], 700);
        if is_ipv6 {
            raw = samples::udp6(mac(1), 1, 2992);
        }
        damage.into_iter().for_each(|(at, byte)| raw[at] = byte);
        let mut engine = engine(1);
        let (delay, rate) = (Duration::from_millis(1), Some(1_000_000));
        let harsh = Conditions { delay, rate, loss: 0.3, duplicate: 0.3, corrupt: 0.5, aqm: Aqm::FqCodel, ..Conditions::default() };
        engine.handle_conditions(0, harsh, at(0));
        send(&mut engine, &raw[..len], 0);
        written(&mut engine, 100_000);
        let Tallies { nodes, wires, .. } = engine.network.counters;
        let arrived: u64 = nodes.iter().map(|node| node.to_kernel).sum();
        let dropped: u64 = wires.iter().flat_map(|wire| wire.drops.values()).sum();
        prop_assert!(wires[0].sent > 0);
        prop_assert_eq!(wires[0].sent + wires[0].duplicated, arrived + dropped);
        prop_assert_eq!(engine.network.held_memory, 0);
    }
}
