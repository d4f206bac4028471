//! `make bench`: vini beside the kernel, measured in turn, in one run.
//!
//! Every packet stays inside namespaces made for it. The exit code is 1 if a target is missed.

mod accuracy;
mod doors;
mod evidence;
#[path = "../hostile.rs"]
mod hostile;
mod import;
mod links;
#[path = "../e2e/mrt.rs"]
mod mrt;
mod routes;
mod sharing;
mod stalls;
mod throughput;
mod tunnel;

use std::fs;
use std::path::{Path, PathBuf};
use std::process::{Command, ExitCode, Stdio};

use anyhow::{Context, Result, ensure};
use serde_json::Value;

const VINI: &str = env!("CARGO_BIN_EXE_vini");

/// Prints its table, and returns whether its targets were met.
type Part = fn(&Path) -> Result<bool>;

const PARTS: [(&str, Part); 11] = [
    ("throughput", throughput::measure),
    ("tunnel", |folder| tunnel::measure(folder).map(|()| true)),
    ("doors", doors::measure),
    ("accuracy", accuracy::measure),
    ("links", links::measure),
    ("traffic", evidence::traffic),
    ("analysis", evidence::analysis),
    ("import", import::measure),
    ("routes", routes::measure),
    ("sharing", sharing::measure),
    ("memory", evidence::memory),
];

fn main() -> Result<ExitCode> {
    let folder = tempfile::TempDir::with_prefix("vini-bench-")?;
    let kernel = nix::sys::utsname::uname()?;
    println!(
        "Linux {}, {} cores",
        kernel.release().display(),
        std::thread::available_parallelism()?
    );
    // Cargo passes `--bench`.
    let wanted = Vec::from_iter(std::env::args().skip(1).filter(|word| !word.starts_with('-')));
    let names = PARTS.map(|(name, _)| name);
    for name in &wanted {
        ensure!(names.contains(&name.as_str()), "no part `{name}`; there are {}", names.join(", "));
    }
    let mut is_all_met = true;
    for (name, measure) in PARTS {
        if wanted.is_empty() || wanted.iter().any(|it| it == name) {
            println!();
            is_all_met &= measure(folder.path())?;
        }
    }
    Ok(if is_all_met { ExitCode::SUCCESS } else { ExitCode::FAILURE })
}

/// Runs a program in `folder`, with vini's state there too, and returns what it printed.
fn output(folder: &Path, program: &str, arguments: &[&str]) -> Result<String> {
    let path = format!("{}:/usr/sbin:/sbin", std::env::var("PATH")?);
    let mut command = Command::new(program);
    command.args(arguments).current_dir(folder).stdin(Stdio::null());
    let ran = command.env("VINI_HOME", folder).env("PATH", path).output();
    let ran = ran.with_context(|| format!("cannot run {program}"))?;
    let [out, errors] =
        [ran.stdout, ran.stderr].map(|bytes| String::from_utf8_lossy(&bytes).into_owned());
    ensure!(ran.status.success(), "{program} failed:\n{out}\n{errors}");
    Ok(out)
}

/// Returns the folder of the results.
fn run(folder: &Path, experiment: &str) -> Result<PathBuf> {
    let out = tempfile::tempdir_in(folder)?.keep();
    fs::write(folder.join("bench.yaml"), experiment)?;
    output(folder, VINI, &["run", "bench.yaml", "--out", &out.to_string_lossy()])?;
    Ok(out)
}

fn json(path: &Path) -> Result<Value> {
    serde_json::from_slice(&fs::read(path)?)
        .with_context(|| format!("cannot read {}", path.display()))
}

/// The value that `share` of all do not exceed.
fn quantile(values: &[f64], share: f64) -> f64 {
    let mut sorted = values.to_vec();
    sorted.sort_by(f64::total_cmp);
    sorted[((sorted.len() - 1) as f64 * share).round() as usize]
}

fn verdict(is_met: bool) -> &'static str {
    if is_met { "met" } else { "MISSED" }
}
