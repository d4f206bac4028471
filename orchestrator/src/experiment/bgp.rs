//! The keys of nodes and links that are for BGP or OSPF: `asn`, `reflector`, `announce`, `relation` and `area`.

use std::net::{IpAddr, Ipv4Addr};

use ipnet::IpNet;
use node_agent::api::{Family, NodeKind, Relation, Routing};

use super::{Context, Node, addresses, quantity, words};
use crate::yaml::{Complaint, Fields, Reader, Span, Value};

pub const RELATIONS: [(&str, Relation); 3] =
    [("customer", Relation::Customer), ("peer", Relation::Peer), ("provider", Relation::Provider)];
/// Stands in for a long number, and is nobody's.
const AS_TRANS: u64 = 23456;

pub fn asn(text: &str) -> Result<u32, Complaint> {
    let digits = text.strip_prefix("AS").or(text.strip_prefix("as")).unwrap_or(text);
    match quantity::whole(digits, "an AS number", 1..=u64::from(u32::MAX - 1))? {
        AS_TRANS => Err(Complaint::new("AS 23456 is reserved", "choose one from 64512 to 65534")),
        asn => Ok(asn as u32),
    }
}

/// A list of prefixes, or one.
pub(super) fn read_prefixes(reader: &Reader, value: &Value) -> Vec<(IpNet, Span)> {
    let mut all = Vec::<(IpNet, Span)>::new();
    for value in reader.one_or_many(value) {
        let prefix = reader.read(value, prefix).filter(|new| all.iter().all(|(old, _)| old != new));
        all.extend(prefix.map(|prefix| (prefix, value.span.clone())));
    }
    all
}

/// Why a node cannot announce prefixes, from the start or on the schedule.
pub(super) fn refusal_to_announce(node: &Node, is_scheduled: bool) -> Option<Complaint> {
    let (why, help) = match &node.routing {
        _ if node.kind == NodeKind::Host => ("is a host", "let its router announce them"),
        Routing::Generated(_) => return None,
        Routing::Static if !is_scheduled => return None,
        Routing::Static => ("has static routes, which never change", "give it a routing protocol"),
        Routing::None | Routing::Own(_) => {
            ("has no generated routing", "announce them in its own configuration")
        }
    };
    Some(Complaint::new(format!("`{}` {why}, and so cannot announce prefixes", node.name), help))
}

/// Complains of those that the node has no family for.
pub(super) fn check_families(cx: &Context, node: usize, prefixes: &[(IpNet, Span)]) {
    for (prefix, span) in prefixes {
        let family = Family::of(prefix.addr());
        if let Err(complaint) = cx.addressed_node(&cx.nodes[node].name, Some(family)) {
            cx.reader.report(complaint.at(span));
        }
    }
}

/// What the second end is to the first.
pub(super) fn read_relation(fields: &Fields, is_lan: bool) -> Option<(Relation, Span)> {
    let value = fields.get("relation")?;
    let read = |it| fields.reader.read(it, |text| words::choice(text, "relation", &RELATIONS));
    let each = Vec::from_iter(fields.reader.one_or_many(value).iter().map(read));
    let relation = match each.into_iter().collect::<Option<Vec<_>>>()?[..] {
        [Relation::Peer] | [Relation::Peer, Relation::Peer] => Some(Relation::Peer),
        [Relation::Provider, second @ Relation::Customer]
        | [Relation::Customer, second @ Relation::Provider] => Some(second).filter(|_| !is_lan),
        _ => None,
    };
    if relation.is_none() {
        let (message, help) = match is_lan {
            true => (
                "the members of a LAN can only be peers",
                "write `relation: peer`, or join the two by a link",
            ),
            false => (
                "`relation` says what each end is",
                "write `[provider, customer]`, `[customer, provider]` or `peer`",
            ),
        };
        fields.reader.complain(&value.span, message, help);
    }
    Some((relation?, value.span.clone()))
}

pub(super) fn read_area(fields: &Fields) -> Option<(u32, Span)> {
    let area = fields.read("area", |text| match text.parse::<Ipv4Addr>() {
        Ok(dotted) => Ok(dotted.into()),
        Err(_) => quantity::whole(text, "an area", 0..=u32::MAX.into()).map(|area| area as u32),
    });
    Some((area?, fields.span_of("area").clone()))
}

pub fn prefix(text: &str) -> Result<IpNet, Complaint> {
    let found = text.parse::<IpNet>().ok().or(text.parse::<IpAddr>().ok().map(Into::into));
    let help = "write an address and a length, as in `203.0.113.0/24` or `2001:db8::/32`";
    match found.ok_or_else(|| Complaint::new(format!("`{text}` is not a prefix"), help))? {
        it if it != it.trunc() => Err(Complaint::new(
            format!("`{text}` is an address inside a prefix"),
            format!("write `{}`", it.trunc()),
        )),
        default if default.prefix_len() == 0 => Ok(default),
        prefix => addresses::usable(prefix),
    }
}
