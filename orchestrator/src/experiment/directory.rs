//! Finds nodes and links by the names that files and commands use.

use std::collections::BTreeMap;

use indexmap::IndexSet;
use node_agent::api::{Change, Target};

use crate::yaml::Complaint;

pub struct Directory {
    nodes: IndexSet<String>,
    /// The name and ends of each. A link with a bad end has no ends, but keeps its name.
    links: Vec<(String, Option<[usize; 2]>)>,
    /// The links between two nodes, the lower first.
    between: BTreeMap<[usize; 2], Vec<usize>>,
}

impl Directory {
    pub fn new(nodes: impl IntoIterator<Item = String>) -> Self {
        Self { nodes: nodes.into_iter().collect(), links: Vec::new(), between: BTreeMap::new() }
    }

    /// Returns the link's name: its own, or else `a~b`, or `a~b~2` for a second one.
    pub fn add_link(&mut self, name: Option<String>, ends: Option<[usize; 2]>) -> String {
        let by_ends = ends.map(|[a, b]| {
            let parallel = self.between.entry([a.min(b), a.max(b)]).or_default();
            parallel.push(self.links.len());
            let number =
                if parallel.len() > 1 { format!("~{}", parallel.len()) } else { "".into() };
            format!("{}~{}{number}", self.nodes[a], self.nodes[b])
        });
        let name = name.or(by_ends).unwrap_or_default();
        self.links.push((name.clone(), ends));
        name
    }

    pub fn node(&self, name: &str) -> Result<usize, Complaint> {
        let unknown = || Complaint::unknown("node", name, self.nodes.iter().map(String::as_str));
        self.nodes.get_index_of(name).ok_or_else(unknown)
    }

    pub fn links_between(&self, a: usize, b: usize) -> &[usize] {
        self.between.get(&[a.min(b), a.max(b)]).map_or(&[], Vec::as_slice)
    }

    /// `LINK`, or `LINK@NODE` for the direction that leaves a node.
    pub fn target(&self, text: &str) -> Result<Target, Complaint> {
        let Some((name, leaving)) = text.split_once('@') else {
            return Ok(Target { link: self.link(text)?, from: None });
        };
        let (link, node) = (self.link(name)?, self.node(leaving)?);
        let ends = self.links[link].1.unwrap_or([node; 2]);
        let from = ends.iter().position(|&end| end == node).ok_or_else(|| {
            let [a, b] = ends.map(|end| &self.nodes[end]);
            let message = format!("`{leaving}` is not an end of link `{name}`");
            Complaint::new(message, format!("write `{name}@{a}` or `{name}@{b}`"))
        })?;
        Ok(Target { link, from: Some(from) })
    }

    /// `changes` for the way that `text` names a link and the way back, by the link's own ends.
    pub fn oriented(&self, text: &str, target: Target, mut changes: [Change; 2]) -> [Change; 2] {
        let first = text.split_once('~').and_then(|(first, _)| self.nodes.get_index_of(first));
        if target.from.is_none()
            && first.is_some()
            && first == self.links[target.link].1.map(|ends| ends[1])
        {
            changes.reverse();
        }
        changes
    }

    fn link(&self, text: &str) -> Result<usize, Complaint> {
        let names =
            || self.links.iter().map(|(name, _)| name.as_str()).filter(|name| !name.is_empty());
        let unknown = || Complaint::unknown("link", text, names());
        let (a, b, number) = match text.split('~').collect::<Vec<_>>()[..] {
            [a, b] => (a, b, Some(1)),
            [a, b, number] => (a, b, number.parse::<usize>().ok()),
            _ if self.nodes.contains(text) => {
                let message = format!("`{text}` is a node, and this takes a link");
                return Err(Complaint::new(
                    message,
                    format!("name its links, as in `{text}~other`"),
                ));
            }
            _ => return self.links.iter().position(|(name, _)| name == text).ok_or_else(unknown),
        };
        let parallel = self.links_between(self.node(a)?, self.node(b)?);
        number.and_then(|number| parallel.get(number.checked_sub(1)?)).copied().ok_or_else(unknown)
    }
}
