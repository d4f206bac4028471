//! A blocking netlink socket.
//!
//! A socket stays in the network namespace that it was opened in, so one that a node hands over
//! lets another process configure or watch that node without entering it.

use std::io;
use std::os::fd::{AsFd, AsRawFd, BorrowedFd, OwnedFd};

use netlink_packet_core::{
    NLM_F_ACK, NLM_F_DUMP, NLM_F_MULTIPART, NLM_F_REQUEST, NLMSG_DONE, NLMSG_ERROR, NetlinkMessage,
    NetlinkPayload,
};
use netlink_packet_route::RouteNetlinkMessage as Message;
use netlink_packet_route::link::LinkMessage;
use nix::errno::Errno;
use nix::poll::{PollFd, PollFlags, PollTimeout, poll};
use nix::sys::socket::{
    AddressFamily, MsgFlags, NetlinkAddr, SockFlag, SockProtocol, SockType, bind, getsockname,
    recv, send, setsockopt, socket, sockopt,
};

use super::channel::retry;
use crate::mirror::obstacles::Dump;

/// The kernel fills a datagram of a dump to 32 KiB at most.
const DATAGRAM: usize = 32 << 10;
const HEADER_LEN: usize = 16;
/// Room for some thousands of notifications. The kernel caps it at `net.core.rmem_max`.
const BACKLOG: usize = 4 << 20;

#[derive(Debug)]
pub struct Netlink(OwnedFd);

/// A message with its flags, or `None` for one that could not be understood or was lost.
pub type Heard<'a> = Option<(&'a Message, u16)>;

impl Netlink {
    pub fn open() -> io::Result<Self> {
        Self::of(SockProtocol::NetlinkRoute)
    }

    pub(super) fn open_netfilter() -> io::Result<Self> {
        Self::of(SockProtocol::NetlinkNetFilter)
    }

    /// Makes one change, and waits for the kernel's verdict.
    pub fn change(&mut self, message: Message, flags: u16) -> io::Result<()> {
        self.exchange(message, flags | NLM_F_ACK, |_| {})
    }

    /// Reads one link. From Linux 6.8, that also announces a pending change of its carrier.
    pub fn link(&mut self, ifindex: u32) -> io::Result<LinkMessage> {
        let mut request = LinkMessage::default();
        request.header.index = ifindex;
        let mut found = None;
        self.exchange(Message::GetLink(request), NLM_F_ACK, |heard| {
            if let Some((Message::NewLink(link), _)) = heard {
                found = Some(link.clone());
            }
        })?;
        found.ok_or_else(|| io::Error::other("the kernel's description of a link is unreadable"))
    }

    /// A change that runs into a dump is also announced. But one of IPv6's routes can make it repeat or skip others.
    pub fn dump(&mut self, request: Message, each: impl FnMut(Heard)) -> io::Result<()> {
        self.exchange(request, NLM_F_DUMP, each)
    }

    /// Each answer without its netlink header, and whether a notification came between them.
    pub(super) fn dump_bytes(
        &mut self,
        Dump(kind, header_len): Dump,
    ) -> io::Result<(Vec<Vec<u8>>, bool)> {
        let len = HEADER_LEN + header_len;
        let mut request = [
            &(len as u32).to_ne_bytes()[..],
            &kind.to_ne_bytes(),
            &(NLM_F_REQUEST | NLM_F_DUMP).to_ne_bytes(),
        ]
        .concat();
        request.resize(len, 0);
        let (mut answers, mut is_disturbed) = (Vec::new(), false);
        self.converse(&request, |message| match word(message, 6) & NLM_F_MULTIPART {
            0 => is_disturbed = true,
            _ => answers.push(message[HEADER_LEN..].to_vec()),
        })?;
        Ok((answers, is_disturbed))
    }

    /// In place of any others.
    pub fn subscribe(&self, groups: &[u32]) -> io::Result<()> {
        setsockopt(&self.0, sockopt::RcvBuf, &BACKLOG)?;
        let mask = groups.iter().fold(0, |mask, group| mask | 1 << (group - 1));
        let own: NetlinkAddr = getsockname(self.0.as_raw_fd())?;
        Ok(bind(self.0.as_raw_fd(), &NetlinkAddr::new(own.pid(), mask))?)
    }

    /// Passes on the notifications that are waiting, up to `limit` of them.
    pub fn listen(&mut self, limit: usize, mut each: impl FnMut(Heard)) -> io::Result<()> {
        let mut buffer = [0; DATAGRAM];
        for _ in 0..limit {
            match recv(self.0.as_raw_fd(), &mut buffer, MsgFlags::MSG_DONTWAIT) {
                Ok(len) => drop(read(&buffer[..len], &mut |message| parse(message, &mut each))),
                Err(Errno::ENOBUFS) => each(None),
                Err(Errno::EAGAIN) => break,
                Err(error) => return Err(error.into()),
            }
        }
        Ok(())
    }

    /// Whether a notification waits, or some have been lost.
    pub(super) fn has_news(&self) -> bool {
        poll(&mut [PollFd::new(self.0.as_fd(), PollFlags::POLLIN)], PollTimeout::ZERO) != Ok(0)
    }

    fn exchange(
        &mut self,
        message: Message,
        flags: u16,
        mut each: impl FnMut(Heard),
    ) -> io::Result<()> {
        let mut request = NetlinkMessage::from(message);
        request.header.flags = NLM_F_REQUEST | flags;
        request.finalize();
        let mut bytes = vec![0; request.buffer_len()];
        request.serialize(&mut bytes);
        self.converse(&bytes, |message| parse(message, &mut each))
    }

    fn of(protocol: SockProtocol) -> io::Result<Self> {
        Ok(Self(socket(AddressFamily::Netlink, SockType::Raw, SockFlag::SOCK_CLOEXEC, protocol)?))
    }

    fn converse(&mut self, request: &[u8], mut each: impl FnMut(&[u8])) -> io::Result<()> {
        retry(|| send(self.0.as_raw_fd(), request, MsgFlags::empty()))?;
        let mut buffer = [0; DATAGRAM];
        loop {
            let len = retry(|| recv(self.0.as_raw_fd(), &mut buffer, MsgFlags::empty()))?;
            if let Some(verdict) = read(&buffer[..len], &mut each) {
                return verdict;
            }
        }
    }
}

impl From<OwnedFd> for Netlink {
    fn from(fd: OwnedFd) -> Self {
        Self(fd)
    }
}

impl From<Netlink> for OwnedFd {
    fn from(netlink: Netlink) -> Self {
        netlink.0
    }
}

impl AsFd for Netlink {
    fn as_fd(&self) -> BorrowedFd<'_> {
        self.0.as_fd()
    }
}

/// Passes on the messages of one datagram. Returns the kernel's verdict if it ends an exchange.
fn read(mut datagram: &[u8], each: &mut impl FnMut(&[u8])) -> Option<io::Result<()>> {
    while let Some(&len) = datagram.first_chunk() {
        let len = (u32::from_ne_bytes(len) as usize).max(HEADER_LEN);
        let message = datagram.get(..len)?;
        match (
            word(message, 4),
            message[HEADER_LEN..].first_chunk().map(|&code| i32::from_ne_bytes(code)),
        ) {
            (NLMSG_ERROR | NLMSG_DONE, Some(code @ ..0)) => {
                return Some(Err(io::Error::from_raw_os_error(-code)));
            }
            (NLMSG_ERROR | NLMSG_DONE, _) => return Some(Ok(())),
            _ => each(message),
        }
        datagram = datagram.get(len.next_multiple_of(4)..).unwrap_or_default();
    }
    None
}

fn parse(message: &[u8], each: &mut impl FnMut(Heard)) {
    match NetlinkMessage::<Message>::deserialize(message).map(NetlinkMessage::into_parts) {
        Ok((header, NetlinkPayload::InnerMessage(message))) => each(Some((&message, header.flags))),
        _ => each(None),
    }
}

fn word(message: &[u8], at: usize) -> u16 {
    u16::from_ne_bytes([message[at], message[at + 1]])
}
