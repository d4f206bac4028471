//! `--each-link-failure`.

use std::time::Duration;

use node_agent::api::{FailureMode, Target};

use crate::experiment::{Deed, Entry, Experiment, Subject};

/// Flows have this long to get going.
const LEAD: Duration = Duration::from_secs(1);
/// For daemons to route around a failure that they know of.
const SETTLING: Duration = Duration::from_secs(10);

#[derive(Clone, Copy)]
pub struct LinkFailure {
    pub mode: FailureMode,
    /// How long the run goes on after it.
    pub hold: Option<Duration>,
}

impl LinkFailure {
    /// Makes the failure of this link all that happens. Flows and captures that would begin too late go.
    pub fn impose(self, experiment: &mut Experiment, link: usize) {
        let generated = experiment.nodes.iter().filter_map(|node| node.routing.generated());
        let running = Vec::from_iter(generated.flat_map(|it| [it.igp, it.main()]));
        // A router that has just announced its links at the start would hold the news back.
        let at = LEAD
            + running.iter().map(|it| it.protocol.traits().hold_down).max().unwrap_or_default();
        let dead = running.iter().map(|it| it.timers.dead).max();
        let noticing = dead.filter(|_| self.mode == FailureMode::Silent).unwrap_or_default();
        let end = at + self.hold.unwrap_or(noticing + SETTLING);
        let deed = Deed::Fail {
            subjects: vec![Subject::Link(Target { link, from: None })],
            mode: self.mode,
        };
        experiment.schedule = vec![Entry { at, lasts: None, repeats: None, deed }];
        experiment.expectations.clear();
        experiment.duration = end;
        experiment.traffic.retain_mut(|flow| {
            flow.lasts.take_if(|lasts| flow.at + *lasts > end);
            flow.at < end
        });
        experiment.captures.retain_mut(|capture| {
            capture.during.high.take_if(|high| *high > end);
            capture.plan.end = capture.during.high;
            capture.plan.start < end
        });
    }
}
