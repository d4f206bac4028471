//! As much of the tables' history as a report needs to show any pair's path at any time.

use std::collections::BTreeMap;

use super::tables::{Refusals, Step, Tables};

/// These keep a page to some megabytes.
const MOST_ENTRIES: usize = 250_000;
const MOST_CHANGES: usize = 200_000;

#[derive(Default)]
pub struct History {
    /// By destination.
    pub tables: BTreeMap<usize, Course>,
    pub steps: Vec<Step>,
    /// Each with its time and its node.
    pub refusals: Vec<(f64, usize, Refusals)>,
    /// From when changes are left out, if there are too many.
    pub until_s: Option<f64>,
    /// The destination of each goal that is followed.
    followed: BTreeMap<usize, usize>,
    changes: usize,
}

pub struct Course {
    /// By node: its place in `steps`.
    pub first: Vec<u32>,
    /// Each is a time, a node and its new step.
    pub changes: Vec<(f64, usize, u32)>,
}

impl History {
    /// Follows each node's first address, and those of `favourites` before the others.
    pub fn new(tables: &Tables, favourites: impl Iterator<Item = usize>) -> Self {
        let (nodes, mut history) = (tables.plan.real_nodes().count(), Self::default());
        for node in favourites.chain(0..nodes) {
            let goal = tables.goals.iter().position(|goal| goal.node == node);
            if let Some(goal) = goal.filter(|_| history.tables.len() * nodes < MOST_ENTRIES) {
                history.followed.insert(goal, node);
                history.tables.insert(
                    node,
                    Course { first: tables.chosen[goal].clone(), changes: Vec::new() },
                );
            }
        }
        history.see(0.0, tables, &[], &Vec::from_iter(0..nodes));
        history
    }

    /// `changed` are goals and nodes, and `refusing` the nodes with other refusals.
    pub fn see(&mut self, t: f64, tables: &Tables, changed: &[(usize, usize)], refusing: &[usize]) {
        if self.changes > MOST_CHANGES {
            self.until_s.get_or_insert(t);
            return;
        }
        self.refusals.extend(refusing.iter().map(|&node| (t, node, tables.refusals[node].clone())));
        self.changes += refusing.len();
        for &(goal, node) in changed {
            if let Some(course) = self.followed.get(&goal).and_then(|to| self.tables.get_mut(to)) {
                course.changes.push((t, node, tables.chosen[goal][node]));
                self.changes += 1;
            }
        }
    }
}
