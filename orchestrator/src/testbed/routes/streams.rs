//! The routes of a slice whose answers go on for long. Commands and captures end with the caller's token.

use anyhow::Context;
use axum::Extension;
use axum::body::Body as Stream;
use axum::extract::{ConnectInfo, Path, Query, Request, State};
use axum::http::{StatusCode, Uri, header};
use axum::response::IntoResponse;
use futures_util::{StreamExt, stream};
use hyper_util::rt::TokioIo;
use node_agent::api::{Capture, Problem, exec};
use tokio::io::{AsyncReadExt, AsyncSeekExt};
use tokio_util::io::ReaderStream;

use super::access::User;
use super::slices::{Options, ensure_placed, share_of, share_on};
use super::{Body, Own, Shared, blocking};
use crate::testbed::traces::{self, Content};
use crate::trust::listener::Caller;

const CHUNK: usize = 256 << 10;

/// Takes its path from the URI as it came, since axum would refuse one that is not UTF-8.
pub(super) async fn trace(
    Extension(slice): Own,
    uri: Uri,
    Query(Options { offset, .. }): Query<Options>,
) -> Result<Stream, Problem> {
    let path = uri.path().splitn(6, '/').nth(5).unwrap_or_default().to_owned();
    let content = blocking(move || traces::read(&slice, &path));
    let path = match content.await? {
        Content::Merged(mut bytes) => {
            return Ok(bytes.split_off(bytes.len().min(offset as usize)).into());
        }
        Content::File(path) => path,
    };
    let open = async {
        let mut file = tokio::fs::File::open(&path).await?;
        let size = file.metadata().await?.len();
        file.seek(std::io::SeekFrom::Start(offset.min(size))).await?;
        std::io::Result::Ok(file.take(size.saturating_sub(offset)))
    };
    Ok(Stream::from_stream(ReaderStream::with_capacity(
        open.await.context("cannot read the trace")?,
        CHUNK,
    )))
}

pub(super) async fn exec(
    State(testbed): Shared,
    ConnectInfo(caller): ConnectInfo<Caller>,
    Extension(user): Extension<User>,
    Extension(slice): Own,
    Path((_, node)): Path<(String, String)>,
    request: Request,
) -> Result<impl IntoResponse, Problem> {
    let (host, share) = share_of(&testbed, &slice, &node)?;
    let mut agent = host.unless_lost(host.share(&slice, &share).exec(&node)).await?;
    tokio::spawn(async move {
        // The connection counts against its user for as long as it is open.
        let (_seat, mut client) = (caller.seat, TokioIo::new(hyper::upgrade::on(request).await?));
        let relay = async { Ok(tokio::io::copy_bidirectional(&mut client, &mut agent).await?) };
        tokio::select! {
            relayed = host.unless_lost(relay) => relayed.map(drop),
            () = user.shut_out(testbed) => Ok(()),
        }
    });
    Ok((
        StatusCode::SWITCHING_PROTOCOLS,
        [(header::CONNECTION, "upgrade"), (header::UPGRADE, exec::PROTOCOL)],
    ))
}

pub(super) async fn capture(
    State(testbed): Shared,
    Extension(user): Extension<User>,
    Extension(slice): Own,
    Body(capture): Body<Capture>,
) -> Result<Stream, Problem> {
    let planned = slice.planned(&*ensure_placed(&slice)?)?;
    let node = &planned.whole.nodes[capture.place(&planned.whole)?];
    let (host, share) = share_on(&testbed, &slice, &node.host)?;
    let response = host.unless_lost(host.share(&slice, &share).capture(&capture)).await?;
    let chunks = stream::try_unfold(response, async |mut response| {
        reqwest::Result::Ok(response.chunk().await?.map(|chunk| (chunk, response)))
    });
    Ok(Stream::from_stream(chunks.take_until(user.shut_out(testbed))))
}
