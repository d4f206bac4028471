//! What a member is told.

use std::collections::BTreeMap;
use std::net::{Ipv4Addr, SocketAddr, SocketAddrV4};
use std::ops::RangeInclusive;
use std::time::Duration;

use serde::{Deserialize, Serialize};

use super::roles::{Role, contradiction};
use crate::overlay::text::{LONGEST_NAME, is_name};

/// In RFC 2365's scope for an organisation.
pub const USUAL_GROUP: Ipv4Addr = Ipv4Addr::new(239, 192, 77, 2);
/// That of all stub networks. It is sent to with a TTL of 1.
pub const SHARED_GROUP: Ipv4Addr = Ipv4Addr::new(239, 255, 77, 2);
/// Of all groups.
pub const GROUP_PORT: u16 = 7703;
pub const USUAL_SCOPE: u8 = 32;
pub const USUAL_REFRESH: Duration = Duration::from_secs(180);
pub const REFRESHES: RangeInclusive<Duration> =
    Duration::from_millis(100)..=Duration::from_secs(86_400);
pub const MOST_ROLES: usize = 32;
/// With 4 bytes for each. An announcement then fits one packet.
pub const MOST_OBJECT_BYTES: usize = 1024;

/// Service objects, by their service's number.
pub type Objects = BTreeMap<u16, Vec<u8>>;

/// Which side of a stub network a member is on.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
#[non_exhaustive]
pub enum Mode {
    /// In the core.
    #[default]
    Member,
    /// In a stub network, where it hears only servers.
    Client,
    /// The hub of ambit 0 to its stub network. Its roles are for the core, which it joins only while it has clients.
    Server,
}

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct Settings {
    pub community: String,
    pub name: String,
    pub mode: Mode,
    /// Without any, those of [`Settings::roles_in_force`].
    pub roles: Vec<Role>,
    /// `None` for no multicast, in a stub network either.
    pub group: Option<Ipv4Addr>,
    pub scope: u8,
    pub refresh: Duration,
    pub peers: Vec<SocketAddr>,
    pub objects: Objects,
}

impl Settings {
    pub fn new(community: &str, name: &str) -> Self {
        Self {
            community: community.into(),
            name: name.into(),
            mode: Mode::Member,
            roles: Vec::new(),
            group: Some(USUAL_GROUP),
            scope: USUAL_SCOPE,
            refresh: USUAL_REFRESH,
            peers: Vec::new(),
            objects: Objects::new(),
        }
    }

    pub fn roles_in_force(&self) -> &[Role] {
        match self.mode {
            _ if !self.roles.is_empty() => &self.roles,
            Mode::Client => &[Role::Leaf(0)],
            Mode::Member | Mode::Server => &[Role::Hub(0)],
        }
    }

    /// Those that it listens to.
    pub(super) fn groups(&self) -> impl Iterator<Item = SocketAddrV4> {
        let core = self.group.filter(|_| self.mode != Mode::Client);
        let stub = self.group.and(Some(SHARED_GROUP)).filter(|_| self.mode != Mode::Member);
        core.into_iter().chain(stub).map(|group| SocketAddrV4::new(group, GROUP_PORT))
    }

    pub(super) fn check(&self) -> Result<(), String> {
        if let Some(odd) = [&self.community, &self.name].into_iter().find(|it| !is_name(it)) {
            Err(format!(
                "{odd:?} is not from 1 to {LONGEST_NAME} letters, digits, `-`, `_` and `.`"
            ))
        } else if let Some(ambit) = contradiction(&self.roles) {
            Err(format!("a member cannot be both a hub and a leaf of ambit {ambit}"))
        } else if self.roles.len() > MOST_ROLES {
            Err(format!("a member has at most {MOST_ROLES} roles"))
        } else if self.mode == Mode::Client && !self.roles.is_empty() {
            Err("a client is the leaf of its servers, and has no other role".into())
        } else if self.group.is_some_and(|it| !it.is_multicast() || it == SHARED_GROUP) {
            Err(format!("a group is a multicast address other than {SHARED_GROUP}"))
        } else if self.scope == 0 || !REFRESHES.contains(&self.refresh) {
            Err(format!("the scope is at least 1, and the time between refreshes in {REFRESHES:?}"))
        } else {
            check_objects(&self.objects)
        }
    }
}

pub fn check_objects(objects: &Objects) -> Result<(), String> {
    let bytes: usize = objects.values().map(|object| 4 + object.len()).sum();
    (bytes <= MOST_OBJECT_BYTES).then_some(()).ok_or_else(|| {
        format!(
            "a member's service objects take {bytes} bytes, and {MOST_OBJECT_BYTES} is the most"
        )
    })
}
