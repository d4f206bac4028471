//! Mahimahi's traces: each line is a time in milliseconds at which 1,500 bytes may leave.

use std::sync::Arc;

use schemars::JsonSchema;
use serde::{Deserialize, Serialize};

use crate::flaw::Flaw;
use crate::packet::flow::mix;

pub(super) const OPPORTUNITY_BYTES: u64 = 1500;
const MILLISECOND: i64 = 1_000_000;

/// Times that never fall, the last of which is above 0. It starts again at that one.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize, JsonSchema)]
#[serde(try_from = "Vec<u32>", into = "Vec<u32>")]
pub struct DeliveryTrace {
    times: Arc<[u32]>,
    id: u64,
}

impl DeliveryTrace {
    /// Blank lines, and space around a number, are passed over.
    pub fn parse(text: &str) -> Result<Self, Flaw> {
        let (mut times, mut start, mut last) = (Vec::<u32>::new(), 0, 0..0);
        for line in text.split_inclusive(['\n', '\r']) {
            let (word, indent) = (line.trim(), line.len() - line.trim_start().len());
            let span = start + indent..start + indent + word.len();
            start += line.len();
            if word.is_empty() {
                continue;
            }
            let Ok(time) = word.parse() else {
                let help = "each line holds one whole number of milliseconds, up to 4294967295";
                return Err(Flaw::new(span, "this is not a time of a Mahimahi trace", help));
            };
            if let Some(before) = times.last().filter(|&&before| before > time) {
                let message = format!("the trace is not sorted: {time} comes after {before}");
                return Err(Flaw::new(span, message, "sort its lines, as `sort -n` does"));
            }
            times.push(time);
            last = span;
        }
        let help = "each line is a time in milliseconds at which 1,500 bytes may leave";
        Self::try_from(times).map_err(|why| Flaw::new(last, why, help))
    }

    /// Follows from its times.
    pub fn id(&self) -> u64 {
        self.id
    }

    /// In bit/s.
    pub fn mean_rate(&self) -> f64 {
        (8 * OPPORTUNITY_BYTES * self.times.len() as u64) as f64 * 1e9 / self.period() as f64
    }

    /// The longest wait for an opportunity, in milliseconds.
    pub fn longest_gap_ms(&self) -> u32 {
        self.times.windows(2).map(|pair| pair[1] - pair[0]).fold(self.times[0], u32::max)
    }

    /// Opportunities are numbered on through all rounds, and backwards from the start. Times are
    /// nanoseconds from there.
    pub(super) fn time_of(&self, opportunity: i64) -> i64 {
        let count = self.times.len() as i64;
        let within = i64::from(self.times[opportunity.rem_euclid(count) as usize]) * MILLISECOND;
        opportunity.div_euclid(count).saturating_mul(self.period()).saturating_add(within)
    }

    pub(super) fn first_from(&self, time: i64) -> i64 {
        // A round holds its end, and not its start.
        let round = (time - 1).div_euclid(self.period());
        let within = time - round * self.period();
        let place = self.times.partition_point(|&ms| i64::from(ms) * MILLISECOND < within);
        round.saturating_mul(self.times.len() as i64).saturating_add(place as i64)
    }

    fn period(&self) -> i64 {
        i64::from(self.times[self.times.len() - 1]) * MILLISECOND
    }
}

impl TryFrom<Vec<u32>> for DeliveryTrace {
    type Error = &'static str;

    fn try_from(times: Vec<u32>) -> Result<Self, Self::Error> {
        match times.last() {
            None => Err("the trace is empty"),
            Some(0) => Err("the trace lasts no time"),
            _ if !times.is_sorted() => Err("the trace is not sorted"),
            _ => {
                // No time can cancel a hash that has its top bit set, and so make it start again.
                let id =
                    times.iter().fold(0, |hash, &time| mix((hash | 1 << 63) ^ u64::from(time)));
                Ok(Self { times: times.into(), id })
            }
        }
    }
}

impl From<DeliveryTrace> for Vec<u32> {
    fn from(trace: DeliveryTrace) -> Self {
        trace.times.to_vec()
    }
}
