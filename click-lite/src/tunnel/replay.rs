//! Refuses a datagram that has come before, and all from a peer's earlier engines.
//!
//! WireGuard does the same for its own, but a tunnel without encryption has only this.

use super::Refusal;
use super::format::Header;
use crate::time::Time;

/// As wide as WireGuard's window in boringtun.
const WINDOW: usize = 1024;

pub(crate) struct ReplayGuard {
    incarnation: Option<Time>,
    /// For each remainder, one more than the highest counter seen.
    seen: Box<[u64; WINDOW]>,
}

impl Default for ReplayGuard {
    fn default() -> Self {
        Self { incarnation: None, seen: Box::new([0; WINDOW]) }
    }
}

impl ReplayGuard {
    /// Returns whether this is the first datagram of a new engine.
    pub fn admit(&mut self, header: Header) -> Result<bool, Refusal> {
        let is_new = Some(header.incarnation) > self.incarnation;
        if is_new {
            self.incarnation = Some(header.incarnation);
            self.seen.fill(0);
        }
        let slot = &mut self.seen[header.counter as usize % WINDOW];
        if Some(header.incarnation) < self.incarnation || header.counter < *slot {
            return Err(Refusal::Replayed);
        }
        *slot = header.counter.saturating_add(1);
        Ok(is_new)
    }
}
