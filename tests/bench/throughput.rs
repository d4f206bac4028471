//! TCP over two links and one router: the engine, against veth pairs and a forwarding kernel.

use std::path::Path;

use anyhow::{Context, Result};
use serde_json::Value;

use super::{VINI, output, quantile, verdict};

pub const ROUNDS: usize = 5;
pub const SECONDS: u32 = 3;
const LEAST_RATIO: f64 = 0.4;

/// Its `ip netns` names live in a `/run` of its own.
const VETH: &str = "
mount -t tmpfs tmpfs /run
for node in a b c; do ip netns add $node; ip -n $node link set lo up; done
ip netns exec b sh -c 'echo 1 > /proc/sys/net/ipv4/ip_forward'
subnet=0
for end in a c; do
    subnet=$((subnet + 1))
    ip -n b link add to-$end type veth peer name eth1 netns $end
    ip -n b address add 10.$subnet.0.1/24 dev to-$end
    ip -n $end address add 10.$subnet.0.2/24 dev eth1
    ip -n b link set to-$end up
    ip -n $end link set eth1 up
    ip -n $end route add default via 10.$subnet.0.1
done
ip netns exec c iperf3 -s -1 > /dev/null &
timeout 10 ip netns exec c sh -c 'until ss -ltn | grep -q 5201; do sleep 0.05; done'
ip netns exec a $0 -c 10.2.0.2
";

pub fn measure(folder: &Path) -> Result<bool> {
    println!("TCP over 2 links, Gbit/s: median (least to most) of {ROUNDS} runs of {SECONDS} s");
    println!("{:<9}{:<23}{:<23}{:<7}target", "streams", "vini", "kernel veth", "ratio");
    let mut is_all_met = true;
    for streams in [1, 20] {
        let client = format!("iperf3 -J -t {SECONDS} -P {streams}");
        let (mut ours, mut kernels) = (Vec::new(), Vec::new());
        for _ in 0..ROUNDS {
            ours.push(gigabits(&through_vini(folder, &client)?)?);
            // As PID 1 of its own namespace, the script takes its server with it however it ends.
            kernels.push(gigabits(&output(
                folder,
                "unshare",
                &["-Urmnpf", "sh", "-ec", VETH, &client],
            )?)?);
        }
        let ratio = quantile(&ours, 0.5) / quantile(&kernels, 0.5);
        let (ours, kernels, is_met) = (spread(&ours), spread(&kernels), ratio >= LEAST_RATIO);
        println!(
            "{streams:<9}{ours:<23}{kernels:<23}{ratio:<7.2}at least {LEAST_RATIO}: {}",
            verdict(is_met)
        );
        is_all_met &= is_met;
    }
    Ok(is_all_met)
}

fn through_vini(folder: &Path, client: &str) -> Result<String> {
    let experiment = format!(
        "duration: {}s\n\
         nodes: {{a: {{}}, b: {{}}, c: {{run: iperf3 -s, ready: ss -ltn | grep -q 5201}}}}\n\
         links: [{{ends: [a, b]}}, {{ends: [b, c]}}]\n\
         schedule: [{{at: 0s, node: a, name: client, run: {client} -c c}}]",
        SECONDS + 1
    );
    let out = tempfile::tempdir_in(folder)?;
    std::fs::write(folder.join("line.yaml"), experiment)?;
    output(folder, VINI, &["run", "line.yaml", "--out", &out.path().to_string_lossy()])?;
    Ok(std::fs::read_to_string(out.path().join("logs/a/client.log"))?)
}

pub fn gigabits(report: &str) -> Result<f64> {
    let report: Value = serde_json::from_str(report).context("iperf3 did not finish its report")?;
    let received = report["end"]["sum_received"]["bits_per_second"].as_f64();
    Ok(received.with_context(|| format!("iperf3 failed: {}", report["error"]))? / 1e9)
}

pub fn spread(values: &[f64]) -> String {
    let [least, median, most] = [0.0, 0.5, 1.0].map(|share| quantile(values, share));
    let digits = if median < 2.0 { 2 } else { 1 };
    format!("{median:.digits$} ({least:.digits$} to {most:.digits$})")
}
