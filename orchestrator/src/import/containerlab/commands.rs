//! A node's `exec`. containerlab splits each into words, runs it without a shell, and goes on if it fails.

use std::collections::BTreeSet;
use std::net::IpAddr;

use indexmap::IndexMap;
use ipnet::IpNet;

use super::tree::Tree;
use crate::import::Outcome;
use crate::yaml::Value;

pub struct Command {
    pub at: usize,
    /// For `sh`.
    pub text: String,
    words: Vec<String>,
}

impl Command {
    /// `None` if it is empty.
    pub fn read(
        tree: Tree,
        value: &Value,
        text: &str,
        environment: &IndexMap<String, String>,
    ) -> Outcome<Option<Self>> {
        let bad = || {
            tree.0.fault(
                value.span.start,
                "this command cannot be split into words",
                "close its quotes",
            )
        };
        let mut words = shlex::split(text).ok_or_else(bad)?;
        // In containerlab, the management network has left a default route to change.
        if let Some(at) = words
            .windows(2)
            .position(|pair| pair == ["change", "default"])
            .filter(|_| words[0] == "ip")
        {
            words[at] = "replace".into();
        }
        let names = text.split('$').skip(1).filter_map(|it| {
            it.trim_start_matches('{').split(|c: char| !c.is_alphanumeric() && c != '_').next()
        });
        let used = BTreeSet::from_iter(names)
            .into_iter()
            .filter_map(|name| environment.get_key_value(name));
        let mut all = Vec::from_iter(used.map(|(name, value)| format!("{name}={value}")));
        all.splice(..0, (!all.is_empty()).then(|| "env".into()));
        all.extend(words.iter().cloned());
        let text = Self::of(&all);
        Ok((!words.is_empty()).then_some(Self { at: value.span.start, text, words }))
    }

    /// These words as a command for `sh`.
    pub fn of(words: &[impl AsRef<str>]) -> String {
        Vec::from_iter(words.iter().map(|word| quoted(word.as_ref()))).join(" ")
    }

    /// The interface and the address, if it only adds that.
    pub fn address(&self) -> Option<(&str, IpNet)> {
        match self.ip_words()?[..] {
            [object, verb, "dev", interface, address]
            | [object, verb, address, "dev", interface]
                if "address".starts_with(object) && "add".starts_with(verb) =>
            {
                Some((interface, address.parse().ok()?))
            }
            _ => None,
        }
    }

    /// Whether it may do to an interface what rules out stating its addresses in the file.
    pub fn alters(&self, interface: &str) -> bool {
        let is_harmless = self.address().is_some()
            || self.ip_words().is_some_and(|words| match words[..] {
                ["link" | "l", "set", ref rest @ ..] => rest.iter().all(|&it| {
                    [interface, "dev", "up", "mtu"].contains(&it) || it.parse::<u32>().is_ok()
                }),
                [object, ..] => "route".starts_with(object),
                [] => true,
            });
        !is_harmless && self.names(interface)
    }

    pub fn names(&self, interface: &str) -> bool {
        self.text
            .split(|c: char| !c.is_alphanumeric() && !"-_".contains(c))
            .any(|word| word == interface)
    }

    /// Whether it builds the network, and so must not fail unseen. Others may count on the image or on the management network,
    /// as may a route whose gateway is in none of the node's `subnets`.
    pub fn is_vital(&self, subnets: &[IpNet]) -> bool {
        let words = self.ip_words().unwrap_or_default();
        let [object, "add" | "a" | "set" | "replace", ref rest @ ..] = words[..] else {
            return false;
        };
        let gateway = rest
            .iter()
            .skip_while(|&&it| it != "via")
            .nth(1)
            .and_then(|it| it.parse::<IpAddr>().ok());
        !"route".starts_with(object)
            || gateway.is_some_and(|it| subnets.iter().any(|subnet| subnet.contains(&it)))
    }

    pub fn uses_ipv6(&self) -> bool {
        let is_address = |word: &str| {
            word.split('/')
                .next()
                .and_then(|it| it.parse().ok())
                .is_some_and(|it: IpAddr| it.is_ipv6())
        };
        self.text.split([' ', '\'', '"', ';']).any(is_address)
    }

    /// Those after `ip` and its options.
    fn ip_words(&self) -> Option<Vec<&str>> {
        let (first, rest) = self.words.split_first()?;
        (first.rsplit('/').next() == Some("ip"))
            .then(|| rest.iter().map(String::as_str).skip_while(|it| it.starts_with('-')).collect())
    }
}

fn quoted(word: &str) -> String {
    let is_tame = |c: char| c.is_ascii_alphanumeric() || "-_./:=,@%+".contains(c);
    if !word.is_empty() && word.chars().all(is_tame) {
        word.into()
    } else {
        format!("'{}'", word.replace('\'', r"'\''"))
    }
}
