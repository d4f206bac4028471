use rand_pcg::Pcg64Mcg;
use rand_pcg::rand_core::{Rng, SeedableRng};

use super::ONWARD;
use crate::counters::DropReason;
use crate::graph::{Context, Element};
use crate::network::Owner;
use crate::packet::Packet;
use crate::packet::segment::segment;

/// Loses each packet independently. Offload packets are first cut up, or one draw would lose 45.
pub(crate) struct RandomLoss {
    wire: usize,
    random: Pcg64Mcg,
    segments: Vec<Packet>,
}

impl RandomLoss {
    pub fn new(wire: usize, seed: u64) -> Self {
        Self { wire, random: Pcg64Mcg::seed_from_u64(seed), segments: Vec::new() }
    }
}

impl Element for RandomLoss {
    fn outputs(&self) -> usize {
        1
    }

    fn push(&mut self, packet: Packet, cx: &mut Context) {
        let loss = cx.network.conditions[self.wire].loss;
        if loss == 0.0 {
            return cx.emit(ONWARD, packet);
        }
        segment(packet, &mut cx.network.pool, &mut self.segments);
        for packet in self.segments.drain(..) {
            // 53 bits are all that a float holds exactly, which keeps the draw below 1.
            let draw = (self.random.next_u64() >> 11) as f64 / (1u64 << 53) as f64;
            if draw < loss {
                cx.network.discard(packet, Owner::Wire(self.wire), DropReason::Loss);
            } else {
                cx.emit(ONWARD, packet);
            }
        }
    }
}
