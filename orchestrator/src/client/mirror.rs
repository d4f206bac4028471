//! Keeps a copy of a slice's traces in a folder.

use std::collections::BTreeMap;
use std::fs::{self, File, Permissions};
use std::io::{Seek, SeekFrom, Write};
use std::os::unix::fs::PermissionsExt;
use std::path::{Path, PathBuf};
use std::sync::atomic::{AtomicU64, Ordering::SeqCst};

use anyhow::{Context, Result};
use node_agent::api::{Problem, ProblemKind, Trace, paths};
use walkdir::WalkDir;

use super::{SliceClient, cut_to_whole};

/// What even an empty file takes.
const LEAST_SIZE: u64 = 4096;

pub struct Mirror {
    folder: PathBuf,
    /// The sizes with which merged traces were last listed.
    merged: BTreeMap<String, u64>,
    takes_inputs: bool,
    /// Whether a trace that has become shorter is taken.
    pub may_shrink: bool,
    /// The bytes by which the folder may still grow.
    room: AtomicU64,
}

impl Mirror {
    pub fn new(folder: &Path) -> Self {
        Self {
            folder: folder.into(),
            merged: BTreeMap::new(),
            takes_inputs: true,
            may_shrink: true,
            room: u64::MAX.into(),
        }
    }

    /// For whoever sent the experiment's files in the first place.
    pub fn without_inputs(self) -> Self {
        Self { takes_inputs: false, ..self }
    }

    /// The folder never grows beyond this, whatever holes the files have and however they change meanwhile.
    pub fn within(self, most: u64) -> Self {
        let held = WalkDir::new(&self.folder).into_iter().flatten().flat_map(|it| it.metadata());
        let held = held.map(|about| about.len().max(LEAST_SIZE)).sum();
        Self { room: most.saturating_sub(held).into(), ..self }
    }

    /// Copies what has been added to the traces of a running slice.
    pub async fn catch_up(&mut self, slice: &SliceClient<'_>) -> Result<()> {
        for trace in self.list(slice, false).await? {
            let held = self.place(&trace.path)?.metadata().ok().map(|held| held.len());
            let offset = match trace.is_merged {
                true => (self.merged.get(&trace.path) != Some(&trace.size)).then_some(0),
                false => held.is_none_or(|held| held < trace.size).then_some(held.unwrap_or(0)),
            };
            // One that cannot be read now gets its warning at the end.
            if let Some(offset) = offset
                && tolerate(self.copy(slice, &trace, offset).await)?.is_none()
                && trace.is_merged
            {
                self.merged.insert(trace.path, trace.size);
            }
        }
        Ok(())
    }

    /// Copies everything anew, since a node may have rewritten its files and even its logs. Returns
    /// a warning for each trace that could not be had. One that cannot be written is the error, once
    /// the others are.
    pub async fn copy_all(&self, slice: &SliceClient<'_>) -> Result<Vec<String>> {
        let (mut warnings, mut failure) = (Vec::new(), None);
        let mut traces = self.list(slice, true).await?;
        // If the disk fills up, it is the largest that are cut short.
        traces.sort_by_key(|trace| trace.size);
        let count = traces.len();
        for (done, trace) in traces.into_iter().enumerate() {
            if !self.may_shrink
                && self.place(&trace.path)?.metadata().is_ok_and(|held| held.len() > trace.size)
            {
                continue;
            }
            match tolerate(self.copy(slice, &trace, 0).await) {
                Ok(None) => {}
                Ok(Some(Problem { kind: ProblemKind::TooLarge, message })) => {
                    let left = count - done;
                    warnings.push(format!("the {left} largest files are not whole: {message}"));
                    break;
                }
                Ok(Some(problem)) => {
                    warnings.push(format!("{} is missing from the results: {problem}", trace.path))
                }
                Err(error) if error.is::<std::io::Error>() => _ = failure.get_or_insert(error),
                Err(error) => return Err(error),
            }
        }
        failure.map_or(Ok(warnings), Err)
    }

    /// For a trace that is not merged.
    pub async fn append(&self, slice: &SliceClient<'_>, path: &str) -> Result<()> {
        let held = self.place(path)?.metadata().map_or(0, |held| held.len());
        self.copy(
            slice,
            &Trace { path: path.into(), size: 0, executable: false, is_merged: false },
            held,
        )
        .await
    }

    async fn list(&self, slice: &SliceClient<'_>, with_files: bool) -> Result<Vec<Trace>> {
        let mut traces = slice.traces(with_files).await?;
        traces.retain(|trace| {
            self.takes_inputs || !Path::new(&trace.path).starts_with(paths::INPUTS)
        });
        Ok(traces)
    }

    /// Writes over what is there before cutting it to length, so that being stopped loses nothing.
    async fn copy(&self, slice: &SliceClient<'_>, trace: &Trace, offset: u64) -> Result<()> {
        let path = self.place(&trace.path)?;
        let cannot_write = || format!("cannot write {}", path.display());
        let (mut response, mut end) = (slice.trace(&trace.path, offset).await?, offset);
        let mut size = path.metadata().map_or(0, |held| held.len().max(LEAST_SIZE));
        self.grow(&mut size, trace.size.max(LEAST_SIZE))?;
        let open = || {
            make_room(&self.folder, &path)?;
            let mut file = File::options().create(true).write(true).truncate(false).open(&path)?;
            if trace.executable {
                let mode = file.metadata()?.permissions().mode();
                file.set_permissions(Permissions::from_mode(mode | (mode & 0o444) >> 2))?;
            }
            file.seek(SeekFrom::Start(offset)).map(|_| file)
        };
        let mut file = open().with_context(cannot_write)?;
        while let Some(chunk) =
            response.chunk().await.map_err(|error| slice.client.broken(&error))?
        {
            end += chunk.len() as u64;
            self.grow(&mut size, end)?;
            file.write_all(&chunk)
                .inspect_err(|_| cut_to_whole(&path))
                .with_context(cannot_write)?;
        }
        file.set_len(end).with_context(cannot_write)
    }

    /// Takes the room for a file of `size` to reach `end`.
    fn grow(&self, size: &mut u64, end: u64) -> Result<(), Problem> {
        let more = end.saturating_sub(*size);
        *size += more;
        let why = "the slice's files are far beyond its `storage`";
        let taken = self.room.fetch_update(SeqCst, SeqCst, |room| room.checked_sub(more));
        taken.map(drop).map_err(|_| Problem::new(ProblemKind::TooLarge, why))
    }

    fn place(&self, path: &str) -> Result<PathBuf> {
        let below =
            Trace::decode(path).with_context(|| format!("the server named a trace `{path}`"))?;
        Ok(self.folder.join(below))
    }
}

/// Since the last copy, a node may have put a folder in the place of a file, or the reverse.
fn make_room(root: &Path, path: &Path) -> std::io::Result<()> {
    let mut above = path.ancestors().skip(1).take_while(|&folder| folder != root);
    above.find(|folder| folder.is_file()).map_or(Ok(()), fs::remove_file)?;
    if path != root && path.is_dir() {
        fs::remove_dir_all(path)?;
    }
    path.parent().map_or(Ok(()), fs::create_dir_all)
}

/// Sets apart the server's trouble with one trace, which must not cost the others.
fn tolerate(outcome: Result<()>) -> Result<Option<Problem>> {
    outcome.err().map(anyhow::Error::downcast).transpose()
}
