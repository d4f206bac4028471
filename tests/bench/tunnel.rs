//! TCP between two hosts: a link through a tunnel, against kernel VXLAN and wireguard-go.

use std::path::Path;

use anyhow::Result;

use super::throughput::{ROUNDS, SECONDS, gigabits, spread};
use super::{VINI, output, quantile};

/// The file in which each way leaves its reports, and what to call it.
const WAYS: [(&str, &str); 4] = [
    ("plain", "vini, unencrypted"),
    ("vxlan", "kernel VXLAN"),
    ("sealed", "vini, encrypted"),
    ("wireguard", "wireguard-go"),
];

/// Two hosts on a veth pair with an MTU of 1500. `$0` is vini, `$1` the rounds and `$2` their length.
const HOSTS: &str = r#"
mount -t tmpfs tmpfs /run
await() { timeout 20 sh -c "until $1; do sleep 0.05; done" > /dev/null 2>&1; }
for n in 1 2; do ip netns add h$n; wg genkey > key$n; done
ip -n h1 link add eth0 type veth peer name eth0 netns h2
for n in 1 2; do
    far=$((3 - n)) on="ip netns exec h$n"
    $on ip link add vxlan type vxlan id 1 remote 192.0.2.$far dstport 4789 dev eth0
    $on wireguard-go wg$n > /dev/null 2>&1
    $on wg set wg$n private-key key$n listen-port 51820 \
        peer $(wg pubkey < key$far) endpoint 192.0.2.$far:51820 allowed-ips 10.2.0.0/24
    $on ip address add 192.0.2.$n/24 dev eth0
    $on ip address add 10.1.0.$n/24 dev vxlan
    $on ip address add 10.2.0.$n/24 dev wg$n
    for device in lo eth0 vxlan wg$n; do $on ip link set $device up; done
done
ip netns exec h2 iperf3 -s > /dev/null &

vini="ip netns exec h1 $0"
$vini serve --listen 192.0.2.1:7700 2> serve.log &
await "grep serving serve.log"
$vini token agent > token
for n in 1 2; do VINI_HOME=$PWD/h$n ip netns exec h$n $0 agent --join token --name h$n 2> h$n.log & done
await "grep testbed h1.log && grep testbed h2.log"
$vini login $($vini token user bench)
for way in plain:false sealed:true; do
    echo "tunnels: {encrypt: ${way#*:}}
nodes: {a: {place: {host: h1}}, b: {place: {host: h2}, run: iperf3 -s, ready: ss -ltn | grep -q 5201}}
links: [{ends: [a, b]}]" > ${way%:*}.yaml
    $vini up ${way%:*}.yaml
done

client="iperf3 -J -t $2 -c"
for round in $(seq $1); do
    $vini exec plain a -- $client b > plain.$round
    ip netns exec h1 $client 10.1.0.2 > vxlan.$round
    $vini exec sealed a -- $client b > sealed.$round
    ip netns exec h1 $client 10.2.0.2 > wireguard.$round
done
"#;

pub fn measure(folder: &Path) -> Result<()> {
    let folder = tempfile::tempdir_in(folder)?;
    let (rounds, seconds) = (ROUNDS.to_string(), SECONDS.to_string());
    // As PID 1 of its own namespace, the script takes all that it started with it.
    output(
        folder.path(),
        "unshare",
        &["-Urmnpf", "--mount-proc", "sh", "-ec", HOSTS, VINI, &rounds, &seconds],
    )?;
    println!("TCP between 2 hosts, Gbit/s: median (least to most) of {ROUNDS} runs of {SECONDS} s");
    for pair in WAYS.chunks(2) {
        let mut medians = Vec::new();
        for (file, name) in pair {
            let reports = (1..=ROUNDS).map(|round| {
                gigabits(&std::fs::read_to_string(folder.path().join(format!("{file}.{round}")))?)
            });
            let speeds = reports.collect::<Result<Vec<_>>>()?;
            medians.push(quantile(&speeds, 0.5));
            print!("{name:<19}{:<23}", spread(&speeds));
        }
        println!("ratio {:.2}", medians[0] / medians[1]);
    }
    Ok(())
}
