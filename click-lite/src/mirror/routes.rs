//! A kernel's routes by prefix.

use std::collections::BTreeMap;

use ipnet::IpNet;

use super::KernelRoute;
use crate::interner::Interner;

#[derive(Default)]
pub(super) struct Routes {
    by_prefix: BTreeMap<IpNet, u32>,
    distinct: Interner<Vec<KernelRoute>>,
}

impl Routes {
    /// In the kernel's order of preference.
    pub fn get(&self, prefix: IpNet) -> &[KernelRoute] {
        self.by_prefix.get(&prefix).map_or(&[], |&number| self.distinct.get(number))
    }

    pub fn prefixes(&self) -> impl Iterator<Item = IpNet> {
        self.by_prefix.keys().copied()
    }

    pub fn set(&mut self, prefix: IpNet, routes: Vec<KernelRoute>) {
        let old = if routes.is_empty() {
            self.by_prefix.remove(&prefix)
        } else {
            self.by_prefix.insert(prefix, self.distinct.share(routes))
        };
        old.into_iter().for_each(|old| self.distinct.release(old));
    }

    /// In their order.
    pub fn differing(&self, other: &Self) -> Vec<IpNet> {
        let only_there = other.prefixes().filter(|prefix| !self.by_prefix.contains_key(prefix));
        let changed = self.prefixes().filter(|&prefix| self.get(prefix) != other.get(prefix));
        let mut all = Vec::from_iter(changed.chain(only_there));
        all.sort_unstable();
        all
    }
}
