//! Decides whether to sleep until a deadline, or to wake early and spin for the rest.
//!
//! An idle core takes a tenth of a millisecond to wake, which a packet would feel. Spinning avoids
//! that. It is rationed, as a busy engine needs no waking and must leave the cores to the nodes.

use std::time::Duration;

use crate::time::Time;

const LEAD: Duration = Duration::from_micros(200);
/// One moment of spinning is paid off in this many.
const PRICE: u32 = 10;
/// The most debt that may run up: enough for one packet to cross a hundred links.
const CREDIT: Duration = Duration::from_millis(200);

#[derive(Default)]
pub(super) struct Pacer {
    paid_off_at: Time,
    spinning_since: Option<Time>,
}

#[derive(Debug, PartialEq)]
pub(super) enum Wait {
    /// Look for work, and come back at once.
    Spin,
    Sleep(Option<Time>),
}

impl Pacer {
    pub fn plan(&mut self, deadline: Option<Time>, now: Time) -> Wait {
        if let Some(since) = self.spinning_since.take() {
            self.paid_off_at = self.paid_off_at.max(since) + PRICE * now.since(since).min(LEAD);
        }
        match deadline.map(|deadline| deadline.since(now)) {
            Some(left) if self.paid_off_at.since(now) < CREDIT => match left.checked_sub(LEAD) {
                Some(until_lead) => Wait::Sleep(Some(now + until_lead)),
                None => {
                    self.spinning_since = Some(now);
                    Wait::Spin
                }
            },
            _ => Wait::Sleep(deadline),
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn at(micros: u64) -> Time {
        Time::default() + Duration::from_micros(micros)
    }

    #[test]
    fn it_sleeps_until_shortly_before_a_deadline_and_then_spins() {
        let mut pacer = Pacer::default();
        assert_eq!(pacer.plan(None, at(0)), Wait::Sleep(None));
        assert_eq!(pacer.plan(Some(at(5000)), at(0)), Wait::Sleep(Some(at(4800))));
        assert_eq!(pacer.plan(Some(at(5000)), at(4900)), Wait::Spin);
    }

    #[test]
    fn with_a_deadline_always_near_it_spins_a_tenth_of_the_time() {
        let mut pacer = Pacer::default();
        let turns = (0..200_000).map(|turn| pacer.plan(Some(at(50 * turn + 100)), at(50 * turn)));
        let spins = turns.filter(|wait| *wait == Wait::Spin).count();
        assert!((20_000..21_000).contains(&spins), "{spins}");
    }
}
