//! The results folder on disk: claims it, and reads it back.

use std::cell::Cell;
use std::fs::{self, File};
use std::io::{self, BufRead, BufReader, ErrorKind, Read, Seek, SeekFrom, Write};
use std::path::{Path, PathBuf};

use anyhow::{Context, Result, ensure};
use node_agent::api::{Event, paths};
use serde::de::DeserializeOwned;
use serde_json::Value;

use super::{FORMAT, RESULTS, SUMMARY, Summary};
use crate::client::cut_to_whole;
use crate::yaml::Complaint;

const TAIL: u64 = 4096;

pub struct Folder {
    path: PathBuf,
    /// How many levels of `path` were made for it.
    levels_made: usize,
    /// A file without a name, which keeps room on the disk.
    reserve: Cell<Option<File>>,
}

impl Folder {
    /// Takes `out`, or else a new folder named after the experiment and the time.
    pub fn claim(out: Option<&Path>, name: &str) -> Result<Self, Complaint> {
        let stem =
            format!("{RESULTS}/{name}-{}", jiff::ZonedDateTime::now().strftime("%Y%m%d-%H%M%S"));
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

    /// One that is there already.
    pub fn at(path: &Path) -> Self {
        Self { path: path.into(), levels_made: 0, reserve: Cell::default() }
    }

    /// Keeps this many bytes back, so that a full disk still has room for the summary.
    pub fn reserve(&self, bytes: usize) -> Result<()> {
        let path = self.path.join(".reserve");
        let keep = || {
            let mut file = File::create(&path)?;
            fs::remove_file(&path)?;
            file.write_all(&vec![0; bytes]).map(|()| self.reserve.set(Some(file)))
        };
        keep().with_context(|| format!("cannot write in {}", self.path.display()))
    }

    /// A slice whose own disk was full may have left half a row or half a packet.
    pub(super) fn cut_to_whole(&self) {
        let folders =
            ["", paths::TRAFFIC, paths::CAPTURES].map(|name| self.path.join(name).read_dir());
        folders
            .into_iter()
            .flatten()
            .flatten()
            .flatten()
            .for_each(|entry| cut_to_whole(&entry.path()));
    }

    pub fn release(&self) {
        self.reserve.take();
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
        let path = self.path.join(name);
        let draft =
            path.with_file_name(format!(".{}.new", name.rsplit('/').next().unwrap_or(name)));
        let written = (path.parent().map_or(Ok(()), fs::create_dir_all))
            .and_then(|()| fs::write(&draft, format!("{}\n", text.trim_end())))
            .and_then(|()| fs::rename(&draft, &path));
        written
            .inspect_err(|_| drop(fs::remove_file(&draft)))
            .with_context(|| format!("cannot write {}", path.display()))
    }

    /// `None` if the run has left only the one that it began with.
    pub fn summary(&self) -> Result<Option<Summary>> {
        let value = self.summary_as_json()?;
        let whole =
            value.get("fidelity").is_some().then(|| serde_json::from_value(value)).transpose();
        whole.with_context(|| format!("cannot read {}", self.path.join(SUMMARY).display()))
    }

    /// Null if the file is empty.
    pub fn summary_as_json(&self) -> Result<Value> {
        let path = self.path.join(SUMMARY);
        let read = || {
            let (text, _) = crate::yaml::decode(&fs::read(&path)?);
            let value: Value =
                if text.is_empty() { Value::Null } else { serde_json::from_str(&text)? };
            let format = value["format"].as_u64().unwrap_or(0);
            ensure!(format <= FORMAT.into(), "a later vini wrote it, in format {format}");
            Ok(value)
        };
        read().with_context(|| format!("cannot read {}", path.display()))
    }

    pub fn events(&self) -> Result<Vec<Event>> {
        let mut events: Vec<Event> = parse_lines(&self.read_if_there(paths::EVENTS)?);
        events.sort_by(|a, b| a.t.total_cmp(&b.t));
        Ok(events)
    }

    /// Its whole lines. A run that ended early may lack the file, or the end of its last line.
    pub(super) fn open(&self, name: &str) -> io::Result<Box<dyn BufRead>> {
        let file = match File::open(self.path.join(name)) {
            Err(error) if error.kind() == ErrorKind::NotFound => return Ok(Box::new(io::empty())),
            outcome => outcome?,
        };
        let unfinished = self.tail(name).iter().rev().position(|byte| b"\r\n".contains(byte));
        let len = file.metadata()?.len();
        let whole = unfinished
            .map_or(if len > TAIL { len } else { 0 }, |rest| len.saturating_sub(rest as u64));
        Ok(Box::new(BufReader::with_capacity(1 << 16, file.take(whole))))
    }

    /// Its last few thousand bytes, if it has any.
    pub(super) fn tail(&self, name: &str) -> Vec<u8> {
        let mut bytes = Vec::new();
        let _ = File::open(self.path.join(name)).and_then(|mut file| {
            file.seek(SeekFrom::Start(file.metadata()?.len().saturating_sub(TAIL)))?;
            file.take(TAIL).read_to_end(&mut bytes)
        });
        bytes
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
            outcome => outcome.map(|_| Some(Self { levels_made, ..Self::at(path) })),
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
