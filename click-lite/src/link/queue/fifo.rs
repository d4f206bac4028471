//! A line of packets that knows its size.

use std::collections::VecDeque;

use crate::link::QueueLimit;
use crate::packet::Packet;

#[derive(Default)]
pub(super) struct Fifo {
    packets: VecDeque<Packet>,
    bytes: u64,
}

#[derive(Clone, Copy, Default)]
pub(super) struct Amount {
    pub packets: u64,
    pub bytes: u64,
}

impl Fifo {
    pub fn push(&mut self, packet: Packet) {
        self.bytes += packet.notes().size.bytes;
        self.packets.push_back(packet);
    }

    pub fn pop(&mut self) -> Option<Packet> {
        self.packets.pop_front().inspect(|packet| self.bytes -= packet.notes().size.bytes)
    }

    pub fn take_all(&mut self) -> Vec<Packet> {
        std::mem::take(self).packets.into()
    }

    pub fn amount(&self) -> Amount {
        Amount { packets: self.packets.len() as u64, bytes: self.bytes }
    }
}

impl Amount {
    pub fn with(self, packet: &Packet) -> Self {
        Self { packets: self.packets + 1, bytes: self.bytes + packet.notes().size.bytes }
    }

    /// One packet always fits.
    pub fn exceeds(self, limit: QueueLimit) -> bool {
        self.packets > 1 && self.share_of(limit) > 1.0
    }

    pub fn share_of(self, limit: QueueLimit) -> f64 {
        match limit {
            QueueLimit::Packets(most) => self.packets as f64 / most as f64,
            QueueLimit::Bytes(most) => self.bytes as f64 / most as f64,
        }
    }
}
