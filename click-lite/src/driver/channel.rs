//! Messages with file descriptors between the processes of a slice.
//!
//! A message is its length and its number of descriptors, one byte for each batch of descriptors,
//! and JSON.

use std::io::{self, IoSlice, IoSliceMut, Read, Write};
use std::net::Shutdown;
use std::os::fd::{AsFd, AsRawFd, BorrowedFd, FromRawFd, OwnedFd, RawFd};
use std::os::unix::net::UnixStream;
use std::time::Duration;

use nix::errno::Errno;
use nix::sys::socket::{ControlMessage, ControlMessageOwned, MsgFlags, recvmsg, sendmsg};
use serde::Serialize;
use serde::de::DeserializeOwned;

/// Linux's `SCM_MAX_FD`.
const BATCH: usize = 253;
const SHORT: u64 = 16;

#[derive(Debug)]
pub struct Channel(UnixStream);

impl Channel {
    pub fn pair() -> io::Result<(Self, Self)> {
        UnixStream::pair().map(|(a, b)| (Self(a), Self(b)))
    }

    /// After a time-out, a channel is out of step and must not be used again.
    pub fn set_timeout(&self, timeout: Option<Duration>) -> io::Result<()> {
        self.0.set_read_timeout(timeout)?;
        self.0.set_write_timeout(timeout)
    }

    /// Lets the other side read the end of the stream, while it can still answer.
    pub fn hang_up(&self) {
        // It fails only if the other side is already gone.
        let _ = self.0.shutdown(Shutdown::Write);
    }

    pub fn call<A: DeserializeOwned>(&self, request: &impl Serialize) -> io::Result<A> {
        self.send(request)?;
        self.receive()
    }

    pub fn send<T: Serialize>(&self, message: &T) -> io::Result<()> {
        self.send_with_fds(message, &[])
    }

    pub fn send_with_fds(&self, message: &impl Serialize, fds: &[BorrowedFd]) -> io::Result<()> {
        let body = serde_json::to_vec(message)?;
        let header = [body.len(), fds.len()].map(|n| (n as u64).to_ne_bytes());
        (&self.0).write_all(header.as_flattened())?;
        for batch in fds.chunks(BATCH) {
            let raw: Vec<RawFd> = batch.iter().map(AsRawFd::as_raw_fd).collect();
            let (data, rights) = ([IoSlice::new(&[0])], [ControlMessage::ScmRights(&raw)]);
            retry(|| sendmsg::<()>(self.0.as_raw_fd(), &data, &rights, MsgFlags::empty(), None))?;
        }
        (&self.0).write_all(&body)
    }

    pub fn receive<T: DeserializeOwned>(&self) -> io::Result<T> {
        self.receive_with_fds().map(|(message, _)| message)
    }

    /// A word or a number, from a process that is not trusted.
    pub fn receive_short<T: DeserializeOwned>(&self) -> io::Result<T> {
        self.receive_within(SHORT)
    }

    pub fn receive_within<T: DeserializeOwned>(&self, most_bytes: u64) -> io::Result<T> {
        self.receive_at_most([most_bytes, 0]).map(|(message, _)| message)
    }

    pub fn receive_with_fds<T: DeserializeOwned>(&self) -> io::Result<(T, Vec<OwnedFd>)> {
        self.receive_at_most([u64::MAX; 2])
    }

    /// `most` is of bytes, and of descriptors.
    fn receive_at_most<T: DeserializeOwned>(
        &self,
        most: [u64; 2],
    ) -> io::Result<(T, Vec<OwnedFd>)> {
        let mut header = [[0; 8]; 2];
        (&self.0).read_exact(header.as_flattened_mut())?;
        let [len, count] = header.map(u64::from_ne_bytes);
        if len > most[0] || count > most[1] {
            return Err(io::Error::other("the message is too long"));
        }
        let mut fds = Vec::new();
        while (fds.len() as u64) < count {
            self.receive_batch(&mut fds)?;
        }
        let mut body = Vec::new();
        (&self.0).take(len).read_to_end(&mut body)?;
        Ok((serde_json::from_slice(&body)?, fds))
    }

    fn receive_batch(&self, fds: &mut Vec<OwnedFd>) -> io::Result<()> {
        let mut space = nix::cmsg_space!([RawFd; BATCH]);
        let received = retry(|| {
            let mut byte = [0];
            let mut data = [IoSliceMut::new(&mut byte)];
            let flags = MsgFlags::MSG_CMSG_CLOEXEC;
            let message = recvmsg::<()>(self.0.as_raw_fd(), &mut data, Some(&mut space), flags)?;
            // The kernel cuts the batch short when this process may open no more.
            Ok(message.cmsgs().map_err(|_| Errno::EMFILE)?.next())
        })?;
        let Some(ControlMessageOwned::ScmRights(raw)) = received else {
            return Err(io::ErrorKind::UnexpectedEof.into());
        };
        // SAFETY: the kernel has just made these descriptors for us, and nothing else owns them.
        fds.extend(raw.into_iter().map(|fd| unsafe { OwnedFd::from_raw_fd(fd) }));
        Ok(())
    }
}

impl From<OwnedFd> for Channel {
    fn from(fd: OwnedFd) -> Self {
        Self(fd.into())
    }
}

impl From<Channel> for OwnedFd {
    fn from(channel: Channel) -> Self {
        channel.0.into()
    }
}

impl AsFd for Channel {
    fn as_fd(&self) -> BorrowedFd<'_> {
        self.0.as_fd()
    }
}

/// Stopping and continuing a process interrupts its calls, even without any signal handler.
pub(super) fn retry<T>(mut call: impl FnMut() -> nix::Result<T>) -> nix::Result<T> {
    loop {
        match call() {
            Err(Errno::EINTR) => {}
            outcome => return outcome,
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_message_carries_more_descriptors_than_one_system_call_can() {
        let (a, b) = Channel::pair().unwrap();
        let (mut reader, writer) = io::pipe().unwrap();
        a.send_with_fds(&"first", &[writer.as_fd(); 300]).unwrap();
        a.send(&"second").unwrap();

        let (text, mut fds) = b.receive_with_fds::<String>().unwrap();
        assert_eq!((text.as_str(), fds.len()), ("first", 300));
        assert_eq!(b.receive::<String>().unwrap(), "second");
        std::fs::File::from(fds.pop().unwrap()).write_all(b"x").unwrap();
        let mut byte = [0];
        reader.read_exact(&mut byte).unwrap();
        assert_eq!(&byte, b"x");
    }
}
