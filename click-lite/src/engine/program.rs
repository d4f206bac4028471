//! A node's own graph, as it runs.

use std::collections::BTreeMap;
use std::path::Path;
use std::sync::Arc;

use indexmap::IndexMap;
use schemars::JsonSchema;
use serde::{Deserialize, Serialize};

use super::wiring::Site;
use crate::click::{self, Asked, Class, Extras, Role, Surroundings};
use crate::config::{Forwarder, Names, NodeConfig};
use crate::graph::{Graph, Inlet};
use crate::network::Owner;
use crate::time::Time;

pub(super) struct Program {
    text: String,
    pub log: Arc<Path>,
    asked: Asked,
    parts: Vec<Installed>,
}

struct Installed {
    name: String,
    class: &'static Class,
    inlet: Inlet,
    interface: Option<String>,
}

/// An element of a node's own graph.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize, JsonSchema)]
pub struct ElementReport {
    pub name: String,
    pub class: String,
    /// The values of those that can be read.
    #[schemars(with = "BTreeMap<String, String>")]
    pub handlers: IndexMap<String, String>,
}

/// A new value for a handler of a node's own graph.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize, JsonSchema)]
pub struct HandlerValue {
    pub element: String,
    pub handler: String,
    #[serde(default)]
    pub value: String,
}

impl Program {
    /// The graph that `node` is to have: `earlier`, which it then takes, unless that would now mean something else.
    pub fn follow(
        earlier: &mut Option<Self>,
        node: &NodeConfig,
        slot: usize,
        ports: &BTreeMap<&str, usize>,
        names: &Names,
        extras: Extras,
        site: &mut Site,
    ) -> Result<Option<Self>, String> {
        let Forwarder::Graph(own) = &node.forwarder else { return Ok(None) };
        let interfaces = own.interfaces.iter().map(String::as_str);
        let around = Surroundings {
            node: &node.name,
            seed: node.seed,
            names,
            interfaces: interfaces.map(|name| (name, ports.get(name).copied())).collect(),
            first_id: site.graph.next_id(),
            asked: Default::default(),
        };
        let text = own.text.clone();
        if let Some(earlier) =
            earlier.take_if(|earlier| earlier.text == text && around.agree_with(&earlier.asked))
        {
            return Ok(Some(earlier));
        }
        let parts =
            click::compile(&text, &around, extras).map_err(|flaws| {
                Vec::from_iter(flaws.iter().map(|flaw| {
                    format!("line {} of its graph: {}", flaw.line(&text), flaw.message)
                }))
                .join("; ")
            })?;
        let parts = parts.into_iter().map(|part| Installed {
            inlet: site.graph.add(part.element, Owner::Node(slot), &part.outputs),
            name: part.name,
            class: part.class,
            interface: part.interface,
        });
        let (parts, log) = (parts.collect(), own.log.as_path().into());
        Ok(Some(Self { text, log, asked: around.asked.into_inner(), parts }))
    }

    pub fn retire(self, site: &mut Site) {
        self.parts.iter().for_each(|part| site.graph.retire(part.inlet.element, site.network));
    }

    /// Where it takes what arrives on an interface, and what the kernel sends there.
    pub fn entrances(&self, interface: &str) -> [Option<Inlet>; 2] {
        [Role::FromDevice, Role::FromHost].map(|role| {
            let find = |wanted| {
                self.parts
                    .iter()
                    .find(|part| part.class.role == role && part.interface.as_deref() == wanted)
            };
            find(Some(interface)).or_else(|| find(None)).map(|part| part.inlet)
        })
    }

    pub fn report(&self, graph: &Graph) -> Vec<ElementReport> {
        let reports = self.parts.iter().map(|part| {
            let readable = part.class.handlers.iter().filter(|handler| handler.is_readable);
            let values = readable.filter_map(|it| {
                Some((it.name.into(), graph.element(part.inlet.element).read(it.name)?))
            });
            ElementReport {
                name: part.name.clone(),
                class: part.class.name.into(),
                handlers: values.collect(),
            }
        });
        reports.collect()
    }

    /// Returns whether it was a setting, which lasts, and not a command.
    pub fn write(
        &self,
        HandlerValue { element, handler, value }: &HandlerValue,
        now: Time,
        site: &mut Site,
    ) -> Result<bool, String> {
        let part = self.parts.iter().find(|part| part.name == *element);
        let part = part.ok_or_else(|| format!("the graph has no element `{element}`"))?;
        let writable = || part.class.handlers.iter().filter(|known| known.is_writable);
        let found = writable().find(|known| known.name == handler).ok_or_else(|| {
            let names = Vec::from_iter(writable().map(|known| known.name)).join(", ");
            let names = if names.is_empty() { "none" } else { &names };
            format!("`{element}` has no handler `{handler}` that can be written; it has {names}")
        })?;
        let written = site.graph.visit(part.inlet.element, now, site.network, |it, cx| {
            it.write(handler, value.trim(), cx)
        });
        written.map(|()| found.is_readable).map_err(|why| format!("`{element}.{handler}`: {why}"))
    }
}
