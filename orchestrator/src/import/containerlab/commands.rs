//! A node's `exec`. containerlab splits each into words, runs it without a shell, and goes on if it fails.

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
        let words = shlex::split(text).ok_or_else(bad)?;
        let is_used = |(name, _): &(&String, &String)| {
            text.contains(&format!("${name}")) || text.contains(&format!("${{{name}"))
        };
        let mut all = Vec::from_iter(
            environment.iter().filter(is_used).map(|(name, value)| format!("{name}={value}")),
        );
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

    /// Whether it builds the network, and so must not fail unseen. Others may count on the image or on the management network.
    pub fn is_vital(&self) -> bool {
        self.ip_words()
            .is_some_and(|words| matches!(words[..], [_, "add" | "a" | "set" | "replace", ..]))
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
