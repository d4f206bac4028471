//! Makes nodes, links and LANs of routers and the segments between them.

use std::collections::BTreeSet;

use indexmap::IndexSet;
use ipnet::IpNet;
use node_agent::api::{Family, MTUS};
use serde_json::json;

use super::ios::short_name;
use super::model::{Circuit, Igp, Port, Router, is_loopback};
use super::protocols;
use super::sessions::{Sessions, is_reflector};
use super::wiring::{self, End};
use crate::experiment::size::MOST_LINKS;
use crate::experiment::usable;
use crate::import::addresses::{Claims, by_end, is_of};
use crate::import::draft::both_ways;
use crate::import::names::Names;
use crate::import::{Draft, Entry, Outcome};
use crate::json::{filled_keys, one_or_many};

const USUAL_MTU: u32 = 1500;
/// OSPF's, in seconds.
const USUAL_HELLO: u32 = 10;

struct Builder<'a> {
    routers: &'a [Router<'a>],
    names: Vec<String>,
    sessions: Sessions<'a>,
    claims: Claims,
    /// By router.
    interfaces: Vec<Names>,
    /// The addresses that have been given a place, or a note.
    settled: BTreeSet<(End, IpNet)>,
    /// The routers of each segment that has addresses.
    joined: Vec<Vec<usize>>,
    draft: Draft,
}

pub fn draft<'a>(routers: &'a [Router<'a>], labels: &[&str]) -> Outcome<Draft> {
    let (segments, mut names) = (wiring::segments(routers, labels), Names::of_nodes());
    let (claims, settled, joined, draft) = Default::default();
    let interfaces = routers.iter().map(|_| Names::of_interfaces()).collect();
    let sessions = Sessions::of(routers, &segments);
    let mut this = Builder {
        routers,
        names: names.give_all(labels),
        sessions,
        claims,
        interfaces,
        settled,
        joined,
        draft,
    };
    for (count, ends) in segments.iter().enumerate() {
        let place = this.port(ends[0]).place;
        place.0.admit(place.1, count, MOST_LINKS, "links")?;
        this.add_segment(ends, &mut names);
    }
    let (general, own) = protocols::of(routers, &mut this.draft.remarks);
    let wired = BTreeSet::from_iter(segments.iter().flatten().copied());
    for (index, routing) in own.into_iter().enumerate() {
        // One without a protocol, at the edge of routers that have one, is served as a host is.
        let is_host = routing == Some(json!("static"))
            && wired.range((index, 0)..(index + 1, 0)).count() == 1;
        let role = if is_host { json!({"kind": "host"}) } else { json!({"routing": routing}) };
        let node = this.node(index, &wired).with(filled_keys(role));
        this.draft.nodes.insert(this.names[index].clone(), node);
    }
    this.sessions.note_differences(routers, &this.names, &this.joined);
    let ports =
        routers.iter().flat_map(|it| it.ports.values()).filter(|port| port.absence.is_none());
    let has_ipv6 = ports.flat_map(|port| &port.addresses).any(|it| is_of(Family::Ipv6, it.0));
    this.draft.top = filled_keys(
        json!({"addressing": has_ipv6.then(|| json!({"ipv6": "auto"})), "routing": general}),
    );
    Ok(this.draft)
}

impl<'a> Builder<'a> {
    fn port(&self, (router, port): End) -> &'a Port<'a> {
        &self.routers[router].ports[port]
    }

    /// That of its router's interior protocol, if that runs on it.
    fn circuit(&self, end: End) -> Option<&'a Circuit<'a>> {
        Some(&self.port(end).circuits[self.routers[end.0].igp()? as usize])
            .filter(|circuit| circuit.is_on)
    }

    fn add_segment(&mut self, ends: &[End], names: &mut Names) {
        let members = Vec::from_iter(ends.iter().map(|&(router, port)| {
            let label = self.routers[router].ports.get_index(port).map_or("", |it| it.0);
            format!(
                "{}:{}",
                self.names[router],
                self.interfaces[router].give(short_name(label).trim_end_matches(".0"))
            )
        }));
        let is_routed = self.is_routed(ends);
        let addresses = self.addresses(ends, is_routed);
        let area = ends
            .iter()
            .find_map(|&end| self.circuit(end))
            .map(|it| it.area)
            .filter(|&it| is_routed && it != 0);
        let rest = filled_keys(
            json!({"subnet": (!is_routed).then_some("none"), "addresses": by_end(&addresses), "area": area, "mtu": self.mtu(ends)}),
        );
        let weights = Vec::from_iter(ends.iter().map(|&end| {
            let cost = self.circuit(end).and_then(|it| it.cost).filter(|_| is_routed);
            if cost == Some(0) {
                self.port(end).place.note("no link can have the weight 0, so this one has 1");
            }
            filled_keys(json!({"weight": cost.map(|cost| cost.max(1))}))
        }));
        self.joined.extend(is_routed.then(|| ends.iter().map(|end| end.0).collect()));
        let descriptions = Vec::from_iter(
            ends.iter().filter_map(|&end| Some(self.port(end).description.as_ref()?.0.as_str())),
        );
        let remark = Some(descriptions.join("; ")).filter(|it| !it.is_empty());
        if let [forward, reverse] = &weights[..] {
            let link = Entry::new(json!({"ends": members}))
                .with(both_ways([forward.clone(), reverse.clone()]));
            return self.draft.links.push(Entry { remark, ..link.with(rest) });
        }
        let lan = Entry::new(json!({"name": names.give("lan"), "members": members})).with(rest);
        let each = ends
            .iter()
            .zip(weights)
            .map(|(end, it)| (self.names[end.0].as_str(), [it.clone(), it]));
        self.draft.add_lan(Entry { remark, ..lan }, &Vec::from_iter(each));
    }

    /// vini runs a protocol on every link that has addresses, so one on which the routers run none gets no addresses.
    fn is_routed(&self, ends: &[End]) -> bool {
        // Neighbours under OSPF agree on their hellos too.
        let voice = |end: End| {
            let (igp, circuit) =
                (self.routers[end.0].igp(), self.circuit(end).filter(|it| !it.is_passive)?);
            Some((
                igp,
                circuit.area,
                (igp == Some(Igp::Ospf)).then(|| circuit.hello.map_or(USUAL_HELLO, |it| it.0)),
            ))
        };
        let asn = |end: End| self.routers[end.0].bgp.map(|it| it.0);
        let is_plain = |end: End| self.routers[end.0].igp().is_none() && asn(end).is_none();
        let is_heard = |near: End| {
            ends.iter().any(|&far| {
                let has_session = self.sessions.has(near.0, far.0)
                    && (asn(near) != asn(far) || self.routers[near.0].igp().is_none());
                far != near
                    && (voice(near).is_some() && voice(near) == voice(far)
                        || has_session
                        || is_plain(near)
                        || is_plain(far))
            })
        };
        let unheard = Vec::from_iter(ends.iter().copied().filter(|&end| !is_heard(end)));
        for &end in &unheard {
            let protocol =
                self.routers[end.0].igp().map_or("BGP", |igp| igp.protocol().traits().title);
            self.port(end).place.note(match unheard.len() == ends.len() {
                true => format!("{protocol} has no neighbour here, so the link gets `subnet: none`, and no route takes it"),
                false => format!("{protocol} has no neighbour here, but vini runs it for all members of a LAN"),
            });
        }
        unheard.len() < ends.len()
    }

    /// For each family, those of all ends.
    fn addresses(&mut self, ends: &[End], is_routed: bool) -> Vec<Vec<IpNet>> {
        let each = Family::ALL.into_iter().filter_map(|family| {
            let first = |&end: &End| {
                self.routers[end.0].ports[end.1].addresses.iter().find(|it| is_of(family, it.0))
            };
            let own = ends.iter().map(first).collect::<Option<Vec<_>>>()?;
            self.settled.extend(ends.iter().zip(&own).map(|(&end, it)| (end, it.0)));
            let stated = Vec::from_iter(
                ends.iter().zip(&own).map(|(end, it)| (self.names[end.0].as_str(), it.0)),
            );
            let is_numbered = is_routed && own[0].0.prefix_len() < own[0].0.max_prefix_len();
            let claimed = is_numbered.then(|| self.claims.subnet(&stated))?;
            claimed
                .map_err(|why| own[0].1.note(format!("the link gets other addresses, as {why}")))
                .ok()?;
            Some(own.iter().map(|it| it.0).collect())
        });
        each.collect()
    }

    fn mtu(&self, ends: &[End]) -> Option<u32> {
        let own = |&end: &End| self.port(end).mtu.unwrap_or(USUAL_MTU);
        let least = ends.iter().map(own).min()?.clamp(*MTUS.start(), *MTUS.end());
        for &end in ends.iter().filter(|end| own(end) != least) {
            self.port(end).place.note(format!(
                "a link has one MTU, so this one gets the other end's {least}, not {}",
                own(&end)
            ));
        }
        Some(least).filter(|&mtu| mtu != USUAL_MTU)
    }

    /// It goes by its first loopback address of each family, and announces its other subnets if routing has them.
    fn node(&mut self, index: usize, wired: &BTreeSet<End>) -> Entry {
        let (router, mut own) = (&self.routers[index], Vec::<IpNet>::new());
        let mut announced = IndexSet::<IpNet>::from_iter(router.networks.iter().copied());
        for (place, (name, port)) in router.ports.iter().enumerate() {
            let end = (index, place);
            if let Some(why) = port.absence {
                if !why.is_empty() {
                    port.place.note(format!("an interface is left out, as {why}"));
                }
                continue;
            } else if !wired.contains(&end) && !is_loopback(name) && port.addresses.is_empty() {
                port.place.note("an interface is left out, as neither a subnet nor its name or description tells its neighbour");
            }
            let is_in_routing = router.announces_connected || self.circuit(end).is_some();
            for &(address, place) in
                port.addresses.iter().filter(|it| !self.settled.contains(&(end, it.0)))
            {
                let is_first = Family::ALL
                    .iter()
                    .any(|&it| is_of(it, address) && !own.iter().any(|&own| is_of(it, own)));
                if is_loopback(name) && is_first {
                    match self.claims.of_node(&self.names[index], address.addr()) {
                        Ok(()) => own.push(address),
                        Err(why) => {
                            place.note(format!("the router gets another address, as {why}"))
                        }
                    }
                } else if wired.contains(&end) {
                    place.note("a link has one subnet of each family, on all its ends, so this address is left out");
                } else if usable(address).is_ok()
                    && (is_in_routing || announced.contains(&address.trunc()))
                {
                    announced.insert(address.trunc());
                    place.note(format!(
                        "no other router is in {}, which becomes a prefix under `announce`",
                        address.trunc()
                    ));
                } else {
                    place.note(format!(
                        "no other router is in {}, and routing lacks it, so it is left out",
                        address.trunc()
                    ));
                }
            }
        }
        // A router's own address is announced in any case.
        announced.retain(|&it| {
            (it.prefix_len() == 0 || usable(it).is_ok())
                && !own.iter().any(|own| IpNet::from(own.addr()) == it)
        });
        let label = router
            .hostnames
            .first()
            .map(|it| it.0)
            .filter(|&it| it != self.names[index] && router.hostnames.len() == 1);
        let keys = json!({
            "address": one_or_many(own.iter().map(|it| it.addr().to_string())),
            "asn": router.bgp.map(|it| it.0),
            "reflector": is_reflector(router).then_some(true),
            "announce": one_or_many(announced.iter().map(IpNet::to_string)),
        });
        Entry { remark: label.map(Into::into), ..Entry::new(keys) }
    }
}
