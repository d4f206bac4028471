//! An egress against nftables masquerade, an ingress against a wireguard-go server, and a full NAT.

use anyhow::{Context, Result};

use crate::figure::{Figure, Target};
use crate::iperf::{self, CLIENT};
use crate::world::World;

/// Where a client is, and the address of its server.
type Way = (&'static str, &'static str);

const NAT: [Way; 2] =
    [("vini exec doors a --", "203.0.113.2"), ("ip netns exec inner", "203.0.113.2")];
const VPN: [Way; 2] = [("ip netns exec user", "10.0.0.2"), ("ip netns exec user", "172.16.0.1")];
/// What is measured, our way and the peer's, iperf3's options, the peer, and the least ratio.
const PAIRS: [(&str, [Way; 2], &str, &str, f64); 4] = [
    ("TCP out through the NAT", NAT, "", "masquerade", 0.5),
    ("TCP in through the NAT", NAT, "-R", "masquerade", 0.5),
    ("TCP up from a VPN user", VPN, "", "wireguard-go", 1.0),
    ("TCP down to a VPN user", VPN, "-R", "wireguard-go", 1.0),
];
const FLOWS: u32 = 60_000;
const MOST_MEGABYTES: f64 = 64.0;

/// The world is the host, with `outside`, `inner` and `user` each on a veth pair.
const HOST: &str = r#"
echo 1 > /proc/sys/net/ipv4/ip_forward
for side in outside:203.0.113 inner:192.168.0 user:192.0.2; do
    name=${side%:*} net=${side#*:}
    ip netns add $name
    ip link add $name type veth peer name eth0 netns $name
    ip address add $net.1/24 dev $name
    ip -n $name address add $net.2/24 dev eth0
    ip link set $name up
    ip -n $name link set eth0 up
done
ip -n inner route add default via 192.168.0.1
nft 'table ip peer { chain out { type nat hook postrouting priority srcnat; ip saddr 192.168.0.2 masquerade; }; }'
ip netns exec outside nft 'table ip sink { chain in { type filter hook input priority 0; udp dport 1000-65535 drop; }; }'
echo "nodes: {a: {}, b: {run: iperf3 -s, ready: ss -ltn | grep -q 5201}}
links: [{ends: [a, b]}]
egress: {node: b}
ingress: {node: b}" > doors.yaml
vini up doors.yaml

user="ip netns exec user"
vini vpn add doors user --split --endpoint 192.0.2.1 > ours.conf
sed -i /^DNS/d ours.conf
$user wg-quick up ./ours.conf > /dev/null 2>&1
for end in server user; do wg genkey > $end.key; done
wireguard-go server > /dev/null 2>&1
$user wireguard-go theirs > /dev/null 2>&1
wg set server private-key server.key listen-port 51000 peer $(wg pubkey < user.key) allowed-ips 172.16.0.2
$user wg set theirs private-key user.key peer $(wg pubkey < server.key) allowed-ips 172.16.0.1 endpoint 192.0.2.1:51000
ip address add 172.16.0.1/24 dev server
ip -n user address add 172.16.0.2/24 dev theirs
ip link set server up
ip -n user link set theirs up
"#;

pub fn measure() -> Result<Vec<Figure>> {
    let (world, mut figures) = (World::unprivileged()?, Vec::new());
    world.sh(&[HOST, &iperf::serve("ip netns exec outside"), &iperf::serve("")].concat())?;
    for (work, ways, options, peer, least) in PAIRS {
        let clients = ways.map(|(there, server)| format!("{there} {CLIENT} {server} {options}"));
        figures.push(iperf::compare(&world, work, peer, clients)?.wanting(Target::AtLeast(least)));
    }
    let status = world.json(&format!(
        r#"vini down doors; vini up doors.yaml >&2
        vini exec doors a -- bash -c 'for port in $(seq 1001 {}); do echo > /dev/udp/203.0.113.2/$port; done'
        vini status doors --json"#,
        1000 + FLOWS
    ))?;
    let flows = status["egresses"][0]["flows"].as_f64().context("no egress")?;
    figures.extend([
        Figure::new("UDP flows in the NAT", "flows", [flows])
            .wanting(Target::AtLeast(FLOWS.into())),
        Figure::new(
            "The engine's peak memory with those",
            "MB",
            [world.engine()?.peak_megabytes()?],
        )
        .wanting(Target::AtMost(MOST_MEGABYTES)),
    ]);
    Ok(figures)
}
