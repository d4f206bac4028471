//! What a router's configuration says, in whichever language.

use std::cell::OnceCell;
use std::collections::{BTreeMap, BTreeSet};
use std::net::{IpAddr, Ipv4Addr};
use std::str::FromStr;

use indexmap::IndexMap;
use ipnet::IpNet;
use node_agent::api::Protocol;

use crate::import::source::quote;
use crate::import::{Outcome, Source};

/// IS-IS's, with every vendor.
pub const USUAL_METRIC: u32 = 10;
/// Of one router.
pub const MOST_PORTS: usize = 10_000;
pub const MOST_NEIGHBOURS: usize = 2000;
/// Of one interface.
const MOST_ADDRESSES: usize = 1000;
pub const MBIT: u64 = 1_000_000;
pub const SHUT_DOWN: &str = "it is shut down";

#[derive(Clone, Copy)]
pub struct Place<'a>(pub &'a Source, pub usize);

#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub enum Igp {
    Ospf,
    Isis,
}

/// What a configuration has, where OSPF has two versions. It starts as `Igp` does.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub enum Kind {
    Ospf,
    Isis,
    Ospf6,
}

#[derive(Default)]
pub struct Router<'a> {
    /// Each that it is given.
    pub hostnames: Vec<(&'a str, Place<'a>)>,
    pub ports: IndexMap<String, Port<'a>>,
    pub bgp: Option<(u32, Place<'a>)>,
    pub sessions: Vec<Session<'a>>,
    /// What it brings into routing beside the subnets that its interior protocol runs on.
    pub networks: Vec<IpNet>,
    pub announces_connected: bool,
    igp: OnceCell<Option<Igp>>,
}

/// An interface.
pub struct Port<'a> {
    pub place: Place<'a>,
    pub addresses: Vec<(IpNet, Place<'a>)>,
    pub description: Option<(String, Place<'a>)>,
    pub mtu: Option<u32>,
    /// Why it carries nothing, as in "it is shut down". Empty if it is only there for its subinterfaces.
    pub absence: Option<&'static str>,
    /// In bit/s.
    pub bandwidth: Option<u64>,
    /// The interface that it is a member of.
    pub bundle: Option<String>,
    /// By `Kind`.
    pub circuits: [Circuit<'a>; 3],
}

/// An interior protocol on one interface.
#[derive(Clone, Copy, Default)]
pub struct Circuit<'a> {
    pub is_on: bool,
    pub is_passive: bool,
    pub area: u32,
    pub cost: Option<u32>,
    /// IS-IS's: the metric of level 1, and whether it has only that level.
    pub low_cost: Option<u32>,
    pub is_low: bool,
    /// In seconds, with the line that sets it.
    pub hello: Option<(u32, Place<'a>)>,
    pub dead: Option<(u32, Place<'a>)>,
}

pub struct Session<'a> {
    pub place: Place<'a>,
    /// An address, or the interface of an unnumbered one.
    pub peer: Result<IpAddr, &'a str>,
    /// That which the peer must have.
    pub asn: Option<u32>,
    pub is_client: bool,
}

impl Place<'_> {
    pub fn note(self, message: impl Into<String>) {
        self.0.note(self.1, message);
    }

    /// `keywords` hold none of the line's values, which may be secret.
    pub fn pass_over(self, keywords: &str) {
        let is_keyword = |c: char| c.is_ascii_lowercase() || "346 -_…".contains(c);
        let what =
            if keywords.chars().all(is_keyword) { quote(keywords) } else { "this line".into() };
        self.note(format!("{what} is not carried over"));
    }

    pub fn pass_over_id(self) {
        self.note("a router's ID follows from its address");
    }

    pub fn pass_over_housekeeping(self) {
        self.note("settings of the device itself, such as logins, logs and media, are left out");
    }

    /// `what` is such as "a cost".
    pub fn parse<T: FromStr>(self, text: &str, what: &str) -> Outcome<T> {
        text.parse().map_err(|_| {
            self.0.fault(
                self.1,
                format!("{} is not {what}", quote(text)),
                "mend or remove this line",
            )
        })
    }

    pub fn area(self, text: &str) -> Outcome<u32> {
        text.parse::<Ipv4Addr>().map(u32::from).or_else(|_| self.parse(text, "an area"))
    }

    /// Plain, or dotted as `1.10`.
    pub fn asn(self, text: &str) -> Outcome<u32> {
        let Some((high, low)) = text.split_once('.') else {
            return self.parse(text, "an AS number");
        };
        let [high, low] = [high, low].map(|half| self.parse::<u16>(half, "half an AS number"));
        Ok(u32::from(high?) << 16 | u32::from(low?))
    }
}

impl Igp {
    pub const ALL: [Self; 2] = [Self::Ospf, Self::Isis];

    pub fn protocol(self) -> Protocol {
        [Protocol::Ospf, Protocol::Isis][self as usize]
    }
}

impl Kind {
    pub const ALL: [Self; 3] = [Self::Ospf, Self::Isis, Self::Ospf6];
}

impl Circuit<'_> {
    /// IS-IS uses level 2, unless the router or this interface has only level 1.
    pub fn take_level(&mut self, is_router_low: bool) {
        self.cost = self.low_cost.filter(|_| is_router_low || self.is_low).or(self.cost);
    }
}

impl<'a> Port<'a> {
    pub fn add_address(
        &mut self,
        address: IpNet,
        place: Place<'a>,
        is_primary: bool,
    ) -> Outcome<()> {
        place.0.admit(
            place.1,
            self.addresses.len(),
            MOST_ADDRESSES,
            "addresses on one interface",
        )?;
        let old = self.addresses.iter().position(|it| it.0 == address);
        if let Some(old) = old.filter(|_| is_primary) {
            self.addresses[..=old].rotate_right(1);
        } else if old.is_none() {
            self.addresses
                .insert(if is_primary { 0 } else { self.addresses.len() }, (address, place));
        }
        Ok(())
    }

    /// Unless it has a cost. FRR rounds, and the others cut off.
    pub fn cost_by_bandwidth(&mut self, name: &str, kind: Kind, reference: u64, is_rounded: bool) {
        let circuit = &mut self.circuits[kind as usize];
        if self.bandwidth.is_none() && circuit.is_on && circuit.cost.is_none() && !is_loopback(name)
        {
            self.place
                .note("the interface's bandwidth is not known, so its cost is that of 1 Gbit/s");
        }
        let bandwidth = self.bandwidth.unwrap_or(1000 * MBIT).max(1);
        let cost = reference.saturating_add(if is_rounded { bandwidth / 2 } else { 0 }) / bandwidth;
        circuit.cost.get_or_insert(cost.clamp(1, u16::MAX.into()) as u32);
    }

    /// A link has one weight and one area, which are IPv4's if it has that.
    pub fn join_versions_of_ospf(&mut self) {
        let [old, _, new] = &mut self.circuits;
        if !old.is_on && new.is_on {
            *old = *new;
        } else if new.is_on
            && (old.area, old.cost, old.is_passive) != (new.area, new.cost, new.is_passive)
        {
            self.place.note("OSPFv3's area and cost are left out, as OSPFv2 has others");
        }
    }
}

impl<'a> Router<'a> {
    pub fn port(&mut self, name: &str, place: Place<'a>) -> Outcome<&mut Port<'a>> {
        let index = self.port_index(name, place)?;
        Ok(&mut self.ports[index])
    }

    /// A new one is added.
    pub fn port_index(&mut self, name: &str, place: Place<'a>) -> Outcome<usize> {
        if let Some(index) = self.ports.get_index_of(name) {
            return Ok(index);
        }
        place.0.admit(place.1, self.ports.len(), MOST_PORTS, "interfaces")?;
        let (addresses, description, mtu, absence, bandwidth, bundle, circuits) =
            Default::default();
        let port =
            Port { place, addresses, description, mtu, absence, bandwidth, bundle, circuits };
        Ok(self.ports.insert_full(name.into(), port).0)
    }

    /// A bundle has the bandwidth of its members, and `a.5` what it does not say of `a`. `usual` gives the bandwidth of a name.
    pub fn inherit(&mut self, usual: impl Fn(&str) -> Option<u64>) {
        let (mut sums, mut parents) = (BTreeMap::<String, u64>::new(), BTreeSet::new());
        for (name, port) in self.ports.iter_mut().filter(|it| it.1.absence.is_none()) {
            if let Some(bundle) = port.bundle.clone() {
                let sum = sums.entry(bundle).or_default();
                *sum = sum.saturating_add(port.bandwidth.or(usual(name)).unwrap_or(0));
                port.absence = Some("it is a member of a bundle, which stands for it");
            }
        }
        for index in 0..self.ports.len() {
            let name = self.ports.keys()[index].clone();
            let whole = name.rsplit_once('.').map_or(&*name, |it| it.0);
            let parent = self.ports.get_full(whole).filter(|it| it.0 != index);
            let general =
                parent.map(|(_, _, it)| (it.bandwidth, it.mtu, it.absence, it.description.clone()));
            parents.extend(parent.map(|it| it.0));
            let (port, (bandwidth, mtu, absence, description)) =
                (&mut self.ports[index], general.unwrap_or_default());
            port.bandwidth =
                port.bandwidth.or(bandwidth).or(sums.get(whole).copied()).or(usual(whole));
            (port.mtu, port.absence) =
                (port.mtu.or(mtu), port.absence.or(absence.filter(|&why| why == SHUT_DOWN)));
            port.description = port.description.take().or(description);
        }
        for index in parents {
            let parent = &mut self.ports[index];
            parent.absence = parent.absence.or(parent.addresses.is_empty().then_some(""));
        }
    }

    /// Where it has both, routers prefer OSPF's routes.
    pub fn igp(&self) -> Option<Igp> {
        let speaks = |&igp: &Igp| {
            self.ports.values().any(|it| it.absence.is_none() && it.circuits[igp as usize].is_on)
        };
        *self.igp.get_or_init(|| Igp::ALL.into_iter().find(speaks))
    }
}

pub fn is_loopback(name: &str) -> bool {
    let name = name.to_lowercase();
    let number = name.strip_prefix("loopback").or(name.strip_prefix("lo"));
    number.is_some_and(|number| number.chars().all(|c| c.is_ascii_digit() || c == '.'))
}
