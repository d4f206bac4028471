//! How long a wire takes to send a frame: by its rate, or by its trace.

use std::time::Duration;

use super::trace::{DeliveryTrace, OPPORTUNITY_BYTES};
use crate::packet::ethernet;
use crate::time::Time;

const FULL_FRAME_BITS: f64 = 8.0 * 1514.0;

pub(super) enum Pace {
    Rate {
        bits_per_second: u64,
        /// What rounding to nanoseconds has left over, so that it never adds up.
        remainder: u128,
    },
    Trace {
        trace: DeliveryTrace,
        zero: Time,
        /// The opportunity that was used last, and the bytes that it has left.
        last: Option<(i64, u64)>,
    },
}

impl Pace {
    /// When a frame that starts at `now` has been sent. Frames must come in the order of time.
    pub fn finish(&mut self, frame_len: u64, now: Time) -> Time {
        match self {
            Self::Rate { bits_per_second, remainder } => {
                let (work, rate) = (
                    u128::from(frame_len) * 8_000_000_000 + *remainder,
                    u128::from(*bits_per_second).max(1),
                );
                *remainder = work % rate;
                now + Duration::from_nanos((work / rate) as u64)
            }
            // As in Mahimahi: it counts IP packets, a packet may span opportunities or share one, and
            // what nothing is waiting for is lost.
            Self::Trace { trace, zero, last } => {
                let (now, len) = (
                    now.nanos_from(*zero),
                    frame_len.saturating_sub(ethernet::HEADER_LEN as u64).max(1),
                );
                let open = last.filter(|&(opportunity, _)| trace.time_of(opportunity) >= now);
                let (first, left) =
                    open.unwrap_or_else(|| (trace.first_from(now), OPPORTUNITY_BYTES));
                let more = len.saturating_sub(left).div_ceil(OPPORTUNITY_BYTES);
                let opportunity = first.saturating_add(more as i64);
                *last = Some((opportunity, left + more * OPPORTUNITY_BYTES - len));
                zero.plus_nanos(trace.time_of(opportunity))
            }
        }
    }

    /// What a full frame takes on average.
    pub fn frame_time(&self) -> Duration {
        let rate = match self {
            Self::Rate { bits_per_second, .. } => *bits_per_second as f64,
            Self::Trace { trace, .. } => trace.mean_rate(),
        };
        Duration::try_from_secs_f64(FULL_FRAME_BITS / rate).unwrap_or(Duration::MAX)
    }
}
