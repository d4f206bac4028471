//! A node: a set of namespaces, held by a small process that is their PID 1.
//!
//! The `nursery` forks that process, `init` is its life, and `furnishing` gives it its `mounts`,
//! `names`, `sysctl`s and `network`. The keeper never enters a node. It asks, through a [`Node`].

mod device;
mod furnishing;
mod handle;
mod init;
mod mounts;
mod names;
mod network;
pub(crate) mod nursery;
mod process;
mod protocol;
mod sole_user;
mod sysctl;
pub(crate) mod tcp_info;

pub(crate) use device::Device;
pub(crate) use handle::{Furnished, Node};
pub(crate) use names::Names;
pub(crate) use network::{address, blackhole, link_up, local_route};
pub(crate) use process::{Process, Spawn};
pub(crate) use protocol::Setup;

/// Where commands start, and their `HOME`. It is `files/NODE` of the traces.
pub(crate) const HOME: &str = "/run/vini/home";
/// Generated configuration. It is `configs/NODE` of the traces.
pub(crate) const CONFIG: &str = "/run/vini/config";
