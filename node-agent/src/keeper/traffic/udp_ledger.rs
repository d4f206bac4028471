//! When a UDP flow's datagrams are due, and what became of those of one pair. No I/O.
//!
//! Each datagram has a *turn*, whose time both ends can work out. So a receiver knows what it is
//! missing, and when that was sent, without a word from the sender. Times are from time zero.

use std::collections::VecDeque;
use std::time::Duration;

/// RFC 3550's.
const JITTER_GAIN: f64 = 1.0 / 16.0;
/// What jitter makes this much later than the flow's end still counts for its last row.
const GRACE: Duration = Duration::from_millis(10);

/// The turns of one pair.
#[derive(Clone, Copy)]
pub(super) struct Beat {
    pub start: Duration,
    /// Of a datagram.
    pub bits: u64,
    pub rate: u64,
    /// This pair's place among all, which take turns.
    pub place: u64,
    pub pairs: u64,
}

/// What a datagram says.
#[derive(Clone, Copy)]
pub(super) struct Stamp {
    pub turn: u64,
    pub sent: Duration,
    /// The turns that the sender has passed over so far, as it could not keep up.
    pub skipped: u32,
    /// Tells the pair.
    pub mark: u32,
}

pub(super) struct Ledger {
    beat: Beat,
    every: Duration,
    /// Of the first row that is open.
    start: Duration,
    end: Option<Duration>,
    /// From the first, as far as anything is known of them.
    open: VecDeque<Tally>,
    /// Of the datagram with the highest turn so far.
    highest: Option<Stamp>,
    /// One before this turn may be late; one after it, of a row that is written, came twice.
    lossless_from: u64,
    last_delay: Option<Duration>,
    jitter_s: f64,
    slowest: Duration,
    fastest: Option<Duration>,
    pub patience: Duration,
}

#[derive(Default)]
struct Tally {
    /// One bit for each of the row's turns.
    seen: Vec<u64>,
    received: u64,
    skipped: u64,
    delays: Duration,
    /// These go by the time of arrival, less the least delay. Otherwise the first rows would be empty,
    /// and the last datagrams in none.
    bytes: u64,
    reordered: u64,
    duplicated: u64,
    jitter: Option<Duration>,
}

#[derive(Debug, PartialEq)]
pub(super) struct Row {
    pub end: Duration,
    pub span: Duration,
    pub bytes: u64,
    pub sent: u64,
    pub lost: u64,
    pub reordered: u64,
    pub duplicated: u64,
    pub jitter: Option<Duration>,
    pub delay: Option<Duration>,
}

impl Beat {
    pub fn time_of(self, turn: u64) -> Duration {
        let place = u128::from(turn) * u128::from(self.pairs) + u128::from(self.place);
        let nanos = place.saturating_mul(self.slot().0) / self.slot().1;
        self.start.saturating_add(Duration::from_nanos(nanos.try_into().unwrap_or(u64::MAX)))
    }

    /// The first whose time is not before `time`.
    pub fn turn_from(self, time: Duration) -> u64 {
        let nanos = time.saturating_sub(self.start).as_nanos();
        let place = (nanos * self.slot().1).div_ceil(self.slot().0);
        place.saturating_sub(self.place.into()).div_ceil(self.pairs.into()) as u64
    }

    /// The nanoseconds from one pair's datagram to the next pair's, as a fraction.
    fn slot(self) -> (u128, u128) {
        (u128::from(self.bits) * 1_000_000_000, u128::from(self.rate) * u128::from(self.pairs))
    }
}

impl Ledger {
    /// Its first row begins at `from` or soon after.
    pub fn new(beat: Beat, every: Duration, from: Duration, end: Option<Duration>) -> Self {
        let rows = from.saturating_sub(beat.start).as_nanos().div_ceil(every.as_nanos());
        let start = beat.start + Duration::from_nanos((rows * every.as_nanos()) as u64);
        Self {
            beat,
            every,
            start,
            end,
            open: VecDeque::new(),
            highest: None,
            lossless_from: beat.turn_from(start),
            last_delay: None,
            jitter_s: 0.0,
            slowest: Duration::ZERO,
            fastest: None,
            patience: Duration::ZERO,
        }
    }

    pub fn handle(&mut self, stamp: Stamp, len: usize, arrival: Duration) {
        let (due, delay) = (self.beat.time_of(stamp.turn), arrival.saturating_sub(stamp.sent));
        // It is damaged, or none of this flow's. The margin is for the clocks of two hosts.
        if due > arrival + Duration::from_secs(1) {
            return;
        }
        let is_new = self.see(stamp.turn, Some(delay)).unwrap_or(stamp.turn < self.lossless_from);
        let is_behind = self.highest.is_some_and(|highest| stamp.turn < highest.turn);
        if !is_behind {
            let last =
                self.highest.replace(stamp).unwrap_or(Stamp { turn: 0, skipped: 0, ..stamp });
            let skipped = u64::from(stamp.skipped.wrapping_sub(last.skipped));
            let first = stamp.turn.saturating_sub(skipped).max(self.beat.turn_from(self.start));
            if skipped <= stamp.turn - last.turn {
                (first..stamp.turn).for_each(|turn| _ = self.see(turn, None));
            }
        }
        if is_new {
            let change = self.last_delay.replace(delay).map(|last| last.abs_diff(delay));
            self.jitter_s +=
                change.map_or(0.0, |it| (it.as_secs_f64() - self.jitter_s) * JITTER_GAIN);
            self.slowest = self.slowest.max(delay.min(self.wait()));
        }
        let jitter = Duration::from_secs_f64(self.jitter_s);
        let fastest =
            *self.fastest.insert(self.fastest.map_or(delay, |fastest| fastest.min(delay)));
        let time = due + (delay - fastest);
        let last = self
            .end
            .filter(|&end| time < end + GRACE)
            .map(|end| end.saturating_sub(Duration::from_nanos(1)));
        match self.tally(last.map_or(time, |last| last.min(time))) {
            Some((_, tally)) if is_new => {
                tally.bytes += len as u64;
                tally.reordered += u64::from(is_behind);
                tally.jitter = Some(jitter);
            }
            Some((_, tally)) => tally.duplicated += 1,
            None => {}
        }
    }

    /// The first open row, once its time is over and each of its datagrams has come or is lost.
    pub fn poll_row(&mut self, now: Duration) -> Option<Row> {
        let is_over = |&end: &Duration| end + self.fastest.unwrap_or_default() + GRACE <= now;
        let end = self.end_of(self.start).filter(is_over)?;
        let [first, next] = [self.start, end].map(|time| self.beat.turn_from(time));
        let known = self.open.front().map_or(0, |tally| tally.received + tally.skipped);
        let lost = (next - first).saturating_sub(known);
        if lost > 0 {
            (end + self.wait() <= now).then_some(())?;
            self.lossless_from = next;
        }
        let Tally { received, delays, bytes, reordered, duplicated, jitter, .. } =
            self.open.pop_front().unwrap_or_default();
        let delay = (received > 0).then(|| delays.div_f64(received as f64));
        let (span, sent) = (end - std::mem::replace(&mut self.start, end), received + lost);
        Some(Row { end, span, bytes, sent, lost, reordered, duplicated, jitter, delay })
    }

    pub fn is_done(&self) -> bool {
        self.end_of(self.start).is_none()
    }

    /// There are no rows for what is sent after `time`.
    pub fn stop(&mut self, time: Duration) {
        let rows = time.saturating_sub(self.start).as_nanos() / self.every.as_nanos();
        let end = self.start + Duration::from_nanos((rows * self.every.as_nanos()) as u64);
        self.end = Some(self.end.filter(|&planned| planned <= time).unwrap_or(end));
    }

    /// Notes a turn as received, or without a `delay` as skipped. Returns whether that is news, or
    /// `None` if its row is not open.
    fn see(&mut self, turn: u64, delay: Option<Duration>) -> Option<bool> {
        let beat = self.beat;
        let (start, tally) = self.tally(beat.time_of(turn))?;
        let place = (turn - beat.turn_from(start)) as usize;
        tally.seen.resize(tally.seen.len().max(place / 64 + 1), 0);
        let (word, bit) = (&mut tally.seen[place / 64], 1 << (place % 64));
        let is_new = std::mem::replace(word, *word | bit) & bit == 0;
        match delay {
            _ if !is_new => {}
            Some(delay) => {
                (tally.received, tally.delays) = (tally.received + 1, tally.delays + delay)
            }
            None => tally.skipped += 1,
        }
        Some(is_new)
    }

    /// That of the row which holds `time`, with the row's start.
    fn tally(&mut self, time: Duration) -> Option<(Duration, &mut Tally)> {
        let row = time.checked_sub(self.start)?.as_nanos() / self.every.as_nanos();
        self.end.is_none_or(|end| time < end).then_some(())?;
        self.open.resize_with(self.open.len().max(row as usize + 1), Tally::default);
        Some((self.start + self.every * row as u32, &mut self.open[row as usize]))
    }

    fn end_of(&self, start: Duration) -> Option<Duration> {
        let whole = start + self.every;
        Some(self.end.map_or(whole, |end| end.min(whole))).filter(|&end| start < end)
    }

    /// It grows with queues that fill at several hops.
    fn wait(&self) -> Duration {
        self.patience.max(2 * self.slowest)
    }
}

#[cfg(test)]
mod tests {
    use proptest::proptest;

    use super::*;

    const MS: Duration = Duration::from_millis(1);
    /// One every 10 ms.
    const BEAT: Beat = Beat { start: Duration::ZERO, bits: 800, rate: 80_000, place: 0, pairs: 1 };

    /// Rows are 50 ms long. Each datagram is a turn, the skips so far and its delay in ms.
    fn rows(datagrams: &[(u64, u32, u32)]) -> Vec<Row> {
        let mut ledger = Ledger::new(BEAT, 50 * MS, Duration::ZERO, Some(100 * MS));
        ledger.patience = 1000 * MS;
        for &(turn, skipped, delay) in datagrams {
            let sent = BEAT.time_of(turn);
            ledger.handle(Stamp { turn, sent, skipped, mark: 0 }, 100, sent + delay * MS);
        }
        let rows = Vec::from_iter(std::iter::from_fn(|| ledger.poll_row(1100 * MS)));
        assert!(ledger.is_done());
        rows
    }

    fn counts(rows: &[Row]) -> Vec<[u64; 5]> {
        rows.iter().map(|it| [it.sent, it.lost, it.bytes, it.reordered, it.duplicated]).collect()
    }

    #[test]
    fn loss_and_delay_go_by_the_time_of_sending_and_the_rest_by_arrival() {
        let rows = rows(&[(0, 0, 5), (2, 0, 5), (2, 0, 6), (5, 0, 5), (4, 0, 20)]);
        assert_eq!(counts(&rows), [[5, 2, 200, 0, 1], [5, 4, 200, 1, 0]]);
        assert_eq!([rows[0].delay, rows[1].delay], [Some(10 * MS), Some(5 * MS)]);
        assert_eq!([rows[0].jitter, rows[1].jitter], [Some(Duration::ZERO), Some(15 * MS / 16)]);
    }

    #[test]
    fn a_long_delay_costs_no_bytes() {
        let all = Vec::from_iter((0..10).map(|turn| (turn, 0, if turn == 9 { 615 } else { 600 })));
        assert_eq!(counts(&rows(&all)), [[5, 0, 500, 0, 0]; 2]);
    }

    #[test]
    fn what_the_sender_skipped_is_not_lost_and_a_stray_counts_for_nothing() {
        let rows = rows(&[(0, 0, 1), (7, 4, 1), (8, 4, 1), (9, 4, 1)]);
        assert_eq!(counts(&rows), [[3, 2, 100, 0, 0], [3, 0, 300, 0, 0]]);
        let mut ledger = Ledger::new(BEAT, 50 * MS, Duration::ZERO, None);
        ledger.handle(Stamp { turn: u64::MAX, sent: MS, skipped: 9, mark: 0 }, 100, MS);
        assert!(ledger.open.is_empty());
    }

    #[test]
    fn a_row_with_a_loss_waits_and_a_stop_leaves_out_the_row_under_way() {
        let mut ledger = Ledger::new(BEAT, 50 * MS, 20 * MS, None);
        ledger.patience = 1000 * MS;
        ledger.stop(130 * MS);
        assert_eq!(ledger.poll_row(1099 * MS), None);
        assert_eq!(ledger.poll_row(1100 * MS).map(|row| (row.end, row.lost)), Some((100 * MS, 5)));
        assert!(ledger.is_done());
    }

    proptest! {
        #[test]
        fn both_ends_agree_on_the_turns_of_any_time(
            rate in 1..10_000_000_000u64, place in 0..7u64, nanos in 0..1u64 << 50,
        ) {
            let (beat, time) = (Beat { rate, place, pairs: 7, ..BEAT }, Duration::from_nanos(nanos));
            let turn = beat.turn_from(time);
            assert!(beat.time_of(turn) >= time && (turn == 0 || beat.time_of(turn - 1) < time));
        }
    }
}
