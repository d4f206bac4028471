//! Round trips against the sum of their paths' delays, and events against their schedule.

use anyhow::{Context, Result, ensure};
use serde_json::Value;

use crate::figure::{Figure, ROUNDS, Target, in_turn, quantile};
use crate::world::World;

const DELAY_MS: f64 = 5.0;
const LINKS: [usize; 3] = [1, 6, 32];
/// From one link to the most. It is what the median differs by from run to run.
const MOST_GROWTH_MS: f64 = 0.05;
/// TCP's share of a link of 1 Gbit/s is 956 Mbit/s.
const LEAST_LOAD_BPS: f64 = 900e6;
const FAILURES: usize = 100;

const ABILENE: &str = concat!(env!("CARGO_MANIFEST_DIR"), "/../experiments/abilene.yaml");
/// Spans of time in seconds, each with the expectation whose path is in use then.
const WINDOWS: [(f64, f64, usize); 3] = [(0.0, 11.0, 1), (22.0, 38.0, 3), (52.0, 60.0, 1)];

pub fn round_trips() -> Result<Vec<Figure>> {
    let (world, mut figures) = (World::new()?, Vec::new());
    for (state, is_loaded, most) in [("idle", false, 0.2), ("beside 1 Gbit/s", true, 0.3)] {
        let all = in_turn(ROUNDS, LINKS, |&links| errors_ms(&world, links, is_loaded))?;
        let of =
            |runs: &[Vec<f64>], share| Vec::from_iter(runs.iter().map(|it| quantile(it, share)));
        for (links, runs) in LINKS.iter().zip(&all) {
            let work = format!("Round-trip error, {state}, {links}-link path");
            let (median, p99) = (Target::Between(-most, most), Target::AtMost(1.0));
            figures.extend([
                Figure::new(format!("{work}: median"), "ms", of(runs, 0.5)).wanting(median),
                Figure::new(format!("{work}: p99"), "ms", of(runs, 0.99))
                    .wanting((!is_loaded).then_some(p99)),
            ]);
        }
        let [shortest, .., longest] = all.map(|runs| of(&runs, 0.5));
        let growth = longest.into_iter().zip(shortest).map(|(long, short)| long - short);
        let work = format!("Round-trip error, {state}: growth of the median with the path");
        figures.push(Figure::new(work, "ms", growth).wanting(Target::AtMost(MOST_GROWTH_MS)));
    }
    Ok(figures)
}

/// The echoes' period is no multiple of the delay, so that they share no wake-ups.
fn errors_ms(world: &World, links: usize, is_loaded: bool) -> Result<Vec<f64>> {
    let last = links + 1;
    let load = "  load: {type: tcp, from: a, to: b, congestion: cubic}";
    let summary = world.run(&format!(
        "duration: 6s\ntopology: {{line: {last}}}\ndefaults: {{link: {{delay: {DELAY_MS}ms}}}}
nodes: [a, b]\nlinks: [{{ends: [a, b], rate: 1Gbit, delay: 1ms}}]
traffic:\n  rtt: {{type: ping, from: r1, to: r{last}, every: 10.7ms, at: 0.5s}}\n{}",
        if is_loaded { load } else { "" }
    ))?;
    let carried = summary["traffic"]["load"]["mean_throughput_bps"].as_f64();
    ensure!(!is_loaded || carried >= Some(LEAST_LOAD_BPS), "the load was only {carried:?} bit/s");
    let errors =
        world.echoes("rtt")?.into_iter().map(|(_, rtt)| Some(rtt? - 2.0 * DELAY_MS * links as f64));
    errors.collect::<Option<_>>().context("an echo was lost")
}

pub fn events() -> Result<Vec<Figure>> {
    let world = World::new()?;
    let experiment = format!(
        "duration: 6s\nrouting: ospf\ntopology: {{ring: 10}}\ndefaults: {{link: {{delay: 1ms}}}}
traffic: {{rtt: {{type: ping, from: r1, to: r4, every: 10ms}}}}
schedule: [{{at: 0.5s, fail: r2~r3, for: 23ms, every: 53ms, times: {FAILURES}}}]"
    );
    let [runs] = in_turn(ROUNDS, [()], |()| {
        world.run(&experiment)?;
        let events = world.read("out/events.jsonl")?;
        let events = events.lines().map(serde_json::from_str).collect::<Result<Vec<Value>, _>>()?;
        let changes = events.iter().filter(|it| it["kind"] == "fail" || it["kind"] == "restore");
        let late =
            changes.filter_map(|it| Some(1e3 * (it["t"].as_f64()? - it["planned"].as_f64()?)));
        Some(Vec::from_iter(late))
            .filter(|all| all.len() == 2 * FAILURES)
            .context("events are missing")
    })?;
    let figure = |name, share| {
        Figure::new(
            format!("Event lateness: {name}"),
            "ms",
            runs.iter().map(|it| quantile(it, share)),
        )
    };
    Ok(vec![figure("median", 0.5), figure("p99", 0.99).wanting(Target::AtMost(2.0))])
}

pub fn abilene() -> Result<Vec<Figure>> {
    let (world, mut figures) = (World::new()?, Vec::new());
    let summary = world.run(&std::fs::read_to_string(ABILENE)?)?;
    let echoes = world.echoes("rtt")?;
    for (from, to, expectation) in WINDOWS {
        let path = summary["expectations"][expectation]["path"].as_array().context("no path")?;
        let sum = path.windows(2).map(|hop| round_trip_ms(&summary, hop)).sum::<Option<f64>>();
        let sum = sum.context("a path leaves the links")?;
        let inside = echoes.iter().filter(|(t, _)| (from..to).contains(t));
        let errors = Vec::from_iter(inside.filter_map(|&(_, rtt)| Some(rtt? - sum)));
        let figure = |name, share| {
            let work = format!("Error of {sum:.1} ms, from {from} s to {to} s: {name}");
            Figure::new(work, "ms", [quantile(&errors, share)])
        };
        figures.extend([
            figure("median", 0.5).wanting(Target::Between(-0.5, 0.5)),
            figure("p95", 0.95),
        ]);
    }
    figures.push(Figure::fact("Fidelity is ok", summary["fidelity"]["verdict"] == "ok"));
    Ok(figures)
}

fn round_trip_ms(summary: &Value, hop: &[Value]) -> Option<f64> {
    let joins =
        |link: &&Value| hop.iter().all(|node| link["ends"][0] == *node || link["ends"][1] == *node);
    let directions = summary["links"].as_array()?.iter().find(joins)?["directions"].as_array()?;
    directions.iter().map(|direction| Some(direction["delay_s"].as_f64()? * 1e3)).sum()
}
