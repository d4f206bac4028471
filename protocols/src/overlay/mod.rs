//! What overlays share: a group key, datagrams that cannot be forged or replayed, and a `driver` for their state machines.
//!
//! A datagram is an `envelope` around one message. Its tag shows that a holder of the key made it, and the
//! `session` with that member shows that it is new. Overlays that only find their neighbours leave the
//! rest to `tunnels`, which the `forwarder` joins to a TUN.

pub(crate) mod control;
pub(crate) mod driver;
pub(crate) mod envelope;
pub(crate) mod forwarder;
pub mod group;
#[cfg(any(test, fuzzing))]
#[cfg_attr(fuzzing, allow(dead_code, reason = "tests use more of it"))]
pub(crate) mod internet;
mod key;
pub(crate) mod machine;
pub(crate) mod session;
pub(crate) mod sockets;
pub(crate) mod text;
pub mod tunnels;
mod window;

use std::net::Ipv4Addr;

use serde::{Deserialize, Serialize};

pub use control::ask;
pub use forwarder::Post;
pub use key::{BadKey, Key};
pub use machine::Event;

/// A member's address in its overlay, which is also its identity.
pub(crate) type Address = Ipv4Addr;

/// Why a datagram or a packet went no further. It is also the name of its counter.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub enum Loss {
    /// Too short, of another version, or not what its kind says.
    Malformed,
    /// Not made with this overlay's key, or not for this member.
    Forged,
    /// Seen before, or from before a restart.
    Replayed,
    /// From an address that is no member's, and cannot become one.
    Stranger,
    /// For another community.
    Foreign,
    /// A table has no room for its sender.
    Full,
    /// Its sender's filter does not match it.
    Filtered,
    NoRoute,
    /// The only ways there are ones that it may not take.
    Policy,
    HopLimit,
    TooLong,
    /// Of a type that nothing here takes, or that came faster than it was taken.
    Undelivered,
    /// The socket refused it.
    Unsent,
}

impl From<bytes::TryGetError> for Loss {
    fn from(_: bytes::TryGetError) -> Self {
        Self::Malformed
    }
}
