//! The forwarding engine of vini: all routers and links of one slice on one host.
//!
//! The core (`engine`, `elements`, `packet`, `mirror` and the rest) reads no clock and opens no socket.
//! It takes frames and the time, and gives frames and its next deadline. `driver` joins it to Linux.
//!
//! This crate has no stable interface. What it exports is for `node-agent` of the same version.

mod config;
mod counters;
#[doc(hidden)]
pub mod driver;
mod elements;
mod engine;
mod graph;
mod mirror;
mod nat;
mod network;
mod packet;
mod table;
mod time;
mod tunnel;

#[doc(hidden)]
pub use {
    config::{
        Conditions, Config, DoorConfig, DoorKind, Key, NodeConfig, PeerConfig, PortConfig,
        Terminal, TunnelConfig, UserConfig, VpnConfig, WireConfig,
    },
    counters::{Counters, DropReason, Drops, Lateness, NodeCounters, WireCounters, add_counts},
    mirror::{RouteChange, RouteEntry, RouteKind, RouteRecord, Via},
    packet::checksum::checksum,
    time::Time,
    tunnel::{PathReport, PathState, Refusal},
};
