//! All working virtual links at one moment, and the search for paths through them.

use std::collections::BTreeMap;

use super::metric::Link;
use super::wire::link_state::Entry;
use crate::overlay::Address;

/// The members after the first, up to the destination.
pub(super) type Path = Vec<Address>;

/// The ways to read a measurement that has a margin.
#[derive(Clone, Copy)]
pub(super) enum Outlook {
    Best,
    Measured,
    Worst,
}

#[derive(Default)]
pub(super) struct Mesh {
    /// In order.
    members: Vec<Address>,
    /// A row for the links that leave each.
    entries: Vec<Option<Entry>>,
    own: usize,
}

impl Mesh {
    /// `rows` has every member, with its links if they are known.
    pub fn new(own: Address, rows: &BTreeMap<Address, Option<&BTreeMap<Address, Entry>>>) -> Self {
        let members = Vec::from_iter(rows.keys().copied());
        let mut entries = vec![None; members.len().pow(2)];
        for (row, known) in entries.chunks_mut(members.len().max(1)).zip(rows.values()) {
            for (peer, &entry) in known.iter().copied().flatten() {
                if let Ok(place) = members.binary_search(peer) {
                    row[place] = Some(entry);
                }
            }
        }
        Self { own: members.partition_point(|&it| it < own), members, entries }
    }

    /// Those whose direct link works.
    pub fn neighbours(&self) -> impl Iterator<Item = Address> {
        let row = self.entries.iter().skip(self.own * self.members.len());
        self.members.iter().zip(row).filter_map(|(&member, entry)| entry.and(Some(member)))
    }

    /// `None` if one of its links does not work.
    pub fn links(&self, path: &[Address], outlook: Outlook) -> Option<Vec<Link>> {
        let mut from = self.own;
        let links = path.iter().map(|member| {
            let to = self.members.binary_search(member).ok()?;
            self.link(std::mem::replace(&mut from, to), to, outlook)
        });
        links.collect()
    }

    /// The cheapest path to each member that has one, with each link at its worst. Among equals, the shortest.
    ///
    /// Each round extends the best paths so far by one link. With one intermediate that tries every path.
    /// With more it can miss the best one, if a cost is no sum or product over the links.
    pub fn search(
        &self,
        intermediates: u8,
        permits: impl Fn([Address; 2]) -> bool,
        cost: impl Fn(&[Link]) -> Option<f64>,
    ) -> BTreeMap<Address, Path> {
        let mut best: Vec<Option<(f64, Vec<Link>)>> = vec![None; self.members.len()];
        let mut frontier = vec![(self.own, Vec::new())];
        for length in 1..=usize::from(intermediates) + 1 {
            for (end, mut links) in frontier {
                for (to, best) in best.iter_mut().enumerate() {
                    let Some(link) = self.link(end, to, Outlook::Worst) else { continue };
                    links.push(link);
                    if links.iter().all(|it| it.from() != link.to())
                        && permits(link.ends)
                        && let Some(cost) = cost(&links)
                        && best.as_ref().is_none_or(|&(least, _)| cost < least)
                    {
                        *best = Some((cost, links.clone()));
                    }
                    links.pop();
                }
            }
            frontier = Vec::from_iter(best.iter().enumerate().filter_map(|(end, best)| {
                best.as_ref().filter(|it| it.1.len() == length).map(|it| (end, it.1.clone()))
            }));
        }
        let found = self.members.iter().zip(best);
        found.filter_map(|(&to, best)| Some((to, best?.1.iter().map(Link::to).collect()))).collect()
    }

    fn link(&self, from: usize, to: usize, outlook: Outlook) -> Option<Link> {
        let entry = self.entries.get(from * self.members.len() + to)?.as_ref()?;
        let (rtt_s, loss) = match outlook {
            Outlook::Best => ((entry.rtt_s - entry.margin_s).max(0.0), entry.loss_bounds[0]),
            Outlook::Measured => (entry.rtt_s, entry.loss),
            Outlook::Worst => (entry.rtt_s + entry.margin_s, entry.loss_bounds[1]),
        };
        let ends = [self.members[from], self.members[to]];
        Some(Link { ends, rtt_s, loss, measures: entry.measures })
    }
}
