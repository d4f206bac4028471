//! How long importing takes, and what refusing a file that is past a limit costs.

use std::fs;
use std::path::Path;

use anyhow::{Context, Result, ensure};

use crate::{VINI, hostile, output, quantile, verdict};

const RUNS: usize = 5;
const MOST_SECONDS: f64 = 1.0;
const MOST_MB: f64 = 200.0;
/// Kdl's, the most that an experiment may have, and ten times Kdl's.
const SIZES: [usize; 3] = [754, 5000, 7540];

/// The median of the seconds, and the most memory in MB.
type Cost = (f64, f64);

pub fn measure(folder: &Path) -> Result<bool> {
    println!("Importing and then checking, median of {RUNS}:");
    let mut sources = Vec::new();
    if let Ok(corpus) = std::env::var("VINI_CORPUS") {
        sources.extend(["graphml", "gml"].map(|it| (format!("{corpus}/zoo/{it}/Kdl.{it}"), 754)));
    }
    for nodes in SIZES {
        fs::write(folder.join(format!("{nodes}.gml")), graph(nodes))?;
        sources.push((format!("{nodes}.gml"), nodes));
    }
    let mut is_met = true;
    for (source, nodes) in sources {
        let is_refused = nodes > SIZES[1];
        let script = r#""$0" import "$1" >imported.yaml && "$0" check imported.yaml"#;
        let (seconds, mb) = cost(folder, &["sh", "-c", script, VINI, &source], is_refused)?;
        let is_quick = seconds < MOST_SECONDS * nodes as f64 / SIZES[0] as f64;
        let (name, outcome) = (
            source.rsplit('/').next().unwrap_or(&source),
            if is_refused { "refused" } else { "checked" },
        );
        println!("  {name:<16} {outcome} {seconds:.2} s {mb:>4.0} MB  {}", verdict(is_quick));
        is_met &= is_quick;
    }
    println!("Refusing files past a limit, in {MOST_SECONDS} s and {MOST_MB} MB:");
    for hostile::File { name, command, text, words } in hostile::FILES {
        fs::write(folder.join(name), text())?;
        let (seconds, mb) = cost(folder, &[VINI, command, name], true)?;
        ensure!(
            fs::read_to_string(folder.join("errors"))?.contains(words),
            "{name} has another fault"
        );
        let is_cheap = seconds < MOST_SECONDS && mb < MOST_MB;
        println!("  {name:<16} {seconds:.2} s {mb:>4.0} MB  {}", verdict(is_cheap));
        is_met &= is_cheap;
    }
    Ok(is_met)
}

fn cost(folder: &Path, command: &[&str], is_refused: bool) -> Result<Cost> {
    let script = r#"env time -q -o cost -f '%e %M %x' "$@" >/dev/null 2>errors; cat cost"#;
    let (mut seconds, mut mb) = (Vec::new(), 0.0f64);
    for _ in 0..RUNS {
        let report = output(folder, "sh", &[&["-c", script, "sh"], command].concat())?;
        let numbers = report.split_whitespace().map(str::parse).collect::<Result<Vec<f64>, _>>()?;
        let &[elapsed, kib, code] = numbers.first_chunk().context("`time` has said too little")?;
        ensure!(code == if is_refused { 2.0 } else { 0.0 }, "{command:?} exited with {code}");
        seconds.push(elapsed);
        mb = mb.max(kib * 1024.0 / 1e6);
    }
    Ok((quantile(&seconds, 0.5), mb))
}

/// Like Kdl: a ring with a chord at each fifth node, coordinates, and labels that repeat.
fn graph(nodes: usize) -> String {
    let each = (0..nodes).map(|id| {
        let (latitude, longitude) =
            (30.0 + (id % 97) as f64 / 7.0, -100.0 + (id / 97) as f64 / 3.0);
        let ends = [id + 1].into_iter().chain((id % 5 == 0).then_some(id + 97));
        let edges = String::from_iter(
            ends.map(|to| format!("edge [ source {id} target {} ]\n", to % nodes)),
        );
        format!(
            "node [ id {id} label \"Town {}\" Latitude {latitude} Longitude {longitude} ]\n{edges}",
            id % 600
        )
    });
    format!("graph [\n{}]\n", String::from_iter(each))
}
