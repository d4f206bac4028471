//! What a node can do that the engine cannot honour, and how each shows in the kernel's answers.
//!
//! Netlink's are read as bytes, since a kind of qdisc or rule that a library does not know must not
//! hide the others.

use netlink_packet_core::NlasIterator;
use schemars::JsonSchema;
use serde::{Deserialize, Serialize};

/// Why a node's kernel has to forward.
#[derive(
    Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize, JsonSchema,
)]
#[serde(rename_all = "snake_case")]
pub enum Obstacle {
    Nftables,
    /// A table of legacy iptables.
    Iptables,
    PolicyRule,
    Qdisc,
    /// A bridge, a tunnel or another device of the node's own making.
    Device,
    Xdp,
    ForwardingOff,
    RpFilter,
    /// A packet socket, as `tcpdump` has.
    Capture,
}

/// A kind of dump: its request's type, and the length of the header of that and of each answer.
#[derive(Clone, Copy)]
pub(crate) struct Dump(pub u16, pub usize);

pub(crate) const RULES: Dump = Dump(34, 12);
pub(crate) const QDISCS: Dump = Dump(38, 20);
pub(crate) const SETTINGS: Dump = Dump(82, 4);
/// On a netfilter socket.
pub(crate) const CHAINS: Dump = Dump(10 << 8 | 4, 4);

const INET: u8 = 2;
const INET6: u8 = 10;
const MAIN_TABLE: u8 = 254;
/// In place of an interface's index.
const ALL: u32 = u32::MAX;

/// Only the kernel's own rules may be there, and with them the one for the main table.
pub(crate) fn in_rules(rules: &[Vec<u8>]) -> Option<Obstacle> {
    const PROTOCOL: u16 = 21;
    const BY_KERNEL: u8 = 2;
    let is_altered = [INET, INET6].into_iter().any(|family| {
        let mut own = rules.iter().filter(|rule| rule.first() == Some(&family)).peekable();
        own.clone().any(|rule| attribute(rule, RULES, PROTOCOL) != Some([BY_KERNEL]))
            || own.peek().is_some() && own.all(|rule| rule.get(4) != Some(&MAIN_TABLE))
    });
    is_altered.then_some(Obstacle::PolicyRule)
}

/// A device's default one has the handle 0.
pub(crate) fn in_qdisc(qdisc: &[u8]) -> Option<Obstacle> {
    (qdisc.get(8..12)? != [0; 4]).then_some(Obstacle::Qdisc)
}

/// IPv4 forwards by the setting of the interface that a packet came by, and IPv6 by that of `all`.
pub(crate) fn in_settings(settings: &[u8], is_tap: impl Fn(u32) -> bool) -> Option<Obstacle> {
    let [ifindex, forwarding, rp_filter] =
        [1, 2, 3].map(|kind| attribute(settings, SETTINGS, kind).map(u32::from_ne_bytes));
    match (*settings.first()?, ifindex?) {
        (INET, ifindex) if forwarding == Some(0) && is_tap(ifindex) => {
            Some(Obstacle::ForwardingOff)
        }
        (INET6, ALL) if forwarding == Some(0) => Some(Obstacle::ForwardingOff),
        (INET, ifindex) if rp_filter > Some(0) && (ifindex == ALL || is_tap(ifindex)) => {
            Some(Obstacle::RpFilter)
        }
        _ => None,
    }
}

/// Whether these are the settings for all interfaces of a family, and have forwarding off.
pub(crate) fn stops_transit(settings: &[u8], is_ipv6: bool) -> bool {
    let [ifindex, forwarding] =
        [1, 2].map(|kind| attribute(settings, SETTINGS, kind).map(u32::from_ne_bytes));
    settings.first() == Some(if is_ipv6 { &INET6 } else { &INET })
        && (ifindex, forwarding) == (Some(ALL), Some(0))
}

/// A chain on a hook does nothing while it has no rule and accepts.
pub(crate) fn in_chain(chain: &[u8]) -> Option<Obstacle> {
    const DROP: u32 = 0;
    let [policy, uses] = [5, 6].map(|kind| attribute(chain, CHAINS, kind).map(u32::from_be_bytes));
    (policy? == DROP || uses != Some(0)).then_some(Obstacle::Nftables)
}

/// `listing` is `/proc/net/packet`. Sockets for other protocols, such as ARP, see all they want anyway.
/// One for protocol 0 is about to become a capture.
///
/// With `has_frr_sockets`, FRR's do not count: IS-IS has a datagram socket for all protocols on each interface,
/// and BFD a raw one for IPv4 on all. While those are being bound they look like tcpdump's, and so one of that look
/// counts only if it `has_lasted`, by its inode.
pub(crate) fn in_packet_sockets(
    listing: &str,
    has_frr_sockets: bool,
    mut has_lasted: impl FnMut(&str) -> bool,
) -> Option<Obstacle> {
    let sees_transit = |line: &str| match Vec::from_iter(line.split_whitespace().skip(2))[..] {
        ["2", "0003", "0", .., inode] | [_, "0000", .., inode] if has_frr_sockets => {
            has_lasted(inode)
        }
        ["2", "0003", ..] | ["3", "0800", "0", ..] if has_frr_sockets => false,
        [_, "0000" | "0003" | "0800" | "86dd", ifindex, ..] => ifindex != "1",
        _ => false,
    };
    listing.lines().skip(1).any(sees_transit).then_some(Obstacle::Capture)
}

fn attribute<const N: usize>(
    message: &[u8],
    Dump(_, header_len): Dump,
    kind: u16,
) -> Option<[u8; N]> {
    let found = NlasIterator::new(message.get(header_len..)?)
        .flatten()
        .find(|attribute| attribute.kind() == kind)?;
    found.value().try_into().ok()
}
