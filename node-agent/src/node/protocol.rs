//! What a keeper says to a node. Every answer is an [`Answer`] with the indexes of any new interfaces.

use serde::{Deserialize, Serialize};

use super::{Device, Spawn};
use crate::api::{Family, NodePlan};

pub(super) type Answer<T> = Result<T, String>;

/// The first message, and the node as it is to be from then on. Answer: the index of each interface, with its TAP.
#[derive(Debug, Serialize, Deserialize)]
pub(crate) struct Setup {
    pub slice: String,
    /// With only the routes that the node is to install.
    pub node: NodePlan,
    /// Those of its links, and then of its doors. Its routes' hops count in these.
    pub devices: Vec<Device>,
    /// The hashes of the [`super::Names`], whose files come with the first message and with [`Request::Reroute`].
    pub names: [u64; 2],
}

#[derive(Debug, Serialize, Deserialize)]
pub(super) enum Request {
    /// Comes with the far end of a [`super::Process`], and standard input, output and error.
    Spawn(Spawn),
    /// Makes the interfaces of these names. Answered as a [`Setup`] is.
    Extend(Box<Setup>, Vec<String>),
    /// Brings neighbours, routes and names up to date.
    Reroute(Box<Setup>),
    /// Writes a file that only the node's root can read, or removes it.
    Keep {
        path: String,
        text: Option<String>,
    },
    /// Kills all its processes, and removes the routes of its daemons.
    Crash,
    /// Answered with what an engine needs in order to watch it.
    Watch,
    /// Each of these is answered with a socket.
    Netlink,
    Ping(Family),
    Inet {
        family: Family,
        is_stream: bool,
    },
    Connect(String),
}
