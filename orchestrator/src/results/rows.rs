//! Reads a flow's CSV file.

use std::collections::BTreeMap;
use std::io::Read;

use anyhow::{Result, ensure};
use indexmap::IndexSet;
use node_agent::api::{Load, paths};

use super::record::LONGEST_HOLE_S;
use super::traffic::Row;
use crate::experiment::Flow;

pub fn table_of(flow: &Flow) -> String {
    format!("{}/{}.csv", paths::TRAFFIC, flow.name)
}

/// `labels` are those of its pairs.
pub fn each_row(
    flow: &Flow,
    labels: &mut IndexSet<String>,
    text: impl Read,
    mut take: impl FnMut(Row<'static>),
) -> Result<()> {
    let (at, every) = (flow.at.as_secs_f64(), flow.every.as_secs_f64());
    let mut table = csv::ReaderBuilder::new().trim(csv::Trim::All).from_reader(text);
    let (headings, mut line) = (table.headers()?.clone(), csv::StringRecord::new());
    let wanted = flow.load.headings();
    let lacking = wanted.split(',').find(|heading| !headings.iter().any(|it| it == *heading));
    ensure!(headings.is_empty() || lacking.is_none(), "its first line is not `{wanted}`");
    let mut last_times = BTreeMap::new();
    let slack_s = if matches!(flow.load, Load::Tcp { .. }) { LONGEST_HOLE_S } else { 1e-5 };
    while table.read_record(&mut line)? {
        let mut row: Row = line.deserialize(Some(&headings))?;
        let number = line.position().map_or(0, csv::Position::line);
        ensure!(row.t.is_finite(), "line {number} has no time");
        // A pair may be of an earlier revision.
        row.pair =
            labels.get_index_of(row.flow).unwrap_or_else(|| labels.insert_full(row.flow.into()).0);
        // A late row of TCP covers the turns that were missed, unless the flow was not there.
        let last = last_times.insert(row.pair, row.t).unwrap_or(at);
        let start =
            if last < row.t && row.t - last <= every + slack_s { last } else { row.t - every };
        row.start = if row.bytes.is_some() { start } else { row.t };
        take(Row { flow: "", ..row });
    }
    Ok(())
}
