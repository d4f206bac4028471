//! Takes requests for the multiplexer. Any local user can call, so nothing here waits for a caller, and what
//! they can make it hold is bounded.

use std::collections::VecDeque;
use std::io::{ErrorKind, Read};
use std::os::fd::OwnedFd;
use std::os::unix::net::{UnixListener, UnixStream};

use anyhow::{Result, anyhow};
use click_lite::driver::Channel;
use nix::sys::socket::{getsockopt, setsockopt, sockopt};

use super::client::{self, Request};

/// That have not said what they want. The oldest makes way.
const MOST_CALLERS: usize = 64;
const LARGEST_REQUEST: usize = 1 << 18;
/// An answer that does not fit is cut short.
const LARGEST_ANSWER: usize = 8 << 20;

pub(super) struct Desk {
    listener: UnixListener,
    /// Each with what it has sent.
    waiting: VecDeque<(UnixStream, Vec<u8>)>,
}

pub(super) struct Call {
    pub request: Request,
    pub user: u32,
    /// It does not block.
    pub channel: Channel,
}

impl Desk {
    pub fn open() -> Result<Self> {
        let listener =
            UnixListener::bind_addr(&client::address()?).map_err(|error| match error.kind() {
                ErrorKind::AddrInUse => anyhow!("a multiplexer already runs on this host"),
                _ => error.into(),
            })?;
        listener.set_nonblocking(true)?;
        Ok(Self { listener, waiting: VecDeque::new() })
    }

    /// Those that have come whole by now.
    pub fn calls(&mut self) -> Vec<Call> {
        let new = self.listener.incoming().map_while(Result::ok).take(MOST_CALLERS);
        self.waiting
            .extend(new.filter(|it| it.set_nonblocking(true).is_ok()).map(|it| (it, Vec::new())));
        let mut calls = Vec::new();
        for (stream, mut line) in std::mem::take(&mut self.waiting) {
            let outcome =
                (&stream).take((LARGEST_REQUEST - line.len()) as u64).read_to_end(&mut line);
            if line.ends_with(b"\n") {
                calls.extend(call(stream, &line));
            } else if outcome.is_err_and(|error| error.kind() == ErrorKind::WouldBlock) {
                self.waiting.push_back((stream, line));
            }
        }
        self.waiting.drain(..self.waiting.len().saturating_sub(MOST_CALLERS));
        calls
    }
}

fn call(stream: UnixStream, line: &[u8]) -> Option<Call> {
    let user = getsockopt(&stream, sockopt::PeerCredentials).ok()?.uid();
    // The usual buffer does for all but the status of very many slices.
    let _ = setsockopt(&stream, sockopt::SndBufForce, &LARGEST_ANSWER);
    Some(Call {
        request: serde_json::from_slice(line).ok()?,
        user,
        channel: OwnedFd::from(stream).into(),
    })
}
