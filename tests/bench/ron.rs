//! A RON of 16 members with fast timers: how soon pings come back, what that costs, and whether loss moves routes.

use std::time::Duration;

use anyhow::{Context, Result};
use serde_json::Value;

use crate::figure::{Figure, ROUNDS, Target, in_turn};
use crate::iperf::{CLIENT, SERVER, gigabits};
use crate::world::{World, cpu_share};

const SIXTEEN: &str = include_str!("../../experiments/ron-sixteen.yaml");
const FAILURES_S: [f64; 3] = [5.0, 10.0, 15.0];
const WATCH: Duration = Duration::from_secs(20);
/// Each metric has a class, so that the changes of all three are logged.
const LOSSY: &str = "duration: 120s\ntopology: {mesh: 16}\ndefaults: {link: {delay: 20ms, loss: 5%}}
overlays:
  ron:
    {type: ron, members: all, timers: fast, classes: [{match: udp, metric: loss}, {match: tcp, metric: throughput}]}";

pub fn measure() -> Result<Vec<Figure>> {
    let world = World::new()?;
    let mut figures = vec![recovery(&world)?];
    figures.extend(cost(&world)?);
    let activity = world.run(LOSSY)?["overlays"]["ron"].take();
    for (key, name) in [("path_changes", "changes of 720 paths"), ("link_outages", "false outages")]
    {
        let (work, count) =
            (format!("16 members, 120 s at 5% loss: {name}"), activity[key].as_f64());
        figures.push(
            Figure::new(work, "times", [count.context("no count")?]).wanting(Target::AtMost(2.0)),
        );
    }
    figures.push(speed(&world)?);
    Ok(figures)
}

/// From a failure until the first echo after which none is lost is sent.
fn recovery(world: &World) -> Result<Figure> {
    let mut times = Vec::new();
    for seed in 1..=ROUNDS {
        world.run(&format!("seed: {seed}\n{SIXTEEN}"))?;
        let echoes = world.echoes("ping")?;
        for failure in FAILURES_S {
            let after = echoes.iter().filter(|(t, _)| (failure - 0.1..failure + 4.9).contains(t));
            let last_lost = after.filter(|(_, rtt)| rtt.is_none()).map(|it| it.0).reduce(f64::max);
            times.push(last_lost.context("a failure lost no echo")? + 0.01 - failure);
        }
    }
    Ok(Figure::new("16 members: pings recover in", "s", times).wanting(Target::AtMost(1.0)))
}

fn cost(world: &World) -> Result<[Figure; 2]> {
    world.up("idle", &LOSSY.replace(", loss: 5%", ""))?;
    let received = || {
        let each = (1..=16).map(|member| {
            let status: Value =
                world.json(&format!("vini ron status --slice idle --node r{member} --json"))?;
            let [bytes, time] =
                [&status["ron"]["counters"]["control_bytes_received"], &status["ron"]["uptime_s"]];
            bytes.as_f64().zip(time.as_f64()).context("no counters")
        });
        each.collect::<Result<Vec<_>>>()
    };
    let before = received()?;
    let cpu = cpu_share(&world.named("vini-overlay")?, WATCH) / 16.0;
    let rates = received()?
        .into_iter()
        .zip(before)
        .map(|(new, old)| 8e-3 * (new.0 - old.0) / (new.1 - old.1));
    let rates = Figure::new("16 members: probes and routing that each receives", "kbit/s", rates);
    world
        .down("idle")
        .map(|_| [rates, Figure::new("16 members: each one's CPU", "% of a core", [cpu])])
}

fn speed(world: &World) -> Result<Figure> {
    let overlay = "overlays: {x: {type: ron, members: all}}";
    world.up("pair", &format!("topology: {{line: 2}}\nnodes: {{r2: {{{SERVER}}}}}\n{overlay}"))?;
    let [rates] = in_turn(ROUNDS, [()], |()| {
        gigabits(&world.sh(&format!("vini exec pair r1 -- {CLIENT} r2.x"))?)
    })?;
    Ok(Figure::new("TCP between two members", "Gbit/s", rates))
}
