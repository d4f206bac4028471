//! Packs packets into datagrams. All but the last of a batch are equally long, so that the kernel
//! can send the whole batch for the price of one.

use super::format::{HEADER_LEN, Label, PIECE_HEADER_LEN, Piece};

#[derive(Default)]
pub(crate) struct Packer {
    /// Datagrams, each starting with room for its header.
    batch: Vec<u8>,
    datagram_len: usize,
}

impl Packer {
    /// `datagram_len` takes effect with the next batch.
    pub fn add(&mut self, label: Label, packet: &[u8], datagram_len: usize) {
        if self.batch.is_empty() {
            self.datagram_len = datagram_len;
        }
        let mut offset = 0;
        while offset < packet.len() {
            let end = self.batch.len().next_multiple_of(self.datagram_len);
            let room = (end - self.batch.len()).saturating_sub(PIECE_HEADER_LEN);
            if room == 0 {
                self.batch.resize(end + HEADER_LEN, 0);
                continue;
            }
            let bytes = &packet[offset..packet.len().min(offset + room)];
            Piece { label, total_len: packet.len(), offset, bytes }.write(&mut self.batch);
            offset += bytes.len();
        }
    }

    pub fn held_bytes(&self) -> usize {
        self.batch.len()
    }

    pub fn datagrams(&mut self) -> impl Iterator<Item = &mut [u8]> {
        self.batch.chunks_mut(self.datagram_len.max(1))
    }

    pub fn clear(&mut self) {
        self.batch.clear();
    }
}
