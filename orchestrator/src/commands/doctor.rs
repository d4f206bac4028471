//! `vini doctor`.

use anyhow::{Result, ensure};
use console::style;
use node_agent::api::{Check, Outcome, Phase};

use super::launch::{self, Launch};
use crate::client::Client;
use crate::exit::Exit;
use crate::load::Loaded;
use crate::plan::Plan;
use crate::terminal::{self, table};
use crate::testbed::api::Mode;

const TRIAL: &str = "
duration: 100ms
nodes: [a, b, c]
links: [{ends: [a, b]}, {ends: [b, c]}]
traffic: {trial: {type: ping, from: a, to: c}}
";

pub async fn doctor() -> Result<Exit> {
    let client = Client::local()?;
    let mut checks: Vec<Check> = client.get("/v1/host").await?;
    let has_errors = |checks: &[Check]| checks.iter().any(|check| check.outcome == Outcome::Error);
    if !has_errors(&checks) {
        let (outcome, detail) = match trial(&client).await {
            Ok(()) => (Outcome::Ok, "three nodes started, and the engine forwarded a ping".into()),
            Err(error) => (Outcome::Error, format!("{error:#}")),
        };
        checks.push(Check { name: "trial slice".into(), outcome, detail });
    }
    let rows = checks.iter().map(|check| {
        let outcome = match check.outcome {
            Outcome::Ok => style("ok").green(),
            Outcome::Warning => style("warning").yellow(),
            Outcome::Error => style("error").red(),
        };
        [outcome.to_string(), check.name.clone(), check.detail.clone()]
    });
    terminal::print(&table(["RESULT", "CHECK", "FOUND"], rows))?;
    Ok(if has_errors(&checks) { Exit::HOST_FAILED } else { Exit::DONE })
}

/// Finds what no single check looks for.
async fn trial(client: &Client) -> Result<()> {
    let plan = Plan::read(TRIAL, "doctor", &Default::default(), None)?;
    let trial = Launch::new(client, &Loaded::pinned(plan)?, Mode::Run, false)?;
    let slice = trial.create_under_any_name(client).await?;
    let tried = async {
        loop {
            let state = slice.describe().await?;
            launch::ensure_well(&state)?;
            match state.phase {
                Phase::Finished => break,
                Phase::Ready => drop(slice.start().await?),
                _ => tokio::time::sleep(launch::POLL).await,
            }
        }
        let forwarded: u64 =
            slice.network().await?.nodes.iter().map(|n| n.counters.forwarded).sum();
        ensure!(forwarded >= 2, "a ping did not cross the engine");
        Ok(())
    };
    let outcome = tried.await;
    trial.remove(&slice).await?;
    outcome
}
