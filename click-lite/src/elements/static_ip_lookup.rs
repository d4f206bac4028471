use std::net::Ipv4Addr;

use ipnet::Ipv4Net;
use prefix_trie::PrefixMap;

use crate::click::{Argument, Arguments, Class, Handler, values};
use crate::counters::DropReason;
use crate::element::{Context, Element};
use crate::packet::Packet;

pub(super) const STATIC_IP_LOOKUP: Class = Class::new(
    "StaticIPLookup",
    "Sends an IPv4 packet by the output of the longest prefix that holds the address noted for it, or else its\n\
     destination, and notes the route's gateway. A packet without a route is dropped.",
    make,
)
.outputs(1, Class::ANY)
.arguments(&[Argument::list("ROUTE", "`ADDRESS/MASK [GATEWAY] OUTPUT`")])
.handlers(&[Handler::counter("table", "the routes")]);

struct StaticIpLookup(PrefixMap<Ipv4Net, (Option<Ipv4Addr>, usize)>);

fn make(arguments: &Arguments) -> Result<Box<dyn Element>, String> {
    let (mut routes, mut outputs) = (PrefixMap::new(), 0);
    for route in arguments.list() {
        let (prefix, gateway, output) = match Vec::from_iter(route.split_whitespace())[..] {
            [prefix, output] | [prefix, "-" | "0.0.0.0", output] => (prefix, None, output),
            [prefix, gateway, output] => (prefix, Some(arguments.around.address(gateway)?), output),
            _ => return Err(format!("`{route}` is not `ADDRESS/MASK [GATEWAY] OUTPUT`")),
        };
        let (prefix, output) =
            (arguments.around.prefix(prefix)?, usize::from(values::number::<u16>(output)?));
        if routes.insert(prefix, (gateway, output)).is_some() {
            return Err(format!("there are two routes to {prefix}"));
        }
        outputs = outputs.max(output + 1);
    }
    // Click's users connect an output for each interface, whether or not a route leads there.
    arguments.need_outputs(outputs.max(arguments.outputs()))?;
    Ok(Box::new(StaticIpLookup(routes)))
}

impl Element for StaticIpLookup {
    fn push(&mut self, _: usize, mut packet: Packet, cx: &mut Context) {
        let destination =
            packet.notes().local.destination.or(packet.ipv4().map(|ip| ip.destination()));
        match destination.and_then(|destination| self.0.get_lpm(&destination.into())) {
            Some((_, &(gateway, output))) => {
                packet.notes_mut().local.destination = gateway.or(destination);
                cx.emit(output, packet);
            }
            None => cx.lose(packet, DropReason::NoRoute),
        }
    }

    fn read(&self, _: &str) -> Option<String> {
        let routes = self.0.iter().map(|(prefix, (gateway, output))| {
            format!(
                "{prefix} {} {output}",
                gateway.map_or("-".into(), |gateway| gateway.to_string())
            )
        });
        Some(Vec::from_iter(routes).join(", "))
    }
}
