//! What a keeper says to its engine.
//!
//! The keeper opens with a [`crate::Config`] and these descriptors: a second channel; the TAP of each
//! port; two netlink sockets in each node. The engine answers `()` when it is ready. The first
//! channel then takes [`SetWires`] and the second a [`Query`], so that a large table never holds up
//! a failure.

use serde::{Deserialize, Serialize};

use crate::{Conditions, Time};

/// Changes these wires at one instant. Answer: `()`.
#[derive(Debug, Serialize, Deserialize)]
pub struct SetWires(pub Vec<(usize, Conditions)>);

/// Each is answered only after everything that the kernels have announced so far is applied.
#[derive(Debug, Serialize, Deserialize)]
pub enum Query {
    /// Answer: [`crate::Counters`].
    Counters,
    /// Answer: a node's routes, as a map from prefix to [`crate::RouteEntry`].
    Table(usize),
    /// Answer: the [`Time`] at which any node's routes last changed.
    LastChange,
    /// Writes all tables, and from then on each change, to the file that comes with the request.
    /// Without a `zero`, time zero is when the tables are written. Answer: time zero.
    Record { zero: Option<Time> },
    /// Ends recording. Answer: `Option<String>`, the error that cut the record short.
    Finish,
}
