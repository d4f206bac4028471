//! Talks to the kernel's nftables over netlink.

use std::io;
use std::os::fd::{AsRawFd, OwnedFd};

use netlink_packet_core::{
    NLM_F_APPEND, NLM_F_CREATE, NLM_F_DUMP, NLM_F_EXCL, NLM_F_REQUEST, NetlinkMessage,
    NetlinkPayload,
};
use netlink_packet_netfilter::nftables::NfTablesMessage;
use netlink_packet_netfilter::none::ControlMessage;
use netlink_packet_netfilter::{
    NetfilterHeader, NetfilterMessage, NetfilterMessageInner, NetfilterProtoFamily as Family,
};
use nix::errno::Errno;
use nix::libc;
use nix::sys::socket::{
    AddressFamily, MsgFlags, SockFlag, SockProtocol, SockType, recv, send, socket,
};

pub(super) fn open() -> io::Result<OwnedFd> {
    Ok(socket(
        AddressFamily::Netlink,
        SockType::Raw,
        SockFlag::SOCK_CLOEXEC,
        SockProtocol::NetlinkNetFilter,
    )?)
}

/// The kernel has done the work when the call returns, and answers only to complain.
pub(super) fn commit(socket: &OwnedFd, changes: &[NfTablesMessage]) -> io::Result<()> {
    let control = |message: ControlMessage| {
        encode(
            NetfilterHeader::new(Family::Unspec, 0, libc::NFNL_SUBSYS_NFTABLES as u16),
            message,
            0,
        )
    };
    let body = changes.iter().flat_map(|change| {
        let flags =
            if matches!(change, NfTablesMessage::NewRule(_)) { NLM_F_APPEND } else { NLM_F_EXCL };
        encode(NetfilterHeader::new(Family::IPv4, 0, 0), change.clone(), NLM_F_CREATE | flags)
    });
    let batch =
        [control(ControlMessage::BatchBegin), body.collect(), control(ControlMessage::BatchEnd)]
            .concat();
    send(socket.as_raw_fd(), &batch, MsgFlags::empty())?;
    let mut answer = vec![0; 1 << 16];
    match recv(socket.as_raw_fd(), &mut answer, MsgFlags::MSG_DONTWAIT) {
        Err(Errno::EAGAIN) => Ok(()),
        len => read(&answer[..len?], &mut |_, _, _| {}).unwrap_or(Ok(())),
    }
}

pub(super) fn dump(
    socket: &OwnedFd,
    request: NfTablesMessage,
    mut each: impl FnMut(Family, NfTablesMessage, &[u8]),
) -> io::Result<()> {
    send(
        socket.as_raw_fd(),
        &encode(NetfilterHeader::new(Family::Unspec, 0, 0), request, NLM_F_DUMP),
        MsgFlags::empty(),
    )?;
    let mut answer = vec![0; 1 << 16];
    loop {
        let len = recv(socket.as_raw_fd(), &mut answer, MsgFlags::empty())?;
        if let Some(outcome) = read(&answer[..len], &mut each) {
            return outcome;
        }
    }
}

/// Returns the kernel's verdict, if the datagram has one. What cannot be understood is passed over.
fn read(
    mut datagram: &[u8],
    each: &mut impl FnMut(Family, NfTablesMessage, &[u8]),
) -> Option<io::Result<()>> {
    while let Some(bytes) = datagram
        .first_chunk()
        .and_then(|&len| datagram.get(..(u32::from_ne_bytes(len) as usize).max(4)))
    {
        match NetlinkMessage::<NetfilterMessage>::deserialize(bytes).map(|message| message.payload)
        {
            Ok(NetlinkPayload::InnerMessage(NetfilterMessage {
                header,
                inner: NetfilterMessageInner::NfTables(message),
                ..
            })) => each(header.family, message, bytes),
            Ok(NetlinkPayload::Error(error)) => return Some(Err(error.to_io())),
            Ok(NetlinkPayload::Done(_)) => return Some(Ok(())),
            _ => {}
        }
        datagram = datagram.get(bytes.len().next_multiple_of(4)..).unwrap_or_default();
    }
    None
}

fn encode(header: NetfilterHeader, inner: impl Into<NetfilterMessageInner>, flags: u16) -> Vec<u8> {
    let mut message = NetlinkMessage::from(NetfilterMessage::new(header, inner));
    message.header.flags = NLM_F_REQUEST | flags;
    message.finalize();
    let mut bytes = vec![0; message.buffer_len()];
    message.serialize(&mut bytes);
    bytes
}
