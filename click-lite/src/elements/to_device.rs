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
    /// The built-in router has seen to that, and what a kernel sends is the kernel's business.
    checks_device: bool,
    count: u64,
}

fn make(arguments: &Arguments) -> Result<Box<dyn Element>, String> {
    let port = arguments.read_any("DEVNAME", |name| arguments.around.port(name))?;
    Ok(Box::new(ToDevice {
        port,
        checks_device: !arguments.around.takes_offload_packets,
        count: 0,
    }))
}

impl Element for ToDevice {
    fn push(&mut self, _: usize, mut packet: Packet, cx: &mut Context) {
        let port =
            self.port.unwrap_or(Some(packet.notes().port)).map(|port| &cx.network.ports[port]);
        let Some((port, (next, _))) = port.and_then(|port| Some((port, port.leaving?))) else {
            return cx.lose(packet, DropReason::InterfaceDown);
        };
        let (node, is_transit) = (port.node, packet.notes().local.is_transit);
        if !packet.settle() {
            return cx.lose(packet, DropReason::Malformed);
        }
        if self.checks_device {
            let device = cx.network.nodes[node].table.interfaces[port.interface].device;
            match device.map(|device| device.mtu as usize + ethernet::HEADER_LEN + VLAN_TAG) {
                None if is_transit => return cx.lose(packet, DropReason::InterfaceDown),
                Some(most) if packet.frame().len() > most => {
                    return cx.lose(packet, DropReason::TooBig);
                }
                _ => {}
            }
        }
        let packets = packet.notes().size.packets;
        self.count += packets;
        cx.network.counters.nodes[node].forwarded += if is_transit { packets } else { 0 };
        cx.send(next, packet);
    }

    fn read(&self, _: &str) -> Option<String> {
        Some(self.count.to_string())
    }
}
