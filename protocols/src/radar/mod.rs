//! d-RADAR, of Martin and Leduc (IWAN 2003): members find their nearest members by probing the targets of their routing tables.
//!
//! `node` is the state machine. It keeps a `target` for each route, and `rings` says how far it looks. Only `daemon` has I/O.

mod daemon;
mod node;
mod rings;
mod settings;
mod status;
mod target;
#[cfg(any(test, fuzzing))]
#[cfg_attr(fuzzing, allow(dead_code, reason = "tests use more of it"))]
pub(crate) mod tests;
mod wire;

pub use daemon::run;
pub use rings::{Ring, Search};
pub use settings::{Route, Rules, Settings, Table, USUAL_PROTOCOL};
pub use status::{Status, TargetStatus};
pub use target::{Ground, State};
