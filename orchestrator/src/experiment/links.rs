//! `links` and `defaults.link`, and the link keys that `set` takes.

use std::collections::BTreeMap;
use std::time::Duration;

use node_agent::api::{Change, MTUS, Routing, Target, WirePlan, is_name};

use super::{Directory, LinkAddresses, Node, addresses, quantity, routing, words};
use crate::yaml::{Complaint, Diagnostic, Fields, Span, Value};

/// The keys that can change while a slice runs.
pub const WIRE_KEYS: [&str; 5] = ["weight", "delay", "loss", "mtu", "reverse"];
const OWN_KEYS: [&str; 4] = ["ends", "name", "subnet", "addresses"];
const PLAIN: WirePlan = WirePlan { weight: 1, delay: Duration::ZERO, loss: 0.0, mtu: 1500 };
/// Linux's `IFNAMSIZ`, less its closing zero.
const LONGEST_INTERFACE: usize = 15;

#[derive(Debug)]
pub struct Link {
    pub name: String,
    pub ends: [usize; 2],
    /// The names that the file gives to the interfaces.
    pub interfaces: [Option<String>; 2],
    /// The direction that leaves each end.
    pub wires: [WirePlan; 2],
    pub addresses: LinkAddresses,
}

pub(super) fn read(
    top: &Fields,
    default: Option<&Value>,
    routing: Routing,
    nodes: &[Node],
    directory: &mut Directory,
) -> Vec<Link> {
    let reader = top.reader;
    let default = default.map(|value| reader.fields(value, "`defaults.link`", &WIRE_KEYS));
    let usual =
        default.as_ref().map_or([Change::default(); 2], |fields| read_values(fields, routing));
    let mut names = BTreeMap::from_iter(nodes.iter().map(|node| (node.name.clone(), &node.span)));
    let (mut links, mut interfaces) = (Vec::new(), BTreeMap::<(usize, String), &Span>::new());
    let mut weight_given = default.and_then(|fields| fields.get("weight"));
    for value in top.list("links") {
        let fields = reader.fields(value, "a link", &[&OWN_KEYS[..], &WIRE_KEYS].concat());
        let name = fields.read("name", words::name);
        if let Some(name) = &name
            && let Some(first) = names.insert(name.clone(), fields.span_of("name"))
        {
            reader.report(Diagnostic::duplicate(name, fields.span_of("name"), first));
        }
        let ends = read_ends(&fields, directory);
        for (node, interface, span) in ends.iter().flatten() {
            if let Some(interface) = interface
                && let Some(first) = interfaces.insert((*node, interface.clone()), span)
            {
                reader.report(Diagnostic::duplicate(interface, span, first));
            }
        }
        weight_given = weight_given.or(fields.get("weight"));
        let own = read_values(&fields, routing);
        let wires = [0, 1].map(|side| own[side].applied_to(usual[side].applied_to(PLAIN)));
        let addresses = addresses::read_link(&fields);
        let name = directory.add_link(name, ends.as_ref().map(|[a, b]| [a.0, b.0]));
        links.extend(ends.map(|[a, b]| Link {
            name,
            ends: [a.0, b.0],
            interfaces: [a.1, b.1],
            wires,
            addresses,
        }));
    }
    if let (Routing::None, Some(weight)) = (routing, weight_given) {
        let warning =
            Diagnostic::new(weight.span.clone(), "with `routing: none`, weights steer nothing");
        reader.report(
            warning.help("they are only recorded; `routing: static` follows them").warning(),
        );
    }
    links
}

/// What a `set` of `target` changes in the direction that leaves each end.
pub fn read_changes(fields: &Fields, target: Option<Target>, routing: Routing) -> [Change; 2] {
    if fields.lacks(&WIRE_KEYS) {
        fields.reader.complain(
            fields.span,
            "this `set` changes nothing",
            "add a key, as in `delay: 5ms`",
        );
    }
    let mut changes = read_values(fields, routing);
    if !matches!(routing, Routing::Ospf(_)) && changes.iter().any(|change| change.weight.is_some())
    {
        let message =
            format!("with `routing: {}`, routes never change", routing::protocol_name(routing));
        fields.reader.complain(
            fields.span_of("weight"),
            message,
            "a new weight needs `routing: ospf`",
        );
    }
    if let Some(side) = target.and_then(|target| target.from) {
        for key in ["reverse", "mtu"] {
            fields.refuse(key, "on one direction", "name the whole link, without `@`");
        }
        changes[1 - side] = Change::default();
    }
    changes
}

fn read_values(fields: &Fields, routing: Routing) -> [Change; 2] {
    let one_way = |fields: &Fields, base: Change| Change {
        weight: fields.read("weight", |text| routing::weight(text, routing)).or(base.weight),
        delay: fields.read("delay", quantity::time).or(base.delay),
        loss: fields.read("loss", quantity::share).or(base.loss),
        ..base
    };
    let mtus = u64::from(*MTUS.start())..=u64::from(*MTUS.end());
    let mtu =
        fields.read("mtu", |text| quantity::whole(text, "an MTU", mtus)).map(|mtu| mtu as u32);
    let forward = one_way(fields, Change { mtu, ..Change::default() });
    let reverse = fields.get("reverse").map(|value| {
        one_way(&fields.reader.fields(value, "`reverse`", &["weight", "delay", "loss"]), forward)
    });
    [forward, reverse.unwrap_or(forward)]
}

type ReadEnd<'a> = (usize, Option<String>, &'a Span);

fn read_ends<'a>(fields: &Fields<'a>, directory: &Directory) -> Option<[ReadEnd<'a>; 2]> {
    let (reader, ends) = (fields.reader, fields.require("ends", "[a, b]")?);
    let [first, second] = reader.one_or_many(ends) else {
        reader.complain(&ends.span, "a link has two ends", "write `ends: [a, b]`");
        return None;
    };
    let [a, b] = [first, second].map(|end| {
        reader.read(end, |text| match text.split_once(':') {
            Some((node, name)) => {
                Ok((directory.node(node)?, Some(interface_name(name)?), &end.span))
            }
            None => Ok((directory.node(text)?, None, &end.span)),
        })
    });
    let (a, b) = a.zip(b)?;
    if a.0 == b.0 {
        reader.complain(&ends.span, "this link joins a node to itself", "name two different nodes");
        return None;
    }
    Some([a, b])
}

fn interface_name(text: &str) -> Result<String, Complaint> {
    if !is_name(text) || text.len() > LONGEST_INTERFACE || ["lo", "all", "default"].contains(&text)
    {
        let help = "use a name of up to 15 letters, digits, `-` and `_`, such as `eth3`";
        return Err(Complaint::new(format!("an interface cannot be called `{text}`"), help));
    }
    Ok(text.into())
}
