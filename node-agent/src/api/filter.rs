//! The names in a capture's filter. tcpdump would ask the host's DNS for any that it does not know.

use std::net::{IpAddr, Ipv6Addr};

use super::{Family, HostPlan};

/// Those of pcap-filter(7) that have a meaning on Ethernet.
const KEYWORDS: &str = "and or not src dst host net mask port portrange proto protochain less \
    greater len length broadcast multicast ether link ip ip6 arp rarp tcp udp sctp icmp icmp6 igmp \
    igrp pim vrrp carp ah esp stp iso osi isis esis clnp is-is es-is l1 l2 iih lsp snp csnp psnp llc \
    vlan mpls pppoed pppoes geneve tcpflags icmptype icmpcode icmp6type icmp6code";
/// Those of constants such as `tcp-syn`.
const PREFIXES: [&str; 3] = ["tcp-", "icmp-", "icmp6-"];
/// After these, a word is looked up in `/etc/services` or `/etc/protocols`.
const BEFORE_LOCAL_NAMES: [&str; 4] = ["port", "portrange", "proto", "protochain"];

impl HostPlan {
    /// With addresses in place of the names of nodes and interfaces. Any other name is the error.
    pub(crate) fn expand_filter(&self, filter: &str) -> Result<String, String> {
        let is_of_word = |c: char| c.is_alphanumeric() || "_-.:\\".contains(c);
        let (mut expanded, mut rest, mut last, mut family) = (String::new(), filter, "", None);
        while let Some(start) = rest.find(is_of_word) {
            let end = rest[start..].find(|c| !is_of_word(c)).map_or(rest.len(), |len| start + len);
            let word = &rest[start..end];
            let mut addresses = self.addresses_of(word).filter(|_| {
                last == "host" || !is_known(word) && !BEFORE_LOCAL_NAMES.contains(&last)
            });
            family = family.filter(|_| !rest[..start].contains(['&', '|']));
            addresses.iter_mut().for_each(|all| {
                all.retain(|&address| family.is_none_or(|family| Family::of(address) == family));
            });
            expanded += &rest[..start];
            match addresses {
                Some(all) if all.is_empty() => return Err(format!("`{word}` has no such address")),
                Some(all) => {
                    let each = Vec::from_iter(all.iter().map(IpAddr::to_string));
                    expanded += &format!("({})", each.join(" or "));
                }
                None if is_known(word) || BEFORE_LOCAL_NAMES.contains(&last) => expanded += word,
                None => return Err(format!("`{word}` is no node, address or word of a filter")),
            }
            family = match word {
                "ip" | "arp" => Some(Family::Ipv4),
                "ip6" => Some(Family::Ipv6),
                "and" | "or" => None,
                _ => family,
            };
            (last, rest) = (word, &rest[end..]);
        }
        Ok(expanded + rest)
    }

    /// All of a node's, or those of `INTERFACE.NODE`.
    fn addresses_of(&self, name: &str) -> Option<Vec<IpAddr>> {
        let (wanted, name) = name.split_once('.').map_or((None, name), |(a, b)| (Some(a), b));
        let node = self.real_nodes().find(|node| node.name == name)?;
        let interfaces = node.interfaces.iter().filter(|it| wanted.is_none_or(|w| it.name == w));
        let of_interfaces = interfaces.flat_map(|it| it.all_addresses()).map(|it| it.addr());
        let own = node.addresses.iter().copied().filter(|_| wanted.is_none());
        Some(own.chain(of_interfaces).collect())
    }
}

fn is_known(word: &str) -> bool {
    let is_hex = |text: &str| text.chars().all(|c| c.is_ascii_hexdigit());
    let is_mac = word.split(':').count() == 6 && word.split(':').all(is_hex);
    let is_plain = |part: &str| {
        part.chars().all(|c| c.is_ascii_digit() || ".-".contains(c))
            || part.strip_prefix("0x").is_some_and(is_hex)
            || KEYWORDS.split(' ').any(|keyword| keyword == part)
            || PREFIXES.iter().any(|prefix| part.starts_with(prefix)) && !part.contains('.')
    };
    is_mac || word.parse::<Ipv6Addr>().is_ok() || word.split(':').all(is_plain)
}
