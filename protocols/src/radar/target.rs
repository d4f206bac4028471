//! One address that may be a member's, and what probes have found there.

use std::time::Duration;

use serde::{Deserialize, Serialize};

use super::settings::{Route, Rules};
use crate::overlay::Address;

/// The time between two refreshes is never less.
const LEAST_VALIDITY: Duration = Duration::from_millis(500);
/// Tries, and the wait after each. A late answer still counts.
const SEARCHING: (u8, Duration) = (3, Duration::from_millis(250));
/// A neighbour is given longer, as its loss costs a tunnel.
const REFRESHING: (u8, Duration) = (4, Duration::from_millis(750));

#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub enum State {
    Unprobed,
    Neighbour,
    /// Another member is on the way there.
    Hidden,
    Inactive,
    /// It has been a neighbour, and no longer answers.
    Down,
    /// It answers, from beyond the threshold.
    Excluded,
}

/// Why a target may be a neighbour.
#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub enum Ground {
    /// Only while it is within its interface's threshold.
    Ring,
    /// Its packets have come here of late.
    Traffic,
    /// The overlay did not reach it.
    Bridge,
    Listed,
}

#[derive(Clone, Debug, PartialEq)]
pub(super) struct Who {
    pub name: String,
    pub address: Address,
    pub port: u16,
}

#[derive(Clone, Debug, PartialEq)]
pub(super) enum Heard {
    Nothing,
    Silence,
    Itself(Who),
    By(Who),
}

pub(super) struct Target {
    pub route: Option<Route>,
    pub ground: Ground,
    pub heard: Heard,
    pub state: State,
    /// The member that was there when it was last a neighbour.
    pub was: Option<String>,
    /// Whether the routing table shows a member on one of the ways there.
    pub is_covered: bool,
    pub is_within: bool,
    /// Equation 2's: when it last became a neighbour or went down, and when that was last found to hold.
    pub since: Duration,
    pub checked: Option<Duration>,
    pub round: Round,
}

/// The probes that went out last.
#[derive(Default)]
pub(super) struct Round {
    pub nonce: u64,
    /// Answers that may yet come.
    pub owed: u8,
    tries: u8,
    gap: Duration,
    /// When the next try is due, or the verdict. `None` once it is over.
    pub next: Option<Duration>,
}

impl Target {
    pub fn new(route: Option<Route>, ground: Ground) -> Self {
        Self {
            route,
            ground,
            heard: Heard::Nothing,
            state: State::Unprobed,
            was: None,
            is_covered: false,
            is_within: false,
            since: Duration::ZERO,
            checked: None,
            round: Round::default(),
        }
    }

    pub fn forget(&mut self) {
        (self.heard, self.checked, self.round.next) = (Heard::Nothing, None, None);
    }

    pub fn is_in_scope(&self) -> bool {
        self.is_within || self.ground != Ground::Ring
    }

    /// Whether a member is there, or on the way there.
    pub fn answers(&self) -> bool {
        self.is_covered || matches!(self.heard, Heard::Itself(_) | Heard::By(_))
    }

    pub fn member(&self) -> Option<&Who> {
        if let Heard::Itself(who) = &self.heard { Some(who) } else { None }
    }

    pub fn state_now(&self) -> State {
        match self.heard {
            Heard::Nothing => State::Unprobed,
            _ if self.is_covered => State::Hidden,
            Heard::By(_) => State::Hidden,
            Heard::Itself(_) if self.is_in_scope() => State::Neighbour,
            Heard::Itself(_) => State::Excluded,
            Heard::Silence if self.was.is_some() => State::Down,
            Heard::Silence => State::Inactive,
        }
    }

    /// Equation 2, for those that are refreshed.
    pub fn expiry(&self, rules: &Rules) -> Option<Duration> {
        let is_watched = matches!(self.state, State::Neighbour | State::Down) && self.is_in_scope()
            || self.ground == Ground::Listed;
        let checked = self.checked.filter(|_| is_watched && self.round.next.is_none())?;
        let validity = checked.saturating_sub(self.since).mul_f64(rules.k);
        Some(checked + validity.max(LEAST_VALIDITY).min(rules.refresh))
    }

    pub fn begin_round(&mut self, nonce: u64, now: Duration) {
        let (tries, gap) = match self.heard {
            Heard::Itself(_) => REFRESHING,
            Heard::Silence => (1, SEARCHING.1),
            Heard::Nothing | Heard::By(_) => SEARCHING,
        };
        self.round = Round { nonce, owed: 0, tries, gap, next: Some(now) };
    }
}

impl Round {
    /// Whether a probe is to go out. Otherwise all have gone unanswered.
    pub fn try_again(&mut self, now: Duration) -> bool {
        self.next = (self.tries > 0).then_some(now + self.gap);
        self.owed += u8::from(self.tries > 0);
        self.tries = self.tries.saturating_sub(1);
        self.next.is_some()
    }
}
