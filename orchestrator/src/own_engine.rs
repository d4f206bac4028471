//! Has an experiment's own engine check the graphs, as only that knows its elements. A testbed's
//! orchestrator never does this: it runs nothing of its users'.

use std::fs::File;
use std::io::{Seek, Write};
use std::os::fd::AsRawFd;
use std::process::Command;
use std::time::{Duration, Instant};

use anyhow::{Context, Result, ensure};
use nix::sys::memfd::{MFdFlags, memfd_create};
use node_agent::api::CheckAnswer;

use crate::plan::Plan;
use crate::yaml::Diagnostic;

const PATIENCE: Duration = Duration::from_secs(20);
const LOOK_EVERY: Duration = Duration::from_millis(2);

pub fn check(plan: Plan) -> Result<Plan, Vec<Diagnostic>> {
    let Some((place, span)) = &plan.experiment.engine else { return Ok(plan) };
    let answer = ask(&plan, &plan.experiment.documents[place].bytes).map_err(|error| {
        let help = "an engine is a program for this machine whose `main` is `click_lite::main`";
        vec![Diagnostic::new(span.clone(), format!("this is not an engine: {error:#}")).help(help)]
    })?;
    plan.with_checked_graphs(answer)
}

/// It runs from memory, so that it is the very program that the slice will get.
fn ask(plan: &Plan, program: &[u8]) -> Result<CheckAnswer> {
    let (program, mut output) = (in_memory(program)?, in_memory(&[])?);
    let read_only = File::open(format!("/proc/self/fd/{}", program.as_raw_fd()))?;
    drop(program);
    let mut command = Command::new(format!("/proc/self/fd/{}", read_only.as_raw_fd()));
    command
        .arg("check")
        .stdin(in_memory(&serde_json::to_vec(&plan.graphs_to_check())?)?)
        .stdout(output.try_clone()?);
    let (mut child, deadline) =
        (command.spawn().context("it cannot be run")?, Instant::now() + PATIENCE);
    let status = loop {
        match child.try_wait()? {
            Some(status) => break status,
            None if Instant::now() > deadline => child.kill()?,
            None => std::thread::sleep(LOOK_EVERY),
        }
    };
    ensure!(status.success(), "asked to check the graphs, it ended with {status}");
    output.rewind()?;
    serde_json::from_reader(std::io::BufReader::new(output))
        .ok()
        .context("asked to check the graphs, it gave no answer")
}

fn in_memory(bytes: &[u8]) -> Result<File> {
    let mut file = File::from(memfd_create("vini-engine", MFdFlags::MFD_CLOEXEC)?);
    file.write_all(bytes).and_then(|()| file.rewind())?;
    Ok(file)
}
