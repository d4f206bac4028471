//! The configurations of Junos, with braces or as `set` commands.

use std::collections::BTreeSet;
use std::net::IpAddr;

use indexmap::IndexMap;

use super::model::{Circuit, Igp, MOST_PORTS, Place, Router, Session, USUAL_METRIC, cost_of};
use crate::import::{Outcome, Source};

const MOST_WORDS: usize = 64;
const MOST_NEIGHBOURS: usize = 2000;
const HOUSEKEEPING: [&str; 6] =
    ["version", "system", "snmp", "chassis", "event-options", "services"];
/// What Junos counts in an Ethernet interface's MTU beside the packet.
const ETHERNET_HEADER: u32 = 14;
/// In bit/s, by the starts of their names.
const BANDWIDTHS: [(&str, u64); 6] = [
    ("t1-", 1_544_000),
    ("e1-", 2_048_000),
    ("t3-", 44_736_000),
    ("fe-", 100_000_000),
    ("xe-", 10_000_000_000),
    ("et-", 100_000_000_000),
];

#[derive(Default)]
struct Parser<'a> {
    router: Router<'a>,
    devices: IndexMap<&'a str, Device<'a>>,
    /// By `Igp`, and then by interface or `all`. Those that are disabled are not on.
    circuits: [IndexMap<String, Circuit<'a>>; 2],
    references: [Option<u64>; 2],
    /// IS-IS's, for level 1.
    low_metrics: Vec<(String, u32)>,
    is_level_1: bool,
    asn: Option<u32>,
    /// By address: its first line and its group.
    neighbours: IndexMap<&'a str, (Place<'a>, &'a str)>,
    /// The groups and neighbours that have a `cluster`.
    clusters: Vec<&'a str>,
}

/// What holds for all units of an interface.
#[derive(Default)]
struct Device<'a> {
    mtu: Option<u32>,
    description: Option<(String, Place<'a>)>,
    is_disabled: bool,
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

/// Gives each statement, after the words of the blocks around it.
fn statements<'a>(
    file: &'a Source,
    each: &mut dyn FnMut(&[&'a str], usize) -> Outcome<()>,
) -> Outcome<()> {
    let (mut rest, mut words, mut open) = (&*file.text, Vec::new(), Vec::<(usize, usize)>::new());
    loop {
        rest = rest.trim_start_matches([' ', '\t']);
        let (at, kept) = (file.place_of(rest), open.last().map_or(0, |it| it.0));
        let until = |end: &str, skip: usize| rest[skip..].find(end).map(|it| skip + it + end.len());
        let length = match rest.chars().next() {
            Some('"') => closing_quote(rest),
            Some('/') if rest.starts_with("/*") => until("*/", 2),
            Some('#') => Some(rest.find('\n').unwrap_or(rest.len())),
            Some(c) if c.is_whitespace() || "{};".contains(c) => Some(c.len_utf8()),
            _ => Some(
                rest.find(|c: char| c.is_whitespace() || "{};".contains(c)).unwrap_or(rest.len()),
            ),
        };
        let (token, after) =
            rest.split_at(length.ok_or_else(|| {
                file.fault(at, "this is never closed", "the file may be cut short")
            })?);
        let is_command =
            open.is_empty() && words.first().is_some_and(|it| ["set", "deactivate"].contains(it));
        match token {
            "" | ";" | "}" | "\n" if token != "\n" || is_command => {
                if words.len() > kept && words[kept..] != ["set"] {
                    each(&words, file.place_of(words[kept]))?;
                }
                open.pop_if(|_| token == "}");
                words.truncate(open.last().map_or(0, |it| it.0));
            }
            "{" if open.len() == MOST_WORDS || words.len() >= MOST_WORDS => {
                return Err(file.fault(
                    at,
                    "this is nested too deeply",
                    format!("{MOST_WORDS} words are the most"),
                ));
            }
            "{" => open.push((words.len(), at)),
            _ if token.trim().is_empty() || token.starts_with('#') || token.starts_with("/*") => {}
            _ => words.extend((words.len() < MOST_WORDS).then_some(token.trim_matches('"'))),
        }
        if token.is_empty() {
            return open.last().map_or(Ok(()), |&(_, at)| {
                Err(file.fault(at, "this is never closed", "the file may be cut short"))
            });
        }
        rest = after;
    }
}

fn closing_quote(text: &str) -> Option<usize> {
    let mut letters = text.char_indices().skip(1);
    loop {
        match letters.next()? {
            (at, '"') => return Some(at + 1),
            (_, '\\') => _ = letters.next(),
            _ => {}
        }
    }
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
            ["interfaces", name, "mtu", mtu] => {
                self.device(name, place)?.mtu =
                    Some(place.parse::<u32>(mtu, "an MTU")?.saturating_sub(ETHERNET_HEADER))
            }
            ["interfaces", name, "description", text] => {
                self.device(name, place)?.description = Some((text.into(), place))
            }
            ["interfaces", name, "disable"] => self.device(name, place)?.is_disabled = true,
            ["interfaces", _, keyword, ..] => return Ok(Some(format!("interfaces … {keyword}"))),
            ["routing-options", "autonomous-system", asn, ..] => self.asn = Some(place.asn(asn)?),
            ["routing-options", "router-id", _] => {
                place.note("a router's ID follows from its address")
            }
            ["routing-instances", _, "interface", name] => {
                self.router.port(&with_unit(name), place)?.absence = Some("it is in a VRF")
            }
            ["protocols", "ospf" | "ospf3", "area", area, "interface", name, ref rest @ ..] => {
                self.circuit(Igp::Ospf, name, place)?.area = place.area(area)?;
                return self.interface(Igp::Ospf, name, rest, place);
            }
            ["protocols", "ospf" | "ospf3", "area", _, keyword, ..] => {
                return Ok(Some(format!("protocols ospf area … {keyword}")));
            }
            ["protocols", "isis", "interface", name, ref rest @ ..] => {
                return self.interface(Igp::Isis, name, rest, place);
            }
            ["protocols", "isis", "level", level, "disable"] => self.is_level_1 = level == "2",
            ["protocols", "isis", "level", _, "wide-metrics-only"] => {}
            ["protocols", protocol @ ("ospf" | "ospf3" | "isis"), "reference-bandwidth", rate] => {
                self.references[usize::from(protocol == "isis")] = Some(rate_of(rate, place)?)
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
            ["family", "inet" | "inet6", "address", address, ..] => {
                let own = address
                    .parse::<IpAddr>()
                    .map(Into::into)
                    .or_else(|_| place.parse(address, "an address"))?;
                if port.addresses.last().is_none_or(|last| last.0 != own) {
                    port.addresses.push((own, place));
                }
            }
            ["family", "inet", "mtu", mtu] => port.mtu = Some(place.parse(mtu, "an MTU")?),
            ["description", text] => port.description = Some((text.into(), place)),
            ["bandwidth", rate] => port.bandwidth = Some(rate_of(rate, place)?),
            ["disable"] => port.absence = Some("it is shut down"),
            ["family", "iso", "address", _] => place.note("a router's ID follows from its address"),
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
        igp: Igp,
        name: &str,
        words: &[&'a str],
        place: Place<'a>,
    ) -> Outcome<Option<String>> {
        let circuit = self.circuit(igp, name, place)?;
        match *words {
            ["metric", cost] | ["level", "2", "metric", cost] => {
                circuit.cost = Some(place.parse(cost, "a metric")?)
            }
            ["level", "1", "metric", cost] => {
                self.low_metrics.push((with_unit(name), place.parse(cost, "a metric")?))
            }
            ["passive"] | ["level", "2", "passive"] => circuit.is_passive = true,
            ["disable"] => circuit.is_on = false,
            [.., "hello-interval", time] => {
                circuit.hello = Some((place.parse(time, "a time")?, place))
            }
            [.., "dead-interval" | "hold-time", time] => {
                circuit.dead = Some((place.parse(time, "a time")?, place))
            }
            [] | ["interface-type", "p2p"] | ["point-to-point"] | ["level", "1", "disable"] => {}
            [keyword, ..] => return Ok(Some(format!("protocols {} … {keyword}", igp.word()))),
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
            ["cluster", _] => self.clusters.push(owner),
            ["local-as", asn] if self.asn.is_none() => self.asn = Some(place.asn(asn)?),
            []
            | ["type" | "peer-as" | "local-address", _]
            | ["family", "inet" | "inet6", "unicast"] => {}
            [keyword, ..] => return Ok(Some(format!("protocols bgp … {keyword}"))),
        }
        Ok(None)
    }

    fn device(&mut self, name: &'a str, place: Place) -> Outcome<&mut Device<'a>> {
        place.0.admit(place.1, self.devices.len(), MOST_PORTS, "interfaces")?;
        Ok(self.devices.entry(name).or_default())
    }

    fn circuit(&mut self, igp: Igp, name: &str, place: Place) -> Outcome<&mut Circuit<'a>> {
        let all = &mut self.circuits[igp as usize];
        place.0.admit(place.1, all.len(), MOST_PORTS, "interfaces")?;
        Ok(all.entry(with_unit(name)).or_insert(Circuit { is_on: true, ..Circuit::default() }))
    }

    fn finish(mut self) -> Router<'a> {
        for (name, metric) in self.low_metrics.iter().filter(|_| self.is_level_1) {
            self.circuits[Igp::Isis as usize][name].cost = Some(*metric);
        }
        for (name, port) in &mut self.router.ports {
            if let Some(device) =
                name.rsplit_once('.').and_then(|(device, _)| self.devices.get(device))
            {
                port.mtu = port.mtu.or(device.mtu);
                port.description = port.description.take().or_else(|| device.description.clone());
                port.absence = port.absence.or(device.is_disabled.then_some("it is shut down"));
            }
            let by_name = BANDWIDTHS
                .iter()
                .find(|it| name.starts_with(it.0))
                .map_or(1_000_000_000, |it| it.1);
            let references = [self.references[0].or(Some(100_000_000)), self.references[1]];
            for ((own, all), reference) in
                port.circuits.iter_mut().zip(&self.circuits).zip(references)
            {
                *own = all.get(name).or(all.get("all.0")).copied().unwrap_or_default();
                own.cost.get_or_insert(
                    reference
                        .map_or(USUAL_METRIC, |it| cost_of(it, port.bandwidth.unwrap_or(by_name))),
                );
            }
        }
        for (address, &(place, group)) in &self.neighbours {
            let is_client = self.clusters.contains(address) || self.clusters.contains(&group);
            self.router.sessions.push(Session {
                place,
                peer: address.parse().map_err(|_| *address),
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
