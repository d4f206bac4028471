//! What a router's configuration says, in whichever language.

use std::cell::OnceCell;
use std::net::{IpAddr, Ipv4Addr};
use std::str::FromStr;

use indexmap::IndexMap;
use ipnet::IpNet;

use crate::import::source::quote;
use crate::import::{Outcome, Source};

/// IS-IS's, with every vendor.
pub const USUAL_METRIC: u32 = 10;
/// Of one router.
pub const MOST_PORTS: usize = 10_000;

#[derive(Clone, Copy)]
pub struct Place<'a>(pub &'a Source, pub usize);

#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub enum Igp {
    Ospf,
    Isis,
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
    /// Why it carries nothing, as in "it is shut down".
    pub absence: Option<&'static str>,
    /// In bit/s.
    pub bandwidth: Option<u64>,
    /// By `Igp`.
    pub circuits: [Circuit<'a>; 2],
}

/// An interior protocol on one interface.
#[derive(Clone, Copy, Default)]
pub struct Circuit<'a> {
    pub is_on: bool,
    pub is_passive: bool,
    pub area: u32,
    pub cost: Option<u32>,
    /// In seconds, with the line that sets it.
    pub hello: Option<(u32, Place<'a>)>,
    pub dead: Option<(u32, Place<'a>)>,
}

pub struct Session<'a> {
    pub place: Place<'a>,
    /// An address, or the interface of an unnumbered one.
    pub peer: Result<IpAddr, &'a str>,
    pub is_client: bool,
}

impl Place<'_> {
    pub fn note(self, message: impl Into<String>) {
        self.0.note(self.1, message);
    }

    /// `keywords` hold none of the line's values, which may be secret.
    pub fn pass_over(self, keywords: &str) {
        self.note(format!("{} is not carried over", quote(keywords)));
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

    pub fn word(self) -> &'static str {
        ["ospf", "isis"][self as usize]
    }

    pub fn title(self) -> &'static str {
        ["OSPF", "IS-IS"][self as usize]
    }
}

impl<'a> Router<'a> {
    pub fn port(&mut self, name: &str, place: Place<'a>) -> Outcome<&mut Port<'a>> {
        place.0.admit(place.1, self.ports.len(), MOST_PORTS, "interfaces")?;
        Ok(self.ports.entry(name.into()).or_insert_with(|| {
            let (addresses, description, mtu, absence, bandwidth, circuits) = Default::default();
            Port { place, addresses, description, mtu, absence, bandwidth, circuits }
        }))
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

/// OSPF's, from two rates.
pub fn cost_of(reference: u64, bandwidth: u64) -> u32 {
    (reference / bandwidth.max(1)).clamp(1, u16::MAX.into()) as u32
}
