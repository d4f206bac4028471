//! An `Experiment`'s `spec`: the keys of the experiment file, each in one shape.
//!
//! These types give the schema, and their comments are what `kubectl explain` prints. What a key means is left to
//! the file's own reader: `forms` turns a file into this form and back. `inputs` are the files that it names.

pub mod forms;
pub mod inputs;
mod overlays;
mod play;
#[cfg(test)]
mod tests;
mod topology;
mod values;

use kube::CustomResource;
use schemars::JsonSchema;
use serde::{Deserialize, Serialize};

use super::status::Status;
use crate::testbed::api::Mode;
use inputs::Inputs;
use values::{Loose, Name, Rate, Realtime, Share, Size, Time, VpnKind};

/// The experiment in its long form, as `vini kube manifest` writes it.
#[derive(CustomResource, Clone, Debug, Serialize, Deserialize, JsonSchema)]
#[kube(group = "vini.testbed", version = "v1", kind = "Experiment", namespaced, category = "vini")]
#[kube(status = "Status", doc = "A network experiment that vini runs.")]
#[kube(validation = Rule::new("self.spec.mode == oldSelf.spec.mode")
    .message("`mode` cannot change; delete the experiment, and apply it again"))]
#[kube(validation = Rule::new("self.spec.mode != 'run' || !has(oldSelf.status) || !has(oldSelf.status.startedAt) || self.spec == oldSelf.spec")
    .message("a run that has started cannot change; delete it, or give the new one another name"))]
#[kube(validation = Rule::new("!has(oldSelf.status) || !has(oldSelf.status.startedAt) || !has(oldSelf.status.result) || self.spec.mode == 'run' || self.spec == oldSelf.spec")
    .message("an experiment that has ended cannot change; delete it, or give the new one another name"))]
#[kube(printcolumn(name = "Mode", type_ = "string", json_path = ".spec.mode"))]
#[kube(printcolumn(name = "Phase", type_ = "string", json_path = ".status.phase"))]
#[kube(printcolumn(
    name = "Ready",
    type_ = "string",
    json_path = ".status.conditions[?(@.type==\"Ready\")].status"
))]
#[kube(printcolumn(name = "Nodes", type_ = "integer", json_path = ".status.nodes"))]
#[kube(printcolumn(name = "Result", type_ = "string", json_path = ".status.result"))]
#[kube(printcolumn(name = "Held", type_ = "string", json_path = ".status.held"))]
#[kube(printcolumn(name = "Fidelity", type_ = "string", json_path = ".status.fidelity"))]
#[kube(printcolumn(name = "Age", type_ = "date", json_path = ".metadata.creationTimestamp"))]
#[kube(printcolumn(name = "Slice", type_ = "string", json_path = ".status.slice", priority = "1"))]
#[kube(printcolumn(
    name = "Message",
    type_ = "string",
    json_path = ".status.message",
    priority = "1"
))]
pub struct Spec {
    /// `run` ends after `duration`, and is judged. `up` stays, and follows edits.
    pub mode: Mode,
    /// Of the experiment file's format.
    #[schemars(range(min = 1, max = crate::experiment::VERSION))]
    version: Option<u32>,
    /// In the results. By default, that of the resource.
    name: Option<Name>,
    /// When a run ends. By default, 5 s past the last timed entry.
    duration: Option<Time>,
    /// All chance follows from it.
    seed: Option<Loose>,
    /// How long `setup`, `ready`, or routing without progress may take.
    start_timeout: Option<Time>,
    /// A program with forwarding elements of your own.
    engine: Option<String>,
    defaults: Option<topology::Defaults>,
    addressing: Option<topology::Addressing>,
    routing: Option<topology::Routing>,
    /// Whether routers forward IPv4 multicast.
    multicast: Option<bool>,
    /// Another experiment of this namespace, whose nodes are this one's hosts.
    base: Option<Name>,
    tunnels: Option<Tunnels>,
    resources: Option<Resources>,
    topology: Option<topology::Generated>,
    /// Required without `topology`.
    nodes: Option<Vec<topology::Node>>,
    /// Each joins two nodes.
    links: Option<Vec<topology::Link>>,
    /// Each joins any number of nodes.
    lans: Option<Vec<topology::Lan>>,
    /// The ways out, by NAT.
    egress: Option<Vec<Egress>>,
    /// The ways in, by VPN.
    ingress: Option<Vec<Ingress>>,
    /// The nodes that peer with their host's BGP multiplexer.
    multiplexer: Option<Vec<Uplink>>,
    /// Networks above the slice's own. Member b of overlay x is b.x.
    overlays: Option<Vec<overlays::Overlay>>,
    /// Flows of ping, TCP or UDP, which are measured.
    traffic: Option<Vec<play::Flow>>,
    /// Packets that are kept as pcapng.
    capture: Option<Vec<play::Capture>>,
    /// Each entry has `at` and one action.
    schedule: Option<Vec<play::Entry>>,
    /// What must hold for the result to be `passed`.
    expect: Option<Vec<play::Expectation>>,
    pub inputs: Option<Inputs>,
}

/// Those between hosts.
#[derive(Clone, Debug, Serialize, Deserialize, JsonSchema)]
struct Tunnels {
    /// True by default.
    encrypt: Option<bool>,
}

/// What the slice gets on each of its hosts.
#[derive(Clone, Debug, Serialize, Deserialize, JsonSchema)]
struct Resources {
    cpu: Option<Cpu>,
    /// "true", "false", or the engine's share of a core.
    realtime: Option<Realtime>,
    memory: Option<Size>,
    processes: Option<u32>,
    storage: Option<Size>,
    bandwidth: Option<Rate>,
}

/// 100% is one core.
#[derive(Clone, Debug, Serialize, Deserialize, JsonSchema)]
struct Cpu {
    reserve: Option<Share>,
    limit: Option<Share>,
}

#[derive(Clone, Debug, Serialize, Deserialize, JsonSchema)]
struct Egress {
    node: Name,
    /// Prefixes.
    allow: Option<Vec<String>>,
    deny: Option<Vec<String>>,
}

#[derive(Clone, Debug, Serialize, Deserialize, JsonSchema)]
struct Ingress {
    node: Name,
    r#type: Option<VpnKind>,
    port: Option<u16>,
    /// For its users.
    subnet: Option<String>,
}

#[derive(Clone, Debug, Serialize, Deserialize, JsonSchema)]
struct Uplink {
    node: Name,
}
