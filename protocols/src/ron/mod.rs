//! The Resilient Overlay Network of Andersen, Balakrishnan, Kaashoek and Morris (SOSP 2001).
//!
//! Members probe the paths among them, and send a packet through another member when that is better than
//! the direct way. A [`Conduit`] makes a program such a member. It needs no privilege, and can share an overlay
//! with members that run `vini ron`.
//!
//! ```
//! use std::net::{Ipv4Addr, UdpSocket};
//! use std::time::Duration;
//!
//! use protocols::ron::{Conduit, Key, Label, Metric, Timers};
//!
//! # fn main() -> std::io::Result<()> {
//! let (key, a, b) = (Key::generate()?, Ipv4Addr::new(100, 64, 0, 1), Ipv4Addr::new(100, 64, 0, 2));
//! let (at_a, at_b) = (UdpSocket::bind("127.0.0.1:0")?, UdpSocket::bind("127.0.0.1:0")?);
//! let member = |address| Conduit::builder(address, key.clone()).timers(Timers::Fast);
//! let sender = member(a).peer(b, at_b.local_addr()?).join(at_a)?;
//! let receiver = member(b).peer(a, None).join(at_b)?;
//!
//! while sender.path(b, Metric::Latency).is_none() {
//!     std::thread::sleep(Duration::from_millis(10));
//! }
//! sender.send(b, Label::via(Metric::Latency), b"hello")?;
//! let packet = receiver.recv(Duration::from_secs(30))?;
//! assert_eq!(packet.map(|it| (it.from, it.payload)), Some((a, b"hello".into())));
//! # Ok(())
//! # }
//! ```
//!
//! `examples/conduit.rs` routes by a metric of its own.

// `node` is the state machine, and all but `daemon` is as pure as it is.

mod arrivals;
mod classifier;
mod daemon;
mod flows;
mod latency;
mod mesh;
mod metric;
mod node;
mod peer;
mod policy;
mod prober;
mod settings;
mod tables;
#[cfg(any(test, fuzzing))]
#[cfg_attr(fuzzing, allow(dead_code, reason = "tests use more of it"))]
pub(crate) mod tests;
mod timers;
mod wire;

pub use daemon::{Builder, Conduit, Label, Received};
pub use metric::{Link, Metric};
pub use timers::Timers;

pub use crate::overlay::{BadKey, Key};

/// For `vini` of the same version.
#[doc(hidden)]
pub mod internal {
    pub use super::classifier::pattern;
    pub use super::daemon::{Summary, ask_status, run, summaries};
    pub use super::node::{Counters, Event, MemberStatus, RouteStatus, Status};
    pub use super::prober::LinkState;
    pub use super::settings::*;
    pub use super::tables::Cause;
    pub use crate::overlay::Loss;
}
