//! `traffic`.

use std::net::IpAddr;
use std::time::Duration;

use node_agent::api::Family;

use super::{Context, addresses, quantity, words};
use crate::yaml::{Complaint, Fields};

const KEYS: [&str; 7] = ["type", "from", "to", "family", "at", "for", "every"];
/// As stock `ping` has it.
const USUAL_EVERY: Duration = Duration::from_secs(1);
/// A thread cannot keep a shorter period.
const LEAST_EVERY: Duration = Duration::from_micros(100);

#[derive(Debug, PartialEq)]
pub struct Flow {
    pub name: String,
    pub from: usize,
    pub to: Destination,
    pub at: Duration,
    pub lasts: Option<Duration>,
    pub every: Duration,
}

#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Destination {
    Node(usize, Family),
    Address(IpAddr),
}

/// The flows that are right, and the names of all.
pub(super) fn read<'a>(top: &Fields<'a>, cx: &Context) -> (Vec<Flow>, Vec<&'a str>) {
    let entries = top.map("traffic");
    let flows = entries.iter().filter_map(|(name, body)| {
        read_flow(cx.reader.read(name, words::name), &cx.reader.fields(body, "a flow", &KEYS), cx)
    });
    (flows.collect(), entries.iter().filter_map(|(name, _)| name.text()).collect())
}

fn read_flow(name: Option<String>, fields: &Fields, cx: &Context) -> Option<Flow> {
    for (key, example) in [("type", "ping"), ("from", "a"), ("to", "b")] {
        fields.require(key, example);
    }
    fields.read("type", |text| words::choice(text, "type of traffic", &[("ping", ())]));
    let from = fields.read("from", |text| cx.directory.node(text));
    let family = addresses::read_family(fields);
    let to = fields.read("to", |text| {
        match text.starts_with(|c: char| c.is_ascii_digit()) || text.contains(':') {
            true => {
                fields.refuse("family", "beside an address, which has its own", "remove it");
                addresses::node_address(text).map(Destination::Address)
            }
            false => cx
                .addressed_node(text, family)
                .map(|(node, family)| Destination::Node(node, family)),
        }
    });
    let at = fields.read("at", quantity::time).unwrap_or_default();
    cx.clock.beginning(cx.reader, at, fields.span_of("at"), "flow");
    let lasts = fields.read("for", quantity::positive_time);
    lasts.inspect(|&lasts| cx.clock.ending(cx.reader, at + lasts, fields.span_of("for")));
    let every = fields.read("every", |text| {
        let help = format!("write `{}` or more", quantity::show_time(LEAST_EVERY));
        let too_fast = || Complaint::new(format!("pings cannot be sent every `{text}`"), help);
        Some(quantity::time(text)?).filter(|&every| every >= LEAST_EVERY).ok_or_else(too_fast)
    });
    Some(Flow { name: name?, from: from?, to: to?, at, lasts, every: every.unwrap_or(USUAL_EVERY) })
}
