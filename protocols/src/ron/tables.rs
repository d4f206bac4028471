//! The routing tables of the paper's figure 5: by policy, then by metric, then by destination.

use std::collections::{BTreeMap, BTreeSet};

use serde::{Deserialize, Serialize};

use super::mesh::{Mesh, Outlook, Path};
use super::metric::{Costs, Metric};
use super::policy::Tag;
use super::settings::Rules;
use crate::overlay::Address;

pub(super) type Choice = (Tag, Metric);

pub(super) struct Tables {
    pub rules: Rules,
    pub costs: Costs,
    pub mesh: Mesh,
    /// Rises with each new mesh.
    pub generation: u64,
    paths: BTreeMap<Choice, BTreeMap<Address, Path>>,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub enum Cause {
    /// There was no path.
    Found,
    /// A link of the last one is down.
    Outage,
    /// This one is better, by more than the hysteresis.
    Better,
}

pub(super) struct Change {
    pub choice: Choice,
    pub to: Address,
    pub path: Option<Path>,
    pub cause: Cause,
}

impl Tables {
    pub fn new(rules: Rules, costs: Costs) -> Self {
        let (mesh, paths) = Default::default();
        Self { rules, costs, mesh, generation: 0, paths }
    }

    /// Keeps the `wanted` tables, and no others.
    ///
    /// A direct link that has just come up counts as the present path. Otherwise hysteresis would keep
    /// a detour that is no better, for ever.
    pub fn follow(&mut self, mesh: Mesh, wanted: impl IntoIterator<Item = Choice>) -> Vec<Change> {
        let mut new = BTreeSet::from_iter(mesh.neighbours());
        self.mesh.neighbours().for_each(|known| _ = new.remove(&known));
        (self.mesh, self.generation) = (mesh, self.generation + 1);
        let (mut before, mut changes) = (std::mem::take(&mut self.paths), Vec::new());
        for choice in wanted {
            let mut table = self.search(choice, self.rules.intermediates);
            let old = before.remove(&choice).unwrap_or_default();
            let mut direct = if new.is_empty() { BTreeMap::new() } else { self.search(choice, 0) };
            direct.retain(|to, _| new.contains(to));
            for to in BTreeSet::from_iter(old.keys().chain(table.keys()).copied()) {
                let (last, rival) = (old.get(&to), table.get(&to));
                let present = direct.get(&to).or(last);
                let cause =
                    present.and_then(|it| self.displaces(choice, rival, it, self.rules.hysteresis));
                let path = present.filter(|_| cause.is_none()).or(rival).cloned();
                if path.as_ref() != last {
                    let cause = last.map_or(Cause::Found, |_| cause.unwrap_or(Cause::Better));
                    changes.push(Change { choice, to, path: path.clone(), cause });
                }
                table.extend(path.map(|path| (to, path)));
            }
            self.paths.insert(choice, table);
        }
        changes
    }

    pub fn path(&self, choice: Choice, to: Address) -> Option<&Path> {
        self.paths.get(&choice)?.get(&to)
    }

    pub fn choices(&self) -> impl Iterator<Item = Choice> {
        self.paths.keys().copied()
    }

    /// Why the present path must go, if it must.
    ///
    /// It is read at its best and its rival at its worst, so that noise in the measurements moves nothing.
    /// Under the paper's timers they have no margins, and only the bonus is left.
    pub fn displaces(
        &self,
        (_, metric): Choice,
        rival: Option<&Path>,
        present: &Path,
        bonus: f64,
    ) -> Option<Cause> {
        if rival == Some(present) {
            return None;
        }
        let cost = |path, outlook| self.costs.of(metric, &self.mesh.links(path, outlook)?);
        let Some(present) = cost(present, Outlook::Best) else { return Some(Cause::Outage) };
        (cost(rival?, Outlook::Worst)? * (1.0 + bonus) < present).then_some(Cause::Better)
    }

    pub fn search(&self, (tag, metric): Choice, intermediates: u8) -> BTreeMap<Address, Path> {
        let permits = |link| tag.permits(&self.rules, link);
        self.mesh.search(intermediates, permits, |path| self.costs.of(metric, path))
    }
}
