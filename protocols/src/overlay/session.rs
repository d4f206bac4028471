//! Tells new datagrams from replayed ones, across restarts and without clocks.
//!
//! The receiver picks a random *token* for each peer, who puts it and a rising counter in every envelope. A
//! token that was picked since the last start cannot be in anything recorded before. A peer that has none
//! sends a *hello*, which changes nothing, and is answered with the token on offer.

use std::collections::VecDeque;

use super::window::Window;

/// In a hello's envelope.
pub(crate) const NO_TOKEN: u64 = 0;
/// An older hello is answered again, which is harmless.
const HELLOS_KEPT: usize = 32;

pub(crate) struct Session {
    /// Not used yet, so that a peer can begin to count anew under it.
    offer: u64,
    /// The present token, and the one before it, which datagrams on their way may still have.
    accepted: VecDeque<(u64, Window)>,
    hellos: VecDeque<u64>,
    /// What the peer expects of us.
    pub theirs: Option<u64>,
    sent: u64,
}

#[derive(Clone, Copy, Debug, PartialEq)]
pub(crate) enum Age {
    Newest,
    Overtaken,
    Repeated,
    /// It has no token of ours, so nothing shows when it was made.
    Unknown,
}

impl Session {
    pub fn new(random: u64) -> Self {
        let (accepted, hellos) = Default::default();
        Self { offer: token(random), accepted, hellos, theirs: None, sent: 0 }
    }

    /// For counters that are nonces too, and so must not repeat after a restart.
    pub fn counting_from(self, random: u64) -> Self {
        Self { sent: random >> 1, ..self }
    }

    pub fn judge(&mut self, given: u64, counter: u64, random: impl FnOnce() -> u64) -> Age {
        if given == self.offer {
            self.accepted.truncate(1);
            self.accepted.push_front((given, Window::default()));
            self.offer = token(random());
        }
        let Some(place) = self.accepted.iter().position(|&(known, _)| known == given) else {
            return Age::Unknown;
        };
        match self.accepted[place].1.admit(counter) {
            None => Age::Repeated,
            Some(true) if place == 0 => Age::Newest,
            Some(_) => Age::Overtaken,
        }
    }

    /// Whether a hello with this id is to be answered.
    pub fn admit_hello(&mut self, id: u64) -> bool {
        let is_new = !self.hellos.contains(&id);
        if is_new {
            self.hellos.truncate(HELLOS_KEPT - 1);
            self.hellos.push_front(id);
        }
        is_new
    }

    pub fn offer(&self) -> u64 {
        self.offer
    }

    /// What the peer is to put in its envelopes.
    pub fn ours(&self) -> u64 {
        self.accepted.front().map_or(self.offer, |&(token, _)| token)
    }

    pub fn next_counter(&mut self) -> u64 {
        self.sent += 1;
        self.sent
    }
}

fn token(random: u64) -> u64 {
    random.max(NO_TOKEN + 1)
}
