//! GraphML, with yEd's labels. It is read as a stream, and a document type's entities are never expanded.

use std::collections::BTreeMap;

use indexmap::IndexMap;
use quick_xml::events::{BytesStart, Event};
use quick_xml::{Reader, XmlVersion};

use super::attributes::{Item, Owner};
use super::{DEEPEST, Edge, Graph, second_graph};
use crate::import::source::quote;
use crate::import::{Draft, Fault, Outcome, Source};

const MOST_KEYS: usize = 1000;
/// Of one element.
const MOST_ATTRIBUTES: usize = 100;
/// Each is copied to all nodes or edges.
const MOST_DEFAULTS: usize = 20;
const LONGEST_DEFAULT: usize = 100;

type Attributes = BTreeMap<String, String>;

/// An element whose end has not come yet.
enum Open {
    Key(String),
    Graph {
        is_directed: bool,
        item: Item,
    },
    /// Its item is among the graph's nodes, where it keeps its place before those inside it.
    Node(String),
    Edge(Edge),
    /// With its key's name, which a drawing's data lack.
    Datum {
        name: Option<String>,
        at: usize,
    },
    Default,
    Label {
        at: usize,
    },
    Other,
}

/// The declaration of an attribute.
struct Key {
    name: Option<String>,
    owner: Option<Owner>,
}

struct Parser<'a> {
    graph: Graph<'a>,
    keys: BTreeMap<String, Key>,
    /// Each with its key's id, and its place.
    defaults: Vec<(String, String, usize)>,
    open: Vec<Open>,
    /// Since the start of the last datum, default or label.
    text: String,
    has_graph: bool,
}

pub fn is_it(text: &str) -> bool {
    text.trim_start().starts_with('<')
}

pub fn read(source: &Source) -> Outcome<Draft> {
    let mut reader = Reader::from_str(&source.text);
    reader.config_mut().expand_empty_elements = true;
    let (keys, defaults, open, text) = Default::default();
    let mut parser =
        Parser { graph: Graph::new(source), keys, defaults, open, text, has_graph: false };
    loop {
        let at = reader.buffer_position() as usize;
        match reader
            .read_event()
            .map_err(|error| invalid(source, reader.error_position() as usize, error))?
        {
            Event::Start(element) => parser.start(&element, at)?,
            Event::End(_) => parser.end(at)?,
            Event::Text(text) => parser.hear(&text),
            Event::CData(text) => parser.hear(&text),
            Event::GeneralRef(name) => {
                let entity = format!("&{};", String::from_utf8_lossy(&name));
                match html_escape::decode_html_entities(&entity) {
                    same if same == entity => {
                        return Err(invalid(source, at, format!("{} is unknown", quote(&entity))));
                    }
                    letter => parser.hear(letter.as_bytes()),
                }
            }
            Event::DocType(text) if String::from_utf8_lossy(&text).contains("<!ENTITY") => {
                let help = "they can make a small file huge; write their text in their place";
                return Err(source.fault(
                    at,
                    "vini does not expand the entities that a file declares",
                    help,
                ));
            }
            Event::Eof if parser.open.is_empty() => return parser.graph.finish(),
            Event::Eof => return Err(invalid(source, at, "it ends inside an element")),
            _ => {}
        }
    }
}

impl Parser<'_> {
    fn start(&mut self, element: &BytesStart, at: usize) -> Outcome<()> {
        let source = self.graph.source;
        if self.open.len() == DEEPEST {
            return Err(source.too_deep(at, DEEPEST));
        }
        let attributes = || attributes(element).map_err(|why| invalid(source, at, why));
        let need = |all: &mut Attributes, name: &str| {
            let lacking =
                || source.fault(at, format!("this element has no `{name}`"), "GraphML requires it");
            all.remove(name).ok_or_else(lacking)
        };
        let is_in_datum = self.open.iter().any(|it| matches!(it, Open::Datum { .. }));
        let open = match (element.local_name().as_ref(), self.open.last()) {
            (b"graphml", None) => Open::Other,
            (_, None) => {
                let help =
                    "of XML, vini reads GraphML; SNDlib also has its networks in a native format";
                return Err(source.fault(at, "this XML is not GraphML", help));
            }
            (b"NodeLabel" | b"EdgeLabel", _) if is_in_datum => Open::Label { at },
            _ if is_in_datum => Open::Other,
            (b"key", _) => {
                let mut all = attributes()?;
                source.admit(at, self.keys.len(), MOST_KEYS, "kinds of attribute")?;
                let owners = [
                    ("node", Owner::Node),
                    ("edge", Owner::Edge),
                    ("graph", Owner::Graph),
                    ("graphml", Owner::Graph),
                ];
                let owner = owners
                    .iter()
                    .find(|it| all.get("for").is_some_and(|own| own == it.0))
                    .map(|it| it.1);
                let id = need(&mut all, "id")?;
                let name = all
                    .remove("attr.name")
                    .or_else(|| (!all.contains_key("yfiles.type")).then(|| id.clone()));
                self.keys.insert(id.clone(), Key { name, owner });
                Open::Key(id)
            }
            (b"default", Some(Open::Key(_))) => Open::Default,
            (b"graph", parent) => {
                if let Some(Open::Node(id)) = parent {
                    self.graph.frames.insert(id.clone());
                } else if std::mem::replace(&mut self.has_graph, true) {
                    return Err(second_graph(source, at));
                }
                let is_directed =
                    attributes()?.get("edgedefault").is_some_and(|it| it == "directed");
                Open::Graph { is_directed, item: Item::new(Owner::Graph, at) }
            }
            (b"node", Some(Open::Graph { .. })) => {
                let id = need(&mut attributes()?, "id")?;
                self.graph.add_node(id.clone(), Item::new(Owner::Node, at))?;
                Open::Node(id)
            }
            (b"edge", Some(&Open::Graph { is_directed, .. })) => {
                let mut all = attributes()?;
                let is_directed =
                    all.get("directed").map_or(is_directed, |it| it == "true" || it == "1");
                let ends = [need(&mut all, "source")?, need(&mut all, "target")?];
                Open::Edge(Edge { ends, is_directed, item: Item::new(Owner::Edge, at) })
            }
            (b"data", _) => {
                let id = need(&mut attributes()?, "key")?;
                Open::Datum {
                    name: self.keys.get(&id).map_or(Some(id), |key| key.name.clone()),
                    at,
                }
            }
            (b"hyperedge" | b"port" | b"locator" | b"desc", _) => {
                source
                    .note(at, "hyperedges, ports, locators and descriptions are not carried over");
                Open::Other
            }
            _ => Open::Other,
        };
        if !matches!(open, Open::Other) {
            self.text.clear();
        }
        self.open.push(open);
        Ok(())
    }

    fn end(&mut self, end: usize) -> Outcome<()> {
        let Some(closed) = self.open.pop() else { return Ok(()) };
        if matches!(closed, Open::Node(_) | Open::Edge(_)) {
            self.open.push(closed);
            self.add_defaults()?;
            return match self.open.pop() {
                Some(Open::Edge(edge)) => self.graph.add_edge(edge),
                _ => Ok(()),
            };
        }
        let text = if matches!(closed, Open::Other) {
            String::new()
        } else {
            std::mem::take(&mut self.text)
        };
        match (closed, self.open.last()) {
            (Open::Datum { name: Some(name), at }, _) if !text.trim().is_empty() => {
                self.describe(&name, &text, at)
            }
            (Open::Datum { name: None, at }, _) => self.describe("yEd's graphics", "", at),
            (Open::Label { at }, _) => self.describe("label", &without_tags(&text), at),
            (Open::Default, Some(Open::Key(id))) if !text.trim().is_empty() => {
                let source = self.graph.source;
                match self.defaults.len() < MOST_DEFAULTS && text.len() <= LONGEST_DEFAULT {
                    true => self.defaults.push((id.clone(), text, end)),
                    false => source.note(
                        end,
                        "this default is left out, as it is too long or one of too many",
                    ),
                }
                Ok(())
            }
            _ => Ok(()),
        }
    }

    fn hear(&mut self, text: &[u8]) {
        if let Some(Open::Datum { .. } | Open::Default | Open::Label { .. }) = self.open.last() {
            self.text += &String::from_utf8_lossy(text);
        }
    }

    /// To the innermost graph, node or edge.
    fn describe(&mut self, name: &str, text: &str, at: usize) -> Outcome<()> {
        let (Graph { source, attributes, nodes, .. }, mut file) =
            (&mut self.graph, Item::new(Owner::Graph, 0));
        let item = innermost(&mut self.open, nodes).unwrap_or(&mut file);
        // The Topology Zoo has labels that were escaped twice.
        let text = html_escape::decode_html_entities(text);
        attributes.add(item, name, &text, at).map_err(|complaint| source.blame(at, complaint))
    }

    fn add_defaults(&mut self) -> Outcome<()> {
        let Graph { source, attributes, nodes, .. } = &mut self.graph;
        let Some(item) = innermost(&mut self.open, nodes) else { return Ok(()) };
        for (id, text, at) in &self.defaults {
            if let Some(Key { name: Some(name), owner }) = self.keys.get(id)
                && owner.is_none_or(|owner| owner == item.owner())
                && !item.has(name)
            {
                attributes
                    .add(item, name, text, *at)
                    .map_err(|complaint| source.blame(*at, complaint))?;
            }
        }
        Ok(())
    }
}

fn innermost<'a>(
    open: &'a mut [Open],
    nodes: &'a mut IndexMap<String, Item>,
) -> Option<&'a mut Item> {
    match open
        .iter_mut()
        .rfind(|it| matches!(it, Open::Graph { .. } | Open::Node(_) | Open::Edge(_)))?
    {
        Open::Graph { item, .. } | Open::Edge(Edge { item, .. }) => Some(item),
        Open::Node(id) => nodes.get_mut(id),
        _ => None,
    }
}

/// yEd's labels may be HTML.
fn without_tags(label: &str) -> String {
    let Some(html) = label.trim_start().strip_prefix("<html>") else { return label.into() };
    let texts = html
        .split('>')
        .filter_map(|part| part.split('<').next())
        .filter(|text| !text.trim().is_empty());
    Vec::from_iter(texts).join(" ")
}

fn attributes(element: &BytesStart) -> Result<Attributes, String> {
    let each = element.attributes().enumerate().map(|(count, attribute)| {
        let attribute = attribute.map_err(|error| error.to_string())?;
        let value = attribute
            .normalized_value(XmlVersion::Implicit1_0)
            .map_err(|error| error.to_string())?;
        let pair = (String::from_utf8_lossy(attribute.key.as_ref()).into(), value.into());
        (count < MOST_ATTRIBUTES)
            .then_some(pair)
            .ok_or_else(|| format!("an element has over {MOST_ATTRIBUTES} attributes"))
    });
    each.collect()
}

fn invalid(source: &Source, at: usize, why: impl std::fmt::Display) -> Fault {
    let why = crate::terminal::shortened(&why.to_string(), 200);
    source.fault(
        at,
        format!("this is not valid XML: {why}"),
        "the file may be cut short; else write `&amp;` and `&lt;` for `&` and `<`",
    )
}
