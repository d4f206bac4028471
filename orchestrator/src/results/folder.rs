//! The results folder on disk: claims it, and reads it back.

use std::fs::{self, File};
use std::io::{self, ErrorKind};
use std::path::{Path, PathBuf};

use anyhow::{Context, Result};
use node_agent::api::{Event, PingRow, paths};
use serde::de::DeserializeOwned;

use super::{Record, SUMMARY};
use crate::experiment::{Expectation, Experiment};
use crate::yaml::Complaint;

pub struct Folder {
    path: PathBuf,
    /// How many levels of `path` were made for it.
    levels_made: usize,
}

impl Folder {
    /// Takes `out`, or else a new folder named after the experiment and the time.
    pub fn claim(out: Option<&Path>, name: &str) -> Result<Self, Complaint> {
        let stem =
            format!("results/{name}-{}", jiff::ZonedDateTime::now().strftime("%Y%m%d-%H%M%S"));
        let (mut path, mut number) = (out.map_or(PathBuf::from(&stem), Path::to_owned), 1);
        loop {
            let why = match Self::take(&path) {
                Ok(Some(folder)) => return Ok(folder),
                Ok(None) if out.is_none() => {
                    number += 1;
                    path = format!("{stem}-{number}").into();
                    continue;
                }
                Ok(None) => "it is not empty".into(),
                Err(error) => error.to_string(),
            };
            let message = format!("cannot put results in {}: {why}", path.display());
            return Err(Complaint::new(message, "give `--out` a new or empty folder"));
        }
    }

    /// Undoes [`Folder::claim`]. What another run has begun to use stays.
    pub fn give_back(&self) {
        let _ = fs::remove_file(self.path.join(SUMMARY));
        let _ = self.path.ancestors().take(self.levels_made).try_for_each(fs::remove_dir);
    }

    pub fn path(&self) -> &Path {
        &self.path
    }

    /// Whole or not at all.
    pub fn write(&self, name: &str, text: &str) -> Result<()> {
        let (draft, path) = (self.path.join(format!(".{name}.new")), self.path.join(name));
        let written =
            fs::write(&draft, format!("{text}\n")).and_then(|()| fs::rename(&draft, &path));
        written.with_context(|| format!("cannot write {}", path.display()))
    }

    pub fn events(&self) -> Result<Vec<Event>> {
        let mut events: Vec<Event> = parse_lines(&self.read_if_there(paths::EVENTS)?);
        events.sort_by(|a, b| a.t.total_cmp(&b.t));
        Ok(events)
    }

    pub(super) fn read(&self, experiment: &Experiment) -> Result<Record> {
        let mut pings = Vec::new();
        for flow in &experiment.traffic {
            let name = format!("{}/{}.csv", paths::TRAFFIC, flow.name);
            let mut bytes = self.read_if_there(&name)?;
            bytes
                .truncate(bytes.iter().rposition(|&byte| byte == b'\n').map_or(0, |last| last + 1));
            let rows = csv::Reader::from_reader(&bytes[..]).into_deserialize();
            let mut rows: Vec<PingRow> =
                rows.collect::<Result<_, _>>().with_context(|| format!("cannot read {name}"))?;
            // A flow that was changed may settle its last echoes after its successor's first.
            rows.sort_by(|a, b| a.t.total_cmp(&b.t));
            pings.push(rows);
        }
        let needs_routes =
            experiment.expectations.iter().any(|e| matches!(e, Expectation::Path { .. }));
        let routes = if needs_routes { self.read_if_there(paths::ROUTES)? } else { Vec::new() };
        Ok(Record { events: self.events()?, routes: parse_lines(&routes), pings })
    }

    /// `None` if it holds something. Making the summary's file settles a race between two runs.
    fn take(path: &Path) -> io::Result<Option<Self>> {
        let is_missing = |level: &&Path| !level.as_os_str().is_empty() && !level.exists();
        let levels_made = path.ancestors().take_while(is_missing).count();
        fs::create_dir_all(path)?;
        if path.read_dir()?.next().is_some() {
            return Ok(None);
        }
        match File::create_new(path.join(SUMMARY)) {
            Err(error) if error.kind() == ErrorKind::AlreadyExists => Ok(None),
            outcome => outcome.map(|_| Some(Self { path: path.into(), levels_made })),
        }
    }

    /// A run that ended early may lack a file.
    fn read_if_there(&self, name: &str) -> Result<Vec<u8>> {
        match fs::read(self.path.join(name)) {
            Err(error) if error.kind() == ErrorKind::NotFound => Ok(Vec::new()),
            outcome => outcome.with_context(|| format!("cannot read {name}")),
        }
    }
}

/// Passes over a line that a killed writer left unfinished.
pub fn parse_lines<T: DeserializeOwned>(bytes: &[u8]) -> Vec<T> {
    bytes.split(|&byte| byte == b'\n').flat_map(serde_json::from_slice).collect()
}
