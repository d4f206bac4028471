//! `topology`: generated nodes and links.

use std::collections::BTreeMap;

use node_agent::api::NodeKind;

use super::quantity;
use super::size::{MOST_LINKS, MOST_NODES};
use crate::yaml::{Complaint, Fields, Shape, Span, Value};

type ReadShape = fn(&Fields) -> Option<Skeleton>;

const SHAPES: [(&str, ReadShape); 6] = [
    ("line", |fields| {
        size(fields, "line", 1).map(|n| Skeleton::new(n, (1..n).map(|to| [to - 1, to])))
    }),
    ("ring", |fields| {
        size(fields, "ring", 3).map(|n| Skeleton::new(n, (0..n).map(|from| [from, (from + 1) % n])))
    }),
    ("star", |fields| {
        size(fields, "star", 2).map(|n| Skeleton::new(n, (1..n).map(|leaf| [0, leaf])))
    }),
    ("mesh", |fields| {
        size(fields, "mesh", 2)
            .map(|n| Skeleton::new(n, (0..n).flat_map(|a| (a + 1..n).map(move |b| [a, b]))))
    }),
    ("grid", grid),
    ("fat-tree", fat_tree),
];

#[derive(Default)]
pub(super) struct Generated {
    pub nodes: Vec<(Value, NodeKind)>,
    links: Vec<[usize; 2]>,
    span: Span,
}

/// Routers by their numbers from 0.
struct Skeleton {
    routers: usize,
    links: Vec<[usize; 2]>,
    /// This router and all after it get the hosts.
    first_edge: usize,
}

pub(super) fn read(top: &Fields) -> Option<Generated> {
    let (value, names) = (top.get("topology")?, SHAPES.map(|(name, _)| name));
    let help = format!(
        "write one of {} with its size, as in `topology: {{ring: 6, hosts: 3}}`, or `{{import: FILE}}`",
        names.join(", ")
    );
    if value.text().is_some() {
        top.reader.complain(&value.span, "`topology` must be a map", help);
        return Some(Generated::default());
    }
    let fields =
        top.reader.fields(value, "`topology`", &[&names[..], &["import", "hosts"]].concat());
    let hosts = fields
        .read("hosts", |text| quantity::whole(text, "a number of hosts", 0..=MOST_NODES as u64));
    let present = Vec::from_iter(SHAPES.iter().filter(|(name, _)| fields.get(name).is_some()));
    if fields.lacks(&[&names[..], &["import"]].concat()) || present.len() > 1 {
        top.reader.complain(fields.span, "`topology` needs exactly one shape", help);
    }
    let Some(Skeleton { routers, mut links, first_edge }) =
        present.first().and_then(|(_, read)| read(&fields))
    else {
        return Some(Generated::default());
    };
    let each = hosts.unwrap_or(0) as usize;
    let hosts = (routers - first_edge) * each;
    if routers + hosts > MOST_NODES || links.len() + hosts > MOST_LINKS {
        let help = format!("it can generate {MOST_NODES} nodes and {MOST_LINKS} links");
        top.reader.complain(fields.span, "this topology is too large", help);
        return Some(Generated::default());
    }
    links.extend((0..hosts).map(|host| [routers + host, first_edge + host / each]));
    let node = |letter: char, kind| {
        move |number: usize| (Value::plain(&format!("{letter}{number}"), value.span.clone()), kind)
    };
    let nodes = (1..=routers)
        .map(node('r', NodeKind::Router))
        .chain((1..=hosts).map(node('h', NodeKind::Host)));
    Some(Generated { nodes: nodes.collect(), links, span: value.span.clone() })
}

impl Generated {
    /// The first written link between two nodes takes the place of the generated one.
    pub fn links_with(&self, written: &[Value]) -> Vec<Value> {
        let mut rest = BTreeMap::from_iter(written.iter().enumerate());
        let firsts =
            BTreeMap::from_iter(written.iter().enumerate().rev().filter_map(|(place, link)| {
                let Shape::List(ends) = &link.get("ends")?.shape else { return None };
                let [a, b] = [ends.first()?, ends.get(1)?]
                    .map(|end| end.text().and_then(|text| text.split(':').next()));
                Some(([a.min(b), a.max(b)], place))
            }));
        let mut links = Vec::from_iter(self.links.iter().map(|ends| {
            let ends = ends.map(|end| &self.nodes[end].0);
            let [a, b] = ends.map(Value::text);
            firsts
                .get(&[a.min(b), a.max(b)])
                .and_then(|place| rest.remove(place))
                .cloned()
                .unwrap_or_else(|| {
                    let here = |shape| Value { span: self.span.clone(), shape };
                    let entry = (
                        Value::plain("ends", self.span.clone()),
                        here(Shape::List(ends.map(Value::clone).into())),
                    );
                    here(Shape::Map([entry].into()))
                })
        }));
        links.extend(rest.into_values().cloned());
        links
    }
}

impl Skeleton {
    /// Of too many links, it keeps just enough to show that.
    fn new(routers: usize, links: impl Iterator<Item = [usize; 2]>) -> Self {
        Self { routers, links: links.take(MOST_LINKS + 1).collect(), first_edge: 0 }
    }
}

fn size(fields: &Fields, shape: &str, least: u64) -> Option<usize> {
    fields.read(shape, |text| count(text, least))
}

fn count(text: &str, least: u64) -> Result<usize, Complaint> {
    quantity::whole(text, "a number of routers", least..=MOST_NODES as u64)
        .map(|count| count as usize)
}

/// Numbered row by row.
fn grid(fields: &Fields) -> Option<Skeleton> {
    let [rows, columns] = fields.reader.one_or_many(fields.get("grid")?) else {
        fields.reader.complain(
            fields.span_of("grid"),
            "a grid has rows and columns",
            "write `grid: [3, 4]`",
        );
        return None;
    };
    let [rows, columns] =
        [rows, columns].map(|value| fields.reader.read(value, |text| count(text, 1)));
    let (all, columns) = (rows? * columns?, columns?);
    let links = (0..all).flat_map(|from| {
        let right = Some(from + 1).filter(|to| to % columns != 0);
        right
            .into_iter()
            .chain(Some(from + columns).filter(|&to| to < all))
            .map(move |to| [from, to])
    });
    Some(Skeleton::new(all, links))
}

/// Of switches with `k` ports (Al-Fares et al., 2008): the core, the aggregation layer and the edge.
fn fat_tree(fields: &Fields) -> Option<Skeleton> {
    let k = fields.read("fat-tree", |text| {
        let odd = || Complaint::new("a fat tree's number of ports is even", "write `fat-tree: 4`");
        Some(quantity::whole(text, "a number of ports", 2..=128)? as usize)
            .filter(|k| k % 2 == 0)
            .ok_or_else(odd)
    })?;
    let half = k / 2;
    let (first_middle, first_edge) = (half * half, half * half + k * half);
    let links = (0..k * half).flat_map(|middle| {
        let (pod, place) = (middle / half, middle % half);
        let up = (0..half).map(move |core| [place * half + core, first_middle + middle]);
        up.chain((0..half).map(move |edge| [first_middle + middle, first_edge + pod * half + edge]))
    });
    Some(Skeleton { first_edge, ..Skeleton::new(first_edge + k * half, links) })
}
