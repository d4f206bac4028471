//! A large table comes and goes by BGP, and the engine keeps up with the kernel.

use std::collections::BTreeMap;
use std::fs::File;
use std::io::{BufRead, BufReader};
use std::time::{Duration, Instant};

use anyhow::{Result, ensure};
use serde_json::Value;

use crate::figure::{Figure, Target};
use crate::mrt::{PEER_ASN, prefixes, update};
use crate::world::World;

const ROUTES: u32 = 200_000;
/// That share a path. A real table has about as many for each.
const TOGETHER: usize = 8;
const MOST_MEGABYTES: f64 = 100.0;
/// Between the announcements and the withdrawals.
const PAUSE_S: u32 = 45;
const PATIENCE: Duration = Duration::from_secs(120);

/// Each prefix with its gateway.
type Table = BTreeMap<String, String>;

pub fn measure() -> Result<Vec<Figure>> {
    let (world, mut figures) = (World::new()?, Vec::new());
    let all = prefixes(ROUTES);
    let announcements = all
        .chunks(TOGETHER)
        .zip(1..)
        .flat_map(|(some, origin)| update(0, some, &[PEER_ASN, 100_000 + origin]));
    let withdrawals = all.chunks(500).flat_map(|some| update(PAUSE_S, some, &[]));
    world.write("table.mrt", Vec::from_iter(announcements.chain(withdrawals)))?;
    for daemon in ["bird", "frr"] {
        let experiment = format!(
            "routing: {{protocol: bgp, daemon: {daemon}, hello: 30s}}
nodes: {{r: {{asn: 65001}}, feed: {{playback: table.mrt}}}}\nlinks: [{{ends: [r, feed]}}]"
        );
        world.up("routes", &experiment)?;
        figures.extend(watch(&world, daemon)?);
        world.down("routes")?;
    }
    Ok(figures)
}

fn watch(world: &World, daemon: &str) -> Result<Vec<Figure>> {
    let mut record = BufReader::new(File::open(world.path("slices/routes/traces/routes.jsonl"))?);
    let (mut engine, mut line, mut figures) = (Table::new(), String::new(), Vec::new());
    for (phase, began_s, count) in [("announcing", 0, ROUTES), ("withdrawing", PAUSE_S, 0)] {
        let (deadline, mut last_s) = (Instant::now() + PATIENCE, 0.0);
        while engine.len() != count as usize {
            ensure!(Instant::now() < deadline, "the engine stays at {} routes", engine.len());
            record.read_line(&mut line)?;
            if line.ends_with('\n') {
                last_s = follow(&serde_json::from_str(&std::mem::take(&mut line))?, &mut engine)
                    .unwrap_or(last_s);
            } else {
                std::thread::sleep(Duration::from_millis(200));
            }
        }
        let kernel = kernel_table(world)?;
        let only = |a: &Table, b: &Table| {
            a.iter().filter(|(prefix, via)| b.get(*prefix) != Some(via)).count()
        };
        let differences = only(&kernel, &engine) + only(&engine, &kernel);
        let work = format!("{daemon}, {phase} {ROUTES} routes");
        figures.extend([
            Figure::new(&work, "s", [last_s - f64::from(began_s)]),
            Figure::new(work, "differences", [differences as f64]).wanting(Target::AtMost(0.0)),
        ]);
    }
    let (work, peak) =
        (format!("{daemon}: the engine's peak memory"), world.engine()?.peak_megabytes()?);
    figures.push(Figure::new(work, "MB", [peak]).wanting(Target::AtMost(MOST_MEGABYTES)));
    Ok(figures)
}

/// Returns the line's time, if it is about a played route.
fn follow(line: &Value, table: &mut Table) -> Option<f64> {
    let prefix =
        line["prefix"].as_str().filter(|prefix| is_played(prefix) && line["node"] == "r")?;
    match line["via"][0]["gateway"].as_str() {
        Some(gateway) => table.insert(prefix.into(), gateway.into()),
        None => table.remove(prefix),
    };
    line["t"].as_f64()
}

fn kernel_table(world: &World) -> Result<Table> {
    let routes: Vec<Value> = serde_json::from_str(&world.sh("vini exec routes r -- ip -j route")?)?;
    let pair = |route: &Value| {
        Some((
            route["dst"].as_str()?.to_owned(),
            route["gateway"].as_str().unwrap_or_default().into(),
        ))
    };
    Ok(routes.iter().filter_map(pair).filter(|(prefix, _)| is_played(prefix)).collect())
}

fn is_played(prefix: &str) -> bool {
    !prefix.starts_with("10.")
}
