//! Abilene's round trips, against the sum of the delays on each of its paths.

use std::path::Path;

use anyhow::{Context, Result};
use serde_json::Value;

use super::{VINI, json, output, quantile, verdict};

const ABILENE: &str = concat!(env!("CARGO_MANIFEST_DIR"), "/../experiments/abilene.yaml");
const MOST_ERROR_MS: f64 = 0.5;
/// Spans of time in seconds, each with the expectation whose path is in use then.
const WINDOWS: [(f64, f64, usize); 3] = [(0.0, 11.0, 1), (22.0, 38.0, 3), (52.0, 60.0, 1)];

pub fn measure(folder: &Path) -> Result<bool> {
    output(folder, VINI, &["run", ABILENE, "--out", "abilene"])?;
    let summary = json(&folder.join("abilene/summary.json"))?;
    let rows = csv::Reader::from_path(folder.join("abilene/traffic/rtt.csv"))?.into_deserialize();
    let rows: Vec<(f64, String, u64, Option<f64>)> = rows.collect::<Result<_, _>>()?;

    println!("Abilene's round trip, ms: measured less the sum of the path's delays");
    println!("{:<14}{:<7}{:<8}{:<8}{:<8}target", "window", "links", "sum", "median", "p95");
    let mut is_all_met = true;
    for (from, to, expectation) in WINDOWS {
        let path = summary["expectations"][expectation]["path"].as_array().context("no path")?;
        let sum = path.windows(2).map(|hop| round_trip_ms(&summary, hop)).sum::<Option<f64>>();
        let sum = sum.context("a path leaves the links")?;
        let inside = rows.iter().filter(|row| (from..to).contains(&row.0));
        let errors = Vec::from_iter(inside.filter_map(|row| Some(row.3? - sum)));
        let (median, p95) = (quantile(&errors, 0.5), quantile(&errors, 0.95));
        let (window, is_met) = (format!("{from} s to {to} s"), median.abs() <= MOST_ERROR_MS);
        print!("{window:<14}{:<7}{sum:<8.1}{median:<+8.2}{p95:<+8.2}", path.len() - 1);
        println!("median within {MOST_ERROR_MS}: {}", verdict(is_met));
        is_all_met &= is_met;
    }
    let (fidelity, lateness) =
        (&summary["fidelity"]["verdict"], &summary["fidelity"]["packet_lateness"]);
    println!(
        "fidelity {fidelity}, lateness of packets {lateness}; target ok: {}",
        verdict(fidelity == "ok")
    );
    Ok(is_all_met && fidelity == "ok")
}

fn round_trip_ms(summary: &Value, hop: &[Value]) -> Option<f64> {
    let joins =
        |link: &&Value| hop.iter().all(|node| link["ends"][0] == *node || link["ends"][1] == *node);
    let directions = summary["links"].as_array()?.iter().find(joins)?["directions"].as_array()?;
    directions.iter().map(|direction| Some(direction["delay_s"].as_f64()? * 1e3)).sum()
}
