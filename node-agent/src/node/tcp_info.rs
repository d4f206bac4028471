//! What a node's kernel knows of one of its TCP connections.

use std::os::fd::{AsRawFd, BorrowedFd};
use std::time::Duration;

use nix::errno::Errno;
use nix::libc;

pub(crate) struct TcpInfo {
    /// Of data.
    pub acknowledged: u64,
    /// Smoothed.
    pub rtt: Duration,
    /// In bytes.
    pub window: u64,
    pub retransmits: u64,
}

impl TcpInfo {
    /// Of the end that connected.
    pub fn of(socket: BorrowedFd) -> nix::Result<Self> {
        // `struct tcp_info` as far as `tcpi_bytes_acked`. The C library's ends before that.
        let mut bytes = [0u8; 128];
        let (fd, mut len) = (socket.as_raw_fd(), bytes.len() as libc::socklen_t);
        // SAFETY: the call writes at most `len` bytes, and then `len`.
        Errno::result(unsafe {
            libc::getsockopt(fd, libc::SOL_TCP, libc::TCP_INFO, bytes.as_mut_ptr().cast(), &mut len)
        })?;
        let word = |at: usize| u64::from(u32::from_ne_bytes(bytes.as_chunks().0[at / 4]));
        let [mss, rtt, cwnd, retransmits] = [16, 68, 80, 100].map(word);
        // The SYN counts as one.
        let acknowledged = u64::from_ne_bytes(bytes.as_chunks().0[15]).saturating_sub(1);
        Ok(Self { acknowledged, rtt: Duration::from_micros(rtt), window: cwnd * mss, retransmits })
    }
}
