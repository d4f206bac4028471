//! The experiment file, checked. Each module here reads one of its keys. No I/O.

mod addresses;
pub mod bgp;
pub mod capture;
mod directory;
pub mod doors;
mod expect;
mod idle_keys;
mod imported;
mod inputs;
mod links;
mod nodes;
pub mod overlays;
mod params;
pub mod place;
mod playback;
pub mod quantity;
pub mod resources;
mod routing;
mod schedule;
pub mod size;
mod span_of_time;
#[cfg(test)]
pub mod tests;
mod topology;
mod traffic;
pub mod wire;
pub mod words;

use std::cell::RefCell;
use std::collections::BTreeMap;
use std::time::Duration;

use node_agent::api::{
    DeliveryTraces, Document, Family, NodeKind, Resources, SESSION, Target, Weights,
};

use crate::yaml::{self, Complaint, Diagnostic, Fields, Reader, Span, Value};
pub use addresses::{FAMILIES, Pool, Stated, is_reserved, usable};
pub use directory::{Directory, Subject};
pub use expect::{Bound, Expectation, OverlayPath};
use idle_keys::IdleKeys;
pub use inputs::{Fetch, Fetched, Files, Inputs, Reading, TextFile, fetch_from, is_input_of};
pub use links::{Link, Segment};
pub use node_agent::api::hosts;
pub use nodes::{FORWARDINGS, KINDS, Node};
pub use overlays::Overlay;
pub use params::{Params, Values};
use quantity::Range;
pub use schedule::{Deed, Entry, MODES};
use span_of_time::Clock;
pub use traffic::{Destination, Flow, TYPES as FLOW_TYPES};
use wire::WireReader;

const KEYS: [&str; 25] = [
    "version",
    "name",
    "duration",
    "seed",
    "start_timeout",
    "engine",
    "defaults",
    "addressing",
    "routing",
    "multicast",
    "base",
    "tunnels",
    "resources",
    "topology",
    "nodes",
    "links",
    "lans",
    "egress",
    "ingress",
    "multiplexer",
    "overlays",
    "traffic",
    "capture",
    "schedule",
    "expect",
];
pub const VERSION: u64 = 1;

#[derive(Debug)]
pub struct Experiment {
    pub name: String,
    pub duration: Duration,
    pub seed: u64,
    pub params: Params,
    pub start_timeout: Duration,
    /// The document that is the engine, and where the file names it.
    pub engine: Option<(String, Span)>,
    pub pools: Vec<Pool>,
    pub has_multicast: bool,
    /// The slice whose nodes are its hosts.
    pub base: Option<String>,
    pub encrypts_tunnels: bool,
    pub resources: Resources,
    /// With the LANs last, and in `links`, those from their members.
    pub nodes: Vec<Node>,
    pub links: Vec<Link>,
    pub segments: Vec<Segment>,
    pub traces: DeliveryTraces,
    pub egresses: Vec<doors::Egress>,
    pub ingresses: Vec<doors::Ingress>,
    /// The nodes that peer with their host's multiplexer.
    pub uplinks: Vec<usize>,
    /// The BGP sessions that the schedule names, by their nodes.
    pub named_sessions: Vec<([usize; 2], Span)>,
    pub overlays: Vec<Overlay>,
    pub traffic: Vec<Flow>,
    pub captures: Vec<capture::Capture>,
    pub schedule: Vec<Entry>,
    pub expectations: Vec<Expectation>,
    /// What the files that it names hold.
    pub documents: BTreeMap<String, Document>,
}

/// What the keys that come after `nodes` refer to.
struct Context<'a> {
    reader: &'a Reader,
    inputs: &'a Inputs<'a>,
    nodes: Vec<Node>,
    links: Vec<Link>,
    overlays: Vec<Overlay>,
    /// The families that have one.
    pools: Vec<Family>,
    has_multicast: bool,
    idle_keys: IdleKeys,
    directory: Directory,
    clock: Clock,
    named_sessions: RefCell<Vec<([usize; 2], Span)>>,
}

/// The experiment unless there are errors, and all errors and warnings. `stem` is the file's, and
/// `settings` take the place of its `params`.
pub fn read(
    source: &str,
    stem: &str,
    settings: &Values,
    fetch: Fetch,
) -> (Option<Experiment>, Vec<Diagnostic>) {
    let start = "start with `nodes: [a, b]` and `links: [{ends: [a, b]}]`";
    yaml::read(source, start, |reader, root| {
        let (params, root) = params::read(reader, root, settings);
        read_root(reader, &imported::merge(reader, root, fetch)?, stem, params, fetch)
    })
}

/// The tree of a file that has no errors, with its parameters in place, and without their keys.
pub fn with_parameters(source: &str, settings: &Values) -> Option<Value> {
    let reader = Reader::default();
    Some(params::read(&reader, &yaml::parse(source, &reader).ok()?, settings).1)
}

fn read_root(
    reader: &Reader,
    root: &Value,
    stem: &str,
    params: Params,
    fetch: Fetch,
) -> Option<Experiment> {
    let keys = [&KEYS[..], &params::KEYS].concat();
    let top = reader.fields(root, "an experiment", &keys);
    top.read("version", |text| {
        quantity::whole(text, "the version that this vini reads", 1..=VERSION)
    });
    let defaults =
        top.get("defaults").map(|value| reader.fields(value, "`defaults`", &["node", "link"]));
    let default = |key| defaults.as_ref().and_then(|defaults| defaults.get(key));

    let (pools, inputs, generated) =
        (addresses::read_pools(&top), Inputs::new(fetch), topology::read(&top));
    size::is_within_limits(&top, generated.as_ref()).then_some(())?;
    let nodes = nodes::read(&top, default("node"), generated.as_ref(), &inputs);
    routing::check(reader, &nodes, !pools.is_empty());
    let mut cx = Context {
        reader,
        named_sessions: RefCell::default(),
        inputs: &inputs,
        directory: Directory::new(nodes.iter().map(|node| node.name.clone())),
        nodes,
        links: Vec::new(),
        overlays: Vec::new(),
        pools: pools.iter().map(|pool| Family::of(pool.prefix.addr())).collect(),
        has_multicast: top.read("multicast", words::flag).unwrap_or(false),
        idle_keys: IdleKeys::default(),
        clock: Clock::new(&top),
    };
    let segments = links::read(&top, default("link"), &generated.unwrap_or_default(), &mut cx);
    let (egresses, ingresses) = (doors::read_egresses(&top, &cx), doors::read_ingresses(&top, &cx));
    let uplinks = doors::read_uplinks(&top, &cx);
    for (index, node) in cx.nodes.iter().enumerate() {
        bgp::check_families(&cx, index, &node.announce);
        if let Some(playback) = &node.playback {
            cx.clock.beginning(reader, playback.plan.at, &playback.span, "playback");
            cx.clock.extend_to(playback.plan.at + playback.lasts);
        }
    }
    cx.overlays = overlays::read(&top, &cx);
    let mut claims = doors::claims(&top, &egresses, &ingresses);
    claims.extend(overlays::claims(&cx.overlays));
    addresses::check(reader, &cx.nodes, &cx.links, &segments, claims);
    let (traffic, flow_names) = traffic::read(&top, &cx);
    let schedule = schedule::read(&top, &cx);
    let captures = capture::read(&top, &cx);
    let subjects =
        expect::Subjects { flow_names: &flow_names, flows: &traffic, schedule: &schedule };
    let expectations = expect::read(&top, &cx, &subjects);
    cx.idle_keys.warn(reader);
    let Context { nodes, links, overlays, clock, named_sessions, has_multicast, .. } = cx;
    let start_timeout = top.read("start_timeout", quantity::positive_time);
    Some(Experiment {
        name: top.read("name", words::name).unwrap_or_else(|| words::name_like(stem)),
        duration: clock.duration(),
        seed: top.read("seed", |text| quantity::whole(text, "a seed", 0..=u64::MAX)).unwrap_or(1),
        start_timeout: start_timeout.unwrap_or_else(|| routing::usual_start_timeout(&nodes)),
        engine: top
            .read("engine", |source| inputs.add_program(source))
            .map(|it| (it, top.span_of("engine").clone())),
        traces: inputs.traces(),
        documents: inputs.into_documents(),
        has_multicast,
        base: place::read_base(&top),
        encrypts_tunnels: place::read_tunnels(&top),
        resources: resources::read(&top, &ingresses),
        pools,
        uplinks,
        named_sessions: named_sessions.into_inner(),
        links,
        segments,
        egresses,
        ingresses,
        params,
        overlays,
        traffic,
        captures,
        schedule,
        expectations,
        nodes,
    })
}

impl Experiment {
    /// Without the LANs.
    pub fn real_nodes(&self) -> &[Node] {
        &self.nodes[..self.nodes.partition_point(|node| node.kind != NodeKind::Lan)]
    }

    /// Without those of LANs.
    pub fn real_links(&self) -> &[Link] {
        &self.links
            [..self.links.partition_point(|link| self.nodes[link.ends[1]].kind != NodeKind::Lan)]
    }

    /// What its routers run, such as "ospf" or "bgp, none".
    pub fn routing_words(&self) -> String {
        node_agent::api::routing_words(
            self.real_nodes().iter().map(|node| (node.kind, &node.routing)),
        )
    }

    pub fn lans(&self) -> impl Iterator<Item = &Segment> {
        self.segments.iter().filter(|segment| segment.lan.is_some())
    }

    /// The links of a LAN's members whose values are not those of its first member's.
    pub fn odd_links(&self, lan: &Segment) -> impl Iterator<Item = &Link> {
        let mut links = lan.ends.iter().map(|&(link, _)| &self.links[link]);
        let first = links.next();
        links.filter(move |link| first.is_some_and(|first| first.wires != link.wires))
    }

    /// Such as `b.x`.
    pub fn member_name(&self, overlay: usize, node: usize) -> String {
        format!("{}.{}", self.nodes[node].name, self.overlays[overlay].name)
    }

    /// Such as `a`, `a~b` or `a~b@a`.
    pub fn subject_name(&self, subject: Subject) -> String {
        match subject {
            Subject::Node(node) | Subject::Lan(node) => self.nodes[node].name.clone(),
            Subject::Session([a, b]) => {
                format!("{SESSION}{}~{}", self.nodes[a].name, self.nodes[b].name)
            }
            Subject::Link(Target { link, from: None }) => self.links[link].name.clone(),
            Subject::Link(Target { link, from: Some(side) }) => {
                format!(
                    "{}@{}",
                    self.links[link].name, self.nodes[self.links[link].ends[side]].name
                )
            }
        }
    }
}

impl Context<'_> {
    /// For a link with these ends.
    fn wires<'a>(
        &'a self,
        ends: &[usize],
        natural_delay: &'a Result<Duration, Complaint>,
    ) -> WireReader<'a> {
        let weights = Weights::of(ends.iter().map(|&end| &self.nodes[end].routing));
        let are_fixed = weights.protocol.is_none() && !ends.is_empty();
        WireReader { weights, are_fixed, inputs: self.inputs, natural_delay }
    }

    /// `during`, which is all the time if it is left out.
    fn read_window(&self, fields: &Fields) -> Range<Duration> {
        let during =
            fields.read("during", |text| quantity::range(text, quantity::time)).unwrap_or_default();
        let (reader, span) = (self.reader, fields.span_of("during"));
        match (during.low, during.high) {
            (_, Some(high)) => self.clock.moment(reader, high, span, "end of this window"),
            (low, None) => self.clock.beginning(reader, low.unwrap_or_default(), span, "window"),
        }
        during
    }

    /// A node that packets can be sent to, by the family that is asked for or else by its first.
    fn addressed_node(
        &self,
        text: &str,
        asked: Option<Family>,
    ) -> Result<(usize, Family), Complaint> {
        let node = self.directory.node(text)?;
        let has = |&family: &Family| {
            self.pools.contains(&family) || self.nodes[node].stated_address(family).is_some()
        };
        let found = Family::ALL
            .into_iter()
            .filter(has)
            .find(|&family| asked.is_none_or(|asked| asked == family));
        found.map(|family| (node, family)).ok_or_else(|| {
            let family = asked.map(|family| format!("{family} ")).unwrap_or_default();
            let help = "give it an `address`, or give `addressing` a pool, as in `{ipv6: auto}`";
            Complaint::new(format!("node `{text}` has no {family}address"), help)
        })
    }
}
