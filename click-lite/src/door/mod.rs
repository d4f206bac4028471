//! The elements between a node's port and a door.

mod napt;
mod to_door;

pub(crate) use napt::Napt;
pub(crate) use to_door::{Arrive, Shut, ToDoor};
