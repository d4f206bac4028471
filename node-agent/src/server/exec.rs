//! Runs a command in a node, and carries its streams over an upgraded connection.

use std::os::fd::{AsFd, AsRawFd, OwnedFd};
use std::sync::Arc;

use anyhow::{Context, Result, bail};
use axum::extract::{Path, Request as HttpRequest, State};
use axum::http::{StatusCode, header};
use axum::response::IntoResponse;
use bytes::{Buf, Bytes};
use futures_util::{SinkExt, StreamExt};
use hyper_util::rt::TokioIo;
use nix::errno::Errno;
use nix::fcntl::{FcntlArg, FdFlag, OFlag, fcntl};
use nix::libc;
use nix::pty::{Winsize, openpty};
use nix::unistd::{pipe2, read, write};
use tokio::io::{Interest, unix::AsyncFd};
use tokio_util::codec::Framed;

use super::{Agent, Shared, blocking};
use crate::api::exec::{CHUNK, Codec, Frame, Message, PROTOCOL, Terminal, WindowSize};
use crate::keeper::control::Request;
use crate::node::{Process, Spawn};

/// More than the largest pipe holds. It bounds the wait on a child that goes on writing.
const LAST_CHUNKS: usize = 512;

type Client = Framed<TokioIo<hyper::upgrade::Upgraded>, Codec>;

/// Our ends of a command's standard streams. Each is `None` once it has ended.
struct Streams {
    input: Option<AsyncFd<OwnedFd>>,
    output: Option<AsyncFd<OwnedFd>>,
    errors: Option<AsyncFd<OwnedFd>>,
}

pub(super) async fn upgrade(
    State(agent): Shared,
    Path((slice, node)): Path<(String, String)>,
    request: HttpRequest,
) -> impl IntoResponse {
    tokio::spawn(async move {
        let mut client =
            Framed::new(TokioIo::new(hyper::upgrade::on(request).await?), Codec::default());
        let last = match converse(agent, slice, node, &mut client).await {
            Ok(code) => Message::Exit(code),
            Err(error) => Message::Failed(error.into()),
        };
        client.send(Frame::Message(last)).await?;
        // Closing on unread input would reset the connection, and might lose the last frames.
        while let Some(Ok(_)) = client.next().await {}
        anyhow::Ok(())
    });
    (
        StatusCode::SWITCHING_PROTOCOLS,
        [(header::CONNECTION, "upgrade"), (header::UPGRADE, PROTOCOL)],
    )
}

async fn converse(
    agent: Arc<Agent>,
    slice: String,
    node: String,
    client: &mut Client,
) -> Result<i32> {
    let Some(Ok(Frame::Message(Message::Start { argv, terminal }))) = client.next().await else {
        bail!("the client did not name a command");
    };
    let (streams, theirs) = Streams::open(terminal.as_ref())?;
    let kind = terminal.as_ref().and_then(|terminal| terminal.kind.clone());
    let environment = Vec::from_iter(kind.map(|kind| ("TERM".into(), kind)));
    let spawn = Spawn { argv, environment, terminal: terminal.is_some() };
    let (process, far_end) = Process::pair()?;
    blocking(move || {
        let fds = [&far_end, &theirs[0], &theirs[1], &theirs[2]].map(AsFd::as_fd);
        agent.ask::<()>(&slice, &Request::Spawn { node, spawn }, &fds)
    })
    .await?;
    relay(client, streams, &process).await
}

async fn relay(client: &mut Client, mut streams: Streams, process: &Process) -> Result<i32> {
    let ended = watch(process.as_fd().try_clone_to_owned()?)?;
    let mut unwritten = Bytes::new();
    loop {
        tokio::select! {
            frame = client.next() => match frame.context("the client has gone")?? {
                Frame::Input(bytes) if bytes.is_empty() => streams.input = None,
                Frame::Input(bytes) => unwritten = bytes,
                Frame::Message(Message::Signal(number)) => process.signal(number),
                Frame::Message(Message::Resize(size)) => streams.resize(size),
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
    process.wait().map_err(|_| anyhow::anyhow!("the node went away while the command ran"))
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

impl Streams {
    /// With the command's ends.
    fn open(terminal: Option<&Terminal>) -> Result<(Self, [OwnedFd; 3])> {
        let ours = |fd: OwnedFd| {
            fcntl(&fd, FcntlArg::F_SETFL(OFlag::O_NONBLOCK))?;
            anyhow::Ok(Some(watch(fd)?))
        };
        if let Some(terminal) = terminal {
            let pty = openpty(&winsize(terminal.size), None).context("cannot open a terminal")?;
            for fd in [&pty.master, &pty.slave] {
                fcntl(fd, FcntlArg::F_SETFD(FdFlag::FD_CLOEXEC))?;
            }
            let (input, output) = (ours(pty.master.try_clone()?)?, ours(pty.master)?);
            let theirs = [pty.slave.try_clone()?, pty.slave.try_clone()?, pty.slave];
            return Ok((Self { input, output, errors: None }, theirs));
        }
        let pipe = || pipe2(OFlag::O_CLOEXEC);
        let (input, output, errors) = (pipe()?, pipe()?, pipe()?);
        let streams =
            Self { input: ours(input.1)?, output: ours(output.0)?, errors: ours(errors.0)? };
        Ok((streams, [input.0, output.1, errors.1]))
    }

    fn resize(&self, size: WindowSize) {
        let Some(terminal) = &self.output else { return };
        // SAFETY: this request reads one `winsize`, which outlives the call.
        let outcome =
            unsafe { libc::ioctl(terminal.as_raw_fd(), libc::TIOCSWINSZ, &winsize(size)) };
        // A pipe has no size.
        let _ = Errno::result(outcome);
    }
}

fn winsize(size: WindowSize) -> Winsize {
    Winsize { ws_row: size.rows, ws_col: size.columns, ws_xpixel: 0, ws_ypixel: 0 }
}
