use crate::click::{Argument, Arguments, Class, Handler, values};
use crate::element::{Context, Element};
use crate::packet::Packet;
use crate::packet::checksum::checksum;
use crate::packet::ipv4::{self, Ipv4};

pub(super) const CHECK_IP_HEADER: Class = Class::new(
    "CheckIPHeader",
    "Checks an IPv4 header's version, lengths and checksum. It notes where the header is and where the packet is\n\
     going, and cuts off any padding. A bad packet leaves by output 1.",
    make,
)
.outputs(1, 2)
.arguments(&[
    Argument::optional("OFFSET", "0", "where the header starts"),
    Argument::keyword("CHECKSUM", "true", "whether to check the checksum"),
])
.handlers(&[Handler::counter("drops", "the bad packets")]);

struct CheckIpHeader {
    offset: usize,
    checks_sum: bool,
    drops: u64,
}

fn make(arguments: &Arguments) -> Result<Box<dyn Element>, String> {
    let offset = arguments.read("OFFSET", values::number::<u16>)?.into();
    Ok(Box::new(CheckIpHeader {
        offset,
        checks_sum: arguments.read("CHECKSUM", values::flag)?,
        drops: 0,
    }))
}

impl Element for CheckIpHeader {
    fn push(&mut self, _: usize, mut packet: Packet, cx: &mut Context) {
        let bytes = packet.data().get(self.offset..).unwrap_or_default();
        let sound = Ipv4::new(bytes).filter(|ip| {
            bytes[0] >> 4 == 4
                && [ipv4::HEADER_LEN, ip.header_len(), ip.total_len(), bytes.len()].is_sorted()
                && (!self.checks_sum || checksum(&bytes[..ip.header_len()]) == 0)
        });
        let Some((padding, destination)) =
            sound.map(|ip| (bytes.len() - ip.total_len(), ip.destination()))
        else {
            self.drops += 1;
            return cx.emit(1, packet);
        };
        packet.truncate(packet.raw().len() - padding);
        let local = &mut packet.notes_mut().local;
        (local.ip, local.destination) = (Some(local.stripped + self.offset), Some(destination));
        cx.emit(0, packet);
    }

    fn read(&self, _: &str) -> Option<String> {
        Some(self.drops.to_string())
    }
}
