//! Puts packets together again. It relies on no datagram coming twice.

use std::collections::VecDeque;

use super::Refusal;
use super::format::{Label, PIECE_HEADER_LEN, Piece};
use crate::packet::{Packet, Pool};

/// Packets with pieces still to come. Beyond this many, the oldest has lost one.
const MOST_OPEN: usize = 16;

#[derive(Default)]
pub(crate) struct Assembler {
    /// Each with the number of bytes that it lacks.
    open: VecDeque<(Label, Packet, usize)>,
}

impl Assembler {
    /// Adds the packets that `body` completes to `whole`.
    pub fn handle(
        &mut self,
        mut body: &[u8],
        pool: &mut Pool,
        whole: &mut Vec<(Label, Packet)>,
    ) -> Result<(), Refusal> {
        // What is too short to be a piece is padding.
        while body.len() > PIECE_HEADER_LEN {
            let piece = Piece::read(&mut body).filter(|piece| piece.total_len <= Pool::LARGEST_LEN);
            let Piece { label, total_len, offset, bytes } = piece.ok_or(Refusal::Malformed)?;
            let is_its = |(other, packet, _): &(_, Packet, _)| {
                *other == label && packet.raw().len() == total_len
            };
            let begun =
                self.open.iter().rposition(is_its).and_then(|place| self.open.remove(place));
            let (_, mut packet, lacking) =
                begun.unwrap_or_else(|| (label, pool.take(total_len), total_len));
            packet.raw_mut()[offset..][..bytes.len()].copy_from_slice(bytes);
            match lacking.saturating_sub(bytes.len()) {
                0 => whole.push((label, packet)),
                lacking => self.open.push_back((label, packet, lacking)),
            }
            if self.open.len() > MOST_OPEN {
                self.open.pop_front().into_iter().for_each(|(_, packet, _)| pool.give(packet));
            }
        }
        Ok(())
    }
}
