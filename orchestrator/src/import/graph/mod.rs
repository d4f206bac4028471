//! Formats that hold a graph whose nodes and edges have attributes. Each reader fills a [`Graph`], and what the
//! attributes mean is decided here, for all.

mod attributes;
mod decimals;
pub mod gml;
pub mod graphml;
pub mod rocketfuel;
pub mod sndlib;
mod speeds;
pub mod table;
mod weights;
mod wires;

use std::collections::{BTreeMap, BTreeSet, VecDeque};

use indexmap::{IndexMap, IndexSet};
use serde_json::json;

use super::draft::both_ways;
use super::names::Names;
use super::source::quote;
use super::{Draft, Entry, Fault, Outcome, Source};
use crate::experiment::quantity::{self, show_rate};
use crate::experiment::size::{MOST_LINKS, MOST_NODES};
use crate::yaml::Complaint;
use attributes::{Attributes, Item, Owner, Role};

/// Of lists or elements.
const DEEPEST: usize = 32;

struct Graph<'a> {
    source: &'a Source,
    attributes: Attributes,
    /// By their ids.
    nodes: IndexMap<String, Item>,
    edges: Vec<Edge>,
    /// The ids of nodes that a drawing has put around others.
    frames: BTreeSet<String>,
    /// Whether a delay or a rate that makes no sense is an error. A graph's attributes may well be for something else.
    is_strict: bool,
}

struct Edge {
    /// Ids.
    ends: [String; 2],
    is_directed: bool,
    item: Item,
}

/// Between nodes by their places.
#[derive(Clone, Copy)]
struct Link<'a> {
    ends: [usize; 2],
    forward: &'a Edge,
    /// If the source has the way back as an edge of its own.
    reverse: Option<&'a Edge>,
}

impl<'a> Graph<'a> {
    fn new(source: &'a Source) -> Self {
        let (attributes, nodes, edges, frames) = Default::default();
        Self { source, attributes, nodes, edges, frames, is_strict: false }
    }

    fn describe(&mut self, item: &mut Item, name: &str, value: &str, at: usize) -> Outcome<()> {
        self.attributes.add(item, name, value, at).map_err(|it| self.source.blame(at, it))
    }

    fn add_node(&mut self, id: String, item: Item) -> Outcome<()> {
        self.source.admit(item.at, self.nodes.len(), MOST_NODES, "nodes")?;
        if self.nodes.contains_key(&id) {
            let message = format!("another node has the id {} too", quote(&id));
            return Err(self.source.fault(item.at, message, "give each its own"));
        }
        self.nodes.insert(id, item);
        Ok(())
    }

    /// Each link may come as two edges.
    fn add_edge(&mut self, edge: Edge) -> Outcome<()> {
        let count = self.edges.len() / if edge.is_directed { 2 } else { 1 };
        self.source.admit(edge.item.at, count, MOST_LINKS, "links")?;
        self.edges.push(edge);
        Ok(())
    }

    /// For formats in which edges alone name the nodes.
    fn add_edge_and_ends(&mut self, edge: Edge) -> Outcome<()> {
        for end in &edge.ends {
            if !self.nodes.contains_key(end) {
                self.add_node(end.clone(), Item::new(Owner::Node, edge.item.at))?;
            }
        }
        self.add_edge(edge)
    }

    fn finish(mut self) -> Outcome<Draft> {
        self.drop_frames();
        let (links, locations) = (self.links()?, self.locations()?);
        let labels = Vec::from_iter(self.nodes.iter().map(|(id, node)| label(id, node)));
        let names = Names::of_nodes().give_all(&labels);
        let mut draft = Draft::default();
        let wires = wires::of(&self, &links, &locations, &mut draft.remarks)?;
        for (((name, location), (id, node)), label) in
            names.iter().zip(locations).zip(&self.nodes).zip(labels)
        {
            let label = node.text(Role::Label).unwrap_or(label);
            let is_plain =
                label.replace(' ', "-") == *name || *name == format!("n{id}") && label == id;
            let remark = (!is_plain).then(|| label.into());
            draft.nodes.insert(
                name.clone(),
                Entry { remark, ..Entry::new(json!({"location": location})) },
            );
        }
        for (link, wires) in links.iter().zip(wires) {
            let entry = Entry::new(json!({"ends": link.ends.map(|end| &names[end])}))
                .with(both_ways(wires));
            let labels = IndexSet::<_>::from_iter(
                link.ways().iter().filter_map(|edge| edge.item.text(Role::Label)),
            );
            let is_said = |label: &&str| {
                quantity::rate(label)
                    .is_ok_and(|it| entry.keys.get("rate") == Some(&json!(show_rate(it))))
            };
            let remark = Vec::from_iter(labels.into_iter().filter(|it| !is_said(it))).join("; ");
            draft.links.push(Entry { remark: Some(remark).filter(|it| !it.is_empty()), ..entry });
        }
        draft
            .remarks
            .push("Routes are static. For a protocol, add a line such as `routing: ospf`.".into());
        self.attributes.note_unused(self.source);
        Ok(draft)
    }

    /// One that has an edge is a node all the same.
    fn drop_frames(&mut self) {
        self.edges.iter().flat_map(|edge| &edge.ends).for_each(|end| _ = self.frames.remove(end));
        for frame in self.frames.iter().filter_map(|id| self.nodes.shift_remove(id)) {
            self.source.note(frame.at, "a group is left out, and the nodes in it are kept");
        }
    }

    /// A directed edge goes with one that leads back and has no other: one with the same values, or else the first.
    fn links(&self) -> Outcome<Vec<Link<'_>>> {
        let mut links = Vec::<Link>::new();
        for edge in &self.edges {
            let [from, to] = edge.ends.each_ref().map(|id| {
                let unknown = || {
                    Complaint::new(
                        format!("no node has the id {}", quote(id)),
                        "add it, or remove this edge",
                    )
                };
                self.nodes
                    .get_index_of(id)
                    .ok_or_else(|| self.source.blame(edge.item.at, unknown()))
            });
            let (from, to) = (from?, to?);
            if from == to {
                let node = quote(label(&edge.ends[0], &self.nodes[from]));
                self.source.note(edge.item.at, format!("a self-loop at {node} is dropped"));
            } else {
                links.push(Link { ends: [from, to], forward: edge, reverse: None });
            }
        }
        links = paired(paired(links, |edge| edge.item.values()), |_| Vec::new());
        for (count, link) in links.iter().enumerate() {
            self.source.admit(link.forward.item.at, count, MOST_LINKS, "links")?;
            if link.forward.is_directed && link.reverse.is_none() {
                let message =
                    "a directed edge with none that leads back becomes a link in both directions";
                self.source.note(link.forward.item.at, message);
            }
        }
        Ok(links)
    }

    fn locations(&self) -> Outcome<Vec<Option<[f64; 2]>>> {
        let each = self.nodes.values().map(|node| {
            let [latitude, longitude] = [Role::Latitude, Role::Longitude]
                .map(|role| node.get(role).map(|it| it.number(self.source)).transpose());
            Ok(match (latitude?, longitude?) {
                (Some(latitude), Some(longitude))
                    if latitude.abs() <= 90.0 && longitude.abs() <= 180.0 =>
                {
                    Some([latitude, longitude])
                }
                (None, None) => None,
                _ => {
                    self.source.note(
                        node.at,
                        "coordinates that are not a latitude and a longitude are left out",
                    );
                    None
                }
            })
        });
        each.collect()
    }
}

impl Link<'_> {
    /// The edge that leaves each end.
    fn ways(&self) -> [&Edge; 2] {
        [self.forward, self.reverse.unwrap_or(self.forward)]
    }
}

/// Joins lone directed edges that are opposite, and agree in `key`.
fn paired<'a>(links: Vec<Link<'a>>, key: fn(&'a Edge) -> Vec<&'a str>) -> Vec<Link<'a>> {
    let (mut all, mut open) = (Vec::<Link>::new(), BTreeMap::<_, VecDeque<usize>>::new());
    for link @ Link { ends: [from, to], forward, reverse } in links {
        if forward.is_directed && reverse.is_none() {
            if let Some(first) =
                open.get_mut(&([to, from], key(forward))).and_then(VecDeque::pop_front)
            {
                all[first].reverse = Some(forward);
                continue;
            }
            open.entry(([from, to], key(forward))).or_default().push_back(all.len());
        }
        all.push(link);
    }
    all
}

fn second_graph(source: &Source, at: usize) -> Fault {
    source.fault(at, "a second graph starts here", "keep one graph in each file")
}

/// A label without a letter or a digit, such as `?`, is none, and neither is Python's word for that.
fn label<'a>(id: &'a str, node: &'a Item) -> &'a str {
    node.text(Role::Label)
        .filter(|label| label.contains(char::is_alphanumeric) && *label != "None")
        .unwrap_or(id)
}
