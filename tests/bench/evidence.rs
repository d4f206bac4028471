//! Built-in traffic against iperf3, the time that the analysis takes, and a long run's memory.

use std::collections::BTreeMap;
use std::fs::File;
use std::io::{BufRead, BufReader};
use std::process::Stdio;
use std::time::Duration;

use anyhow::{Context, Result, ensure};

use crate::figure::{Figure, Target};
use crate::iperf::SERVER;
use crate::world::World;

const MOST_ERROR: f64 = 0.05;
const LONGEST_ANALYSIS_S: f64 = 10.0;
/// From one minute to ten, as allocators settle.
const MOST_GROWTH: f64 = 1.1;

/// In turn on one link, for 10 s each. UDP offers 120% of the rate.
pub fn traffic() -> Result<Vec<Figure>> {
    let (world, mut figures) = (World::new()?, Vec::new());
    for (megabits, delay_ms) in [(10, 5), (100, 10), (500, 1)] {
        let (offer, queue) = (megabits * 6 / 5, 20 + megabits * (2 * delay_ms + 20) / 12);
        let summary = world.run(&format!(
            "duration: 48s
nodes: {{a: {{}}, b: {{{SERVER}}}}}
links: [{{ends: [a, b], rate: {megabits}Mbit, delay: {delay_ms}ms, queue: {queue}}}]
traffic:
  tcp: {{type: tcp, from: a, to: b, for: 10s}}
  udp: {{type: udp, from: a, to: b, at: 11s, for: 10s, rate: {offer}Mbit, size: 1430}}
schedule:
  - {{at: 22s, node: a, name: tcp, run: iperf3 -J -c b -C cubic -t 10}}
  - {{at: 35s, node: a, name: udp, run: iperf3 -J -c b -u -b {offer}M -l 1430 -t 10}}"
        ))?;
        let ours = &summary["traffic"];
        let (tcp, udp) =
            (world.json("cat out/logs/a/tcp.log")?, world.json("cat out/logs/a/udp.log")?);
        let (tcp, udp) = (&tcp["end"]["sum_received"], &udp["end"]["sum_received"]);
        for (kind, unit, own, theirs, [own_unit, their_unit]) in [
            (
                "TCP",
                "Mbit/s",
                &ours["tcp"]["mean_throughput_bps"],
                &tcp["bits_per_second"],
                [1e6; 2],
            ),
            (
                "UDP",
                "Mbit/s",
                &ours["udp"]["mean_throughput_bps"],
                &udp["bits_per_second"],
                [1e6; 2],
            ),
            ("UDP", "% lost", &ours["udp"]["loss"], &udp["lost_percent"], [0.01, 1.0]),
        ] {
            let (own, theirs) = own.as_f64().zip(theirs.as_f64()).context("a figure is missing")?;
            let work = format!("Built-in {kind}, {megabits}Mbit with {delay_ms} ms");
            let figure =
                Figure::new(work, unit, [own / own_unit]).beside("iperf3", [theirs / their_unit]);
            figures.push(figure.wanting(Target::within(MOST_ERROR)));
        }
    }
    Ok(figures)
}

/// `vini report` on 300 OSPF routers, with one link failed and restored.
pub fn analysis() -> Result<Vec<Figure>> {
    let (world, mut figures) = (World::new()?, Vec::new());
    for (topology, link) in [("grid: [15, 20]", "r150~r151"), ("ring: 300", "r1~r2")] {
        let summary = world.run(
            &format!(
                "duration: 60s\nstart_timeout: 5min\nrouting: {{protocol: ospf, hello: 3s}}\ntopology: {{{topology}}}\n\
                 schedule: [{{at: 1s, fail: {link}, for: 25s}}]"
            ),
        )?;
        let seconds = world.seconds("vini report out")?;
        let routes = BufReader::new(File::open(world.path("out/routes.jsonl"))?).lines().count();
        let found = &summary["convergence"]["outages"];
        let work = format!(
            "Report of {topology}, with {routes} routes, {} outages and {} loops",
            found["count"], found["loop_count"]
        );
        figures.push(Figure::new(work, "s", [seconds]).wanting(Target::AtMost(LONGEST_ANALYSIS_S)));
    }
    Ok(figures)
}

/// Of a run with three flows, a capture and a failure every 10 s.
pub fn memory() -> Result<Vec<Figure>> {
    let (short, long) = (peaks(1)?, peaks(10)?);
    let figures = short.into_iter().map(|(name, short)| {
        let long = *long.get(&name).context("a process is missing")?;
        let figure = Figure::new(format!("Peak memory of {name} in 10 min"), "MB", [long]);
        Ok(figure.beside("in 1 min", [short]).wanting(Target::AtMost(MOST_GROWTH)))
    });
    figures.collect()
}

/// By the name of each process of vini's own.
fn peaks(minutes: u32) -> Result<BTreeMap<String, f64>> {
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
    let world = World::new()?;
    world.write("memory.yaml", experiment)?;
    let mut command = world.command("exec vini run memory.yaml --out out");
    let mut child = command.stdout(Stdio::null()).stderr(Stdio::null()).spawn()?;
    let (mut peaks, mut ours) = (BTreeMap::<String, f64>::new(), Vec::new());
    for turn in 0u32.. {
        if let Some(status) = child.try_wait()? {
            ensure!(status.success(), "the run failed");
            break;
        } else if turn % 1000 == 0 {
            ours = world.processes()?;
        }
        for process in &ours {
            if let Some((name, now)) = process.read("comm").zip(process.peak_megabytes().ok()) {
                let peak = peaks.entry(name.trim().into()).or_default();
                *peak = peak.max(now);
            }
        }
        // Often, so as not to miss the analysis at the end.
        std::thread::sleep(Duration::from_millis(5));
    }
    peaks.retain(|name, _| ["vini", "vini-keeper", "click-lite"].contains(&name.as_str()));
    Ok(peaks)
}
