//! Serves a slice's traces: regular files only, never through a symbolic link that a node made.

use std::fs::File;
use std::io::{Seek, SeekFrom};
use std::os::unix::fs::{MetadataExt, OpenOptionsExt};

use anyhow::{Context, ensure};
use axum::Json;
use axum::body::Body;
use axum::extract::{Query, State};
use axum::http::Uri;
use nix::libc;
use serde::Deserialize;
use tokio::io::AsyncReadExt;
use tokio_util::io::ReaderStream;
use walkdir::WalkDir;

use super::{Name, Shared, answer, blocking};
use crate::api::{Problem, ProblemKind, Trace, paths};
use crate::store::TRACES;

const CHUNK: usize = 256 << 10;

#[derive(Deserialize)]
pub(super) struct Listing {
    /// Whether to include the nodes' own folders, which may be large and change in any way.
    files: bool,
}

#[derive(Deserialize)]
pub(super) struct Reading {
    #[serde(default)]
    offset: u64,
}

pub(super) async fn list(
    State(agent): Shared,
    name: Name,
    Query(listing): Query<Listing>,
) -> Result<Json<Vec<Trace>>, Problem> {
    answer(move || {
        let root = agent.find(&name)?.path.join(TRACES);
        let own_folders = root.join(paths::FILES);
        let walk = WalkDir::new(&root).sort_by_file_name().into_iter();
        let entries = walk.filter_entry(|entry| listing.files || entry.path() != own_folders);
        // A running node may remove a file at any moment.
        let traces =
            entries.flatten().filter(|entry| entry.file_type().is_file()).flat_map(|entry| {
                let (path, about) =
                    (entry.path().strip_prefix(&root).ok()?, entry.metadata().ok()?);
                let executable = about.mode() & libc::S_IXUSR != 0;
                Some(Trace {
                    path: Trace::encode(path),
                    size: about.len(),
                    executable,
                    is_merged: false,
                })
            });
        Ok(traces.collect())
    })
    .await
}

/// Takes its path from the URI as it came, since axum would refuse one that is not UTF-8.
pub(super) async fn read(
    State(agent): Shared,
    uri: Uri,
    Query(reading): Query<Reading>,
) -> Result<Body, Problem> {
    let (file, left) = blocking(move || {
        let missing = || Problem::new(ProblemKind::NotFound, format!("no trace {}", uri.path()));
        let ["", "v1", "slices", name, "traces", path] =
            uri.path().splitn(6, '/').collect::<Vec<_>>()[..]
        else {
            return Err(missing().into());
        };
        let root = agent.find(name)?.path.join(TRACES).canonicalize()?;
        let path = root.join(Trace::decode(path).with_context(missing)?);
        ensure!(path.canonicalize().is_ok_and(|real| real == path), missing());
        let flags = libc::O_NOFOLLOW | libc::O_NONBLOCK;
        let file = File::options().read(true).custom_flags(flags).open(&path);
        let mut file = file.with_context(|| format!("cannot read {}", path.display()))?;
        let about = file.metadata()?;
        ensure!(about.is_file(), missing());
        file.seek(SeekFrom::Start(reading.offset))?;
        Ok((file, about.len().saturating_sub(reading.offset)))
    })
    .await?;
    // No more than is there now: a log may grow faster than it is read.
    let bytes = tokio::fs::File::from_std(file).take(left);
    Ok(Body::from_stream(ReaderStream::with_capacity(bytes, CHUNK)))
}
