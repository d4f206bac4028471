//! The link state of an overlay, and the paths with the fewest tunnels.

use std::collections::{BTreeMap, BTreeSet, VecDeque};
use std::time::Duration;

use super::MOST_MEMBERS;
use super::wire::Advert;
use crate::overlay::{Address, Loss};

/// The advert of a member that cannot be reached is kept this long, as the rest of its way may be about to come.
const LINGER: Duration = Duration::from_secs(60);

pub(super) struct Routes {
    pub own: Advert,
    /// Of the others, each with since when it cannot be reached.
    adverts: BTreeMap<Address, (Advert, Option<Duration>)>,
    steps: BTreeMap<Address, Step>,
    /// The same in all members that agree.
    pub digest: u64,
}

#[derive(Clone, Copy)]
struct Step {
    first: Address,
    before: Address,
}

pub(super) enum Verdict {
    News,
    Known,
    Outdated,
    /// It is this member's own, from a life whose clock was ahead. A later one must go out.
    Own,
}

impl Routes {
    pub fn new(own: Advert) -> Self {
        Self { own, adverts: BTreeMap::new(), steps: BTreeMap::new(), digest: 0 }
    }

    pub fn get(&self, origin: Address) -> Option<&Advert> {
        let other = || self.adverts.get(&origin).map(|(advert, _)| advert);
        Some(&self.own).filter(|own| own.origin == origin).or_else(other)
    }

    pub fn all(&self) -> impl Iterator<Item = &Advert> {
        self.adverts.values().map(|(advert, _)| advert).chain([&self.own])
    }

    /// Without those that are known to be out of reach, which would otherwise never die.
    pub fn current(&self) -> impl Iterator<Item = &Advert> {
        let others = self.adverts.values().filter(|(_, lost)| lost.is_none());
        others.map(|(advert, _)| advert).chain([&self.own])
    }

    pub fn take(&mut self, advert: &Advert) -> Result<Verdict, Loss> {
        match self.get(advert.origin).map(|known| known.version) {
            Some(known) if known > advert.version => return Ok(Verdict::Outdated),
            Some(known) if known == advert.version => return Ok(Verdict::Known),
            None if self.adverts.len() + 1 >= MOST_MEMBERS => return Err(Loss::Full),
            _ => {}
        }
        if advert.origin == self.own.origin {
            self.own.version = advert.version;
            return Ok(Verdict::Own);
        }
        self.adverts.insert(advert.origin, (advert.clone(), None));
        Ok(Verdict::News)
    }

    pub fn advertise(&mut self, neighbours: BTreeSet<Address>) {
        (self.own.neighbours, self.own.version) = (neighbours, self.own.version.saturating_add(1));
    }

    /// A tunnel counts only if both ends have it.
    pub fn work_out(&mut self, now: Duration) {
        let (own, mut steps) = (self.own.origin, BTreeMap::<Address, Step>::new());
        let mut queue = VecDeque::from([&self.own]);
        while let Some(near) = queue.pop_front() {
            for far in near.neighbours.iter().filter_map(|it| Some(&self.adverts.get(it)?.0)) {
                if !steps.contains_key(&far.origin) && far.neighbours.contains(&near.origin) {
                    let first =
                        if near.origin == own { far.origin } else { steps[&near.origin].first };
                    steps.insert(far.origin, Step { first, before: near.origin });
                    queue.extend(far.is_transit.then_some(far));
                }
            }
        }
        self.adverts.retain(|origin, (_, lost)| {
            *lost = (!steps.contains_key(origin)).then(|| lost.unwrap_or(now));
            lost.is_none_or(|since| now - since < LINGER)
        });
        let marks = self
            .current()
            .map(|it| it.version.wrapping_mul(u64::from(it.origin.to_bits()) << 1 | 1));
        (self.digest, self.steps) = (marks.fold(0, u64::wrapping_add), steps);
    }

    pub fn next_hop(&self, to: Address) -> Option<Address> {
        self.steps.get(&to).map(|step| step.first)
    }

    /// To each member that can be reached, from this one on.
    pub fn paths(&self) -> impl Iterator<Item = Vec<&Advert>> {
        self.steps.keys().map(|&to| {
            let back = std::iter::successors(Some(to), |at| Some(self.steps.get(at)?.before));
            let mut path = Vec::from_iter(back.filter_map(|member| self.get(member)));
            path.reverse();
            path
        })
    }
}
