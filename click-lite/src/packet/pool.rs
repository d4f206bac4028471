//! Recycles packet buffers, so that steady traffic allocates nothing.

use super::{Notes, Packet, Storage};

/// Buffer sizes: an acknowledgement, a usual frame, a jumbo frame, an offload packet with headers.
const SIZES: [usize; 4] = [256, 2048, 9216, 65_536 + 128];
const LARGEST: usize = SIZES.len() - 1;

/// Spare buffers beyond this many bytes go back to the system, so a burst is not paid for forever.
const SPARE_BYTES: usize = 64 << 20;

#[derive(Default)]
pub(crate) struct Pool {
    spare: [Vec<Packet>; SIZES.len()],
    spare_bytes: usize,
}

impl Pool {
    pub const LARGEST_LEN: usize = SIZES[LARGEST];

    /// A packet of `raw_len` bytes (at most the largest size) with stale contents.
    #[inline]
    pub fn take(&mut self, raw_len: usize) -> Packet {
        let class = class_of(raw_len);
        let mut packet = match self.spare[class].pop() {
            Some(packet) => {
                self.spare_bytes -= packet.footprint();
                packet
            }
            None => {
                let buffer = vec![0; SIZES[class]].into_boxed_slice();
                Packet(Box::new(Storage { buffer, len: 0, notes: Notes::default() }))
            }
        };
        (packet.0.len, packet.0.notes) = (raw_len.min(SIZES[class]), Notes::default());
        packet
    }

    pub fn take_largest(&mut self) -> Packet {
        self.take(SIZES[LARGEST])
    }

    /// Moves a packet into the smallest buffer that holds it, as it may wait long in a delay line.
    pub fn shrink(&mut self, packet: Packet) -> Packet {
        if SIZES[class_of(packet.0.len)] == packet.0.buffer.len() {
            return packet;
        }
        let smaller = self.copy(&packet);
        self.give(packet);
        smaller
    }

    pub fn copy(&mut self, packet: &Packet) -> Packet {
        self.copy_with_room(packet, packet.0.len)
    }

    pub fn copy_to_largest(&mut self, packet: &Packet) -> Packet {
        self.copy_with_room(packet, SIZES[LARGEST])
    }

    fn copy_with_room(&mut self, packet: &Packet, room: usize) -> Packet {
        let mut copy = self.take(room);
        copy.truncate(packet.0.len);
        copy.raw_mut().copy_from_slice(packet.raw());
        copy.0.notes = packet.0.notes;
        copy
    }

    #[inline]
    pub fn give(&mut self, packet: Packet) {
        if self.spare_bytes + packet.footprint() <= SPARE_BYTES {
            self.spare_bytes += packet.footprint();
            self.spare[class_of(packet.0.buffer.len())].push(packet);
        }
    }
}

/// Adds stale bytes at the end. Returns whether any buffer is large enough.
pub(super) fn lengthen(storage: &mut Storage, more: usize) -> bool {
    let len = storage.len.saturating_add(more);
    if len > SIZES[LARGEST] {
        return false;
    }
    if len > storage.buffer.len() {
        let mut buffer = std::mem::take(&mut storage.buffer).into_vec();
        buffer.resize(SIZES[class_of(len)], 0);
        storage.buffer = buffer.into();
    }
    storage.len = len;
    true
}

fn class_of(len: usize) -> usize {
    SIZES.iter().position(|&size| len <= size).unwrap_or(LARGEST)
}
