use crate::click::{Argument, Arguments, Class, values};
use crate::element::{Context, Element};
use crate::packet::Packet;

pub(super) const TEE: Class =
    Class::new("Tee", "Sends a copy of each packet by each output.", make)
        .outputs(1, Class::ANY)
        .arguments(&[Argument::optional("N", "", "how many outputs it must have")]);

struct Tee;

fn make(arguments: &Arguments) -> Result<Box<dyn Element>, String> {
    arguments.read_any("N", |text| arguments.need_outputs(values::number(text)?))?;
    Ok(Box::new(Tee))
}

impl Element for Tee {
    fn push(&mut self, _: usize, packet: Packet, cx: &mut Context) {
        let last = cx.outputs.len().saturating_sub(1);
        for output in 0..last {
            cx.copy(&packet).into_iter().for_each(|copy| cx.emit(output, copy));
        }
        cx.emit(last, packet);
    }
}
