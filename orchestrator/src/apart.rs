//! Works on a submitted experiment in a process of its own.
//!
//! Aliases, parameters, defaults, repeats and routes all multiply, so a few lines can come to more than the
//! machine has. Only that process then dies.

use std::io::BufWriter;
use std::os::unix::process::CommandExt;
use std::process::{Command, Stdio};

use anyhow::{Context, Result, ensure};
use nix::sys::resource::{Resource, setrlimit};
use node_agent::OWN_PROGRAM;
use node_agent::api::{Problem, ProblemKind};

use crate::experiment::quantity::show_size;
use crate::testbed::api::Submission;

const MOST_CPU_S: u64 = 600;

/// A quarter of the machine's, in whole MiB.
pub fn usual_memory() -> Result<u64> {
    Ok(nix::sys::sysinfo::sysinfo()?.ram_total() >> 22 << 20)
}

/// Gives what the hidden command `role` prints. It blocks.
pub fn run(role: &str, submission: &Submission, most_memory: u64) -> Result<Vec<u8>> {
    let mut command = Command::new(OWN_PROGRAM);
    command.arg0("vini").args([role, &most_memory.to_string()]);
    command.stdin(Stdio::piped()).stdout(Stdio::piped()).stderr(Stdio::null());
    let mut process = command.spawn().context("cannot start a process to plan in")?;
    // If it has died, its status says so.
    let _ = process.stdin.take().map(|it| serde_json::to_writer(BufWriter::new(it), submission));
    let why = format!(
        "planning the experiment takes over {} (`vini serve --plan-memory`) or {MOST_CPU_S} s. Routes grow with the square of the routers, and what is in `defaults` counts for each node",
        show_size(most_memory)
    );
    let output = process.wait_with_output()?;
    ensure!(output.status.success(), Problem::new(ProblemKind::TooLarge, why));
    Ok(output.stdout)
}

/// What that process does first.
pub fn enter(most_memory: u64) -> Result<Submission> {
    let limits = [
        (Resource::RLIMIT_DATA, most_memory),
        (Resource::RLIMIT_CPU, MOST_CPU_S),
        (Resource::RLIMIT_CORE, 0),
    ];
    // One that is lower already stays.
    limits.into_iter().for_each(|(resource, most)| _ = setrlimit(resource, most, most));
    Ok(serde_json::from_reader(std::io::stdin().lock())?)
}
