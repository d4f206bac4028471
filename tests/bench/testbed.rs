//! A testbed with many slices, and one with many hosts. All their processes are real, and share this machine.

use std::time::Duration;

use anyhow::{Context, Result};
use serde_json::Value;

use crate::figure::{Figure, Target};
use crate::hosts;
use crate::world::{Process, World, cpu_share};

const MOST_MEGABYTES: f64 = 200.0;
const SLICES: usize = 50;
const HOSTS: u32 = 200;
const NODES_PER_HOST: u32 = 5;
const WATCH: Duration = Duration::from_secs(10);

/// Ten routers, with a failure that is routed around. The runs overlap for most of their time.
const SMALL: &str = "duration: 60s
routing: {protocol: ospf, hello: 2s}
topology: {ring: 10}
defaults: {link: {delay: 5ms}}
traffic: {rtt: {type: ping, from: r1, to: r3, every: 500ms}}
schedule: [{at: 30s, fail: r1~r2}]
expect:
  - {traffic: rtt, during: 0s..29s, loss: 0}
  - {at: 29s, path: [r1, r2, r3]}
  - {at: 50s, reachable: all}
  - {traffic: rtt, during: 45s..59s, rtt: 80ms..100ms}
";

pub fn many_slices() -> Result<Vec<Figure>> {
    let on_two = |slice: usize| {
        let node = |n: usize| {
            format!("r{}: {{place: {{host: h{}}}}}", n + 1, (slice + (n + 3) % 10 / 5) % 5 + 1)
        };
        format!("{SMALL}nodes: {{{}}}", Vec::from_iter((0..10).map(node)).join(", "))
    };
    let mut figures = run_slices("each on 2", on_two)?;
    figures.extend(run_slices("each on all", |_| SMALL.into())?);
    Ok(figures)
}

fn run_slices(placed: &str, experiment: impl Fn(usize) -> String) -> Result<Vec<Figure>> {
    let (world, orchestrator) = hosts::open(5, "")?;
    (1..=SLICES).try_for_each(|n| world.write(&format!("s{n}.yaml"), experiment(n)))?;
    let seconds = world.seconds(&format!(
        "for n in $(seq {SLICES}); do
            vini run s$n.yaml --out out$n > s$n.log 2>&1 &
            await \"grep -e 'ready after' -e starting -e error s$n.log\"
        done
        while vini ls --json > slices.json && grep -q name slices.json; do
            grep -c '\"running\"' slices.json >> running || true
            sleep 2
        done
        wait"
    ))?;
    let summaries = (1..=SLICES).flat_map(|n| world.read(&format!("out{n}/summary.json")));
    let summaries =
        summaries.map(|it| serde_json::from_str(&it)).collect::<Result<Vec<Value>, _>>()?;
    let count =
        |holds: fn(&Value) -> bool| [summaries.iter().filter(|it| holds(it)).count() as f64];
    let running = world.read("running")?.lines().flat_map(str::parse).fold(0.0, f64::max);
    let (work, all) = (
        format!("{SLICES} slices of 10 nodes on 5 hosts, {placed}"),
        Target::AtLeast(SLICES as f64),
    );
    Ok(vec![
        Figure::new(format!("{work}: running at once"), "slices", [running]).wanting(all),
        Figure::new(format!("{work}: passed"), "slices", count(|it| it["status"] == "passed"))
            .wanting(all),
        Figure::new(
            format!("{work}: with fidelity ok"),
            "slices",
            count(|it| it["fidelity"]["verdict"] == "ok"),
        ),
        Figure::new(
            format!("{work}: the orchestrator's CPU"),
            "% of a core",
            [100.0 * orchestrator.cpu_seconds() / seconds],
        ),
        memory(&work, &orchestrator)?,
    ])
}

pub fn many_hosts() -> Result<Vec<Figure>> {
    let (world, orchestrator) = hosts::open(HOSTS, &format!("--capacity {NODES_PER_HOST}"))?;
    let (work, nodes) = (format!("{HOSTS} hosts"), HOSTS * NODES_PER_HOST);
    let cpu = |state: &str| {
        let share = cpu_share(std::slice::from_ref(&orchestrator), WATCH);
        Figure::new(format!("{work}, {state}: the orchestrator's CPU"), "% of a core", [share])
    };
    let mut figures = vec![cpu("idle")];
    let up = world.up("wide", &format!("routing: none\ntopology: {{ring: {nodes}}}"))?;
    figures.push(Figure::new(format!("{work}: a ring of {nodes} over all is up in"), "s", [up]));
    figures.push(cpu("with that ring"));
    let tunnels = working_tunnels(&world)?;
    let down = world.seconds("vini down wide --out out")?;
    let lost = world
        .read("serve.log")?
        .lines()
        .filter(|it| it.contains("is lost") || it.contains("is unreachable"))
        .count();
    figures.extend([
        Figure::new(format!("{work}: that ring's tunnels that work"), "ends", [tunnels as f64])
            .wanting(Target::AtLeast(2.0 * f64::from(HOSTS))),
        Figure::new(format!("{work}: it is collected and down in"), "s", [down]),
        Figure::new(format!("{work}: taken for lost"), "times", [lost as f64])
            .wanting(Target::AtMost(0.0)),
        memory(&work, &orchestrator)?,
    ]);
    Ok(figures)
}

fn working_tunnels(world: &World) -> Result<usize> {
    let status = world.json("vini status wide --json")?;
    let all = status["tunnels"].as_array().context("the status has no tunnels")?;
    Ok(all.iter().filter(|tunnel| tunnel["state"] == "up").count())
}

fn memory(work: &str, orchestrator: &Process) -> Result<Figure> {
    let peak = [orchestrator.peak_megabytes()?];
    let figure = Figure::new(format!("{work}: the orchestrator's peak memory"), "MB", peak);
    Ok(figure.wanting(Target::AtMost(MOST_MEGABYTES)))
}
