//! Probes the way to one peer: whether it works, its delay, its MTU, and the peer's clock.

use std::collections::VecDeque;
use std::time::Duration;

use super::format::Probe;
use super::{PathReport, PathState};
use crate::time::Time;

const EVERY: Duration = Duration::from_millis(100);
/// Until there are enough samples, for as long as the peer answers.
const AT_FIRST: Duration = Duration::from_millis(15);
/// Six probes. With the keeper's reaction, a failure still shows within a second.
const SILENCE: Duration = Duration::from_millis(650);
/// A new engine has this long to find its peer, before the path counts as down.
const GRACE: Duration = Duration::from_secs(2);
const ENOUGH_SAMPLES: usize = 10;
const MOST_SAMPLES: usize = 40;
/// IPv6's least, which every path must take.
const LEAST_MTU: u16 = 1280;
/// Tried in turn, one with each probe: a VPN or a cloud, Ethernet, jumbo frames.
const MTUS: [u16; 3] = [1400, 1500, 8900];

pub(crate) struct Path {
    since: Time,
    last_probed: Option<Time>,
    turn: usize,
    heard: Option<Time>,
    /// When the peer is last known to have heard us.
    reached: Option<Time>,
    /// Its `sent`, and when it came.
    last_probe: Option<(Time, Time)>,
    samples: VecDeque<Sample>,
    best: Option<Sample>,
    mtus_heard: [Option<Time>; MTUS.len()],
    mtu: u16,
}

#[derive(Clone, Copy)]
struct Sample {
    rtt: Duration,
    /// One moment, on the peer's clock and on ours.
    theirs: Time,
    ours: Time,
}

impl Path {
    pub fn new(now: Time) -> Self {
        Self {
            since: now,
            last_probed: None,
            turn: 0,
            heard: None,
            reached: None,
            last_probe: None,
            samples: VecDeque::new(),
            best: None,
            mtus_heard: [None; MTUS.len()],
            mtu: LEAST_MTU,
        }
    }

    pub fn deadline(&self) -> Time {
        let Some(last) = self.last_probed else { return self.since };
        let is_answering = self.heard.is_some_and(|heard| last.since(heard) < EVERY);
        last + if is_answering && self.samples.len() < ENOUGH_SAMPLES { AT_FIRST } else { EVERY }
    }

    /// When due: a small probe, and one to pad, whose loss says nothing but that it is too big.
    pub fn poll_probes(&mut self, now: Time) -> Option<[Probe; 2]> {
        (self.deadline() <= now).then_some(())?;
        (self.last_probed, self.turn) = (Some(now), (self.turn + 1) % MTUS.len());
        let lately = MTUS.iter().zip(self.mtus_heard).filter(|&(_, heard)| is_recent(heard, now));
        let small = Probe {
            sent: now,
            echo: self.last_probe.map(|(sent, came)| (sent, now.since(came))),
            silence: self.heard.map_or(Duration::MAX, |heard| now.since(heard)),
            tests_mtu: 0,
            heard_mtu: lately.map(|(&mtu, _)| mtu).max().unwrap_or(0),
        };
        Some([small, Probe { tests_mtu: MTUS[self.turn], ..small }])
    }

    /// Any datagram shows that the way here works, even while a flood crowds out the probes.
    pub fn handle_datagram(&mut self, now: Time) {
        self.heard = Some(now);
    }

    pub fn handle_probe(&mut self, probe: Probe, now: Time) {
        if let Some(place) = MTUS.iter().position(|&mtu| mtu == probe.tests_mtu) {
            self.mtus_heard[place] = Some(now);
            return;
        }
        self.last_probe = Some((probe.sent, now));
        self.mtu = MTUS.into_iter().find(|&mtu| mtu == probe.heard_mtu).unwrap_or(LEAST_MTU);
        let Some((echoed, held)) = probe.echo else { return };
        // Near the limit, a probe that came late would bring a failed path back for a moment.
        if probe.silence < SILENCE / 2 {
            self.reached = Some(now - probe.silence);
        }
        // After an outage, the clocks' drift while the echo was held would pass for a short trip.
        if held < SILENCE {
            let rtt = now.since(echoed + held);
            self.samples.drain(..(self.samples.len() + 1).saturating_sub(MOST_SAMPLES));
            self.samples.push_back(Sample { rtt, theirs: probe.sent, ours: now - rtt / 2 });
            // The quickest waited in no queue, and so tells the most (RFC 5905, section 10).
            self.best = self.samples.iter().min_by_key(|sample| sample.rtt).copied();
        }
    }

    /// Our own interface has refused a datagram as too big.
    pub fn handle_too_big(&mut self) {
        self.mtu = LEAST_MTU;
    }

    pub fn mtu(&self) -> usize {
        self.mtu.into()
    }

    pub fn is_silent(&self, now: Time) -> bool {
        !is_recent(self.heard, now)
    }

    /// For a packet that left the peer at `theirs`: when that was on our clock, and the earliest
    /// that the path lets it be here.
    pub fn departure_and_arrival(&self, theirs: Time, now: Time) -> (Time, Time) {
        let Some(best) = self.best else { return (now, now) };
        let departure = theirs.moved(best.theirs, best.ours).min(now);
        (departure, (departure + best.rtt / 2).min(now))
    }

    pub fn report(&self, now: Time) -> PathReport {
        let state = match self.best {
            Some(_) if is_recent(self.heard, now) && is_recent(self.reached, now) => PathState::Up,
            None if now.since(self.since) < GRACE => PathState::Connecting,
            _ => PathState::Down,
        };
        let rtt = self.best.filter(|_| self.samples.len() >= ENOUGH_SAMPLES).map(|best| best.rtt);
        PathReport { state, rtt, mtu: self.mtu() }
    }

    /// The time for which it is sure to stay up, and to keep a round trip. Zero unless it has both.
    pub fn steady_for(&self, now: Time) -> Duration {
        let oldest = self.heard.min(self.reached).filter(|_| self.report(now).rtt.is_some());
        oldest.map_or(Duration::ZERO, |time| (time + SILENCE).since(now))
    }
}

fn is_recent(time: Option<Time>, now: Time) -> bool {
    time.is_some_and(|time| now.since(time) < SILENCE)
}
