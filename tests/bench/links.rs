//! The link models against their own numbers, as iperf3, ping and the receiver's kernel see them.

use std::fmt::Write;
use std::fs;
use std::path::Path;

use anyhow::{Context, Result};

use super::throughput::gigabits;
use super::{json, quantile, run, verdict};

const BUFFERBLOAT: &str = concat!(env!("CARGO_MANIFEST_DIR"), "/../experiments/bufferbloat.yaml");
const SERVER: &str = "run: iperf3 -s, ready: ss -ltn | grep -q 5201";
/// TCP's share of a full frame.
const GOODPUT: f64 = 1448.0 / 1514.0;
const MOST_ERROR: f64 = 0.02;
/// The standard deviations that hold 99% of a normal distribution.
const Z_99: f64 = 2.576;
const ECHOES: f64 = 20_000.0;

pub fn measure(folder: &Path) -> Result<bool> {
    let mut is_all_met = rates(folder)?;
    for part in [losses, traces, bufferbloat] {
        println!();
        is_all_met &= part(folder)?;
    }
    Ok(is_all_met)
}

fn rates(folder: &Path) -> Result<bool> {
    println!("Rate, Mbit/s of Ethernet frames, from the goodput of one CUBIC flow over 10 s");
    println!("{:<7}{:<8}{:<10}{:<10}{:<9}target", "rate", "delay", "fidelity", "measured", "error");
    let mut is_all_met = true;
    for (megabits, delay_ms) in [(1, 0), (10, 0), (100, 0), (1000, 0), (500, 50)] {
        // A round trip and 20 ms, so that the wire stays busy when CUBIC backs off.
        let queue = 20 + megabits * (2 * delay_ms + 20) / 12;
        let out = run(
            folder,
            &format!(
                "duration: 18s\n\
                 nodes: {{a: {{}}, b: {{{SERVER}}}}}\n\
                 links: [{{ends: [a, b], rate: {megabits}Mbit, delay: {delay_ms}ms, queue: {queue}}}]\n\
                 schedule: [{{at: 0s, node: a, name: tcp, run: iperf3 -J -R -C cubic -c b -O 5 -t 10}}]"
            ),
        )?;
        let measured = gigabits(&fs::read_to_string(out.join("logs/a/tcp.log"))?)? * 1e3 / GOODPUT;
        let summary = json(&out.join("summary.json"))?;
        let fidelity = summary["fidelity"]["verdict"].as_str().context("no verdict")?;
        print!("{megabits:<7}{:<8}{fidelity:<10}{measured:<10.3}", format!("{delay_ms} ms"));
        is_all_met &= print_error(measured, megabits.into());
    }
    Ok(is_all_met)
}

fn print_error(measured: f64, wanted: f64) -> bool {
    let error = measured / wanted - 1.0;
    let is_met = error.abs() <= MOST_ERROR;
    println!("{:<9}within 2%: {}", format!("{:+.2}%", error * 100.0), verdict(is_met));
    is_met
}

fn losses(folder: &Path) -> Result<bool> {
    const CASES: [(f64, Option<f64>); 4] =
        [(0.1, None), (1.0, None), (10.0, None), (5.0, Some(4.0))];
    let (mut nodes, mut links, mut schedule) = (String::new(), String::new(), String::new());
    for (n, (percent, burst)) in CASES.into_iter().enumerate() {
        let loss = burst
            .map_or(format!("{percent}%"), |it| format!("{{average: {percent}%, burst: {it}}}"));
        write!(nodes, "a{n}, b{n}, ")?;
        writeln!(links, "- {{ends: [a{n}, b{n}], loss: {loss}, reverse: {{loss: 0}}}}")?;
        let ping = format!("ping -q -c {ECHOES} -i 0.001 -l 3 -W 1 b{n}");
        writeln!(schedule, "- {{at: 0s, node: a{n}, name: ping, run: {ping}}}")?;
    }
    let out = run(
        folder,
        &format!("duration: 60s\nnodes: [{nodes}]\nlinks:\n{links}schedule:\n{schedule}"),
    )?;

    println!("Loss, of {ECHOES} pings");
    println!("{:<7}{:<8}{:<10}target", "loss", "burst", "lost");
    let mut is_all_met = true;
    for (n, (percent, burst)) in CASES.into_iter().enumerate() {
        let report = fs::read_to_string(out.join(format!("logs/a{n}/ping.log")))?;
        let received = report.split_once(&format!("{ECHOES} packets transmitted, "));
        let received = received.and_then(|(_, rest)| rest.split(' ').next()?.parse::<f64>().ok());
        let lost = ECHOES - received.with_context(|| format!("ping did not finish:\n{report}"))?;
        let share = percent / 100.0;
        // In bursts, one packet's fate is correlated with the next one's, which widens the interval.
        let correlation = burst.map_or(0.0, |burst| 1.0 - 1.0 / burst / (1.0 - share));
        let variance = ECHOES * share * (1.0 - share) * (1.0 + correlation) / (1.0 - correlation);
        let [low, high] = [-Z_99, Z_99].map(|z| ECHOES * share + z * variance.sqrt());
        let is_met = (low..=high).contains(&lost);
        let burst = burst.map_or("none".into(), |burst| burst.to_string());
        print!("{:<7}{burst:<8}{lost:<10}", format!("{percent}%"));
        println!("99% interval, {low:.0} to {high:.0}: {}", verdict(is_met));
        is_all_met &= is_met;
    }
    Ok(is_all_met)
}

fn traces(folder: &Path) -> Result<bool> {
    // From nothing to 24 Mbit/s and back, every 7 s.
    let steps = (1..=7000).flat_map(|ms| vec![format!("{ms}\n"); [1, 2, 0, 1][ms / 500 % 4]]);
    fs::write(folder.join("steps"), String::from_iter(steps))?;
    let mut files = vec![folder.join("steps")];
    if let Some(corpus) = std::env::var_os("VINI_CORPUS") {
        let sample = |way| Path::new(&corpus).join(format!("mahimahi/ATT-LTE-driving-2016.{way}"));
        files.extend(["down", "up"].map(sample));
    }

    println!("Traces, bytes of IP that a flood of UDP brings the receiver from 5 s to 35 s");
    println!("{:<27}{:<11}{:<11}{:<9}target", "trace", "allows", "measured", "error");
    let mut is_all_met = true;
    for file in files {
        let count = "node: b, run: nstat -asz IpExtInOctets";
        let out = run(
            folder,
            &format!(
                "duration: 36s\n\
                 nodes: {{a: {{}}, b: {{{SERVER}}}}}\n\
                 links: [{{ends: [a, b], trace: {file:?}, reverse: {{trace: none}}}}]\n\
                 schedule:\n\
                 - {{at: 0s, node: a, name: flood, run: iperf3 -c b -u -b 50M -l 1472 -t 40}}\n\
                 - {{at: 5s, name: before, {count}}}\n\
                 - {{at: 35s, name: after, {count}}}"
            ),
        )?;
        let counted = |name: &str| -> Result<f64> {
            let log = fs::read_to_string(out.join(format!("logs/b/{name}.log")))?;
            Ok(log.split_whitespace().nth(2).context("nstat printed no count")?.parse()?)
        };
        let measured = counted("after")? - counted("before")?;
        let times = fs::read_to_string(&file)?;
        let times: Vec<u64> = times.lines().map(str::parse).collect::<Result<_, _>>()?;
        let period = *times.last().context("an empty trace")?;
        let looped = (0..).flat_map(|round| times.iter().map(move |ms| round * period + ms));
        let allowed = 1500 * looped.take_while(|&ms| ms < 35_000).filter(|&ms| ms >= 5000).count();
        print!("{:<27}{allowed:<11}{measured:<11}", file.file_name().unwrap_or_default().display());
        is_all_met &= print_error(measured, allowed as f64);
    }
    Ok(is_all_met)
}

fn bufferbloat(folder: &Path) -> Result<bool> {
    let out = run(folder, &fs::read_to_string(BUFFERBLOAT)?)?;
    println!("Bufferbloat, ms: the round trip beside a TCP flow, less that of the idle link");
    println!("{:<10}{:<9}{:<9}target", "aqm", "median", "p95");
    let mut is_all_met = true;
    for (aqm, target, wanted) in
        [("droptail", "over 200", 200.0..f64::MAX), ("codel", "under 15", 0.0..15.0)]
    {
        let rows = csv::Reader::from_path(out.join(format!("traffic/{aqm}.csv")))?;
        let rows: Vec<(f64, String, u64, Option<f64>)> =
            rows.into_deserialize().collect::<Result<_, _>>()?;
        let during = |from: f64, to: f64| {
            Vec::from_iter(rows.iter().filter(|it| (from..to).contains(&it.0)).flat_map(|it| it.3))
        };
        let idle = quantile(&during(0.0, 2.0), 0.5);
        let [median, p95] = [0.5, 0.95].map(|share| quantile(&during(8.0, 18.0), share) - idle);
        let is_met = wanted.contains(&median);
        println!("{aqm:<10}{median:<9.1}{p95:<9.1}median {target}: {}", verdict(is_met));
        is_all_met &= is_met;
    }
    Ok(is_all_met)
}
