//! The `TestbedHost` resource. An agent writes its `spec`, and the operator its `status`.

use std::net::IpAddr;
use std::ops::RangeInclusive;

use k8s_openapi::apimachinery::pkg::apis::meta::v1::Condition;
use kube::CustomResource;
use node_agent::api::{Check, Outcome, Provision};
use schemars::JsonSchema;
use serde::{Deserialize, Serialize};

use crate::experiment::place::Labels;
use crate::testbed::api::Offer;

/// What the agent offers.
#[derive(CustomResource, Clone, Debug, PartialEq, Serialize, Deserialize, JsonSchema)]
#[kube(group = "vini.testbed", version = "v1", kind = "TestbedHost", category = "vini")]
#[kube(
    status = "HostStatus",
    doc = "A machine that runs vini's agent. It has the name of its Node."
)]
#[kube(printcolumn(name = "State", type_ = "string", json_path = ".status.state"))]
#[kube(printcolumn(name = "Address", type_ = "string", json_path = ".spec.address"))]
#[kube(printcolumn(name = "Nodes", type_ = "integer", json_path = ".status.nodes"))]
#[kube(printcolumn(name = "Capacity", type_ = "integer", json_path = ".spec.capacity"))]
#[kube(printcolumn(name = "Version", type_ = "string", json_path = ".spec.version"))]
#[kube(printcolumn(name = "Age", type_ = "date", json_path = ".metadata.creationTimestamp"))]
#[kube(printcolumn(name = "Host", type_ = "string", json_path = ".status.host", priority = "1"))]
#[kube(printcolumn(
    name = "Message",
    type_ = "string",
    json_path = ".status.conditions[0].message",
    priority = "1"
))]
#[serde(rename_all = "camelCase")]
pub struct HostSpec {
    /// That between agent and operator.
    pub protocol: u32,
    pub version: String,
    /// Where the operator, tunnels and VPN users reach it.
    pub address: IpAddr,
    /// Of its API, if that listens on one address only.
    pub listens_on: Option<IpAddr>,
    /// Of its API.
    pub port: u16,
    pub tunnel_ports: RangeInclusive<u16>,
    /// How many nodes it takes.
    pub capacity: u64,
    /// Beside those of its Node.
    pub labels: Labels,
    /// The routing daemons that it has.
    pub daemons: Vec<String>,
    /// What it gives to slices.
    pub provision: Provision,
    /// What `vini doctor` found when the agent started.
    pub health: Health,
    /// In PEM. The key never leaves the host.
    pub certificate_request: String,
}

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize, JsonSchema)]
pub struct Health {
    /// With any of these, it runs no slices.
    pub errors: Vec<String>,
    pub warnings: Vec<String>,
}

/// What the operator makes of it.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize, JsonSchema)]
#[serde(default, rename_all = "camelCase")]
pub struct HostStatus {
    pub observed_generation: Option<i64>,
    /// Up, Cordoned, Drained, Lost, Unreachable or Unfit.
    pub state: String,
    /// Ready: it takes new nodes.
    #[schemars(extend("x-kubernetes-list-type" = "map", "x-kubernetes-list-map-keys" = ["type"]))]
    pub conditions: Vec<Condition>,
    /// Its name in `place`, and in vini's commands.
    pub host: String,
    /// How many it has now.
    pub nodes: u64,
    /// The answer to the certificate request. None of it is secret.
    pub admission: Option<Admission>,
}

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize, JsonSchema)]
pub struct Admission {
    /// Its host and port.
    pub operator: String,
    /// This and the next are in PEM.
    pub certificate: String,
    pub authority: String,
}

impl HostSpec {
    pub fn new(offer: Offer, address: IpAddr, health: Health, request: String) -> Self {
        let Offer {
            protocol,
            version,
            port,
            listens_on,
            tunnel_ports,
            labels,
            daemons,
            capacity,
            provision,
            name: _,
            address: _,
            users: _,
        } = offer;
        Self {
            protocol,
            version,
            address,
            listens_on,
            port,
            tunnel_ports,
            capacity,
            labels,
            daemons,
            provision,
            health,
            certificate_request: request,
        }
    }

    pub fn into_offer(self, name: String) -> Offer {
        let Self {
            protocol,
            version,
            address,
            listens_on,
            port,
            tunnel_ports,
            capacity,
            labels,
            daemons,
            provision,
            ..
        } = self;
        let address = Some(address);
        Offer {
            protocol,
            version,
            name,
            address,
            port,
            listens_on,
            tunnel_ports,
            labels,
            daemons,
            capacity,
            provision,
            users: Vec::new(),
        }
    }
}

impl Health {
    pub fn of(checks: &[Check]) -> Self {
        let with = |outcome| {
            let found = checks.iter().filter(|check| check.outcome == outcome);
            found.map(|check| format!("{}: {}", check.name, check.detail)).collect()
        };
        Self { errors: with(Outcome::Error), warnings: with(Outcome::Warning) }
    }
}
