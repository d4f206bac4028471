//! The link models against their own numbers, as iperf3, ping and the receiver's kernel see them.

use std::fmt::Write;
use std::fs;
use std::path::Path;

use anyhow::{Context, Result};

use crate::figure::{Figure, Target, quantile};
use crate::iperf::{SERVER, gigabits};
use crate::world::World;

const BUFFERBLOAT: &str = concat!(env!("CARGO_MANIFEST_DIR"), "/../experiments/bufferbloat.yaml");
/// TCP's share of a full frame.
const GOODPUT: f64 = 1448.0 / 1514.0;
const MOST_ERROR: f64 = 0.02;
/// The standard deviations that hold 99% of a normal distribution.
const Z_99: f64 = 2.576;
const ECHOES: f64 = 20_000.0;

pub fn measure() -> Result<Vec<Figure>> {
    let (world, mut figures) = (World::new()?, Vec::new());
    for part in [rates, losses, traces, bufferbloat] {
        figures.extend(part(&world)?);
    }
    Ok(figures)
}

/// Of Ethernet frames, from the goodput of one CUBIC flow.
fn rates(world: &World) -> Result<Vec<Figure>> {
    let mut figures = Vec::new();
    for (megabits, delay_ms) in [(1, 0), (10, 0), (100, 0), (1000, 0), (500, 50)] {
        // A round trip and 20 ms, so that the wire stays busy when CUBIC backs off.
        let queue = 20 + megabits * (2 * delay_ms + 20) / 12;
        let summary = world.run(
            &format!(
                "duration: 18s\n\
                 nodes: {{a: {{}}, b: {{{SERVER}}}}}\n\
                 links: [{{ends: [a, b], rate: {megabits}Mbit, delay: {delay_ms}ms, queue: {queue}}}]\n\
                 schedule: [{{at: 0s, node: a, name: tcp, run: iperf3 -J -R -C cubic -c b -O 5 -t 10}}]"
            ),
        )?;
        let measured = gigabits(&world.read("out/logs/a/tcp.log")?)? * 1e3 / GOODPUT;
        let fidelity = summary["fidelity"]["verdict"].as_str().context("no verdict")?;
        let work = format!("{megabits}Mbit with {delay_ms} ms, fidelity {fidelity}");
        let figure = Figure::new(work, "Mbit/s", [measured]).beside("its rate", [megabits.into()]);
        figures.push(figure.wanting(Target::within(MOST_ERROR)));
    }
    Ok(figures)
}

fn losses(world: &World) -> Result<Vec<Figure>> {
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
    world.run(&format!("duration: 60s\nnodes: [{nodes}]\nlinks:\n{links}schedule:\n{schedule}"))?;

    let mut figures = Vec::new();
    for (n, (percent, burst)) in CASES.into_iter().enumerate() {
        let report = world.read(&format!("out/logs/a{n}/ping.log"))?;
        let received = report.split_once(&format!("{ECHOES} packets transmitted, "));
        let received = received.and_then(|(_, rest)| rest.split(' ').next()?.parse::<f64>().ok());
        let lost = ECHOES - received.with_context(|| format!("ping did not finish:\n{report}"))?;
        let share = percent / 100.0;
        // In bursts, one packet's fate is correlated with the next one's, which widens the interval.
        let correlation = burst.map_or(0.0, |burst| 1.0 - 1.0 / burst / (1.0 - share));
        let variance = ECHOES * share * (1.0 - share) * (1.0 + correlation) / (1.0 - correlation);
        let [low, high] = [-Z_99, Z_99].map(|z| ECHOES * share + z * variance.sqrt());
        let burst = burst.map_or(String::new(), |burst| format!(" in bursts of {burst}"));
        let work = format!("Loss of {percent}%{burst}, of {ECHOES} echoes");
        figures.push(Figure::new(work, "lost", [lost]).wanting(Target::Between(low, high)));
    }
    Ok(figures)
}

/// The bytes of IP that a flood of UDP brings the receiver from 5 s to 35 s.
fn traces(world: &World) -> Result<Vec<Figure>> {
    // From nothing to 24 Mbit/s and back, every 7 s.
    let steps = (1..=7000).flat_map(|ms| vec![format!("{ms}\n"); [1, 2, 0, 1][ms / 500 % 4]]);
    world.write("steps", String::from_iter(steps))?;
    let mut files = vec![world.path("steps")];
    if let Some(corpus) = std::env::var_os("VINI_CORPUS") {
        let sample = |way| Path::new(&corpus).join(format!("mahimahi/ATT-LTE-driving-2016.{way}"));
        files.extend(["down", "up"].map(sample));
    }

    let mut figures = Vec::new();
    for file in files {
        let count = "node: b, run: nstat -asz IpExtInOctets";
        world.run(&format!(
            "duration: 36s\n\
                 nodes: {{a: {{}}, b: {{{SERVER}}}}}\n\
                 links: [{{ends: [a, b], trace: {file:?}, reverse: {{trace: none}}}}]\n\
                 schedule:\n\
                 - {{at: 0s, node: a, name: flood, run: iperf3 -c b -u -b 50M -l 1472 -t 40}}\n\
                 - {{at: 5s, name: before, {count}}}\n\
                 - {{at: 35s, name: after, {count}}}"
        ))?;
        let counted = |name: &str| -> Result<f64> {
            let log = world.read(&format!("out/logs/b/{name}.log"))?;
            Ok(log.split_whitespace().nth(2).context("nstat printed no count")?.parse()?)
        };
        let measured = counted("after")? - counted("before")?;
        let times = fs::read_to_string(&file)?;
        let times: Vec<u64> = times.lines().map(str::parse).collect::<Result<_, _>>()?;
        let period = *times.last().context("an empty trace")?;
        let looped = (0..).flat_map(|round| times.iter().map(move |ms| round * period + ms));
        let allowed = 1500 * looped.take_while(|&ms| ms < 35_000).filter(|&ms| ms >= 5000).count();
        let work = format!("Trace {}", file.file_name().unwrap_or_default().display());
        let figure = Figure::new(work, "bytes", [measured]).beside("it allows", [allowed as f64]);
        figures.push(figure.wanting(Target::within(MOST_ERROR)));
    }
    Ok(figures)
}

/// The round trip beside a TCP flow, less that of the idle link.
fn bufferbloat(world: &World) -> Result<Vec<Figure>> {
    world.run(&fs::read_to_string(BUFFERBLOAT)?)?;
    let mut figures = Vec::new();
    for (aqm, target) in
        [("droptail", Target::AtLeast(200.0)), ("codel", Target::Between(0.0, 15.0))]
    {
        let echoes = world.echoes(aqm)?;
        let during = |from: f64, to: f64| {
            Vec::from_iter(
                echoes.iter().filter(|it| (from..to).contains(&it.0)).flat_map(|it| it.1),
            )
        };
        let idle = quantile(&during(0.0, 2.0), 0.5);
        let figure = |name, share| {
            let delay = quantile(&during(8.0, 18.0), share) - idle;
            Figure::new(format!("Queue delay under {aqm}: {name}"), "ms", [delay])
        };
        figures.extend([figure("median", 0.5).wanting(target), figure("p95", 0.95)]);
    }
    Ok(figures)
}
