//! `links`, `lans` and `defaults.link`.
//!
//! A LAN becomes a node of the kind `Lan`, with a link from each member. Those come after all others.
//! An entry of `links` from a member to its LAN gives that one link keys of its own.

use std::collections::{BTreeMap, BTreeSet};
use std::time::Duration;

use node_agent::api::{
    Change, Family, LEAST_IPV6_MTU, NodeKind, Protocol, Relation, Routing, WirePlan,
};

use super::addresses::{self, Stated};
use super::topology::Generated;
use super::wire::{self, WIRE_KEYS, WireReader};
use super::{Context, Node, bgp, words};
use crate::yaml::{Complaint, Diagnostic, Fields, Reader, Span, Value};

#[derive(Debug)]
pub struct Link {
    pub name: String,
    pub ends: [usize; 2],
    /// The names that the file gives to the interfaces.
    pub interfaces: [Option<String>; 2],
    /// The direction that leaves each end.
    pub wires: [WirePlan; 2],
    /// If only link-local addresses, for Babel.
    pub has_ipv6: bool,
    /// Where the file has it, or its LAN.
    pub span: Span,
    pub area: Option<(u32, Span)>,
    /// What the second end is to the first.
    pub relation: Option<(Relation, Span)>,
}

/// What shares a subnet: a link, or a LAN.
#[derive(Debug)]
pub struct Segment {
    pub name: String,
    /// The LAN's node.
    pub lan: Option<usize>,
    /// Each interface on it, by its link and its side of that.
    pub ends: Vec<(usize, usize)>,
    /// `None` if it has no addresses. The families that it does not state come from the pools.
    pub stated: Option<Vec<Stated>>,
}

type ReadEnd = (usize, Option<String>);
/// The keys of single members' links, by the names of the member and its LAN.
type Attachments<'a> = BTreeMap<[String; 2], Fields<'a>>;

struct LinkReader<'a, 'c> {
    cx: &'a mut Context<'c>,
    default: Option<Fields<'a>>,
    names: BTreeMap<String, Span>,
    interfaces: BTreeMap<(usize, String), Span>,
    /// Until their LAN is read.
    attachments: Attachments<'a>,
    segments: Vec<Segment>,
}

/// Adds the links and the LANs to `cx`.
pub(super) fn read(
    top: &Fields,
    default: Option<&Value>,
    generated: &Generated,
    cx: &mut Context,
) -> Vec<Segment> {
    let reader = top.reader;
    let is_unrouted = cx.nodes.iter().all(|node| node.routing == Routing::None);
    let default = default.map(|value| {
        reader.fields(value, "`defaults.link`", &[&WIRE_KEYS[..], &["area"]].concat())
    });
    // A default that no link uses must still be right.
    default.iter().for_each(|fields| {
        _ = (cx.wires(&[], &Ok(Duration::ZERO)).read(fields), bgp::read_area(fields))
    });
    let mut weight =
        default.as_ref().and_then(|fields| fields.get("weight")).map(|value| value.span.clone());
    let names = cx.nodes.iter().map(|node| (node.name.clone(), node.span.clone())).collect();
    let links = generated.links_with(top.list("links"));
    let (attachments, between_nodes) = sort_out(top, &links);
    let (interfaces, segments) = Default::default();
    let mut this = LinkReader { cx, default, names, interfaces, attachments, segments };
    for value in between_nodes {
        this.read_link(
            &reader.fields(
                value,
                "a link",
                &[&["ends", "name", "subnet", "addresses", "area", "relation"][..], &WIRE_KEYS]
                    .concat(),
            ),
        );
    }
    for value in top.list("lans") {
        this.read_lan(
            &reader.fields(
                value,
                "a LAN",
                &[&["name", "members", "subnet", "addresses", "area", "relation"][..], &WIRE_KEYS]
                    .concat(),
            ),
        );
    }
    for ([member, lan], fields) in &this.attachments {
        let help = "name one of its `members`, without an interface";
        reader.complain(
            fields.span_of("ends"),
            format!("`{member}` is no member of `{lan}`"),
            help,
        );
    }
    weight = weight.or(links
        .iter()
        .chain(top.list("lans"))
        .find_map(|value| Some(value.get("weight")?.span.clone())));
    if let Some(span) = weight.filter(|_| is_unrouted) {
        let warning = Diagnostic::new(span, "with `routing: none`, weights steer nothing");
        reader.report(
            warning.help("they are only recorded; `routing: static` follows them").warning(),
        );
    }
    this.segments
}

/// Those that lead from a member to a LAN, and the others.
fn sort_out<'a>(top: &Fields<'a>, links: &'a [Value]) -> (Attachments<'a>, Vec<&'a Value>) {
    let lans = top.list("lans").iter().filter_map(|lan| lan.get("name")?.text());
    let (reader, lans) = (top.reader, BTreeSet::from_iter(lans));
    let keys = Vec::from_iter(["ends"].into_iter().chain(WIRE_KEYS).filter(|&key| key != "mtu"));
    let (mut attachments, mut others) = (BTreeMap::new(), Vec::new());
    for value in links {
        let ends = value.get("ends").map_or(&[][..], |ends| reader.one_or_many(ends));
        match Vec::from_iter(ends.iter().map(Value::text))[..] {
            [Some(member), Some(lan)] if lans.contains(lan) => {
                let fields = reader.fields(value, "a member's link to a LAN", &keys);
                if let Some(first) = attachments.insert([member.into(), lan.into()], fields) {
                    reader.report(Diagnostic::duplicate(
                        &format!("{member}~{lan}"),
                        &value.span,
                        first.span,
                    ));
                }
            }
            [Some(lan), Some(member)] if lans.contains(lan) => {
                let help = format!("write `ends: [{member}, {lan}]`");
                reader.complain(&ends[0].span, "a LAN can only be a link's second end", help);
            }
            _ => others.push(value),
        }
    }
    (attachments, others)
}

/// Complains if these changes would take IPv6 off the link.
pub(super) fn check_mtu(link: &Link, fields: &Fields, changes: &[Change; 2]) {
    if link.has_ipv6 && changes[0].mtu.is_some_and(|mtu| mtu < LEAST_IPV6_MTU) {
        let message = format!("IPv6 needs an MTU of at least {LEAST_IPV6_MTU}");
        fields.reader.complain(
            fields.span_of("mtu"),
            message,
            "raise it, or do without IPv6 and Babel",
        );
    }
}

impl LinkReader<'_, '_> {
    fn read_link(&mut self, fields: &Fields) {
        let (name, reader) = (self.read_name(fields), fields.reader);
        let ends = fields.require("ends", "[a, b]").and_then(|list| {
            let [first, second] = reader.one_or_many(list) else {
                reader.complain(
                    &list.span,
                    "a link has two ends",
                    "write `ends: [a, b]`; more nodes make one of the `lans`",
                );
                return None;
            };
            let (a, b) = (self.read_end(fields, first), self.read_end(fields, second));
            a.zip(b).filter(|(a, b)| {
                if a.0 == b.0 {
                    reader.complain(
                        &list.span,
                        "this link joins a node to itself",
                        "name two different nodes",
                    );
                }
                a.0 != b.0
            })
        });
        let stated = addresses::read_segment(fields, 2, "end");
        let Some((a, b)) = ends else {
            self.cx.wires(&[], &Ok(Duration::ZERO)).read(fields);
            return self.cx.directory.add_broken_link(name);
        };
        let (link, name) = (self.cx.links.len(), self.add(fields, None, name, [a, b], &stated));
        self.segments.push(Segment { name, lan: None, ends: vec![(link, 0), (link, 1)], stated });
    }

    fn read_lan(&mut self, fields: &Fields) {
        let reader = fields.reader;
        fields.require("name", "office");
        let name = self.read_name(fields);
        let listed =
            fields.require("members", "[a, b, c]").map_or(&[][..], |list| reader.one_or_many(list));
        if fields.get("members").is_some() && listed.len() < 2 {
            reader.complain(
                fields.span_of("members"),
                "a LAN has at least two members",
                "write `members: [a, b, c]`",
            );
        }
        let (mut members, mut seen) = (Vec::new(), BTreeSet::new());
        for value in listed {
            match self.read_end(fields, value) {
                Some((node, _)) if !seen.insert(node) => {
                    reader.complain(&value.span, "this node is a member already", "remove it")
                }
                member => members.extend(member),
            }
        }
        let stated = addresses::read_segment(fields, listed.len(), "member");
        let check_reverse = |fields: &Fields| {
            if let Some(weight) = fields.get("reverse").and_then(|reverse| reverse.get("weight")) {
                refuse_weight_from_lan(reader, &weight.span);
            }
        };
        check_reverse(fields);
        let Some(name) = name else { return };
        let (lan, first) = (self.cx.directory.add_lan(name.clone()), self.cx.links.len());
        self.cx.nodes.push(Node::lan(name.clone(), fields.span_of("name").clone()));
        for member in members {
            let ends = [self.cx.nodes[member.0].name.clone(), name.clone()];
            let own = self.attachments.remove(&ends).inspect(check_reverse);
            self.add(fields, own.as_ref(), None, [member, (lan, None)], &stated);
        }
        let ends = (first..self.cx.links.len()).map(|link| (link, 0)).collect();
        self.segments.push(Segment { name, lan: Some(lan), ends, stated });
    }

    /// Returns its name. `attachment` goes over the `fields` of a LAN.
    fn add(
        &mut self,
        fields: &Fields,
        attachment: Option<&Fields>,
        name: Option<String>,
        [a, b]: [ReadEnd; 2],
        stated: &Option<Vec<Stated>>,
    ) -> String {
        let (ends, index) = ([a.0, b.0], self.cx.links.len());
        let has_ipv6 = stated.as_ref().is_some_and(|stated| {
            self.cx.pools.contains(&Family::Ipv6)
                || stated.iter().any(|it| it.subnet.addr().is_ipv6())
                || ends.iter().any(|&end| speaks_babel(&self.cx.nodes[end]))
        });
        let name = self.cx.directory.add_link(name, ends);
        let mut link = Link {
            name: name.clone(),
            ends,
            interfaces: [a.1, b.1],
            wires: Default::default(),
            has_ipv6,
            span: fields.span.clone(),
            area: bgp::read_area(fields).or_else(|| bgp::read_area(self.default.as_ref()?)),
            relation: bgp::read_relation(fields, self.cx.nodes[ends[1]].kind == NodeKind::Lan),
        };
        let natural_delay = self.cx.natural_delay(&link);
        let (own, unused) = (self.cx.wires(&ends, &natural_delay), Ok(Duration::ZERO));
        let usual = WireReader {
            natural_delay: if fields.get("delay").is_some() { &unused } else { &natural_delay },
            ..own
        };
        let stated_layers = [fields].into_iter().chain(attachment).map(|layer| (layer, own));
        for (layer, reader) in self.default.iter().map(|it| (it, usual)).chain(stated_layers) {
            let changes = reader.read(layer);
            if std::ptr::eq(layer, fields) || fields.get("mtu").is_none() {
                check_mtu(&link, layer, &changes);
            }
            self.cx.idle_keys.note(index, layer, &changes);
            link.wires = [0, 1].map(|side| changes[side].applied_to(link.wires[side].clone()));
        }
        self.cx.links.push(link);
        name
    }

    fn read_name(&mut self, fields: &Fields) -> Option<String> {
        let (name, span) = (fields.read("name", words::name)?, fields.span_of("name"));
        match self.names.insert(name.clone(), span.clone()) {
            Some(first) => fields.reader.report(Diagnostic::duplicate(&name, span, &first)),
            None => return Some(name),
        }
        None
    }

    fn read_end(&mut self, fields: &Fields, value: &Value) -> Option<ReadEnd> {
        let (node, interface) = fields.reader.read(value, |text| match text.split_once(':') {
            Some((node, name)) => {
                Ok((self.cx.directory.node(node)?, Some(words::interface(name)?)))
            }
            None => Ok((self.cx.directory.node(text)?, None)),
        })?;
        if let Some(name) = &interface
            && let Some(first) = self.interfaces.insert((node, name.clone()), value.span.clone())
        {
            fields.reader.report(Diagnostic::duplicate(name, &value.span, &first));
        }
        Some((node, interface))
    }
}

impl Context<'_> {
    pub(super) fn natural_delay(&self, link: &Link) -> Result<Duration, Complaint> {
        match self.directory.is_lan(link.ends[1]) {
            true => Err(wire::no_natural_delay()),
            false => wire::natural_delay(
                link.ends.map(|end| (self.nodes[end].name.as_str(), self.nodes[end].location)),
            ),
        }
    }
}

fn speaks_babel(node: &Node) -> bool {
    match &node.routing {
        Routing::Generated(generated) => generated.igp.protocol == Protocol::Babel,
        Routing::Own(own) => own.protocol == Some(Protocol::Babel),
        Routing::None | Routing::Static => false,
    }
}

pub(super) fn refuse_weight_from_lan(reader: &Reader, span: &Span) {
    reader.complain(span, "the way from a LAN to a member has no weight", "remove it");
}
