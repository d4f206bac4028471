//! Packets: a buffer with a virtio-net header and an Ethernet frame, and notes that travel with it.

pub(crate) mod checksum;
pub(crate) mod ecn;
pub(crate) mod ethernet;
pub(crate) mod flow;
pub(crate) mod ipv4;
pub(crate) mod ipv6;
pub(crate) mod merge;
pub(crate) mod offload;
mod pool;
#[cfg(any(test, fuzzing))]
pub(crate) mod samples;
pub(crate) mod segment;

use std::net::Ipv4Addr;

use crate::time::Time;
use ethernet::Mac;
use offload::WireSize;
pub(crate) use pool::Pool;

/// One packet, which enters a graph as an Ethernet frame with all its checksums done.
// One pointer wide, so that passing it from element to element costs nothing.
pub struct Packet(Box<Storage>);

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
    /// When it entered its present delay line or node.
    pub stamp: Time,
    /// The port by which it entered its present node, or by which it is to leave.
    pub port: usize,
    pub size: WireSize,
    /// The elements that it has passed.
    pub steps: u32,
    pub local: LocalNotes,
}

/// Those that start afresh in each node.
#[derive(Clone, Copy, Default)]
pub(crate) struct LocalNotes {
    pub next_hop: Option<NextHop>,
    /// The bytes at the start of the frame that are no longer part of its data.
    pub stripped: usize,
    /// Where in the frame an element has found the IP header.
    pub ip: Option<usize>,
    /// Where it is to go next, if an element has said.
    pub destination: Option<Ipv4Addr>,
    pub paint: u8,
    /// It came by a wire, and not from the node's kernel.
    pub is_transit: bool,
}

/// The result of a route look-up.
#[derive(Clone, Copy)]
pub(crate) struct NextHop {
    pub port: usize,
    pub source: Mac,
    pub destination: Mac,
}

impl Packet {
    /// Its bytes, less those that have been stripped.
    #[inline]
    pub fn data(&self) -> &[u8] {
        self.frame().get(self.notes().local.stripped..).unwrap_or_default()
    }

    /// The same, to be changed in place.
    pub fn data_mut(&mut self) -> &mut [u8] {
        let stripped = self.notes().local.stripped;
        self.frame_mut().get_mut(stripped..).unwrap_or_default()
    }

    /// Takes `len` bytes off the front, or all if there are fewer.
    pub fn strip(&mut self, len: usize) {
        self.notes_mut().local.stripped += len.min(self.data().len());
    }

    /// Puts `header` in front. Returns `false`, and changes nothing, if that would make over 64 KiB.
    #[must_use]
    pub fn prepend(&mut self, header: &[u8]) -> bool {
        self.unstrip(header.len())
            .then(|| self.data_mut()[..header.len()].copy_from_slice(header))
            .is_some()
    }

    /// The colour that `Paint` gives and `PaintSwitch` goes by. It is 0 on entering a node.
    pub fn paint(&self) -> u8 {
        self.notes().local.paint
    }

    /// Sets that colour.
    pub fn set_paint(&mut self, colour: u8) {
        self.notes_mut().local.paint = colour;
    }

    /// Brings back `len` bytes in front: those that were stripped, and before them zeros.
    pub(crate) fn unstrip(&mut self, len: usize) -> bool {
        let (old_len, lacking) = (self.0.len, len.saturating_sub(self.notes().local.stripped));
        if lacking > 0 {
            if old_len < offload::HEADER_LEN || !pool::lengthen(&mut self.0, lacking) {
                return false;
            }
            self.frame_mut().copy_within(..old_len - offload::HEADER_LEN, lacking);
            self.frame_mut()[..lacking].fill(0);
        }
        let local = &mut self.notes_mut().local;
        local.ip = local.ip.map(|start| start + lacking);
        local.stripped = local.stripped + lacking - len;
        true
    }

    /// Makes its data the whole frame, as it leaves a graph. `false` if that is no Ethernet frame.
    pub(crate) fn settle(&mut self) -> bool {
        let stripped = std::mem::take(&mut self.notes_mut().local).stripped.min(self.frame().len());
        if stripped > 0 {
            self.frame_mut().copy_within(stripped.., 0);
            self.0.len -= stripped;
        }
        let len = self.frame().len();
        if self.notes().size.packets == 1 {
            self.notes_mut().size = WireSize::of_one(len);
        }
        len >= ethernet::HEADER_LEN
    }

    /// From the IP header on: where an element has found that, or else where Ethernet has it.
    #[inline]
    pub(crate) fn ip(&self) -> &[u8] {
        self.frame().get(self.ip_start()..).unwrap_or_default()
    }

    /// `None` if it is not IPv4.
    pub(crate) fn ipv4(&self) -> Option<ipv4::Ipv4<'_>> {
        let local = &self.notes().local;
        let is_other = local.ip.is_none()
            && local.stripped == 0
            && ethernet::Ethernet::new(self.frame())
                .is_none_or(|frame| frame.ethertype() != ethernet::IPV4);
        ipv4::Ipv4::new(self.ip()).filter(|ip| ip.header()[0] >> 4 == 4 && !is_other)
    }

    #[inline]
    pub(crate) fn ip_mut(&mut self) -> &mut [u8] {
        let start = self.ip_start();
        self.frame_mut().get_mut(start..).unwrap_or_default()
    }

    /// The virtio-net header and the frame, as a TAP gives and takes them.
    #[inline]
    pub(crate) fn raw(&self) -> &[u8] {
        &self.0.buffer[..self.0.len]
    }

    #[inline]
    pub(crate) fn raw_mut(&mut self) -> &mut [u8] {
        &mut self.0.buffer[..self.0.len]
    }

    #[inline]
    pub(crate) fn frame(&self) -> &[u8] {
        self.raw().get(offload::HEADER_LEN..).unwrap_or_default()
    }

    #[inline]
    pub(crate) fn frame_mut(&mut self) -> &mut [u8] {
        self.raw_mut().get_mut(offload::HEADER_LEN..).unwrap_or_default()
    }

    pub(crate) fn truncate(&mut self, raw_len: usize) {
        self.0.len = self.0.len.min(raw_len);
    }

    /// The memory that holding this packet costs.
    pub(crate) fn footprint(&self) -> usize {
        self.0.buffer.len() + size_of::<Storage>()
    }

    pub(crate) fn notes(&self) -> &Notes {
        &self.0.notes
    }

    pub(crate) fn notes_mut(&mut self) -> &mut Notes {
        &mut self.0.notes
    }

    fn ip_start(&self) -> usize {
        let local = &self.notes().local;
        local.ip.unwrap_or(local.stripped.max(ethernet::HEADER_LEN))
    }
}
