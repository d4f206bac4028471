//! What the engine counts. Packets are counted as they would cross a real link: an offload packet
//! counts as the segments that it stands for.

use std::collections::BTreeMap;
use std::ops::AddAssign;

use schemars::JsonSchema;
use serde::{Deserialize, Serialize};

use crate::lateness::Lateness;

/// Why a packet was dropped. The name in snake case is the counter's name in results.
#[derive(
    Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize, JsonSchema,
)]
#[serde(rename_all = "snake_case")]
pub enum DropReason {
    /// The link had failed when the packet entered it or was due to leave it.
    LinkFailed,
    /// The link's `loss`.
    Loss,
    /// The link's queue, or a `Queue` element, was full.
    QueueFull,
    /// The link's `aqm`, or a `RED` element.
    Aqm,
    /// An element of the node's graph dropped it.
    Discarded,
    /// It, or its copies, went round in circles.
    Loop,
    /// A graph needed the Ethernet address of a next hop that its node does not know.
    NoNeighbour,
    /// A graph made it larger than the MTU of its interface, or it is multicast for a link with a smaller one.
    TooBig,
    /// It came to a door of a node that had failed.
    NodeFailed,
    /// A black-hole route.
    Blackhole,
    /// Multicast that came by another way than the one back to its source.
    ReversePath,
    /// The sending kernel dropped it, as its interface had no carrier.
    NoCarrier,
    /// The receiving interface was set down or deleted.
    InterfaceDown,
    /// Too short for Ethernet, or with offload fields that contradict its headers.
    Malformed,
    /// The sending kernel dropped it, as the engine did not read the TAP fast enough.
    TapOverflow,
    /// The receiving kernel had no room for it.
    TapWrite,
    /// The memory for packets in flight and in queues was used up.
    MemoryFull,
    /// Lost between two hosts.
    Underlay,
    /// More was to leave the host than the slice's `bandwidth` allows.
    Bandwidth,
    /// It reached an egress, and was for an address of the slice itself; or a graph had no route.
    NoRoute,
    /// Its sender already has its share of the NAT's table.
    NatFull,
    /// It came from outside, or was an ICMP error, and belongs to no flow.
    NatNoFlow,
    /// Not TCP, UDP, an ICMP echo or an ICMP error; or with IP options, or damaged.
    NatUnsupported,
    /// A datagram at a VPN's port that is garbage, replayed, or from no user.
    VpnRefused,
    /// A VPN user sent it from another address than their own.
    VpnWrongSource,
    /// It was for a VPN user who is not connected, or for none.
    VpnNoUser,
}

impl DropReason {
    /// Whether the emulator caused the drop, and not the experiment.
    pub fn is_artefact(self) -> bool {
        matches!(
            self,
            Self::TapOverflow
                | Self::TapWrite
                | Self::MemoryFull
                | Self::Underlay
                | Self::Bandwidth
        )
    }
}

/// Dropped packets by reason. A reason that never occurred is absent.
pub type Drops = BTreeMap<DropReason, u64>;

/// By `id`, and also for what has since been removed.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
pub struct Counters {
    pub nodes: BTreeMap<u64, NodeCounters>,
    pub wires: BTreeMap<u64, WireCounters>,
    pub lateness: Lateness,
}

/// The same by slot, as elements count.
#[derive(Debug, Default, PartialEq)]
pub(crate) struct Tallies {
    pub nodes: Vec<NodeCounters>,
    pub wires: Vec<WireCounters>,
    pub lateness: Lateness,
}

#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize, JsonSchema)]
pub struct NodeCounters {
    /// Transit packets that the engine forwarded itself.
    pub forwarded: u64,
    /// Packets handed to the node's kernel, its own traffic included.
    pub to_kernel: u64,
    pub drops: Drops,
}

/// `sent` plus `duplicated` is `delivered` plus `drops` plus the packets in the queue and in flight.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize, JsonSchema)]
pub struct WireCounters {
    pub sent: u64,
    pub delivered: u64,
    pub delivered_bytes: u64,
    pub duplicated: u64,
    pub reordered: u64,
    pub corrupted: u64,
    /// With ECN's sign of congestion.
    pub marked: u64,
    pub drops: Drops,
}

impl AddAssign<&Self> for NodeCounters {
    fn add_assign(&mut self, more: &Self) {
        self.forwarded += more.forwarded;
        self.to_kernel += more.to_kernel;
        add_counts(&mut self.drops, &more.drops);
    }
}

impl AddAssign<&Self> for WireCounters {
    fn add_assign(&mut self, more: &Self) {
        self.sent += more.sent;
        self.delivered += more.delivered;
        self.delivered_bytes += more.delivered_bytes;
        self.duplicated += more.duplicated;
        self.reordered += more.reordered;
        self.corrupted += more.corrupted;
        self.marked += more.marked;
        add_counts(&mut self.drops, &more.drops);
    }
}

pub fn add_counts<K: Ord + Copy>(sum: &mut BTreeMap<K, u64>, more: &BTreeMap<K, u64>) {
    for (&key, count) in more {
        *sum.entry(key).or_default() += count;
    }
}
