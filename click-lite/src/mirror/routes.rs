//! A kernel's routes by prefix. In a large table nearly all prefixes have the same few, which are kept once.

use std::collections::{BTreeMap, HashSet};
use std::sync::Arc;

use ipnet::IpNet;

use super::KernelRoute;

#[derive(Default)]
pub(super) struct Routes {
    by_prefix: BTreeMap<IpNet, Arc<[KernelRoute]>>,
    distinct: HashSet<Arc<[KernelRoute]>>,
}

impl Routes {
    /// In the kernel's order of preference.
    pub fn get(&self, prefix: IpNet) -> &[KernelRoute] {
        self.by_prefix.get(&prefix).map_or(&[], |routes| routes)
    }

    pub fn prefixes(&self) -> impl Iterator<Item = IpNet> {
        self.by_prefix.keys().copied()
    }

    pub fn set(&mut self, prefix: IpNet, routes: Vec<KernelRoute>) {
        let old = if routes.is_empty() {
            self.by_prefix.remove(&prefix)
        } else {
            let shared = self.distinct.get(&routes[..]).cloned().unwrap_or_else(|| routes.into());
            self.distinct.insert(shared.clone());
            self.by_prefix.insert(prefix, shared)
        };
        // Only the set and this function still hold it.
        if let Some(unused) = old.filter(|old| Arc::strong_count(old) == 2) {
            self.distinct.remove(&unused);
        }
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
