use super::{ONWARD, UNSURE};
use crate::graph::{Context, Element};
use crate::packet::Packet;
use crate::packet::ethernet::{self, Ethernet};

/// Passes on IPv4 frames that are addressed to the interface they arrived on, if that is up.
pub(crate) struct TransitClassifier;

impl Element for TransitClassifier {
    fn outputs(&self) -> usize {
        2
    }

    fn push(&mut self, packet: Packet, cx: &mut Context) {
        let place = cx.network.places[packet.notes().arrival];
        let device = cx.network.tables[place.node].interfaces[place.interface].device;
        let is_ours = Ethernet::new(packet.frame()).zip(device).is_some_and(|(frame, device)| {
            frame.ethertype() == ethernet::IPV4 && frame.is_addressed_to(&device.mac)
        });
        cx.emit(if is_ours { ONWARD } else { UNSURE }, packet);
    }
}
