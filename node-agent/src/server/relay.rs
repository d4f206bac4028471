//! Passes a request on to the agent in a node, over a Unix socket, so that it needs no way through the slice's own links.

use std::os::unix::net::UnixStream;

use anyhow::{Context, Result};
use axum::body::Body;
use axum::extract::{Path, Request as HttpRequest, State};
use axum::http::StatusCode;
use axum::response::Response;
use hyper::client::conn::http1;
use hyper_util::rt::TokioIo;

use super::{Shared, Which, blocking};
use crate::api::Problem;
use crate::keeper::control::Request;

/// Before the inner route, in `/v1/slices/NAME/nodes/NODE/agent/ID/ROUTE`.
const SLASHES: usize = 7;

pub(super) async fn pass_on(
    State(agent): Shared,
    Path((name, node, id, _)): Path<(String, String, String, String)>,
    request: HttpRequest,
) -> Result<Response, Problem> {
    let connect = move || agent.ask_later(&Which { name, id: Some(id) })?(&Request::Relay(node));
    let connection =
        blocking(connect).await?.pop().context("a keeper answered without a socket")?;
    Ok(exchange(connection.into(), request).await.context("the agent in the node has gone")?)
}

async fn exchange(stream: UnixStream, mut request: HttpRequest) -> Result<Response> {
    stream.set_nonblocking(true)?;
    let stream = TokioIo::new(tokio::net::UnixStream::from_std(stream)?);
    let (mut sender, connection) = http1::handshake(stream).await?;
    tokio::spawn(connection.with_upgrades());
    let whole = request.uri().path_and_query().map_or("", |it| it.as_str());
    let (start, _) = whole.match_indices('/').nth(SLASHES).context("there is no inner route")?;
    *request.uri_mut() = whole[start..].parse()?;
    let outer = hyper::upgrade::on(&mut request);
    let mut response = sender.send_request(request).await?;
    if response.status() == StatusCode::SWITCHING_PROTOCOLS {
        let inner = hyper::upgrade::on(&mut response);
        tokio::spawn(async move {
            let (mut outer, mut inner) = (TokioIo::new(outer.await?), TokioIo::new(inner.await?));
            anyhow::Ok(tokio::io::copy_bidirectional(&mut outer, &mut inner).await?)
        });
    }
    Ok(response.map(Body::new))
}
