//! Finds nodes, links and LANs by the names that files and commands use.

use std::collections::{BTreeMap, BTreeSet};

use indexmap::IndexSet;
use node_agent::api::{Network, SESSION, Target};

use crate::yaml::Complaint;

pub struct Directory {
    /// LANs come last.
    nodes: IndexSet<String>,
    first_lan: usize,
    /// The name and ends of each.
    links: Vec<(String, [usize; 2])>,
    /// Of links with a bad end. To name one is no second error.
    broken: BTreeSet<String>,
    /// The links between two nodes, the lower first.
    between: BTreeMap<[usize; 2], Vec<usize>>,
}

/// What can fail.
#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Subject {
    Link(Target),
    Lan(usize),
    Node(usize),
    /// All that BGP has between two nodes, the lower first.
    Session([usize; 2]),
}

impl Subject {
    pub fn is_one_way(self) -> bool {
        matches!(self, Self::Link(Target { from: Some(_), .. }))
    }
}

impl Directory {
    pub fn new(nodes: impl IntoIterator<Item = String>) -> Self {
        let (nodes, (links, broken, between)) = (IndexSet::from_iter(nodes), Default::default());
        Self { first_lan: nodes.len(), nodes, links, broken, between }
    }

    /// That of a running slice.
    pub fn of(network: &Network) -> Result<Self, Complaint> {
        let mut directory = Self::new(network.nodes.iter().map(|node| node.name.clone()));
        network.lans.iter().for_each(|lan| _ = directory.add_lan(lan.name.clone()));
        for link in &network.links {
            let ends =
                [directory.node_or_lan(&link.ends[0])?, directory.node_or_lan(&link.ends[1])?];
            directory.add_link(Some(link.name.clone()), ends);
        }
        Ok(directory)
    }

    /// Returns its place among the nodes.
    pub fn add_lan(&mut self, name: String) -> usize {
        self.nodes.insert_full(name).0
    }

    /// Returns the link's name: its own, or else `a~b`, or `a~b~2` for a second one.
    pub fn add_link(&mut self, name: Option<String>, [a, b]: [usize; 2]) -> String {
        let parallel = self.between.entry([a.min(b), a.max(b)]).or_default();
        parallel.push(self.links.len());
        let number = if parallel.len() > 1 { format!("~{}", parallel.len()) } else { "".into() };
        let name = name.unwrap_or_else(|| format!("{}~{}{number}", self.nodes[a], self.nodes[b]));
        self.links.push((name.clone(), [a, b]));
        name
    }

    pub fn add_broken_link(&mut self, name: Option<String>) {
        self.broken.extend(name);
    }

    pub fn is_broken(&self, text: &str) -> bool {
        text.split('@').next().is_some_and(|name| self.broken.contains(name))
    }

    pub fn is_lan(&self, node: usize) -> bool {
        node >= self.first_lan
    }

    pub fn node(&self, name: &str) -> Result<usize, Complaint> {
        let lan = || {
            Complaint::new(
                format!("`{name}` is a LAN, and this takes a node"),
                "name one of its members",
            )
        };
        Some(self.node_or_lan(name)?).filter(|&node| !self.is_lan(node)).ok_or_else(lan)
    }

    pub fn node_or_lan(&self, name: &str) -> Result<usize, Complaint> {
        let unknown = || Complaint::unknown("node", name, self.nodes.iter().map(String::as_str));
        self.nodes.get_index_of(name).ok_or_else(unknown)
    }

    /// By a link or by a LAN.
    pub fn are_joined(&self, a: usize, b: usize) -> bool {
        let is_linked = |a, b| !self.links_between(a, b).is_empty();
        is_linked(a, b)
            || a != b
                && (self.first_lan..self.nodes.len())
                    .any(|lan| is_linked(a, lan) && is_linked(b, lan))
    }

    /// A node, a LAN or a link. `LINK@NODE` and `LAN@NODE` are the direction that leaves a node.
    pub fn subject(&self, text: &str) -> Result<Subject, Complaint> {
        if let Some(ends) = text.strip_prefix(SESSION) {
            let help = "write `bgp:a~b`, for all sessions between those two nodes";
            let no_pair = || Complaint::new(format!("`{text}` does not name two nodes"), help);
            let (a, b) = ends
                .split_once('~')
                .filter(|(_, b)| !b.contains(['~', '@']))
                .ok_or_else(no_pair)?;
            let (a, b) = (self.node(a)?, self.node(b)?);
            return Ok(Subject::Session([a.min(b), a.max(b)]));
        }
        let (name, leaving) =
            text.split_once('@').map_or((text, None), |(name, leaving)| (name, Some(leaving)));
        let link = match (self.nodes.get_index_of(name), leaving) {
            (Some(lan), None) if self.is_lan(lan) => return Ok(Subject::Lan(lan)),
            (Some(node), None) => return Ok(Subject::Node(node)),
            (Some(lan), Some(member)) if self.is_lan(lan) => {
                let stranger = || {
                    Complaint::new(
                        format!("`{member}` is no member of `{name}`"),
                        "name one that is",
                    )
                };
                *self.links_between(lan, self.node(member)?).first().ok_or_else(stranger)?
            }
            (Some(_), Some(_)) => return Err(not_a_link(name)),
            (None, _) => self.link(name)?,
        };
        let side = |leaving| {
            let (ends, node) = (self.links[link].1, self.node_or_lan(leaving)?);
            ends.iter().position(|&end| end == node).ok_or_else(|| {
                let [a, b] = ends.map(|end| &self.nodes[end]);
                Complaint::new(
                    format!("`{leaving}` is not an end of link `{name}`"),
                    format!("write `{name}@{a}` or `{name}@{b}`"),
                )
            })
        };
        Ok(Subject::Link(Target { link, from: leaving.map(side).transpose()? }))
    }

    /// What `set` can change: a link, a direction, or all the links of a LAN.
    pub fn settable(&self, text: &str) -> Result<(Subject, Vec<Target>), Complaint> {
        let subject = self.subject(text)?;
        let targets = match subject {
            Subject::Link(target) => vec![target],
            Subject::Lan(lan) => {
                let own = (0..self.links.len()).filter(|&link| self.links[link].1[1] == lan);
                own.map(|link| Target { link, from: None }).collect()
            }
            Subject::Node(_) => return Err(not_a_link(text)),
            Subject::Session(_) => {
                return Err(Complaint::new(
                    format!("`{text}` is a session, and this takes a link"),
                    "leave out `bgp:`",
                ));
            }
        };
        Ok((subject, targets))
    }

    /// Whether `text` names a whole link from its second end, so that its `reverse` is the link's own forward.
    pub fn is_backwards(&self, text: &str, subject: Subject) -> bool {
        let Subject::Link(Target { link, from: None }) = subject else { return false };
        text.split_once('~').is_some_and(|(first, _)| first == self.nodes[self.links[link].1[1]])
    }

    /// That of the link, whichever direction is meant. A session has that of its first node.
    pub fn name(&self, subject: Subject) -> &str {
        match subject {
            Subject::Link(target) => &self.links[target.link].0,
            Subject::Lan(node) | Subject::Node(node) | Subject::Session([node, _]) => {
                &self.nodes[node]
            }
        }
    }

    pub fn end_name(&self, link: usize, side: usize) -> &str {
        &self.nodes[self.links[link].1[side]]
    }

    fn links_between(&self, a: usize, b: usize) -> &[usize] {
        self.between.get(&[a.min(b), a.max(b)]).map_or(&[], Vec::as_slice)
    }

    fn link(&self, text: &str) -> Result<usize, Complaint> {
        let names = || self.links.iter().map(|(name, _)| name.as_str());
        let (a, b, number) = match text.split('~').collect::<Vec<_>>()[..] {
            [a, b] => (a, b, Some(1)),
            [a, b, number] => (a, b, number.parse::<usize>().ok()),
            _ => {
                let unknown = || {
                    Complaint::unknown(
                        "link, LAN or node",
                        text,
                        names().chain(self.nodes.iter().map(String::as_str)),
                    )
                };
                return names().position(|name| name == text).ok_or_else(unknown);
            }
        };
        let parallel = self.links_between(self.node_or_lan(a)?, self.node_or_lan(b)?);
        let found = number.and_then(|number| parallel.get(number.checked_sub(1)?));
        found.copied().ok_or_else(|| Complaint::unknown("link", text, names()))
    }
}

fn not_a_link(node: &str) -> Complaint {
    Complaint::new(
        format!("`{node}` is a node, and this takes a link"),
        format!("name its links, as in `{node}~other`"),
    )
}
