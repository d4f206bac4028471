//! One host's share of a vini slice: the only code that changes a host.
//!
//! `server` answers the HTTP API, whose types are in `api`. It holds no state: each slice is a folder
//! in the `store` and a `keeper` process, which makes the `node`s and runs the engine, all held in by `confine`. The
//! `gate` is its one way to the host's network, where the host's owner may run a BGP `multiplexer`. A member of an `overlay`
//! runs in a node, or alone.
//!
//! This crate has no stable interface. What it exports is for `vini` of the same version.

#[doc(hidden)]
pub mod api;
mod beneath;
mod confine;
#[cfg(any(test, fuzzing))]
pub mod fuzz;
mod gate;
mod host;
mod keeper;
mod launch;
mod multiplexer;
mod node;
mod overlay;
mod role;
mod routing;
mod server;
mod store;

#[doc(hidden)]
pub use {
    confine::Terms,
    gate::EgressLimits,
    host::{heap::keep_heap_small, tcpdump::filter_fault},
    multiplexer::{
        Multiplexer, MultiplexerStatus, SliceStatus, client::status as multiplexer_status,
    },
    overlay::{OverlayDaemon, Report},
    role::{OWN_PROGRAM, Role},
    server::{LocalAgent, TestbedAgent},
};
