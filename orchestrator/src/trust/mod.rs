//! Who is who on a testbed.
//!
//! The orchestrator is its own certificate `authority`. A `token` names that authority by its
//! fingerprint, so whoever holds one can tell the orchestrator from an impostor, and prove themselves
//! by its secret. An agent trades its token for a certificate, and from then on `tls` is mutual.

mod authority;
mod crowd;
pub mod invitation;
pub mod listener;
pub mod tls;
mod token;

pub use authority::{Authority, request_certificate};
pub use node_agent::api::{hex, random};
pub use token::Token;

/// SHA-256, in hexadecimal.
pub fn fingerprint(bytes: &[u8]) -> String {
    hex(ring::digest::digest(&ring::digest::SHA256, bytes).as_ref())
}
