//! Plays the recorded tables and the links' events back, and finds what they meant for packets. No I/O.
//!
//! ```text
//! lines -> tables -> fates -> outages and loops, each put down to an incident
//!                         '-> answers to expectations
//! ```

mod fates;
mod history;
mod incidents;
mod outages;
mod questions;
mod tables;
#[cfg(test)]
mod tests;

use std::collections::{BTreeMap, HashMap};

use node_agent::api::{Event, Happening};
use serde::{Deserialize, Serialize};

use crate::plan::{Plan, is_of_topology};
use fates::Fates;
pub use history::History;
pub use incidents::Incident;
use incidents::Incidents;
use outages::Book;
pub use outages::{Loop, Outage, Outages};
pub use questions::Answer;
use tables::Changes;
pub use tables::{Line, Refusals, Step, Tables};

#[derive(Default)]
pub struct Analysis {
    pub convergence: Convergence,
    /// By the place of their expectations.
    pub answers: BTreeMap<usize, Answer>,
    pub history: History,
    /// Without them, nothing else here means anything.
    pub has_tables: bool,
}

#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
pub struct Convergence {
    pub events: Vec<Incident>,
    /// Outages are found from then on: time zero, or the last change of the topology by `apply`.
    pub since_s: f64,
    pub outages: Outages,
    /// Pairs whose packets pass a node's own graph at the end.
    pub untraced: u64,
    /// Pairs of routers that are cut off at the end, though working links join them.
    pub stranded: u64,
}

struct Replay<'a> {
    fates: Fates<'a>,
    incidents: Incidents<'a>,
    book: Book<'a>,
    links: HashMap<&'a str, usize>,
    since_s: f64,
    has_begun: bool,
}

/// `events` and `lines` are in the order of their times. `write` gets each outage as it ends.
pub fn analyse(
    plan: &Plan,
    events: &[Event],
    lines: impl Iterator<Item = Line>,
    end_s: f64,
    write: &mut dyn FnMut(&Outage),
) -> Analysis {
    let (experiment, outline) = (&plan.experiment, plan.outline());
    let mut lines = lines.take_while(|line| line.t <= end_s).peekable();
    if lines.peek().is_none() {
        return Analysis::default();
    }
    // What is planned for a moment counts from then, though it is done a little after.
    let mut events =
        Vec::from_iter(events.iter().map(|it| (it.planned.unwrap_or(it.t).max(0.0), it)));
    events.retain(|&(t, _)| t <= end_s);
    events.sort_by(|a, b| a.0.total_cmp(&b.0));
    let is_rewiring = |event: &Event| matches!(&event.what, Happening::Apply { changes, .. } if changes.iter().any(|it| is_of_topology(it)));
    let mut replay = Replay {
        fates: Fates::new(Tables::new(&outline), experiment.real_nodes()),
        incidents: Incidents::new(
            &outline,
            experiment.expectations.iter().filter_map(questions::event_of).collect(),
        ),
        book: Book::new(write),
        links: outline.links.iter().map(|link| link.name.as_str()).zip(0..).collect(),
        since_s: events.iter().rfind(|(_, event)| is_rewiring(event)).map_or(0.0, |&(t, _)| t),
        has_begun: false,
    };
    let timed = experiment.expectations.iter().enumerate();
    let mut asked =
        Vec::from_iter(timed.filter_map(|(index, it)| Some((questions::time_of(it)?, index))));
    // The plan says nothing of what was joined to what before it.
    asked.retain(|&(at, _)| at >= replay.since_s);
    asked.sort_by(|a, b| b.0.total_cmp(&a.0));

    while let Some(line) = lines.next_if(|line| line.t <= 0.0) {
        replay.fates.tables.apply(line);
    }
    replay.fates.tables.commit();
    let favourites = experiment.traffic.iter().flat_map(|flow| &flow.to).filter_map(|to| to.node());
    let (mut history, mut answers) =
        (History::new(&replay.fates.tables, favourites), BTreeMap::new());
    let everything = replay.all_pairs();
    replay.settle(0.0, everything);

    let (mut events, mut t) = (events.into_iter().peekable(), 0.0f64);
    loop {
        let next = [events.peek().map(|event| event.0), lines.peek().map(|line| line.t)];
        let next = next.into_iter().flatten().reduce(f64::min).map(|next| next.max(t));
        while let Some((_, index)) =
            asked.pop_if(|(at, _)| *at <= end_s && next.is_none_or(|next| *at < next))
        {
            let answer = questions::answer(&replay.fates, &experiment.expectations[index]);
            answers.extend(answer.map(|answer| (index, answer)));
        }
        let Some(next) = next else { break };
        t = next;
        let mut touched = Vec::new();
        while let Some((_, event)) = events.next_if(|event| event.0 <= t) {
            touched.extend(replay.see_event(t, event));
        }
        while let Some(line) = lines.next_if(|line| line.t <= t) {
            replay.fates.tables.apply(line);
        }
        let Changes { routes, steps, refusals } = replay.fates.tables.commit();
        for &node in &refusals {
            replay.incidents.suspect(t, &outline.nodes[node].name, true);
            touched.extend((0..replay.fates.all.len()).map(|goal| (goal, node)));
        }
        for (node, is_by_hand) in routes {
            replay.incidents.suspect(t, &outline.nodes[node].name, is_by_hand);
            replay.incidents.count_change(t);
        }
        history.see(t, &replay.fates.tables, &steps, &refusals);
        replay.settle(t, [touched, steps].concat());
    }
    history.steps = replay.fates.tables.steps.iter().cloned().collect();
    Analysis { convergence: replay.finish(end_s), answers, history, has_tables: true }
}

impl<'a> Replay<'a> {
    /// Returns the goals and nodes whose steps it touches.
    fn see_event(&mut self, t: f64, event: &'a Event) -> Vec<(usize, usize)> {
        self.incidents.see_event(t, event);
        let Some(effect) = event.what.effect() else { return Vec::new() };
        let Some(&link) = self.links.get(effect.link.as_str()) else { return Vec::new() };
        let ways = effect.directions.iter().zip(2 * link..);
        ways.flat_map(|(way, wire)| self.fates.block(wire, way.failed || way.values.loss >= 1.0))
            .collect()
    }

    fn all_pairs(&self) -> Vec<(usize, usize)> {
        let goals = self.fates.all.iter().enumerate();
        goals.flat_map(|(goal, nodes)| (0..nodes.len()).map(move |node| (goal, node))).collect()
    }

    /// `touched` are goals and nodes.
    fn settle(&mut self, t: f64, mut touched: Vec<(usize, usize)>) {
        touched.sort_unstable();
        let mut pairs = Vec::new();
        for group in touched.chunk_by(|a, b| a.0 == b.0) {
            let goal = group[0].0;
            let nodes = self.fates.update(goal, group.iter().map(|&(_, node)| node));
            pairs.extend(nodes.into_iter().map(|node| (goal, node)));
        }
        if t < self.since_s {
            return;
        }
        let is_first = !std::mem::replace(&mut self.has_begun, true);
        for (goal, node) in if is_first { self.all_pairs() } else { pairs } {
            if node != self.fates.tables.goals[goal].node {
                self.book.see(t, (goal, node), &self.fates, &mut self.incidents, is_first);
            }
        }
        self.book.end_instant(t, &self.fates);
    }

    fn finish(mut self, end_s: f64) -> Convergence {
        let outages = self.book.finish(end_s, &self.fates, &mut self.incidents);
        let mut events = self.incidents.all;
        events.retain(|it| it.event != "start" || it.route_changes + it.pairs > 0);
        let untraced =
            self.fates.all.iter().flatten().filter(|fate| fate.is_untraced).count() as u64;
        Convergence {
            events,
            since_s: self.since_s,
            outages,
            untraced,
            stranded: self.fates.stranded(),
        }
    }
}

/// To the microsecond, as recorded times are.
fn rounded(seconds: f64) -> f64 {
    (seconds * 1e6).round() / 1e6
}
