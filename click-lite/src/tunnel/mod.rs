//! What two engines say to each other, before it is sealed. No I/O.
//!
//! One tunnel carries all of a slice's wires between two hosts. Packets are packed into datagrams of
//! the size that the path takes, and cut wherever one is full, so no link's MTU depends on the path's.

mod assembler;
pub(crate) mod format;
mod packer;
mod path;
mod replay;
#[cfg(test)]
mod tests;

use std::time::Duration;

use schemars::JsonSchema;
use serde::{Deserialize, Serialize};

pub(crate) use assembler::Assembler;
pub(crate) use packer::Packer;
pub(crate) use path::Path;
pub(crate) use replay::ReplayGuard;

/// Why a datagram was dropped. The name in snake case is the counter's name in results.
#[derive(
    Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize, JsonSchema,
)]
#[serde(rename_all = "snake_case")]
pub enum Refusal {
    /// It failed authentication.
    Forged,
    Replayed,
    /// Truncated, or no datagram of a tunnel at all.
    Malformed,
    /// Meant for another slice, or for an engine that has since died.
    Foreign,
}

/// What probes have found out about the way to one peer.
#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
pub struct PathReport {
    pub state: PathState,
    /// The least of the last few seconds. `None` until there are enough probes to trust.
    pub rtt: Option<Duration>,
    pub mtu: usize,
}

#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize, JsonSchema)]
#[serde(rename_all = "snake_case")]
pub enum PathState {
    /// It is too early to say.
    Connecting,
    /// Datagrams get through both ways.
    Up,
    Down,
}
