//! What overlays share: a group key, and datagrams that cannot be forged or replayed.
//!
//! A datagram is an `envelope` around one message. Its tag shows that a holder of the key made it, and the
//! `session` with that member shows that it is new. Nothing is encrypted.

pub(crate) mod envelope;
mod key;
pub(crate) mod session;
mod window;

use std::net::Ipv4Addr;

use serde::{Deserialize, Serialize};

pub use key::{BadKey, Key};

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
