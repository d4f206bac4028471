//! Turns the changes of pairs' fates into intervals: outages, and the loops among their causes.

use std::collections::{BTreeMap, BTreeSet};

use node_agent::api::Family;
use serde::{Deserialize, Serialize};

use super::fates::{Fates, Trouble};
use super::incidents::Incidents;
use super::rounded;

/// In a summary.
const MOST_LOOPS: usize = 1000;
const MOST_LONGEST: usize = 20;

/// A line of `outages.csv`.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct Outage {
    pub start_s: f64,
    /// Absent if it lasted until the end.
    pub end_s: Option<f64>,
    pub length_s: f64,
    pub from: String,
    pub to: String,
    pub family: Family,
    pub state: State,
    /// Under multipath, only some of the ways had it.
    pub partial: bool,
    /// As it began.
    pub cause: String,
}

#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub enum State {
    CutOff,
    Looping,
}

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct Loop {
    pub nodes: Vec<String>,
    pub start_s: f64,
    pub end_s: Option<f64>,
    pub length_s: f64,
    /// Whose packets went round.
    pub destinations: Vec<String>,
    pub pairs: usize,
}

#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
pub struct Outages {
    pub count: u64,
    /// Pairs that were cut off from first to last, which is no outage.
    pub never_connected: u64,
    pub longest: Vec<Outage>,
    pub loop_count: u64,
    pub loops: Vec<Loop>,
}

pub struct Book<'a> {
    /// By goal and node.
    open: BTreeMap<(usize, usize), Open>,
    /// By goal and node: the last incident that counted it as cut off, and as looping.
    counted: BTreeMap<(usize, usize), [Option<usize>; 2]>,
    /// By their place among the fates' loops.
    loops: BTreeMap<u32, OpenLoop>,
    found: Outages,
    write: &'a mut dyn FnMut(&Outage),
}

#[derive(Clone, Copy)]
struct Open {
    /// Of the present state, and of the first without a break.
    start_s: f64,
    since_s: f64,
    trouble: Trouble,
    partial: bool,
    /// Absent if it has never worked.
    incident: Option<usize>,
}

#[derive(Default)]
struct OpenLoop {
    start_s: f64,
    present: usize,
    pairs: BTreeSet<(usize, usize)>,
}

impl<'a> Book<'a> {
    pub fn new(write: &'a mut dyn FnMut(&Outage)) -> Self {
        let (open, counted, loops, found) = Default::default();
        Self { open, counted, loops, found, write }
    }

    /// Takes a pair's present fate. `is_first` for the state that the analysis begins with.
    pub fn see(
        &mut self,
        t: f64,
        pair: (usize, usize),
        fates: &Fates,
        incidents: &mut Incidents,
        is_first: bool,
    ) {
        let (fate, old) = (fates.all[pair.0][pair.1], self.open.get(&pair).copied());
        let new = fate.trouble.map(|trouble| (trouble, fate.arrives));
        let essence = |(trouble, partial)| (loop_of(trouble), partial);
        if old.map(|old| essence((old.trouble, old.partial))) == new.map(essence) {
            return;
        }
        if let Some(old) = self.open.remove(&pair) {
            self.close(pair, old, (t, true), fates, incidents);
        }
        let Some((trouble, partial)) = new else { return };
        let present = Some(incidents.present());
        let incident = old.and_then(|old| old.incident).or(present.filter(|_| !is_first));
        let since_s = old.filter(|old| old.incident.is_some()).map_or(t, |old| old.since_s);
        self.open.insert(pair, Open { start_s: t, since_s, trouble, partial, incident });
        if let Some(place) = loop_of(trouble) {
            let open =
                self.loops.entry(place).or_insert(OpenLoop { start_s: t, ..OpenLoop::default() });
            open.present += 1;
            open.pairs.insert(pair);
        }
        if let Some(number) = incident {
            let ([cut, looping], own) =
                (self.counted.entry(pair).or_default(), &mut incidents.all[number]);
            own.pairs += u64::from(cut.replace(number) != incident);
            own.looping_pairs +=
                u64::from(loop_of(trouble).is_some() && looping.replace(number) != incident);
        }
    }

    /// After all the pairs of an instant, as a loop may lose some and gain others.
    pub fn end_instant(&mut self, t: f64, fates: &Fates) {
        self.close_loops((t, true), fates);
    }

    pub fn finish(mut self, end_s: f64, fates: &Fates, incidents: &mut Incidents) -> Outages {
        for (pair, open) in std::mem::take(&mut self.open) {
            if open.incident.is_none() && !open.partial && loop_of(open.trouble).is_none() {
                self.found.never_connected += 1;
                continue;
            }
            open.incident.inspect(|&number| incidents.all[number].pairs_cut_at_end += 1);
            self.close(pair, open, (end_s, false), fates, incidents);
        }
        self.close_loops((end_s, false), fates);
        self.found.loops.sort_by(|a, b| a.start_s.total_cmp(&b.start_s));
        self.found
    }

    fn close(
        &mut self,
        (goal, node): (usize, usize),
        open: Open,
        (t, has_ended): (f64, bool),
        fates: &Fates,
        incidents: &mut Incidents,
    ) {
        if let Some(open) = loop_of(open.trouble).and_then(|place| self.loops.get_mut(&place)) {
            open.present -= 1;
        }
        if let Some(incident) = open.incident.map(|number| &mut incidents.all[number]) {
            incident.pair_seconds = rounded(incident.pair_seconds + t - open.start_s);
            incident.longest_outage_s = incident.longest_outage_s.max(rounded(t - open.since_s));
        }
        let (goal, nodes) = (fates.tables.goals[goal], &fates.tables.plan.nodes);
        let outage = Outage {
            start_s: open.start_s,
            end_s: has_ended.then_some(t),
            length_s: rounded(t - open.start_s),
            from: nodes[node].name.clone(),
            to: nodes[goal.node].name.clone(),
            family: Family::of(goal.address),
            state: if loop_of(open.trouble).is_some() { State::Looping } else { State::CutOff },
            partial: open.partial,
            cause: fates.words(open.trouble),
        };
        (self.write)(&outage);
        self.found.count += 1;
        let longest = &mut self.found.longest;
        longest.insert(longest.partition_point(|other| other.length_s >= outage.length_s), outage);
        longest.truncate(MOST_LONGEST);
    }

    fn close_loops(&mut self, (t, has_ended): (f64, bool), fates: &Fates) {
        for (place, open) in self.loops.extract_if(.., |_, open| open.present == 0) {
            self.found.loop_count += 1;
            let goals = open.pairs.iter().map(|&(goal, _)| fates.tables.goals[goal].node);
            self.found.loops.push(Loop {
                nodes: fates.names(&fates.loops[place as usize]),
                start_s: open.start_s,
                end_s: has_ended.then_some(t),
                length_s: rounded(t - open.start_s),
                destinations: fates.names(&Vec::from_iter(BTreeSet::from_iter(goals))),
                pairs: open.pairs.len(),
            });
            self.found.loops.truncate(MOST_LOOPS);
        }
    }
}

fn loop_of(trouble: Trouble) -> Option<u32> {
    if let Trouble::Loop(place) = trouble { Some(place) } else { None }
}
