//! The overlays of a slice. Nodes go by name, which outlasts a revision.

use std::net::{IpAddr, Ipv4Addr, SocketAddr};
use std::path::{Path, PathBuf};
use std::time::Duration;

use ipnet::Ipv4Net;
use protocols::lmap::internal as lmap;
use protocols::radar;
use protocols::ron::internal as ron;
use serde::{Deserialize, Serialize};

use super::is_name;

#[derive(Clone, Copy, Debug, PartialEq)]
pub enum OverlayKind {
    Ron,
    Lmap,
    Radar,
}

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct OverlayPlan {
    pub name: String,
    pub subnet: Ipv4Net,
    /// Of UDP. It differs from that of every other overlay.
    pub port: u16,
    pub mtu: u32,
    pub seed: u64,
    /// In a RON with dynamic membership, the others start with only the first.
    pub members: Vec<OverlayMember>,
    pub design: OverlayDesign,
}

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub enum OverlayDesign {
    Ron(ron::Rules),
    /// One for each member. They find each other, so none is told of the rest.
    Separate(Vec<Program>),
}

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct OverlayMember {
    pub node: String,
    pub address: Ipv4Addr,
    /// The node's own.
    pub underlay: IpAddr,
    pub term: Term,
}

/// When a member's daemon runs.
#[derive(Clone, Copy, Debug, Default, PartialEq, Serialize, Deserialize)]
pub struct Term {
    /// Without it, from before time zero.
    pub at: Option<Duration>,
    pub lasts: Option<Duration>,
}

/// What one member's daemon runs.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub enum Program {
    Ron(ron::Settings),
    Lmap(lmap::Settings, lmap::Offer),
    Radar(radar::Settings),
}

/// All that it is told but for the key.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct Duty {
    pub program: Program,
    pub listen: SocketAddr,
    pub subnet: Ipv4Net,
    pub mtu: u32,
    /// For its status socket, and for what it keeps.
    pub folder: PathBuf,
}

impl OverlayKind {
    pub const fn word(self) -> &'static str {
        match self {
            Self::Ron => "ron",
            Self::Lmap => "lmap",
            Self::Radar => "radar",
        }
    }

    /// The name of a member's TUN.
    pub fn device(self, port: u16) -> String {
        format!("{}{port}", self.word())
    }

    /// Where a node has a folder for each such overlay that it is in.
    pub fn folder_in_node(self) -> PathBuf {
        Path::new("/run/vini").join(self.word())
    }
}

impl Program {
    pub fn kind(&self) -> OverlayKind {
        match self {
            Self::Ron(_) => OverlayKind::Ron,
            Self::Lmap(..) => OverlayKind::Lmap,
            Self::Radar(_) => OverlayKind::Radar,
        }
    }

    pub fn address(&self) -> Ipv4Addr {
        match self {
            Self::Ron(settings) => settings.address,
            Self::Lmap(_, offer) => offer.address,
            Self::Radar(settings) => settings.address,
        }
    }
}

impl Term {
    pub fn end(self) -> Option<Duration> {
        self.lasts.map(|lasts| self.at.unwrap_or_default() + lasts)
    }
}

impl OverlayPlan {
    /// The most tunnels that a packet may pass.
    pub fn most_hops(&self) -> u32 {
        match &self.design {
            OverlayDesign::Ron(rules) => u32::from(rules.intermediates) + 1,
            // Leaf, hub, hub, leaf. Longer ones are rare, and seldom cross the whole network at each step.
            OverlayDesign::Separate(_) => 3,
        }
    }

    /// `None` if the node is no member.
    pub(crate) fn duty(&self, node: &str) -> Option<(Duty, Term)> {
        let place = self.members.iter().position(|member| member.node == node)?;
        let own = &self.members[place];
        let (program, listen) = match &self.design {
            OverlayDesign::Ron(rules) => {
                (Program::Ron(self.ron_settings(own, rules)), own.underlay)
            }
            OverlayDesign::Separate(all) => (all.get(place)?.clone(), Ipv4Addr::UNSPECIFIED.into()),
        };
        let (folder, listen) =
            (program.kind().folder_in_node().join(&self.name), (listen, self.port).into());
        Some((Duty { program, listen, subnet: self.subnet, mtu: self.mtu, folder }, own.term))
    }

    /// The name of the node's TUN, if it is a member.
    pub(crate) fn device(&self, node: &str) -> Option<String> {
        let place = self.members.iter().position(|member| member.node == node)?;
        let kind = match &self.design {
            OverlayDesign::Ron(_) => OverlayKind::Ron,
            OverlayDesign::Separate(all) => all.get(place)?.kind(),
        };
        Some(kind.device(self.port))
    }

    pub(super) fn is_sound(&self) -> bool {
        is_name(&self.name)
    }

    fn ron_settings(&self, own: &OverlayMember, rules: &ron::Rules) -> ron::Settings {
        let all = self.members.iter().enumerate();
        let known = all.filter(|&(place, it)| place == 0 || it == own || !rules.is_dynamic);
        let members = known.map(|(_, it)| ron::Member {
            name: it.node.clone(),
            address: it.address,
            endpoint: Some((it.underlay, self.port).into()),
        });
        ron::Settings {
            address: own.address,
            members: members.collect(),
            names: self.members.iter().map(|it| (it.node.clone(), it.address)).collect(),
            recallable: self.members.iter().map(|it| it.address.into()).collect(),
            rules: rules.clone(),
            seed: self.seed,
        }
    }
}
