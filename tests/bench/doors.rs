//! An egress against nftables masquerade, an ingress against a wireguard-go server, and a full NAT.

use std::path::Path;

use anyhow::{Context, Result};
use serde_json::Value;

use super::throughput::{ROUNDS, SECONDS, gigabits, spread};
use super::{VINI, output, quantile, verdict};

/// What is measured, the files of ours and the peer's reports, the peer, and the least ratio.
const PAIRS: [(&str, [&str; 2], &str, f64); 4] = [
    ("NAT, out", ["nat-up", "masquerade-up"], "masquerade", 0.5),
    ("NAT, in", ["nat-down", "masquerade-down"], "masquerade", 0.5),
    ("VPN, up", ["vpn-up", "server-up"], "wireguard-go", 1.0),
    ("VPN, down", ["vpn-down", "server-down"], "wireguard-go", 1.0),
];
const FLOWS: u64 = 60_000;
const MOST_MEGABYTES: f64 = 64.0;

/// This namespace is the host, with `outside`, `inner` and `user` each on a veth pair. `$0` is vini, `$1`
/// the rounds, `$2` their length and `$3` the flows.
const HOST: &str = r#"
mount -t tmpfs tmpfs /run
ip link set lo up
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
ip netns exec outside iperf3 -s > /dev/null &
iperf3 -s > /dev/null &
echo "nodes: {a: {}, b: {run: iperf3 -s, ready: ss -ltn | grep -q 5201}}
links: [{ends: [a, b]}]
egress: {node: b}
ingress: {node: b}" > doors.yaml
$0 up doors.yaml

user="ip netns exec user"
$0 vpn add doors user --split --endpoint 192.0.2.1 > ours.conf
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

for round in $(seq $1); do
    for way in up: down:-R; do
        client="iperf3 -J -t $2 ${way#*:} -c" name=${way%:*}.$round
        $0 exec doors a -- $client 203.0.113.2 > nat-$name
        ip netns exec inner $client 203.0.113.2 > masquerade-$name
        $user $client 10.0.0.2 > vpn-$name
        $user $client 172.16.0.1 > server-$name
    done
done

$0 down doors
$0 up doors.yaml
$0 exec doors a -- bash -c "for port in \$(seq 1001 $((1000 + $3))); do echo > /dev/udp/203.0.113.2/\$port; done"
$0 status doors --json > status.json
for process in /proc/[0-9]*; do
    if grep -qsx click-lite $process/comm; then grep VmHWM $process/status > memory; fi
done
"#;

pub fn measure(folder: &Path) -> Result<bool> {
    let folder = tempfile::tempdir_in(folder)?;
    let read = |name: &str| std::fs::read_to_string(folder.path().join(name));
    let numbers = [ROUNDS as u64, SECONDS.into(), FLOWS].map(|number| number.to_string());
    // As PID 1 of its own namespace, the script takes all that it started with it.
    let script =
        ["-Urmnpf", "--mount-proc", "sh", "-ec", HOST, VINI, &numbers[0], &numbers[1], &numbers[2]];
    output(folder.path(), "unshare", &script)?;
    println!("TCP through a door, Gbit/s: median (least to most) of {ROUNDS} runs of {SECONDS} s");
    let mut is_all_met = true;
    for (what, files, peer, least) in PAIRS {
        let [ours, theirs] = files.map(|file| {
            (1..=ROUNDS)
                .map(|round| gigabits(&read(&format!("{file}.{round}"))?))
                .collect::<Result<Vec<_>>>()
        });
        let (ours, theirs) = (ours?, theirs?);
        let ratio = quantile(&ours, 0.5) / quantile(&theirs, 0.5);
        println!(
            "{what:<11}{:<23}{peer:<14}{:<23}{ratio:<7.2}at least {least}: {}",
            spread(&ours),
            spread(&theirs),
            verdict(ratio >= least)
        );
        is_all_met &= ratio >= least;
    }
    let flows = serde_json::from_str::<Value>(&read("status.json")?)?["egresses"][0]["flows"]
        .as_u64()
        .context("no egress")?;
    let megabytes =
        read("memory")?.split_whitespace().nth(1).context("no memory")?.parse::<f64>()? * 1024.0
            / 1e6;
    let is_small = flows >= FLOWS && megabytes < MOST_MEGABYTES;
    println!(
        "The engine's peak memory with {flows} flows: {megabytes:.1} MB; under {MOST_MEGABYTES} with {FLOWS}: {}",
        verdict(is_small)
    );
    Ok(is_all_met && is_small)
}
