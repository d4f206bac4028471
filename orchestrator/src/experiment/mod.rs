//! The experiment file, checked. Each module here reads one of its keys. No I/O.

mod addresses;
mod directory;
pub mod doors;
mod expect;
mod inputs;
mod links;
mod nodes;
pub mod place;
pub mod quantity;
mod routing;
mod schedule;
mod span_of_time;
#[cfg(test)]
pub mod tests;
mod traffic;
pub mod words;

use std::collections::BTreeMap;
use std::time::Duration;

use node_agent::api::{Document, Routing, Scheduled};

use crate::yaml::{self, Diagnostic, Reader, Value};
pub use addresses::{LinkAddresses, Pool, first_two};
pub use directory::Directory;
pub use expect::Expectation;
use inputs::Inputs;
pub use inputs::{Fetch, Fetched, Files, fetch_from, is_input_of};
pub use links::{Link, WIRE_KEYS, read_changes};
pub use nodes::{FORWARDINGS, KINDS, Node};
pub use routing::protocol_name;
pub use schedule::MODES;
use span_of_time::Clock;
pub use traffic::{Destination, Flow};

const KEYS: [&str; 16] = [
    "version",
    "name",
    "duration",
    "seed",
    "start_timeout",
    "defaults",
    "addressing",
    "routing",
    "tunnels",
    "nodes",
    "links",
    "egress",
    "ingress",
    "traffic",
    "schedule",
    "expect",
];
pub const VERSION: u64 = 1;

#[derive(Debug)]
pub struct Experiment {
    pub name: String,
    pub duration: Duration,
    pub seed: u64,
    pub start_timeout: Duration,
    pub pool: Option<Pool>,
    pub routing: Routing,
    pub encrypts_tunnels: bool,
    pub nodes: Vec<Node>,
    pub links: Vec<Link>,
    pub egresses: Vec<doors::Egress>,
    pub ingresses: Vec<doors::Ingress>,
    pub traffic: Vec<Flow>,
    pub schedule: Vec<Scheduled>,
    pub expectations: Vec<Expectation>,
    /// What the nodes' `files` hold.
    pub documents: BTreeMap<String, Document>,
}

/// What the keys that come after the topology refer to.
struct Context<'a> {
    reader: &'a Reader,
    routing: Routing,
    nodes: &'a [Node],
    has_pool: bool,
    directory: Directory,
    clock: Clock,
}

/// The experiment unless there are errors, and all errors and warnings. `stem` is the file's.
pub fn read(source: &str, stem: &str, fetch: Fetch) -> (Option<Experiment>, Vec<Diagnostic>) {
    let reader = Reader::default();
    let experiment = match yaml::parse(source, &reader) {
        Ok(root) => Some(read_root(&reader, &root, stem, fetch)),
        Err(error) => {
            reader.report(error);
            None
        }
    };
    let diagnostics = reader.finish();
    (experiment.filter(|_| diagnostics.iter().all(|found| found.is_warning)), diagnostics)
}

fn read_root(reader: &Reader, root: &Value, stem: &str, fetch: Fetch) -> Experiment {
    let top = reader.fields(root, "an experiment", &KEYS);
    top.read("version", |text| {
        quantity::whole(text, "the version that this vini reads", 1..=VERSION)
    });
    let defaults =
        top.get("defaults").map(|value| reader.fields(value, "`defaults`", &["node", "link"]));
    let default = |key| defaults.as_ref().and_then(|defaults| defaults.get(key));

    let routing = routing::read(&top);
    let pool = addresses::read_pool(&top);
    let inputs = Inputs::new(fetch);
    let nodes = nodes::read(&top, default("node"), &inputs);
    let mut directory = Directory::new(nodes.iter().map(|node| node.name.clone()));
    let links = links::read(&top, default("link"), routing, &nodes, &mut directory);

    routing::check(reader, routing, &nodes, pool.is_some());

    let (has_pool, clock) = (pool.is_some(), Clock::new(&top));
    let cx = Context { reader, routing, nodes: &nodes, has_pool, directory, clock };
    let (egresses, ingresses) =
        (doors::read_egresses(&top, &cx, &links), doors::read_ingresses(&top, &cx, &links));
    addresses::check(reader, &nodes, &links, doors::claims(&top, &egresses, &ingresses));
    let (traffic, flow_names) = traffic::read(&top, &cx);
    let schedule = schedule::read(&top, &cx);
    let expectations = expect::read(&top, &cx, &flow_names, &traffic);
    let start_timeout = top.read("start_timeout", quantity::positive_time);
    Experiment {
        name: top.read("name", words::name).unwrap_or_else(|| words::name_like(stem)),
        duration: cx.clock.duration(),
        seed: top.read("seed", |text| quantity::whole(text, "a seed", 0..=u64::MAX)).unwrap_or(1),
        start_timeout: start_timeout.unwrap_or_else(|| routing::usual_start_timeout(routing)),
        documents: inputs.into_documents(),
        encrypts_tunnels: place::read_tunnels(&top),
        pool,
        routing,
        links,
        egresses,
        ingresses,
        traffic,
        schedule,
        expectations,
        nodes,
    }
}

impl Experiment {
    /// Such as `a~b` or `a~b@a`.
    pub fn target_name(&self, target: node_agent::api::Target) -> String {
        let link = &self.links[target.link];
        match target.from {
            Some(side) => format!("{}@{}", link.name, self.nodes[link.ends[side]].name),
            None => link.name.clone(),
        }
    }
}

impl Context<'_> {
    /// A node that packets can be sent to.
    fn addressed_node(&self, text: &str) -> Result<usize, yaml::Complaint> {
        let node = self.directory.node(text)?;
        let help = "give it an `address`, or remove `addressing: none`";
        (self.has_pool || self.nodes[node].address.is_some())
            .then_some(node)
            .ok_or_else(|| yaml::Complaint::new(format!("node `{text}` has no address"), help))
    }
}
