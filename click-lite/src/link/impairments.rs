use crate::capture::Point;
use crate::counters::DropReason;
use crate::element::{Context, Element};
use crate::packet::{Packet, ethernet, offload};
use crate::random::Random;

/// Loses, duplicates and corrupts real packets.
pub(crate) struct Impairments {
    wire: usize,
    is_in_burst: bool,
    losing: Random,
    duplicating: Random,
    corrupting: Random,
}

impl Impairments {
    pub fn new(wire: usize, seed: u64) -> Self {
        let [losing, duplicating, corrupting] =
            ["loss", "duplicate", "corrupt"].map(|purpose| Random::new(seed, purpose));
        Self { wire, is_in_burst: false, losing, duplicating, corrupting }
    }

    /// Flips one bit behind the Ethernet header. The checksum is done first, or the receiver would
    /// take the packet on trust.
    fn corrupt(&mut self, packet: &mut Packet) -> Option<()> {
        offload::finish(packet.raw_mut())?;
        let payload = packet.frame_mut().get_mut(ethernet::HEADER_LEN..)?;
        let bit = self.corrupting.below(8 * payload.len());
        *payload.get_mut(bit / 8)? ^= 1 << (bit % 8);
        Some(())
    }
}

impl Element for Impairments {
    fn push(&mut self, _: usize, packet: Packet, cx: &mut Context) {
        cx.network.observe(self.wire, Point::Sent, &packet);
        let conditions = &cx.network.wires[self.wire].conditions;
        for random in [&mut self.losing, &mut self.duplicating, &mut self.corrupting] {
            self.is_in_burst &= !random.start_at(cx.network.zero);
        }
        let (duplicate, corrupt) = (conditions.duplicate, conditions.corrupt);
        self.is_in_burst = conditions.bursts.is_some_and(|bursts| {
            self.is_in_burst
                ^ self.losing.happens(if self.is_in_burst { bursts.r } else { bursts.p })
        });
        let by_state = conditions.bursts.map(|it| if self.is_in_burst { it.bad } else { it.good });
        if self.losing.happens(by_state.unwrap_or(conditions.loss)) {
            return cx.lose(packet, DropReason::Loss);
        }
        let copy = self.duplicating.happens(duplicate).then(|| cx.network.pool.copy(&packet));
        cx.network.counters.wires[self.wire].duplicated += u64::from(copy.is_some());
        for mut packet in [packet].into_iter().chain(copy) {
            if self.corrupting.happens(corrupt) && self.corrupt(&mut packet).is_some() {
                cx.network.counters.wires[self.wire].corrupted += 1;
            }
            cx.emit(0, packet);
        }
    }
}
