//! Lets what is announced for a slice follow what the slice wants, at a limited rate.

use std::time::Duration;

use ipnet::Ipv4Net;

use super::{Offers, Rate};

/// A token bucket, in which each announcement, withdrawal and change of length takes one. What a slice
/// does while it has none is not queued: it gets what it wants by then.
#[derive(Default)]
pub struct Pacer {
    pub announced: Offers,
    pub changes: u64,
    /// When the bucket is full again.
    full: Duration,
    /// The last that changed. Prefixes take turns, so that one which flaps holds up no other.
    last: Option<Ipv4Net>,
}

impl Pacer {
    pub fn follow(&mut self, wanted: &Offers, rate: Rate, now: Duration) {
        // The rate may have been raised.
        self.full = self.full.min(now + rate.every * rate.burst);
        for prefix in self.waiting(wanted) {
            let full = self.full.max(now) + rate.every;
            if full > now + rate.every * rate.burst {
                return;
            }
            (self.full, self.last, self.changes) = (full, Some(prefix), self.changes + 1);
            match wanted.get(&prefix) {
                Some(&length) => self.announced.insert(prefix, length),
                None => self.announced.remove(&prefix),
            };
        }
    }

    /// Those that differ from what is wanted, in the order of their turns.
    pub fn waiting(&self, wanted: &Offers) -> Vec<Ipv4Net> {
        let all = wanted.keys().chain(self.announced.keys()).copied();
        let mut differing =
            Vec::from_iter(all.filter(|it| wanted.get(it) != self.announced.get(it)));
        differing.sort_by_key(|&prefix| (Some(prefix) <= self.last, prefix));
        differing.dedup();
        differing
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    const RATE: Rate = Rate { burst: 3, every: Duration::from_secs(10) };

    fn offers(numbers: &[u8]) -> Offers {
        numbers.iter().map(|&n| (Ipv4Net::new_assert([10, n, 0, 0].into(), 16), 1)).collect()
    }

    #[test]
    fn a_flapping_prefix_gets_its_burst_and_then_one_change_for_each_interval() {
        let mut pacer = Pacer::default();
        for second in 0..=100 {
            let flipped = if pacer.announced.is_empty() { offers(&[1]) } else { offers(&[]) };
            pacer.follow(&flipped, RATE, Duration::from_secs(second));
            assert_eq!(pacer.changes, (second + 1).min(3 + second / 10));
        }
    }

    #[test]
    fn prefixes_take_turns_and_end_as_they_are_wanted() {
        let mut pacer = Pacer::default();
        pacer.follow(&offers(&[1, 2, 3, 4]), RATE, Duration::ZERO);
        assert_eq!(pacer.announced, offers(&[1, 2, 3]));
        for (second, announced) in [(9, &[1, 2, 3][..]), (10, &[1, 2, 3, 4]), (20, &[2, 3, 4])] {
            pacer.follow(&offers(&[2, 3, 4]), RATE, Duration::from_secs(second));
            assert_eq!(pacer.announced, offers(announced));
        }
    }
}
