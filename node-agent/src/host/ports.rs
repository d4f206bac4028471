//! The UDP socket of a share's tunnels. The agent makes it, as a slice has no way to the host's network.

use std::net::{Ipv4Addr, Ipv6Addr, SocketAddr, UdpSocket};
use std::ops::RangeInclusive;
use std::os::fd::AsRawFd;

use anyhow::{Context, Result, bail};
use nix::errno::Errno;
use nix::sys::socket::{
    AddressFamily, SockFlag, SockType, SockaddrStorage, bind, setsockopt, socket, sockopt,
};

/// Some tens of milliseconds at full speed. Without privilege, `net.core.rmem_max` caps it.
const BUFFER: usize = 16 << 20;

/// On the first free port, for IPv6 as well if the kernel has it.
pub(crate) fn bind_tunnel(ports: &RangeInclusive<u16>) -> Result<UdpSocket> {
    let open = |family| socket(family, SockType::Datagram, SockFlag::SOCK_CLOEXEC, None);
    let (fd, any) = match open(AddressFamily::Inet6) {
        Ok(fd) => {
            setsockopt(&fd, sockopt::Ipv6V6Only, &false)?;
            (fd, Ipv6Addr::UNSPECIFIED.into())
        }
        Err(_) => (
            open(AddressFamily::Inet).context("cannot open a UDP socket")?,
            Ipv4Addr::UNSPECIFIED.into(),
        ),
    };
    setsockopt(&fd, sockopt::RcvBufForce, &BUFFER)
        .or_else(|_| setsockopt(&fd, sockopt::RcvBuf, &BUFFER))?;
    setsockopt(&fd, sockopt::SndBufForce, &BUFFER)
        .or_else(|_| setsockopt(&fd, sockopt::SndBuf, &BUFFER))?;
    for port in ports.clone() {
        match bind(fd.as_raw_fd(), &SockaddrStorage::from(SocketAddr::new(any, port))) {
            Err(Errno::EADDRINUSE) => {}
            outcome => {
                return outcome
                    .map(|()| fd.into())
                    .with_context(|| format!("cannot use UDP port {port}"));
            }
        }
    }
    bail!(
        "the UDP ports for tunnels, {} to {}, are all taken; give the agent others with `--tunnel-ports`",
        ports.start(),
        ports.end()
    )
}
