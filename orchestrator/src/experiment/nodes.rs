//! `nodes`, and `defaults.node`.

use std::collections::BTreeMap;
use std::net::IpAddr;

use ipnet::IpNet;
use node_agent::api::{Document, Family, FilePlan, Forwarding, NodeKind, Routing};

use super::place::{self, Place};
use super::playback::{self, Playback};
use super::topology::Generated;
use super::{Inputs, TextFile, addresses, bgp, routing, words};
use crate::yaml::{Complaint, Diagnostic, Fields, Reader, Span, Value};

const KEYS: [&str; 16] = [
    "kind",
    "location",
    "address",
    "routing",
    "asn",
    "reflector",
    "announce",
    "playback",
    "forwarding",
    "click",
    "setup",
    "run",
    "ready",
    "files",
    "sysctl",
    "place",
];
pub const KINDS: [(&str, NodeKind); 2] = [("router", NodeKind::Router), ("host", NodeKind::Host)];
pub const FORWARDINGS: [(&str, Forwarding); 3] =
    [("auto", Forwarding::Auto), ("engine", Forwarding::Engine), ("kernel", Forwarding::Kernel)];
/// Beginnings of the sysctls that belong to a namespace. The rest would change the host.
const OWN_SYSCTLS: [&str; 6] =
    ["net.", "kernel.shm", "kernel.msg", "kernel.sem", "kernel.domainname", "fs.mqueue."];
/// Parts of sysctls that change how a kernel forwards, each with the value that the engine assumes.
const FORWARDING_SYSCTLS: [(&str, &str); 5] = [
    ("ip_forward", "1"),
    (".forwarding", "1"),
    (".rp_filter", "0"),
    (UNANNOUNCED[0], ""),
    (UNANNOUNCED[1], ""),
];
/// Of these the kernel says nothing, so `auto` must know from the start.
const UNANNOUNCED: [&str; 2] = ["fib_multipath_", ".mtu"];

#[derive(Debug)]
pub struct Node {
    pub name: String,
    pub span: Span,
    pub kind: NodeKind,
    /// Latitude and longitude.
    pub location: Option<[f64; 2]>,
    /// Those that the file states.
    pub addresses: Vec<(IpAddr, Span)>,
    pub routing: Routing,
    pub asn: Option<(u32, Span)>,
    pub is_reflector: bool,
    pub announce: Vec<(IpNet, Span)>,
    pub playback: Option<Playback>,
    pub forwarding: Forwarding,
    pub click: Option<TextFile>,
    pub setup: Vec<String>,
    pub run: Vec<String>,
    pub ready: Option<String>,
    pub files: Vec<FilePlan>,
    pub sysctl: Vec<(String, String)>,
    pub place: Place,
}

/// A node's own keys, over the defaults.
struct Layers<'a> {
    own: Option<Fields<'a>>,
    default: Option<&'a Fields<'a>>,
    /// That of a generated node, which comes before the default.
    kind: Option<NodeKind>,
    /// The values of `routing` at the top and in the defaults.
    routing: &'a [&'a Value],
}

pub(super) fn read(
    top: &Fields,
    default: Option<&Value>,
    generated: Option<&Generated>,
    inputs: &Inputs,
) -> Vec<Node> {
    let reader = top.reader;
    let default = default.map(|value| reader.fields(value, "a node", &KEYS));
    let routing = [top.get("routing"), default.as_ref().and_then(|it| it.get("routing"))];
    let routing = &Vec::from_iter(routing.into_iter().flatten())[..];
    // A default that every node overrides must still be right.
    let unused = Inputs::new(&|_, _, _| {
        Ok(vec![(String::new(), Document { bytes: Vec::new(), executable: false })])
    });
    (1..=routing.len()).for_each(|count| routing::check_alone(reader, &routing[..count], &unused));
    if let Some(default) = &default {
        default.refuse("address", "as a default", "no two nodes can have one address");
        default.refuse("playback", "as a default", "give it to one host");
        let layers = Layers { own: None, default: Some(default), kind: None, routing: &[] };
        read_node(reader, String::new(), top.span, &layers, &unused);
    }
    if generated.is_none() {
        top.require("nodes", "[a, b]");
    }
    let written: Vec<(&Value, Option<&Value>)> = match top.get("nodes") {
        Some(list) if list.is_list() => top.list("nodes").iter().map(|name| (name, None)).collect(),
        _ => top.map("nodes").iter().map(|(name, body)| (name, Some(body))).collect(),
    };
    // What is written about a generated node goes with it.
    let firsts = BTreeMap::from_iter(
        written.iter().enumerate().rev().map(|(place, (name, _))| (name.text(), place)),
    );
    let mut rest = BTreeMap::from_iter(written.iter().copied().enumerate());
    let mut entries =
        Vec::from_iter(generated.iter().flat_map(|it| &it.nodes).map(|(name, kind)| {
            (
                firsts
                    .get(&name.text())
                    .and_then(|place| rest.remove(place))
                    .unwrap_or((name, None)),
                Some(*kind),
            )
        }));
    entries.extend(rest.into_values().map(|entry| (entry, None)));
    if generated.is_none()
        && entries.is_empty()
        && top.get("nodes").is_some_and(|nodes| nodes.text().is_none() || nodes.is_null())
    {
        reader.complain(top.span_of("nodes"), "there are no nodes", "name some: `nodes: [a, b]`");
    }
    let (mut nodes, mut seen) = (Vec::new(), BTreeMap::<String, &Value>::new());
    let own_routings = entries.iter().filter_map(|((_, body), _)| (*body)?.get("routing"));
    let has_timers = routing.iter().copied().chain(own_routings).any(routing::states_timers);
    for ((key, body), kind) in entries {
        let Some(name) = key.text() else {
            let help = "to give nodes keys, leave out the dashes: `nodes: {a: {kind: host}}`";
            reader.complain(&key.span, "a list of nodes holds only names", help);
            continue;
        };
        // A node with a bad name is kept, or each of its links would be an error too.
        reader.read(key, node_name);
        if let Some(first) = seen.insert(name.to_lowercase(), key) {
            let duplicate = Diagnostic::duplicate(name, &key.span, &first.span);
            if first.text() == Some(name) {
                reader.report(duplicate);
                continue;
            }
            reader.report(duplicate.help("names are looked up without regard to case; rename one"));
        }
        let own = body.map(|body| reader.fields(body, "a node", &KEYS));
        let layers = Layers { own, default: default.as_ref(), kind, routing };
        let mut node = read_node(reader, name.into(), &key.span, &layers, inputs);
        check_routing(reader, &mut node, &layers);
        nodes.push(node);
    }
    if !has_timers {
        routing::scale_timers(&mut nodes);
    }
    nodes
}

fn read_node(reader: &Reader, name: String, span: &Span, keys: &Layers, inputs: &Inputs) -> Node {
    let commands = |key| {
        let listed = keys.get(key).filter(|value| !value.is_null());
        let listed = listed.map_or(&[][..], |value| reader.one_or_many(value));
        listed.iter().filter_map(|command| reader.read(command, words::command)).collect()
    };
    let read_kind = |value| reader.read(value, |text| words::choice(text, "kind", &KINDS));
    let kind = keys
        .own("kind")
        .and_then(read_kind)
        .or(keys.kind)
        .or(keys.own("playback").map(|_| NodeKind::Host))
        .or_else(|| keys.get("kind").and_then(read_kind));
    let kind = kind.unwrap_or(NodeKind::Router);
    let graph = read_graph(keys, kind);
    // Defaults for routing are for routers.
    let of_router = |key| if kind == NodeKind::Host { keys.own(key) } else { keys.get(key) };
    let playback = keys.own("playback").and_then(|value| playback::read(reader, value, inputs));
    let asn = of_router("asn")
        .and_then(|value| Some((reader.read(value, bgp::asn)?, value.span.clone())));
    let sysctl = keys.entries("sysctl").into_iter().filter_map(|(key, value)| {
        reader.read(key, sysctl_key).zip(reader.read(value, sysctl_value))
    });
    let files = keys.entries("files").into_iter();
    Node {
        name,
        span: span.clone(),
        kind,
        location: keys.get("location").and_then(|value| read_location(reader, value)),
        addresses: keys
            .own("address")
            .map_or(Vec::new(), |value| addresses::read_node(reader, value)),
        routing: match kind {
            NodeKind::Host => routing::read_of_host(reader, keys.routing, keys.own("routing")),
            _ => routing::read(
                reader,
                &[keys.routing, keys.own("routing").as_slice()].concat(),
                inputs,
            ),
        },
        asn: asn.or(playback.as_ref().map(|it| (it.asn, it.span.clone()))),
        is_reflector: of_router("reflector")
            .and_then(|it| reader.read(it, words::flag))
            .unwrap_or(false),
        announce: of_router("announce")
            .map_or(Vec::new(), |value| bgp::read_prefixes(reader, value)),
        playback,
        forwarding: if graph.is_some() {
            Forwarding::Click
        } else {
            read_forwarding(reader, kind, keys)
        },
        click: graph.and_then(|value| inputs.read_text(reader, value)),
        setup: commands("setup"),
        run: commands("run"),
        ready: keys.get("ready").and_then(|command| reader.read(command, words::command)),
        files: files.filter_map(|(path, source)| inputs.read(reader, path, source)).collect(),
        sysctl: sysctl.collect(),
        place: keys.get("place").map(|value| place::read(reader, value)).unwrap_or_default(),
    }
}

/// Whether the node's keys for routing suit each other.
fn check_routing(reader: &Reader, node: &mut Node, keys: &Layers) {
    let speaks_bgp = node.routing.speaks_bgp();
    if speaks_bgp && keys.get("asn").is_none() {
        let help = "give it one, as in `asn: 65001`; `defaults.node` can give one to all";
        reader.complain(
            &node.span,
            format!("router `{}` has no `asn`, which BGP needs", node.name),
            help,
        );
    }
    if let Some(((_, span), refusal)) =
        node.announce.first().zip(bgp::refusal_to_announce(node, false))
    {
        reader.report(refusal.at(span));
    }
    let may_reflect = speaks_bgp || node.routing.is_unknown() && node.asn.is_some();
    let is_idle = node.is_reflector && !may_reflect;
    node.is_reflector &= may_reflect;
    let Some(own) = &keys.own else { return };
    if let Some(playback) = node.playback.as_ref().filter(|_| own.get("asn").is_none())
        && bgp::asn(&playback.asn.to_string()).is_err()
    {
        let message =
            format!("its first peer was recorded as AS {}, which is reserved", playback.asn);
        reader.complain(&playback.span, message, "give the node an `asn`");
    }
    if node.kind == NodeKind::Router {
        own.refuse("playback", "on a router", "give it to a host, and link that to the router");
    } else if own.get("playback").is_none() {
        own.refuse("asn", "on a host, which is in the AS of its router", "remove it");
    }
    if is_idle {
        own.refuse("reflector", "without BGP", "remove it");
    }
}

/// Of `click` and `forwarding`, a node's own one replaces both defaults. Neither default is for hosts.
fn read_graph<'a>(keys: &Layers<'a>, kind: NodeKind) -> Option<&'a Value> {
    let layer = keys
        .own
        .iter()
        .chain(keys.default.filter(|_| kind != NodeKind::Host))
        .find(|it| it.get("click").or(it.get("forwarding")).is_some())?;
    let graph = layer.get("click")?;
    layer.refuse(
        "forwarding",
        "beside `click`, whose graph decides what the kernel gets",
        "remove one of the two",
    );
    Some(graph)
}

fn read_forwarding(reader: &Reader, kind: NodeKind, keys: &Layers) -> Forwarding {
    let asked = keys.get("forwarding").and_then(|value| {
        Some((reader.read(value, |text| words::choice(text, "forwarding", &FORWARDINGS))?, value))
    });
    let mut unusual = keys.entries("sysctl").into_iter().filter(|(key, value)| {
        let changes = |&(part, usual): &(&str, &str)| {
            key.text().is_some_and(|key| key.contains(part)) && value.text() != Some(usual)
        };
        FORWARDING_SYSCTLS.iter().any(changes)
    });
    match (kind, asked) {
        (NodeKind::Host, _) => {
            if let (Some(own), Some((Forwarding::Auto | Forwarding::Engine, _))) =
                (&keys.own, asked)
            {
                own.refuse("forwarding", "on a host, which carries no transit", "remove it");
            }
            Forwarding::Kernel
        }
        (_, Some((Forwarding::Engine, value))) => {
            if let Some((key, _)) = unusual.next() {
                let error =
                    Diagnostic::new(key.span.clone(), "the engine does not follow this sysctl");
                reader.report(
                    error
                        .related(&value.span, "it forwards here")
                        .help("write `forwarding: kernel`, or `auto`"),
                );
            }
            Forwarding::Engine
        }
        (_, Some((Forwarding::Kernel, _))) => Forwarding::Kernel,
        _ if unusual.any(|(key, _)| {
            key.text().is_some_and(|key| UNANNOUNCED.iter().any(|it| key.contains(it)))
        }) =>
        {
            Forwarding::Kernel
        }
        _ => Forwarding::Auto,
    }
}

fn read_location(reader: &Reader, value: &Value) -> Option<[f64; 2]> {
    let help = "write `[latitude, longitude]` in degrees, as in `[47.6, -122.3]`";
    let degrees = |value, what: &str, most: f64| {
        reader.read(value, |text| {
            let bad = || Complaint::new(format!("`{text}` is not a {what}"), help);
            text.parse().ok().filter(|degrees: &f64| degrees.abs() <= most).ok_or_else(bad)
        })
    };
    let [latitude, longitude] = reader.one_or_many(value) else {
        reader.complain(&value.span, "a location is two numbers", help);
        return None;
    };
    degrees(latitude, "latitude", 90.0).zip(degrees(longitude, "longitude", 180.0)).map(Into::into)
}

fn node_name(text: &str) -> Result<String, Complaint> {
    match text.eq_ignore_ascii_case("localhost") {
        true => {
            Err(Complaint::new("`localhost` is every node's name for itself", "choose another"))
        }
        false => words::name(text),
    }
}

fn sysctl_key(text: &str) -> Result<String, Complaint> {
    let is_word = |part: &str| {
        !part.is_empty() && part.chars().all(|c| c.is_ascii_alphanumeric() || "_-".contains(c))
    };
    if !text.split('.').all(is_word) || !text.contains('.') {
        let help = "write it with dots, as in `net.ipv4.tcp_ecn: 1`";
        return Err(Complaint::new(format!("`{text}` is not the name of a sysctl"), help));
    }
    if !OWN_SYSCTLS.iter().any(|start| text.starts_with(start)) {
        let help = format!("a node's own start with {}", OWN_SYSCTLS.join(", "));
        return Err(Complaint::new(format!("the sysctl `{text}` belongs to the whole host"), help));
    }
    Ok(text.into())
}

fn sysctl_value(text: &str) -> Result<String, Complaint> {
    let help = "write what `sysctl -w` would take, such as `1` or `4096 87380 6291456`";
    match text {
        "" | "true" | "false" => {
            Err(Complaint::new(format!("`{text}` is no value for a sysctl"), help))
        }
        _ => Ok(text.into()),
    }
}

impl Node {
    pub(super) fn lan(name: String, span: Span) -> Self {
        let (location, addresses, click, setup, run, ready, files, sysctl, place) =
            Default::default();
        let (kind, forwarding) = (NodeKind::Lan, Forwarding::Kernel);
        Self {
            name,
            span,
            kind,
            location,
            addresses,
            routing: Routing::None,
            asn: None,
            is_reflector: false,
            announce: Vec::new(),
            playback: None,
            forwarding,
            click,
            setup,
            run,
            ready,
            files,
            sysctl,
            place,
        }
    }

    pub fn stated_address(&self, family: Family) -> Option<IpAddr> {
        self.addresses
            .iter()
            .map(|&(address, _)| address)
            .find(|&address| Family::of(address) == family)
    }
}

impl<'a> Layers<'a> {
    fn own(&self, key: &str) -> Option<&'a Value> {
        self.own.as_ref()?.get(key)
    }

    fn get(&self, key: &str) -> Option<&'a Value> {
        self.own(key).or_else(|| self.default?.get(key))
    }

    /// A map's entries: the defaults that the node does not replace, then its own.
    fn entries(&self, key: &str) -> Vec<&'a (Value, Value)> {
        let own = self.own.as_ref().map_or(&[][..], |own| own.map(key));
        let default = self.default.map_or(&[][..], |default| default.map(key));
        let is_kept =
            |(key, _): &&(Value, Value)| own.iter().all(|(own, _)| own.text() != key.text());
        default.iter().filter(is_kept).chain(own).collect()
    }
}
