//! The state of all links and nodes, as it follows from the plan, the schedule so far, what was done by hand
//! and the network between hosts. No I/O.
//!
//! Every host keeps all links, and can work their state out anew at any time. So a host that joins
//! late, or has missed an order, comes to agree with the others.

use std::collections::{BTreeMap, BTreeSet};
use std::sync::Arc;
use std::time::Duration;

use click_lite::{Conditions, Counters};
use ipnet::IpNet;

use super::link::{Cause, Failures, Link};
use super::timeline::{self, Step, Timed};
use crate::api::{
    Action, Deed, DeliveryTraces, Direction, Given, HostPlan, LinkEffect, Target, Wait,
    longest_round_trip, longest_wait,
};

/// With the entry that will undo it. `false` is a withdrawal.
type Announcement = (Option<Cause>, bool);

pub(super) struct Board {
    pub plan: Arc<HostPlan>,
    pub links: Vec<Link>,
    nodes: Vec<Failures>,
    /// By their two nodes.
    sessions: BTreeMap<[usize; 2], Failures>,
    /// By node and prefix: those that still count. The last wins.
    announcements: BTreeMap<(usize, IpNet), Vec<Announcement>>,
    /// The plan's, and those that came with orders.
    pub traces: DeliveryTraces,
    steps: Vec<Timed>,
    played: usize,
    orders: Vec<Given>,
    pub last_order: u64,
    /// The hosts that this one cannot reach.
    cut_off: BTreeSet<String>,
}

impl Board {
    pub fn new(plan: Arc<HostPlan>) -> Self {
        let (links, nodes, traces, steps, orders, cut_off) = Default::default();
        let mut board = Self {
            plan: plan.clone(),
            links,
            nodes,
            sessions: BTreeMap::new(),
            announcements: BTreeMap::new(),
            traces,
            steps,
            played: 0,
            orders,
            last_order: 0,
            cut_off,
        };
        board.replan(plan, None);
        board
    }

    /// What the new schedule has before `now` counts as done.
    pub fn replan(&mut self, plan: Arc<HostPlan>, now: Option<Duration>) {
        let pending = self.next_step();
        self.steps = timeline::steps(&plan.schedule);
        self.steps.retain(|&(at, _)| plan.duration.is_none_or(|duration| at <= duration));
        self.played = self
            .steps
            .partition_point(|&(at, _)| Some(at) <= now && pending.is_none_or(|next| at < next));
        self.plan = plan;
        self.replay();
    }

    /// For a host that joins a running slice.
    pub fn skip_to(&mut self, now: Duration) {
        self.played = self.steps.partition_point(|&(at, _)| at <= now);
        self.replay();
    }

    pub fn next_step(&self) -> Option<Duration> {
        self.steps.get(self.played).map(|&(at, _)| at)
    }

    /// Takes the next step, if it is due by `now`.
    pub fn play(&mut self, now: Duration) -> Option<Timed> {
        let step = *self.steps.get(self.played).filter(|&&(at, _)| at <= now)?;
        self.played += 1;
        self.take(step.1);
        Some(step)
    }

    pub fn give(&mut self, order: Given) {
        self.last_order = order.number;
        self.orders.push(order);
        self.replay();
    }

    /// So that a link which returns under an old name does not bring its failures back.
    pub fn forget_spent_orders(&mut self) {
        self.orders.retain(|given| given.in_force(&self.plan).is_some());
    }

    /// The same on a testbed, where the orchestrator knows which are spent.
    pub fn keep_only_orders(&mut self, kept: &[Given]) {
        self.orders.retain(|own| kept.contains(own) || own.in_force(&self.plan).is_some());
    }

    /// Returns the links that this changes.
    pub fn cut_off(&mut self, host: &str, is_cut: bool) -> Vec<usize> {
        let is_news =
            if is_cut { self.cut_off.insert(host.into()) } else { self.cut_off.remove(host) };
        let changed =
            (0..self.links.len()).filter(|&link| is_news && self.plan.far_host(link) == Some(host));
        let changed = Vec::from_iter(changed);
        changed.iter().for_each(|&link| self.links[link].is_cut = is_cut);
        changed
    }

    /// `None` if routes should be those of the plan. Otherwise the links that may carry nothing.
    pub fn upset(&self) -> Option<BTreeSet<usize>> {
        let sides = || (0..self.links.len()).flat_map(|link| [(link, 0), (link, 1)]);
        let is_blocked = |&(link, side): &(usize, usize)| {
            self.links[link].has_failed(side)
                || self.links[link].values(side).loss > self.plan.links[link].wires[side].loss
        };
        let blocked = BTreeSet::from_iter(sides().filter(is_blocked).map(|(link, _)| link));
        let is_reweighted = sides().any(|(link, side)| {
            self.links[link].values(side).weight != self.plan.links[link].wires[side].weight
        });
        let is_steered = self.failed_sessions().next().is_some()
            || self.announcements.values().any(|all| !all.is_empty());
        (is_reweighted || is_steered || !blocked.is_empty()).then_some(blocked)
    }

    /// An echo that takes longer counts as lost. It outlasts the delays set by hand, too.
    pub fn patience(&self) -> Wait {
        let (plan, mut by_link) = (&self.plan, BTreeMap::<usize, Vec<_>>::new());
        let actions = Vec::from_iter(self.orders.iter().filter_map(|given| given.in_force(plan)));
        for action in &actions {
            if let Action::Set { targets, changes } = action {
                targets
                    .iter()
                    .for_each(|target| by_link.entry(target.link).or_default().push(&**changes));
            }
        }
        let waits = by_link.iter().map(|(&link, all)| {
            longest_wait(&plan.links[link].wires, all.iter().copied(), &self.traces)
        });
        plan.patience + longest_round_trip(waits, by_link.len())
    }

    /// The longest that a queue takes, by what the links' counters say that each holds at most.
    pub fn longest_queue(&self, counters: &Counters) -> Duration {
        let wires = self.plan.links.iter().zip(&self.links).flat_map(|link| [(link, 0), (link, 1)]);
        let waits = wires.filter_map(|((plan, link), side)| {
            let wire = counters.wires.get(&plan.wire_id(side))?;
            let held = (wire.sent + wire.duplicated)
                .saturating_sub(wire.delivered + wire.drops.values().sum::<u64>());
            (held > 0).then(|| link.values(side).queue_wait(held, &self.traces))
        });
        waits.max().unwrap_or_default()
    }

    pub fn has_failed(&self, node: usize) -> bool {
        self.nodes[node].mode().is_some()
    }

    pub fn failed_sessions(&self) -> impl Iterator<Item = [usize; 2]> {
        self.sessions
            .iter()
            .filter(|(_, failures)| failures.mode().is_some())
            .map(|(&ends, _)| ends)
    }

    pub fn announced(&self, node: usize) -> BTreeSet<IpNet> {
        let mut all = BTreeSet::from_iter(self.plan.nodes[node].announce.iter().copied());
        for (&(_, prefix), entries) in self.announcements.iter().filter(|(key, _)| key.0 == node) {
            match entries.last() {
                Some((_, true)) => all.insert(prefix),
                Some((_, false)) => all.remove(&prefix),
                None => continue,
            };
        }
        all
    }

    pub fn conditions(&self, link: usize, side: usize) -> Conditions {
        self.links[link].values(side).conditions(&self.traces, self.links[link].has_failed(side))
    }

    pub fn directions(&self, link: usize) -> [Direction; 2] {
        [0, 1].map(|side| Direction {
            from: self.plan.nodes[self.plan.links[link].ends[side].node].name.clone(),
            failed: self.links[link].has_failed(side),
            values: self.links[link].values(side),
        })
    }

    pub fn effect(&self, target: Target) -> LinkEffect {
        let (link, directions) =
            (self.plan.links[target.link].name.clone(), self.directions(target.link));
        LinkEffect {
            target: target
                .from
                .map_or(link.clone(), |side| format!("{link}@{}", directions[side].from)),
            state: self.links[target.link].state(),
            link,
            directions,
            order: None,
            cause: None,
        }
    }

    fn replay(&mut self) {
        let plan = self.plan.clone();
        self.links = plan.links.iter().map(|link| Link::new(link.wires.clone())).collect();
        (self.nodes, self.traces) =
            (vec![Failures::default(); plan.nodes.len()], plan.traces.clone());
        (self.sessions, self.announcements) = Default::default();
        for given in &self.orders {
            if let Deed::Set { traces, .. } = &given.order.deed {
                self.traces.extend(traces.clone());
            }
        }
        let mut steps = Vec::from(&self.steps[..self.played]).into_iter().peekable();
        let orders =
            self.orders.iter().filter_map(|given| Some((given.at, given.in_force(&plan)?)));
        for (time, action) in Vec::from_iter(orders) {
            while let Some((_, step)) = steps.next_if(|&(at, _)| at <= time) {
                self.take(step);
            }
            self.apply(&action, None);
        }
        steps.for_each(|(_, step)| self.take(step));
        for (index, link) in self.links.iter_mut().enumerate() {
            link.is_cut = plan.far_host(index).is_some_and(|host| self.cut_off.contains(host));
        }
    }

    fn take(&mut self, step: Step) {
        let (Step::Do(index) | Step::Undo(index)) = step;
        let plan = self.plan.clone();
        let entry = &plan.schedule[index];
        if step == Step::Do(index) {
            return self.apply(&entry.action, entry.lasts.map(|_| index));
        }
        entry.action.targets().iter().for_each(|target| self.links[target.link].undo(index));
        self.change_nodes(&entry.action, |failures| failures.undo(index));
        if matches!(entry.action, Action::Announce { .. }) {
            self.announcements.values_mut().for_each(|all| all.retain(|it| it.0 != Some(index)));
        }
    }

    fn apply(&mut self, action: &Action, cause: Option<Cause>) {
        action
            .targets()
            .iter()
            .for_each(|&target| self.links[target.link].apply(action, target, cause));
        self.change_nodes(action, |failures| failures.apply(action, false, cause));
        if let Action::Announce { node, prefixes, is_withdrawal } = action {
            for &prefix in prefixes {
                let entries = self.announcements.entry((*node, prefix)).or_default();
                entries.retain(|_| cause.is_some());
                entries.push((cause, !is_withdrawal));
            }
        }
    }

    /// And sessions.
    fn change_nodes(&mut self, action: &Action, change: impl Fn(&mut Failures)) {
        action.sessions().iter().for_each(|&ends| change(self.sessions.entry(ends).or_default()));
        for &node in action.nodes() {
            change(&mut self.nodes[node]);
            for end in &self.plan.nodes[node].interfaces {
                self.links[end.link].ends[end.side] = self.nodes[node].mode();
            }
        }
    }
}
