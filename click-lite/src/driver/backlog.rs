//! Notices when packets queue for the engine, which their logical time cannot show: that starts
//! only when they are read.

use std::collections::BTreeMap;
use std::time::Duration;

use crate::lateness::Lateness;
use crate::time::Time;

#[derive(Default)]
pub(super) struct Backlog {
    /// The queues that were not read to their end, each with the time since which that is so.
    unfinished: BTreeMap<u64, Time>,
    counted_until: Time,
}

impl Backlog {
    /// Notes one turn of reading a queue. Returns the time that this shows to have been backlog.
    pub fn note(&mut self, queue: u64, began: Time, ended: Time, is_empty: bool) -> Duration {
        let since = match is_empty {
            true => self.unfinished.remove(&queue).unwrap_or(began),
            false => *self.unfinished.entry(queue).or_insert(began),
        };
        if ended.since(since) <= Lateness::LIMIT {
            return Duration::ZERO;
        }
        ended.since(since.max(std::mem::replace(&mut self.counted_until, ended)))
    }

    /// A turn may have taken a queue's very last packet. Such a queue is then not ready again.
    pub fn keep_only(&mut self, is_ready: impl Fn(u64) -> bool) {
        self.unfinished.retain(|&queue, _| is_ready(queue));
    }

    pub fn is_empty(&self) -> bool {
        self.unfinished.is_empty()
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn only_long_stretches_count_and_each_moment_once() {
        let (mut backlog, at) =
            (Backlog::default(), |ms| Time::default() + Duration::from_millis(ms));
        let mut note =
            |queue, ms, is_empty| backlog.note(queue, at(ms), at(ms + 1), is_empty).as_millis();
        assert_eq!([note(1, 0, true), note(1, 10, false), note(2, 11, false)], [0, 0, 0]);
        assert_eq!(
            [note(1, 12, false), note(2, 13, true), note(1, 14, true), note(1, 20, true)],
            [3, 1, 1, 0]
        );
    }
}
