//! Captures. A *probe* watches some wires, and a [`Recorder`] turns what it has seen into pcapng.

mod bpf;
mod recorder;

use std::time::Duration;

use serde::{Deserialize, Serialize};

pub use bpf::Instruction;
pub(crate) use recorder::Recorder;

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct ProbeConfig {
    pub id: u64,
    /// Each is an interface of the file.
    pub viewpoints: Vec<Viewpoint>,
    /// Without one, every packet is taken.
    pub filter: Vec<Instruction>,
    pub snaplen: u32,
    /// From time zero.
    pub start: Duration,
    pub end: Option<Duration>,
    /// In bytes of pcapng.
    pub limit: Option<u64>,
}

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct Viewpoint {
    pub name: String,
    pub wire: u64,
    pub point: Point,
}

#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
pub enum Point {
    /// As the wire's queue has sent it, before it can be lost.
    Sent,
    Delivered,
}

/// A probe's hold on one wire.
pub(crate) struct Watch {
    pub probe: u64,
    pub interface: u32,
    pub point: Point,
    pub during: std::ops::Range<Duration>,
}

/// A packet as the engine has it, which may stand for many.
pub(crate) struct Sighting {
    pub interface: u32,
    /// From time zero.
    pub time: Duration,
    pub raw: Vec<u8>,
    pub packets: u64,
}
