//! Packets: a buffer with a virtio-net header and an Ethernet frame, and notes that travel with it.

pub(crate) mod checksum;
pub(crate) mod ethernet;
pub(crate) mod ipv4;
pub(crate) mod offload;
mod pool;
#[cfg(test)]
pub(crate) mod samples;
pub(crate) mod segment;

use crate::time::Time;
use ethernet::Mac;
pub(crate) use pool::Pool;

/// One pointer wide, so that passing it from element to element costs nothing.
pub(crate) struct Packet(Box<Storage>);

struct Storage {
    buffer: Box<[u8]>,
    len: usize,
    notes: Notes,
}

/// What elements tell each other about a packet: Click's annotations.
#[derive(Clone, Copy, Default)]
pub(crate) struct Notes {
    /// When the packet is at its present element, had the host been infinitely fast.
    pub time: Time,
    /// When it entered its latest delay line.
    pub departure: Time,
    /// The port by which it entered its present node.
    pub arrival: usize,
    pub next_hop: NextHop,
    pub size: offload::WireSize,
}

/// The result of a route look-up.
#[derive(Clone, Copy, Default)]
pub(crate) struct NextHop {
    /// Which of its node's interfaces the packet leaves by.
    pub interface: usize,
    pub source: Mac,
    pub destination: Mac,
}

impl Packet {
    /// The virtio-net header and the frame, as a TAP gives and takes them.
    pub fn raw(&self) -> &[u8] {
        &self.0.buffer[..self.0.len]
    }

    pub fn raw_mut(&mut self) -> &mut [u8] {
        &mut self.0.buffer[..self.0.len]
    }

    pub fn frame(&self) -> &[u8] {
        self.raw().get(offload::HEADER_LEN..).unwrap_or_default()
    }

    pub fn frame_mut(&mut self) -> &mut [u8] {
        self.raw_mut().get_mut(offload::HEADER_LEN..).unwrap_or_default()
    }

    pub fn truncate(&mut self, raw_len: usize) {
        self.0.len = self.0.len.min(raw_len);
    }

    /// The memory that holding this packet costs.
    pub fn footprint(&self) -> usize {
        self.0.buffer.len() + size_of::<Storage>()
    }

    pub fn notes(&self) -> &Notes {
        &self.0.notes
    }

    pub fn notes_mut(&mut self) -> &mut Notes {
        &mut self.0.notes
    }
}
