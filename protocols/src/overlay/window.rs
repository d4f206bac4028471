//! Which counters have been seen, among the latest. It is a ring of bits, as in RFC 6479.

const WORDS: u64 = 32;
/// How far behind the newest one a datagram may come.
const REACH: u64 = (WORDS - 1) * 64;

#[derive(Default)]
pub(super) struct Window {
    newest: u64,
    seen: [u64; WORDS as usize],
}

impl Window {
    /// Whether it is the newest so far. `None` if it has been seen, or is too old to tell.
    pub fn admit(&mut self, counter: u64) -> Option<bool> {
        let is_newest = counter > self.newest;
        if is_newest {
            let passed = (self.newest / 64 + 1..=counter / 64).take(WORDS as usize);
            passed.for_each(|word| self.seen[(word % WORDS) as usize] = 0);
            self.newest = counter;
        } else if self.newest - counter > REACH {
            return None;
        }
        let (word, bit) = (&mut self.seen[(counter / 64 % WORDS) as usize], 1 << (counter % 64));
        (std::mem::replace(word, *word | bit) & bit == 0).then_some(is_newest)
    }
}

#[cfg(test)]
mod tests {
    use std::collections::BTreeSet;

    use proptest::prelude::*;

    use super::*;

    proptest! {
        #[test]
        fn it_admits_each_counter_within_reach_exactly_once(
            steps in prop::collection::vec(-2500i64..2600, 1..400)
        ) {
            let (mut window, mut seen, mut newest) = (Window::default(), BTreeSet::new(), 0u64);
            for step in steps {
                for counter in [newest.saturating_add_signed(step); 2] {
                    let is_new = counter + REACH >= newest && seen.insert(counter);
                    prop_assert_eq!(window.admit(counter), is_new.then_some(counter > newest));
                    newest = newest.max(counter);
                }
            }
        }
    }
}
