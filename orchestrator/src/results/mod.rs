//! A results folder, and what can be concluded from it.
//!
//! `folder` holds a slice's traces and reads them back. The rest is pure, and works from those
//! files, so that it says the same of a finished run, an interrupted one and a slice taken down.

mod fidelity;
mod folder;
mod forwarding;
mod pings;
mod summary;
#[cfg(test)]
mod tests;
mod verdict;
pub mod wording;

use anyhow::Result;
use console::style;
use node_agent::api::{Event, Network, Phase, PingRow, RouteRecord, Slice};

use crate::client::{Mirror, SliceClient};
use crate::exit::Exit;
use crate::plan::Plan;
use crate::{report, terminal};
pub use fidelity::Fidelity;
pub use folder::{Folder, parse_lines};
pub use pings::PingStatistics;
pub use summary::{Ending, Status, Summary};
pub use verdict::Outcome;

const SUMMARY: &str = "summary.json";
const REPORT: &str = "report.html";

/// What a results folder holds of a run.
#[derive(Default)]
pub struct Record {
    pub events: Vec<Event>,
    pub routes: Vec<RouteRecord>,
    /// For each of the experiment's flows.
    pub pings: Vec<Vec<PingRow>>,
}

/// What the agent said last.
pub struct Collected {
    slice: Slice,
    network: Network,
}

/// What stands if the command is killed.
pub fn write_provisional(plan: &Plan, folder: &Folder) -> Result<()> {
    let summary = serde_json::json!({
        "format": summary::FORMAT,
        "name": plan.experiment.name,
        "status": Status::Interrupted,
        "error": "vini is still running or was killed, and has judged nothing",
        "seed": plan.experiment.seed,
        "expectations": [],
    });
    folder.write(SUMMARY, &serde_json::to_string_pretty(&summary)?)
}

/// Copies all that a slice has left so far. `state` is as it was last described.
pub async fn collect(slice: &SliceClient<'_>, state: Slice, folder: &Folder) -> Result<Collected> {
    let network = match slice.network().await {
        Err(_) if state.phase == Phase::Failed => Network::default(),
        outcome => outcome?,
    };
    Mirror::new(folder.path())
        .copy_all(slice)
        .await?
        .iter()
        .for_each(|missing| terminal::warning(missing));
    Ok(Collected { slice: state, network })
}

/// Writes the summary and the report, and tells the user how it went.
pub fn conclude(
    plan: &Plan,
    folder: &Folder,
    collected: Option<Collected>,
    ending: Ending,
) -> Result<Exit> {
    let was_interrupted = ending == Ending::Interrupted;
    let record = folder.read(&plan.experiment)?;
    let summary = Summary::new(plan, &record, collected, ending);
    folder.write(SUMMARY, &serde_json::to_string_pretty(&summary)?)?;
    folder.write(REPORT, &report::page(plan, &record, &summary)?)?;
    // The terminal may be what has gone.
    terminal::print(&closing_words(&summary, folder))
        .or_else(|e| was_interrupted.then_some(()).ok_or(e))?;
    summary.error.iter().for_each(|error| terminal::error(error));
    Ok(match summary.status {
        Status::Interrupted if was_interrupted => Exit::INTERRUPTED,
        Status::Passed | Status::Interrupted => Exit::DONE,
        Status::Failed => Exit::EXPECTATION_FAILED,
        Status::Error => Exit::HOST_FAILED,
    })
}

fn closing_words(summary: &Summary, folder: &Folder) -> String {
    let location = format!("results: {}", folder.path().display());
    if summary.measured_s.is_none() {
        return location;
    }
    let flows =
        summary.traffic.iter().map(|(name, pings)| format!("{name}: {}\n", wording::pings(pings)));
    let rows = summary.expectations.iter().map(|verdict| {
        let outcome = match verdict.status {
            Outcome::Passed => style("passed").green(),
            Outcome::Failed => style("FAILED").red().bold(),
            Outcome::NotReached => style("not reached").dim(),
        };
        [
            outcome.to_string(),
            verdict.subject.clone(),
            verdict.measured.clone(),
            verdict.wanted.clone(),
        ]
    });
    let table = match summary.expectations.is_empty() {
        true => String::new(),
        false => terminal::table(["RESULT", "EXPECTATION", "MEASURED", "WANTED"], rows) + "\n\n",
    };
    format!(
        "\n{table}{}{}\n{}\n{location}\nreport:  {}",
        String::from_iter(flows),
        wording::fidelity(&summary.fidelity),
        wording::status(summary),
        folder.path().join(REPORT).display()
    )
}
