use crate::click::{Argument, Arguments, Class};
use crate::counters::DropReason;
use crate::element::{Context, Element};
use crate::packet::Packet;

pub(super) const TO_HOST: Class = Class::new(
    "ToHost",
    "Hands frames to the node's kernel, as if they had arrived on an interface.",
    make,
)
.outputs(0, 0)
.arguments(&[Argument::optional("DEVNAME", "", "the interface. Without it, the packet's own")]);

struct ToHost {
    port: Option<Option<usize>>,
}

fn make(arguments: &Arguments) -> Result<Box<dyn Element>, String> {
    Ok(Box::new(ToHost {
        port: arguments.read_any("DEVNAME", |name| arguments.around.port(name))?,
    }))
}

impl Element for ToHost {
    fn push(&mut self, _: usize, mut packet: Packet, cx: &mut Context) {
        match self.port.unwrap_or(Some(packet.notes().port)) {
            None => cx.lose(packet, DropReason::InterfaceDown),
            Some(_) if !packet.settle() => cx.lose(packet, DropReason::Malformed),
            Some(port) => cx.network.to_kernels.push_back((port, packet)),
        }
    }
}
