//! Which of a RON member's events go into the log, and under what names. No I/O.
//!
//! The log takes every path to be the direct one until it says otherwise, so an ordinary start adds nothing.

use std::collections::BTreeMap;
use std::net::Ipv4Addr;

use protocols::ron::Metric;
use protocols::ron::internal::{Cause, Event, Settings};

use crate::api::Happening;

/// By destination, metric and policy. Each is whole, from this member on, or else empty.
pub(super) type Paths = BTreeMap<(String, Metric, Option<String>), Vec<String>>;

pub(super) struct PathNews {
    overlay: String,
    node: String,
    names: BTreeMap<Ipv4Addr, String>,
    /// Of every destination, metric and policy that the plan has.
    paths: Paths,
    /// As the log has them.
    told: Paths,
    is_settled: bool,
    has_begun: bool,
}

/// What a log without a line says.
pub(super) fn all_direct(settings: &Settings, node: &str) -> Paths {
    let mut paths = Paths::new();
    for to in settings.names.keys().filter(|&to| to != node) {
        for policy in settings.rules.policies.iter().map(|it| Some(&it.name)).chain([None]) {
            let entry =
                |metric| ((to.clone(), metric, policy.cloned()), vec![node.into(), to.clone()]);
            paths.extend(settings.rules.metrics().into_iter().map(entry));
        }
    }
    paths
}

impl PathNews {
    pub fn new(overlay: &str, settings: &Settings, node: &str, told: Paths) -> Self {
        let mut paths = all_direct(settings, node);
        paths.values_mut().for_each(Vec::clear);
        let names = settings.names.iter().map(|(name, &address)| (address, name.clone())).collect();
        let (overlay, node) = (overlay.into(), node.into());
        Self { overlay, node, names, paths, told, is_settled: false, has_begun: false }
    }

    pub fn hear(&mut self, event: Event) -> Vec<Happening> {
        let (overlay, node) = (self.overlay.clone(), self.node.clone());
        let happening = match event {
            Event::Settled { members } => {
                self.is_settled |= members >= self.names.len();
                return self.tell_all();
            }
            Event::Link { peer, is_up } => Some(Happening::OverlayLink {
                overlay,
                node,
                peer: self.name(peer),
                up: is_up,
                tunnel: None,
            }),
            // A plan gives each its own address.
            Event::Clash { .. } => None,
            Event::Joined { .. } if !self.has_begun => None,
            Event::Joined { peer } | Event::Left { peer } => {
                let joined = matches!(event, Event::Joined { .. });
                Some(Happening::OverlayMember {
                    overlay,
                    node,
                    peer: self.name(peer),
                    joined,
                    cause: None,
                })
            }
            Event::Path { to, metric, policy, path, cause } => {
                let start = Some(node).filter(|_| !path.is_empty());
                let path = start.into_iter().chain(path.iter().map(|&it| self.name(it))).collect();
                let key = (self.name(to), metric, policy);
                self.paths.get_mut(&key).into_iter().zip([path]).for_each(|(old, new)| *old = new);
                self.tell(key, cause)
            }
        };
        Vec::from_iter(happening)
    }

    /// From now on, each change is news.
    pub fn begin(&mut self) -> Vec<Happening> {
        self.has_begun = true;
        self.tell_all()
    }

    /// Its daemon starts again, and has no path until it finds one.
    pub fn forget(&mut self) {
        self.paths.values_mut().for_each(Vec::clear);
    }

    fn tell_all(&mut self) -> Vec<Happening> {
        let keys = Vec::from_iter(self.paths.keys().cloned());
        keys.into_iter().filter_map(|key| self.tell(key, Cause::Found)).collect()
    }

    pub fn is_settled(&self) -> bool {
        self.is_settled
    }

    pub fn told(&self) -> Paths {
        self.told.clone()
    }

    fn tell(&mut self, key: (String, Metric, Option<String>), cause: Cause) -> Option<Happening> {
        let path = self.paths.get(&key).filter(|_| self.has_begun)?.clone();
        let before = self.told.insert(key.clone(), path.clone());
        let ((to, metric, policy), from) = (key, self.node.clone());
        (before.as_ref() != Some(&path)).then(|| {
            let overlay = self.overlay.clone();
            Happening::OverlayPath { overlay, from, to, metric, policy, path, cause }
        })
    }

    fn name(&self, address: Ipv4Addr) -> String {
        self.names.get(&address).map_or_else(|| address.to_string(), Clone::clone)
    }
}
