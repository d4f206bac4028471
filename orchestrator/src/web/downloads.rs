//! Results as one file, and their report.

use std::fs::File;
use std::io::{BufWriter, Seek};
use std::path::Path;

use anyhow::{Context, Result};
use axum::extract::Path as Named;
use axum::http::header;
use axum::response::{IntoResponse, Response};
use flate2::Compression;
use flate2::write::GzEncoder;
use node_agent::api::{Phase, Problem, Slice, paths};
use tokio_util::io::ReaderStream;

use super::page::REPORT_POLICY;
use super::{Server, Visitor};
use crate::client::SliceClient;
use crate::load;
use crate::results::{self, Ending, Folder, REPORT};

const CHUNK: usize = 256 << 10;

pub async fn report(visitor: Visitor, Named(name): Named<String>) -> Result<Response, Problem> {
    of_slice(visitor, name, |_, folder, _| report_in(folder)).await
}

pub async fn results(visitor: Visitor, Named(name): Named<String>) -> Result<Response, Problem> {
    of_slice(visitor, name, Server::archive).await
}

pub fn report_in(folder: &Path) -> Result<Response> {
    let path = folder.join(REPORT);
    send(
        File::open(&path).with_context(|| format!("cannot read {}", path.display()))?,
        "text/html; charset=utf-8",
    )
}

impl Server {
    /// It unpacks into the folder `name`. It blocks.
    pub fn archive(&self, folder: &Path, name: &str) -> Result<Response> {
        let pack = || {
            let mut file = tempfile::tempfile_in(&self.scratch)?;
            let mut archive =
                tar::Builder::new(GzEncoder::new(BufWriter::new(&file), Compression::fast()));
            archive.follow_symlinks(false);
            archive.append_dir_all(name, folder)?;
            archive.into_inner()?.finish()?.into_inner()?;
            file.rewind().map(|()| file)
        };
        send(pack().context("cannot pack the results")?, "application/gzip")
    }
}

/// `take` gets the folder that `vini traces` would write.
async fn of_slice(
    visitor: Visitor,
    name: String,
    take: fn(&Server, &Path, &str) -> Result<Response>,
) -> Result<Response, Problem> {
    let server = visitor.server.clone();
    let work = async move |slice: &SliceClient<'_>, state: Slice| {
        let scratch = tempfile::tempdir_in(&server.scratch)
            .context("cannot make a folder for the results")?;
        let ending = match (state.phase, state.duration_s) {
            (Phase::Finished, _) => Ending::Complete,
            (Phase::Stopped, Some(_)) => Ending::Interrupted,
            _ => Ending::TakenDown,
        };
        let folder = Folder::at(scratch.path());
        let mut collected = results::collect(slice, state, &folder).await?;
        collected.failure.take().map_or(Ok(()), Err)?;
        let plan = load::stored(&folder.path().join(paths::EXPERIMENT))?;
        results::conclude(&plan, &folder, Some(collected), ending, None)?;
        take(&server, folder.path(), &slice.name)
    };
    visitor.with(name, work).await
}

fn send(file: File, media: &'static str) -> Result<Response> {
    let size = [(header::CONTENT_LENGTH, file.metadata()?.len())];
    let headers = [(header::CONTENT_TYPE, media), (header::CONTENT_SECURITY_POLICY, REPORT_POLICY)];
    let chunks = ReaderStream::with_capacity(tokio::fs::File::from_std(file), CHUNK);
    Ok((headers, size, axum::body::Body::from_stream(chunks)).into_response())
}
