//! What the terminal shows of a run's results.

use console::style;

use super::{Folder, Outcome, REPORT, Summary, tables, wording};
use crate::terminal::{self, printable};

const MOST_ROWS: usize = 10;

pub fn words(summary: &Summary, folder: &Folder) -> String {
    let location = format!("results: {}", folder.path().display());
    if summary.measured_s.is_none() {
        return location;
    }
    let verdicts = summary.expectations.iter().map(|verdict| {
        let outcome = match verdict.status {
            Outcome::Passed => style("passed").green(),
            Outcome::Failed => style("FAILED").red().bold(),
            Outcome::NotReached => style("not reached").dim(),
        };
        let [subject, measured, wanted] =
            [&verdict.subject, &verdict.measured, &verdict.wanted].map(|it| printable(it));
        [outcome.to_string(), subject, measured, wanted]
    });
    let (events, loops) = (&summary.convergence.events, &summary.convergence.outages.loops);
    let tables = [
        some_of(tables::INCIDENT_HEADINGS, events.iter().map(tables::incident_row)),
        some_of(tables::LOOP_HEADINGS, loops.iter().map(tables::loop_row)),
        terminal::table(["RESULT", "EXPECTATION", "MEASURED", "WANTED"], verdicts),
    ];
    let tables =
        tables.into_iter().filter(|table| table.contains('\n')).map(|table| table + "\n\n");
    let flows = summary
        .traffic
        .iter()
        .map(|(name, found)| format!("{name}: {}\n", wording::traffic(found)));
    let overlays =
        summary.overlays.iter().map(|(name, it)| format!("overlay {name}: {}\n", it.words()));
    let fidelity = style(printable(&wording::fidelity(&summary.fidelity)));
    let fidelity =
        if summary.fidelity.reasons.is_empty() { fidelity } else { fidelity.yellow().bold() };
    let report = folder.path().join(REPORT);
    let report = report.exists().then(|| format!("\nreport:  {}", report.display()));
    let (lines, status) =
        (String::from_iter(tables.chain(flows).chain(overlays)), wording::status(summary));
    format!("\n{lines}{fidelity}\n{status}\n{location}{}", report.unwrap_or_default())
}

fn some_of<const N: usize>(
    headings: [&str; N],
    rows: impl ExactSizeIterator<Item = [String; N]>,
) -> String {
    let more = rows.len().saturating_sub(MOST_ROWS);
    let rest = if more > 0 { format!("\nand {more} more") } else { String::new() };
    terminal::table(headings, rows.take(MOST_ROWS)) + &rest
}
