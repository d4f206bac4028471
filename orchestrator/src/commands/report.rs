//! `vini report`, and the file that `--junit` names.

use std::borrow::Borrow;
use std::fs;
use std::path::Path;

use anyhow::{Context, Result, ensure};
use nix::unistd::{AccessFlags, access};
use node_agent::api::paths;

use super::series::{self, Series};
use crate::exit::Exit;
use crate::results::{self, Folder, SUMMARY, Summary, closing, junit};
use crate::yaml::Complaint;
use crate::{load, terminal};

#[derive(Clone, Copy)]
pub(super) struct Junit<'a>(Option<&'a Path>);

pub fn report(path: &Path, junit: Option<&Path>) -> Result<Exit> {
    let (folder, junit) = (Folder::at(path), Junit::check(junit)?);
    let help = format!("name a folder that `vini run` or `vini down` wrote, with its {SUMMARY}");
    let unreadable = |error: anyhow::Error| Complaint::new(format!("{error:#}"), &help);
    let stored = folder.summary_as_json().map_err(unreadable)?;
    if stored.get("runs").is_some() {
        let (_lock, error) = (series::lock(&folder)?, stored["error"].as_str().map(Into::into));
        let overview =
            serde_json::from_value(stored).with_context(|| format!("cannot read {SUMMARY}"));
        let series = overview
            .and_then(|overview| Series::read(folder, overview, false))
            .map_err(unreadable)?;
        return series.conclude(&series.publish(error)?, junit).map(|()| Exit::DONE);
    }
    let summary = folder.summary().map_err(unreadable)?;
    let mut plan = load::stored(&path.join(paths::EXPERIMENT))?;
    plan.experiment.params.values =
        serde_json::from_value(stored["params"].clone()).unwrap_or_default();
    let summary = results::redraw(&plan, &folder, summary)?;
    terminal::print(&closing::words(&summary, &folder))?;
    summary
        .error
        .iter()
        .for_each(|error| terminal::warning(&format!("the run ended in an error: {error}")));
    junit.write(&summary.name, [(summary.name.clone(), &summary)]).map(|()| Exit::DONE)
}

impl<'a> Junit<'a> {
    /// Before a run, so that none is for nothing.
    pub fn check(path: Option<&'a Path>) -> Result<Self> {
        let Some(file) = path else { return Ok(Self(None)) };
        let levels = file
            .ancestors()
            .map(|level| if level == Path::new("") { Path::new(".") } else { level });
        let nearest = levels.into_iter().find(|level| level.exists()).unwrap_or(file);
        let is_usable =
            nearest.is_dir() != (nearest == file) && access(nearest, AccessFlags::W_OK).is_ok();
        let message = format!("cannot write {}", file.display());
        ensure!(
            is_usable,
            Complaint::new(message, "give `--junit` a file in a folder that you may write to")
        );
        Ok(Self(path))
    }

    pub fn write(
        self,
        name: &str,
        runs: impl IntoIterator<Item = (String, impl Borrow<Summary>)>,
    ) -> Result<()> {
        let Some(path) = self.0 else { return Ok(()) };
        let text = junit::write(name, runs)?;
        let written =
            path.parent().map_or(Ok(()), fs::create_dir_all).and_then(|()| fs::write(path, text));
        written.with_context(|| format!("cannot write {}", path.display()))
    }
}
