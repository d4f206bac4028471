//! The forwarding engine of vini: all routers and links of one slice on one host.
//!
//! To add an element, implement [`Element`], declare its [`Class`], and build a program whose `main` is
//! [`main`]. An experiment names that program under `engine`, and its nodes' graphs can then use the class.
//!
//! ```no_run
//! use click_lite::{Argument, Class, Context, Element, Packet};
//!
//! struct DropLonger(usize);
//!
//! impl Element for DropLonger {
//!     fn push(&mut self, _input: usize, packet: Packet, cx: &mut Context) {
//!         if packet.data().len() > self.0 { cx.discard(packet) } else { cx.emit(0, packet) }
//!     }
//! }
//!
//! const DROP_LONGER: Class = Class::new("DropLonger", "Discards long packets.", |arguments| {
//!     Ok(Box::new(DropLonger(arguments.get("LENGTH")?)))
//! })
//! .arguments(&[Argument::required("LENGTH", "the most bytes that pass")]);
//!
//! fn main() -> std::process::ExitCode {
//!     click_lite::main(&[DROP_LONGER])
//! }
//! ```
//!
//! What is documented here is stable. The hidden rest is for the other crates of `vini` of the same version.

// The core (all but `driver`) reads no clock and opens no socket. It takes frames and the time, and gives
// frames and its next deadline. `driver` joins it to Linux.

mod capture;
mod click;
mod config;
mod counters;
mod door;
#[doc(hidden)]
pub mod driver;
mod element;
mod elements;
mod engine;
mod flaw;
#[cfg(any(test, fuzzing))]
pub mod fuzz;
mod graph;
mod interner;
mod lan;
mod lateness;
mod link;
mod mirror;
mod multicast;
mod nat;
mod network;
mod outlet;
mod packet;
mod random;
mod table;
mod time;
mod tunnel;

pub use click::{Argument, Arguments, Class, Handler, Make};
#[doc(inline)]
pub use driver::main;
pub use element::{Context, Element};
pub use packet::Packet;
#[doc(hidden)]
pub use {
    capture::{Instruction, Point, ProbeConfig, Viewpoint},
    click::{ROUTER, filter::Pattern, reference},
    config::{
        Config, DoorConfig, DoorKind, Exemptions, Forwarder, GraphConfig, Key, MulticastConfig,
        Named, Names, NodeConfig, PeerConfig, PortConfig, SwitchConfig, SwitchMember, Terminal,
        TunnelConfig, UserConfig, VpnConfig, WireConfig,
    },
    counters::{Counters, DropReason, Drops, NodeCounters, WireCounters, add_counts},
    engine::{ElementReport, HandlerValue, Treadmill},
    flaw::Flaw,
    lateness::Lateness,
    link::{Aqm, Bursts, Conditions, DeliveryTrace, QueueLimit},
    mirror::{Obstacle, RouteChange, RouteEntry, RouteKind, RouteRecord, Via},
    packet::{checksum::checksum, ipv4::Ipv4},
    time::Time,
    tunnel::{PathReport, PathState, Refusal},
};
