//! The types of the agent's HTTP API.
//!
//! | Route | Takes | Gives |
//! |---|---|---|
//! | `GET /v1/host` | | [`Check`]s |
//! | `GET /v1/clock` | | the [`Time`] |
//! | `GET /v1/slices` | | [`Slice`]s |
//! | `PUT /v1/slices/NAME` | [`HostPlan`] | [`Slice`], as soon as it is starting, or changing to a later revision |
//! | `PUT /v1/slices/NAME/directions` | [`Directions`] | [`Slice`] |
//! | `GET /v1/slices/NAME` | | [`Slice`] |
//! | `DELETE /v1/slices/NAME` | | nothing, once all is gone |
//! | `POST /v1/slices/NAME/start` | | [`Slice`], at time zero |
//! | `POST /v1/slices/NAME/hush` | | [`Slice`], once its traffic and schedule have ended |
//! | `POST /v1/slices/NAME/stop` | | [`Slice`], once its traces are final |
//! | `POST /v1/slices/NAME/actions` | [`Order`] | nothing, once it is done |
//! | `GET /v1/slices/NAME/network` | | [`Network`] |
//! | `GET /v1/slices/NAME/network/part` | | this host's part of that |
//! | `POST /v1/slices/NAME/capture` | [`Capture`] | pcapng, for as long as it is read |
//! | `GET /v1/slices/NAME/vpn` | | [`UserStatus`]es |
//! | `POST /v1/slices/NAME/vpn` | [`NewUser`] | [`Profile`] |
//! | `DELETE /v1/slices/NAME/vpn/USER` | | nothing, once they are cut off |
//! | `GET /v1/slices/NAME/traces?files=BOOL` | | [`Trace`]s |
//! | `GET /v1/slices/NAME/traces/PATH?offset=N` | | bytes |
//! | `POST /v1/slices/NAME/nodes/NODE/click` | [`HandlerValue`] | nothing, once it is written |
//! | `POST /v1/slices/NAME/nodes/NODE/exec` | an upgrade to [`exec`] frames | |
//! | `ANY /v1/slices/NAME/nodes/NODE/agent/ID/ROUTE` | | what an agent in that node of the slice with that id gives for `/ROUTE` |
//!
//! Every request but `actions`, `capture`, `exec` and the making of a user can be repeated. An error is a [`Problem`].
//! With [`ID_HEADER`], a request finds no slice but the one with that id.

mod action;
mod capture;
mod door;
mod event;
pub mod exec;
mod filter;
mod neighbours;
mod order;
mod overlay;
mod plan;
mod resources;
mod routing;
mod sample;
mod share;
mod status;
mod topology;
mod trace;
mod traffic;
mod vpn;
mod wire;

pub use action::{Action, FailureMode, Scheduled, Target};
pub use capture::{Capture, CapturePlan, LARGEST_SNAPLEN};
pub use click_lite::driver::{CheckAnswer, CheckRequest, VERSION, now, public_key};
pub use click_lite::{
    Aqm, Bursts, DeliveryTrace, DropReason, Drops, ElementReport, Flaw, HandlerValue, Key,
    Lateness, NodeCounters, Obstacle, PathState, PeerConfig, QueueLimit, ROUTER, Refusal,
    RouteChange, RouteEntry, RouteKind, RouteRecord, Time, TunnelConfig, Via, WireCounters,
    add_counts, reference,
};
pub(crate) use door::EGRESS_GATEWAY;
pub use door::{
    AGENT_PORT, ControlPorts, EGRESS_ADDRESS, EGRESS_INTERFACE, EgressPlan, EgressStatus,
    EgressWay, IngressPlan, MULTIPLEXER, ORCHESTRATOR_PORT, TUNNEL_PORTS, Uplink, UplinkStatus,
    VpnKind,
};
pub use event::{Cause, Event, Happening, LinkEffect};
pub use neighbours::{Foresight, Peering, SESSION, Tie};
pub use order::{Deed, Given, LEAST_IPV6_MTU, MTUS, Order, RATES};
pub use overlay::{Duty, OverlayDesign, OverlayKind, OverlayMember, OverlayPlan, Program, Term};
pub use plan::{
    Document, End, FilePlan, Forwarding, Hop, HostPlan, InterfacePlan, LOCAL_HOST, Lifetime,
    LinkPlan, MULTICAST_INTERFACE, Mac, NodeKind, NodePlan, RouteGroup, stays_inside,
};
pub use resources::{Provision, Resource, Resources, is_more};
pub use routing::{
    Bfd, Daemon, Generated, Instance, OwnConfig, PlaybackPlan, Protocol, Relation, Routing, Steps,
    Timers, Traits, Weights, routing_words,
};
pub use sample::{Sample, Stall};
pub use share::{Directions, PeerHost, Share, ShareStatus, Step};
pub use status::{
    Check, Direction, LanStatus, LinkState, LinkStatus, Network, NodeStatus, Outcome, Phase,
    Problem, ProblemKind, Setback, Slice, Timings, TunnelStatus,
};
pub use topology::{Family, hosts};
pub use trace::{Trace, paths};
pub use traffic::{FlowPlan, Load, Pair, SMALLEST_DATAGRAM};
pub(crate) use vpn::VpnUser;
pub use vpn::{NewUser, Profile, UserStatus, Vpn, VpnAccess, hex, random};
pub use wire::{Change, DeliveryTraces, Seconds, Wait, WirePlan, longest_round_trip, longest_wait};

/// The rule for names of slices, nodes, links and flows. Such a name is safe as a file name, in a
/// URL, in CSV and in a daemon's configuration.
pub fn is_name(text: &str) -> bool {
    let is_allowed = |byte: u8| byte.is_ascii_alphanumeric() || b"-_".contains(&byte);
    text.len() <= 63
        && text.starts_with(|first: char| first.is_ascii_alphabetic())
        && text.bytes().all(is_allowed)
}

pub const ID_HEADER: &str = "vini-slice-id";
