use crate::click::{Argument, Class, Handler, values};
use crate::element::{Context, Element};
use crate::packet::Packet;

pub(super) const PAINT: Class = Class::new(
    "Paint",
    "Gives a packet a colour, which lasts until it leaves the node.",
    |arguments| Ok(Box::new(Paint(arguments.read("COLOR", values::number)?))),
)
.arguments(&[Argument::required("COLOR", "from 0 to 255")])
.handlers(&[Handler::setting("color", "that argument")]);

pub(super) const PAINT_SWITCH: Class = Class::new(
    "PaintSwitch",
    "Sends a packet by the output that has the number of its colour.",
    |_| Ok(Box::new(PaintSwitch)),
)
.outputs(1, Class::ANY);

struct Paint(u8);

struct PaintSwitch;

impl Element for Paint {
    fn push(&mut self, _: usize, mut packet: Packet, cx: &mut Context) {
        packet.set_paint(self.0);
        cx.emit(0, packet);
    }

    fn read(&self, _: &str) -> Option<String> {
        Some(self.0.to_string())
    }

    fn write(&mut self, _: &str, value: &str, _: &mut Context) -> Result<(), String> {
        values::number(value).map(|colour| self.0 = colour)
    }
}

impl Element for PaintSwitch {
    fn push(&mut self, _: usize, packet: Packet, cx: &mut Context) {
        cx.emit(packet.paint().into(), packet);
    }
}
