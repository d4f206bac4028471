use crate::click::{Argument, Arguments, Class, values};
use crate::counters::DropReason;
use crate::element::{Context, Element};
use crate::packet::Packet;

pub(super) const ETHER_ENCAP: Class =
    Class::new("EtherEncap", "Puts an Ethernet header in front of a packet.", make).arguments(&[
        Argument::required("ETHERTYPE", "such as `0x0800`"),
        Argument::required("SRC", "an Ethernet address"),
        Argument::required("DST", "an Ethernet address"),
    ]);

struct EtherEncap(Vec<u8>);

fn make(arguments: &Arguments) -> Result<Box<dyn Element>, String> {
    let mac = |name| arguments.read(name, |text| arguments.around.mac(text));
    let ethertype = arguments.read("ETHERTYPE", values::number::<u16>)?.to_be_bytes();
    Ok(Box::new(EtherEncap([&mac("DST")?[..], &mac("SRC")?, &ethertype].concat())))
}

impl Element for EtherEncap {
    fn push(&mut self, _: usize, mut packet: Packet, cx: &mut Context) {
        if packet.prepend(&self.0) {
            cx.emit(0, packet)
        } else {
            cx.lose(packet, DropReason::TooBig)
        }
    }
}
