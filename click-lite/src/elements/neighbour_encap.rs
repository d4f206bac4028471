use crate::click::{Argument, Arguments, Class};
use crate::counters::DropReason;
use crate::element::{Context, Element};
use crate::packet::Packet;
use crate::packet::ethernet;
use crate::packet::ipv4::Ipv4;

pub(super) const NEIGHBOUR_ENCAP: Class = Class::new(
    "NeighbourEncap",
    "Not in Click, where `ARPQuerier` has this job. Puts an Ethernet header on an IPv4 packet, for the neighbour that\n\
     `StaticIPLookup` or `SetIPAddress` has noted, or else for its destination. It goes by the neighbours that the\n\
     node's kernel knows, which are all those of the experiment. A packet for another leaves by output 1.",
    make,
)
.outputs(1, 2)
.arguments(&[Argument::required("DEVNAME", "the interface, which it also chooses for `ToDevice`")]);

struct NeighbourEncap {
    port: Option<usize>,
}

fn make(arguments: &Arguments) -> Result<Box<dyn Element>, String> {
    Ok(Box::new(NeighbourEncap {
        port: arguments.read("DEVNAME", |name| arguments.around.port(name))?,
    }))
}

impl Element for NeighbourEncap {
    fn push(&mut self, _: usize, mut packet: Packet, cx: &mut Context) {
        let neighbour = packet
            .notes()
            .local
            .destination
            .or(Ipv4::new(packet.data()).map(|ip| ip.destination()));
        let found = self.port.zip(neighbour).and_then(|(slot, neighbour)| {
            let port = &cx.network.ports[slot];
            let interface = &cx.network.nodes[port.node].table.interfaces[port.interface];
            Some((slot, interface.device?.mac, interface.neighbour(neighbour.into())?))
        });
        let Some((port, source, destination)) = found else {
            return cx.reject(packet, DropReason::NoNeighbour);
        };
        let mut header = [0; ethernet::HEADER_LEN];
        ethernet::write_ipv4_header(&mut header, &source, &destination);
        packet.notes_mut().port = port;
        if packet.prepend(&header) {
            cx.emit(0, packet)
        } else {
            cx.lose(packet, DropReason::TooBig)
        }
    }
}
