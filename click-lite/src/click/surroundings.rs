//! What a graph's arguments can name: its node's interfaces, and the slice's addresses.

use std::cell::RefCell;
use std::collections::BTreeMap;
use std::net::Ipv4Addr;

use ipnet::Ipv4Net;

use crate::config::{Named, Names};
use crate::graph::ElementId;
use crate::packet::ethernet::Mac;

pub(crate) struct Surroundings<'a> {
    pub node: &'a str,
    pub seed: u64,
    pub names: &'a Names,
    /// Each with its port, unless that is yet to be made.
    pub interfaces: BTreeMap<&'a str, Option<usize>>,
    pub first_id: ElementId,
    pub asked: RefCell<Asked>,
}

/// What a graph has looked up. It must be made anew when an answer changes.
#[derive(Default)]
pub(crate) struct Asked {
    names: BTreeMap<String, Option<Named>>,
    interfaces: BTreeMap<String, Option<Option<usize>>>,
}

impl Surroundings<'_> {
    pub fn agree_with(&self, asked: &Asked) -> bool {
        asked.names.iter().all(|(name, answer)| self.find(name) == *answer)
            && asked
                .interfaces
                .iter()
                .all(|(name, answer)| self.interfaces.get(name.as_str()) == answer.as_ref())
    }

    pub fn port(&self, interface: &str) -> Result<Option<usize>, String> {
        let answer = self.interfaces.get(interface).copied();
        self.asked.borrow_mut().interfaces.insert(interface.into(), answer);
        answer.ok_or_else(|| {
            let all = Vec::from_iter(self.interfaces.keys().copied()).join(", ");
            let all = if all.is_empty() { "none" } else { &all };
            format!("node {} has no interface `{interface}`; it has {all}", self.node)
        })
    }

    pub fn address(&self, text: &str) -> Result<Ipv4Addr, String> {
        let by_name = || Some(self.named(text.strip_suffix(":ip").unwrap_or(text))?.ipv4?.addr());
        text.parse().ok().or_else(by_name).ok_or_else(|| no_address(text, "an IPv4 address"))
    }

    /// An address alone stands for itself, and `NAME:ipnet` for an interface's subnet.
    pub fn prefix(&self, text: &str) -> Result<Ipv4Net, String> {
        let found = match (text.strip_suffix(":ipnet"), text.split_once('/')) {
            (Some(name), _) => self.named(name).and_then(|named| named.ipv4),
            (_, None) => return self.address(text).map(Into::into),
            (_, Some((address, mask))) => {
                let len = mask
                    .parse()
                    .ok()
                    .or_else(|| ipnet::ipv4_mask_to_prefix(mask.parse().ok()?).ok());
                len.zip(self.address(address).ok())
                    .and_then(|(len, address)| Ipv4Net::new(address, len).ok())
            }
        };
        found.map(|prefix| prefix.trunc()).ok_or_else(|| no_address(text, "an IPv4 prefix"))
    }

    pub fn mac(&self, text: &str) -> Result<Mac, String> {
        let bytes = text
            .split([':', '-'])
            .map(|byte| u8::from_str_radix(byte, 16).ok())
            .collect::<Option<Vec<_>>>();
        let by_name = || self.named(text.strip_suffix(":eth").unwrap_or(text))?.mac;
        bytes
            .and_then(|bytes| bytes.try_into().ok())
            .or_else(by_name)
            .ok_or_else(|| no_address(text, "an Ethernet address"))
    }

    fn named(&self, name: &str) -> Option<Named> {
        *self.asked.borrow_mut().names.entry(name.into()).or_insert_with(|| self.find(name))
    }

    fn find(&self, name: &str) -> Option<Named> {
        self.names.get(&format!("{name}.{}", self.node)).or(self.names.get(name)).copied()
    }
}

fn no_address(text: &str, what: &str) -> String {
    format!("`{text}` is not {what}, nor a name that has one, such as `eth1` or `eth1.NODE`")
}
