//! `overlays`.

pub mod design;
pub mod lmap;
mod needs;
mod radar;
pub mod ron;

use std::net::Ipv4Addr;

use indexmap::IndexSet;
use ipnet::{IpNet, Ipv4Net};
use node_agent::api::{Family, NodeKind, OverlayKind, Term};

use super::{Context, addresses, quantity, words};
use crate::yaml::{Complaint, Diagnostic, Fields, Span, Value};
pub use design::{Design, Protocol, Roster, TYPES, USUAL_PORT};

const KEYS: [&str; 6] = ["type", "members", "subnet", "addresses", "port", "per_member"];
const TERM_KEYS: [&str; 2] = ["at", "for"];
/// Each is a process in each of its members.
const MOST_OVERLAYS: usize = 32;

#[derive(Debug)]
pub struct Overlay {
    pub name: String,
    /// Nodes.
    pub members: Vec<usize>,
    /// Of the nodes' own addresses, by which its members reach each other.
    pub family: Family,
    /// Otherwise it comes from the pool.
    pub subnet: Option<(Ipv4Net, Span)>,
    /// One for each member, or else none.
    pub addresses: Vec<Ipv4Addr>,
    pub port: Option<u16>,
    /// One for each member.
    pub terms: Vec<Term>,
    pub design: Design,
}

/// One that has mistakes is kept as far as it could be read, so that naming it is no second error.
pub(super) fn read(top: &Fields, cx: &Context) -> Vec<Overlay> {
    let (entries, keys) = (top.map("overlays"), all_keys(0, &KEYS));
    if entries.len() > MOST_OVERLAYS {
        let message = format!("{} overlays are too many", entries.len());
        cx.reader.complain(
            top.span_of("overlays"),
            message,
            format!("{MOST_OVERLAYS} is the most"),
        );
    }
    let mut overlays = Vec::<(Overlay, &Span)>::new();
    for (name, body) in entries.iter().take(MOST_OVERLAYS) {
        let fields = cx.reader.fields(body, "an overlay", &keys);
        let (overlay, span) = (read_overlay(name, &fields, cx), fields.span_of("port"));
        if let Some(port) = overlay.port
            && let Some((_, first)) = overlays.iter().find(|(other, _)| other.port == Some(port))
        {
            let error = Diagnostic::new(span.clone(), format!("two overlays have port {port}"));
            cx.reader.report(error.related(first, "the other is here").help("choose another"));
        }
        needs::check(&overlay, overlays.iter().map(|it| &it.0), &fields, cx);
        overlays.push((overlay, span));
    }
    overlays.into_iter().map(|(overlay, _)| overlay).collect()
}

/// The subnets that they state, each with its place and its owner.
pub(super) fn claims(overlays: &[Overlay]) -> impl Iterator<Item = (IpNet, &Span, String)> {
    overlays.iter().filter_map(|Overlay { name, subnet, .. }| {
        subnet.as_ref().map(|(subnet, span)| ((*subnet).into(), span, format!("overlay `{name}`")))
    })
}

/// A subnet with room for this many members.
pub fn subnet(text: &str, members: usize) -> Result<Ipv4Net, Complaint> {
    let help = "give one such as `100.64.0.0/24`";
    match addresses::subnet(text)? {
        IpNet::V6(_) => Err(Complaint::new("an overlay carries only IPv4", help)),
        IpNet::V4(subnet) if subnet.hosts().take(members).count() < members => {
            Err(Complaint::new(format!("{subnet} has no room for {members} members"), help))
        }
        IpNet::V4(subnet) => Ok(subnet),
    }
}

/// One that is in the subnet, if that is known, and is not `taken`.
pub fn address(
    text: &str,
    subnet: Option<Ipv4Net>,
    taken: &[Ipv4Addr],
) -> Result<Ipv4Addr, Complaint> {
    let example = subnet.and_then(|it| it.hosts().take(256).find(|free| !taken.contains(free)));
    let bad = |why: String| {
        Complaint::new(why, format!("write `{}`, say", example.unwrap_or([100, 64, 0, 1].into())))
    };
    let address: Ipv4Addr =
        text.parse().map_err(|_| bad(format!("`{text}` is not an IPv4 address")))?;
    let is_outside = |subnet: &Ipv4Net| {
        !subnet.contains(&address)
            || addresses::is_reserved(IpNet::new_assert(address.into(), subnet.prefix_len()))
    };
    match subnet.filter(is_outside) {
        Some(subnet) => Err(bad(format!("`{text}` is not an address for a member in {subnet}"))),
        None if taken.contains(&address) => Err(bad("another member has this address".into())),
        None => Ok(address),
    }
}

fn read_overlay(name: &Value, fields: &Fields, cx: &Context) -> Overlay {
    fields.require("type", "ron");
    let kind = fields.read("type", |text| words::choice(text, "type of overlay", &TYPES));
    let name = cx.reader.read(name, words::name).unwrap_or_default();
    let members = read_members(fields, cx);
    let names = IndexSet::from_iter(members.iter().map(|&node| cx.nodes[node].name.clone()));
    let is_shared =
        |&it: &Family| names.iter().all(|name| cx.addressed_node(name, Some(it)).is_ok());
    let family = Family::ALL.into_iter().find(is_shared).unwrap_or_else(|| {
        let help = "give `addressing` a pool, or each member an `address` of the same family";
        let message = "these members have no addresses by which to reach each other";
        cx.reader.complain(fields.span_of("members"), message, help);
        Family::Ipv4
    });
    if !cx.pools.contains(&Family::Ipv4) || fields.get("addresses").is_some() {
        fields.require("subnet", "100.64.0.0/24");
    }
    let subnet = fields.read("subnet", |text| subnet(text, members.len()));
    let own = read_per_member(fields, &names);
    if let Some(kind) = kind {
        refuse_others(fields, kind, 0);
        own.iter().flatten().for_each(|own| refuse_others(own, kind, 1));
    }
    if kind == Some(OverlayKind::Ron) {
        fields.refuse("per_member", "in a RON, whose members are all alike", "remove it");
    }
    let roster = Roster { names: &names, own: &own };
    Overlay {
        design: Design::read(kind.unwrap_or(OverlayKind::Ron), &name, fields, &roster),
        terms: own
            .iter()
            .map(|own| own.as_ref().map_or(Term::default(), |it| read_term(it, cx)))
            .collect(),
        name,
        family,
        subnet: subnet.map(|subnet| (subnet, fields.span_of("subnet").clone())),
        addresses: read_addresses(fields, subnet, members.len()),
        port: fields.read("port", quantity::port),
        members,
    }
}

/// Of all types. `level` is 0 for the overlay, and 1 for a member.
fn all_keys(level: usize, common: &[&'static str]) -> Vec<&'static str> {
    let own = TYPES.iter().flat_map(|&(_, kind)| design::keys(kind)[level].clone());
    Vec::from_iter(IndexSet::<_>::from_iter(common.iter().copied().chain(own)))
}

fn refuse_others(fields: &Fields, kind: OverlayKind, level: usize) {
    let own = &design::keys(kind)[level];
    for key in all_keys(level, &[]).into_iter().filter(|key| !own.contains(key)) {
        fields.refuse(key, &format!("in an overlay of type `{}`", kind.word()), "remove it");
    }
}

fn read_per_member<'a>(fields: &Fields<'a>, names: &IndexSet<String>) -> Vec<Option<Fields<'a>>> {
    let (keys, mut all) = (all_keys(1, &TERM_KEYS), Vec::from_iter(names.iter().map(|_| None)));
    for (name, body) in fields.map("per_member") {
        let own = fields.reader.fields(body, "a member", &keys);
        if let Some(place) = fields.reader.read(name, |text| Roster { names, own: &[] }.find(text))
        {
            all[place] = Some(own);
        }
    }
    all
}

fn read_term(own: &Fields, cx: &Context) -> Term {
    let term = Term {
        at: own.read("at", quantity::time),
        lasts: own.read("for", quantity::positive_time),
    };
    term.at.inspect(|&at| cx.clock.beginning(cx.reader, at, own.span_of("at"), "member"));
    term.end().inspect(|&end| cx.clock.ending(cx.reader, end, own.span_of("for")));
    term
}

/// A list, or `all`.
fn read_members(fields: &Fields, cx: &Context) -> Vec<usize> {
    let Some(value) = fields.require("members", "[a, b, c]") else { return Vec::new() };
    let (listed, mut members) = (cx.reader.one_or_many(value), IndexSet::new());
    let is_all = value.text() == Some("all");
    members.extend((0..cx.nodes.len()).filter(|&it| is_all && cx.nodes[it].kind != NodeKind::Lan));
    for value in listed.iter().filter(|_| !is_all) {
        cx.reader.read(value, |text| {
            let twice = || Complaint::new(format!("`{text}` is listed twice"), "remove one");
            members.insert(cx.directory.node(text)?).then_some(()).ok_or_else(twice)
        });
    }
    if members.len().max(listed.len()) < 2 {
        let help = "list them, as in `[a, b, c]`, or write `all`";
        cx.reader.complain(&value.span, "an overlay has at least two members", help);
    }
    Vec::from_iter(members)
}

fn read_addresses(fields: &Fields, subnet: Option<Ipv4Net>, members: usize) -> Vec<Ipv4Addr> {
    let (listed, mut addresses) = (fields.list("addresses"), Vec::new());
    if fields.get("addresses").is_some_and(Value::is_list) && listed.len() != members {
        let message = "`addresses` needs one entry for each member";
        fields.reader.complain(fields.span_of("addresses"), message, "list them in the same order");
        return addresses;
    }
    for value in listed {
        addresses.extend(fields.reader.read(value, |text| address(text, subnet, &addresses)));
    }
    addresses
}

impl Context<'_> {
    /// The overlay and the node of `NODE.OVERLAY`. `None` for a name without a dot.
    pub(super) fn overlay_member(&self, text: &str) -> Option<Result<(usize, usize), Complaint>> {
        let (node, overlay) = text.split_once('.')?;
        Some(self.overlay(overlay).and_then(|overlay| {
            let node = self.directory.node(node)?;
            self.ensure_member(overlay, node).map(|()| (overlay, node))
        }))
    }

    pub(super) fn overlay(&self, name: &str) -> Result<usize, Complaint> {
        let names = || self.overlays.iter().map(|overlay| overlay.name.as_str());
        names()
            .position(|it| it == name)
            .ok_or_else(|| Complaint::unknown("overlay", name, names()))
    }

    pub(super) fn ensure_member(&self, overlay: usize, node: usize) -> Result<(), Complaint> {
        let Overlay { name, members, .. } = &self.overlays[overlay];
        members.contains(&node).then_some(()).ok_or_else(|| {
            let message = format!("`{}` is no member of overlay `{name}`", self.nodes[node].name);
            Complaint::new(message, "add it to `members`")
        })
    }
}
