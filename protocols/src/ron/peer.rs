//! All that a member knows of another.

use std::net::SocketAddr;
use std::time::Duration;

use rand_pcg::rand_core::Rng;
use serde::{Deserialize, Serialize};

use super::arrivals::{Arrivals, Losses};
use super::latency::Latency;
use super::metric::{Measures, NO_MEASURES};
use super::prober::{LinkState, Prober};
use super::timers::Timers;
use super::wire::link_state::{Entry, Update, Version};
use crate::overlay::session::Session;

/// What a busy machine adds to a round trip now and then.
const LEAST_MARGIN: Duration = Duration::from_micros(500);

pub(super) struct Peer {
    pub name: String,
    pub standing: Standing,
    /// Where the settings or other members say that it is.
    pub told: Option<SocketAddr>,
    /// Where its newest datagram came from, which is the only way to one behind a NAT.
    pub reply_to: Option<SocketAddr>,
    pub session: Session,
    pub prober: Prober,
    pub probe_number: u32,
    pub inbound: Arrivals,
    /// As it last told us.
    pub outbound: Losses,
    pub measures: Measures,
    /// Its link state, and when that came.
    pub update: Option<(Update, Duration)>,
    /// Its last announcements, which have been passed on.
    pub announced: Vec<Version>,
    /// Whether its name is known, if it has one.
    pub is_introduced: bool,
    /// Whether it has been told that another has its address too.
    pub has_clashed: bool,
    /// When anything last showed that it is still a member.
    pub heard: Duration,
    pub tally: Tally,
    /// In an outage: until when the tally has it.
    pub down_since: Option<Duration>,
}

#[derive(Clone, Copy, PartialEq)]
pub(super) enum Standing {
    /// In the settings, and so a member for good.
    Listed,
    Learned,
    /// It has sent only a hello, which may be a replay.
    Unproven,
}

/// What the prober has seen of one link over some time.
#[derive(Clone, Copy, Debug, Default, PartialEq, Serialize, Deserialize)]
pub struct Tally {
    /// Exchanges that gave a round trip.
    pub samples: i64,
    pub rtt_sum_s: f64,
    pub rtt_min_s: Option<f64>,
    pub rtt_max_s: Option<f64>,
    /// Of the peer's probes.
    pub received: i64,
    pub lost: i64,
    pub outages: i64,
    pub down_s: f64,
}

/// What is worth having again after a restart.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
pub(super) struct Memory {
    pub name: Option<String>,
    pub endpoint: Option<SocketAddr>,
    /// Since it was last heard of.
    pub silence: Duration,
    pub latency: Option<Latency>,
    pub inbound: Arrivals,
}

impl Peer {
    pub fn new(standing: Standing, timers: Timers, unique: &mut impl Rng, now: Duration) -> Self {
        Self {
            name: String::new(),
            standing,
            told: None,
            reply_to: None,
            session: Session::new(unique.next_u64()),
            prober: Prober::new(timers, now),
            probe_number: unique.next_u32(),
            inbound: Arrivals::default(),
            outbound: Losses::default(),
            measures: NO_MEASURES,
            update: None,
            announced: Vec::new(),
            is_introduced: standing == Standing::Listed,
            has_clashed: false,
            heard: now,
            tally: Tally::default(),
            down_since: None,
        }
    }

    pub fn is_member(&self) -> bool {
        self.standing != Standing::Unproven
    }

    pub fn is_up(&self) -> bool {
        self.prober.state == LinkState::Up
    }

    pub fn endpoint(&self) -> Option<SocketAddr> {
        self.reply_to.or(self.told)
    }

    pub fn count_down_time(&mut self, now: Duration) {
        if let Some(since) = &mut self.down_since {
            self.tally.down_s += (now - std::mem::replace(since, now)).as_secs_f64();
        }
    }

    /// The link to it, if that works.
    pub fn entry(&self, timers: Timers) -> Option<Entry> {
        let (latency, loss) =
            (self.prober.latency.filter(|_| self.is_up())?, self.outbound.share());
        let (margin, loss_bounds) = match timers {
            Timers::Paper => (Duration::ZERO, [loss; 2]),
            Timers::Fast => (latency.deviation() + LEAST_MARGIN, self.outbound.bounds()),
        };
        let [rtt_s, margin_s] = [latency.mean(), margin].map(|it| it.as_secs_f64());
        Some(Entry { rtt_s, margin_s, loss, loss_bounds, measures: self.measures })
    }
}

impl Tally {
    pub(super) fn add_sample(&mut self, round_trip: Duration) {
        let seconds = round_trip.as_secs_f64();
        (self.samples, self.rtt_sum_s) = (self.samples + 1, self.rtt_sum_s + seconds);
        self.rtt_min_s = Some(self.rtt_min_s.map_or(seconds, |least| least.min(seconds)));
        self.rtt_max_s = Some(self.rtt_max_s.map_or(seconds, |most| most.max(seconds)));
    }
}
