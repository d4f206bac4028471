//! The files of a slice's traces, from the keeper's working directory.

use std::fs::{self, File};
use std::io::{BufRead, BufReader, Read, Seek, SeekFrom, Write};
use std::path::{Path, PathBuf};

use anyhow::{Context, Result};

use crate::api::paths;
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

    /// Its last lines, to end an error message with.
    pub fn tail(&self) -> String {
        let mut bytes = Vec::new();
        let read = File::open(Path::new(TRACES).join(&self.0)).and_then(|mut file| {
            file.seek(SeekFrom::Start(file.metadata()?.len().saturating_sub(TAIL_BYTES)))?;
            file.take(TAIL_BYTES).read_to_end(&mut bytes)
        });
        let text = String::from_utf8_lossy(&bytes);
        if read.is_err() || text.trim().is_empty() {
            return "It printed nothing.".into();
        }
        let lines: Vec<_> = text.trim_end().lines().collect();
        format!(
            "Its log ends:\n    {}",
            lines[lines.len().saturating_sub(TAIL_LINES)..].join("\n    ")
        )
    }
}

pub(super) fn append(trace: &Path) -> Result<File> {
    let path = Path::new(TRACES).join(trace);
    let folder = path.parent().map_or(Ok(()), fs::create_dir_all);
    let file = folder.and_then(|()| File::options().create(true).append(true).open(&path));
    file.with_context(|| format!("cannot write {}", trace.display()))
}

/// If the file has other headings, as its flow has changed its type, it is set aside under a number.
pub(super) fn append_to_table(trace: &Path, headings: &str) -> Result<File> {
    let path = Path::new(TRACES).join(trace);
    let first = File::open(&path).ok().and_then(|file| BufReader::new(file).lines().next()?.ok());
    let unwritable = || format!("cannot write {}", trace.display());
    if first.as_ref().is_some_and(|first| first != headings) {
        let numbered = |number: u32| path.with_extension(format!("{number}.csv"));
        let aside = (1..).map(numbered).find(|aside| !aside.exists()).with_context(unwritable)?;
        fs::rename(&path, aside).with_context(unwritable)?;
    }
    let mut file = append(trace)?;
    if first.is_none_or(|first| first != headings) {
        file.write_all(format!("{headings}\n").as_bytes()).with_context(unwritable)?;
    }
    Ok(file)
}
