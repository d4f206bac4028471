//! The configurations of Junos, with braces or as `set` commands.

use std::collections::{BTreeMap, BTreeSet};
use std::net::IpAddr;

use indexmap::IndexMap;

use super::braces::{MOST_WORDS, statements};
use super::model::{
    Circuit, Kind, MBIT, MOST_NEIGHBOURS, MOST_PORTS, Place, Router, SHUT_DOWN, Session,
    USUAL_METRIC,
};
use crate::import::{Outcome, Source};

const HOUSEKEEPING: [&str; 6] =
    ["version", "system", "snmp", "chassis", "event-options", "services"];
/// What Junos counts in an Ethernet interface's MTU beside the packet.
const ETHERNET_HEADER: u32 = 14;
/// In kbit/s, by the starts of their names.
const BANDWIDTHS: [(&str, u64); 7] = [
    ("t1-", 1_544),
    ("e1-", 2_048),
    ("t3-", 44_736),
    ("fe-", 100_000),
    ("ge-", 1_000_000),
    ("xe-", 10_000_000),
    ("et-", 100_000_000),
];

#[derive(Default)]
struct Parser<'a> {
    router: Router<'a>,
    /// By `Kind`, and then by interface or `all`. Those that are disabled are not on.
    circuits: [IndexMap<String, Circuit<'a>>; 3],
    references: [Option<u64>; 3],
    is_level_1: bool,
    asn: Option<u32>,
    /// By address: its first line and its group.
    neighbours: IndexMap<&'a str, (Place<'a>, &'a str)>,
    /// These two are of groups and of neighbours.
    clusters: BTreeSet<&'a str>,
    peers_asns: BTreeMap<&'a str, u32>,
}

pub fn is_it(text: &str) -> bool {
    let starts = [
        "interfaces {",
        "system {",
        "protocols {",
        "set interfaces ",
        "set system ",
        "set protocols ",
    ];
    text.lines().any(|line| starts.iter().any(|start| line.starts_with(start)))
}

pub fn read(file: &Source) -> Outcome<Router<'_>> {
    let mut parser = Parser::default();
    let each = file.lines().filter_map(|(_, line)| line.strip_prefix("deactivate "));
    let deactivated = BTreeSet::from_iter(
        each.map(|rest| Vec::from_iter(rest.split_whitespace().take(MOST_WORDS))),
    );
    statements(file, &mut |words, at| {
        let place = Place(file, at);
        let words = words.strip_prefix(&["set"]).unwrap_or(words);
        if words.contains(&"inactive:")
            || words[0] == "deactivate"
            || (1..=words.len()).any(|it| deactivated.contains(&words[..it]))
        {
            place.note("what is inactive is left out");
        } else if let Some(rest) = parser.follow(words, place)? {
            match HOUSEKEEPING.contains(&words[0]) {
                true => place.pass_over_housekeeping(),
                false => place.pass_over(&rest),
            }
        }
        Ok(())
    })?;
    Ok(parser.finish())
}

impl<'a> Parser<'a> {
    /// Here and below, returns the keywords of a statement that is not carried over.
    fn follow(&mut self, words: &[&'a str], place: Place<'a>) -> Outcome<Option<String>> {
        match *words {
            ["system", "host-name", name] | ["groups", "re0", "system", "host-name", name] => {
                self.router.hostnames.push((name, place))
            }
            ["interfaces", name, "unit", unit, ref rest @ ..] => {
                return self.unit(&format!("{name}.{unit}"), rest, place);
            }
            ["interfaces", name, ref rest @ ..] if name.contains('.') => {
                return self.unit(name, rest, place);
            }
            ["interfaces", name, ref rest @ ..] => return self.device(name, rest, place),
            ["routing-options", "autonomous-system", asn, ..] => self.asn = Some(place.asn(asn)?),
            ["routing-options", "router-id", _] => place.pass_over_id(),
            ["routing-instances", _, "interface", name] => {
                self.router.port(&with_unit(name), place)?.absence = Some("it is in a VRF")
            }
            [
                "protocols",
                protocol @ ("ospf" | "ospf3"),
                "area",
                area,
                "interface",
                name,
                ref rest @ ..,
            ] => {
                self.circuit(kind_of(protocol), name, place)?.area = place.area(area)?;
                return self.interface(protocol, name, rest, place);
            }
            ["protocols", "ospf" | "ospf3", "area", _, keyword, ..] => {
                return Ok(Some(format!("protocols ospf area … {keyword}")));
            }
            ["protocols", "isis", "interface", name, ref rest @ ..] => {
                return self.interface("isis", name, rest, place);
            }
            ["protocols", "isis", "level", level, "disable"] => self.is_level_1 = level == "2",
            ["protocols", "isis", "level", _, "wide-metrics-only"] => {}
            ["protocols", protocol @ ("ospf" | "ospf3" | "isis"), "reference-bandwidth", rate] => {
                self.references[kind_of(protocol) as usize] = Some(rate_of(rate, place)?)
            }
            ["protocols", "bgp", "group", group, ref rest @ ..] => {
                return self.group(group, rest, place);
            }
            ["protocols", protocol @ ("ospf" | "ospf3" | "isis" | "bgp"), keyword, ..] => {
                return Ok(Some(format!("protocols {protocol} {keyword}")));
            }
            [first @ ("protocols" | "routing-options"), second, ..] => {
                return Ok(Some(format!("{first} {second}")));
            }
            _ => return Ok(Some(words[0].into())),
        }
        Ok(None)
    }

    fn unit(&mut self, name: &str, words: &[&'a str], place: Place<'a>) -> Outcome<Option<String>> {
        let port = self.router.port(name, place)?;
        match *words {
            ["family", "inet" | "inet6", "address", address, ref rest @ ..] => {
                let own = address
                    .parse::<IpAddr>()
                    .map(Into::into)
                    .or_else(|_| place.parse(address, "an address"))?;
                port.add_address(own, place, rest == ["primary"])?;
                if !matches!(rest, [] | ["primary" | "preferred"]) {
                    return Ok(Some(format!("address … {}", rest[0])));
                }
            }
            ["family", "inet", "mtu", mtu] => port.mtu = Some(place.parse(mtu, "an MTU")?),
            ["description", text] => port.description = Some((text.into(), place)),
            ["bandwidth", rate] => port.bandwidth = Some(rate_of(rate, place)?),
            ["disable"] => port.absence = Some(SHUT_DOWN),
            ["family", "iso", "address", _] => place.pass_over_id(),
            [] | ["family", "inet" | "inet6" | "iso"] | ["family", _, "unnumbered-address", ..] => {
            }
            ["family", family, ref rest @ ..] => {
                return Ok(Some(format!("family {family} {}", rest.first().unwrap_or(&""))));
            }
            [keyword, ..] => return Ok(Some(format!("unit … {keyword}"))),
        }
        Ok(None)
    }

    fn interface(
        &mut self,
        protocol: &str,
        name: &str,
        words: &[&'a str],
        place: Place<'a>,
    ) -> Outcome<Option<String>> {
        let circuit = self.circuit(kind_of(protocol), name, place)?;
        match *words {
            ["metric", cost] | ["level", "2", "metric", cost] => {
                circuit.cost = Some(place.parse(cost, "a metric")?)
            }
            ["level", "1", "metric", cost] => {
                circuit.low_cost = Some(place.parse(cost, "a metric")?)
            }
            ["level", "2", "disable"] => circuit.is_low = true,
            ["passive"] | ["level", "2", "passive"] => circuit.is_passive = true,
            ["disable"] => circuit.is_on = false,
            [.., "hello-interval", time] => {
                circuit.hello = Some((place.parse(time, "a time")?, place))
            }
            [.., "dead-interval" | "hold-time", time] => {
                circuit.dead = Some((place.parse(time, "a time")?, place))
            }
            [] | ["interface-type", "p2p"] | ["point-to-point"] | ["level", "1", "disable"] => {}
            [keyword, ..] => return Ok(Some(format!("protocols {protocol} … {keyword}"))),
        }
        Ok(None)
    }

    fn group(
        &mut self,
        group: &'a str,
        words: &[&'a str],
        place: Place<'a>,
    ) -> Outcome<Option<String>> {
        let (owner, rest) = match *words {
            ["neighbor", address, ref rest @ ..] => {
                place.0.admit(place.1, self.neighbours.len(), MOST_NEIGHBOURS, "neighbours")?;
                self.neighbours.entry(address).or_insert((place, group));
                (address, rest)
            }
            _ => (group, words),
        };
        match *rest {
            ["cluster", _] => _ = self.clusters.insert(owner),
            ["peer-as", asn] => _ = self.peers_asns.insert(owner, place.asn(asn)?),
            ["local-as", asn] if self.asn.is_none() => self.asn = Some(place.asn(asn)?),
            [] | ["type" | "local-address", _] | ["family", "inet" | "inet6", "unicast"] => {}
            [keyword, ..] => return Ok(Some(format!("protocols bgp … {keyword}"))),
        }
        Ok(None)
    }

    /// What holds for all its units.
    fn device(
        &mut self,
        name: &str,
        words: &[&'a str],
        place: Place<'a>,
    ) -> Outcome<Option<String>> {
        let port = self.router.port(name, place)?;
        match *words {
            ["mtu", mtu] => {
                port.mtu = Some(place.parse::<u32>(mtu, "an MTU")?.saturating_sub(ETHERNET_HEADER))
            }
            ["description", text] => port.description = Some((text.into(), place)),
            ["disable"] => port.absence = Some(SHUT_DOWN),
            [_, "802.3ad", bundle] => port.bundle = Some(bundle.into()),
            _ => return Ok(Some(format!("interfaces … {}", words.first().unwrap_or(&"")))),
        }
        Ok(None)
    }

    fn circuit(&mut self, kind: Kind, name: &str, place: Place) -> Outcome<&mut Circuit<'a>> {
        let all = &mut self.circuits[kind as usize];
        place.0.admit(place.1, all.len(), MOST_PORTS, "interfaces")?;
        Ok(all.entry(with_unit(name)).or_insert(Circuit { is_on: true, ..Circuit::default() }))
    }

    fn finish(mut self) -> Router<'a> {
        self.router
            .inherit(|name| Some(1000 * BANDWIDTHS.iter().find(|it| name.starts_with(it.0))?.1));
        for (name, port) in self.router.ports.iter_mut().filter(|it| it.0.contains('.')) {
            for ((kind, all), reference) in
                Kind::ALL.into_iter().zip(&self.circuits).zip(self.references)
            {
                let own = &mut port.circuits[kind as usize];
                *own = all.get(name).or(all.get("all.0")).copied().unwrap_or_default();
                own.take_level(self.is_level_1);
                match reference.or((kind != Kind::Isis).then_some(100 * MBIT)) {
                    Some(reference) => port.cost_by_bandwidth(name, kind, reference, false),
                    None => _ = own.cost.get_or_insert(USUAL_METRIC),
                }
            }
            port.join_versions_of_ospf();
        }
        for (&address, &(place, group)) in &self.neighbours {
            let is_client = self.clusters.contains(address) || self.clusters.contains(group);
            let asn = self.peers_asns.get(address).or(self.peers_asns.get(group)).copied();
            self.router.sessions.push(Session {
                place,
                peer: address.parse().map_err(|_| address),
                asn,
                is_client,
            });
        }
        match (self.asn, self.router.sessions.first()) {
            (None, Some(first)) => {
                first.place.note("BGP is left out, as the router has no `autonomous-system`")
            }
            (asn, first) => self.router.bgp = asn.zip(first.map(|it| it.place)),
        }
        self.router
    }
}

fn kind_of(protocol: &str) -> Kind {
    match protocol {
        "ospf" => Kind::Ospf,
        "ospf3" => Kind::Ospf6,
        _ => Kind::Isis,
    }
}

fn with_unit(name: &str) -> String {
    if name.contains('.') { name.into() } else { format!("{name}.0") }
}

/// Such as `100g`, in bit/s.
fn rate_of(text: &str, place: Place) -> Outcome<u64> {
    let units = [('k', 1_000), ('m', 1_000_000), ('g', 1_000_000_000)];
    let found = units.iter().find_map(|&(unit, factor)| {
        Some((text.strip_suffix([unit, unit.to_ascii_uppercase()])?, factor))
    });
    let (number, factor) = found.unwrap_or((text, 1));
    Ok(place.parse::<u64>(number, "a bandwidth")?.saturating_mul(factor))
}
