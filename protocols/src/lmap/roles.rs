//! Roles, and the two rules that make adjacencies of them.

use std::fmt;

use serde::{Deserialize, Serialize};

/// A member's place in one part of the topology, whose number is the *ambit*. A member can have several.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize)]
pub enum Role {
    /// Adjacent to all hubs and leaves of its ambit.
    Hub(u16),
    /// Adjacent to the hubs of its ambit.
    Leaf(u16),
}

/// As `hub1`.
impl fmt::Display for Role {
    fn fmt(&self, to: &mut fmt::Formatter) -> fmt::Result {
        match self {
            Self::Hub(ambit) => write!(to, "hub{ambit}"),
            Self::Leaf(ambit) => write!(to, "leaf{ambit}"),
        }
    }
}

pub(super) fn are_adjacent(ours: &[Role], theirs: &[Role]) -> bool {
    ours.iter().any(|&role| match role {
        Role::Hub(ambit) => theirs.contains(&role) || theirs.contains(&Role::Leaf(ambit)),
        Role::Leaf(ambit) => theirs.contains(&Role::Hub(ambit)),
    })
}

/// An ambit in which they have both a hub and a leaf, which is not allowed.
pub fn contradiction(roles: &[Role]) -> Option<u16> {
    roles.iter().find_map(|&role| match role {
        Role::Leaf(ambit) if roles.contains(&Role::Hub(ambit)) => Some(ambit),
        _ => None,
    })
}
