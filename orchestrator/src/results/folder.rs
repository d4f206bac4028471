//! The results folder on disk: claims it, copies traces into it, and reads them back.

use std::fs::{self, File, Permissions};
use std::io::{self, ErrorKind, Read, Seek, SeekFrom, Write};
use std::os::unix::fs::PermissionsExt;
use std::path::{Path, PathBuf};

use anyhow::{Context, Result};
use node_agent::api::{Event, Problem, Trace, paths};
use serde::de::DeserializeOwned;

use super::{Record, SUMMARY};
use crate::client::SliceClient;
use crate::experiment::{Expectation, Experiment};
use crate::terminal;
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

    /// Copies what has been added to the traces of a running slice.
    pub async fn catch_up(&self, slice: &SliceClient<'_>) -> Result<()> {
        for trace in slice.traces(false).await? {
            let held = self.place(&trace.path)?.metadata().ok().map(|held| held.len());
            if held.is_none_or(|held| held < trace.size) {
                // One that cannot be read now gets its warning at the end.
                tolerate(self.copy(slice, &trace, held.unwrap_or(0)).await)?;
            }
        }
        Ok(())
    }

    /// Copies everything anew, since a node may have rewritten its files and even its logs.
    pub async fn copy_all(&self, slice: &SliceClient<'_>) -> Result<()> {
        for trace in slice.traces(true).await? {
            if let Some(problem) = tolerate(self.copy(slice, &trace, 0).await)? {
                terminal::warning(&format!(
                    "{} is missing from the results: {problem}",
                    trace.path
                ));
            }
        }
        Ok(())
    }

    pub async fn append(&self, slice: &SliceClient<'_>, path: &str) -> Result<()> {
        let held = self.place(path)?.metadata().map_or(0, |held| held.len());
        self.copy(slice, &Trace { path: path.into(), size: 0, executable: false }, held).await
    }

    /// The whole lines of the event log after `offset`, which it moves past them.
    pub fn events_from(&self, offset: &mut u64) -> Result<Vec<Event>> {
        let (mut file, mut bytes) = (File::open(self.path.join(paths::EVENTS))?, Vec::new());
        file.seek(SeekFrom::Start(*offset))?;
        file.read_to_end(&mut bytes)?;
        bytes.truncate(bytes.iter().rposition(|&byte| byte == b'\n').map_or(0, |last| last + 1));
        *offset += bytes.len() as u64;
        Ok(parse_lines(&bytes))
    }

    pub(super) fn read(&self, experiment: &Experiment) -> Result<Record> {
        let mut pings = Vec::new();
        for flow in &experiment.traffic {
            let name = format!("{}/{}.csv", paths::TRAFFIC, flow.name);
            let bytes = self.read_if_there(&name)?;
            let rows = csv::Reader::from_reader(&bytes[..]).into_deserialize();
            pings.push(
                rows.collect::<Result<_, _>>().with_context(|| format!("cannot read {name}"))?,
            );
        }
        let needs_routes =
            experiment.expectations.iter().any(|e| matches!(e, Expectation::Path { .. }));
        let routes = if needs_routes { self.read_if_there(paths::ROUTES)? } else { Vec::new() };
        let mut events: Vec<Event> = parse_lines(&self.read_if_there(paths::EVENTS)?);
        events.sort_by(|a, b| a.t.total_cmp(&b.t));
        Ok(Record { events, routes: parse_lines(&routes), pings })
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

    /// Writes over what is there before cutting it to length, so that being stopped loses nothing.
    async fn copy(&self, slice: &SliceClient<'_>, trace: &Trace, offset: u64) -> Result<()> {
        let path = self.place(&trace.path)?;
        let cannot_write = || format!("cannot write {}", path.display());
        let mut response = slice.trace(&trace.path, offset).await?;
        let open = || {
            path.parent().map_or(Ok(()), fs::create_dir_all)?;
            let mut file = File::options().create(true).write(true).truncate(false).open(&path)?;
            if trace.executable {
                let mode = file.metadata()?.permissions().mode();
                file.set_permissions(Permissions::from_mode(mode | (mode & 0o444) >> 2))?;
            }
            file.seek(SeekFrom::Start(offset)).map(|_| file)
        };
        let mut file = open().with_context(cannot_write)?;
        while let Some(chunk) = response.chunk().await? {
            file.write_all(&chunk).with_context(cannot_write)?;
        }
        file.stream_position().and_then(|end| file.set_len(end)).with_context(cannot_write)
    }

    fn place(&self, path: &str) -> Result<PathBuf> {
        let below =
            Trace::decode(path).with_context(|| format!("the agent named a trace `{path}`"))?;
        Ok(self.path.join(below))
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

/// Sets apart the agent's trouble with one trace, which must not cost the others.
fn tolerate(outcome: Result<()>) -> Result<Option<Problem>> {
    outcome.err().map(anyhow::Error::downcast).transpose()
}
