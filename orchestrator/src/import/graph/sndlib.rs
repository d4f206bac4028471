//! SNDlib's native format: sections in round brackets, with one node, link or demand on each line.

use super::attributes::{Item, Owner, Role};
use super::{Edge, Graph};
use crate::import::source::quote;
use crate::import::{Draft, Outcome, Source};

const UNITS: [(&str, &str); 4] =
    [("BITPERSEC", "bps"), ("KBITPERSEC", "kbps"), ("MBITPERSEC", "Mbps"), ("GBITPERSEC", "Gbps")];
/// Enough for all of a link but the rest of its modules.
const MOST_WORDS: usize = 12;

struct Parser<'a> {
    graph: Graph<'a>,
    unit: Option<&'static str>,
}

pub fn is_it(text: &str) -> bool {
    let has = |section| {
        text.lines().any(|line| line.strip_prefix(section).is_some_and(|it| it.trim() == "("))
    };
    text.trim_start().starts_with("?SNDlib native format") || has("NODES") && has("LINKS")
}

pub fn read(source: &Source) -> Outcome<Draft> {
    let (mut parser, mut section) = (Parser { graph: Graph::new(source), unit: None }, None);
    let mut depth = 0;
    for (at, line) in source.lines().filter(|(_, line)| !line.trim_start().starts_with('?')) {
        let line = line.split('#').next().unwrap_or_default();
        let words = Vec::from_iter(words(line).take(MOST_WORDS));
        match (section, &words[..]) {
            (_, []) => {}
            (None, &[name, "(", ..]) => {
                section = Some((name, at));
                if !["NODES", "LINKS"].contains(&name) && !is_empty(&source.text[at..]) {
                    let but = if name == "META" { ", but for its unit" } else { "" };
                    source
                        .note(at, format!("the section {} is not carried over{but}", quote(name)));
                }
            }
            (None, _) => {
                return Err(source.fault(
                    at,
                    "this stands outside any section",
                    "a section starts as `NODES (` does",
                ));
            }
            (_, [")"]) => {}
            (Some(("META", _)), &["unit", "=", unit]) => {
                parser.unit = UNITS.iter().find(|it| it.0 == unit).map(|it| it.1)
            }
            (Some(("NODES", _)), _) => parser.node(at, &words)?,
            (Some(("LINKS", _)), _) => parser.link(at, &words)?,
            _ => {}
        }
        // What META holds is free text.
        if !matches!(section, Some(("META", _))) || !line.contains('=') {
            depth = (depth + line.matches('(').count()).saturating_sub(line.matches(')').count());
        }
        section.take_if(|_| depth == 0);
    }
    if let Some((_, at)) = section {
        return Err(source.fault(at, "this section is never closed", "the file may be cut short"));
    }
    parser.drop_drawing();
    parser.graph.finish()
}

impl Parser<'_> {
    fn node(&mut self, at: usize, words: &[&str]) -> Outcome<()> {
        let mut item = Item::new(Owner::Node, at);
        match *words {
            [_] | [_, "(", ")"] => {}
            [_, "(", longitude, latitude, ")"] => {
                self.graph.describe(&mut item, "longitude", longitude, at)?;
                self.graph.describe(&mut item, "latitude", latitude, at)?;
            }
            _ => {
                return Err(self.graph.source.fault(
                    at,
                    "this is no node of SNDlib's",
                    "write `NAME ( LONGITUDE LATITUDE )`",
                ));
            }
        }
        self.graph.add_node(words[0].into(), item)
    }

    fn link(&mut self, at: usize, words: &[&str]) -> Outcome<()> {
        let source = self.graph.source;
        let [_, "(", from, to, ")", capacity, _, cost, _, ..] = *words else {
            let help = "write `ID ( SOURCE TARGET ) CAPACITY CAPACITY_COST ROUTING_COST SETUP_COST ( MODULES )`";
            return Err(source.fault(at, "this is no link of SNDlib's", help));
        };
        source.note(at, "links' ids, modules and costs of capacity and setup are not carried over");
        let (mut item, is_zero) =
            (Item::new(Owner::Edge, at), |text: &str| text.parse() == Ok(0.0));
        if !is_zero(capacity) {
            if self.unit.is_none() {
                source
                    .note(at, "the file gives no unit of rates, so capacities are taken as Mbit/s");
            }
            let name = format!("capacity {}", self.unit.unwrap_or("Mbps"));
            self.graph.describe(&mut item, &name, capacity, source.place_of(capacity))?;
        }
        if !is_zero(cost) {
            self.graph.describe(&mut item, "weight", cost, source.place_of(cost))?;
        }
        self.graph.add_edge(Edge { ends: [from.into(), to.into()], is_directed: false, item })
    }

    /// Many of its networks have the pixels of a drawing in place of degrees.
    fn drop_drawing(&mut self) {
        let degrees = |role| {
            self.graph.nodes.values().filter_map(move |node| node.text(role)?.parse::<f64>().ok())
        };
        let is_beyond = |role, most: f64| degrees(role).any(|it| it.abs() > most);
        let are_whole =
            degrees(Role::Latitude).chain(degrees(Role::Longitude)).all(|it| it.fract() == 0.0);
        if are_whole || is_beyond(Role::Latitude, 90.0) || is_beyond(Role::Longitude, 180.0) {
            for node in
                self.graph.nodes.values_mut().filter(|node| node.get(Role::Latitude).is_some())
            {
                let message = "coordinates are left out: being all whole or out of range, they are those of a drawing";
                self.graph.source.note(node.at, message);
                *node = Item::new(Owner::Node, node.at);
            }
        }
    }
}

/// Brackets are words, with blanks around them or not.
fn words(line: &str) -> impl Iterator<Item = &str> {
    let parts = line.split_whitespace().flat_map(|word| word.split_inclusive(['(', ')', '=']));
    let parts = parts.flat_map(|part| {
        let (word, mark) = part.split_at(part.trim_end_matches(['(', ')', '=']).len());
        [word, mark]
    });
    parts.filter(|word| !word.is_empty())
}

/// Of the section at the start of `text`.
fn is_empty(text: &str) -> bool {
    text.split_once('(').is_some_and(|(_, body)| body.trim_start().starts_with(')'))
}
