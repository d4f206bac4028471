//! The long form of what happens after time zero: traffic, captures, the schedule and expectations.

use schemars::JsonSchema;
use serde::{Deserialize, Serialize};

use super::topology::Wire;
use super::values::{
    FailureMode, Family, FlowKind, Member, Metric, Name, PacketSize, Rate, Rates, Shares, Size,
    Time, Times,
};

#[derive(Clone, Debug, Serialize, Deserialize, JsonSchema)]
pub struct Flow {
    name: Name,
    r#type: FlowKind,
    /// Nodes, or `all`.
    #[schemars(length(min = 1))]
    from: Vec<String>,
    /// Nodes, `all`, or for a ping addresses.
    #[schemars(length(min = 1))]
    to: Vec<String>,
    family: Option<Family>,
    at: Option<Time>,
    r#for: Option<Time>,
    /// Of ping.
    every: Option<Time>,
    /// Of TCP.
    streams: Option<u16>,
    /// Of TCP.
    congestion: Option<String>,
    /// Of TCP.
    window: Option<Size>,
    /// Of UDP.
    rate: Option<Rate>,
    /// Of UDP.
    size: Option<PacketSize>,
    /// Of TCP and UDP.
    sample: Option<Time>,
    /// Of TCP and UDP.
    port: Option<u16>,
}

#[derive(Clone, Debug, Serialize, Deserialize, JsonSchema)]
pub struct Capture {
    /// A link, one direction or a LAN.
    link: String,
    /// For tcpdump.
    filter: Option<String>,
    snaplen: Option<PacketSize>,
    during: Option<Times>,
    limit: Option<Size>,
}

#[derive(Clone, Debug, Serialize, Deserialize, JsonSchema)]
pub struct Entry {
    at: Time,
    /// Undoes it this much later.
    r#for: Option<Time>,
    /// Repeats it, with `times`.
    every: Option<Time>,
    times: Option<u32>,
    /// Links, directions, LANs, nodes or BGP sessions.
    fail: Option<Vec<String>>,
    restore: Option<Vec<String>>,
    /// Random failures, with `mtbf`, `mttr` and `for`. `all` is all links.
    churn: Option<Vec<String>>,
    mode: Option<FailureMode>,
    mtbf: Option<Time>,
    mttr: Option<Time>,
    /// A link, a direction or a LAN, with the link keys that change.
    set: Option<String>,
    #[serde(flatten)]
    wire: Wire,
    /// A command, with `node`.
    run: Option<String>,
    /// Of the command's log.
    name: Option<Name>,
    /// Prefixes, with `node`.
    announce: Option<Vec<String>>,
    withdraw: Option<Vec<String>>,
    node: Option<Name>,
}

#[derive(Clone, Debug, Serialize, Deserialize, JsonSchema)]
pub struct Expectation {
    /// A flow, with `during` and ranges such as 9ms..11ms.
    traffic: Option<Name>,
    during: Option<Times>,
    rtt: Option<Times>,
    loss: Option<Shares>,
    throughput: Option<Rates>,
    jitter: Option<Times>,
    delay: Option<Times>,
    at: Option<Time>,
    family: Option<Family>,
    /// With `at`.
    path: Option<Vec<Member>>,
    /// Of a path through an overlay.
    metric: Option<Metric>,
    /// Of a path through an overlay.
    policy: Option<Name>,
    /// Two nodes, or `all`. With `at`.
    reachable: Option<Vec<Name>>,
    unreachable: Option<Vec<Name>>,
    /// With `after`, the time of an event.
    converged: Option<Times>,
    after: Option<Time>,
    /// All that an overlay has, each as a~b. With `at` and `overlay`.
    tunnels: Option<Vec<String>>,
    overlay: Option<Name>,
    /// A command, with `at` and `node`.
    succeeds: Option<String>,
    node: Option<Name>,
}
