//! A member's sockets.

use std::io;
use std::net::{SocketAddr, UdpSocket};
use std::os::fd::AsRawFd;

use nix::errno::Errno;
use nix::libc;
use socket2::{Domain, SockRef, Socket, Type};

use super::group;
use super::machine::{Source, Transmit, Way};

/// The kernel gives at most `net.core.rmem_max`.
const BUFFER: usize = 4 << 20;
/// RFC 2113's option.
const ROUTER_ALERT: [u8; 4] = [0x94, 4, 0, 0];

pub(crate) struct Sockets {
    main: UdpSocket,
    /// It only listens to these.
    pub groups: Vec<UdpSocket>,
    /// A raw one.
    grabber: Option<UdpSocket>,
}

impl Sockets {
    pub fn new(main: UdpSocket) -> io::Result<Self> {
        main.set_nonblocking(true)?;
        SockRef::from(&main).set_recv_buffer_size(BUFFER)?;
        Ok(Self { main, groups: Vec::new(), grabber: None })
    }

    /// Sends packets of this IP protocol with a router alert, and takes those of others out of the kernel's forwarding.
    pub fn grab(self, protocol: u8) -> io::Result<Self> {
        let raw = Socket::new(Domain::IPV4, Type::RAW, Some(i32::from(protocol).into()))?;
        raw.set_nonblocking(true)?;
        set_option(&raw, libc::IP_OPTIONS, ROUTER_ALERT)?;
        set_option(&raw, libc::IP_ROUTER_ALERT, 1i32.to_ne_bytes())?;
        Ok(Self { grabber: Some(raw.into()), ..self })
    }

    /// Each with what makes a [`Source`] of a sender's address.
    pub fn all(&self) -> impl Iterator<Item = (&UdpSocket, fn(SocketAddr) -> Source)> {
        let udp = [&self.main].into_iter().chain(&self.groups).map(|it| (it, canonical as _));
        udp.chain(self.grabber.iter().map(|it| (it, (|_| Source::Grabbed) as fn(_) -> _)))
    }

    pub fn send(&self, Transmit { to, way, bytes }: Transmit) -> io::Result<()> {
        match way {
            Way::Plain => self.main.send_to(&bytes, to).map(drop),
            Way::Scoped(ttl) if to.ip().is_multicast() => group::send(&self.main, &bytes, to, ttl),
            Way::Scoped(ttl) => {
                let usual = self.main.ttl()?;
                self.main.set_ttl(ttl.into())?;
                let sent = self.main.send_to(&bytes, to);
                sent.and(self.main.set_ttl(usual))
            }
            Way::Grabbable => {
                self.grabber.as_ref().ok_or(Errno::ENOTSOCK)?.send_to(&bytes, to).map(drop)
            }
        }
    }
}

/// An IPv6 socket gives IPv4 addresses in disguise.
fn canonical(mut source: SocketAddr) -> Source {
    source.set_ip(source.ip().to_canonical());
    Source::Udp(source)
}

fn set_option(socket: &Socket, option: libc::c_int, value: [u8; 4]) -> io::Result<()> {
    let (fd, len) = (socket.as_raw_fd(), value.len() as libc::socklen_t);
    // SAFETY: the call reads `len` bytes, which outlive it.
    let outcome =
        unsafe { libc::setsockopt(fd, libc::IPPROTO_IP, option, value.as_ptr().cast(), len) };
    Ok(Errno::result(outcome).map(drop)?)
}
