//! Who is who on a testbed.
//!
//! The orchestrator is its own certificate `authority`. A `token` names that authority by its
//! fingerprint, so whoever holds one can tell the orchestrator from an impostor, and prove themselves
//! by its secret. An agent trades its token for a certificate, and from then on `tls` is mutual.

mod authority;
pub mod listener;
pub mod tls;
mod token;

use anyhow::{Result, anyhow};
use ring::rand::{SecureRandom, SystemRandom};

pub use authority::{Authority, request_certificate};
pub use token::Token;

pub fn random<const N: usize>() -> Result<[u8; N]> {
    let mut bytes = [0; N];
    SystemRandom::new()
        .fill(&mut bytes)
        .map_err(|_| anyhow!("the kernel gives no random numbers"))?;
    Ok(bytes)
}

/// SHA-256, in hexadecimal.
pub fn fingerprint(bytes: &[u8]) -> String {
    hex(ring::digest::digest(&ring::digest::SHA256, bytes).as_ref())
}

pub fn hex(bytes: &[u8]) -> String {
    bytes.iter().map(|byte| format!("{byte:02x}")).collect()
}
