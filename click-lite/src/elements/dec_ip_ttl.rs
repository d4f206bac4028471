use crate::click::{Class, Handler};
use crate::element::{Context, Element};
use crate::packet::Packet;
use crate::packet::ipv4::{self, Ipv4};
use crate::packet::ipv6::{self, Ipv6};

pub(super) const DEC_IP_TTL: Class = Class::new(
    "DecIPTTL",
    "Takes one from an IPv4 packet's TTL, and mends its checksum. One that would expire leaves unchanged by output 1.",
    |_| Ok(Box::new(Decrement { step: of_ipv4, drops: 0 })),
)
.outputs(1, 2)
.handlers(HANDLERS);

pub(super) const DEC_IP6_HLIM: Class = Class::new(
    "DecIP6HLIM",
    "Takes one from an IPv6 packet's hop limit. One that would expire leaves unchanged by output 1.",
    |_| Ok(Box::new(Decrement { step: of_ipv6, drops: 0 })),
)
.outputs(1, 2)
.handlers(HANDLERS);

const HANDLERS: &[Handler] = &[Handler::counter("drops", "the packets that have expired")];

struct Decrement<Step> {
    step: Step,
    drops: u64,
}

impl<Step: Fn(&mut [u8]) -> Option<()> + Send> Element for Decrement<Step> {
    fn push(&mut self, _: usize, mut packet: Packet, cx: &mut Context) {
        if (self.step)(packet.ip_mut()).is_some() {
            return cx.emit(0, packet);
        }
        self.drops += packet.notes().size.packets;
        cx.emit(1, packet);
    }

    fn read(&self, _: &str) -> Option<String> {
        Some(self.drops.to_string())
    }
}

#[inline(always)]
pub(crate) fn of_either(ip: &mut [u8]) -> Option<()> {
    of_ipv4(ip).or_else(|| of_ipv6(ip))
}

#[inline(always)]
fn of_ipv4(ip: &mut [u8]) -> Option<()> {
    let ttl = Some(Ipv4::new(ip)?.ttl()).filter(|&ttl| ttl > 1 && ip[0] >> 4 == 4)?;
    ipv4::set_byte(ip, ipv4::TTL, ttl - 1);
    Some(())
}

fn of_ipv6(ip: &mut [u8]) -> Option<()> {
    ip[ipv6::HOP_LIMIT] =
        Some(Ipv6::new(ip)?.hop_limit()).filter(|&limit| limit > 1 && ip[0] >> 4 == 6)? - 1;
    Some(())
}
