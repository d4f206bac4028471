//! Many nodes without daemons: how soon they come and go beside Mininet's, and what each costs.

use std::time::Duration;

use anyhow::{Context, Result};

use crate::figure::{Figure, ROUNDS, Target, in_turn};
use crate::world::{World, cpu_share, used_megabytes};

const RING: usize = 400;
const SIZES: [usize; 3] = [100, 300, 1000];
const IDLE: usize = 100;

pub fn measure() -> Result<Vec<Figure>> {
    let world = World::new()?;
    Ok([beside_mininet(&world)?, per_node(&world)?, vec![idle(&world)?]]
        .into_iter()
        .flatten()
        .collect())
}

fn ring(nodes: usize) -> String {
    format!("routing: none\ntopology: {{ring: {nodes}}}")
}

fn beside_mininet(world: &World) -> Result<Vec<Figure>> {
    let [ours, theirs] = in_turn(3, [true, false], |&is_ours| {
        // Neither is to pay for what the kernel is still freeing of the other.
        used_megabytes()?;
        match is_ours {
            true => Ok([world.up("ring", &ring(RING))?, world.down("ring")?]),
            false => mininet(world),
        }
    })?;
    Ok(Vec::from_iter([(0, "up", 8.0), (1, "down", 5.0)].map(|(step, name, least)| {
        Figure::new(format!("Ring of {RING}: {name}"), "s", ours.iter().map(|it| it[step]))
            .beside("Mininet", theirs.iter().map(|it| it[step]))
            .wanting(Target::TimesFaster(least))
    })))
}

fn mininet(world: &World) -> Result<[f64; 2]> {
    world.write("ring.py", include_str!("mininet_ring.py"))?;
    // Debian's Python, whichever is first on the path.
    let times = world.sh(&format!("ulimit -n $(ulimit -Hn); /usr/bin/python3 ring.py {RING}"))?;
    let times = times.split_whitespace().map(str::parse).collect::<Result<Vec<f64>, _>>()?;
    times.try_into().ok().context("Mininet gave no times")
}

fn per_node(world: &World) -> Result<Vec<Figure>> {
    let all = in_turn(3, SIZES, |&nodes| {
        let before = used_megabytes()?;
        let seconds = world.up("ring", &ring(nodes))?;
        let megabytes = used_megabytes()? - before;
        world.down("ring").map(|_| [1e3 * seconds, megabytes].map(|it| it / nodes as f64))
    })?;
    let mut figures = Vec::new();
    for (at, name, unit) in [(0, "Start-up time", "ms"), (1, "Memory", "MB")] {
        let of = |runs: &[[f64; 2]]| Vec::from_iter(runs.iter().map(|it| it[at]));
        for (nodes, runs) in SIZES.iter().zip(&all).skip(1) {
            let figure = Figure::new(format!("{name} for each of {nodes} nodes"), unit, of(runs));
            let figure = figure.beside(format!("each of {}", SIZES[0]), of(&all[0]));
            figures.push(figure.wanting(Target::Between(0.5, 2.0)));
        }
    }
    let dearest = (0..all[0].len()).map(|run| all.iter().map(|it| it[run][1]).fold(0.0, f64::max));
    figures.push(
        Figure::new("Memory for each node, at the dearest size", "MB", dearest)
            .wanting(Target::AtMost(1.5)),
    );
    Ok(figures)
}

fn idle(world: &World) -> Result<Figure> {
    world.up("idle", &format!("topology: {{ring: {IDLE}}}"))?;
    let processes = world.processes()?;
    let shares = (0..ROUNDS).map(|_| cpu_share(&processes, Duration::from_secs(4)));
    let figure = Figure::new(format!("Idle slice of {IDLE} nodes"), "% of a core", shares);
    world.down("idle").map(|_| figure.wanting(Target::AtMost(1.0)))
}
