//! An engine with two more elements, which forward on a flat tag and know nothing of IP.
//!
//! A tagged frame is an Ethernet header, a tag of four bytes, and the whole frame that it carries.

use std::collections::BTreeMap;
use std::process::ExitCode;

use click_lite::{Argument, Arguments, Class, Context, Element, Handler, Packet};

/// To all, from a local address, with the type that IEEE 802 keeps for experiments.
const HEADER: [u8; 14] = [0xff, 0xff, 0xff, 0xff, 0xff, 0xff, 2, 0, 0, 0, 0, 0, 0x88, 0xb5];

const PUSH_TAG: Class = Class::new("PushTag", "Wraps a frame in a tagged one.", |arguments| {
    Ok(Box::new(PushTag(arguments.get("TAG")?)))
})
.arguments(&[Argument::required("TAG", "a number of 32 bits")])
.handlers(&[Handler::setting("tag", "that argument")]);

const TAG_SWITCH: Class = Class::new(
    "TagSwitch",
    "Sends a tagged frame by its tag's output, and discards all others.",
    TagSwitch::make,
)
.outputs(1, Class::ANY)
.arguments(&[Argument::list("ENTRY", "`TAG OUTPUT`")]);

fn main() -> ExitCode {
    click_lite::main(&[PUSH_TAG, TAG_SWITCH])
}

struct PushTag(u32);

impl Element for PushTag {
    fn push(&mut self, _input: usize, mut packet: Packet, cx: &mut Context) {
        if packet.prepend(&self.0.to_be_bytes()) && packet.prepend(&HEADER) {
            cx.emit(0, packet);
        } else {
            cx.discard(packet);
        }
    }

    fn read(&self, _handler: &str) -> Option<String> {
        Some(self.0.to_string())
    }

    fn write(&mut self, _handler: &str, value: &str, _cx: &mut Context) -> Result<(), String> {
        self.0 = value.parse().map_err(|_| format!("`{value}` is not a tag"))?;
        Ok(())
    }
}

struct TagSwitch(BTreeMap<u32, usize>);

impl TagSwitch {
    fn make(arguments: &Arguments) -> Result<Box<dyn Element>, String> {
        let entries = arguments.list().iter().map(|entry| {
            let (tag, output) = entry.split_once(' ').unwrap_or_default();
            match (tag.parse(), output.trim().parse()) {
                (Ok(tag), Ok(output)) if output < arguments.outputs() => Ok((tag, output)),
                _ => Err(format!("`{entry}` is not a tag and a connected output")),
            }
        });
        Ok(Box::new(Self(entries.collect::<Result<_, _>>()?)))
    }
}

impl Element for TagSwitch {
    fn push(&mut self, _input: usize, packet: Packet, cx: &mut Context) {
        let tag = packet.data().strip_prefix(&HEADER).and_then(<[u8]>::first_chunk);
        match tag.and_then(|&tag| self.0.get(&u32::from_be_bytes(tag))) {
            Some(&output) => cx.emit(output, packet),
            None => cx.discard(packet),
        }
    }
}
