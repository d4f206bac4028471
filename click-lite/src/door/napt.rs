use crate::counters::DropReason;
use crate::element::{Context, Element};
use crate::nat::Way;

use crate::packet::ethernet::{self, Ethernet};
use crate::packet::ipv4::Ipv4;
use crate::packet::{Packet, offload};

/// Translates the addresses and ports of what passes a door one way. The two ways share its table.
pub(crate) struct Napt {
    pub door: usize,
    pub way: Way,
}

impl Element for Napt {
    fn push(&mut self, _: usize, mut packet: Packet, cx: &mut Context) {
        let is_plain = Ethernet::new(packet.frame())
            .is_some_and(|frame| frame.ethertype() == ethernet::IPV4)
            && Ipv4::in_frame(packet.frame()).is_some_and(|ip| ip.is_plain());
        let (door, time, is_undone) = (
            &mut cx.network.doors[self.door],
            packet.notes().time,
            offload::is_checksum_undone(packet.raw()),
        );

        let outcome = match &mut door.nat {
            Some(nat) if is_plain => nat.translate(
                self.way,
                &mut packet.frame_mut()[ethernet::HEADER_LEN..],
                is_undone,
                time,
            ),
            Some(_) => Err(DropReason::NatUnsupported),
            None => Err(DropReason::InterfaceDown),
        };
        match outcome {
            Ok(()) => cx.emit(0, packet),
            Err(reason) => cx.lose(packet, reason),
        }
    }
}
