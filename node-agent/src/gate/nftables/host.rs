//! Looks for what in the host's own tables would drop an egress's packets.

use std::io;

use netlink_packet_netfilter::NetfilterProtoFamily as Family;
use netlink_packet_netfilter::nftables::{
    ChainAttribute, ChainMessage, Hook, NfTablesMessage, RuleAttribute, RuleMessage,
};
use nix::libc;

use super::socket::{dump, open};

/// The host's chains that drop forwarded packets by default, in tables where no rule names `word`.
pub fn closed_chains(word: &str) -> io::Result<Vec<String>> {
    let socket = open()?;
    let mut named = Vec::new();
    dump(
        &socket,
        NfTablesMessage::GetRule(RuleMessage { attributes: Vec::new() }),
        |_, message, bytes| {
            if let NfTablesMessage::NewRule(rule) = message
                && bytes.windows(word.len()).any(|part| part == word.as_bytes())
            {
                named.extend(rule.attributes.into_iter().filter_map(|found| {
                    if let RuleAttribute::Table(table) = found { Some(table) } else { None }
                }));
            }
        },
    )?;
    let mut closed = Vec::new();
    dump(
        &socket,
        NfTablesMessage::GetChain(ChainMessage { attributes: Vec::new() }),
        |family, message, _| {
            let (NfTablesMessage::NewChain(chain), Family::IPv4 | Family::Inet) = (message, family)
            else {
                return;
            };
            let (mut table, mut name, mut is_forward, mut drops) =
                (String::new(), String::new(), false, false);
            for attribute in chain.attributes {
                match attribute {
                    ChainAttribute::Table(text) => table = text,
                    ChainAttribute::Name(text) => name = text,
                    ChainAttribute::Hook(hook) => is_forward = hook.iter().any(is_of_forwarding),
                    ChainAttribute::Policy(policy) => drops = policy == libc::NF_DROP as u32,
                    _ => {}
                }
            }
            if is_forward && drops && !named.contains(&table) {
                closed.push(format!(
                    "{} {table} {name}",
                    if family == Family::Inet { "inet" } else { "ip" }
                ));
            }
        },
    )?;
    Ok(closed)
}

fn is_of_forwarding(hook: &Hook) -> bool {
    matches!(hook, Hook::Number(number) if u32::from(*number) == libc::NF_INET_FORWARD as u32)
}
