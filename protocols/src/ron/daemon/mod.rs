//! Joins the state machine to a socket, a clock and a disk.

mod conduit;
mod database;
mod driver;
mod forwarder;

pub use conduit::{Builder, Conduit, Label, Received};
pub use database::{Summary, summaries};
pub use driver::ask_status;
pub use forwarder::run;
