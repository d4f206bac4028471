use crate::click::{Argument, Arguments, Class, Handler, values};
use crate::element::{Context, Element};
use crate::packet::Packet;

pub(super) const SWITCH: Class =
    Class::new("Switch", "Sends all packets by one output, which can be changed.", make)
        .outputs(1, Class::ANY)
        .arguments(&[Argument::optional("OUTPUT", "0", "its number, or `-1` to discard them")])
        .handlers(&[Handler::setting("switch", "that argument")]);

struct Switch(Option<usize>);

fn make(arguments: &Arguments) -> Result<Box<dyn Element>, String> {
    Ok(Box::new(Switch(arguments.read("OUTPUT", |text| choice(text, arguments.outputs()))?)))
}

fn choice(text: &str, outputs: usize) -> Result<Option<usize>, String> {
    match (text != "-1").then(|| values::number(text)).transpose()? {
        Some(output) if output >= outputs => Err(format!("output {output} is not connected")),
        output => Ok(output),
    }
}

impl Element for Switch {
    fn push(&mut self, _: usize, packet: Packet, cx: &mut Context) {
        match self.0 {
            Some(output) => cx.emit(output, packet),
            None => cx.discard(packet),
        }
    }

    fn read(&self, _: &str) -> Option<String> {
        Some(self.0.map_or("-1".into(), |output| output.to_string()))
    }

    fn write(&mut self, _: &str, value: &str, cx: &mut Context) -> Result<(), String> {
        choice(value, cx.outputs.len()).map(|output| self.0 = output)
    }
}
