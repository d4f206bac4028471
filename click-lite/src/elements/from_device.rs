use crate::click::{Argument, Arguments, Class, Handler, Role};
use crate::counters::DropReason;
use crate::element::{Context, Element};
use crate::packet::Packet;
use crate::packet::offload;
use crate::packet::segment::segment;

pub(super) const FROM_DEVICE: Class = Class::new(
    "FromDevice",
    "Gives the frames that arrive on an interface. Those of an interface without one go to the node's kernel.",
    |arguments| make(arguments, true),
)
.inputs(0, 0)
.arguments(&[Argument::optional("DEVNAME", "", "the interface. Without it, all that have no other `FromDevice`")])
.handlers(HANDLERS)
.role(Role::FromDevice);

pub(super) const FROM_HOST: Class = Class::new(
    "FromHost",
    "Gives the frames that the node's kernel sends on an interface. Those of an interface without one go straight\n\
     to its link. Unlike Click's, it makes no device of its own.",
    |arguments| make(arguments, false),
)
.inputs(0, 0)
.arguments(&[Argument::optional("DEVNAME", "", "the interface. Without it, all that have no other `FromHost`")])
.handlers(HANDLERS)
.role(Role::FromHost);

const HANDLERS: &[Handler] = &[Handler::counter("count", "the frames that it has given")];

/// It gives real packets, with their checksums done.
struct Entrance {
    is_transit: bool,
    segments: Vec<Packet>,
    count: u64,
}

fn make(arguments: &Arguments, is_transit: bool) -> Result<Box<dyn Element>, String> {
    arguments.read_any("DEVNAME", |name| arguments.around.port(name))?;
    Ok(Box::new(Entrance { is_transit, segments: Vec::new(), count: 0 }))
}

impl Element for Entrance {
    fn push(&mut self, _: usize, mut packet: Packet, cx: &mut Context) {
        self.count += packet.notes().size.packets;
        packet.notes_mut().local.is_transit = self.is_transit;
        packet.notes_mut().stamp = cx.time;
        segment(packet, &mut cx.network.pool, &mut self.segments);
        for mut packet in self.segments.drain(..) {
            match offload::finish(packet.raw_mut()) {
                Some(()) => cx.emit(0, packet),
                None => cx.lose(packet, DropReason::Malformed),
            }
        }
    }

    fn read(&self, _: &str) -> Option<String> {
        Some(self.count.to_string())
    }
}
