//! What follows from the answers so far: each interface's threshold, each target's state, and the tunnels.

use std::collections::BTreeMap;
use std::time::Duration;

use super::{KIND, Node};
use crate::overlay::machine::Event;
use crate::overlay::tunnels::Wish;
use crate::radar::rings::{Ring, Search};
use crate::radar::target::{Ground, Heard, State};

impl Node {
    pub(super) fn survey(&mut self, now: Duration) {
        self.find_covered();
        self.forget_the_unhidden();
        self.find_thresholds();
        let mut wishes = BTreeMap::new();
        for (&address, target) in &mut self.targets {
            let (before, state) = (target.state, target.state_now());
            if let Some(who) = target.member().filter(|_| state == State::Neighbour) {
                wishes
                    .insert(who.address, Wish { endpoint: (address, who.port).into(), kind: KIND });
                target.was = Some(who.name.clone());
            }
            if state == before {
                continue;
            }
            (target.state, target.since) = (state, now);
            let peer = target.was.clone().filter(|_| [before, state].contains(&State::Neighbour));
            self.tunnels.events.extend(peer.map(|peer| Event::Neighbour {
                peer,
                target: address,
                state,
            }));
        }
        self.targets.retain(|_, target| target.route.is_some() || target.ground != Ground::Ring);
        self.tunnels.wish(wishes, now);
    }

    pub(super) fn is_searching(&self) -> bool {
        let mut in_scope = self.targets.values().filter(|target| target.is_in_scope());
        self.own.is_none() || in_scope.any(|target| target.state == State::Unprobed)
    }

    /// A probe takes one of several equal paths, and a tunnel may take another. So a member on any of them hides a target.
    fn find_covered(&mut self) {
        let routed =
            self.targets.iter().map(|(&it, target)| (target.route.as_ref().map(|it| it.hops), it));
        let mut nearest_first = Vec::from_iter(routed);
        nearest_first.sort();
        for (_, address) in nearest_first {
            let before = self.targets[&address].route.iter().flat_map(|route| &route.before);
            let is_covered = before.filter_map(|it| self.targets.get(it)).any(|it| it.answers());
            self.targets.entry(address).and_modify(|target| target.is_covered = is_covered);
        }
    }

    /// What was behind a member that has gone must be probed again.
    fn forget_the_unhidden(&mut self) {
        let lost = self.targets.values().filter(|it| it.state == State::Neighbour && !it.answers());
        let lost = Vec::from_iter(lost.filter_map(|target| target.was.clone()));
        let mut has_forgotten = false;
        for target in self.targets.values_mut().filter(|target| target.state == State::Hidden) {
            let is_unhidden = match &target.heard {
                Heard::By(who) => lost.contains(&who.name),
                Heard::Itself(_) | Heard::Silence => !target.is_covered,
                Heard::Nothing => false,
            };
            if is_unhidden {
                target.forget();
                has_forgotten = true;
            }
        }
        if has_forgotten {
            self.find_covered();
        }
    }

    /// A target that has yet to be probed counts as silent, so that no neighbour beyond it is lost meanwhile.
    fn find_thresholds(&mut self) {
        let mut rings = BTreeMap::<&str, BTreeMap<u8, Ring>>::new();
        for target in self.targets.values() {
            let Some(route) = &target.route else { continue };
            let ring = rings.entry(&route.interface).or_default().entry(route.hops).or_default();
            ring.targets += 1;
            ring.answered += u32::from(target.answers());
        }
        let search = |(interface, rings): (&str, _)| {
            (interface.into(), Search::over(&rings, &self.settings.rules))
        };
        self.searches = rings.into_iter().map(search).collect();
        for target in self.targets.values_mut() {
            let route = target.route.as_ref();
            target.is_within =
                route.is_some_and(|it| self.searches[&it.interface].includes(it.hops));
        }
    }
}
