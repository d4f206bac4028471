//! The lines under `router bgp`.

use std::net::{IpAddr, Ipv4Addr};

use indexmap::IndexMap;
use ipnet::{IpNet, Ipv4Net};

use super::interfaces::masked;
use crate::import::Outcome;
use crate::import::routers::model::{MOST_NEIGHBOURS, Place, Router, Session};

#[derive(Default)]
pub struct Bgp<'a> {
    /// By address, interface or group.
    neighbours: IndexMap<&'a str, Neighbour<'a>>,
    /// Inside an address family other than plain unicast, such as a VRF's.
    is_skipping: bool,
}

struct Neighbour<'a> {
    place: Place<'a>,
    group: Option<&'a str>,
    asn: Option<u32>,
    is_group: bool,
    is_client: bool,
    is_closed: bool,
}

impl<'a> Bgp<'a> {
    /// Returns whether the line is carried over, or has its note.
    pub fn follow(
        &mut self,
        router: &mut Router<'a>,
        words: &[&'a str],
        place: Place<'a>,
    ) -> Outcome<bool> {
        match *words {
            ["exit-address-family"]
            | ["address-family", "ipv4" | "ipv6"]
            | ["address-family", "ipv4" | "ipv6", "unicast"] => self.is_skipping = false,
            _ if self.is_skipping || matches!(words, ["address-family", ..] | ["vrf", _]) => {
                self.is_skipping = true;
                place.note("of BGP, only plain unicast is carried over");
            }
            ["neighbor", name, ref rest @ ..] => self.neighbour(name, rest, place)?,
            ["network", address, "mask", mask] => {
                router.networks.push(masked(address, mask, place)?.trunc())
            }
            ["network", prefix] if prefix.contains('/') => {
                router.networks.push(place.parse::<IpNet>(prefix, "a prefix")?.trunc())
            }
            ["network", address] => {
                let address: Ipv4Addr = place.parse(address, "an address")?;
                let by_class = 8 * (1 + address.to_bits().leading_ones().min(2) as u8);
                router.networks.push(Ipv4Net::new_assert(address, by_class).trunc().into());
            }
            ["redistribute", "connected"] => router.announces_connected = true,
            [.., "router-id", _] => place.pass_over_id(),
            ["no", "synchronization" | "auto-summary"] | ["no", "bgp", "ebgp-requires-policy"] => {}
            _ => return Ok(false),
        }
        Ok(true)
    }

    pub fn finish(self, router: &mut Router<'a>) {
        for (name, own) in self.neighbours.iter().filter(|it| !it.1.is_group) {
            let layers =
                || [own].into_iter().chain(own.group.and_then(|group| self.neighbours.get(group)));
            if layers().any(|it| it.is_closed) {
                own.place.note("a session that is shut down is left out");
                continue;
            }
            let (asn, is_client) =
                (layers().find_map(|it| it.asn), layers().any(|it| it.is_client));
            router.sessions.push(Session {
                place: own.place,
                peer: name.parse::<IpAddr>().map_err(|_| *name),
                asn,
                is_client,
            });
        }
    }

    fn neighbour(&mut self, name: &'a str, words: &[&'a str], place: Place<'a>) -> Outcome<()> {
        place.0.admit(place.1, self.neighbours.len(), MOST_NEIGHBOURS, "neighbours")?;
        let fresh = Neighbour {
            place,
            group: None,
            asn: None,
            is_group: false,
            is_client: false,
            is_closed: false,
        };
        let own = self.neighbours.entry(name).or_insert(fresh);
        match *words {
            ["peer-group"] | ["peer", "group"] => own.is_group = true,
            [.., "peer-group", group] | ["peer", "group", group] => own.group = Some(group),
            ["route-reflector-client"] => own.is_client = true,
            ["shutdown"] => own.is_closed = true,
            [.., "remote-as", "external" | "internal" | "auto"] => {}
            [.., "remote-as", asn] => own.asn = Some(place.asn(asn)?),
            ["interface"]
            | ["activate" | "next-hop-self" | "update-source" | "send-community", ..] => {}
            _ => place.pass_over(&format!("neighbor … {}", words.first().unwrap_or(&""))),
        }
        Ok(())
    }
}
