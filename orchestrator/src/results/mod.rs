//! A results folder, and what can be concluded from it.
//!
//! `folder` holds a slice's traces, and `record` reads them back. The rest is pure, and works from
//! those files, so that it says the same of a finished run, an interrupted one and a slice taken down.

pub mod closing;
pub mod drops;
pub mod expected;
mod fidelity;
mod folder;
pub mod junit;
mod load;
pub mod overlays;
mod record;
pub mod routing;
pub mod rows;
mod strain;
mod summary;
pub mod tables;
#[cfg(test)]
mod tests;
pub mod traffic;
mod verdict;
pub mod wording;

use std::fs::File;

use anyhow::{Context, Result};
use node_agent::api::{Network, Phase, Slice};

use crate::client::{Mirror, SliceClient, cut_to_whole};
use crate::exit::Exit;
use crate::plan::Plan;
use crate::yaml::Complaint;
use crate::{report, terminal};
pub use fidelity::{Fidelity, Spread, Verdict as Faithfulness};
pub use folder::{Folder, parse_lines};
use record::Extent;
pub use record::{COPY_EVERY_S, FlowRecord, Record};
pub use strain::Strain;
pub use summary::{Ending, FORMAT, Status, Summary};
pub use traffic::Statistics;
pub use verdict::{Evidence, Outcome, Verdict};

/// Where results go that have no `--out`.
pub const RESULTS: &str = "results";
pub const SUMMARY: &str = "summary.json";
pub const REPORT: &str = "report.html";
const OUTAGES: &str = "outages.csv";
const OUTAGE_HEADINGS: [&str; 9] =
    ["start_s", "end_s", "length_s", "from", "to", "family", "state", "partial", "cause"];

/// What the agent said last.
pub struct Collected {
    slice: Slice,
    network: Network,
    /// What kept some of the traces out of the folder.
    pub failure: Option<anyhow::Error>,
}

impl Collected {
    /// For whoever has put all traces in the folder by other means.
    pub fn new(slice: Slice, network: Network) -> Self {
        Self { slice, network, failure: None }
    }
}

/// Keeps room for the summary, and writes the one that stands if the command is killed.
pub fn begin(plan: &Plan, folder: &Folder) -> Result<()> {
    let summary = serde_json::json!({
        "format": FORMAT,
        "name": plan.experiment.name,
        "status": Status::Interrupted,
        "error": "vini is still running or was killed, and has judged nothing; see `vini report`",
        "seed": plan.experiment.seed,
        "params": plan.experiment.params.values,
        "expectations": [],
    });
    folder.write(SUMMARY, &serde_json::to_string_pretty(&summary)?)?;
    folder.reserve((256 << 10) + 3000 * (plan.experiment.nodes.len() + plan.experiment.links.len()))
}

/// Copies all that a slice has left so far. `state` is as it was last described.
pub async fn collect(slice: &SliceClient<'_>, state: Slice, folder: &Folder) -> Result<Collected> {
    let (state, network) = match slice.network().await {
        Ok(network) => (state, network),
        Err(_) if state.phase == Phase::Failed => (state, Network::default()),
        // It may have died, or another command taken it down, since `state`.
        Err(error) => match slice.describe().await {
            Ok(now) if now.phase == Phase::Failed => (now, Network::default()),
            _ => return Err(error),
        },
    };
    let failure = match Mirror::new(folder.path()).copy_all(slice).await {
        Err(error) if error.is::<std::io::Error>() => Some(error),
        outcome => outcome
            .map(|missing| missing.iter().for_each(|it| terminal::warning(it)))
            .map(|()| None)?,
    };
    Ok(Collected { slice: state, network, failure })
}

/// Writes the summary and the report. If the run or the copying has failed, nothing after `whole_s`
/// is judged.
pub fn conclude(
    plan: &Plan,
    folder: &Folder,
    mut collected: Option<Collected>,
    ending: Ending,
    whole_s: Option<f64>,
) -> Result<Summary> {
    let failure = collected.as_mut().and_then(|collected| collected.failure.take());
    let running =
        collected.as_ref().map(|it| &it.slice).filter(|slice| slice.phase == Phase::Running);
    let extent = Extent {
        now_s: running.and_then(|slice| slice.time_s),
        whole_s: whole_s.filter(|_| failure.is_some() || matches!(ending, Ending::Error(_))),
        was_killed: false,
    };
    if matches!(ending, Ending::Error(_)) {
        folder.cut_to_whole();
    }
    let (mut record, outages) = read(plan, folder, extent)?;
    let has_outages = outages.is_ok();
    let mut summary = Summary::new(plan, &record, collected, ending);
    failure.or(outages.err()).or(record.failure.take()).inspect(|error| summary.spoil(error));
    let drawn = draw(plan, folder, &record, &summary).inspect_err(|error| summary.spoil(error));
    folder.release();
    folder.write(SUMMARY, &serde_json::to_string_pretty(&summary)?)?;
    // The summary says already that there was no room for these.
    if drawn.is_err() {
        let _ = draw(plan, folder, &record, &summary);
    }
    if !has_outages {
        let _ = read(plan, folder, extent);
    }
    Ok(summary)
}

/// Draws a folder's report again. Without a `summary`, the run was killed, and is judged now.
pub fn redraw(plan: &Plan, folder: &Folder, summary: Option<Summary>) -> Result<Summary> {
    let now_s = summary.as_ref().and_then(|it| it.measured_s);
    let read = read(plan, folder, Extent { now_s, whole_s: None, was_killed: summary.is_none() });
    let read = read
        .and_then(|(mut record, outages)| record.failure.take().map_or(Ok((record, outages)), Err));
    let (record, outages) =
        read.map_err(|error| Complaint { message: format!("{error:#}"), help: None })?;
    let summary = summary.unwrap_or_else(|| Summary::new(plan, &record, None, Ending::Interrupted));
    outages.and(draw(plan, folder, &record, &summary)).map(|()| summary)
}

/// Tells the user how it went. `was_interrupted` if that is why it ended.
pub fn announce(summary: &Summary, folder: &Folder, was_interrupted: bool) -> Result<Exit> {
    // The terminal may be what has gone.
    terminal::print(&closing::words(summary, folder))
        .or_else(|e| was_interrupted.then_some(()).ok_or(e))?;
    summary.error.iter().for_each(|error| terminal::error(error));
    Ok(match summary.status {
        Status::Interrupted if was_interrupted => Exit::INTERRUPTED,
        Status::Passed | Status::Interrupted => Exit::DONE,
        Status::Failed => Exit::EXPECTATION_FAILED,
        Status::Error => Exit::HOST_FAILED,
    })
}

/// Also writes `outages.csv`, and says how that went.
fn read(plan: &Plan, folder: &Folder, extent: Extent) -> Result<(Record, Result<()>)> {
    let path = folder.path().join(OUTAGES);
    let mut table = File::create(&path).map_err(csv::Error::from).and_then(|file| {
        let mut table = csv::WriterBuilder::new().has_headers(false).from_writer(file);
        table.write_record(OUTAGE_HEADINGS).map(|()| table)
    });
    let record = Record::read(plan, folder, extent, &mut |outage| {
        if let Some(error) = table.as_mut().ok().and_then(|table| table.serialize(outage).err()) {
            table = Err(error);
        }
    })?;
    let written =
        table.and_then(|mut table| Ok(table.flush()?)).inspect_err(|_| cut_to_whole(&path));
    Ok((record, written.with_context(|| format!("cannot write {}", path.display()))))
}

fn draw(plan: &Plan, folder: &Folder, record: &Record, summary: &Summary) -> Result<()> {
    report::run::draw(plan, record, summary)?.save(folder)
}

/// `sorted` is in order.
pub fn median(sorted: &[f64]) -> Option<f64> {
    Some((sorted.get(sorted.len().checked_sub(1)? / 2)? + sorted[sorted.len() / 2]) / 2.0)
}
