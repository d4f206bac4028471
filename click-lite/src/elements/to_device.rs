use crate::click::{Argument, Arguments, Class, Handler};
use crate::counters::DropReason;
use crate::element::{Context, Element};
use crate::packet::Packet;
use crate::packet::ethernet;

pub(super) const TO_DEVICE: Class = Class::new(
    "ToDevice",
    "Sends frames on an interface's link. It takes each at once, as the link has its own queue, so no `Queue` is\n\
     needed before it. A frame over the MTU and the 4 bytes of a VLAN tag is dropped.",
    make,
)
.outputs(0, 0)
.arguments(&[Argument::optional(
    "DEVNAME",
    "",
    "the interface. Without it, the one that `EtherNextHop` or `NeighbourEncap` has chosen, or else the packet's own",
)])
.handlers(&[Handler::counter("count", "the frames that it has sent")]);

/// As Linux allows beyond the MTU.
const VLAN_TAG: usize = 4;

struct ToDevice {
    port: Option<Option<usize>>,
    count: u64,
}

fn make(arguments: &Arguments) -> Result<Box<dyn Element>, String> {
    let port = arguments.read_any("DEVNAME", |name| arguments.around.port(name))?;
    Ok(Box::new(ToDevice { port, count: 0 }))
}

impl Element for ToDevice {
    fn push(&mut self, _: usize, mut packet: Packet, cx: &mut Context) {
        let slot = self.port.unwrap_or(Some(packet.notes().port));
        let Some(slot) = slot.filter(|&slot| cx.network.ports[slot].leaving.is_some()) else {
            return cx.lose(packet, DropReason::InterfaceDown);
        };
        let (port, is_transit) = (&cx.network.ports[slot], packet.notes().local.is_transit);
        if !packet.settle() {
            return cx.lose(packet, DropReason::Malformed);
        }
        let device = cx.network.nodes[port.node].table.interfaces[port.interface].device;
        match device.map(|device| device.mtu as usize + ethernet::HEADER_LEN + VLAN_TAG) {
            None if is_transit => cx.lose(packet, DropReason::InterfaceDown),
            Some(most) if packet.frame().len() > most => cx.lose(packet, DropReason::TooBig),
            _ => {
                self.count += packet.notes().size.packets;
                send(slot, packet, is_transit, cx);
            }
        }
    }

    fn read(&self, _: &str) -> Option<String> {
        Some(self.count.to_string())
    }
}

/// Puts a frame that is ready on the link of a port.
#[inline(always)]
pub(crate) fn send(port: usize, mut packet: Packet, is_transit: bool, cx: &mut Context) {
    let Some(next) = cx.network.leave(port, &mut packet, cx.time) else {
        return cx.lose(packet, DropReason::InterfaceDown);
    };
    if is_transit {
        let node = cx.network.ports[port].node;
        cx.network.counters.nodes[node].forwarded += packet.notes().size.packets;
    }
    cx.pass(next, packet);
}
