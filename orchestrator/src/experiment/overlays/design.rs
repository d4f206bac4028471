//! The keys of an overlay that are the same in an experiment and in the file of `vini ron`, `vini lmap` or `vini radar`.

use std::net::{Ipv4Addr, SocketAddr};

use indexmap::IndexSet;
use node_agent::api::{OverlayKind, Program};
use protocols::ron::internal::Rules;
use serde_json::{Value as Json, json};

use super::lmap::{self, Lmap};
use super::radar::{self, Radar};
use super::ron;
use crate::experiment::quantity;
use crate::yaml::{Complaint, Fields};

pub const TYPES: [(&str, OverlayKind); 3] =
    [("ron", OverlayKind::Ron), ("lmap", OverlayKind::Lmap), ("radar", OverlayKind::Radar)];
pub const USUAL_PORT: u16 = 7800;
/// With the longest header, over IPv6, it fits 1500.
const USUAL_MTU: u32 = 1350;
/// From IPv4's least.
const MTUS: std::ops::RangeInclusive<u64> = 576..=65_000;

/// A member is its place in the list.
#[derive(Clone, Debug, PartialEq)]
pub struct Design {
    pub mtu: u32,
    pub protocol: Protocol,
    /// For each member, those that it is told of.
    pub peers: Vec<Vec<usize>>,
}

#[derive(Clone, Debug, PartialEq)]
pub enum Protocol {
    Ron(Rules<usize>),
    Lmap(Lmap),
    Radar(Radar),
}

/// The members' names, each with any keys of its own.
pub struct Roster<'a> {
    pub names: &'a IndexSet<String>,
    pub own: &'a [Option<Fields<'a>>],
}

/// Those of the overlay, and those of one member.
pub fn keys(kind: OverlayKind) -> [Vec<&'static str>; 2] {
    let (whole, each): (&[_], &[_]) = match kind {
        OverlayKind::Ron => return [[&ron::KEYS[..], &["mtu"]].concat(), Vec::new()],
        OverlayKind::Lmap => (&lmap::KEYS, &lmap::MEMBER_KEYS),
        OverlayKind::Radar => (&radar::KEYS, &[]),
    };
    [[whole, &["peers", "mtu"]].concat(), [each, &["peers"]].concat()]
}

impl Design {
    /// `name` is the overlay's.
    pub fn read(kind: OverlayKind, name: &str, fields: &Fields, roster: &Roster) -> Self {
        let most = protocols::overlay::tunnels::MOST_MEMBERS;
        if kind != OverlayKind::Ron && roster.names.len() > most {
            let message = format!("{} members are too many", roster.names.len());
            fields.reader.complain(
                fields.span_of("members"),
                message,
                format!("{most} is the most"),
            );
        }
        let peers = (0..roster.names.len()).map(|place| {
            let listed = roster.source(place, "peers", fields).get("peers");
            let listed = listed.map_or(&[][..], |it| fields.reader.one_or_many(it));
            let peers =
                listed.iter().filter_map(|it| fields.reader.read(it, |text| roster.find(text)));
            Vec::from_iter(IndexSet::<_>::from_iter(peers.filter(|&peer| peer != place)))
        });
        let mtu = fields.read("mtu", |text| quantity::packet_size(text, MTUS));
        Self {
            mtu: mtu.map_or(USUAL_MTU, |mtu| mtu as u32),
            peers: peers.collect(),
            protocol: match kind {
                OverlayKind::Ron => Protocol::Ron(ron::read(fields, roster.names)),
                OverlayKind::Lmap => Protocol::Lmap(Lmap::read(name, fields, roster)),
                OverlayKind::Radar => Protocol::Radar(Radar::read(fields)),
            },
        }
    }

    pub fn kind(&self) -> OverlayKind {
        match self.protocol {
            Protocol::Ron(_) => OverlayKind::Ron,
            Protocol::Lmap(_) => OverlayKind::Lmap,
            Protocol::Radar(_) => OverlayKind::Radar,
        }
    }

    pub fn ron(&self) -> Option<&Rules<usize>> {
        if let Protocol::Ron(rules) = &self.protocol { Some(rules) } else { None }
    }

    /// That of one member. `None` in a RON, whose members are told of each other.
    pub fn program(
        &self,
        (place, name, address): (usize, &str, Ipv4Addr),
        endpoint: impl Fn(usize) -> Option<SocketAddr>,
    ) -> Option<Program> {
        let peers = self.peers[place].iter().filter_map(|&peer| endpoint(peer)).collect();
        match &self.protocol {
            Protocol::Ron(_) => None,
            Protocol::Lmap(lmap) => Some(lmap.program(place, name, address, peers)),
            Protocol::Radar(radar) => Some(radar.program(name, address, peers)),
        }
    }

    /// As a file has them, with every default spelt out.
    pub fn keys_of(&self, names: &[&str]) -> Json {
        let mut keys = match &self.protocol {
            Protocol::Ron(rules) => ron::keys_of(rules, names),
            Protocol::Lmap(lmap) => lmap.keys(),
            Protocol::Radar(radar) => radar.keys(),
        };
        keys["mtu"] = self.mtu.into();
        keys
    }

    pub fn keys_of_member(&self, place: usize, names: &[&str]) -> Json {
        let mut keys = match &self.protocol {
            Protocol::Lmap(lmap) => lmap.keys_of_member(place),
            Protocol::Ron(_) | Protocol::Radar(_) => json!({}),
        };
        keys["peers"] = self.peers[place].iter().map(|&peer| names[peer]).collect();
        keys
    }
}

impl<'a> Roster<'a> {
    /// The member's own keys if they have this one, and otherwise the overlay's.
    pub(super) fn source(
        &self,
        place: usize,
        key: &str,
        overlay: &'a Fields<'a>,
    ) -> &'a Fields<'a> {
        let own = self.own.get(place).and_then(Option::as_ref);
        own.filter(|own| own.get(key).is_some()).unwrap_or(overlay)
    }

    pub(super) fn find(&self, name: &str) -> Result<usize, Complaint> {
        place_of(self.names, name)
    }
}

pub(super) fn place_of(members: &IndexSet<String>, name: &str) -> Result<usize, Complaint> {
    let unknown = || Complaint::unknown("member", name, members.iter().map(String::as_str));
    members.get_index_of(name).ok_or_else(unknown)
}
