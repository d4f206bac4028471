//! `vini exec` and `vini shell`.

use std::ffi::OsString;
use std::io::{self, ErrorKind};
use std::os::unix::ffi::OsStringExt;

use anyhow::{Context, Result, bail};
use futures_util::{SinkExt, StreamExt};
use nix::sys::signal::Signal;
use node_agent::api::ProblemKind;
use node_agent::api::exec::{CHUNK, Codec, Frame, Message};
use tokio::io::{AsyncWrite, AsyncWriteExt};
use tokio_util::codec::Framed;
use tokio_util::io::ReaderStream;

use super::launch::ensure_well;
use super::signals;
use super::tty::{self, RawMode};
use crate::client::{self, Client, SliceClient};
use crate::exit::Exit;
use crate::experiment::Directory;

const PASSED_ON: [Signal; 8] = [
    Signal::SIGINT,
    Signal::SIGTERM,
    Signal::SIGHUP,
    Signal::SIGQUIT,
    Signal::SIGUSR1,
    Signal::SIGUSR2,
    Signal::SIGALRM,
    Signal::SIGWINCH,
];
/// Without a history file, which would end up in the results.
const SHELL: &str = "export HISTFILE=; command -v bash >/dev/null && exec bash; exec sh";

pub async fn shell(client: &Client, slice: &str, node: &str) -> Result<Exit> {
    exec(client, slice, node, ["/bin/sh", "-c", SHELL].map(Into::into).into()).await
}

pub async fn exec(client: &Client, name: &str, node: &str, command: Vec<OsString>) -> Result<Exit> {
    let (slice, state) = client.open(name).await?;
    Directory::new(state.nodes).node(node)?;
    let slice = slice.with_id(state.id);
    let outcome = converse(&slice, node, command).await;
    // The slice's end, or that of the token, says more than a connection that is lost.
    if outcome.as_ref().is_err_and(|error| !client::is(error, ProblemKind::NotFound)) {
        match slice.describe().await {
            Ok(state) => ensure_well(&state)?,
            Err(error) if client::is(&error, ProblemKind::Unauthorized) => return Err(error),
            Err(_) => {}
        }
    }
    outcome
}

async fn converse(slice: &SliceClient<'_>, node: &str, command: Vec<OsString>) -> Result<Exit> {
    let mut agent = Framed::new(slice.exec(node).await?, Codec::default());
    let (mut signals, raw_mode) = (signals::listen(&PASSED_ON)?, RawMode::enter()?);
    let argv = command.into_iter().map(OsString::into_vec).collect();
    let terminal = raw_mode.as_ref().map(RawMode::terminal);
    agent.send(Frame::Message(Message::Start { argv, terminal })).await?;

    let mut input = ReaderStream::with_capacity(tokio::io::stdin(), CHUNK);
    let (mut output, mut errors) = (tokio::io::stdout(), tokio::io::stderr());
    let mut may_send = !tty::is_in_background();
    loop {
        let outgoing = tokio::select! {
            bytes = input.next(), if may_send => {
                may_send = false;
                Frame::Input(bytes.and_then(Result::ok).unwrap_or_default())
            }
            Some(signal) = signals.next() => Frame::Message(match signal {
                Signal::SIGWINCH if raw_mode.is_some() => Message::Resize(tty::window_size()),
                other => Message::Signal(other as i32),
            }),
            frame = agent.next() => {
                let written = match frame.and_then(Result::ok).context("the connection to the node was lost")? {
                    Frame::Output(bytes) => pass_on(&mut output, &bytes).await,
                    Frame::Errors(bytes) => pass_on(&mut errors, &bytes).await,
                    Frame::Message(Message::InputTaken) => {
                        may_send = true;
                        Ok(())
                    }
                    Frame::Message(Message::Exit(code)) => return Ok(Exit(code)),
                    Frame::Message(Message::Failed(problem)) => return Err(problem.into()),
                    other => bail!("unexpected frame: {other:?}"),
                };
                match written {
                    Err(error) if error.kind() == ErrorKind::BrokenPipe => {
                        return Ok(Exit(128 + Signal::SIGPIPE as i32));
                    }
                    outcome => outcome.context("cannot write the command's output")?,
                }
                continue;
            }
        };
        // If the command has just ended, its exit code is still there to be read.
        let _ = agent.send(outgoing).await;
    }
}

async fn pass_on(to: &mut (impl AsyncWrite + Unpin), bytes: &[u8]) -> io::Result<()> {
    to.write_all(bytes).await?;
    to.flush().await
}
