//! An engine for tests, on a clock that jumps.
//!
//! Node 0 sends on port 0 to the router, node 1, which has two links to node 2:
//! `(0) 0-1 (1) 2-3, 4-5 (2)`. Each wire has the number of the port that it leaves.
#![allow(clippy::unwrap_used, reason = "only tests and fuzzers have it")]

use std::net::{IpAddr, Ipv4Addr};
use std::time::Duration;

use super::Engine;
use crate::config::{
    Config, Forwarder, GraphConfig, Named, Names, NodeConfig, PortConfig, Terminal, WireConfig,
};
use crate::link::Conditions;
use crate::packet::samples;
use crate::table::{Device, Hop, Route, Update};
use crate::time::Time;

pub const ROUTER: u64 = 1;
pub const GATEWAY: IpAddr = IpAddr::V4(Ipv4Addr::new(10, 128, 0, 6));
/// Has every class that looks into a packet or changes its length.
pub const EVERY_ELEMENT: &str = r#"
    elementclass Each { $n | input -> Strip($n) -> t :: Tee; out :: Null -> output;
        t[0] -> CheckIPHeader(2, CHECKSUM false) -> DecIPTTL -> StaticIPLookup(0.0.0.0/0 0) -> NeighbourEncap(eth2) -> out;
        t[1] -> IPFilter(allow tcp win > 1 or icmp type echo or udp port dns, allow syn) -> DecIP6HLIM -> Unstrip(300) -> out;
        t[2] -> Classifier(3/4?%f0, -) => out, l :: LookupKernelRoute; l -> EtherNextHop -> Print(x, -1) -> out;
        t[3] -> DecIPTTL -> EtherEncap(1, eth2, eth2) -> TransitClassifier => out, out, out }
    FromDevice -> Tee => Each(0), Each(12), Each(14), Each(9000) -> t :: Tee => ToHost, ToDevice(eth2)
    "#;

/// The router's interfaces are `eth1`, `eth2` and `eth4`.
pub fn config(seed: u64) -> Config {
    let nodes = (0..3).map(|id| {
        let forwarder = if id == ROUTER { Forwarder::Engine } else { Forwarder::Kernel };
        NodeConfig {
            id,
            name: format!("n{id}"),
            forwarder,
            is_failed: false,
            seed,
            multicast: None,
        }
    });
    let ports = (0..).zip([0, 1, 1, 2, 1, 2]).map(|(id, node)| PortConfig {
        id,
        name: format!("eth{id}"),
        node,
        ifindex: 0,
    });
    let wires = (0..6).map(|id| WireConfig {
        id,
        from: Terminal::Port(id),
        to: Terminal::Port(id ^ 1),
        seed,
        conditions: Conditions::default(),
    });
    Config {
        nodes: nodes.collect(),
        ports: ports.collect(),
        wires: wires.collect(),
        ..Config::default()
    }
}

pub fn engine(seed: u64) -> Engine {
    let mut engine = Engine::default();
    engine.configure(&config(seed), at(0)).unwrap().unwrap();
    for (interface, port) in [1, 2, 4].into_iter().enumerate() {
        let device = Device { mac: mac(port), mtu: 1500 };
        engine.handle_update(ROUTER, Update::Device(interface, Some(device)), at(0));
        engine.handle_update(
            ROUTER,
            Update::Neighbour(interface, GATEWAY, Some(mac(port ^ 1))),
            at(0),
        );
    }
    set_route(&mut engine, forward(&[(1, 1)], None));
    engine
}

pub fn forward(hops: &[(usize, u16)], mtu: Option<u32>) -> Route {
    let hop = |&(interface, weight)| Hop { interface, gateway: Some(GATEWAY), weight };
    Route::Forward { hops: hops.iter().map(hop).collect(), mtu }
}

pub fn set_route(engine: &mut Engine, route: Route) {
    for prefix in ["10.0.0.0/24", "fd00::/64"] {
        engine.handle_update(
            ROUTER,
            Update::Route(prefix.parse().unwrap(), Some(route.clone())),
            at(0),
        );
    }
}

pub fn shape(engine: &mut Engine, wire: u64, delay_ms: u64, loss: f64, ms: u64) {
    let conditions =
        Conditions { delay: Duration::from_millis(delay_ms), loss, ..Conditions::default() };
    engine.handle_conditions(wire, conditions, at(ms));
}

pub fn send(engine: &mut Engine, raw: &[u8], ms: u64) {
    send_on(engine, 0, raw, at(ms));
}

pub fn send_on(engine: &mut Engine, port: usize, raw: &[u8], now: Time) {
    let mut packet = engine.pool().take(raw.len());
    packet.raw_mut().copy_from_slice(raw);
    engine.handle_packet(port, packet, now);
}

/// All that has reached a kernel by then, each with its port.
pub fn written(engine: &mut Engine, ms: u64) -> Vec<(usize, Vec<u8>)> {
    timed(engine, at(ms)).into_iter().map(|(_, port, raw)| (port, raw)).collect()
}

/// The same, each with its logical time in microseconds.
pub fn timed(engine: &mut Engine, now: Time) -> Vec<(u64, usize, Vec<u8>)> {
    engine.handle_timeout(now);
    let mut out = Vec::new();
    while let Some((port, packet)) = engine.poll_transmit() {
        out.push((
            packet.notes().time.since(at(0)).as_micros() as u64,
            port,
            packet.raw().to_vec(),
        ));
        engine.handle_written(port, packet, Ok(()), now);
    }
    out
}

pub fn held_memory(engine: &mut Engine) -> &mut usize {
    &mut engine.network.held_memory
}

pub fn udp() -> Vec<u8> {
    samples::udp(mac(1), 1, 100)
}

pub fn mac(port: u8) -> [u8; 6] {
    [2, 0, 0, 0, 0, port]
}

pub fn at(ms: u64) -> Time {
    Time::default() + Duration::from_millis(ms)
}

pub fn graph(text: &str) -> GraphConfig {
    GraphConfig {
        text: text.into(),
        interfaces: ["eth1", "eth2", "eth4"].map(Into::into).into(),
        log: "log".into(),
    }
}

pub fn names() -> Names {
    let named = |address: &str, mac| Named { ipv4: address.parse().ok(), mac };
    let all = [
        ("n0", named("10.0.0.1/32", None)),
        ("eth2.n1", named("10.128.0.5/30", Some(mac(2)))),
        ("eth3.n2", named("10.128.0.6/30", Some(mac(3)))),
    ];
    all.into_iter().map(|(name, named)| (name.into(), named)).collect()
}

pub fn install(engine: &mut Engine, text: &str) {
    let mut config = Config { names: names(), ..config(1) };
    config.nodes[1].forwarder = Forwarder::Graph(graph(text));
    engine.configure(&config, at(0)).unwrap().unwrap();
}

pub fn running(text: &str) -> Engine {
    let mut engine = engine(1);
    install(&mut engine, text);
    engine
}
