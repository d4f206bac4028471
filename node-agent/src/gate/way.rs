//! The way from an egress's NAT, or from an uplink, to the network of this process: a TUN, and a table that guards it.

use std::net::Ipv4Addr;
use std::os::fd::{AsFd, OwnedFd};
use std::process::Command;

use anyhow::{Context, Result, ensure};
use click_lite::driver::{Netlink, Tap};
use ipnet::Ipv4Net;
use netlink_packet_core::NLM_F_CREATE;
use netlink_packet_route::RouteNetlinkMessage as Message;
use netlink_packet_route::link::LinkMessage;
use nix::net::if_::if_nametoindex;

use super::nftables::{self, Passage};
use super::policy::Rule;
use crate::host::{self, tun};
use crate::node::{address, link_up};

/// Starts the names of the devices, by which a firewall can let them through.
const DEVICE: &str = "vini";
/// Each device gets a /30 from here. Link-local addresses are in nobody's way, and no slice can reach them.
const FIRST_SUBNET: Ipv4Addr = Ipv4Addr::new(169, 254, 64, 0);
const MOST_DEVICES: u32 = 4096;

pub(crate) struct Way {
    pub name: String,
    pub ifindex: u32,
    /// The host's address on it, and that of the slice's end.
    pub host: Ipv4Addr,
    pub guest: Ipv4Addr,
    /// The TUN, and the socket that owns the table.
    pub fds: [OwnedFd; 2],
}

/// With `routed`, those prefixes send through it as they are. Without, a NAT does.
pub(crate) fn open(rules: &[Rule], routed: Option<&[Ipv4Net]>) -> Result<Way> {
    let (device, name) = Tap::create_tun(&format!("{DEVICE}%d")).map_err(tun::explain)?;
    let number: u32 = name[DEVICE.len()..].parse()?;
    ensure!(number < MOST_DEVICES, "this host has too many egresses");
    let [host, guest] =
        [1, 2].map(|place| Ipv4Addr::from(u32::from(FIRST_SUBNET) + 4 * number + place));
    let ifindex = if_nametoindex(name.as_str())?;
    let table = nftables::install(&format!("{name}-{ifindex}"), ifindex, Passage { host, guest, routed }, rules)
        .context("cannot make an nftables table; egress needs Linux 5.12 or later, with nftables and its NAT, `fib` and `reject`")?;
    // The table sees IPv4 only. A kernel without IPv6 lacks the file.
    let ipv6 = format!("/proc/sys/net/ipv6/conf/{name}/disable_ipv6");
    if std::path::Path::new(&ipv6).exists() {
        std::fs::write(&ipv6, "1").context(ipv6)?;
    }
    let mut netlink = Netlink::open()?;
    netlink.change(address(ifindex, Ipv4Net::new_assert(host, 30).into()), NLM_F_CREATE)?;
    netlink.change(link_up(ifindex, Vec::new()), 0)?;
    Ok(Way { name, ifindex, host, guest, fds: [device.as_fd().try_clone_to_owned()?, table] })
}

/// Whoever else still holds its descriptor. The host's owner may have removed it already.
pub(crate) fn remove_device(ifindex: u32) {
    let mut link = LinkMessage::default();
    link.header.index = ifindex;
    let _ = Netlink::open().and_then(|mut netlink| netlink.change(Message::DelLink(link), 0));
}

pub(crate) fn own_addresses() -> Result<Vec<Ipv4Addr>> {
    Ok(nix::ifaddrs::getifaddrs()?
        .filter_map(|found| Some(found.address?.as_sockaddr_in()?.ip()))
        .collect())
}

pub(crate) fn check_forwarding() -> Result<()> {
    ensure!(
        host::sysctl("net.ipv4.ip_forward") == Some(1),
        "this host does not forward packets, which an egress as root and a multiplexer need. Allow it: `sudo sysctl net.ipv4.ip_forward=1`"
    );
    Ok(())
}

/// What to tell the host's owner if their firewall seems to be in the way. It is never changed.
pub(crate) fn firewall_warnings() -> Vec<String> {
    let by_iptables = |program: &str| {
        format!(
            "`sudo {program} -I FORWARD -i {DEVICE}+ -j ACCEPT; sudo {program} -I FORWARD -o {DEVICE}+ -j ACCEPT`"
        )
    };
    let remedies = nftables::closed_chains(DEVICE).unwrap_or_default().into_iter().map(|chain| match chain.as_str() {
        "ip filter FORWARD" => by_iptables("iptables"),
        _ => format!("`sudo nft 'insert rule {chain} iifname \"{DEVICE}*\" accept; insert rule {chain} oifname \"{DEVICE}*\" accept'`"),
    });
    let remedies = remedies.chain(is_legacy_closed().then(|| by_iptables("iptables-legacy")));
    remedies.map(|remedy| format!("this host's firewall drops forwarded packets, and so an egress's. Let them through: {remedy}")).collect()
}

fn is_legacy_closed() -> bool {
    // Asking would make the table if it were not there.
    let has_table = std::fs::read_to_string("/proc/net/ip_tables_names")
        .is_ok_and(|names| names.lines().any(|name| name == "filter"));
    let listing = has_table
        .then(|| {
            Command::new("iptables-legacy")
                .env("PATH", host::programs::search_path())
                .arg("-S")
                .output()
                .ok()
        })
        .flatten();
    listing
        .map(|listing| String::from_utf8_lossy(&listing.stdout).into_owned())
        .is_some_and(|rules| rules.contains("-P FORWARD DROP") && !rules.contains(DEVICE))
}
