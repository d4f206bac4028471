//! The state of one link: its values and failures, with what it takes to undo each. No I/O.

use crate::api::{Action, Change, FailureMode, LinkState, Target, WirePlan};

/// Names a schedule entry that will be undone.
pub(super) type Cause = usize;

#[derive(Clone, Debug)]
pub(super) struct Link {
    wires: [Wire; 2],
    /// The network between its hosts has failed, which no `restore` can mend.
    pub is_cut: bool,
    /// How the node at each end has failed, which only restoring that node mends.
    pub ends: [Option<FailureMode>; 2],
}

#[derive(Clone, Debug)]
struct Wire {
    lasting: WirePlan,
    /// Temporary values. The latest wins.
    layers: Vec<(Cause, Change)>,
    failures: Failures,
}

/// Those of a wire or a node that have not ended.
#[derive(Clone, Debug, Default)]
pub(super) struct Failures(Vec<(Option<Cause>, FailureMode)>);

impl Failures {
    /// With `is_silent`, a failure is that whatever the action says.
    pub fn apply(&mut self, action: &Action, is_silent: bool, cause: Option<Cause>) {
        match *action {
            Action::Fail { mode, .. } => {
                self.0.push((cause, if is_silent { FailureMode::Silent } else { mode }))
            }
            Action::Restore { .. } => self.0.clear(),
            Action::Set { .. } | Action::Run { .. } | Action::Announce { .. } => {}
        }
    }

    pub fn undo(&mut self, cause: Cause) {
        self.0.retain(|&(other, _)| other != Some(cause));
    }

    pub fn mode(&self) -> Option<FailureMode> {
        worst(self.0.iter().map(|&(_, mode)| mode))
    }
}

impl Link {
    pub fn new(wires: [WirePlan; 2]) -> Self {
        let wires =
            wires.map(|lasting| Wire { lasting, layers: vec![], failures: Failures::default() });
        Self { wires, is_cut: false, ends: [None; 2] }
    }

    /// Does the part of `action` that is aimed at `target`, which is this link or one direction.
    pub fn apply(&mut self, action: &Action, target: Target, cause: Option<Cause>) {
        for side in target.sides() {
            let wire = &mut self.wires[side];
            match (action, cause) {
                (Action::Set { changes, .. }, Some(cause)) => {
                    wire.layers.push((cause, changes[side].clone()))
                }
                (Action::Set { changes, .. }, None) => {
                    wire.lasting = changes[side].applied_to(wire.lasting.clone());
                    for (_, layer) in &mut wire.layers {
                        *layer = layer.clone().without(&changes[side]);
                    }
                }
                _ => wire.failures.apply(action, target.from.is_some(), cause),
            }
        }
    }

    pub fn undo(&mut self, cause: Cause) {
        for wire in &mut self.wires {
            wire.layers.retain(|&(other, _)| other != cause);
            wire.failures.undo(cause);
        }
    }

    pub fn values(&self, side: usize) -> WirePlan {
        let wire = &self.wires[side];
        wire.layers.iter().fold(wire.lasting.clone(), |values, (_, layer)| layer.applied_to(values))
    }

    pub fn has_failed(&self, side: usize) -> bool {
        self.failure(side).is_some()
    }

    pub fn has_carrier(&self) -> bool {
        self.state() != LinkState::Down
    }

    pub fn state(&self) -> LinkState {
        match [0, 1].map(|side| self.failure(side)) {
            [None, None] => LinkState::Up,
            [None, _] | [_, None] => LinkState::OneWay,
            [Some(FailureMode::Carrier), Some(FailureMode::Carrier)] => LinkState::Down,
            _ => LinkState::Silent,
        }
    }

    fn failure(&self, side: usize) -> Option<FailureMode> {
        let own = [self.wires[side].failures.mode(), self.is_cut.then_some(FailureMode::Carrier)];
        worst(own.into_iter().chain(self.ends).flatten())
    }
}

fn worst(modes: impl Iterator<Item = FailureMode>) -> Option<FailureMode> {
    modes.max_by_key(|&mode| mode == FailureMode::Carrier)
}

#[cfg(test)]
mod tests {
    use std::time::Duration;

    use super::*;
    use crate::api::Seconds;

    const WHOLE: Target = Target { link: 0, from: None };

    fn link() -> Link {
        Link::new(Default::default())
    }

    fn fail(link: &mut Link, target: Target, mode: FailureMode, cause: Option<Cause>) {
        link.apply(
            &Action::Fail { targets: vec![target], nodes: vec![], sessions: vec![], mode },
            target,
            cause,
        );
    }

    fn set(link: &mut Link, delay_ms: u64, loss: Option<f64>, cause: Option<Cause>) {
        let change = Change {
            delay: Some(Seconds(Duration::from_millis(delay_ms))),
            loss,
            ..Change::default()
        };
        link.apply(
            &Action::Set { targets: vec![WHOLE], changes: [change.clone(), change].into() },
            WHOLE,
            cause,
        );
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
        link.apply(
            &Action::Restore { targets: vec![WHOLE], nodes: vec![], sessions: vec![] },
            WHOLE,
            None,
        );
        assert_eq!(link.state(), LinkState::Up);
        fail(&mut link, WHOLE, FailureMode::Silent, None);
        link.undo(0);
        assert_eq!(link.state(), LinkState::Silent);
    }

    #[test]
    fn one_direction_fails_silently() {
        let mut link = link();
        fail(&mut link, Target { link: 0, from: Some(1) }, FailureMode::Carrier, None);
        assert_eq!((link.has_failed(0), link.has_failed(1)), (false, true));
        fail(&mut link, Target { link: 0, from: Some(0) }, FailureMode::Carrier, None);
        assert_eq!(link.state(), LinkState::Silent);
    }

    #[test]
    fn undoing_a_change_keeps_the_changes_made_since() {
        let mut link = link();
        let seen = |link: &Link| (link.values(0).delay.0.as_millis(), link.values(0).loss);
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
