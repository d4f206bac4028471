//! The configurations of Cisco IOS and of FRR, whose language is modelled on that.

use std::collections::BTreeSet;
use std::net::{IpAddr, Ipv4Addr};

use indexmap::IndexMap;
use ipnet::{IpNet, Ipv4Net};

use super::model::{Igp, Place, Router, Session, USUAL_METRIC, cost_of};
use crate::import::{Outcome, Source};

const OSPF: usize = Igp::Ospf as usize;
const ISIS: usize = Igp::Isis as usize;
const MOST_WORDS: usize = 16;
const MOST_NETWORKS: usize = 2000;
/// In bit/s, by the starts of their names. Any other is no slower than the usual reference.
const BANDWIDTHS: [(&str, u64); 8] = [
    ("Serial", 1_544_000),
    ("Tunnel", 100_000),
    ("Ethernet", 10_000_000),
    ("Fast", 100_000_000),
    ("Gig", 1_000_000_000),
    ("Ten", 10_000_000_000),
    ("Forty", 40_000_000_000),
    ("Hundred", 100_000_000_000),
];
/// What FRR takes an interface for, as Linux says so of a virtual one.
const LINUX_BANDWIDTH: u64 = 10_000_000_000;
const FRR_FILES: [&str; 7] = ["frr", "zebra", "ospfd", "ospf6d", "isisd", "bgpd", "Quagga"];
/// The first keywords, after `no`, `ip` or `ipv6`, of lines that have no bearing on where packets go.
const HOUSEKEEPING: &str = " aaa alias archive banner boot boot-end-marker boot-start-marker Building call-home cdp cef \
    clock control-plane Current debug diagnostic domain domain-lookup domain-name duplex enable end finger \
    forward-protocol forwarding frr ftp http icmp keepalive license line link-detect lldp load-interval log logging \
    log-adjacency-changes log-neighbor-changes media-type memory memory-size multilink name-server negotiation ntp \
    password platform radius-server redundancy scheduler serial service snmp snmp-server spanning-tree speed ssh tacacs-server \
    tcp username version ";
/// Keywords that say little without the next.
const PREFIXES: [&str; 9] = ["no", "ip", "ipv6", "bgp", "ospf", "ospf6", "isis", "router", "mpls"];

#[derive(Clone, Copy)]
enum Block<'a> {
    Top,
    Interface(&'a str),
    Igp(Igp),
    Bgp,
    /// One that is passed over, with the line that opens it.
    Other(&'a str),
}

#[derive(Default)]
struct Parser<'a> {
    router: Router<'a>,
    is_frr: bool,
    /// OSPF's: an address, the bits of it that do not count, and an area.
    networks: Vec<(u32, u32, u32)>,
    /// In bit/s.
    reference: Option<u64>,
    /// By `Igp`: whether interfaces are passive unless named, and those that are named.
    passive: [(bool, IndexMap<&'a str, bool>); 2],
    is_level_1: bool,
    usual_metric: Option<u32>,
    /// IS-IS's, by interface: those for one level.
    metrics: Vec<(&'a str, bool, u32)>,
    /// By address, interface or group: its first line, and its group.
    neighbours: IndexMap<&'a str, (Place<'a>, Option<&'a str>)>,
    groups: BTreeSet<&'a str>,
    clients: BTreeSet<&'a str>,
    closed: BTreeSet<&'a str>,
}

pub fn is_it(text: &str) -> bool {
    let starts = ["hostname ", "interface ", "router ospf", "router isis", "router bgp "];
    text.lines().any(|line| starts.iter().any(|start| line.starts_with(start)))
}

/// Whether it is named for one of FRR's daemons, and so may have only a part of a router.
pub fn is_part(path: &str) -> bool {
    let stem = path.rsplit('/').next().and_then(|name| name.strip_suffix(".conf"));
    stem.is_some_and(|stem| {
        FRR_FILES.contains(&stem)
            || ["staticd", "bfdd", "ldpd", "ripd", "ripngd", "mgmtd", "vtysh"].contains(&stem)
    })
}

pub fn read<'a>(files: &[&'a Source]) -> Outcome<Router<'a>> {
    let is_linux = |line: &str| {
        ["frr ", "interface eth", "interface lo\n"].iter().any(|it| line.starts_with(it))
    };
    let is_frr =
        files.iter().any(|it| is_part(&it.path) || it.text.split_inclusive('\n').any(is_linux));
    let mut parser = Parser { is_frr, ..Parser::default() };
    files.iter().try_for_each(|file| parser.read(file))?;
    Ok(parser.finish())
}

impl<'a> Parser<'a> {
    fn read(&mut self, file: &'a Source) -> Outcome<()> {
        let (mut block, mut banner_end, mut is_indented) = (Block::Top, None, false);
        for (at, line) in file.lines() {
            let (place, words) =
                (Place(file, at), Vec::from_iter(line.split_whitespace().take(MOST_WORDS)));
            let is_inside = line.starts_with([' ', '\t']);
            if let Some(end) = banner_end {
                place.pass_over_housekeeping();
                banner_end = Some(end).filter(|end| !line.contains(end));
                continue;
            }
            match words[..] {
                [] => {}
                [first, ..]
                    if first.starts_with(['!', '#']) || ["exit", "end"].contains(&first) =>
                {
                    block = if is_inside || is_indented { block } else { Block::Top }
                }
                ["exit-address-family"] => {}
                ["banner", _, mark, ..] if !is_inside && !self.is_frr => {
                    let end = if mark.starts_with("^C") {
                        "^C"
                    } else {
                        &mark[..mark.ceil_char_boundary(1)]
                    };
                    (block, banner_end) =
                        (Block::Top, Some(end).filter(|&end| line.matches(end).count() < 2));
                    place.pass_over_housekeeping();
                }
                _ => {
                    // FRR's files need no indentation, so there a line belongs to the block that knows it.
                    let may_belong =
                        is_inside || !is_indented && !matches!(words[0], "interface" | "router");
                    is_indented |= is_inside;
                    if may_belong && self.in_block(block, &words, line, place)? {
                        continue;
                    } else if is_inside && !matches!(block, Block::Top) {
                        pass_over(if let Block::Other(head) = block { head } else { line }, place);
                    } else if let Some(opened) = self.at_top(&words, place)? {
                        (block, is_indented) = (opened, false);
                    } else {
                        pass_over(line, place);
                        if is_indented || matches!(block, Block::Top | Block::Other(_)) {
                            (block, is_indented) = (Block::Other(line), false);
                        }
                    }
                }
            }
        }
        Ok(())
    }

    fn at_top(&mut self, words: &[&'a str], place: Place<'a>) -> Outcome<Option<Block<'a>>> {
        Ok(Some(match *words {
            ["hostname", name] => {
                self.router.hostnames.push((name, place));
                Block::Top
            }
            ["interface", name, ref rest @ ..] => {
                let port = self.router.port(name, place)?;
                port.absence = port.absence.or(rest.contains(&"vrf").then_some("it is in a VRF"));
                Block::Interface(name)
            }
            ["router", .., "vrf" | "view", _] => return Ok(None),
            ["router", "ospf" | "ospf6" | "ospfv3", ..] | ["ipv6", "router", "ospf", _] => {
                Block::Igp(Igp::Ospf)
            }
            ["router", "isis", ..] => Block::Igp(Igp::Isis),
            ["router", "bgp", asn] => {
                self.router.bgp = Some((place.asn(asn)?, place));
                Block::Bgp
            }
            ["ip", "routing" | "classless" | "subnet-zero"] | ["ipv6", "unicast-routing"] => {
                Block::Top
            }
            _ => return Ok(None),
        }))
    }

    /// Here and below, returns whether the line is carried over.
    fn in_block(
        &mut self,
        block: Block<'a>,
        words: &[&'a str],
        line: &str,
        place: Place<'a>,
    ) -> Outcome<bool> {
        match block {
            Block::Top | Block::Other(_) => Ok(false),
            Block::Interface(name) => self.in_interface(name, words, line, place),
            Block::Igp(igp) => self.in_igp(igp, words, place),
            Block::Bgp => self.in_bgp(words, place),
        }
    }

    fn in_interface(
        &mut self,
        name: &'a str,
        words: &[&'a str],
        line: &str,
        place: Place<'a>,
    ) -> Outcome<bool> {
        let port = self.router.port(name, place)?;
        let [ospf, isis] = &mut port.circuits;
        match *words {
            ["description", ..] => {
                port.description = Some((line.trim()["description".len()..].trim().into(), place))
            }
            ["ip" | "ipv6", "address", prefix] | ["ip", "address", prefix, "secondary"]
                if prefix.contains('/') =>
            {
                port.addresses.push((place.parse(prefix, "an address with a length")?, place))
            }
            ["ip", "address", address, mask, ref rest @ ..] if mask.contains('.') => {
                let last = if rest.is_empty() { 0 } else { port.addresses.len() };
                port.addresses.insert(last, (masked(address, mask, place)?, place));
            }
            ["shutdown"] => port.absence = Some("it is shut down"),
            ["vrf", ..] | ["ip", "vrf", ..] => port.absence = Some("it is in a VRF"),
            ["mtu", mtu] => port.mtu = port.mtu.or(Some(place.parse(mtu, "an MTU")?)),
            ["ip", "mtu", mtu] => port.mtu = Some(place.parse(mtu, "an MTU")?),
            ["bandwidth", number] => {
                let unit = if self.is_frr { 1_000_000 } else { 1_000 };
                port.bandwidth = Some(unit * u64::from(place.parse::<u32>(number, "a bandwidth")?));
            }
            ["ip" | "ipv6", "ospf" | "ospf6" | "router", .., "area", area]
            | ["ospfv3", .., "area", area] => (ospf.is_on, ospf.area) = (true, place.area(area)?),
            ["ip", "ospf", "cost", cost] => ospf.cost = Some(place.parse(cost, "a cost")?),
            ["ipv6", "ospf" | "ospf6", "cost", cost]
                if ospf.cost.is_none_or(|it| it.to_string() == cost) =>
            {
                ospf.cost = Some(place.parse(cost, "a cost")?)
            }
            ["ip" | "ipv6", "ospf" | "ospf6", "passive" | "passive-interface"] => {
                ospf.is_passive = true
            }
            ["no", "ip", "ospf", "passive" | "passive-interface"] => {
                _ = self.passive[OSPF].1.insert(name, false)
            }
            ["ip" | "ipv6", "ospf" | "ospf6", "hello-interval", time] => {
                ospf.hello = Some((place.parse(time, "a time")?, place))
            }
            ["ip" | "ipv6", "ospf" | "ospf6", "dead-interval", time] => {
                ospf.dead = Some((place.parse(time, "a time")?, place))
            }
            ["ip" | "ipv6", "router", "isis", ..] | ["isis", "enable", _] => isis.is_on = true,
            ["isis", "passive"] => isis.is_passive = true,
            ["isis", "metric", metric] if metric != "maximum" => {
                isis.cost = Some(place.parse(metric, "a metric")?)
            }
            ["isis", "metric", level @ ("level-1" | "level-2"), metric]
            | ["isis", "metric", metric, level @ ("level-1" | "level-2")] => {
                self.metrics.push((name, level == "level-1", place.parse(metric, "a metric")?))
            }
            ["isis", "hello-interval", time] if time != "minimal" => {
                isis.hello = Some((place.parse(time, "a time")?, place))
            }
            ["isis", "hello-multiplier", times] => {
                isis.dead = Some((place.parse(times, "a number")?, place))
            }
            // As in vini.
            ["no", "shutdown" | "switchport"]
            | ["no", "ip", "address"]
            | ["ip", "unnumbered", _]
            | ["ipv6", "enable"] => {}
            [.., "network", "point-to-point"] => {}
            _ => return Ok(false),
        }
        Ok(true)
    }

    fn in_igp(&mut self, igp: Igp, words: &[&'a str], place: Place<'a>) -> Outcome<bool> {
        let passive = &mut self.passive[igp as usize];
        place.0.admit(place.1, self.networks.len(), MOST_NETWORKS, "`network` lines")?;
        match *words {
            ["network", address, wildcard, "area", area] => {
                let [address, wildcard] = [address, wildcard]
                    .map(|it| place.parse::<Ipv4Addr>(it, "an address").map(u32::from));
                // IOS takes a mask in its place.
                let wildcard = wildcard
                    .map(|it| if it.leading_ones() > 0 && it != u32::MAX { !it } else { it });
                self.networks.push((address?, wildcard?, place.area(area)?));
            }
            ["network", prefix, "area", area] => {
                let prefix: Ipv4Net = place.parse(prefix, "a prefix")?;
                self.networks.push((
                    prefix.addr().into(),
                    prefix.hostmask().into(),
                    place.area(area)?,
                ));
            }
            ["interface", name, "area", area] => {
                let circuit = &mut self.router.port(name, place)?.circuits[OSPF];
                (circuit.is_on, circuit.area) = (true, place.area(area)?);
            }
            ["passive-interface", "default"] => passive.0 = true,
            ["passive-interface", name] => _ = passive.1.insert(name, true),
            ["no", "passive-interface", name] => _ = passive.1.insert(name, false),
            ["auto-cost", "reference-bandwidth", number, ref unit @ ..] => {
                let unit = if unit == ["Gbps"] { 1_000_000_000 } else { 1_000_000 };
                self.reference = Some(unit * u64::from(place.parse::<u32>(number, "a bandwidth")?));
            }
            ["redistribute", "connected"] | ["redistribute", "connected", "subnets"] => {
                self.router.announces_connected = true
            }
            ["metric", metric] if igp == Igp::Isis => {
                self.usual_metric = Some(place.parse(metric, "a metric")?)
            }
            ["is-type", level] => {
                self.is_level_1 = level == "level-1";
                place.note(
                    "levels are not carried over: all routers of IS-IS are in one of level 2",
                );
            }
            [.., "router-id", _] | ["net", _] => {
                place.note("a router's ID follows from its address")
            }
            ["metric-style", "wide"] | ["topology", "ipv6-unicast"] | ["address-family", ..] => {}
            _ => return Ok(false),
        }
        Ok(true)
    }

    fn in_bgp(&mut self, words: &[&'a str], place: Place<'a>) -> Outcome<bool> {
        match *words {
            ["neighbor", name, ref rest @ ..] => {
                place.0.admit(place.1, self.neighbours.len(), MOST_NETWORKS, "neighbours")?;
                let (_, group) = self.neighbours.entry(name).or_insert((place, None));
                match *rest {
                    ["peer-group"] | ["peer", "group"] => _ = self.groups.insert(name),
                    [.., "peer-group", own] | ["peer", "group", own] => *group = Some(own),
                    ["route-reflector-client"] => _ = self.clients.insert(name),
                    ["shutdown"] => _ = self.closed.insert(name),
                    [.., "remote-as", _]
                    | ["interface"]
                    | ["activate" | "next-hop-self" | "update-source" | "send-community", ..] => {}
                    _ => place.pass_over(&format!("neighbor … {}", rest.first().unwrap_or(&""))),
                }
            }
            ["network", address, "mask", mask] => {
                self.router.networks.push(masked(address, mask, place)?.trunc())
            }
            ["network", prefix] if prefix.contains('/') => {
                self.router.networks.push(place.parse::<IpNet>(prefix, "a prefix")?.trunc())
            }
            ["network", address] => {
                let address: Ipv4Addr = place.parse(address, "an address")?;
                let by_class = 8 * (1 + address.to_bits().leading_ones().min(2) as u8);
                self.router.networks.push(Ipv4Net::new_assert(address, by_class).trunc().into());
            }
            ["redistribute", "connected"] => self.router.announces_connected = true,
            [.., "router-id", _] => place.note("a router's ID follows from its address"),
            ["address-family", "ipv4" | "ipv6"]
            | ["address-family", "ipv4" | "ipv6", "unicast"] => {}
            ["no", "synchronization" | "auto-summary"] | ["no", "bgp", "ebgp-requires-policy"] => {}
            _ => return Ok(false),
        }
        Ok(true)
    }

    fn finish(mut self) -> Router<'a> {
        for (name, _, metric) in self.metrics.iter().filter(|it| it.1 == self.is_level_1) {
            self.router.ports[*name].circuits[ISIS].cost = Some(*metric);
        }
        let reference =
            self.reference.unwrap_or(if self.is_frr { 100_000_000_000 } else { 100_000_000 });
        for (name, port) in &mut self.router.ports {
            for (circuit, (usual, named)) in port.circuits.iter_mut().zip(&self.passive) {
                circuit.is_passive |= named.get(name.as_str()).unwrap_or(usual);
            }
            let [ospf, isis] = &mut port.circuits;
            let own = port.addresses.iter().find_map(|it| {
                if let IpNet::V4(own) = it.0 { Some(own.addr().to_bits()) } else { None }
            });
            let covering = self
                .networks
                .iter()
                .filter(|(address, wild, _)| own.is_some_and(|own| own | wild == address | wild));
            if let Some(&(.., area)) = covering.min_by_key(|it| it.1).filter(|_| !ospf.is_on) {
                (ospf.is_on, ospf.area) = (true, area);
            }
            let by_name = BANDWIDTHS
                .iter()
                .find(|it| name.starts_with(it.0))
                .map(|it| it.1)
                .filter(|_| !self.is_frr);
            let bandwidth = port.bandwidth.or(by_name).unwrap_or(if self.is_frr {
                LINUX_BANDWIDTH
            } else {
                1_000_000_000
            });
            ospf.cost.get_or_insert(cost_of(reference, bandwidth));
            isis.cost.get_or_insert(self.usual_metric.unwrap_or(USUAL_METRIC));
            // IOS announces a passive interface by that alone.
            isis.is_on |= self.passive[ISIS].1.get(name.as_str()) == Some(&true);
            let hello = isis.hello.map_or(if self.is_frr { 3 } else { 10 }, |it| it.0);
            isis.dead = isis.dead.map(|(times, place)| (times.saturating_mul(hello), place));
        }
        for (name, &(place, group)) in
            self.neighbours.iter().filter(|it| !self.groups.contains(it.0))
        {
            let is_in = |set: &BTreeSet<&str>| {
                set.contains(name) || group.is_some_and(|group| set.contains(group))
            };
            let session = Session {
                place,
                peer: name.parse::<IpAddr>().map_err(|_| *name),
                is_client: is_in(&self.clients),
            };
            match is_in(&self.closed) {
                true => place.note("a session that is shut down is left out"),
                false => self.router.sessions.push(session),
            }
        }
        self.router
    }
}

fn masked(address: &str, mask: &str, place: Place) -> Outcome<IpNet> {
    let prefix =
        Ipv4Net::with_netmask(place.parse(address, "an address")?, place.parse(mask, "a mask")?);
    prefix.map(Into::into).map_err(|_| {
        place.0.fault(place.1, format!("`{mask}` is not a mask"), "its ones must all come first")
    })
}

fn pass_over(line: &str, place: Place) {
    let words = Vec::from_iter(line.split_whitespace().take(4));
    let last = words.iter().position(|word| !PREFIXES.contains(word)).unwrap_or(words.len() - 1);
    match HOUSEKEEPING.contains(&format!(" {} ", words[last])) {
        true => place.pass_over_housekeeping(),
        false => place.pass_over(
            &words[..=last + usize::from(words[last] == "redistribute" && last + 1 < words.len())]
                .join(" "),
        ),
    }
}
