//! The routes of all chosen peers, and for each prefix the one that is passed on.

use std::collections::BTreeMap;
use std::net::IpAddr;
use std::ops::Bound;
use std::sync::Arc;

use ipnet::IpNet;

use super::mrt::{Change, Source};
use crate::bgp::{Path, Update};

#[derive(Default)]
pub(super) struct Table {
    /// None is empty.
    prefixes: BTreeMap<IpNet, Vec<(Source, Arc<Path>)>>,
    routes: usize,
}

impl Table {
    pub fn prefixes(&self) -> usize {
        self.prefixes.len()
    }

    pub fn routes(&self) -> usize {
        self.routes
    }

    pub fn from(&self, first: Bound<IpNet>) -> impl Iterator<Item = Update> {
        let rest = self.prefixes.range((first, Bound::Unbounded));
        rest.map(|(&prefix, routes)| Update { prefix, path: best(routes).map(|it| it.1) })
    }

    /// Adds to `updates` what the change means for a neighbour. A route that is announced again is passed on again.
    pub fn apply(&mut self, change: Change, updates: &mut Vec<Update>) {
        match change {
            Change::Route(source, update) => self.set(source, update, updates),
            Change::PeerDown(peer) => {
                for (source, prefix) in self.routes_of(peer) {
                    self.set(source, Update { prefix, path: None }, updates);
                }
            }
        }
    }

    fn set(&mut self, source: Source, Update { prefix, path }: Update, updates: &mut Vec<Update>) {
        let routes = self.prefixes.entry(prefix).or_insert_with(|| Vec::with_capacity(1));
        let (before, count) = (best(routes), routes.len());
        routes.retain(|(other, _)| *other != source);
        routes.extend(path.map(|path| (source, path)));
        self.routes = self.routes - count + routes.len();
        let after = best(routes);
        if after.is_none() {
            self.prefixes.remove(&prefix);
        }
        if after != before || after.as_ref().is_some_and(|it| it.0 == source) {
            updates.push(Update { prefix, path: after.map(|it| it.1) });
        }
    }

    fn routes_of(&self, peer: IpAddr) -> Vec<(Source, IpNet)> {
        let all = self
            .prefixes
            .iter()
            .flat_map(|(&prefix, routes)| routes.iter().map(move |it| (it.0, prefix)));
        all.filter(|(source, _)| source.0 == peer).collect()
    }
}

fn best(routes: &[(Source, Arc<Path>)]) -> Option<(Source, Arc<Path>)> {
    routes.iter().min_by_key(|(source, path)| (path.length, *source)).cloned()
}
