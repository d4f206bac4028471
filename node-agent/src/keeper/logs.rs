//! The files of a slice's traces, from the keeper's working directory.

use std::fs::{self, File};
use std::io::{BufRead, BufReader, Read, Seek, SeekFrom};
use std::path::{Path, PathBuf};

use anyhow::{Context, Result};
use nix::fcntl::OFlag;

use crate::api::paths;
use crate::beneath;
use crate::store::TRACES;

const TAIL_LINES: usize = 8;
const TAIL_BYTES: u64 = 4096;

/// The output of one command of one node.
#[derive(Clone)]
pub(super) struct Log(PathBuf);

impl Log {
    pub fn new(node: &str, name: &str) -> Self {
        Self(Path::new(paths::LOGS).join(node).join(format!("{name}.log")))
    }

    pub fn open(&self) -> Result<File> {
        append(&self.0)
    }

    /// Its first lines that start in one of these ways, or else its last ones.
    pub fn lines_with(&self, starts: &[&str]) -> String {
        let lines = read(&self.0).into_iter();
        let lines = lines.flat_map(|file| BufReader::new(file).lines().map_while(Result::ok));
        let found = lines.filter(|line| starts.iter().any(|start| line.starts_with(start)));
        let found = Vec::from_iter(found.take(TAIL_LINES)).join("\n    ");
        if found.is_empty() { self.tail() } else { format!("It says:\n    {found}") }
    }

    /// Empty if it cannot be read.
    pub fn ending(&self, most_bytes: u64) -> String {
        let mut bytes = Vec::new();
        let _ = read(&self.0).and_then(|mut file| {
            file.seek(SeekFrom::Start(file.metadata()?.len().saturating_sub(most_bytes)))?;
            file.take(most_bytes).read_to_end(&mut bytes)
        });
        String::from_utf8_lossy(&bytes).into_owned()
    }

    /// Its last lines, to end an error message with.
    pub fn tail(&self) -> String {
        let text = self.ending(TAIL_BYTES);
        if text.trim().is_empty() {
            return "It printed nothing.".into();
        }
        let lines: Vec<_> = text.trim_end().lines().collect();
        format!(
            "Its log ends:\n    {}",
            lines[lines.len().saturating_sub(TAIL_LINES)..].join("\n    ")
        )
    }
}

/// An engine can write among the logs, and a node among its configurations.
pub(super) fn append(trace: &Path) -> Result<File> {
    beneath::open(Path::new(TRACES), trace, OFlag::O_WRONLY | OFlag::O_APPEND | OFlag::O_CREAT)
        .with_context(|| format!("cannot write {}", trace.display()))
}

/// If a table has other headings, as its flow has changed its type, it moves aside under a number.
pub(super) fn set_aside(trace: &Path, headings: &str) -> Result<()> {
    let path = Path::new(TRACES).join(trace);
    let first = File::open(&path).ok().and_then(|file| BufReader::new(file).lines().next()?.ok());
    let mut free = (1u32..)
        .map(|number| path.with_extension(format!("{number}.csv")))
        .filter(|it| !it.exists());
    let aside = first.filter(|first| first != headings).and_then(|_| free.next());
    let moved = aside.map_or(Ok(()), |aside| fs::rename(&path, aside));
    moved.with_context(|| format!("cannot write {}", trace.display()))
}

fn read(trace: &Path) -> std::io::Result<File> {
    beneath::open(Path::new(TRACES), trace, OFlag::O_RDONLY)
}
