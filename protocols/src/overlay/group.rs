//! Sockets for an IPv4 multicast group. The machine's routes choose the interface, and without one all are used.

use std::io::{self, ErrorKind};
use std::net::{Ipv4Addr, SocketAddr, SocketAddrV4, UdpSocket};

use nix::net::if_::InterfaceFlags;
use socket2::{Domain, SockRef, Socket, Type};

/// Others on this machine can listen there too. It does not block.
pub fn listen(group: SocketAddrV4) -> io::Result<UdpSocket> {
    let join = || {
        let socket = Socket::new(Domain::IPV4, Type::DGRAM, None)?;
        socket.set_reuse_address(true)?;
        socket.set_nonblocking(true)?;
        socket.set_multicast_all_v4(false)?;
        socket.bind(&group.into())?;
        let join_on = |interface| socket.join_multicast_v4(group.ip(), &interface);
        join_on(Ipv4Addr::UNSPECIFIED).or_else(|_| on_each_interface(join_on))?;
        io::Result::Ok(socket.into())
    };
    join()
        .map_err(|why| io::Error::new(why.kind(), format!("cannot join the group {group}: {why}")))
}

pub fn send(socket: &UdpSocket, bytes: &[u8], group: SocketAddr, ttl: u8) -> io::Result<()> {
    socket.set_multicast_ttl_v4(ttl.into())?;
    let send_on = |interface| {
        SockRef::from(socket).set_multicast_if_v4(&interface)?;
        socket.send_to(bytes, group).map(drop)
    };
    match send_on(Ipv4Addr::UNSPECIFIED) {
        Err(error) if error.kind() == ErrorKind::NetworkUnreachable => on_each_interface(send_on),
        outcome => outcome,
    }
}

/// It succeeds if one does.
fn on_each_interface(work: impl Fn(Ipv4Addr) -> io::Result<()>) -> io::Result<()> {
    let able = InterfaceFlags::IFF_UP | InterfaceFlags::IFF_MULTICAST;
    let found = nix::ifaddrs::getifaddrs()?.filter(|it| it.flags.contains(able));
    let found =
        found.filter_map(|it| Some((it.address?.as_sockaddr_in()?.ip(), it.interface_name)));
    let mut found = Vec::from_iter(found);
    found.dedup_by(|later, earlier| later.1 == earlier.1);
    let none = Err(io::Error::other("no interface has multicast and an IPv4 address"));
    found.into_iter().map(|(address, _)| work(address)).fold(none, Result::or)
}
