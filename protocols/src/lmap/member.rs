//! What one member knows of another.

use std::net::SocketAddr;

use serde::{Deserialize, Serialize};

use super::roles::Role;
use super::settings::Objects;

/// Another member of the community, as it last announced itself.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Member {
    pub(super) name: String,
    pub(super) endpoint: SocketAddr,
    pub(super) roles: Vec<Role>,
    pub(super) objects: Objects,
    pub(super) is_client: bool,
    pub(super) is_adjacent: bool,
}

/// What has become of a member.
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum Change {
    /// It has been heard for the first time, or again after it had gone.
    Joined(Member),
    /// Its roles, objects, endpoint or adjacency are now these.
    Changed(Member),
    /// It has said that it leaves.
    Left(Member),
    /// It has been silent for 3.5 times the time between its refreshes.
    Expired(Member),
}

/// A [`Change`] without its member.
#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub enum Turn {
    Joined,
    Changed,
    Left,
    Expired,
}

impl Member {
    /// No other member of the community has it.
    pub fn name(&self) -> &str {
        &self.name
    }

    /// Where its announcements come from.
    pub fn endpoint(&self) -> SocketAddr {
        self.endpoint
    }

    /// On the side of a stub network that it was heard on.
    pub fn roles(&self) -> &[Role] {
        &self.roles
    }

    /// Whether its roles and this member's make an adjacency.
    pub fn is_adjacent(&self) -> bool {
        self.is_adjacent
    }

    /// Whether it is in this server's stub network.
    pub fn is_client(&self) -> bool {
        self.is_client
    }

    /// What it announces for a service.
    pub fn object(&self, service: u16) -> Option<&[u8]> {
        self.objects.get(&service).map(Vec::as_slice)
    }

    /// All its service objects, by their services' numbers.
    pub fn objects(&self) -> impl Iterator<Item = (u16, &[u8])> {
        self.objects.iter().map(|(&service, object)| (service, object.as_slice()))
    }
}

impl Change {
    /// The member that it is about.
    pub fn member(&self) -> &Member {
        let (Self::Joined(it) | Self::Changed(it) | Self::Left(it) | Self::Expired(it)) = self;
        it
    }

    pub(super) fn turn(&self) -> Turn {
        match self {
            Self::Joined(_) => Turn::Joined,
            Self::Changed(_) => Turn::Changed,
            Self::Left(_) => Turn::Left,
            Self::Expired(_) => Turn::Expired,
        }
    }
}
