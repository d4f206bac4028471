//! A large table comes and goes by BGP, and the engine keeps up with the kernel.

use std::collections::BTreeMap;
use std::fs::{self, File};
use std::io::{BufRead, BufReader};
use std::path::Path;
use std::time::{Duration, Instant};

use anyhow::{Context, Result, ensure};
use serde_json::Value;

use super::evidence::processes;
use super::mrt::{PEER_ASN, prefixes, update};
use super::{VINI, output, verdict};

const ROUTES: u32 = 200_000;
/// That share a path. A real table has about as many for each.
const TOGETHER: usize = 8;
const MOST_MEGABYTES: f64 = 100.0;
/// Between the announcements and the withdrawals.
const PAUSE_S: u32 = 45;
const PATIENCE: Duration = Duration::from_secs(120);

/// Each prefix with its gateway.
type Table = BTreeMap<String, String>;

pub fn measure(folder: &Path) -> Result<bool> {
    println!("{ROUTES} routes, played into one router at once and withdrawn again");
    println!(
        "{:<8}{:<11}{:<9}{:<9}{:<13}{:<11}target",
        "daemon", "after", "seconds", "routes", "differences", "engine, MB"
    );
    let all = prefixes(ROUTES);
    let announcements = all
        .chunks(TOGETHER)
        .zip(1..)
        .flat_map(|(some, origin)| update(0, some, &[PEER_ASN, 100_000 + origin]));
    let withdrawals = all.chunks(500).flat_map(|some| update(PAUSE_S, some, &[]));
    fs::write(folder.join("table.mrt"), Vec::from_iter(announcements.chain(withdrawals)))?;
    let mut is_all_met = true;
    for daemon in ["bird", "frr"] {
        let experiment = format!(
            "routing: {{protocol: bgp, daemon: {daemon}, hello: 30s}}
nodes: {{r: {{asn: 65001}}, feed: {{playback: table.mrt}}}}\nlinks: [{{ends: [r, feed]}}]"
        );
        fs::write(folder.join("routes.yaml"), experiment)?;
        output(folder, VINI, &["up", "routes.yaml"])?;
        let outcome = watch(folder, daemon);
        output(folder, VINI, &["down", "routes"])?;
        is_all_met &= outcome?;
    }
    Ok(is_all_met)
}

fn watch(folder: &Path, daemon: &str) -> Result<bool> {
    let mut record = BufReader::new(File::open(folder.join("slices/routes/traces/routes.jsonl"))?);
    let (mut engine, mut line, mut is_all_met) = (Table::new(), String::new(), true);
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
        let kernel = kernel_table(folder)?;
        let only = |a: &Table, b: &Table| {
            a.iter().filter(|(prefix, via)| b.get(*prefix) != Some(via)).count()
        };
        let (differences, megabytes) =
            (only(&kernel, &engine) + only(&engine, &kernel), peak_megabytes(folder)?);
        let is_met = differences == 0 && megabytes < MOST_MEGABYTES;
        print!("{daemon:<8}{phase:<12}{:<8.1}{:<9}", last_s - f64::from(began_s), kernel.len());
        println!(
            "{differences:<13}{megabytes:<11.1}none, under {MOST_MEGABYTES}: {}",
            verdict(is_met)
        );
        is_all_met &= is_met;
    }
    Ok(is_all_met)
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

fn kernel_table(folder: &Path) -> Result<Table> {
    let routes: Vec<Value> = serde_json::from_str(&output(
        folder,
        VINI,
        &["exec", "routes", "r", "--", "ip", "-j", "route"],
    )?)?;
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

fn peak_megabytes(folder: &Path) -> Result<f64> {
    let mut statuses = processes(folder)?
        .into_iter()
        .flat_map(|process| fs::read_to_string(process.join("status")));
    let status = statuses
        .find(|status| status.starts_with("Name:\tclick-lite\n"))
        .context("the engine has gone")?;
    let kilobytes =
        status.lines().find_map(|line| line.strip_prefix("VmHWM:")?.split_whitespace().next());
    Ok(kilobytes.context("no peak")?.parse::<f64>()? / 1e3)
}
