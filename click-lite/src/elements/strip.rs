use crate::click::{Argument, Arguments, Class, values};
use crate::counters::DropReason;
use crate::element::{Context, Element};
use crate::packet::Packet;

pub(super) const STRIP: Class =
    Class::new("Strip", "Takes bytes off the front of a packet.", |arguments| {
        Ok(Box::new(Strip(length(arguments)?)))
    })
    .arguments(ARGUMENTS);

pub(super) const UNSTRIP: Class = Class::new(
    "Unstrip",
    "Puts back bytes that `Strip` took, and zeros before them.",
    |arguments| Ok(Box::new(Unstrip(length(arguments)?))),
)
.arguments(ARGUMENTS);

const ARGUMENTS: &[Argument] = &[Argument::required("LENGTH", "how many")];

struct Strip(usize);

struct Unstrip(usize);

fn length(arguments: &Arguments) -> Result<usize, String> {
    arguments.read("LENGTH", values::number::<u16>).map(Into::into)
}

impl Element for Strip {
    fn push(&mut self, _: usize, mut packet: Packet, cx: &mut Context) {
        packet.strip(self.0);
        cx.emit(0, packet);
    }
}

impl Element for Unstrip {
    fn push(&mut self, _: usize, mut packet: Packet, cx: &mut Context) {
        if packet.unstrip(self.0) {
            cx.emit(0, packet)
        } else {
            cx.lose(packet, DropReason::TooBig)
        }
    }
}
