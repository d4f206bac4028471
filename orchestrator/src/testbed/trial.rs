//! Works a submitted experiment out in a process of its own, before the orchestrator does.
//!
//! Aliases, parameters, defaults, repeats and routes all multiply, so a few lines can come to more than the
//! machine has. Only that process then dies.

use std::os::unix::process::CommandExt;
use std::process::{Command, Stdio};

use anyhow::{Context, Result, ensure};
use nix::sys::resource::{Resource, setrlimit};
use node_agent::api::{Problem, ProblemKind};

use super::admit::read;
use super::api::{Mode, Submission};
use super::planned::Planned;
use crate::experiment::quantity::show_size;

const MOST_CPU_S: u64 = 600;

/// What is only wrong with it passes, and is found again.
pub(super) fn try_out(submission: &Submission, most_memory: u64) -> Result<()> {
    let mut command = Command::new("/proc/self/exe");
    command.arg0("vini").args(["trial", &most_memory.to_string()]);
    command.stdin(Stdio::piped()).stderr(Stdio::null());
    let mut trial = command.spawn().context("cannot start a process to plan in")?;
    // If it has died, its status says so.
    let _ = trial
        .stdin
        .take()
        .map(|input| serde_json::to_writer(std::io::BufWriter::new(input), submission));
    let why = format!(
        "planning the experiment takes over {} (`vini serve --plan-memory`) or {MOST_CPU_S} s. Routes grow with the square of the routers, and what is in `defaults` counts for each node",
        show_size(most_memory)
    );
    ensure!(trial.wait()?.success(), Problem::new(ProblemKind::TooLarge, why));
    Ok(())
}

/// That process.
pub fn run(most_memory: u64) -> Result<()> {
    let limits = [
        (Resource::RLIMIT_DATA, most_memory),
        (Resource::RLIMIT_CPU, MOST_CPU_S),
        (Resource::RLIMIT_CORE, 0),
    ];
    // One that is lower already stays.
    limits.into_iter().for_each(|(resource, most)| _ = setrlimit(resource, most, most));
    let submission: Submission = serde_json::from_reader(std::io::stdin().lock())?;
    let _planned = read(&submission, "trial", None).map_err(anyhow::Error::new).and_then(|plan| {
        Planned::new(&plan.pinned()?, "trial", &plan.experiment.documents, Mode::Up)
    });
    Ok(())
}
