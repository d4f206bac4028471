//! Serves a slice's traces: regular files only, never through a symbolic link that a node made.

use std::io::{ErrorKind, Seek, SeekFrom};
use std::path::Path;

use anyhow::Context;
use axum::Json;
use axum::body::Body;
use axum::extract::{Query, State};
use axum::http::Uri;
use nix::fcntl::OFlag;
use nix::libc;
use serde::Deserialize;
use tokio::io::AsyncReadExt;
use tokio_util::io::ReaderStream;

use super::{Shared, Which, answer, blocking};
use crate::api::{Problem, ProblemKind, Trace, paths};
use crate::beneath;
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
    which: Which,
    Query(listing): Query<Listing>,
) -> Result<Json<Vec<Trace>>, Problem> {
    answer(move || {
        let mut traces = Vec::new();
        beneath::walk(&agent.find(&which)?.path.join(TRACES), &mut |path, about| {
            if beneath::is(libc::S_IFREG, about) {
                traces.push(Trace {
                    path: Trace::encode(path),
                    size: about.st_size as u64,
                    executable: about.st_mode & libc::S_IXUSR != 0,
                    is_merged: false,
                });
            }
            listing.files || path != Path::new(paths::FILES)
        });
        Ok(traces)
    })
    .await
}

/// Takes its path from the URI as it came, since axum would refuse one that is not UTF-8.
pub(super) async fn read(
    State(agent): Shared,
    which: Which,
    uri: Uri,
    Query(reading): Query<Reading>,
) -> Result<Body, Problem> {
    let (file, left) = blocking(move || {
        let missing = || Problem::new(ProblemKind::NotFound, format!("no trace {}", uri.path()));
        let path = uri.path().splitn(6, '/').nth(5).with_context(missing)?;
        let (root, path) =
            (agent.find(&which)?.path.join(TRACES), Trace::decode(path).with_context(missing)?);
        let mut file = match beneath::open(&root, &path, OFlag::O_RDONLY) {
            Err(error) if error.kind() != ErrorKind::PermissionDenied => {
                return Err(missing().into());
            }
            file => file.with_context(|| format!("cannot read {}", root.join(&path).display()))?,
        };
        let about = file.metadata()?;
        file.seek(SeekFrom::Start(reading.offset))?;
        Ok((file, about.len().saturating_sub(reading.offset)))
    })
    .await?;
    // No more than is there now: a log may grow faster than it is read.
    let bytes = tokio::fs::File::from_std(file).take(left);
    Ok(Body::from_stream(ReaderStream::with_capacity(bytes, CHUNK)))
}
