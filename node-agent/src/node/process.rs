//! A command in a node, as seen from outside it.

use std::io;
use std::os::fd::{AsFd, BorrowedFd, OwnedFd};
use std::time::Duration;

use click_lite::driver::Channel;
use nix::errno::Errno;
use nix::poll::{PollFd, PollFlags, PollTimeout, poll};
use serde::{Deserialize, Serialize};

/// For the rest of a message that has begun, even in a slice that waits for the processor.
const PATIENCE: Duration = Duration::from_secs(10);

#[derive(Debug, Serialize, Deserialize)]
pub(crate) struct Spawn {
    pub argv: Vec<Vec<u8>>,
    pub environment: Vec<(String, String)>,
    /// Whether standard input is a terminal for the command to control.
    pub terminal: bool,
}

/// A channel to the node's init: signal numbers go in, and the exit code comes out. If it is dropped
/// while the command runs, the command's process group is killed.
#[derive(Debug)]
pub(crate) struct Process(Channel);

impl Spawn {
    pub fn program(argv: impl IntoIterator<Item = impl Into<Vec<u8>>>) -> Self {
        let argv = argv.into_iter().map(Into::into).collect();
        Self { argv, environment: Vec::new(), terminal: false }
    }

    pub fn shell(command: &str) -> Self {
        Self::program(["/bin/sh", "-c", command])
    }
}

impl Process {
    /// With the end that goes to the node.
    pub fn pair() -> io::Result<(Self, OwnedFd)> {
        Channel::pair().map(|(ours, theirs)| (Self(ours), theirs.into()))
    }

    /// For whoever must not wait long on a node that means harm.
    pub fn impatient(fd: OwnedFd) -> io::Result<Self> {
        let channel = Channel::from(fd);
        channel.set_timeout(Some(PATIENCE)).map(|()| Self(channel))
    }

    /// Signals the command's process group, if it still has one.
    pub fn signal(&self, number: i32) {
        let _ = self.0.send(&number);
    }

    /// The exit code, as a shell would give it. An error means that the node has gone.
    pub fn wait(&self) -> io::Result<i32> {
        self.0.receive_short()
    }

    pub fn wait_for(&self, limit: Duration) -> io::Result<Option<i32>> {
        let limit = PollTimeout::try_from(limit).unwrap_or(PollTimeout::MAX);
        match poll(&mut [PollFd::new(self.0.as_fd(), PollFlags::POLLIN)], limit) {
            Ok(0) | Err(Errno::EINTR) => Ok(None),
            _ => self.wait().map(Some),
        }
    }
}

impl AsFd for Process {
    fn as_fd(&self) -> BorrowedFd<'_> {
        self.0.as_fd()
    }
}
