//! The switch of a LAN.

use std::collections::BTreeMap;
use std::time::Duration;

use crate::element::{Context, Element};
use crate::packet::Packet;
use crate::packet::ethernet::Mac;
use crate::time::Time;

/// IEEE 802.1D's.
const AGEING: Duration = Duration::from_secs(300);
/// A full table is emptied, as a flood of made-up addresses must not stop it from learning.
const MOST_LEARNED: usize = 16_384;

/// A learning switch, whose inputs and outputs are its members'.
///
/// It knows their own addresses from the start. Nodes have no need of ARP, so it would otherwise flood
/// all that is sent to one that has yet to speak.
pub(crate) struct LanSwitch {
    planned: BTreeMap<Mac, usize>,
    learned: BTreeMap<Mac, (usize, Time)>,
}

impl LanSwitch {
    pub fn new(members: impl Iterator<Item = Mac>) -> Self {
        Self { planned: members.zip(0..).collect(), learned: BTreeMap::new() }
    }
}

impl Element for LanSwitch {
    fn push(&mut self, input: usize, packet: Packet, cx: &mut Context) {
        let &[destination, source, ..] = packet.frame().as_chunks::<6>().0 else {
            return cx.discard(packet);
        };
        if self.learned.len() == MOST_LEARNED {
            self.learned.clear();
        }
        if source[0] & 1 == 0 {
            self.learned.insert(source, (input, cx.time));
        }
        let learned = self.learned.get(&destination).filter(|&&(_, seen)| cx.time < seen + AGEING);
        match learned.map(|&(port, _)| port).or(self.planned.get(&destination).copied()) {
            Some(output) if output == input => cx.discard(packet),
            Some(output) => cx.emit(output, packet),
            None => {
                for output in (0..cx.outputs.len()).filter(|&output| output != input) {
                    cx.copy(&packet).into_iter().for_each(|copy| cx.emit(output, copy));
                }
                cx.network.pool.give(packet);
            }
        }
    }
}
