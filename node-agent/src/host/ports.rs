//! The UDP sockets of tunnels and VPNs. The agent makes them, as a slice has no way to the host's network.

use std::net::{Ipv4Addr, Ipv6Addr, SocketAddr, UdpSocket};
use std::ops::RangeInclusive;
use std::os::fd::AsRawFd;

use anyhow::{Context, Result};
use nix::errno::Errno;
use nix::sys::socket::{
    AddressFamily, SockFlag, SockType, SockaddrStorage, bind, setsockopt, socket, sockopt,
};

/// Some tens of milliseconds at full speed. Without privilege, `net.core.rmem_max` caps it.
const BUFFER: usize = 16 << 20;

pub(crate) fn bind_tunnel(ports: &RangeInclusive<u16>) -> Result<UdpSocket> {
    let (first, last) = (ports.start(), ports.end());
    bind_first(ports.clone())?.with_context(|| format!("the UDP ports for tunnels, {first} to {last}, are all taken; give the agent others with `--tunnel-ports`"))
}

/// On the first free port, for IPv6 as well if the kernel has it.
pub(crate) fn bind_first(ports: RangeInclusive<u16>) -> Result<Option<UdpSocket>> {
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
    for port in ports {
        match bind(fd.as_raw_fd(), &SockaddrStorage::from(SocketAddr::new(any, port))) {
            Err(Errno::EADDRINUSE) => {}
            outcome => {
                return outcome
                    .map(|()| Some(fd.into()))
                    .with_context(|| format!("cannot use UDP port {port}"));
            }
        }
    }
    Ok(None)
}
