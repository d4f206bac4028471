//! A UDP socket on the host's network: batches, offloads, both families, and several own addresses.

use std::io::{self, IoSliceMut};
use std::net::{IpAddr, SocketAddr, UdpSocket};
use std::os::fd::{AsFd, AsRawFd, BorrowedFd};

use nix::errno::Errno;
use nix::libc;
use quinn_udp::{RecvMeta, Transmit, UdpSocketState};

/// The most that one send can hold, whatever the family.
pub const LARGEST_SEND: usize = 65_000;
pub const LARGEST_RECEIVE: usize = 1 << 16;
/// Receives in one system call. Each may hold dozens of datagrams.
const RECEIVES: usize = 8;

pub struct Udp {
    socket: UdpSocket,
    offloads: UdpSocketState,
    is_ipv6: bool,
}

/// Room for what one system call receives.
pub struct Inbox {
    bytes: Vec<u8>,
    about: [RecvMeta; RECEIVES],
}

/// The other end, and the address of ours that it uses, if that is known.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Remote {
    pub address: SocketAddr,
    pub own: Option<IpAddr>,
}

impl Udp {
    /// It never blocks, and its datagrams are never fragmented.
    pub fn new(socket: UdpSocket) -> io::Result<Self> {
        Ok(Self {
            offloads: UdpSocketState::new((&socket).into())?,
            is_ipv6: socket.local_addr()?.is_ipv6(),
            socket,
        })
    }

    /// For users, on whose paths nobody probes for the MTU.
    pub fn allowing_fragments(self) -> io::Result<Self> {
        let (value, size) = (libc::IP_PMTUDISC_DONT, size_of::<libc::c_int>() as libc::socklen_t);
        let fd = self.socket.as_raw_fd();
        // SAFETY: the call reads one `int`, which outlives it.
        Errno::result(unsafe {
            libc::setsockopt(
                fd,
                libc::IPPROTO_IP,
                libc::IP_MTU_DISCOVER,
                (&raw const value).cast(),
                size,
            )
        })?;
        Ok(self)
    }

    pub fn most_segments(&self) -> usize {
        self.offloads.max_gso_segments()
    }

    /// With a `segment_size`, `contents` are datagrams of that size, and a last one that may be shorter.
    pub fn send(&self, to: Remote, contents: &[u8], segment_size: Option<usize>) -> io::Result<()> {
        let mut destination = to.address;
        if let (true, IpAddr::V4(address)) = (self.is_ipv6, destination.ip()) {
            destination.set_ip(address.to_ipv6_mapped().into());
        }
        let transmit = Transmit { destination, ecn: None, contents, segment_size, src_ip: to.own };
        self.offloads.try_send((&self.socket).into(), &transmit)
    }

    /// Some of the datagrams that are waiting. An error is only the kernel's word on an earlier send.
    pub fn receive<'a>(
        &self,
        inbox: &'a mut Inbox,
    ) -> impl Iterator<Item = (Remote, &'a [u8])> + use<'a> {
        let mut chunks = inbox.bytes.chunks_mut(LARGEST_RECEIVE);
        let mut buffers: [_; RECEIVES] =
            std::array::from_fn(|_| IoSliceMut::new(chunks.next().unwrap_or_default()));
        let count =
            self.offloads.recv((&self.socket).into(), &mut buffers, &mut inbox.about).unwrap_or(0);
        inbox.bytes.chunks(LARGEST_RECEIVE).zip(&inbox.about[..count]).flat_map(
            |(buffer, about)| {
                let (from, empty) = (
                    Remote { address: about.addr, own: about.dst_ip },
                    (about.len == 0).then_some(&[][..]),
                );
                buffer[..about.len]
                    .chunks(about.stride.max(1))
                    .chain(empty)
                    .map(move |datagram| (from, datagram))
            },
        )
    }
}

impl AsFd for Udp {
    fn as_fd(&self) -> BorrowedFd<'_> {
        self.socket.as_fd()
    }
}

impl Default for Inbox {
    fn default() -> Self {
        Self { bytes: vec![0; RECEIVES * LARGEST_RECEIVE], about: Default::default() }
    }
}

impl From<SocketAddr> for Remote {
    fn from(address: SocketAddr) -> Self {
        Self { address, own: None }
    }
}
