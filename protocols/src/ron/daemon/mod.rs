//! Joins the state machine to a socket, a clock and a disk. All of RON's I/O is here.

mod conduit;
mod control;
mod database;
mod driver;
mod forwarder;

pub use conduit::{Builder, Conduit, Label, Received};
pub use control::ask_status;
pub use database::{Summary, summaries};
pub use forwarder::Forwarder;
