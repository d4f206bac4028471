//! The core with no driver around it, for `make bench`: a sender, one router, and a receiver behind four links.

use std::net::{IpAddr, Ipv4Addr};

use ipnet::Ipv4Net;

use super::{BURST, Engine};
use crate::config::{Config, Forwarder, NodeConfig, PortConfig, Terminal, WireConfig};
use crate::packet::checksum::replace_word;
use crate::packet::{ethernet, offload};
use crate::table::{Device, Hop, Route, Update};
use crate::time::Time;

const ROUTER: u64 = 1;
const EXITS: usize = 4;
/// Of every interface.
const MAC: [u8; 6] = [2, 0, 0, 0, 0, 1];
const FRAME_LEN: usize = 64;
const IP: usize = offload::HEADER_LEN + ethernet::HEADER_LEN;

pub struct Treadmill {
    engine: Engine,
    /// To 0.0.0.0.
    sample: [u8; offload::HEADER_LEN + FRAME_LEN],
}

impl Treadmill {
    /// The router's routes lead to its exits in turn.
    pub fn new(prefixes: &[Ipv4Net]) -> Self {
        let (mut engine, now) = (Engine::default(), Time::default());
        // If that fails, nothing is forwarded.
        let _ = engine.configure(&config(), now);
        let gateway = |interface: usize| IpAddr::from([10, 128, interface as u8, 2]);
        let interfaces = (0..=EXITS).flat_map(|interface| {
            [
                Update::Device(interface, Some(Device { mac: MAC, mtu: 1500 })),
                Update::Neighbour(interface, gateway(interface), Some(MAC)),
                Update::Route(
                    IpAddr::from([10, 128, interface as u8, 1]).into(),
                    Some(Route::Local),
                ),
            ]
        });
        let routes = prefixes.iter().zip((1..=EXITS).cycle()).map(|(&prefix, interface)| {
            let hops = [Hop { interface, gateway: Some(gateway(interface)), weight: 1 }].into();
            Update::Route(prefix.into(), Some(Route::Forward { hops, mtu: None }))
        });
        interfaces.chain(routes).for_each(|update| engine.handle_update(ROUTER, update, now));

        let mut sample = [0; _];
        ethernet::write_ipv4_header(&mut sample[offload::HEADER_LEN..], &MAC, &MAC);
        let len = (FRAME_LEN - ethernet::HEADER_LEN) as u8;
        sample[IP..][..16]
            .copy_from_slice(&[0x45, 0, 0, len, 0, 0, 0, 0, 64, 17, 0, 0, 10, 0, 0, 1]);
        let sum = crate::checksum(&sample[IP..][..20]);
        sample[IP + 10..][..2].copy_from_slice(&sum.to_be_bytes());
        Self { engine, sample }
    }

    /// Passes a packet for each in, and takes it out again, as a busy driver would. Returns how many reached the
    /// receiver.
    pub fn run(&mut self, destinations: &[Ipv4Addr]) -> usize {
        let (Self { engine, sample }, now, mut arrived) = (self, Time::default(), 0);
        let sum = !u16::from_be_bytes([sample[IP + 10], sample[IP + 11]]);
        for batch in destinations.chunks(BURST) {
            for destination in batch {
                let (mut packet, bits) = (engine.pool().take(sample.len()), destination.to_bits());
                let sum = replace_word(replace_word(sum, 0, (bits >> 16) as u16), 0, bits as u16);
                let raw = packet.raw_mut();
                raw.copy_from_slice(sample);
                raw[IP + 10..][..2].copy_from_slice(&(!sum).to_be_bytes());
                raw[IP + 16..][..4].copy_from_slice(&destination.octets());
                engine.add_to_batch(0, packet, now);
            }
            engine.finish_batch();
            while let Some((port, packet)) = engine.poll_transmit() {
                arrived += usize::from(port > 1);
                engine.handle_written(port, packet, Ok(()), now);
            }
        }
        arrived
    }
}

/// Ports 0 and 1 join the sender to the router, and each further pair the router to the receiver.
fn config() -> Config {
    let nodes = (0..3).map(|id| {
        let forwarder = if id == ROUTER { Forwarder::Engine } else { Forwarder::Kernel };
        NodeConfig {
            id,
            name: format!("n{id}"),
            forwarder,
            is_failed: false,
            seed: 1,
            multicast: None,
        }
    });
    let owners = [0, ROUTER].into_iter().chain([ROUTER, 2].repeat(EXITS));
    let ports = Vec::from_iter((0..).zip(owners).map(|(id, node)| PortConfig {
        id,
        name: format!("eth{id}"),
        node,
        ifindex: 0,
    }));
    let wires = ports.iter().map(|&PortConfig { id, .. }| WireConfig {
        id,
        from: Terminal::Port(id),
        to: Terminal::Port(id ^ 1),
        seed: 1,
        conditions: Default::default(),
    });
    Config { nodes: nodes.collect(), wires: wires.collect(), ports, ..Config::default() }
}
