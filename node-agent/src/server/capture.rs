//! Serves a live capture, which the engine writes to a pipe.

use std::os::fd::AsFd;

use axum::Json;
use axum::body::Body;
use axum::extract::State;
use tokio::net::unix::pipe::Receiver;
use tokio_util::io::ReaderStream;

use super::{Shared, Which, blocking};
use crate::api::{Capture, Problem};
use crate::keeper::control::Request;

const CHUNK: usize = 64 << 10;

/// When the client goes the pipe closes, which ends the capture.
pub(super) async fn stream(
    State(agent): Shared,
    which: Which,
    Json(capture): Json<Capture>,
) -> Result<Body, Problem> {
    let pipe = blocking(move || {
        let (ours, theirs) = std::io::pipe()?;
        agent.ask::<()>(&which, &Request::Capture(capture), &[theirs.as_fd()])?;
        Ok(Receiver::from_owned_fd(ours.into())?)
    });
    Ok(Body::from_stream(ReaderStream::with_capacity(pipe.await?, CHUNK)))
}
