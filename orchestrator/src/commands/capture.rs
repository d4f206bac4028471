//! `vini capture`.

use std::io::{ErrorKind, IsTerminal};
use std::os::fd::AsFd;
use std::path::Path;

use anyhow::{Context, Result, ensure};
use nix::poll::{PollFd, PollFlags, PollTimeout, poll};
use node_agent::api::Capture;
use reqwest::Response;
use tokio::fs::File;
use tokio::io::AsyncWriteExt;

use super::launch::{Interrupts, POLL};
use crate::cli::CaptureOptions;
use crate::client::{Blocks, Client, cut_capture};
use crate::exit::Exit;
use crate::experiment::{Directory, capture};
use crate::terminal::{self, count};
use crate::yaml::Complaint;

/// The largest frame, with all that pcapng adds.
const LARGEST_BLOCK: u64 = 65_600;

pub async fn capture(client: &Client, options: CaptureOptions) -> Result<Exit> {
    let CaptureOptions { slice, link, file, filter, snaplen, limit } = options;
    let is_piped = file == Path::new("-");
    let binary =
        Complaint::new("pcapng is not for a terminal", "pipe it to `tshark -r -`, or name a file");
    ensure!(!is_piped || !std::io::stdout().is_terminal(), binary);
    let (slice, _) = client.open(&slice).await?;
    let aimed = capture::aim(&link, &Directory::of(&slice.network().await?)?)?;
    let limit = limit.or((!is_piped).then_some(capture::USUAL_LIMIT));
    let response = slice.capture(&Capture { filter, snaplen, limit, ..aimed }).await?;
    // Only now, so that a mistake above costs no file of that name.
    let out = match is_piped {
        true => std::io::stdout().as_fd().try_clone_to_owned().map(Into::into),
        false => std::fs::File::create(&file),
    };
    let unwritable = || format!("cannot write {}", file.display());
    let out = out
        .map_err(|error| Complaint { message: format!("{}: {error}", unwritable()), help: None })?;
    let (mut out, mut interrupts, mut blocks) =
        (File::from_std(out), Interrupts::listen()?, Blocks::default());
    // So that an interrupt never comes between two halves of a block.
    out.set_max_buf_size(usize::MAX);
    terminal::note(&format!("capturing {link}, until Ctrl-C"));
    let outcome = interrupts.unless(relay(client, response, &mut blocks, &mut out, limit)).await;
    // A write that is under way ends, unless its reader has stopped.
    let _ = tokio::time::timeout(10 * POLL, out.flush()).await;
    let missed = Some(blocks.missed).filter(|&missed| missed > 0);
    let missed = missed.map(|missed| format!("; {missed} more came too fast, and are missing"));
    terminal::note(&format!(
        "{} captured{}",
        count(blocks.packets as usize, "packet"),
        missed.unwrap_or_default()
    ));
    match outcome {
        None => Ok(Exit::INTERRUPTED),
        Some(Ok(())) => Ok(Exit::DONE),
        Some(Err(error)) => {
            match error.downcast_ref::<std::io::Error>().map(std::io::Error::kind) {
                Some(ErrorKind::BrokenPipe) => Ok(Exit::DONE),
                Some(_) => {
                    if !is_piped {
                        cut_capture(&file);
                    }
                    Err(error).with_context(unwritable)
                }
                None => Err(error),
            }
        }
    }
}

/// Until the capture ends or its reader goes.
async fn relay(
    client: &Client,
    mut response: Response,
    blocks: &mut Blocks,
    out: &mut File,
    limit: Option<u64>,
) -> Result<()> {
    loop {
        match tokio::time::timeout(POLL, response.chunk()).await {
            Ok(Ok(Some(chunk))) => {
                out.write_all(&blocks.take(&chunk)?).await?;
                out.flush().await?;
            }
            Ok(Ok(None)) => {
                let is_full = limit.is_some_and(|limit| blocks.bytes + LARGEST_BLOCK > limit);
                terminal::note(if is_full {
                    "the capture has reached its limit"
                } else {
                    "the slice has stopped, or its engine has died"
                });
                return Ok(());
            }
            Ok(Err(error)) => return Err(client.broken(&error)),
            Err(_)
                if poll(&mut [PollFd::new(out.as_fd(), PollFlags::empty())], PollTimeout::ZERO)
                    == Ok(1) =>
            {
                return Ok(());
            }
            Err(_) => {}
        }
    }
}
