//! Takes requests for the multiplexer. Any local user can call, so no caller can hold another up for long.

use std::io::ErrorKind;
use std::os::fd::OwnedFd;
use std::os::unix::net::UnixListener;
use std::time::Duration;

use anyhow::{Result, anyhow};
use click_lite::driver::Channel;
use nix::sys::socket::{getsockopt, sockopt::PeerCredentials};

use super::client::{self, Request};

/// For a caller to say what it wants, which it does as it connects.
const PATIENCE: Duration = Duration::from_secs(2);
const MOST_CALLERS: usize = 64;

pub(super) struct Desk {
    listener: UnixListener,
    /// Each is a thread that reads a request.
    waiting: Vec<std::thread::JoinHandle<Option<Call>>>,
}

pub(super) struct Call {
    pub request: Request,
    pub user: u32,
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
        Ok(Self { listener, waiting: Vec::new() })
    }

    /// Those that have come whole by now.
    pub fn calls(&mut self) -> Vec<Call> {
        while self.waiting.len() < MOST_CALLERS
            && let Ok((stream, _)) = self.listener.accept()
        {
            let reader = std::thread::Builder::new().spawn(move || {
                let user = getsockopt(&stream, PeerCredentials).ok()?.uid();
                let channel = Channel::from(OwnedFd::from(stream));
                channel.set_timeout(Some(PATIENCE)).ok()?;
                Some(Call { request: channel.receive().ok()?, user, channel })
            });
            self.waiting.extend(reader);
        }
        let done = self.waiting.extract_if(.., |reader| reader.is_finished());
        done.filter_map(|reader| reader.join().ok()?).collect()
    }
}
