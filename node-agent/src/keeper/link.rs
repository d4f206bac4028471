//! The state of one link: its values and failures, with what it takes to undo each. No I/O.

use click_lite::Conditions;

use crate::api::{Action, Change, FailureMode, LinkState, Target, WirePlan};

/// Names a schedule entry that will be undone.
pub(super) type Cause = usize;

#[derive(Clone, Debug)]
pub(super) struct Link {
    wires: [Wire; 2],
    /// The network between its hosts has failed, which no `restore` can mend.
    pub is_cut: bool,
}

#[derive(Clone, Debug)]
struct Wire {
    lasting: WirePlan,
    /// Temporary values. The latest wins.
    layers: Vec<(Cause, Change)>,
    failures: Vec<(Option<Cause>, FailureMode)>,
}

impl Link {
    pub fn new(wires: [WirePlan; 2]) -> Self {
        Self {
            wires: wires.map(|lasting| Wire { lasting, layers: vec![], failures: vec![] }),
            is_cut: false,
        }
    }

    /// Does the part of `action` that is aimed at `target`, which is this link or one direction.
    pub fn apply(&mut self, action: &Action, target: Target, cause: Option<Cause>) {
        for side in target.sides() {
            let wire = &mut self.wires[side];
            match (action, cause) {
                (Action::Fail { mode, .. }, _) => {
                    wire.failures.push((cause, target.from.map_or(*mode, |_| FailureMode::Silent)));
                }
                (Action::Restore { .. }, _) => wire.failures.clear(),
                (Action::Set { changes, .. }, Some(cause)) => {
                    wire.layers.push((cause, changes[side]))
                }
                (Action::Set { changes, .. }, None) => {
                    wire.lasting = changes[side].applied_to(wire.lasting);
                    for (_, layer) in &mut wire.layers {
                        *layer = layer.without(changes[side]);
                    }
                }
                (Action::Run { .. }, _) => {}
            }
        }
    }

    pub fn undo(&mut self, cause: Cause) {
        for wire in &mut self.wires {
            wire.layers.retain(|&(other, _)| other != cause);
            wire.failures.retain(|&(other, _)| other != Some(cause));
        }
    }

    pub fn values(&self, side: usize) -> WirePlan {
        let wire = &self.wires[side];
        wire.layers.iter().fold(wire.lasting, |values, (_, layer)| layer.applied_to(values))
    }

    pub fn conditions(&self, side: usize) -> Conditions {
        let WirePlan { delay, loss, .. } = self.values(side);
        Conditions { delay, loss, failed: self.is_cut || !self.wires[side].failures.is_empty() }
    }

    pub fn has_carrier(&self) -> bool {
        self.state() != LinkState::Down
    }

    pub fn state(&self) -> LinkState {
        let is_dark =
            |wire: &Wire| wire.failures.iter().any(|&(_, mode)| mode == FailureMode::Carrier);
        match self.wires.iter().filter(|wire| !wire.failures.is_empty()).count() {
            _ if self.is_cut => LinkState::Down,
            0 => LinkState::Up,
            1 => LinkState::OneWay,
            _ if self.wires.iter().all(is_dark) => LinkState::Down,
            _ => LinkState::Silent,
        }
    }
}

#[cfg(test)]
mod tests {
    use std::time::Duration;

    use super::*;

    const WHOLE: Target = Target { link: 0, from: None };

    fn link() -> Link {
        Link::new(
            [WirePlan { weight: 1, delay: Duration::from_millis(5), loss: 0.0, mtu: 1500 }; 2],
        )
    }

    fn fail(link: &mut Link, target: Target, mode: FailureMode, cause: Option<Cause>) {
        link.apply(&Action::Fail { targets: vec![target], mode }, target, cause);
    }

    fn set(link: &mut Link, delay_ms: u64, loss: Option<f64>, cause: Option<Cause>) {
        let change =
            Change { delay: Some(Duration::from_millis(delay_ms)), loss, ..Change::default() };
        link.apply(&Action::Set { target: WHOLE, changes: [change; 2] }, WHOLE, cause);
    }

    #[test]
    fn overlapping_failures_end_when_the_last_one_does() {
        let mut link = link();
        fail(&mut link, WHOLE, FailureMode::Carrier, Some(0));
        fail(&mut link, WHOLE, FailureMode::Silent, Some(1));
        assert_eq!(link.state(), LinkState::Down);
        link.undo(0);
        assert_eq!(link.state(), LinkState::Silent);
        link.undo(1);
        assert_eq!(link.state(), LinkState::Up);
    }

    #[test]
    fn restore_ends_all_failures_and_their_undoing_spares_later_ones() {
        let mut link = link();
        fail(&mut link, WHOLE, FailureMode::Carrier, Some(0));
        fail(&mut link, WHOLE, FailureMode::Silent, None);
        link.apply(&Action::Restore { targets: vec![WHOLE] }, WHOLE, None);
        assert_eq!(link.state(), LinkState::Up);
        fail(&mut link, WHOLE, FailureMode::Silent, None);
        link.undo(0);
        assert_eq!(link.state(), LinkState::Silent);
    }

    #[test]
    fn one_direction_fails_silently() {
        let mut link = link();
        fail(&mut link, Target { link: 0, from: Some(1) }, FailureMode::Carrier, None);
        assert_eq!((link.conditions(0).failed, link.conditions(1).failed), (false, true));
        fail(&mut link, Target { link: 0, from: Some(0) }, FailureMode::Carrier, None);
        assert_eq!(link.state(), LinkState::Silent);
    }

    #[test]
    fn undoing_a_change_keeps_the_changes_made_since() {
        let mut link = link();
        let seen = |link: &Link| (link.values(0).delay.as_millis(), link.values(0).loss);
        set(&mut link, 10, Some(0.5), Some(0));
        set(&mut link, 20, None, Some(1));
        assert_eq!(seen(&link), (20, 0.5));
        link.undo(1);
        assert_eq!(seen(&link), (10, 0.5));
        set(&mut link, 30, None, None);
        assert_eq!(seen(&link), (30, 0.5));
        link.undo(0);
        assert_eq!(seen(&link), (30, 0.0));
    }
}
