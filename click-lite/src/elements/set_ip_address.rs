use std::net::Ipv4Addr;

use crate::click::{Argument, Class};
use crate::element::{Context, Element};
use crate::packet::Packet;

pub(super) const SET_IP_ADDRESS: Class = Class::new(
    "SetIPAddress",
    "Notes the address that a packet is to go to next. The packet itself stays as it is.",
    |arguments| {
        Ok(Box::new(SetIpAddress(arguments.read("IPADDR", |text| arguments.around.address(text))?)))
    },
)
.arguments(&[Argument::required("IPADDR", "an IPv4 address")]);

struct SetIpAddress(Ipv4Addr);

impl Element for SetIpAddress {
    fn push(&mut self, _: usize, mut packet: Packet, cx: &mut Context) {
        packet.notes_mut().local.destination = Some(self.0);
        cx.emit(0, packet);
    }
}
