//! `make bench`: every figure of `docs/performance.md`, with vini and its peer in turn, in one run.
//!
//! Each part runs in a `world` of its own, which has no route out, and gives `figure`s. The exit code is 1 if
//! a target is missed or a part fails.

mod accuracy;
mod backbone;
mod doors;
mod engine;
mod evidence;
mod figure;
#[path = "../hostile.rs"]
mod hostile;
mod hosts;
mod import;
mod iperf;
mod links;
mod map;
#[path = "../e2e/mrt.rs"]
mod mrt;
mod paths;
mod planning;
mod ron;
mod routes;
mod scale;
mod sharing;
mod stalls;
mod table;
mod testbed;
mod tunnel;
mod veth;
mod world;

use std::fs;
use std::path::{Path, PathBuf};
use std::process::{Command, ExitCode};

use anyhow::{Context, Result};
use clap::Parser;
use clap::builder::PossibleValuesParser;
use serde_json::{Value, json};

use figure::Figure;

type Part = fn() -> Result<Vec<Figure>>;

const PARTS: [(&str, Part); 20] = [
    ("paths", paths::measure),
    ("tunnel", tunnel::measure),
    ("delay", accuracy::round_trips),
    ("events", accuracy::events),
    ("scale", scale::measure),
    ("backbone", backbone::measure),
    ("engine", engine::measure),
    ("slices", testbed::many_slices),
    ("hosts", testbed::many_hosts),
    ("doors", doors::measure),
    ("abilene", accuracy::abilene),
    ("links", links::measure),
    ("sharing", sharing::measure),
    ("planning", planning::measure),
    ("import", import::measure),
    ("traffic", evidence::traffic),
    ("analysis", evidence::analysis),
    ("memory", evidence::memory),
    ("routes", routes::measure),
    ("ron", ron::measure),
];

#[derive(Parser)]
struct Options {
    /// All, if none is named.
    #[arg(value_parser = PossibleValuesParser::new(PARTS.map(|(name, _)| name)))]
    parts: Vec<String>,
    /// Where to write all figures, with each of their runs.
    #[arg(long)]
    json: Option<PathBuf>,
    /// Cargo passes it.
    #[arg(long, hide = true)]
    bench: bool,
}

fn main() -> Result<ExitCode> {
    let options = Options::parse();
    if is_in_shared_cgroup()? {
        return start_again_in_own_cgroup();
    }
    let (machine, mut parts, mut is_all_met) = (machine()?, Vec::new(), true);
    println!("{machine:#}");
    for (name, measure) in PARTS {
        if !options.parts.is_empty() && options.parts.iter().all(|it| it != name) {
            continue;
        }
        println!("\n{name}");
        match measure() {
            Ok(figures) => {
                print!("{}", table::draw(&figures));
                is_all_met &= figures.iter().all(|figure| figure.is_met() != Some(false));
                let figures = Vec::from_iter(figures.iter().map(Figure::to_json));
                parts.push(json!({"name": name, "figures": figures}));
            }
            Err(error) => {
                println!("FAILED: {error:#}");
                is_all_met = false;
                parts.push(json!({"name": name, "error": format!("{error:#}")}));
            }
        }
    }
    if let Some(path) = options.json {
        let all = json!({"machine": machine, "parts": parts, "is_all_met": is_all_met});
        fs::write(&path, format!("{all:#}\n")).with_context(|| path.display().to_string())?;
    }
    Ok(if is_all_met { ExitCode::SUCCESS } else { ExitCode::FAILURE })
}

fn machine() -> Result<Value> {
    const PACKAGES: [&str; 6] =
        ["iperf3", "bird2", "frr", "wireguard-go", "vde-wirefilter", "mininet"];
    let version = |package| {
        let asked = Command::new("dpkg-query").args(["-Wf", "${Version}", package]).output();
        (package, asked.map(|it| String::from_utf8_lossy(&it.stdout).into_owned()).ok())
    };
    let processors = fs::read_to_string("/proc/cpuinfo")?;
    let model = processors.lines().find_map(|it| it.strip_prefix("model name")?.split_once(": "));
    Ok(json!({
        "processor": model.map(|(_, name)| name),
        "cores": cores()?,
        "linux": nix::sys::utsname::uname()?.release().to_string_lossy(),
        "packages": Value::from_iter(PACKAGES.map(version)),
    }))
}

fn cores() -> Result<usize> {
    Ok(std::thread::available_parallelism()?.get())
}

/// Under cgroup v2, vini limits nothing from a cgroup that others are in, unless that is its agents' own.
fn is_in_shared_cgroup() -> Result<bool> {
    let own = fs::read_to_string("/proc/self/cgroup")?;
    Ok(Path::new("/sys/fs/cgroup/cgroup.controllers").exists()
        && Path::new("/run/systemd/system").exists()
        && !own.trim().ends_with("/vini-agent"))
}

/// All slices must be beneath the same one, or their weights would mean nothing.
fn start_again_in_own_cgroup() -> Result<ExitCode> {
    let enter = r#"own=/sys/fs/cgroup$(sed -n 's/^0:://p' /proc/self/cgroup)/vini-agent
        mkdir "$own"; echo 0 > "$own/cgroup.procs"; exec "$0" "$@""#;
    let mut again = Command::new("systemd-run");
    again.args(["-q", "--scope", "-p", "Delegate=yes", "sh", "-ec", enter]);
    again.arg(std::env::current_exe()?).args(std::env::args().skip(1));
    let is_met = again.status().context("cannot run systemd-run")?.success();
    Ok(if is_met { ExitCode::SUCCESS } else { ExitCode::FAILURE })
}
