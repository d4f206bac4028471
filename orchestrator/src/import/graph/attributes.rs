//! What an attribute or a column means, by its name.

use std::rc::Rc;

use indexmap::IndexMap;

use crate::import::source::{quote, some_of};
use crate::import::{Outcome, Source};
use crate::yaml::Complaint;

const MOST_NAMES: usize = 1000;
/// In a note, which has the lines of all.
const MOST_NAMED: usize = 10;
/// What programs write where they have no value.
const BLANKS: [&str; 8] = ["", "-", "none", "null", "nan", "na", "n/a", "?"];
/// As the end of a name has it, and as an experiment does.
type Units = &'static [(&'static str, &'static str)];
const TIMES: Units = &[
    ("ns", "ns"),
    ("us", "us"),
    ("µs", "us"),
    ("μs", "us"),
    ("ms", "ms"),
    ("msec", "ms"),
    ("millis", "ms"),
    ("milliseconds", "ms"),
    ("s", "s"),
    ("sec", "s"),
    ("seconds", "s"),
];
const RATES: Units = &[
    ("bps", "bit"),
    ("bit", "bit"),
    ("bits", "bit"),
    ("kbps", "kbit"),
    ("kbit", "kbit"),
    ("kbits", "kbit"),
    ("mbps", "Mbit"),
    ("mbit", "Mbit"),
    ("mbits", "Mbit"),
    ("gbps", "Gbit"),
    ("gbit", "Gbit"),
    ("gbits", "Gbit"),
];
const SHARES: Units = &[("%", "%"), ("pct", "%"), ("percent", "%")];
/// Of several names with one role, the first here counts. A name may have `link` before it, and a unit after.
const MEANINGS: [(Option<Owner>, Role, &[&str], Units); 10] = [
    (None, Role::Label, &["label", "name", "hostname", "city"], &[]),
    (Some(Owner::Node), Role::Latitude, &["latitude", "lat"], &[]),
    (Some(Owner::Node), Role::Longitude, &["longitude", "lon", "long", "lng"], &[]),
    (
        Some(Owner::Edge),
        Role::Weight,
        &["weight", "ospfweight", "igpweight", "ospf", "ospfcost", "metric", "igpmetric", "cost"],
        &[],
    ),
    (
        Some(Owner::Edge),
        Role::Delay,
        &["delay", "latency", "onewaydelay", "onewaylatency", "propagationdelay"],
        TIMES,
    ),
    (Some(Owner::Edge), Role::Jitter, &["jitter"], TIMES),
    (Some(Owner::Edge), Role::Loss, &["loss", "packetloss"], SHARES),
    (Some(Owner::Edge), Role::Rate, &["rate", "bandwidth", "bw", "capacity", "speed"], RATES),
    (Some(Owner::Edge), Role::RawSpeed, &["speedraw"], &[]),
    (Some(Owner::Edge), Role::SpeedUnit, &["speedunits"], &[]),
];

#[derive(Clone, Copy, PartialEq, Eq, Hash)]
pub enum Owner {
    Graph,
    Node,
    Edge,
}

#[derive(Clone, Copy, PartialEq)]
pub enum Role {
    Label,
    Latitude,
    Longitude,
    Weight,
    Delay,
    Jitter,
    Loss,
    Rate,
    /// The Topology Zoo's: bit/s, and the letter that goes with its `LinkSpeed`.
    RawSpeed,
    SpeedUnit,
}

pub struct Meaning {
    pub name: String,
    pub role: Role,
    pub unit: Option<&'static str>,
    rank: usize,
}

/// A graph, a node or an edge.
pub struct Item {
    pub at: usize,
    owner: Owner,
    data: Vec<Datum>,
}

pub struct Datum {
    pub at: usize,
    pub meaning: Rc<Meaning>,
    pub text: String,
}

/// What an attribute means, and the first place at which a value of it was passed over.
type Seen = (Option<Rc<Meaning>>, Option<usize>);

/// Those that a file has.
#[derive(Default)]
pub struct Attributes {
    seen: IndexMap<(Owner, String), Seen>,
    /// Those that the graph states for all its edges, as in `delay_unit`.
    units: Vec<(Role, &'static str)>,
}

impl Attributes {
    pub fn add(
        &mut self,
        item: &mut Item,
        name: &str,
        text: &str,
        at: usize,
    ) -> Result<(), Complaint> {
        let (owner, text) = (item.owner, text.trim());
        let stem = name.strip_suffix("_unit").filter(|_| owner == Owner::Graph);
        let unit = stem.and_then(|stem| Meaning::of(Owner::Edge, &format!("{stem} {text}")));
        if let Some(Meaning { role, unit: Some(unit), .. }) = unit {
            self.units.push((role, unit));
            return Ok(());
        } else if self.seen.len() > MOST_NAMES {
            return Err(Complaint::new(
                format!("there are more than {MOST_NAMES} kinds of attribute"),
                "export fewer",
            ));
        }
        let fresh =
            || (Meaning::of(owner, name).filter(|_| owner != Owner::Graph).map(Rc::new), None);
        let (meaning, unused) = self.seen.entry((owner, name.into())).or_insert_with(fresh);
        let is_blank = |meaning: &Meaning| match meaning.role {
            Role::Label => text.is_empty(),
            _ => BLANKS.iter().any(|it| it.eq_ignore_ascii_case(text)),
        };
        let Some(meaning) = meaning.clone() else {
            unused.get_or_insert(at);
            return Ok(());
        };
        let mut new = Datum { at, meaning, text: text.into() };
        match item.data.iter_mut().find(|old| old.meaning.role == new.meaning.role) {
            _ if is_blank(&new.meaning) => {}
            None => item.data.push(new),
            Some(old) => {
                if new.meaning.rank < old.meaning.rank {
                    std::mem::swap(old, &mut new);
                }
                let passed_over = self.seen.get_mut(&(owner, new.meaning.name.clone()));
                passed_over.filter(|_| old.text != new.text).map(|it| it.1.get_or_insert(new.at));
            }
        }
        Ok(())
    }

    pub fn unit_of(&self, datum: &Datum) -> Option<&'static str> {
        let general = || self.units.iter().find(|it| it.0 == datum.meaning.role).map(|it| it.1);
        datum.meaning.unit.or_else(general)
    }

    pub fn note_unused(&self, source: &Source) {
        for (owner, whose) in
            [(Owner::Graph, "the graph"), (Owner::Node, "nodes"), (Owner::Edge, "edges")]
        {
            let own = self.seen.iter().filter(|it| it.0.0 == owner);
            let (names, places): (Vec<_>, Vec<_>) =
                own.filter_map(|((_, name), it)| Some((quote(name), it.1?))).unzip();
            let message = format!(
                "attributes of {whose} are not carried over: {}",
                some_of(names.into_iter(), MOST_NAMED)
            );
            places.into_iter().for_each(|at| source.note(at, &message));
        }
    }
}

impl Meaning {
    pub fn of(owner: Owner, name: &str) -> Option<Self> {
        // A capital B is bytes, unless all is in capitals.
        let is_in_bytes = name.contains("Bps") || name.contains("B/s");
        let letters = squeezed(&name.replace("b/s", "bps").replace("/sec", ""));
        let letters = letters.strip_prefix("link").unwrap_or(&letters);
        MEANINGS.iter().filter(|it| it.0.is_none_or(|it| it == owner)).find_map(
            |&(_, role, stems, units)| {
                stems.iter().enumerate().find_map(|(rank, stem)| {
                    let unit = match letters.strip_prefix(stem)? {
                        "" => None,
                        _ if is_in_bytes => return None,
                        rest => Some(
                            units
                                .iter()
                                .find(|it| it.0 == rest || rest.strip_prefix("in") == Some(it.0))?
                                .1,
                        ),
                    };
                    Some(Self { name: name.into(), role, unit, rank })
                })
            },
        )
    }
}

/// Such as `5ms` for `5 msec`.
pub fn with_usual_unit(text: &str) -> String {
    let (number, unit) =
        text.split_at(text.find(|c: char| !c.is_ascii_digit() && c != '.').unwrap_or(0));
    let usual = TIMES.iter().chain(SHARES).find(|it| it.0 == unit.trim().to_lowercase());
    usual.map_or(text.into(), |it| format!("{number}{}", it.1))
}

/// Without case, blanks or punctuation.
pub fn squeezed(name: &str) -> String {
    name.to_lowercase().replace(|c: char| !c.is_alphanumeric() && c != '%', "")
}

impl Item {
    pub fn new(owner: Owner, at: usize) -> Self {
        Self { at, owner, data: Vec::new() }
    }

    pub fn owner(&self) -> Owner {
        self.owner
    }

    pub fn values(&self) -> Vec<&str> {
        self.data.iter().map(|datum| datum.text.as_str()).collect()
    }

    pub fn has(&self, name: &str) -> bool {
        self.data.iter().any(|datum| datum.meaning.name == name)
    }

    pub fn get(&self, role: Role) -> Option<&Datum> {
        self.data.iter().find(|datum| datum.meaning.role == role)
    }

    pub fn text(&self, role: Role) -> Option<&str> {
        self.get(role).map(|datum| datum.text.as_str())
    }
}

impl Datum {
    pub fn number(&self, source: &Source) -> Outcome<f64> {
        self.text.parse().ok().filter(|it: &f64| it.is_finite()).ok_or_else(|| {
            let help = format!("give {} as a number, or leave it empty", quote(&self.meaning.name));
            source.fault(self.at, format!("{} is not a number", quote(&self.text)), help)
        })
    }
}
