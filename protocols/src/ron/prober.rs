//! When to probe one peer, and whether the virtual link to it works.
//!
//! ```text
//! request →  ← first response (the asker has a round trip)  second response → (the other has one)
//! ```

use std::collections::VecDeque;
use std::time::Duration;

use serde::{Deserialize, Serialize};

use super::latency::Latency;
use super::timers::{PATIENCE, Timers};

/// So many probes in a row without an answer are an outage.
const OUTAGE_THRESHOLD: u8 = 4;
/// Fast timers send about 30 within the time that an answer may take.
const MOST_OPEN: usize = 64;

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub enum LinkState {
    #[default]
    Unknown,
    Up,
    Down,
}

pub(super) struct Prober {
    timers: Timers,
    pub state: LinkState,
    pub latency: Option<Latency>,
    /// Of the next probe, which may be the time when the last one counts as lost.
    pub deadline: Duration,
    /// Probes, or rounds of quick ones, since the last answer.
    tries: u8,
    /// Requests and first responses that await their answer, each by its id and its time.
    open: VecDeque<(u64, Duration)>,
    /// The same for answers to hellos, apart, so that replays crowd nothing else out.
    greeted: VecDeque<(u64, Duration)>,
}

impl Prober {
    pub fn new(timers: Timers, now: Duration) -> Self {
        let (state, open, greeted) = Default::default();
        Self { timers, state, latency: None, deadline: now, tries: 0, open, greeted }
    }

    /// How many requests to send, once the deadline has come. `jitter` is from 0 to 1.
    pub fn handle_timeout(&mut self, now: Duration, jitter: f64) -> usize {
        if self.tries == OUTAGE_THRESHOLD {
            (self.state, self.tries) = (LinkState::Down, 0);
            self.rest(now, jitter);
            return 0;
        }
        if self.state == LinkState::Down {
            self.rest(now, jitter);
            return 1;
        }
        self.tries += 1;
        self.deadline = now + self.timers.probe_timeout(self.latency);
        if self.tries == 1 { 1 } else { self.timers.quick_probes() }
    }

    pub fn probes_to_outage(&self) -> u16 {
        1 + u16::from(OUTAGE_THRESHOLD - 1) * self.timers.quick_probes() as u16
    }

    pub fn await_answer(&mut self, id: u64, is_to_hello: bool, now: Duration) {
        let open = if is_to_hello { &mut self.greeted } else { &mut self.open };
        open.retain(|&(_, sent)| now - sent <= PATIENCE);
        open.truncate(MOST_OPEN - 1);
        open.push_front((id, now));
    }

    /// Whether this member has lately sent a probe with this id, other than an answer to a hello.
    pub fn awaits(&self, id: u64) -> bool {
        self.open.iter().any(|&(open, _)| open == id)
    }

    /// Gives the round trip, if the answer was awaited.
    ///
    /// Only this puts off the next probe. In the paper a peer's request does too, but then a member that
    /// hears and is not heard would never find that out.
    pub fn handle_answer(&mut self, id: u64, now: Duration, jitter: f64) -> Option<Duration> {
        let take = |all: &mut VecDeque<(u64, _)>| all.remove(all.iter().position(|it| it.0 == id)?);
        let (_, sent) = take(&mut self.open).or_else(|| take(&mut self.greeted))?;
        let round_trip = Some(now - sent).filter(|&it| it <= PATIENCE)?;
        self.latency = Some(Latency::after(self.latency, round_trip));
        (self.state, self.tries) = (LinkState::Up, 0);
        self.rest(sent, jitter);
        Some(round_trip)
    }

    fn rest(&mut self, from: Duration, jitter: f64) {
        self.deadline = from + self.timers.probe_interval(self.latency).mul_f64(1.0 + jitter / 3.0);
    }
}
