//! GML, as the Topology Zoo, NetworkX, igraph and yEd write it.

use super::attributes::{Item, Owner};
use super::{DEEPEST, Edge, Graph, second_graph};
use crate::import::source::quote;
use crate::import::{Draft, Fault, Outcome, Source};

const PAIRS: &str = "GML is keys with values, as in `node [ id 1 label \"a\" ]`";

struct Parser<'a> {
    graph: Graph<'a>,
    rest: &'a str,
}

/// A key, with a value or else with the bracket that opens its list.
struct Pair<'a> {
    at: usize,
    key: &'a str,
    value: Option<&'a str>,
}

pub fn is_it(text: &str) -> bool {
    text.split_once('[').is_some_and(|(before, _)| {
        before.split_whitespace().next_back() == Some("graph") && !before.contains('{')
    }) || text.lines().any(|line| line.trim_end() == "graph [")
}

pub fn read(source: &Source) -> Outcome<Draft> {
    let (mut parser, mut has_graph) =
        (Parser { graph: Graph::new(source), rest: &source.text }, false);
    let mut file = Item::new(Owner::Graph, 0);
    while let Some(pair) = parser.pair(None)? {
        match pair {
            Pair { at, key: "graph", value: None } if has_graph => {
                return Err(second_graph(source, at));
            }
            Pair { at, key: "graph", value: None } => {
                has_graph = true;
                parser.graph(at)?;
            }
            other => parser.attribute(&mut file, other)?,
        }
    }
    parser.graph.finish()
}

impl<'a> Parser<'a> {
    fn graph(&mut self, start: usize) -> Outcome<()> {
        let (mut own, mut is_directed) = (Item::new(Owner::Graph, start), false);
        while let Some(pair) = self.pair(Some(start))? {
            match (pair.key, pair.value) {
                ("node", None) => self.node(pair.at)?,
                ("edge", None) => self.edge(pair.at, is_directed)?,
                ("directed", Some(value)) => is_directed = value != "0",
                ("multigraph", Some(_)) => {}
                _ => self.attribute(&mut own, pair)?,
            }
        }
        self.graph.edges.iter_mut().for_each(|edge| edge.is_directed = is_directed);
        Ok(())
    }

    fn node(&mut self, start: usize) -> Outcome<()> {
        let (mut item, mut id, mut is_frame) = (Item::new(Owner::Node, start), None, false);
        while let Some(pair) = self.pair(Some(start))? {
            match (pair.key, pair.value) {
                ("id", Some(value)) => id = Some(value.to_owned()),
                ("isGroup", Some(value)) => is_frame = value != "0",
                _ => self.attribute(&mut item, pair)?,
            }
        }
        let id = id.ok_or_else(|| self.fault(start, "this node has no `id`"))?;
        self.graph.frames.extend(is_frame.then(|| id.clone()));
        self.graph.add_node(id, item)
    }

    fn edge(&mut self, start: usize, is_directed: bool) -> Outcome<()> {
        let (mut item, mut ends) = (Item::new(Owner::Edge, start), [None; 2]);
        while let Some(pair) = self.pair(Some(start))? {
            match (pair.key, pair.value) {
                ("source", value @ Some(_)) => ends[0] = value,
                ("target", value @ Some(_)) => ends[1] = value,
                _ => self.attribute(&mut item, pair)?,
            }
        }
        let [Some(from), Some(to)] = ends else {
            return Err(self.fault(start, "this edge lacks its `source` or its `target`"));
        };
        self.graph.add_edge(Edge { ends: [from.into(), to.into()], is_directed, item })
    }

    fn attribute(&mut self, item: &mut Item, Pair { at, key, value }: Pair) -> Outcome<()> {
        let mut open = Vec::from_iter(value.is_none().then_some(at));
        while let Some(&start) = open.last() {
            match self.pair(Some(start))? {
                None => _ = open.pop(),
                Some(Pair { value: None, at, .. }) if open.len() == DEEPEST => {
                    return Err(self.graph.source.too_deep(at, DEEPEST));
                }
                Some(Pair { value: None, at, .. }) => open.push(at),
                Some(_) => {}
            }
        }
        self.graph.describe(
            item,
            key,
            &html_escape::decode_html_entities(value.unwrap_or_default()),
            at,
        )
    }

    /// `None` at the end of the list that starts at `within`, or of the file.
    fn pair(&mut self, within: Option<usize>) -> Outcome<Option<Pair<'a>>> {
        let source = self.graph.source;
        let (key, at) = match (self.token()?, within) {
            (None, None) | (Some("]"), Some(_)) => return Ok(None),
            (None, Some(start)) => {
                return Err(source.fault(
                    start,
                    "this list is never closed",
                    "the file may be cut short",
                ));
            }
            (Some(key), _) => (key, source.place_of(key)),
        };
        if !key.starts_with(|c: char| c.is_alphabetic() || c == '_') {
            return Err(self.fault(at, &format!("{} stands where a key belongs", quote(key))));
        }
        match self.token()? {
            None | Some("]") => Err(self.fault(at, &format!("{} has no value", quote(key)))),
            Some("[") => Ok(Some(Pair { at, key, value: None })),
            Some(value) => Ok(Some(Pair { at, key, value: Some(value.trim_matches('"')) })),
        }
    }

    fn token(&mut self) -> Outcome<Option<&'a str>> {
        self.rest = self.rest.trim_start();
        while self.rest.starts_with('#') {
            self.rest = self.rest[self.rest.find('\n').unwrap_or(self.rest.len())..].trim_start();
        }
        let length = match self.rest.as_bytes().first() {
            None => return Ok(None),
            Some(b'[' | b']') => 1,
            Some(b'"') => {
                let open = || {
                    self.fault(self.graph.source.place_of(self.rest), "this text is never closed")
                };
                self.rest[1..].find('"').ok_or_else(open)? + 2
            }
            Some(_) => self
                .rest
                .find(|c: char| c.is_whitespace() || "[]".contains(c))
                .unwrap_or(self.rest.len()),
        };
        let (token, rest) = self.rest.split_at(length);
        self.rest = rest;
        Ok(Some(token))
    }

    fn fault(&self, at: usize, message: &str) -> Fault {
        self.graph.source.fault(at, message, PAIRS)
    }
}
