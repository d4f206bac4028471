//! A series' `summary.json` and `sweep.csv`.

use anyhow::Result;
use indexmap::IndexMap;
use serde::{Deserialize, Serialize};

use super::{Estimate, Measure, Run, Setting};
use crate::phrases::{or_dash, tag};
use crate::results::{FORMAT, Faithfulness, Status};
use crate::terminal::count;

const OWN_COLUMNS: [&str; 7] =
    ["run", "link", "repetition", "seed", "status", "fidelity", "folder"];
const RANKED_BY: &str = "outages.pair_seconds";
const LINK_COLUMNS: [&str; 6] = [
    RANKED_BY,
    "event1.pairs",
    "outages.longest_s",
    "event1.converged_s",
    "outages.pairs_cut_at_end",
    "outages.loops",
];

#[derive(Serialize, Deserialize)]
pub struct Overview {
    format: u32,
    pub name: String,
    pub status: Status,
    pub error: Option<String>,
    pub fidelity: Fidelity,
    /// Of all that is run. Only the same series resumes.
    pub fingerprint: String,
    /// Links come in the order of their outages, the worst first.
    pub groups: Vec<Group>,
    pub runs: Vec<Run>,
}

#[derive(Serialize, Deserialize)]
pub struct Fidelity {
    pub verdict: Faithfulness,
    pub degraded_runs: usize,
}

/// Only runs that went on to their end count.
#[derive(Serialize, Deserialize)]
pub struct Group {
    #[serde(flatten)]
    pub setting: Setting,
    pub runs: usize,
    /// By column.
    pub measures: IndexMap<String, Estimate>,
}

impl Overview {
    /// `error` is what has stopped the series.
    pub fn new(name: &str, fingerprint: &str, runs: &[Run], error: Option<String>) -> Self {
        let outcomes = || runs.iter().filter_map(|run| run.outcome.as_ref());
        let any = |status| outcomes().any(|outcome| outcome.status == status);
        let status = match runs.iter().all(Run::is_done) {
            _ if error.is_some() || any(Status::Error) => Status::Error,
            false => Status::Interrupted,
            true if any(Status::Failed) => Status::Failed,
            true => Status::Passed,
        };
        let degraded_runs =
            outcomes().filter(|it| it.fidelity == Some(Faithfulness::Degraded)).count();
        let verdict = if degraded_runs > 0 { Faithfulness::Degraded } else { Faithfulness::Ok };
        let (name, fingerprint, fidelity) =
            (name.into(), fingerprint.into(), Fidelity { verdict, degraded_runs });
        let mut overview = Self {
            format: FORMAT,
            name,
            status,
            error,
            fidelity,
            fingerprint,
            groups: groups(runs),
            runs: runs.into(),
        };
        if overview.is_of_links() {
            let outage = |group: &Group| group.measures.get(RANKED_BY).map_or(-1.0, |it| it.mean);
            overview.groups.sort_by(|a, b| outage(b).total_cmp(&outage(a)));
        }
        overview
    }

    pub fn is_of_links(&self) -> bool {
        self.runs.first().is_some_and(|run| run.setting.link.is_some())
    }

    /// Each that any run has. An event that is not the same in all goes by its number.
    pub fn measures(&self) -> Vec<Measure> {
        let mut all = IndexMap::<&str, Measure>::new();
        for (measure, _) in
            self.runs.iter().flat_map(|run| &run.outcome).flat_map(|it| &it.measures)
        {
            let known = all.entry(&measure.column).or_insert_with(|| measure.clone());
            if known.subject != measure.subject {
                let stem = measure.column.split('.').next().unwrap_or_default();
                known.subject = if self.is_of_links() { "The failure" } else { stem }.into();
            }
        }
        let mut all = Vec::from_iter(all.into_values());
        all.sort_by_key(|measure| self.is_of_links() && measure.column != RANKED_BY);
        all
    }

    /// Those that are worth a plot.
    pub fn telling_measures(&self) -> Vec<Measure> {
        let mut all = self.measures();
        all.retain(|measure| {
            let mut estimates =
                self.groups.iter().filter_map(|group| group.measures.get(&measure.column));
            measure.is_plotted && estimates.any(|estimate| estimate.mean != 0.0)
        });
        all
    }

    /// Such as "12 runs: 4 settings, 3 times each".
    pub fn size(&self) -> String {
        let (runs, noun) =
            (self.runs.len(), if self.is_of_links() { "failure" } else { "setting" });
        let times = Some(runs / self.groups.len().max(1)).filter(|&times| times > 1);
        let each = times.map(|times| format!(", {times} times each")).unwrap_or_default();
        format!("{}: {}{each}", count(runs, "run"), count(self.groups.len(), noun))
    }

    pub fn progress(&self) -> String {
        let outcomes = self.runs.iter().filter_map(|run| run.outcome.as_ref());
        let passed = outcomes.filter(|outcome| outcome.status == Status::Passed).count();
        format!("{}: {passed} of {} passed", tag(&self.status), count(self.runs.len(), "run"))
    }

    /// Headings, and a row for each group. It has the measures that rank links, or else `wanted`.
    pub fn table(&self, wanted: &[Measure]) -> (Vec<String>, Vec<Vec<String>>) {
        let all = self.measures();
        let of_links =
            LINK_COLUMNS.iter().filter_map(|&column| all.iter().find(|it| it.column == column));
        let shown = if self.is_of_links() { of_links.collect() } else { Vec::from_iter(wanted) };
        let units = Vec::from_iter(shown.iter().map(|measure| measure.unit_for((1e6, "M"))));
        let headings = shown.iter().zip(&units).map(|(measure, (_, unit))| {
            let subject =
                if self.is_of_links() { String::new() } else { format!("{}: ", measure.subject) };
            let unit = if unit.is_empty() { String::new() } else { format!(" ({unit})") };
            format!("{subject}{}{unit}", measure.title.to_lowercase())
        });
        let rows = self.groups.iter().map(|group| {
            let cells = shown.iter().zip(&units).map(|(measure, (factor, _))| {
                or_dash(group.measures.get(&measure.column).map(|estimate| estimate.show(*factor)))
            });
            [group.setting.title(), group.runs.to_string()].into_iter().chain(cells).collect()
        });
        let first = if self.is_of_links() { "link" } else { "setting" };
        ([first.into(), "runs".into()].into_iter().chain(headings).collect(), rows.collect())
    }

    /// A row for each run that has begun.
    pub fn csv(&self) -> Result<String> {
        let (measures, mut table) = (self.measures(), csv::Writer::from_writer(Vec::new()));
        let params = self.runs.iter().take(1).flat_map(|run| run.setting.params.keys());
        let params = params.map(|name| {
            if OWN_COLUMNS.contains(&name.as_str()) {
                format!("params.{name}")
            } else {
                name.clone()
            }
        });
        let own = OWN_COLUMNS[1..].iter().filter(|&&column| column != "link" || self.is_of_links());
        let columns = measures.iter().map(|measure| measure.column.clone());
        table.write_record(
            ["run".into()].into_iter().chain(params).chain(own.map(|&it| it.into())).chain(columns),
        )?;
        for (run, number) in self.runs.iter().zip(1usize..) {
            let Some(outcome) = &run.outcome else { continue };
            let setting = run
                .setting
                .params
                .values()
                .map(|value| as_text(value))
                .chain(run.setting.link.clone());
            let own = [
                run.repetition.to_string(),
                run.seed.to_string(),
                tag(&outcome.status),
                tag(&outcome.fidelity),
                run.folder.clone(),
            ];
            let values = measures.iter().map(|wanted| {
                let found =
                    outcome.measures.iter().find(|(measure, _)| measure.column == wanted.column);
                found.map(|(_, value)| value.to_string()).unwrap_or_default()
            });
            table.write_record(
                [number.to_string()].into_iter().chain(setting).chain(own).chain(values),
            )?;
        }
        Ok(String::from_utf8(table.into_inner()?)?)
    }
}

fn groups(runs: &[Run]) -> Vec<Group> {
    let mut all = IndexMap::<Vec<String>, (&Setting, usize, IndexMap<&str, Vec<f64>>)>::new();
    for run in runs {
        let (_, count, values) =
            all.entry(run.setting.words()).or_insert((&run.setting, 0, IndexMap::new()));
        if let Some(outcome) = run.outcome.as_ref().filter(|_| run.is_done()) {
            *count += 1;
            outcome.measures.iter().for_each(|(measure, value)| {
                values.entry(&measure.column).or_default().push(*value)
            });
        }
    }
    let groups = all.into_values().map(|(setting, runs, values)| Group {
        setting: setting.clone(),
        runs,
        measures: values
            .into_iter()
            .map(|(column, values)| (column.into(), Estimate::of(values)))
            .collect(),
    });
    groups.collect()
}

/// A spreadsheet would take some text for a formula, unless an apostrophe comes first.
fn as_text(value: &str) -> String {
    let is_formula = value.trim_start_matches(' ').starts_with(['=', '+', '-', '@', '\t', '\r'])
        && value.parse::<f64>().is_err();
    format!("{}{value}", if is_formula { "'" } else { "" })
}
