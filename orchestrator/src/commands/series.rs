//! `vini run` of a sweep, of repetitions, or of each link's failure.

use std::fs::{self, File};
use std::path::Path;

use anyhow::{Context, Result, anyhow, ensure};
use console::style;

use super::play::{Played, Player};
use super::report::Junit;
use crate::cli::RunOptions;
use crate::exit::Exit;
use crate::experiment::Experiment;
use crate::experiment::quantity::show_time;
use crate::load::Loaded;
use crate::phrases::tag;
use crate::results::{Folder, REPORT, SUMMARY, Status, wording};
use crate::series::{self, LinkFailure, Outcome, Overview, Run, Setting, TABLE, Variant};
use crate::yaml::Complaint;
use crate::{report, terminal};

/// After this many in a row, the rest would hardly fare better.
const MOST_ERRORS: usize = 3;
/// Of the table on the terminal.
const MOST_COLUMNS: usize = 5;

/// A series with its folder.
pub(super) struct Series {
    folder: Folder,
    name: String,
    fingerprint: String,
    runs: Vec<Run>,
}

pub(super) async fn run(
    mut player: Player<'_>,
    mut loaded: Loaded,
    options: &RunOptions,
    junit: Junit<'_>,
) -> Result<Exit> {
    let failure = options.each_link_failure.map(|mode| LinkFailure { mode, hold: options.hold });
    let variants = variants(&mut loaded, options, failure)?;
    let (experiment, prints) =
        (&loaded.plan.experiment, variants.iter().map(|it| it.print.as_str()));
    if failure.is_some() && experiment.schedule.len() + experiment.expectations.len() > 0 {
        terminal::note(
            "`--each-link-failure` takes the place of the file's `schedule`, `expect` and `duration`",
        );
    }
    let runs = series::runs(&variants, experiment.params.repeat);
    let fingerprint = series::fingerprint(prints.chain(runs.iter().map(|run| run.folder.as_str())));
    let (mut series, _lock) =
        Series::open(options.out.as_deref(), &experiment.name, fingerprint, runs)?;

    let ended = series.play(&mut player, &loaded, failure).await;
    series.folder.release();
    let overview = series.publish(ended.as_ref().err().map(|error| format!("{error:#}")))?;
    let told = series.conclude(&overview, junit);
    if !series.runs.iter().all(Run::is_done) {
        let folder = series.folder.path().display();
        terminal::note(&format!("to resume, give the same command `--out {folder}`"));
    }
    match (ended?, overview.status) {
        (false, _) => Ok(Exit::INTERRUPTED),
        (true, Status::Passed) => told.map(|()| Exit::DONE),
        (true, Status::Failed) => told.map(|()| Exit::EXPECTATION_FAILED),
        (true, Status::Error | Status::Interrupted) => told.map(|()| Exit::HOST_FAILED),
    }
}

/// Checks them all, so that a mistake shows before the first run.
fn variants(
    loaded: &mut Loaded,
    options: &RunOptions,
    failure: Option<LinkFailure>,
) -> Result<Vec<Variant>> {
    let mut variants = Vec::new();
    for params in loaded.plan.experiment.params.combinations() {
        let mut plan = loaded.vary(&options.source.file, &params)?;
        let seed = options.seed.unwrap_or(plan.experiment.seed);
        plan.experiment.seed = seed;
        let mut links = vec![None];
        if let Some(failure) = failure {
            let none = Complaint::new("the experiment has no link to fail", "add `links`");
            ensure!(!plan.experiment.links.is_empty(), none);
            links = plan.experiment.links.iter().map(|link| Some(link.name.clone())).collect();
            let count = |it: &Experiment| it.traffic.len() + it.captures.len();
            let before = count(&plan.experiment);
            failure.impose(&mut plan.experiment, 0);
            if count(&plan.experiment) < before && variants.is_empty() {
                let end = show_time(plan.experiment.duration);
                terminal::warning(&format!(
                    "flows and captures that begin after {end} are left out; see `--hold`"
                ));
            }
        }
        let print = series::fingerprint([plan.pinned()?.as_str()]);
        let settings = links.into_iter().map(|link| Setting { params: params.clone(), link });
        variants.extend(settings.map(|setting| Variant { setting, seed, print: print.clone() }));
    }
    Ok(variants)
}

impl Series {
    /// Takes up what a folder has, with each run as that has left its own summary. One that is done must
    /// still have it, unless its whole folder has gone and `may_redo`.
    pub fn read(folder: Folder, overview: Overview, may_redo: bool) -> Result<Self> {
        let Overview { name, fingerprint, runs, .. } = overview;
        ensure!(runs.iter().all(Run::is_sound), "{SUMMARY} names a folder that is no run's");
        let mut series = Self { folder, name, fingerprint, runs };
        for index in 0..series.runs.len() {
            let (own, run) = (series.folder_of(index), &mut series.runs[index]);
            let is_needed = run.is_done() && (!may_redo || own.path().exists());
            let summary =
                own.summary().or_else(|error| if is_needed { Err(error) } else { Ok(None) })?;
            run.outcome = summary.as_ref().map(Outcome::of);
        }
        Ok(series)
    }

    /// Writes the summary, the table and the report.
    pub fn publish(&self, error: Option<String>) -> Result<Overview> {
        let overview = Overview::new(&self.name, &self.fingerprint, &self.runs, error);
        self.folder.write(SUMMARY, &serde_json::to_string_pretty(&overview)?)?;
        self.folder.write(TABLE, &overview.csv()?)?;
        report::series::draw(&overview)?.save(&self.folder).map(|()| overview)
    }

    /// Tells the user and their CI how it went.
    pub fn conclude(&self, overview: &Overview, junit: Junit) -> Result<()> {
        let summaries = self.runs.iter().enumerate().filter_map(|(index, run)| {
            Some((
                format!("{}: {}", self.name, run.title()),
                self.folder_of(index).summary().ok()??,
            ))
        });
        let written = junit.write(&self.name, summaries);
        let measures = overview.telling_measures();
        let (headings, rows) = overview.table(&measures[..measures.len().min(MOST_COLUMNS)]);
        let fidelity = match overview.fidelity.degraded_runs {
            0 => style("fidelity: ok".into()),
            runs => style(format!(
                "fidelity: degraded in {}; their reports say why",
                terminal::count(runs, "run")
            ))
            .yellow()
            .bold(),
        };
        let (table, path) = (terminal::table_of(headings, rows), self.folder.path());
        let (progress, report) = (overview.progress(), path.join(REPORT));
        terminal::print(&format!(
            "\n{table}\n\n{fidelity}\n{progress}\nresults: {}\nreport:  {}",
            path.display(),
            report.display()
        ))?;
        written
    }

    /// Begins in a new folder, or resumes in one that has the same series. The file keeps others out.
    fn open(
        out: Option<&Path>,
        name: &str,
        fingerprint: String,
        runs: Vec<Run>,
    ) -> Result<(Self, File)> {
        let earlier = out.map(Folder::at).and_then(|folder| {
            let overview =
                serde_json::from_value::<Overview>(folder.summary_as_json().ok()?).ok()?;
            Some((folder, overview))
        });
        let Some((folder, overview)) = earlier else {
            let folder = Folder::claim(out, name)?;
            return lock(&folder)
                .map(|lock| (Self { folder, name: name.into(), fingerprint, runs }, lock));
        };
        let held = lock(&folder)?;
        let differs = "it holds a series with another file, other inputs or other options";
        ensure!(overview.fingerprint == fingerprint, refuse(&folder, differs));
        let help = "remove that run's folder to run it again";
        let series = Self::read(folder, overview, true)
            .map_err(|error| Complaint::new(format!("{error:#}"), help))?;
        let done = series.runs.iter().filter(|run| run.is_done()).count();
        ensure!(done < runs.len(), refuse(&series.folder, "all runs of this series are done"));
        terminal::note(&format!(
            "resuming: {done} of {} are done",
            terminal::count(runs.len(), "run")
        ));
        Ok((series, held))
    }

    /// Returns whether it came to its end.
    async fn play(
        &mut self,
        player: &mut Player<'_>,
        loaded: &Loaded,
        failure: Option<LinkFailure>,
    ) -> Result<bool> {
        let mut errors = 0;
        self.publish(None)?;
        self.folder.reserve((256 << 10) + 4000 * self.runs.len())?;
        for index in
            Vec::from_iter((0..self.runs.len()).filter(|&index| !self.runs[index].is_done()))
        {
            let run = &self.runs[index];
            terminal::note(&terminal::printable(&format!(
                "run {} of {}: {}",
                index + 1,
                self.runs.len(),
                run.title()
            )));
            let mut plan = loaded.varied(&run.setting.params)?;
            plan.experiment.seed = run.seed;
            let link = plan
                .experiment
                .links
                .iter()
                .position(|it| Some(&it.name) == run.setting.link.as_ref());
            failure
                .zip(link)
                .inspect(|&(failure, link)| failure.impose(&mut plan.experiment, link));
            let path = self.folder_of(index).path().to_owned();
            if path.exists() {
                fs::remove_dir_all(&path)
                    .with_context(|| format!("cannot replace {}", path.display()))?;
            }
            self.runs[index].outcome = None;
            let folder =
                Folder::claim(Some(&path), &self.name).map_err(|error| anyhow!(error.message))?;
            let Some(Played { summary, was_interrupted }) =
                player.play(&Loaded::pinned(plan)?, &folder).await?
            else {
                return Ok(false);
            };
            self.runs[index].outcome = Some(Outcome::of(&summary));
            summary.error.iter().for_each(|error| terminal::error(error));
            let fidelity = summary
                .measured_s
                .map(|_| format!(", fidelity {}", tag(&summary.fidelity.verdict)));
            terminal::note(&format!(
                "  {}{}",
                wording::status(&summary),
                fidelity.unwrap_or_default()
            ));
            errors = if summary.status == Status::Error { errors + 1 } else { 0 };
            ensure!(errors < MOST_ERRORS, "{MOST_ERRORS} runs in a row ended in an error");
            if was_interrupted {
                return Ok(false);
            }
            self.publish(None)?;
        }
        Ok(true)
    }

    fn folder_of(&self, run: usize) -> Folder {
        Folder::at(&self.folder.path().join(&self.runs[run].folder))
    }
}

/// The file keeps others out.
pub(super) fn lock(folder: &Folder) -> Result<File> {
    let file = File::open(folder.path())
        .with_context(|| format!("cannot open {}", folder.path().display()))?;
    let is_free = !matches!(file.try_lock(), Err(fs::TryLockError::WouldBlock));
    let message = format!("another vini is at work in {}", folder.path().display());
    ensure!(is_free, Complaint::new(message, "wait for it; it draws the report after each run"));
    Ok(file)
}

fn refuse(folder: &Folder, why: &str) -> Complaint {
    let message = format!("cannot put results in {}: {why}", folder.path().display());
    Complaint::new(message, "give `--out` a new or empty folder")
}
