//! TCP between two hosts: a link through a tunnel, against kernel VXLAN and wireguard-go.

use anyhow::Result;

use crate::figure::{Figure, Target};
use crate::hosts;
use crate::iperf::{self, CLIENT, SERVER};

/// Each with the peer, the address of its server, and the least ratio.
const WAYS: [(&str, bool, &str, &str, f64); 2] = [
    ("unencrypted", false, "kernel VXLAN", "10.1.0.2", 0.3),
    ("encrypted", true, "wireguard-go", "10.2.0.2", 3.0),
];

pub fn measure() -> Result<Vec<Figure>> {
    let (world, _) = hosts::open(2, "")?;
    world.sh("umask 077; for n in 1 2; do wg genkey > key$n; done")?;
    for (n, far) in [(1, 2), (2, 1)] {
        let (on, remote) = (format!("ip netns exec h{n}"), hosts::address(far));
        world.sh(&format!(
            "{on} ip link add vxlan type vxlan id 1 remote {remote} dstport 4789 dev eth0
            {on} wireguard-go wg{n} > /dev/null 2>&1
            {on} wg set wg{n} private-key key{n} listen-port 51820 \
                peer $(wg pubkey < key{far}) endpoint {remote}:51820 allowed-ips 10.2.0.0/24
            {on} ip address add 10.1.0.{n}/24 dev vxlan
            {on} ip address add 10.2.0.{n}/24 dev wg{n}
            for device in vxlan wg{n}; do {on} ip link set $device up; done"
        ))?;
    }
    world.sh(&iperf::serve("ip netns exec h2"))?;
    let each = WAYS.into_iter().map(|(name, encrypts, peer, server, least)| {
        let experiment = format!(
            "tunnels: {{encrypt: {encrypts}}}\nlinks: [{{ends: [a, b]}}]
nodes: {{a: {{place: {{host: h1}}}}, b: {{place: {{host: h2}}, {SERVER}}}}}"
        );
        world.up(name, &experiment)?;
        let clients = [
            format!("vini exec {name} a -- {CLIENT} b"),
            format!("ip netns exec h1 {CLIENT} {server}"),
        ];
        let figure =
            iperf::compare(&world, &format!("TCP across two hosts, {name}"), peer, clients)?;
        world.down(name).map(|_| figure.wanting(Target::AtLeast(least)))
    });
    each.collect()
}
