//! When a ping flow sends, and what became of each echo. No I/O.

use std::collections::VecDeque;
use std::time::Duration;

use click_lite::Time;

pub(super) struct Ledger {
    next_send: Time,
    end: Option<Time>,
    every: Duration,
    pub patience: Duration,
    /// The longest round trip so far.
    slowest: Duration,
    next_seq: u64,
    missed: u64,
    /// In the order of sending, from the first whose fate is unknown.
    open: VecDeque<Echo>,
}

#[derive(Debug, PartialEq)]
pub(super) struct Echo {
    pub seq: u64,
    pub sent: Time,
    pub rtt: Option<Duration>,
}

impl Ledger {
    pub fn new(start: Time, end: Option<Time>, every: Duration, patience: Duration) -> Self {
        Self {
            next_send: start,
            end,
            every,
            patience,
            slowest: Duration::ZERO,
            next_seq: 0,
            missed: 0,
            open: VecDeque::new(),
        }
    }

    /// Passes over the turns before `now`, with the numbers that they would have had.
    pub fn skip_to(&mut self, now: Time) {
        let turns = now.since(self.next_send).as_nanos().div_ceil(self.every.as_nanos());
        self.next_send =
            self.next_send + Duration::from_nanos((turns * self.every.as_nanos()) as u64);
        self.next_seq = turns as u64;
    }

    /// `None` when nothing is left to do.
    pub fn deadline(&self) -> Option<Time> {
        let expiry = self.open.front().map(|echo| echo.sent + self.wait());
        self.upcoming().into_iter().chain(expiry).min()
    }

    pub fn is_due(&self, now: Time) -> bool {
        self.upcoming().is_some_and(|due| due <= now)
    }

    /// The number of an echo to send now. Turns that were missed are skipped, not sent in a burst.
    pub fn poll_send(&mut self, now: Time) -> Option<u64> {
        self.is_due(now).then_some(())?;
        self.next_send = self.next_send + self.every;
        while self.is_due(now) {
            self.next_send = self.next_send + self.every;
            self.missed += 1;
        }
        self.open.push_back(Echo { seq: self.next_seq, sent: now, rtt: None });
        self.next_seq += 1;
        Some(self.next_seq - 1)
    }

    pub fn handle_reply(&mut self, seq: u64, arrival: Time) {
        let wait = self.wait();
        let place = self.open.front().and_then(|first| seq.checked_sub(first.seq));
        if let Some(echo) = place.and_then(|place| self.open.get_mut(place as usize)) {
            echo.rtt = echo.rtt.or(Some(arrival.since(echo.sent)).filter(|&rtt| rtt <= wait));
            self.slowest = self.slowest.max(echo.rtt.unwrap_or_default());
        }
    }

    /// The echoes that are answered or lost, up to the first that is neither.
    pub fn poll_settled(&mut self, now: Time) -> Vec<Echo> {
        let settled = self.open.iter().take_while(|echo| self.is_settled(echo, now)).count();
        self.open.drain(..settled).collect()
    }

    /// Sends no more. Echoes on their way still get their time.
    pub fn stop(&mut self) {
        self.end = Some(self.next_send);
    }

    /// The turns that were missed and the turns in all, if too many were missed.
    pub fn shortfall(&self) -> Option<(u64, u64)> {
        let turns = self.missed + self.next_seq;
        (self.missed * 100 > turns).then_some((self.missed, turns))
    }

    fn upcoming(&self) -> Option<Time> {
        Some(self.next_send).filter(|&due| self.end.is_none_or(|end| due < end))
    }

    fn is_settled(&self, echo: &Echo, now: Time) -> bool {
        echo.rtt.is_some() || echo.sent + self.wait() <= now
    }

    /// It grows with queues that fill at several hops.
    fn wait(&self) -> Duration {
        self.patience.max(2 * self.slowest)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn at(ms: u64) -> Time {
        Time::default() + Duration::from_millis(ms)
    }

    /// Has sent at 0, 100 and 200 ms, and has had the second echo answered.
    fn ledger() -> Ledger {
        let every = Duration::from_millis(100);
        let mut ledger = Ledger::new(at(0), Some(at(300)), every, 10 * every);
        for seq in 0..3 {
            assert_eq!(ledger.deadline(), Some(at(100 * seq)));
            assert_eq!(ledger.poll_send(at(100 * seq)), Some(seq));
        }
        ledger.handle_reply(1, at(130));
        ledger
    }

    fn fates(echoes: Vec<Echo>) -> Vec<Option<u128>> {
        echoes.iter().map(|echo| echo.rtt.map(|rtt| rtt.as_millis())).collect()
    }

    #[test]
    fn echoes_settle_in_order_and_duplicates_and_strays_change_nothing() {
        let mut ledger = ledger();
        ledger.handle_reply(1, at(140));
        ledger.handle_reply(99, at(140));
        assert_eq!(ledger.poll_send(at(300)), None);
        assert_eq!(fates(ledger.poll_settled(at(999))), []);
        assert_eq!(fates(ledger.poll_settled(at(1000))), [None, Some(30)]);
        ledger.handle_reply(0, at(1100));
        assert_eq!(ledger.deadline(), Some(at(1200)));
        assert_eq!(fates(ledger.poll_settled(at(1200))), [None]);
        assert_eq!(ledger.deadline(), None);
    }

    #[test]
    fn it_waits_longer_once_round_trips_have_grown() {
        let mut ledger = ledger();
        ledger.handle_reply(0, at(900));
        ledger.handle_reply(2, at(1900));
        assert_eq!(fates(ledger.poll_settled(at(1900))), [Some(900), Some(30), Some(1700)]);
    }

    #[test]
    fn a_stopped_flow_sends_no_more_and_waits_for_what_it_sent() {
        let every = Duration::from_millis(100);
        let mut ledger = Ledger::new(at(0), None, every, 10 * every);
        ledger.poll_send(at(0));
        ledger.stop();
        assert_eq!((ledger.poll_send(at(100)), ledger.deadline()), (None, Some(at(1000))));
    }

    #[test]
    fn a_flow_that_joins_late_keeps_the_beat_and_has_missed_nothing() {
        let every = Duration::from_millis(100);
        let mut ledger = Ledger::new(at(0), None, every, 10 * every);
        ledger.skip_to(at(450));
        assert_eq!((ledger.deadline(), ledger.poll_send(at(500))), (Some(at(500)), Some(5)));
        assert_eq!(ledger.shortfall(), None);
    }

    #[test]
    fn a_stall_is_not_followed_by_a_burst() {
        let every = Duration::from_millis(100);
        let mut ledger = Ledger::new(at(0), None, every, 10 * every);
        assert_eq!((ledger.poll_send(at(450)), ledger.poll_send(at(451))), (Some(0), None));
        assert_eq!((ledger.deadline(), ledger.shortfall()), (Some(at(500)), Some((4, 5))));
    }
}
