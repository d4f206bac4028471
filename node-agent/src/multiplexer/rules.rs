//! The host's policy rules that send the slices' packets, and no others, by the multiplexer's table.

use std::collections::BTreeSet;

use anyhow::{Context, Result};
use click_lite::driver::Netlink;
use ipnet::Ipv4Net;
use netlink_packet_core::NLM_F_CREATE;
use netlink_packet_route::rule::{RuleAction, RuleAttribute, RuleMessage};
use netlink_packet_route::{AddressFamily, RouteNetlinkMessage as Message};
use protocols::multiplexer::bird::TABLE;

/// They are removed when it is dropped.
pub(super) struct Rules {
    netlink: Netlink,
    prefixes: BTreeSet<Ipv4Net>,
}

impl Rules {
    /// Also removes those of a multiplexer that was killed.
    pub fn new() -> Result<Self> {
        let mut this = Self { netlink: Netlink::open()?, prefixes: BTreeSet::new() };
        this.clear();
        Ok(this)
    }

    pub fn set(&mut self, wanted: BTreeSet<Ipv4Net>) -> Result<()> {
        for rule in self.prefixes.difference(&wanted).flat_map(both_ways) {
            // The host's owner may have removed it.
            let _ = self.netlink.change(Message::DelRule(rule), 0);
        }
        for rule in wanted.difference(&self.prefixes).flat_map(both_ways) {
            self.netlink
                .change(Message::NewRule(rule), NLM_F_CREATE)
                .context("cannot add a policy rule")?;
        }
        self.prefixes = wanted;
        Ok(())
    }

    fn clear(&mut self) {
        while self.netlink.change(Message::DelRule(any_rule()), 0).is_ok() {}
    }
}

impl Drop for Rules {
    fn drop(&mut self) {
        self.clear();
    }
}

fn any_rule() -> RuleMessage {
    let mut rule = RuleMessage::default();
    (rule.header.family, rule.header.action) = (AddressFamily::Inet, RuleAction::ToTable);
    rule.attributes = vec![RuleAttribute::Priority(TABLE), RuleAttribute::Table(TABLE)];
    rule
}

fn both_ways(prefix: &Ipv4Net) -> [RuleMessage; 2] {
    let (mut from, mut to) = (any_rule(), any_rule());
    (from.header.src_len, to.header.dst_len) = (prefix.prefix_len(), prefix.prefix_len());
    from.attributes.push(RuleAttribute::Source(prefix.addr().into()));
    to.attributes.push(RuleAttribute::Destination(prefix.addr().into()));
    [from, to]
}
