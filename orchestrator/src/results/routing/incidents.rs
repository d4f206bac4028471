//! Which event a change of routes is put down to.
//!
//! It is the latest that could have moved routes. Most commands only look, so one counts only once its
//! own node changes: in a way that no daemon does, or within a second while routes were at rest. One that
//! an expectation calls an event always counts.

use std::collections::BTreeMap;

use node_agent::api::{Event, Happening, HostPlan};
use serde::{Deserialize, Serialize};

use crate::results::wording;

const COMMAND_REACH_S: f64 = 1.0;
/// OSPF may hold an announcement back for this long.
const REST_S: f64 = 5.0;
const MOST_NAMED: usize = 3;

/// The events of one instant, and what came of them.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
pub struct Incident {
    pub t: f64,
    pub event: String,
    pub route_changes: u64,
    /// From `t` to the last of them.
    pub converged_s: Option<f64>,
    /// Those whose outages began with it, and those of them that looped.
    pub pairs: u64,
    pub looping_pairs: u64,
    pub longest_outage_s: f64,
    /// All its outages added up.
    pub pair_seconds: f64,
    pub pairs_cut_at_end: u64,
}

pub struct Incidents<'a> {
    /// The last is the present one.
    pub all: Vec<Incident>,
    /// Of the present one's events.
    names: Vec<String>,
    /// By node: its last command since the present one began.
    commands: BTreeMap<&'a str, (f64, &'a Event)>,
    /// By link: what daemons can tell of its values.
    values: BTreeMap<&'a str, [(u32, f64, u32); 2]>,
    /// The times that expectations of convergence name.
    asked: Vec<f64>,
    /// After an event, routes are not at rest until they have moved.
    is_awaited: bool,
}

impl<'a> Incidents<'a> {
    pub fn new(plan: &'a HostPlan, asked: Vec<f64>) -> Self {
        let values = plan.links.iter().map(|link| {
            (link.name.as_str(), link.wires.each_ref().map(|it| (it.weight, it.loss, it.mtu)))
        });
        let start = Incident { event: "start".into(), ..Incident::default() };
        Self {
            all: vec![start],
            names: Vec::new(),
            commands: BTreeMap::new(),
            values: values.collect(),
            asked,
            is_awaited: false,
        }
    }

    pub fn see_event(&mut self, t: f64, event: &'a Event) {
        let is_cause = match &event.what {
            Happening::Run { node, .. } if wording::mark(&event.what).is_some() => {
                self.commands.insert(node, (t, event));
                self.asked.iter().any(|asked| (asked - t).abs() < 2e-6)
            }
            Happening::Set(effect) => {
                let new = effect
                    .directions
                    .each_ref()
                    .map(|it| (it.values.weight, it.values.loss, it.values.mtu));
                self.values.insert(&effect.link, new) != Some(new)
            }
            what => {
                wording::mark(what).is_some() && !matches!(what, Happening::EngineRestart { .. })
            }
        };
        if is_cause {
            self.begin(t, event);
        }
    }

    /// Before the change itself. `is_by_hand` if no daemon would make it.
    pub fn suspect(&mut self, t: f64, node: &str, is_by_hand: bool) {
        let last_change = self.all.last().and_then(|it| Some(it.t + it.converged_s?));
        let is_at_rest = last_change.map_or(!self.is_awaited, |last| t - last > REST_S);
        let is_its = |(at, _): &(f64, _)| is_by_hand || is_at_rest && t - at <= COMMAND_REACH_S;
        if let Some((at, event)) = self.commands.get(node).copied().filter(is_its) {
            self.commands.remove(node);
            self.begin(at, event);
        }
    }

    pub fn count_change(&mut self, t: f64) {
        if let Some(incident) = self.all.last_mut() {
            incident.route_changes += 1;
            incident.converged_s = Some(super::rounded(t - incident.t));
        }
    }

    pub fn present(&self) -> usize {
        self.all.len() - 1
    }

    fn begin(&mut self, t: f64, event: &Event) {
        self.commands.retain(|_, (at, _)| *at >= t);
        self.is_awaited = true;
        if self.all.last().is_none_or(|last| last.t != t) {
            self.all.push(Incident { t, ..Incident::default() });
            self.names.clear();
        }
        self.names.extend(wording::mark(&event.what).filter(|name| !self.names.contains(name)));
        let more = self.names.len().saturating_sub(MOST_NAMED);
        let mut event = self.names[..self.names.len() - more].join(", ");
        if more > 0 {
            event += &format!(" and {more} more");
        }
        self.all.last_mut().into_iter().for_each(|last| last.event.clone_from(&event));
    }
}
