//! A node's kernel settings.
//!
//! A new namespace inherits the host's IPv4 settings, so every one that changes forwarding is
//! stated here. An experiment then means the same on every host.

use std::io::ErrorKind;

use anyhow::{Context, Result};

use crate::api::{Family, NodeKind, NodePlan};

pub(super) fn set_defaults(node: &NodePlan) -> Result<()> {
    let is_router = node.kind == NodeKind::Router;
    let flag = |on: bool| if on { "1" } else { "0" };
    let of_interfaces = [
        ("forwarding", flag(is_router)),
        // Asymmetric paths are ordinary here.
        ("rp_filter", "0"),
        ("send_redirects", "0"),
        ("accept_redirects", "0"),
        ("accept_local", "0"),
        ("arp_filter", "0"),
        ("arp_ignore", "0"),
        ("proxy_arp", "0"),
        // So that a host with two links uses the one that has a carrier.
        ("ignore_routes_with_linkdown", flag(!is_router)),
    ];
    for (key, value) in of_interfaces {
        for scope in ["all", "default"] {
            write(&format!("net.ipv4.conf.{scope}.{key}"), value)?;
        }
    }
    // Or traceroute would show gaps that the network does not have.
    write("net.ipv4.icmp_ratelimit", "0")?;
    write("net.ipv4.icmp_ratemask", "0")?;
    write("net.ipv4.ping_group_range", "0 0")?;
    // Linux's 4 MiB hold a flow with a round trip of 100 ms to 260 Mbit/s.
    write("net.ipv4.tcp_wmem", "4096 16384 16777216")?;
    write("net.ipv4.tcp_rmem", "4096 131072 33554432")?;

    // Kernels without IPv6 or multipath lack these, and those before 6.11 lack the seed.
    let hash_seed = (node.seed as u32 >> 1).max(1).to_string();
    let optional = [
        // Or an idle link would carry router solicitations.
        ("net.ipv6.conf.default.disable_ipv6", "1"),
        ("net.ipv6.conf.all.forwarding", flag(is_router)),
        ("net.ipv6.icmp.ratelimit", "0"),
        ("net.ipv6.icmp.ratemask", "\n"),
        // By ports too, as the engine does.
        ("net.ipv6.fib_multipath_hash_policy", "1"),
        ("net.ipv4.fib_multipath_hash_policy", "1"),
        ("net.ipv4.fib_multipath_hash_seed", &hash_seed),
    ];
    for (key, value) in optional {
        match std::fs::write(path(key), value) {
            Err(error) if error.kind() == ErrorKind::NotFound => {}
            outcome => outcome.with_context(|| format!("cannot set {key}"))?,
        }
    }
    if node.address(Family::Ipv6).is_some() {
        write("net.ipv6.conf.lo.disable_ipv6", "0")?;
    }
    Ok(())
}

/// So that its addresses work at once, and outlast its being set down.
pub(super) fn enable_ipv6(interface: &str, kind: NodeKind) -> Result<()> {
    write("net.ipv6.conf.all.accept_dad", "0")?;
    let settings = [
        ("accept_dad", "0"),
        ("accept_ra", "0"),
        ("router_solicitations", "0"),
        ("accept_redirects", "0"),
        ("addr_gen_mode", "0"),
        ("keep_addr_on_down", "1"),
        ("ignore_routes_with_linkdown", if kind == NodeKind::Host { "1" } else { "0" }),
        ("disable_ipv6", "0"),
    ];
    settings
        .into_iter()
        .try_for_each(|(key, value)| write(&format!("net.ipv6.conf.{interface}.{key}"), value))
}

/// Those that depend on the node's interfaces, and then the experiment's.
pub(super) fn set_own(node: &NodePlan) -> Result<()> {
    write("net.ipv4.igmp_max_memberships", &(20 + 2 * node.interfaces.len()).to_string())?;
    node.sysctl.iter().try_for_each(|(key, value)| write(key, value))
}

fn write(key: &str, value: &str) -> Result<()> {
    std::fs::write(path(key), value).map_err(|error| match error.kind() {
        ErrorKind::NotFound => anyhow::anyhow!("this kernel gives a node no sysctl {key}"),
        _ => anyhow::anyhow!("cannot set the sysctl {key} to `{value}`: {error}"),
    })
}

fn path(key: &str) -> String {
    format!("/proc/sys/{}", key.replace('.', "/"))
}
