//! As much of a flow's course as a plot can show.

use std::ops::Range;

use super::{Gap, GapFinder, Row};

/// About one for each pixel.
const BUCKETS: usize = 1000;
/// More pairs than this are drawn as one.
const MOST_LANES: usize = 6;
/// TCP that stands still for less waits for its acknowledgements, or for one time-out.
const SHORTEST_STANDSTILL_S: f64 = 1.0;
/// A restart is followed for this long, or for at least so many rows.
const RESTART_S: f64 = 1.0;
const RESTART_ROWS: usize = 12;

pub struct Curves {
    start_s: f64,
    width_s: f64,
    /// One for each pair, or one for all.
    pub lanes: Vec<Vec<Bucket>>,
    pub pairs: usize,
    /// By bucket: the part of it in which a pair got nothing through.
    shaded: Vec<Option<Gap>>,
    finders: Vec<GapFinder>,
    totals: Vec<u64>,
    pub restart: Option<Restart>,
}

#[derive(Clone, Copy, Default)]
pub struct Bucket {
    /// Of its last row.
    pub t: f64,
    /// What its rows cover, added up.
    pub span_s: f64,
    pub bytes: u64,
    pub sent: u64,
    pub lost: u64,
    pub retransmits: u64,
    pub rtt_ms: Extremes,
    pub cwnd_bytes: Extremes,
    pub delay_ms: Extremes,
    pub jitter_ms: Extremes,
}

/// The first value, the least and the most, each after its time.
#[derive(Clone, Copy, Default)]
pub struct Extremes(Option<[(f64, f64); 3]>);

/// How a pair took up again after the flow's longest standstill.
pub struct Restart {
    pub pair: usize,
    pub gap: Gap,
    /// Times, with its bytes so far.
    pub points: Vec<(f64, f64)>,
}

impl Curves {
    pub fn new(times: Range<f64>, pairs: usize) -> Self {
        let lanes = if pairs <= MOST_LANES { pairs } else { 1 };
        Self {
            start_s: times.start,
            width_s: (times.end - times.start).max(1e-3) / BUCKETS as f64,
            lanes: vec![vec![Bucket::default(); BUCKETS]; lanes],
            pairs,
            shaded: vec![None; BUCKETS],
            finders: vec![GapFinder::default(); pairs],
            totals: vec![0; pairs],
            restart: None,
        }
    }

    /// Those of a pair that the flow no longer has are left out.
    pub fn add(&mut self, row: &Row) {
        let Some(finder) = self.finders.get_mut(row.pair) else { return };
        let (before, gap) = (finder.0, finder.see(row));
        let is_tcp = row.bytes.is_some() && row.sent.is_none();
        let is_shaded = |gap: &Gap| !is_tcp || gap.length() >= SHORTEST_STANDSTILL_S;
        if let Some(gap) = gap.filter(is_shaded) {
            let start_s = before.filter(is_shaded).map_or(gap.start_s, |before| before.end_s);
            self.shade(Gap { start_s, ..gap });
        }
        self.follow_restart(row, gap);
        let (lane, place) = (row.pair.min(self.lanes.len() - 1), self.place(row.t));
        let (bucket, (sent, lost)) = (&mut self.lanes[lane][place], row.fates());
        bucket.t = bucket.t.max(row.t);
        bucket.span_s += row.t - row.start;
        bucket.bytes += row.bytes.unwrap_or(0);
        (bucket.sent, bucket.lost) = (bucket.sent + sent, bucket.lost + lost);
        bucket.retransmits += row.retransmits;
        bucket.rtt_ms.add(row.t, row.rtt_ms);
        bucket.cwnd_bytes.add(row.t, row.cwnd_bytes);
        bucket.delay_ms.add(row.t, row.delay_ms);
        bucket.jitter_ms.add(row.t, row.jitter_ms);
    }

    /// In the order of their times. Those of all pairs are together.
    pub fn gaps(&self) -> Vec<Gap> {
        self.shaded.iter().flatten().copied().collect()
    }

    fn place(&self, t: f64) -> usize {
        (((t - self.start_s) / self.width_s) as usize).min(BUCKETS - 1)
    }

    fn shade(&mut self, gap: Gap) {
        for place in self.place(gap.start_s)..=self.place(gap.end_s) {
            let start_s = gap.start_s.max(self.start_s + place as f64 * self.width_s);
            let end_s = gap.end_s.min(self.start_s + (place + 1) as f64 * self.width_s);
            let old = self.shaded[place].unwrap_or(Gap { start_s, end_s });
            self.shaded[place] =
                Some(Gap { start_s: old.start_s.min(start_s), end_s: old.end_s.max(end_s) });
        }
    }

    fn follow_restart(&mut self, row: &Row, gap: Option<Gap>) {
        let Some(bytes) = row.bytes else { return };
        let total = &mut self.totals[row.pair];
        let longest = self.restart.as_ref().map_or(SHORTEST_STANDSTILL_S, |it| it.gap.length());
        if let Some(gap) = gap.filter(|gap| bytes > 0 && *total > 0 && gap.length() > longest) {
            self.restart =
                Some(Restart { pair: row.pair, gap, points: vec![(row.start, *total as f64)] });
        }
        *total += bytes;
        if let Some(restart) = self.restart.as_mut().filter(|restart| restart.pair == row.pair)
            && (row.t <= restart.gap.end_s + RESTART_S || restart.points.len() <= RESTART_ROWS)
        {
            restart.points.push((row.t, *total as f64));
        }
    }
}

impl Extremes {
    /// In the order of their times.
    pub fn points(self) -> Vec<(f64, f64)> {
        let mut points = Vec::from_iter(self.0.into_iter().flatten());
        points.sort_by(|a, b| a.0.total_cmp(&b.0).then(a.1.total_cmp(&b.1)));
        points.dedup();
        points
    }

    fn add(&mut self, t: f64, value: Option<f64>) {
        let Some(value) = value.filter(|value| value.is_finite()) else { return };
        let [_, least, most] = self.0.get_or_insert([(t, value); 3]);
        if value < least.1 {
            *least = (t, value);
        } else if value > most.1 {
            *most = (t, value);
        }
    }
}
