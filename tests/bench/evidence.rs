//! Built-in traffic against iperf3, the time that the analysis takes, and a long run's memory.

use std::collections::BTreeMap;
use std::fs;
use std::io::{BufRead, BufReader};
use std::path::Path;
use std::process::{Command, Stdio};
use std::time::{Duration, Instant};

use anyhow::{Context, Result, ensure};

use super::{VINI, json, output, run, verdict};

const MOST_ERROR: f64 = 0.05;
const LONGEST_ANALYSIS_S: f64 = 10.0;
/// From one minute to ten, as allocators settle.
const MOST_GROWTH: f64 = 1.1;

pub fn traffic(folder: &Path) -> Result<bool> {
    println!("Built-in traffic and iperf3 in turn, 10 s each; UDP offers 120% of the rate");
    println!(
        "{:<9}{:<8}{:<14}{:<10}{:<10}{:<9}target",
        "rate", "delay", "figure", "vini", "iperf3", "error"
    );
    let mut is_all_met = true;
    for (megabits, delay_ms) in [(10, 5), (100, 10), (500, 1)] {
        let (offer, queue) = (megabits * 6 / 5, 20 + megabits * (2 * delay_ms + 20) / 12);
        let out = run(
            folder,
            &format!(
                "duration: 48s
nodes: {{a: {{}}, b: {{run: iperf3 -s, ready: ss -ltn | grep -q 5201}}}}
links: [{{ends: [a, b], rate: {megabits}Mbit, delay: {delay_ms}ms, queue: {queue}}}]
traffic:
  tcp: {{type: tcp, from: a, to: b, for: 10s}}
  udp: {{type: udp, from: a, to: b, at: 11s, for: 10s, rate: {offer}Mbit, size: 1430}}
schedule:
  - {{at: 22s, node: a, name: tcp, run: iperf3 -J -c b -C cubic -t 10}}
  - {{at: 35s, node: a, name: udp, run: iperf3 -J -c b -u -b {offer}M -l 1430 -t 10}}"
            ),
        )?;
        let ours = json(&out.join("summary.json"))?["traffic"].take();
        let (tcp, udp) = (json(&out.join("logs/a/tcp.log"))?, json(&out.join("logs/a/udp.log"))?);
        let (tcp, udp) = (&tcp["end"]["sum_received"], &udp["end"]["sum_received"]);
        for (figure, own, theirs, [own_unit, their_unit]) in [
            ("TCP, Mbit/s", &ours["tcp"]["mean_throughput_bps"], &tcp["bits_per_second"], [1e6; 2]),
            ("UDP, Mbit/s", &ours["udp"]["mean_throughput_bps"], &udp["bits_per_second"], [1e6; 2]),
            ("UDP, % lost", &ours["udp"]["loss"], &udp["lost_percent"], [0.01, 1.0]),
        ] {
            let (own, theirs) = own.as_f64().zip(theirs.as_f64()).context("a figure is missing")?;
            let (own, theirs) = (own / own_unit, theirs / their_unit);
            let error = own / theirs - 1.0;
            print!(
                "{:<9}{:<8}{figure:<14}{own:<10.2}{theirs:<10.2}",
                format!("{megabits}Mbit"),
                format!("{delay_ms} ms")
            );
            println!(
                "{:<9}within 5%: {}",
                format!("{:+.2}%", 100.0 * error),
                verdict(error.abs() <= MOST_ERROR)
            );
            is_all_met &= error.abs() <= MOST_ERROR;
        }
    }
    Ok(is_all_met)
}

pub fn analysis(folder: &Path) -> Result<bool> {
    println!("`vini report` on 300 OSPF routers, with one link failed and restored");
    println!(
        "{:<16}{:<10}{:<10}{:<8}{:<9}target",
        "topology", "routes", "outages", "loops", "seconds"
    );
    let mut is_all_met = true;
    for (topology, link) in [("grid: [15, 20]", "r150~r151"), ("ring: 300", "r1~r2")] {
        let out = run(
            folder,
            &format!(
                "duration: 60s\nstart_timeout: 5min\nrouting: {{protocol: ospf, hello: 3s}}\ntopology: {{{topology}}}\n\
                 schedule: [{{at: 1s, fail: {link}, for: 25s}}]"
            ),
        )?;
        let began = Instant::now();
        output(folder, VINI, &["report", &out.to_string_lossy()])?;
        let seconds = began.elapsed().as_secs_f64();
        let routes = BufReader::new(fs::File::open(out.join("routes.jsonl"))?).lines().count();
        let found = json(&out.join("summary.json"))?["convergence"]["outages"].take();
        let (outages, loops, is_met) = (
            found["count"].to_string(),
            found["loop_count"].to_string(),
            seconds <= LONGEST_ANALYSIS_S,
        );
        println!(
            "{topology:<16}{routes:<10}{outages:<10}{loops:<8}{seconds:<9.2}under {LONGEST_ANALYSIS_S}: {}",
            verdict(is_met)
        );
        is_all_met &= is_met;
    }
    Ok(is_all_met)
}

pub fn memory(folder: &Path) -> Result<bool> {
    println!(
        "Peak resident memory, MB, of a run with three flows, a capture and a failure every 10 s"
    );
    let (short, long) = (peaks(folder, 1)?, peaks(folder, 10)?);
    println!("{:<14}{:<8}{:<8}target", "process", "1 min", "10 min");
    let mut is_all_met = true;
    for (name, short) in short {
        let long = *long.get(&name).context("a process is missing")?;
        let is_met = long <= MOST_GROWTH * short;
        println!("{name:<14}{short:<8.1}{long:<8.1}within 10%: {}", verdict(is_met));
        is_all_met &= is_met;
    }
    Ok(is_all_met)
}

/// By the name of each process of vini's own.
fn peaks(folder: &Path, minutes: u32) -> Result<BTreeMap<String, f64>> {
    let experiment = format!(
        "duration: {minutes}min
routing: ospf
topology: {{ring: 5}}
defaults: {{link: {{rate: 20Mbit, delay: 2ms, queue: 50}}}}
traffic:
  ping: {{type: ping, from: r1, to: r3, every: 1ms}}
  tcp: {{type: tcp, from: r1, to: r3, sample: 10ms}}
  udp: {{type: udp, from: r3, to: r1, rate: 2Mbit, sample: 10ms}}
capture: [{{link: r1~r2, snaplen: 64, limit: 1GiB}}]
schedule: [{{at: 5s, fail: r2~r3, for: 2s, every: 10s, times: {}}}]",
        6 * minutes
    );
    fs::write(folder.join("memory.yaml"), experiment)?;
    let mut command = Command::new(VINI);
    command.args(["run", "memory.yaml", "--out", &format!("memory-{minutes}")]).current_dir(folder);
    let mut child =
        command.env("VINI_HOME", folder).stdout(Stdio::null()).stderr(Stdio::null()).spawn()?;
    let (mut peaks, mut ours) = (BTreeMap::<String, f64>::new(), Vec::new());
    for turn in 0u32.. {
        if let Some(status) = child.try_wait()? {
            ensure!(status.success(), "the run failed");
            break;
        } else if turn % 1000 == 0 {
            ours = processes(folder)?;
        }
        for status in ours.iter().flat_map(|process| fs::read_to_string(process.join("status"))) {
            let value = |key| {
                status.lines().find_map(|line| line.strip_prefix(key)?.split_whitespace().next())
            };
            if let Some((name, kilobytes)) = value("Name:").zip(value("VmHWM:")) {
                let peak = peaks.entry(name.into()).or_default();
                *peak = peak.max(kilobytes.parse::<f64>()? / 1e3);
            }
        }
        // Often, so as not to miss the analysis at the end.
        std::thread::sleep(Duration::from_millis(5));
    }
    peaks.retain(|name, _| ["vini", "vini-keeper", "click-lite"].contains(&name.as_str()));
    Ok(peaks)
}

/// The folders under `/proc` of those that have this home.
pub fn processes(home: &Path) -> Result<Vec<std::path::PathBuf>> {
    let mark = format!("VINI_HOME={}\0", home.display());
    let all = fs::read_dir("/proc")?.flatten().map(|entry| entry.path());
    let is_ours = |process: &Path| {
        fs::read(process.join("environ"))
            .is_ok_and(|it| String::from_utf8_lossy(&it).contains(&mark))
    };
    Ok(all.filter(|process| is_ours(process)).collect())
}
