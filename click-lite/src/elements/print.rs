use crate::click::{Argument, Arguments, Class, Handler, values};
use crate::element::{Context, Element};
use crate::packet::Packet;

pub(super) const PRINT: Class = Class::new(
    "Print",
    "Writes a line for each packet to `logs/NODE/click.log`: its length, and its first bytes in hexadecimal.",
    make,
)
.arguments(&[
    Argument::optional("LABEL", "", "starts each line"),
    Argument::optional("MAXLENGTH", "24", "how many bytes to show, or `-1` for all"),
    Argument::keyword("TIMESTAMP", "false", "whether to show the seconds since time zero"),
    Argument::keyword("ACTIVE", "true", "with `false`, it writes nothing"),
])
.handlers(&[Handler::setting("active", "that argument")]);

struct Print {
    label: String,
    most_bytes: usize,
    shows_time: bool,
    is_active: bool,
}

fn make(arguments: &Arguments) -> Result<Box<dyn Element>, String> {
    Ok(Box::new(Print {
        label: arguments.read_any("LABEL", |label| Ok(format!("{label}: ")))?.unwrap_or_default(),
        most_bytes: arguments.read("MAXLENGTH", |text| {
            if text == "-1" { Ok(usize::MAX) } else { values::number(text) }
        })?,
        shows_time: arguments.read("TIMESTAMP", values::flag)?,
        is_active: arguments.read("ACTIVE", values::flag)?,
    }))
}

impl Element for Print {
    fn push(&mut self, _: usize, packet: Packet, cx: &mut Context) {
        if self.is_active {
            let (data, time) = (
                packet.data(),
                self.shows_time.then(|| format!("{:.6}: ", cx.elapsed().as_secs_f64())),
            );
            let mut line = format!("{}{}{:4} |", self.label, time.unwrap_or_default(), data.len());
            for word in data[..data.len().min(self.most_bytes)].chunks(4) {
                let digits = word.iter().flat_map(|byte| [byte >> 4, byte & 0xf]);
                line.push(' ');
                line.extend(digits.filter_map(|digit| char::from_digit(digit.into(), 16)));
            }
            cx.log(line);
        }
        cx.emit(0, packet);
    }

    fn read(&self, _: &str) -> Option<String> {
        Some(self.is_active.to_string())
    }

    fn write(&mut self, _: &str, value: &str, _: &mut Context) -> Result<(), String> {
        values::flag(value).map(|is_active| self.is_active = is_active)
    }
}
