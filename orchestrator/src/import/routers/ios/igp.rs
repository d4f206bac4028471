//! The processes of OSPF and IS-IS, and their lines on interfaces.

use std::collections::BTreeMap;
use std::net::Ipv4Addr;

use indexmap::IndexMap;
use ipnet::{IpNet, Ipv4Net};

use super::interfaces::full_name;
use crate::import::Outcome;
use crate::import::routers::model::{Kind, MBIT, Place, Port, Router, USUAL_METRIC};

const MOST_PROCESSES: usize = 100;
const MOST_NETWORKS: usize = 2000;

#[derive(Default)]
pub struct Interior<'a> {
    /// By their kinds and ids.
    processes: IndexMap<(Kind, Option<&'a str>), Process<'a>>,
    networks: Vec<Network>,
    /// The ids that interfaces name, by the interface's place.
    chosen: BTreeMap<(usize, Kind), &'a str>,
    /// Where an interface itself says that it is not passive.
    active: Vec<usize>,
}

#[derive(Default)]
struct Process<'a> {
    /// In bit/s.
    reference: Option<u64>,
    usual_metric: Option<u32>,
    is_level_1: bool,
    /// Whether interfaces are passive unless named, and those that are named.
    are_passive: bool,
    passive: IndexMap<String, (bool, Place<'a>)>,
}

/// One of OSPF's `network` lines.
struct Network {
    address: u32,
    /// The bits that do not count.
    wildcard: u32,
    area: u32,
    process: usize,
}

impl<'a> Interior<'a> {
    /// Returns its place.
    pub fn process(&mut self, kind: Kind, id: Option<&'a str>, place: Place) -> Outcome<usize> {
        place.0.admit(place.1, self.processes.len(), MOST_PROCESSES, "routing processes")?;
        if self.processes.keys().any(|it| it.0 == kind && it.1 != id) {
            place
                .note("a router's processes of one protocol become one, and so share their routes");
        }
        let entry = self.processes.entry((kind, id));
        let index = entry.index();
        entry.or_default();
        Ok(index)
    }

    /// Here and below, returns whether the line is carried over.
    pub fn on_interface(
        &mut self,
        (index, port): (usize, &mut Port<'a>),
        words: &[&'a str],
        place: Place<'a>,
    ) -> Outcome<bool> {
        let (kind, rest) = match *words {
            ["ip", "ospf", ref rest @ ..] | ["ip", "router", "ospf", ref rest @ ..] => {
                (Kind::Ospf, rest)
            }
            ["ipv6", "ospf" | "ospf6", ref rest @ ..] | ["ospfv3", ref rest @ ..] => {
                (Kind::Ospf6, rest)
            }
            ["isis", ref rest @ ..] | ["ip" | "ipv6", "router", ref rest @ ..] => {
                (Kind::Isis, rest)
            }
            ["no", "ip", "ospf", "passive" | "passive-interface"] => {
                self.active.push(index);
                return Ok(true);
            }
            _ => return Ok(false),
        };
        let circuit = &mut port.circuits[kind as usize];
        match *rest {
            [ref id @ .., "area", area] => {
                (circuit.is_on, circuit.area) = (true, place.area(area)?);
                self.chosen.extend(id.first().map(|&id| ((index, kind), id)));
            }
            ["isis" | "enable", ref id @ ..] if kind == Kind::Isis => {
                circuit.is_on = true;
                self.chosen.extend(id.first().map(|&id| ((index, kind), id)));
            }
            ["cost" | "metric", cost] if cost != "maximum" => {
                circuit.cost = Some(place.parse(cost, "a cost")?)
            }
            ["metric", "level-2", cost] | ["metric", cost, "level-2"] => {
                circuit.cost = Some(place.parse(cost, "a cost")?)
            }
            ["metric", "level-1", cost] | ["metric", cost, "level-1"] => {
                circuit.low_cost = Some(place.parse(cost, "a cost")?)
            }
            ["circuit-type", level] => circuit.is_low = level == "level-1",
            ["passive" | "passive-interface"] => circuit.is_passive = true,
            ["hello-interval", time] if time != "minimal" => {
                circuit.hello = Some((place.parse(time, "a time")?, place))
            }
            ["dead-interval" | "hello-multiplier", number] => {
                circuit.dead = Some((place.parse(number, "a number")?, place))
            }
            // As in vini.
            ["network", "point-to-point"] => {}
            _ => return Ok(false),
        }
        Ok(true)
    }

    pub fn follow(
        &mut self,
        index: usize,
        router: &mut Router<'a>,
        words: &[&'a str],
        place: Place<'a>,
        is_frr: bool,
    ) -> Outcome<bool> {
        let Some((&(kind, _), process)) = self.processes.get_index_mut(index) else {
            return Ok(false);
        };
        place.0.admit(
            place.1,
            self.networks.len().max(process.passive.len()),
            MOST_NETWORKS,
            "`network` or `passive-interface` lines",
        )?;
        match *words {
            ["network", address, wildcard, "area", area] => {
                let [address, wildcard] = [address, wildcard]
                    .map(|it| place.parse::<Ipv4Addr>(it, "an address").map(u32::from));
                // IOS takes a mask in its place.
                let wildcard = wildcard
                    .map(|it| if it.leading_ones() > 0 && it != u32::MAX { !it } else { it });
                self.networks.push(Network {
                    address: address?,
                    wildcard: wildcard?,
                    area: place.area(area)?,
                    process: index,
                });
            }
            ["network", prefix, "area", area] => {
                let prefix: Ipv4Net = place.parse(prefix, "a prefix")?;
                self.networks.push(Network {
                    address: prefix.addr().into(),
                    wildcard: prefix.hostmask().into(),
                    area: place.area(area)?,
                    process: index,
                });
            }
            ["interface", name, "area", area] => {
                let circuit = &mut router.port(name, place)?.circuits[kind as usize];
                (circuit.is_on, circuit.area) = (true, place.area(area)?);
            }
            ["passive-interface", "default"] => process.are_passive = true,
            ["passive-interface", ref name @ ..] => {
                _ = process.passive.insert(full_name(name, is_frr), (true, place))
            }
            ["no", "passive-interface", ref name @ ..] => {
                _ = process.passive.insert(full_name(name, is_frr), (false, place))
            }
            ["auto-cost", "reference-bandwidth", number, ref unit @ ..] => {
                let unit = if unit == ["Gbps"] { 1000 * MBIT } else { MBIT };
                process.reference =
                    Some(unit * u64::from(place.parse::<u32>(number, "a bandwidth")?));
            }
            ["redistribute", "connected"] | ["redistribute", "connected", "subnets"] => {
                router.announces_connected = true
            }
            ["metric", metric] if kind == Kind::Isis => {
                process.usual_metric = Some(place.parse(metric, "a metric")?)
            }
            ["is-type", level] => {
                process.is_level_1 = level == "level-1";
                place.note(
                    "levels are not carried over: all routers of IS-IS are in one of level 2",
                );
            }
            [.., "router-id", _] | ["net", _] => place.pass_over_id(),
            ["metric-style", "wide"]
            | ["topology", "ipv6-unicast"]
            | ["address-family", ..]
            | ["exit-address-family"] => {}
            _ => return Ok(false),
        }
        Ok(true)
    }

    pub fn finish(mut self, router: &mut Router<'a>, is_frr: bool) {
        self.active.sort();
        let (nothing, usual_reference) =
            (Process::default(), if is_frr { 100_000 * MBIT } else { 100 * MBIT });
        for (_, (_, place)) in self
            .processes
            .values()
            .flat_map(|it| &it.passive)
            .filter(|it| !router.ports.contains_key(it.0))
        {
            place.note("the router has no such interface");
        }
        for (index, (name, port)) in router.ports.iter_mut().enumerate() {
            for kind in Kind::ALL {
                let network = (kind == Kind::Ospf && !port.circuits[kind as usize].is_on)
                    .then(|| self.network_of(port))
                    .flatten();
                let named = self
                    .chosen
                    .get(&(index, kind))
                    .and_then(|&id| self.processes.get(&(kind, Some(id))));
                let first = || self.processes.iter().find(|it| it.0.0 == kind).map(|it| it.1);
                let process = network
                    .map(|it| &self.processes[it.process])
                    .or(named)
                    .or_else(first)
                    .unwrap_or(&nothing);
                let (circuit, said) =
                    (&mut port.circuits[kind as usize], process.passive.get(name).map(|it| it.0));
                circuit.is_passive |= said
                    .unwrap_or(process.are_passive && self.active.binary_search(&index).is_err());
                network.inspect(|it| (circuit.is_on, circuit.area) = (true, it.area));
                if kind != Kind::Isis {
                    port.cost_by_bandwidth(
                        name,
                        kind,
                        process.reference.unwrap_or(usual_reference),
                        is_frr,
                    );
                    continue;
                }
                circuit.take_level(process.is_level_1);
                circuit.cost.get_or_insert(process.usual_metric.unwrap_or(USUAL_METRIC));
                // IOS announces a passive interface by that alone.
                circuit.is_on |= said == Some(true);
                let hello = circuit.hello.map_or(if is_frr { 3 } else { 10 }, |it| it.0);
                circuit.dead =
                    circuit.dead.map(|(times, place)| (times.saturating_mul(hello), place));
            }
            port.join_versions_of_ospf();
        }
    }

    /// The narrowest that has its first address.
    fn network_of(&self, port: &Port) -> Option<&Network> {
        let own = port.addresses.iter().find_map(|it| {
            if let IpNet::V4(own) = it.0 { Some(own.addr().to_bits()) } else { None }
        })?;
        self.networks
            .iter()
            .filter(|it| own | it.wildcard == it.address | it.wildcard)
            .min_by_key(|it| it.wildcard)
    }
}
