//! Notices when the forwarder stands still, which lateness shows only for packets that were on a wire.

use std::time::Duration;

use super::protocol::Stall;
use crate::time::Time;

/// A stall is seen to be up to this much shorter than it was.
const BEAT: Duration = Duration::from_millis(40);
/// Many times what a busy host's scheduler keeps a thread waiting.
const SHORTEST_STALL: Duration = Duration::from_millis(100);
/// That the keeper has yet to collect.
const MOST_KEPT: usize = 1000;

#[derive(Default)]
pub(super) struct Heartbeat {
    due: Option<Time>,
    pub stalls: Vec<Stall>,
}

impl Heartbeat {
    /// Called on every turn. Returns when the next must be at the latest.
    pub fn beat(&mut self, now: Time) -> Time {
        let due = self.due.unwrap_or(now);
        if now.since(due) >= SHORTEST_STALL && self.stalls.len() < MOST_KEPT {
            self.stalls.push(Stall { start: due, end: now });
        }
        *self.due.insert(if due <= now { now + BEAT } else { due })
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn only_a_long_silence_is_a_stall() {
        let at = |ms| Time::default() + Duration::from_millis(ms);
        let mut heartbeat = Heartbeat::default();
        let due = [1000, 1010, 1139, 1339].map(|ms| heartbeat.beat(at(ms)));
        assert_eq!(due, [1040, 1040, 1179, 1379].map(at));
        assert_eq!(heartbeat.stalls, [Stall { start: at(1179), end: at(1339) }]);
    }
}
