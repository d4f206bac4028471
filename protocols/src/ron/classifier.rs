//! The IP forwarder's judgement of a packet at its entry node: its metric, its policy and its flow.

use std::collections::{BTreeMap, VecDeque};

use click_lite::Pattern;
use ipnet::Ipv4Net;

use super::metric::Metric;
use super::node::Outgoing;
use super::settings::Settings;
use super::wire::header;
use crate::overlay::tunnels::ipv4;
use crate::overlay::{Address, Loss};

const TCP: u8 = 6;
const UDP: u8 = 17;
/// A kernel sends a packet's fragments one after another, but its cores can take turns.
const FRAGMENTED_KEPT: usize = 64;

pub(super) struct Classifier {
    address: Address,
    metric: Metric,
    classes: Vec<(Pattern, Metric)>,
    policies: Vec<Pattern>,
    /// Later fragments have no ports, and go as their first did. Each by its id and protocol.
    fragmented: VecDeque<([u8; 3], Outgoing)>,
}

/// Reads a pattern like tcpdump's, in which members can be named.
pub fn pattern(text: &str, names: &BTreeMap<String, Address>) -> Result<Pattern, String> {
    Pattern::parse(text, &|word| {
        let address = names.get(word).copied().or(word.parse().ok()).map(Ipv4Net::from);
        let prefix = address.or(word.parse().ok()).map(|prefix| prefix.trunc());
        prefix.ok_or_else(|| format!("`{word}` is no member, IPv4 address or prefix"))
    })
}

impl Classifier {
    pub fn new(Settings { address, names, rules, .. }: &Settings) -> Result<Self, String> {
        let classes = rules.classes.iter().map(|it| Ok((pattern(&it.pattern, names)?, it.metric)));
        let policies = rules.policies.iter().map(|it| pattern(&it.pattern, names));
        Ok(Self {
            address: *address,
            metric: rules.metric,
            classes: classes.collect::<Result<_, String>>()?,
            policies: policies.collect::<Result<_, _>>()?,
            fragmented: VecDeque::new(),
        })
    }

    /// Only the member's own packets enter. Others would pass for its own in a clique.
    pub fn classify(&mut self, packet: &[u8]) -> Result<Outgoing, Loss> {
        let ip = ipv4(packet).ok_or(Loss::NoRoute)?;
        if ip.source() != self.address {
            return Err(Loss::Stranger);
        }
        let (to, id) = (ip.destination(), [ip.header()[4], ip.header()[5], ip.protocol()]);
        if ip.is_fragment() && ip.transport().is_empty() {
            let first = self.fragmented.iter().find(|(known, it)| (*known, it.to) == (id, to));
            return first.map(|&(_, outgoing)| outgoing).ok_or(Loss::Malformed);
        }
        let ports = ip.transport().first_chunk().filter(|_| matches!(ip.protocol(), TCP | UDP));
        let flow = ports.map_or(0, |&ports| u32::from_be_bytes(ports));
        let class = self.classes.iter().find(|(pattern, _)| pattern.matches(Some(&ip)));
        let outgoing = Outgoing {
            to,
            kind: header::IPV4,
            ports: [(flow >> 16) as u16, flow as u16],
            flow,
            metric: Some(class.map_or(self.metric, |&(_, metric)| metric)),
            policy: self.policies.iter().position(|pattern| pattern.matches(Some(&ip))),
        };
        if ip.is_fragment() {
            self.fragmented.truncate(FRAGMENTED_KEPT - 1);
            self.fragmented.push_front((id, outgoing));
        }
        Ok(outgoing)
    }
}

/// Whether it is an IP packet between these two. No other leaves the overlay.
pub(super) fn is_between(packet: &[u8], ends: [Address; 2]) -> bool {
    ipv4(packet).is_some_and(|ip| [ip.source(), ip.destination()] == ends)
}
