//! What a flow's rows come to. Each is looked at once and then forgotten, so a long run needs no
//! more memory than a short one. No I/O.

mod counts;
mod curves;
mod tally;

use serde::{Deserialize, Serialize};

pub use curves::{Bucket, Curves, Extremes};
pub use tally::{Statistics, Tally};

/// Times in CSV files are to the microsecond.
const SLACK_S: f64 = 2e-6;

/// One line of a flow's CSV file, of whichever type.
#[derive(Clone, Copy, Default, Deserialize)]
#[serde(default)]
pub struct Row<'a> {
    pub t: f64,
    pub flow: &'a str,
    pub rtt_ms: Option<f64>,
    /// Only a ping has none.
    pub bytes: Option<u64>,
    pub cwnd_bytes: Option<f64>,
    pub retransmits: u64,
    pub sent: Option<u64>,
    pub lost: u64,
    pub reordered: u64,
    pub duplicated: u64,
    pub jitter_ms: Option<f64>,
    pub delay_ms: Option<f64>,
    /// Its place among the flow's pairs.
    #[serde(skip)]
    pub pair: usize,
    /// Of the time that it covers. A ping's is `t`.
    #[serde(skip)]
    pub start: f64,
}

/// A time in which nothing of one pair got through.
#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
pub struct Gap {
    pub start_s: f64,
    pub end_s: f64,
}

/// Finds one pair's gaps.
#[derive(Clone, Default)]
struct GapFinder(Option<Gap>);

impl Row<'_> {
    /// The echoes or datagrams that were sent, and those that were lost.
    fn fates(&self) -> (u64, u64) {
        match self.bytes {
            None => (1, self.rtt_ms.is_none().into()),
            Some(_) => (self.sent.unwrap_or(0), self.lost),
        }
    }

    /// `None` if nothing was sent.
    fn got_through(&self) -> Option<bool> {
        match (self.bytes, self.sent) {
            (Some(bytes), None) => Some(bytes > 0),
            _ => Some(self.fates()).filter(|&(sent, _)| sent > 0).map(|(sent, lost)| lost < sent),
        }
    }
}

impl Gap {
    pub fn length(self) -> f64 {
        self.end_s - self.start_s
    }
}

impl GapFinder {
    /// Returns the gap that the row begins, lengthens or ends.
    fn see(&mut self, row: &Row) -> Option<Gap> {
        if row.got_through()? {
            return self.0.take().map(|gap| Gap { end_s: row.start, ..gap });
        }
        let start_s = self.0.map_or(row.start, |gap| gap.start_s);
        Some(*self.0.insert(Gap { start_s, end_s: row.t }))
    }
}
