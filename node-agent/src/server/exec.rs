//! Runs a command in a node, and carries its streams over an upgraded connection.

use std::os::fd::{AsFd, OwnedFd};
use std::sync::Arc;
use std::time::Duration;

use anyhow::{Context, Result, bail};
use axum::extract::{Path, Request as HttpRequest, State};
use axum::http::{StatusCode, header};
use axum::response::IntoResponse;
use bytes::{Buf, Bytes};
use futures_util::{SinkExt, StreamExt};
use hyper_util::rt::TokioIo;
use nix::fcntl::{FcntlArg, OFlag, fcntl};
use nix::unistd::{read, write};
use tokio::io::{Interest, unix::AsyncFd};
use tokio_util::codec::Framed;

use super::{Inner, Shared, Which, blocking};
use crate::api::exec::{CHUNK, Codec, Frame, Message, PROTOCOL};
use crate::keeper::control::Request;
use crate::keeper::streams::resize;
use crate::node::{Process, Spawn};

/// More than the largest pipe holds. It bounds the wait on a child that goes on writing.
const LAST_CHUNKS: usize = 512;
/// For a client to name its command, and to close once that has ended.
const PATIENCE: Duration = Duration::from_secs(30);

type Client = Framed<TokioIo<hyper::upgrade::Upgraded>, Codec>;

/// Our ends of a command's standard streams. Each is `None` once it has ended.
struct Streams {
    input: Option<AsyncFd<OwnedFd>>,
    output: Option<AsyncFd<OwnedFd>>,
    errors: Option<AsyncFd<OwnedFd>>,
}

pub(super) async fn upgrade(
    State(agent): Shared,
    which: Which,
    Path((_, node)): Inner,
    request: HttpRequest,
) -> impl IntoResponse {
    let keeper = blocking(move || agent.ask_later(&which)).await;
    tokio::spawn(async move {
        let mut client =
            Framed::new(TokioIo::new(hyper::upgrade::on(request).await?), Codec::default());
        let last = match async { converse(keeper?, node, &mut client).await }.await {
            Ok(code) => Message::Exit(code),
            Err(error) => Message::Failed(error.into()),
        };
        client.send(Frame::Message(last)).await?;
        // Closing on unread input would reset the connection, and might lose the last frames.
        let rest = async { while let Some(Ok(_)) = client.next().await {} };
        anyhow::Ok(tokio::time::timeout(PATIENCE, rest).await?)
    });
    (
        StatusCode::SWITCHING_PROTOCOLS,
        [(header::CONNECTION, "upgrade"), (header::UPGRADE, PROTOCOL)],
    )
}

async fn converse(
    keeper: impl FnOnce(&Request) -> Result<Vec<OwnedFd>> + Send + 'static,
    node: String,
    client: &mut Client,
) -> Result<i32> {
    let first = tokio::time::timeout(PATIENCE, client.next()).await;
    let Ok(Some(Ok(Frame::Message(Message::Start { argv, terminal })))) = first else {
        bail!("the client did not name a command");
    };
    let kind = terminal.as_ref().and_then(|terminal| terminal.kind.clone());
    let environment = Vec::from_iter(kind.map(|kind| ("TERM".into(), kind)));
    let spawn = Spawn { argv, environment, terminal: terminal.is_some() };
    let request = Request::Spawn { node, spawn, size: terminal.map(|terminal| terminal.size) };
    let mut fds = blocking(move || keeper(&request)).await?.into_iter();
    let process = Process::impatient(fds.next().context("the keeper gave no process")?)?;
    let mut stream = || {
        let unblocked = |fd| fcntl(&fd, FcntlArg::F_SETFL(OFlag::O_NONBLOCK)).map(|_| fd);
        fds.next().map(|fd| watch(unblocked(fd)?)).transpose()
    };
    let streams = Streams { input: stream()?, output: stream()?, errors: stream()? };
    relay(client, streams, process.into()).await
}

async fn relay(client: &mut Client, mut streams: Streams, process: Arc<Process>) -> Result<i32> {
    let ended = watch(process.as_fd().try_clone_to_owned()?)?;
    let mut unwritten = Bytes::new();
    loop {
        tokio::select! {
            frame = client.next() => match frame.context("the client has gone")?? {
                Frame::Input(bytes) if bytes.is_empty() => streams.input = None,
                Frame::Input(bytes) => unwritten = bytes,
                Frame::Message(Message::Signal(number)) => {
                    let process = process.clone();
                    tokio::task::spawn_blocking(move || process.signal(number)).await?;
                }
                Frame::Message(Message::Resize(size)) => {
                    streams.output.iter().for_each(|terminal| resize(terminal, size));
                }
                other => bail!("unexpected frame: {other:?}"),
            },
            () = feed(&mut streams.input, &mut unwritten) => {
                client.send(Frame::Message(Message::InputTaken)).await?;
            }
            bytes = drain(&mut streams.output) => client.send(Frame::Output(bytes)).await?,
            bytes = drain(&mut streams.errors) => client.send(Frame::Errors(bytes)).await?,
            _ = ended.readable() => break,
        }
    }
    // Not to the end of the streams: a child left in the background may hold them open for ever.
    let rest = [(streams.output, Frame::Output as fn(_) -> _), (streams.errors, Frame::Errors)];
    for (stream, frame) in rest {
        let next = || read_chunk(stream.as_ref()?.get_ref()).ok().filter(|bytes| !bytes.is_empty());
        for bytes in std::iter::from_fn(next).take(LAST_CHUNKS) {
            client.send(frame(bytes)).await?;
        }
    }
    let code = tokio::task::spawn_blocking(move || process.wait()).await?;
    code.map_err(|_| anyhow::anyhow!("the node went away while the command ran"))
}

/// Completes when all of `unwritten` is written. Never completes if the command takes no input.
async fn feed(stream: &mut Option<AsyncFd<OwnedFd>>, unwritten: &mut Bytes) {
    while let Some(fd) = stream.as_ref().filter(|_| !unwritten.is_empty()) {
        match fd.async_io(Interest::WRITABLE, |fd| Ok(write(fd, unwritten)?)).await {
            Ok(len) if len == unwritten.len() => return unwritten.clear(),
            Ok(len) => unwritten.advance(len),
            Err(_) => *stream = None,
        }
    }
    std::future::pending().await
}

/// The next bytes. Never completes once the stream has ended.
async fn drain(stream: &mut Option<AsyncFd<OwnedFd>>) -> Bytes {
    if let Some(fd) = stream {
        match fd.async_io(Interest::READABLE, read_chunk).await {
            Ok(bytes) if !bytes.is_empty() => return bytes,
            _ => *stream = None,
        }
    }
    std::future::pending().await
}

fn watch(fd: OwnedFd) -> std::io::Result<AsyncFd<OwnedFd>> {
    // SAFETY: an `OwnedFd` stays open, and the same, for as long as its new owner lives.
    Ok(unsafe { AsyncFd::register(fd) }?)
}

fn read_chunk(fd: &OwnedFd) -> std::io::Result<Bytes> {
    let mut chunk = vec![0; CHUNK];
    let len = read(fd, &mut chunk)?;
    chunk.truncate(len);
    Ok(chunk.into())
}
