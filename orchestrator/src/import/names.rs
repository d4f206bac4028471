//! Makes names of labels, so that no two are the same.

use std::collections::{BTreeMap, BTreeSet};

use crate::experiment::words::{self, LONGEST_INTERFACE, LONGEST_NAME};

/// Nodes cannot be called the first, and the second means something else in a flow.
const RESERVED: [&str; 2] = ["localhost", "all"];
/// The names of one name space, without regard to case.
pub(super) struct Names {
    taken: BTreeSet<String>,
    /// The last number that each name has been given.
    numbers: BTreeMap<String, usize>,
    longest: usize,
}

impl Names {
    pub fn of_nodes() -> Self {
        Self::new(&RESERVED, LONGEST_NAME)
    }

    pub fn of_interfaces() -> Self {
        Self::new(&words::RESERVED_INTERFACES, LONGEST_INTERFACE)
    }

    /// A label that is a name keeps it, unless an earlier one is the same.
    pub fn give_all(&mut self, labels: &[&str]) -> Vec<String> {
        let wanted = Vec::from_iter(labels.iter().map(|label| self.like(label)));
        let mut given = vec![None; labels.len()];
        for wants_exact in [true, false] {
            for ((slot, name), label) in given.iter_mut().zip(&wanted).zip(labels) {
                if (name == label) == wants_exact && self.taken.insert(name.to_lowercase()) {
                    *slot = Some(name.clone());
                }
            }
        }
        given
            .into_iter()
            .zip(labels)
            .map(|(name, label)| name.unwrap_or_else(|| self.give(label)))
            .collect()
    }

    /// The second `a` is `a-2`.
    pub fn give(&mut self, label: &str) -> String {
        let wanted = self.like(label);
        let (number, mut name) =
            (self.numbers.entry(wanted.to_lowercase()).or_insert(1), wanted.clone());
        while !self.taken.insert(name.to_lowercase()) {
            *number += 1;
            let suffix = format!("-{number}");
            name = format!("{}{suffix}", &wanted[..wanted.len().min(self.longest - suffix.len())]);
        }
        name
    }

    fn new(reserved: &[&str], longest: usize) -> Self {
        Self {
            taken: reserved.iter().map(|&it| it.into()).collect(),
            numbers: BTreeMap::new(),
            longest,
        }
    }

    fn like(&self, label: &str) -> String {
        let mut name = match words::name(label) {
            Ok(name) => name,
            Err(_) => words::name_like(&label.replace(" - ", " ")),
        };
        name.truncate(self.longest);
        name
    }
}
