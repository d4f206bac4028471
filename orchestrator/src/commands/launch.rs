//! What `run` and `up` share: getting a slice to time zero, unless the user calls it off.

use std::time::{Duration, Instant};

use anyhow::{Result, bail};
use futures_util::{StreamExt, stream::BoxStream};
use nix::sys::signal::Signal;
use node_agent::api::{HostPlan, Lifetime, Phase, Slice};

use super::signals;
use crate::client::SliceClient;
use crate::plan::Plan;
use crate::terminal::{Spinner, count};

const FIRST_POLL: Duration = Duration::from_millis(5);
pub(super) const POLL: Duration = Duration::from_millis(100);

/// Ctrl-C, a polite `kill`, or a closed terminal. From its making, none ends the process by itself.
pub(super) struct Interrupts(BoxStream<'static, Signal>);

impl Interrupts {
    pub fn listen() -> Result<Self> {
        Ok(Self(signals::listen(&[Signal::SIGINT, Signal::SIGTERM, Signal::SIGHUP])?))
    }

    /// `None` if an interrupt came first.
    pub async fn unless<T>(&mut self, work: impl Future<Output = T>) -> Option<T> {
        tokio::select! {
            biased;
            _ = self.0.next() => None,
            done = work => Some(done),
        }
    }
}

pub(super) fn host_plan(plan: &Plan, lifetime: Lifetime) -> Result<HostPlan> {
    let id = format!("{}-{}", std::process::id(), jiff::Timestamp::now().as_nanosecond());
    plan.for_host(id, lifetime)
}

pub(super) async fn reach_time_zero(slice: &SliceClient<'_>, spinner: &mut Spinner) -> Result<()> {
    let (began, mut pause) = (Instant::now(), FIRST_POLL);
    let mut state = slice.describe().await?;
    let (nodes, links) = (count(state.nodes.len(), "node"), count(state.links, "link"));
    spinner.note(&format!("starting {}: {nodes}, {links}", slice.name));
    while state.phase == Phase::Starting {
        spinner.show_and_log(state.detail.as_deref().unwrap_or("starting"));
        tokio::time::sleep(pause).await;
        pause = POLL.min(pause + FIRST_POLL);
        state = slice.describe().await?;
    }
    ensure_well(&state)?;
    ensure_well(&slice.start().await?)?;
    spinner.note(&format!("ready after {:.1} s", began.elapsed().as_secs_f64()));
    Ok(())
}

pub(super) fn ensure_well(slice: &Slice) -> Result<()> {
    match (slice.phase, &slice.detail) {
        (Phase::Failed, Some(why)) => bail!("{why}"),
        (Phase::Failed | Phase::Stopped, _) => bail!("slice {} was stopped", slice.name),
        _ => Ok(()),
    }
}
