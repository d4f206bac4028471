//! The Logical Membership Announcement Protocol of Scandariato, Risso and Lago (ICON 2002).
//!
//! The members of a community announce themselves, by multicast or to peers, and their [`Role`]s decide which are
//! adjacent. A [`Membership`] makes a program such a member. It needs no privilege, and can share a community with
//! members that run `vini lmap`.
//!
//! ```
//! use std::net::UdpSocket;
//! use std::sync::mpsc::channel;
//!
//! use protocols::lmap::{Change, Key, Membership, Role};
//!
//! # fn main() -> Result<(), Box<dyn std::error::Error>> {
//! let (key, (changes, heard)) = (Key::generate()?, channel());
//! let member = |name| Membership::builder("printers", name, key.clone()).group(None);
//! let (at_hub, at_leaf) = (UdpSocket::bind("127.0.0.1:0")?, UdpSocket::bind("127.0.0.1:0")?);
//!
//! let leaf = member("attic").role(Role::Leaf(1)).peer(at_hub.local_addr()?);
//! let hub = member("office").role(Role::Hub(1)).notify(move |it| drop(changes.send(it))).join(at_hub)?;
//! let leaf = leaf.join(at_leaf)?;
//! assert!(matches!(heard.recv()?, Change::Joined(it) if it.name() == "attic" && it.is_adjacent()));
//!
//! leaf.add(631, b"A4, colour")?;
//! assert!(matches!(heard.recv()?, Change::Changed(_)));
//! assert_eq!(hub.get()[0].object(631), Some(&b"A4, colour"[..]));
//!
//! leaf.leave()?;
//! assert!(matches!(heard.recv()?, Change::Left(_)));
//! # Ok(())
//! # }
//! ```

// `node` is the state machine and `vpn` the service above it. Only `daemon` and `library` have I/O.

mod daemon;
mod library;
mod member;
mod node;
mod roles;
mod settings;
#[cfg(any(test, fuzzing))]
#[cfg_attr(fuzzing, allow(dead_code, reason = "tests use more of it"))]
pub(crate) mod tests;
mod vpn;
mod wire;

pub use library::{Builder, Membership};
pub use member::{Change, Member};
pub use roles::Role;
pub use settings::Mode;

pub use crate::overlay::{BadKey, Key};

/// For `vini` of the same version.
#[doc(hidden)]
pub mod internal {
    pub use super::daemon::run;
    pub use super::member::Turn;
    pub use super::roles::contradiction;
    pub use super::settings::*;
    pub use super::vpn::{MemberStatus, Offer, Status, filter};
}
