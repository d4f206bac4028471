//! Click's language: from the text of a graph to its elements, checked and ready to run.
//!
//! `lexer` → `parser` → `flatten` give real elements, `shape` checks their connections, and each one's
//! `class` makes it from its `arguments`. All ports push. Where Click pulls, a shaper instead tells the
//! queues before it when it is free.

mod arguments;
mod class;
pub(crate) mod filter;
mod flatten;
mod lexer;
mod parser;
mod reference;
mod shape;
mod surroundings;
#[cfg(test)]
mod tests;
pub(crate) mod values;
pub(crate) mod words;

use std::collections::BTreeMap;

use crate::config::{GraphConfig, Names};
use crate::element::Element;
use crate::elements::CLASSES;
use crate::flaw::Flaw;
use crate::graph::{ElementId, Inlet};
pub use arguments::Arguments;
pub(crate) use class::Role;
pub use class::{Argument, Class, Handler, Make};
pub(crate) use surroundings::{Asked, Surroundings};

/// The graph of every node that the engine forwards for, unless it has one of its own.
pub const ROUTER: &str = include_str!("router.click");

/// The classes that an engine has besides the usual ones. They hide those of the same name.
pub(crate) type Extras = &'static [Class];

pub(crate) struct Part {
    pub name: String,
    pub class: &'static Class,
    pub element: Box<dyn Element>,
    pub outputs: Vec<Inlet>,
    /// For one that packets enter the graph by: its interface, or else all that have no other.
    pub interface: Option<String>,
}

/// What is wrong with a node's graph.
pub(crate) fn check(node: &str, graph: &GraphConfig, names: &Names, extras: Extras) -> Vec<Flaw> {
    let around = Surroundings {
        node,
        seed: 0,
        names,
        interfaces: graph.interfaces.iter().map(|name| (name.as_str(), None)).collect(),
        first_id: ElementId::default(),
        asked: Default::default(),
    };
    compile(&graph.text, &around, extras).err().unwrap_or_else(|| {
        shape::idle_droppers(&flatten::flatten(&graph.text, &classes(extras)).unwrap_or_default())
    })
}

/// In Markdown.
pub fn reference(extras: Extras) -> String {
    reference::reference(&classes(extras))
}

/// The parts must be added to the engine's graph in their order, from `around.first_id`.
pub(crate) fn compile(
    text: &str,
    around: &Surroundings,
    extras: Extras,
) -> Result<Vec<Part>, Vec<Flaw>> {
    let graph = flatten::flatten(text, &classes(extras)).map_err(|flaw| vec![flaw])?;
    let (mut parts, mut flaws, mut entrances) = (Vec::new(), Vec::new(), BTreeMap::new());
    for (place, (declared, flaw)) in graph.iter().zip(shape::check_ports(&graph)).enumerate() {
        let (name, class) = (declared.name.clone(), declared.class);
        let made = Arguments::bind(&graph, place, around).and_then(|arguments| {
            let is_entrance = matches!(class.role, Role::FromDevice | Role::FromHost);
            let interface = is_entrance
                .then(|| arguments.read_any("DEVNAME", |text| Ok(text.to_owned())))
                .transpose()?;
            if let Some(other) =
                interface.clone().and_then(|it| entrances.insert((class.name, it), name.clone()))
            {
                return Err(format!("`{other}` takes the same packets; `Tee` makes copies"));
            }
            Ok(((class.make)(&arguments)?, interface.flatten()))
        });
        let inlet = |&(next, input, _): &(usize, usize, _)| Inlet {
            element: around.first_id.after(next),
            input: input as u32,
        };
        match (flaw, made) {
            (Some(flaw), _) => flaws.push(flaw),
            (_, Err(why)) => {
                let help = format!("see `{}` in `vini click elements`", reference::synopsis(class));
                flaws.push(Flaw::new(declared.span.clone(), format!("`{name}`: {why}"), help));
            }
            (_, Ok((element, interface))) => {
                parts.push(Part {
                    name,
                    class,
                    element,
                    outputs: declared.outputs.values().map(inlet).collect(),
                    interface,
                });
            }
        }
    }
    flaws.extend(shape::check_cycles(&graph));
    if graph.is_empty() {
        flaws.push(Flaw::new(
            0..0,
            "the graph has no elements",
            "`vini click show` prints one to start from",
        ));
    }
    if flaws.is_empty() { Ok(parts) } else { Err(flaws) }
}

fn classes(extras: Extras) -> Vec<&'static Class> {
    let usual = CLASSES.iter().filter(|usual| extras.iter().all(|extra| extra.name != usual.name));
    extras.iter().chain(usual).collect()
}
