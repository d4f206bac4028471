//! The traffic that a slice makes and measures itself. Nodes go by name, which outlasts a revision.

use std::net::IpAddr;
use std::path::{Path, PathBuf};
use std::time::Duration;

use serde::{Deserialize, Serialize};

use super::{is_name, paths};

/// The payload that holds a datagram's number and its time.
pub const SMALLEST_DATAGRAM: u32 = 24;

/// One entry of `traffic`, and one CSV file.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct FlowPlan {
    pub name: String,
    pub pairs: Vec<Pair>,
    pub at: Duration,
    pub lasts: Option<Duration>,
    /// Between two rows of a pair.
    pub every: Duration,
    pub load: Load,
}

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct Pair {
    /// What the `flow` column says.
    pub label: String,
    pub from: String,
    pub to: IpAddr,
    /// The node that has that address, unless it only answers pings.
    pub receiver: Option<String>,
    /// Decides its source ports, and tells its datagrams from others.
    pub seed: u64,
}

/// What each pair sends.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
#[serde(tag = "type", rename_all = "snake_case")]
pub enum Load {
    Ping,
    Tcp {
        port: u16,
        streams: u16,
        congestion: Option<String>,
        /// For both socket buffers, in bytes.
        window: Option<u32>,
    },
    /// The rate, in bit/s, and the size are those of the payload.
    Udp {
        port: u16,
        rate: u64,
        size: u32,
    },
}

impl Load {
    pub fn headings(&self) -> &'static str {
        match self {
            Self::Ping => "t,flow,seq,rtt_ms",
            Self::Tcp { .. } => "t,flow,throughput_bps,bytes,rtt_ms,cwnd_bytes,retransmits",
            Self::Udp { .. } => {
                "t,flow,throughput_bps,bytes,sent,lost,reordered,duplicated,jitter_ms,delay_ms"
            }
        }
    }

    /// At each end of a pair.
    pub fn sockets(&self) -> usize {
        if let Self::Tcp { streams, .. } = *self { streams.into() } else { 1 }
    }
}

impl FlowPlan {
    /// Among the traces.
    pub(crate) fn table(&self) -> PathBuf {
        Path::new(paths::TRAFFIC).join(format!("{}.csv", self.name))
    }

    /// Those that send or receive, each as often as it does.
    pub(crate) fn nodes(&self) -> impl Iterator<Item = &String> {
        self.pairs.iter().flat_map(|pair| [&pair.from].into_iter().chain(&pair.receiver))
    }

    pub(super) fn is_sound(&self) -> bool {
        let is_load_sound = match self.load {
            Load::Udp { rate, size, .. } => rate > 0 && size >= SMALLEST_DATAGRAM,
            Load::Tcp { streams, .. } => streams > 0,
            Load::Ping => true,
        };
        is_name(&self.name) && !self.every.is_zero() && is_load_sound
    }
}
