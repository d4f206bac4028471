//! Gives each ingress or overlay a port of its own.

use std::collections::BTreeSet;

pub(super) struct PortWish {
    pub stated: Option<u16>,
    /// In the previous plan.
    pub had: Option<u16>,
    /// Where the search for a free one begins.
    pub usual: u16,
}

/// What is stated goes before what was had, and that before the usual.
pub(super) fn deal_ports(wishes: &[PortWish]) -> Vec<u16> {
    let mut used = BTreeSet::from_iter(wishes.iter().filter_map(|wish| wish.stated));
    let known = wishes.iter().map(|it| it.stated.or_else(|| it.had.filter(|&it| used.insert(it))));
    let known = Vec::from_iter(known);
    Vec::from_iter(wishes.iter().zip(known).map(|(&PortWish { usual, .. }, known)| {
        known.or_else(|| (usual..=u16::MAX).find(|&port| used.insert(port))).unwrap_or(usual)
    }))
}
