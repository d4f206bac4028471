//! How long an echo or a datagram may take before it counts as lost. No I/O.

use std::time::Duration;

use click_lite::Time;

use crate::api::Wait;

#[derive(Default)]
pub(in crate::keeper) struct Patience {
    /// With the slowest queue full each way.
    pub bound: Wait,
    /// What the queues have been seen to need instead, each with the time until which that holds.
    /// Absent where not all can be seen.
    seen: Option<Vec<(Duration, Time)>>,
}

impl Patience {
    pub fn at(&self, now: Time) -> Duration {
        let needed = self.seen.iter().map(|all| {
            all.iter()
                .filter(|&&(_, until)| now <= until)
                .map(|&(wait, _)| wait)
                .max()
                .unwrap_or_default()
        });
        self.bound.in_flight + needed.fold(self.bound.in_queue, Duration::min)
    }

    /// `wait` is the longest that any queue now takes. Told more often than the margin in `in_flight`,
    /// it hears of each packet that is held up before that is given up.
    pub fn see_queues(&mut self, wait: Duration, now: Time) {
        let (seen, until) =
            (self.seen.get_or_insert_default(), now + 2 * wait + self.bound.in_flight);
        seen.retain(|&(other, other_until)| other > 2 * wait && now <= other_until);
        seen.push((2 * wait, until));
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_queue_counts_only_for_as_long_as_its_packets_may_be_under_way() {
        let (seconds, at) = (Duration::from_secs, |s| Time::default() + Duration::from_secs(s));
        let mut patience =
            Patience { bound: Wait { in_flight: seconds(2), in_queue: seconds(60) }, seen: None };
        assert_eq!(patience.at(at(0)), seconds(62));
        patience.see_queues(seconds(5), at(1));
        patience.see_queues(seconds(0), at(2));
        assert_eq!([3, 13, 14].map(|t| patience.at(at(t))), [12, 12, 2].map(seconds));
    }
}
