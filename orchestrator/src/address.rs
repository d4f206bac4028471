//! The address by which others reach a server of this machine.

use std::net::{IpAddr, Ipv4Addr, SocketAddr};

use nix::net::if_::InterfaceFlags;

use crate::trust::Token;
use crate::yaml::Complaint;

pub fn advertised(stated: Option<&str>, listening: SocketAddr) -> Result<String, Complaint> {
    let port = listening.port();
    let Some(stated) = stated else {
        let own = Some(listening.ip())
            .filter(|ip| !ip.is_unspecified())
            .or_else(|| own_address(listening.is_ipv6()));
        return Ok(SocketAddr::new(own.unwrap_or(Ipv4Addr::LOCALHOST.into()), port).to_string());
    };
    with_port(stated, port)
}

/// `port` is for an address that has none.
pub fn with_port(stated: &str, port: u16) -> Result<String, Complaint> {
    let forms = match stated.parse::<IpAddr>() {
        Ok(ip) => vec![SocketAddr::new(ip, port).to_string()],
        Err(_) => vec![stated.into(), format!("{stated}:{port}")],
    };
    let bad = Complaint::new(
        format!("`{stated}` is no host name or address"),
        "write it as `lab.example.org` or `192.0.2.1:1234`",
    );
    forms.into_iter().find(|form| Token::is_address(form)).ok_or(bad)
}

/// The first that other machines might reach, IPv4 before IPv6.
fn own_address(may_be_ipv6: bool) -> Option<IpAddr> {
    let interfaces = nix::ifaddrs::getifaddrs().ok()?;
    let usable = interfaces.filter(|found| {
        found.flags.contains(InterfaceFlags::IFF_UP)
            && !found
                .flags
                .intersects(InterfaceFlags::IFF_LOOPBACK | InterfaceFlags::IFF_POINTOPOINT)
    });
    let addresses = usable.filter_map(|found| found.address).filter_map(|address| {
        let v6 = address
            .as_sockaddr_in6()
            .map(|v6| v6.ip())
            .filter(|ip| may_be_ipv6 && !ip.is_unicast_link_local());
        address.as_sockaddr_in().map(|v4| v4.ip().into()).or(v6.map(IpAddr::V6))
    });
    addresses.min_by_key(IpAddr::is_ipv6)
}
