//! A schedule as a list of single steps in the order of their times. No I/O.

use std::time::Duration;

use crate::api::Scheduled;

/// At one time, new actions come before undoing, so that back-to-back failures leave no gap.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub(super) enum Step {
    Do(usize),
    Undo(usize),
}

pub(super) type Timed = (Duration, Step);

pub(super) fn steps(schedule: &[Scheduled]) -> Vec<Timed> {
    let mut steps = Vec::new();
    for (index, entry) in schedule.iter().enumerate() {
        steps.push((entry.at, Step::Do(index)));
        steps.extend(entry.lasts.map(|lasts| (entry.at.saturating_add(lasts), Step::Undo(index))));
    }
    steps.sort();
    steps
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::api::Action;

    #[test]
    fn steps_run_by_time_then_in_file_order_with_undoing_last() {
        let entry = |at, lasts: Option<u64>| Scheduled {
            at: Duration::from_secs(at),
            lasts: lasts.map(Duration::from_secs),
            action: Action::Restore { targets: vec![], nodes: vec![], sessions: vec![] },
        };
        let found = steps(&[entry(5, None), entry(1, Some(4)), entry(5, None)]);
        let found: Vec<_> = found.into_iter().map(|(at, step)| (at.as_secs(), step)).collect();
        assert_eq!(
            found,
            [(1, Step::Do(1)), (5, Step::Do(0)), (5, Step::Do(2)), (5, Step::Undo(1))]
        );
    }
}
