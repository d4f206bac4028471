//! `traffic`.

use std::net::IpAddr;
use std::time::Duration;

use node_agent::api::{Family, Load, NodeKind, SMALLEST_DATAGRAM};

use super::quantity::{self, show_time};
use super::{Context, addresses, words};
use crate::yaml::{Complaint, Fields, Value};

const COMMON_KEYS: [&str; 6] = ["type", "from", "to", "family", "at", "for"];
/// Each with the keys that go with it.
pub const TYPES: [(&str, (&[&str], ReadLoad)); 3] = [
    ("ping", (&["every"], |_| Some(Load::Ping))),
    ("tcp", (&["streams", "congestion", "window", "sample", "port"], read_tcp)),
    ("udp", (&["rate", "size", "sample", "port"], read_udp)),
];
/// As stock `ping` has it.
const USUAL_EVERY: Duration = Duration::from_secs(1);
const USUAL_SAMPLE: Duration = Duration::from_millis(100);
/// A thread cannot keep a shorter period.
const LEAST_EVERY: Duration = Duration::from_micros(100);
const LEAST_SAMPLE: Duration = Duration::from_millis(1);
/// It fits IPv6's least MTU.
const USUAL_SIZE: u32 = 1200;
const LARGEST_DATAGRAM: u64 = 65_507;
/// One thread serves all of a flow's.
const MOST_SOCKETS: usize = 10_000;
/// Several times what one thread can send.
const MOST_DATAGRAMS_A_SECOND: u64 = 1_000_000;
const USUAL_PORTS: std::ops::Range<u16> = 20_000..30_000;

type ReadLoad = fn(&Fields) -> Option<Load>;

#[derive(Debug, PartialEq)]
pub struct Flow {
    pub name: String,
    pub from: Vec<usize>,
    pub to: Vec<Destination>,
    pub at: Duration,
    pub lasts: Option<Duration>,
    /// Between two rows of a pair: `every` or `sample`.
    pub every: Duration,
    pub load: Load,
}

#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Destination {
    Node(usize, Family),
    /// A node, by its address in an overlay.
    Member {
        overlay: usize,
        node: usize,
    },
    Address(IpAddr),
}

impl Flow {
    /// A node that is in both lists does not send to itself.
    pub fn pairs(&self) -> impl Iterator<Item = (usize, Destination)> {
        let is_single = self.from.len() == 1 && self.to.len() == 1 && self.load == Load::Ping;
        let all = self.from.iter().flat_map(|&from| self.to.iter().map(move |&to| (from, to)));
        all.filter(move |&(from, to)| is_single || to.node() != Some(from))
    }

    pub fn kind(&self) -> &'static str {
        match self.load {
            Load::Ping => "ping",
            Load::Tcp { .. } => "tcp",
            Load::Udp { .. } => "udp",
        }
    }

    /// 0 until it has been given one.
    fn port(&mut self) -> Option<&mut u16> {
        match &mut self.load {
            Load::Ping => None,
            Load::Tcp { port, .. } | Load::Udp { port, .. } => Some(port),
        }
    }
}

impl Destination {
    pub fn node(self) -> Option<usize> {
        if let Self::Node(node, _) | Self::Member { node, .. } = self { Some(node) } else { None }
    }

    /// A receiver listens at all of its node's addresses of one family.
    fn is_at_socket_of(self, other: Self) -> bool {
        let plain = |it| match it {
            Self::Member { node, .. } => Self::Node(node, Family::Ipv4),
            other => other,
        };
        plain(self) == plain(other)
    }

    pub fn overlay(self) -> Option<usize> {
        if let Self::Member { overlay, .. } = self { Some(overlay) } else { None }
    }
}

/// The flows that are right, and the names of all.
pub(super) fn read<'a>(top: &Fields<'a>, cx: &Context) -> (Vec<Flow>, Vec<&'a str>) {
    let mut keys = Vec::from(COMMON_KEYS);
    for key in TYPES.iter().flat_map(|(_, (keys, _))| *keys) {
        keys.extend(Some(key).filter(|key| !keys.contains(key)));
    }
    let entries = top.map("traffic");
    let flows = entries.iter().filter_map(|(name, body)| {
        let fields = cx.reader.fields(body, "a flow", &keys);
        Some((read_flow(cx.reader.read(name, words::name), &fields, &keys, cx)?, body))
    });
    let flows = deal_ports(flows.collect(), cx);
    (flows, entries.iter().filter_map(|(name, _)| name.text()).collect())
}

fn read_flow(name: Option<String>, fields: &Fields, keys: &[&str], cx: &Context) -> Option<Flow> {
    for (key, example) in [("type", "ping"), ("from", "a"), ("to", "b")] {
        fields.require(key, example);
    }
    let kind = fields.get("type").and_then(Value::text).unwrap_or_default();
    let load = fields.read("type", |text| words::choice(text, "type of traffic", &TYPES));
    let load = load.and_then(|(own, read_load)| {
        for key in keys.iter().filter(|key| !COMMON_KEYS.contains(key) && !own.contains(key)) {
            fields.refuse(
                key,
                &format!("on `{kind}`"),
                &format!("`{kind}` takes {}", own.join(", ")),
            );
        }
        read_load(fields)
    });
    let from = read_ends(fields, "from", cx, |text| match cx.overlay_member(text) {
        Some(member) => member.map(|(_, node)| node),
        None => cx.directory.node(text),
    });
    let family = addresses::read_family(fields);
    let to = read_ends(fields, "to", cx, |text| {
        if !text.starts_with(|c: char| c.is_ascii_digit()) && !text.contains(':') {
            if let Some(member) = cx.overlay_member(text) {
                let (overlay, node) = member?;
                fields.refuse("family", "in an overlay, which carries IPv4", "remove it");
                from.iter().flatten().try_for_each(|&from| cx.ensure_member(overlay, from))?;
                return Ok(Destination::Member { overlay, node });
            }
            let (node, family) = cx.addressed_node(text, family)?;
            return Ok(Destination::Node(node, family));
        } else if ["tcp", "udp"].contains(&kind) {
            let help = "name the node, as vini receives there; for a server of your own, use `run`";
            return Err(Complaint::new(format!("`{kind}` cannot go to an address"), help));
        }
        fields.refuse("family", "beside an address, which has its own", "remove it");
        addresses::node_address(text).map(Destination::Address)
    });
    let senders = fields.get("from").map_or(&[][..], |it| cx.reader.one_or_many(it));
    for (value, name) in senders.iter().filter_map(|it| Some((it, it.text()?.split_once('.')?.1))) {
        let overlay = cx.overlay(name).ok();
        if from.is_some() && to.iter().flatten().any(|it| it.overlay() != overlay) {
            let help = format!("`to` decides the way; end each of its names in `.{name}`");
            cx.reader.complain(&value.span, "this flow does not go through that overlay", help);
        }
    }
    let at = fields.read("at", quantity::time).unwrap_or_default();
    cx.clock.beginning(cx.reader, at, fields.span_of("at"), "flow");
    let lasts = fields.read("for", quantity::positive_time);
    lasts.inspect(|&lasts| cx.clock.ending(cx.reader, at + lasts, fields.span_of("for")));
    let every = match load {
        Some(Load::Ping) => read_period(fields, "every", LEAST_EVERY).unwrap_or(USUAL_EVERY),
        _ => read_period(fields, "sample", LEAST_SAMPLE).unwrap_or(USUAL_SAMPLE),
    };
    let flow = Flow { name: name?, from: from?, to: to?, at, lasts, every, load: load? };
    check_size(&flow, fields).map_err(|error| cx.reader.report(error)).ok().map(|()| flow)
}

/// One, a list, `all`, or `all.OVERLAY`.
fn read_ends<T: PartialEq>(
    fields: &Fields,
    key: &str,
    cx: &Context,
    parse: impl Fn(&str) -> Result<T, Complaint>,
) -> Option<Vec<T>> {
    let value = fields.get(key)?;
    if value.text() == Some("all") && cx.directory.node_or_lan("all").is_err() {
        let nodes = cx.nodes.iter().filter(|node| node.kind != NodeKind::Lan);
        return cx.reader.read(value, |_| nodes.map(|node| parse(&node.name)).collect());
    }
    if let Some(name) = value.text().and_then(|text| text.strip_prefix("all."))
        && cx.directory.node_or_lan("all").is_err()
    {
        return cx.reader.read(value, |_| {
            let members = cx.overlays[cx.overlay(name)?].members.iter();
            members.map(|&node| parse(&format!("{}.{name}", cx.nodes[node].name))).collect()
        });
    }
    let (listed, mut ends) = (cx.reader.one_or_many(value), Vec::new());
    if listed.is_empty() {
        cx.reader.complain(&value.span, "this list is empty", "name a node");
    }
    for value in listed {
        let end = cx.reader.read(value, |text| {
            let twice = || Complaint::new(format!("`{text}` is listed twice"), "remove one");
            Some(parse(text)?).filter(|end| !ends.contains(end)).ok_or_else(twice)
        });
        ends.extend(end);
    }
    Some(ends).filter(|ends| !ends.is_empty() && ends.len() == listed.len())
}

fn read_period(fields: &Fields, key: &str, least: Duration) -> Option<Duration> {
    fields.read(key, |text| {
        let what = if key == "every" { "pings cannot be sent" } else { "samples cannot be taken" };
        let help = format!("write `{}` or more", show_time(least));
        let too_fast = || Complaint::new(format!("{what} every `{text}`"), help);
        Some(quantity::time(text)?).filter(|&every| every >= least).ok_or_else(too_fast)
    })
}

fn read_tcp(fields: &Fields) -> Option<Load> {
    let streams =
        fields.read("streams", |text| quantity::whole(text, "a number of streams", 1..=1000));
    let congestion = fields.read("congestion", |text| {
        let is_name = (1..16).contains(&text.len())
            && text
                .bytes()
                .all(|byte| byte.is_ascii_lowercase() || byte.is_ascii_digit() || byte == b'_');
        let help = "give the kernel's name for one, such as `cubic`, `reno` or `bbr`";
        let bad = || Complaint::new(format!("`{text}` is no congestion control"), help);
        is_name.then(|| text.to_owned()).ok_or_else(bad)
    });
    let window = fields.read("window", |text| quantity::size(text, 4 << 10..=512 << 20));
    Some(Load::Tcp {
        port: read_port(fields),
        streams: streams.unwrap_or(1) as u16,
        congestion,
        window: window.map(|bytes| bytes as u32),
    })
}

fn read_udp(fields: &Fields) -> Option<Load> {
    fields.require("rate", "1Mbit");
    let rate = fields.read("rate", |text| match text {
        "0" | "none" => Err(Complaint::new("a flow of UDP needs a rate", "write `1Mbit`, say")),
        _ => quantity::rate(text),
    });
    let sizes = SMALLEST_DATAGRAM.into()..=LARGEST_DATAGRAM;
    let size = fields.read("size", |text| quantity::packet_size(text, sizes));
    let (port, size) = (read_port(fields), size.map_or(USUAL_SIZE, |size| size as u32));
    Some(Load::Udp { port, rate: rate?, size })
}

fn read_port(fields: &Fields) -> u16 {
    fields.read("port", quantity::port).unwrap_or(0)
}

fn check_size(flow: &Flow, fields: &Fields) -> Result<(), crate::yaml::Diagnostic> {
    let (pairs, span) = (flow.pairs().take(MOST_SOCKETS + 1).count(), fields.span_of("to"));
    if pairs == 0 {
        return Err(Complaint::new("this flow goes from a node to itself", "name another").at(span));
    } else if pairs * flow.load.sockets() > MOST_SOCKETS {
        let message = format!("this flow has more than {MOST_SOCKETS} pairs and streams");
        return Err(Complaint::new(message, "list fewer nodes, or split it into several").at(span));
    }
    match flow.load {
        Load::Udp { rate, size, .. }
            if rate * pairs as u64 / (8 * u64::from(size)) > MOST_DATAGRAMS_A_SECOND =>
        {
            let message = "this comes to more than a million datagrams a second";
            Err(Complaint::new(message, "lower `rate`, or raise `size`").at(fields.span_of("rate")))
        }
        _ => Ok(()),
    }
}

/// A flow's port follows from its name, so that it stays when others are added.
fn deal_ports(mut flows: Vec<(Flow, &Value)>, cx: &Context) -> Vec<Flow> {
    let mut taken = Vec::<(u16, &str, String, Vec<Destination>)>::new();
    for is_stated in [true, false] {
        for (flow, body) in &mut flows {
            let (kind, name, to) = (flow.kind(), flow.name.clone(), flow.to.clone());
            let Some(port) = flow.port().filter(|port| (**port != 0) == is_stated) else {
                continue;
            };
            let rival = |port: u16| {
                taken.iter().find(|(other, other_kind, _, ends)| {
                    (*other, *other_kind) == (port, kind)
                        && ends.iter().any(|end| to.iter().any(|it| it.is_at_socket_of(*end)))
                })
            };
            if !is_stated {
                let hash = name
                    .bytes()
                    .fold(0u32, |hash, byte| hash.wrapping_mul(31).wrapping_add(byte.into()));
                let ports = USUAL_PORTS.cycle().skip(hash as usize % USUAL_PORTS.len());
                *port =
                    ports.take(USUAL_PORTS.len()).find(|&port| rival(port).is_none()).unwrap_or(1);
            } else if let Some(((.., other, _), value)) = rival(*port).zip(body.get("port")) {
                let message = format!("flow `{other}` has this port at the same node");
                cx.reader.complain(&value.span, message, "choose another, or leave it out");
            }
            taken.push((*port, kind, name, to));
        }
    }
    flows.into_iter().map(|(flow, _)| flow).collect()
}
