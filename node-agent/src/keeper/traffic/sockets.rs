//! Sockets of a node's kernel, as flows need them.

use std::io::{ErrorKind, IoSliceMut};
use std::net::{IpAddr, SocketAddr};
use std::os::fd::{AsFd, AsRawFd};
use std::time::{Duration, SystemTime, UNIX_EPOCH};

use anyhow::{Context, Result};
use click_lite::Time;
use click_lite::driver::now;
use nix::sys::socket::{ControlMessageOwned, MsgFlags, recvmsg};
use nix::sys::time::TimeSpec;
use socket2::{SockAddr, Socket};

use crate::api::{Family, Pair};
use crate::keeper::member::Member;

/// Below those of receivers, and those that the kernel hands out.
const FIRST_SOURCE_PORT: u64 = 10_000;
const SOURCE_PORTS: u64 = 10_000;
/// The flow that a change has replaced gets a second to let go of its port.
const BIND_TRIES: u32 = 50;
const BIND_PAUSE: Duration = Duration::from_millis(20);

pub(super) struct Datagram {
    pub len: usize,
    /// When the node's kernel got it, so this thread's wake-up adds nothing.
    pub arrival: Time,
    /// How many the socket has dropped so far, if it was asked to tell.
    pub drops: u32,
}

/// Its port follows from the seed, so that it takes the same of several paths in each run.
pub(super) fn source(member: &Member, pair: &Pair, is_stream: bool, stream: u16) -> Result<Socket> {
    let socket = open(member, pair.to, is_stream)?;
    let port = FIRST_SOURCE_PORT + (pair.seed % SOURCE_PORTS + u64::from(stream)) % SOURCE_PORTS;
    // If a program of the node has it, any other will do.
    let _ = socket.bind(&any_address(pair.to, port as u16));
    Ok(socket)
}

/// For packets to any of the node's addresses of the same family as `address`.
pub(super) fn sink(member: &Member, address: IpAddr, is_stream: bool, port: u16) -> Result<Socket> {
    let socket = open(member, address, is_stream)?;
    let bind = || socket.bind(&any_address(address, port));
    for _ in 0..BIND_TRIES {
        match bind() {
            Err(error) if error.kind() == ErrorKind::AddrInUse => std::thread::sleep(BIND_PAUSE),
            outcome => return Ok(outcome.map(|()| socket)?),
        }
    }
    let node = &member.plan.name;
    bind().with_context(|| format!("port {port} of node {node} is taken; give another `port`"))?;
    Ok(socket)
}

/// Reads the start of the next one. The socket must have been asked for timestamps.
pub(super) fn receive(socket: impl AsFd, start: &mut [u8]) -> Option<Datagram> {
    let (mut data, mut space) = ([IoSliceMut::new(start)], nix::cmsg_space!(TimeSpec, u32));
    let (fd, flags) = (socket.as_fd().as_raw_fd(), MsgFlags::MSG_DONTWAIT | MsgFlags::MSG_TRUNC);
    let message = recvmsg::<()>(fd, &mut data, Some(&mut space), flags).ok()?;
    let mut datagram = Datagram { len: message.bytes, arrival: now(), drops: 0 };
    for note in message.cmsgs().ok()? {
        match note {
            ControlMessageOwned::ScmTimestampns(stamp) => {
                datagram.arrival = monotonic(UNIX_EPOCH + Duration::from(stamp));
            }
            ControlMessageOwned::RxqOvfl(count) => datagram.drops = count,
            _ => {}
        }
    }
    Some(datagram)
}

/// The clocks are read again if this thread was held up between the two.
fn monotonic(time: SystemTime) -> Time {
    let read = || (now(), SystemTime::now(), now());
    let is_close =
        |&(before, _, after): &(Time, _, Time)| after < before + Duration::from_micros(50);
    let (_, wall, after) = Some(read()).filter(is_close).unwrap_or_else(read);
    after - wall.duration_since(time).unwrap_or_default()
}

fn open(member: &Member, address: IpAddr, is_stream: bool) -> Result<Socket> {
    let socket = Socket::from(member.node.inet_socket(Family::of(address), is_stream)?);
    socket.set_nonblocking(true)?;
    socket.set_reuse_address(true)?;
    if address.is_ipv6() {
        socket.set_only_v6(true)?;
    }
    Ok(socket)
}

fn any_address(like: IpAddr, port: u16) -> SockAddr {
    SocketAddr::new(Family::of(like).everything().addr(), port).into()
}
