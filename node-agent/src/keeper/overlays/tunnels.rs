//! Which events of a member of LMAP or d-RADAR go into the log. No I/O.
//!
//! Of a start, only the tunnels and neighbours that it ends with do.

use std::collections::BTreeMap;
use std::net::Ipv4Addr;

use protocols::lmap::internal::Turn;
use protocols::overlay::Event;
use protocols::overlay::tunnels::{Kind, MOST_MEMBERS};
use protocols::radar::State;

use crate::api::Happening;

#[derive(Default)]
pub(super) struct TunnelNews {
    overlay: String,
    node: String,
    /// By peer.
    tunnels: BTreeMap<String, Kind>,
    /// These two are needed only until it has begun.
    neighbours: BTreeMap<String, Ipv4Addr>,
    is_in_core: bool,
    pub is_settled: bool,
    has_begun: bool,
}

impl TunnelNews {
    pub fn new(overlay: &str, node: &str) -> Self {
        Self { overlay: overlay.into(), node: node.into(), ..Self::default() }
    }

    pub fn hear(&mut self, event: Event) -> Vec<Happening> {
        match &event {
            &Event::Settled(is_settled) => self.is_settled = is_settled,
            &Event::Core { is_joined } => self.is_in_core = is_joined,
            Event::Tunnel { peer, kind, is_up } => {
                set(&mut self.tunnels, peer, is_up.then_some(*kind))
            }
            Event::Neighbour { peer, target, state } => {
                set(&mut self.neighbours, peer, (*state == State::Neighbour).then_some(*target));
            }
            Event::Member { .. } | Event::Mismatch { .. } | Event::Clash { .. } => {}
        }
        let is_told = self.has_begun || matches!(event, Event::Mismatch { .. });
        Vec::from_iter(self.happening(event).filter(|_| is_told))
    }

    pub fn begin(&mut self) -> Vec<Happening> {
        self.has_begun = true;
        let neighbours = self.neighbours.clone().into_iter();
        let neighbours = neighbours.map(|(peer, target)| Event::Neighbour {
            peer,
            target,
            state: State::Neighbour,
        });
        let core = self.is_in_core.then_some(Event::Core { is_joined: true });
        let all = neighbours.chain(core).chain(events_of(self.tunnels.clone(), true));
        all.filter_map(|event| self.happening(event)).collect()
    }

    /// Its daemon has ended, and its tunnels with it.
    pub fn end(&mut self) -> Vec<Happening> {
        let gone = events_of(std::mem::take(&mut self.tunnels), false).filter(|_| self.has_begun);
        gone.filter_map(|event| self.happening(event)).collect()
    }

    fn happening(&self, event: Event) -> Option<Happening> {
        let (overlay, node) = (self.overlay.clone(), self.node.clone());
        Some(match event {
            // The plan gives no two members one address.
            Event::Settled(_) | Event::Clash { .. } => return None,
            Event::Tunnel { peer, kind, is_up } => {
                Happening::OverlayLink { overlay, node, peer, up: is_up, tunnel: Some(kind) }
            }
            Event::Member { peer, turn } => {
                let joined = matches!(turn, Turn::Joined | Turn::Changed);
                Happening::OverlayMember { overlay, node, peer, joined, cause: Some(turn) }
            }
            Event::Core { is_joined } => {
                Happening::OverlayCore { overlay, node, joined: is_joined }
            }
            Event::Neighbour { peer, target, state } => {
                Happening::OverlayNeighbour { overlay, node, peer, target, state }
            }
            Event::Mismatch { peer } => Happening::OverlayMismatch { overlay, node, peer },
        })
    }
}

fn events_of(tunnels: BTreeMap<String, Kind>, is_up: bool) -> impl Iterator<Item = Event> {
    tunnels.into_iter().map(move |(peer, kind)| Event::Tunnel { peer, kind, is_up })
}

fn set<T>(table: &mut BTreeMap<String, T>, peer: &str, value: Option<T>) {
    table.remove(peer);
    let has_room = table.len() < MOST_MEMBERS;
    table.extend(value.filter(|_| has_room).map(|value| (peer.into(), value)));
}
