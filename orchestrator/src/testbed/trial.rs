//! Works a submitted experiment out [apart], before the orchestrator does.

use anyhow::Result;

use super::admit::read;
use super::api::{Mode, Submission};
use super::planned::Planned;
use crate::apart;

/// What is only wrong with it passes, and is found again.
pub(super) fn try_out(submission: &Submission, most_memory: u64) -> Result<()> {
    apart::run("trial", submission, most_memory).map(drop)
}

/// That process.
pub fn run(most_memory: u64) -> Result<()> {
    let plan = read(&apart::enter(most_memory)?, "trial", None).map_err(anyhow::Error::new);
    let _planned = plan.and_then(|plan| {
        Planned::new(&plan.pinned()?, "trial", &plan.experiment.documents, Mode::Up)
    });
    Ok(())
}
