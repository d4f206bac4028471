//! containerlab's topology files. A lab's own commands and FRR files do all its addressing and routing.
//!
//! Where they give the ends of a link addresses in one subnet, the link states those, so that names, flows and the
//! analysis of routes work.

mod commands;
mod links;
mod nodes;
mod tree;

use std::collections::BTreeSet;

use indexmap::IndexMap;
use ipnet::IpNet;
use node_agent::api::Family;
use serde_json::{Value as Json, json};

use super::addresses::{Claims, by_end, is_of};
use super::names::Names;
use super::source::quote;
use super::{Draft, Entry, Outcome, Source, routers};
use crate::experiment::{Fetch, words};
use crate::json::{filled_keys, one_or_many};
use crate::yaml::{self, Reader};
use commands::Command;
use links::{End, Segment};
use nodes::Node;
use tree::Tree;

struct Builder<'a> {
    source: &'a Source,
    nodes: IndexMap<String, Node>,
    names: Vec<String>,
    claims: Claims,
    /// By node.
    wiring: Vec<Wiring>,
    draft: Draft,
}

/// What its links have given a node.
#[derive(Default)]
struct Wiring {
    interfaces: usize,
    /// Those that they state.
    addresses: Vec<IpNet>,
    /// What must come before the lab's own commands.
    commands: Vec<String>,
    /// The interfaces that it has in the lab, and not here.
    lost: BTreeSet<String>,
}

pub fn is_it(text: &str) -> bool {
    let mut lines = text.lines().skip_while(|line| !line.starts_with("topology:"));
    let is_inside = |line: &&str| line.trim().is_empty() || line.starts_with([' ', '\t', '#']);
    let has_nodes = |line: &str| line.contains("nodes:") || line.contains("<<:");
    let is_json = text.trim_start().starts_with('{')
        && text.contains("\"topology\"")
        && text.contains("\"endpoints\"");
    is_json || lines.next().into_iter().chain(lines.take_while(is_inside)).any(has_nodes)
}

pub fn read(source: &Source, fetch: Fetch) -> Outcome<Draft> {
    let (tree, reader) = (Tree(source), Reader::default());
    let root = yaml::parse(&source.text, &reader).map_err(|error| source.adopt(error))?;
    reader.finish().into_iter().next().map_or(Ok(()), |error| Err(source.adopt(error)))?;
    let topology = root.get("topology").unwrap_or(&root);
    tree.pass_over_others(&root, &["name", "topology"])?;
    tree.pass_over_others(topology, &["defaults", "kinds", "groups", "nodes", "links"])?;
    let nodes = nodes::read(tree, topology, fetch)?;
    let (segments, lost) = links::read(tree, topology, &nodes)?;
    let names = Names::of_nodes().give_all(&Vec::from_iter(nodes.keys().map(String::as_str)));
    let (wiring, (claims, draft)) =
        (nodes.iter().map(|_| Wiring::default()).collect(), Default::default());
    let mut this = Builder { source, nodes, names, claims, wiring, draft };
    lost.into_iter().for_each(|end| _ = this.wiring[end.node].lost.insert(end.interface));
    let mut interfaces = Vec::from_iter(this.nodes.iter().map(|_| Names::of_interfaces()));
    segments.iter().for_each(|segment| this.add_segment(segment, &mut interfaces));
    let has_eth0 = BTreeSet::from_iter(
        segments
            .iter()
            .flat_map(|it| &it.ends)
            .filter(|end| end.interface == "eth0")
            .map(|end| end.node),
    );
    for index in 0..this.nodes.len() {
        this.wiring[index].lost.extend((!has_eth0.contains(&index)).then(|| "eth0".into()));
        if !this.nodes[index].is_bridge {
            this.add_node(index);
        }
    }
    this.draft.name = tree.optional(root.get("name"))?.map(|name| words::name_like(&name));
    this.draft.top = filled_keys(json!({"addressing": "none", "routing": "none"}));
    Ok(this.draft)
}

impl Builder<'_> {
    fn add_segment(&mut self, Segment { bridge, ends, mtu }: &Segment, interfaces: &mut [Names]) {
        let stated = Vec::from_iter(
            Family::ALL.into_iter().filter_map(|family| self.state_addresses(ends, family)),
        );
        let members = Vec::from_iter(ends.iter().map(|end| {
            let (name, own) =
                (interfaces[end.node].give(&end.interface), &mut self.wiring[end.node]);
            if name != end.interface {
                self.source.note(
                    end.at,
                    format!(
                        "the interface {} is called `{name}`, but not in commands or files",
                        quote(&end.interface)
                    ),
                );
            }
            own.interfaces += 1;
            let set = |rest: &[&str]| Command::of(&[&["ip", "link", "set", &name], rest].concat());
            own.commands.extend(end.mac.iter().map(|mac| set(&["address", mac])));
            if let Some(master) = &end.master {
                let made = Command::of(&["ip", "link", "add", master, "up", "type", "bridge"]);
                own.commands.extend((!own.commands.contains(&made)).then_some(made));
                own.commands.push(set(&["master", master]));
            }
            let unstated =
                end.addresses.iter().filter(|it| !stated.iter().flatten().any(|own| own == *it));
            own.commands.extend(unstated.map(|it| format!("ip address add {it} dev {name}")));
            self.nodes[end.node].uses_ipv6 |= end.addresses.iter().any(|it| it.addr().is_ipv6());
            format!("{}:{name}", self.names[end.node])
        }));
        let rest = filled_keys(json!({"addresses": by_end(&stated), "mtu": mtu}));
        match bridge {
            Some(bridge) => self.draft.lans.push(
                Entry::new(json!({"name": self.names[*bridge], "members": members})).with(rest),
            ),
            None => self.draft.links.push(Entry::new(json!({"ends": members})).with(rest)),
        }
    }

    /// If they can be stated, the commands that add them go.
    fn state_addresses(&mut self, ends: &[End], family: Family) -> Option<Vec<IpNet>> {
        let each = ends.iter().map(|end| {
            let node = &self.nodes[end.node];
            // vini fixes the neighbours of a link that has addresses, which a new MAC address or a bridge would undo.
            let is_altered = end.mac.is_some()
                || end.master.is_some()
                || node.commands.iter().any(|it| it.alters(&end.interface));
            let given = addresses_of(node).filter(|it| it.0 == end.interface).map(|it| it.1);
            let first = end.addresses.iter().copied().chain(given).find(|&it| is_of(family, it));
            Some((self.names[end.node].as_str(), first.filter(|_| !is_altered)?))
        });
        let all = each.collect::<Option<Vec<_>>>()?;
        self.claims.subnet(&all).ok()?;
        for (end, &(_, address)) in ends.iter().zip(&all) {
            self.wiring[end.node].addresses.push(address);
            self.nodes[end.node]
                .commands
                .retain(|it| it.address() != Some((&end.interface, address)));
        }
        Some(all.into_iter().map(|it| it.1).collect())
    }

    fn add_node(&mut self, index: usize) {
        let (name, wiring) = (&self.names[index], std::mem::take(&mut self.wiring[index]));
        let Some((label, node)) = self.nodes.get_index_mut(index) else { return };
        // A loopback's if it has one, as that outlasts a link.
        let (inner, outer): (Vec<_>, Vec<_>) =
            addresses_of(node).partition(|it| routers::is_loopback(it.0));
        let choices = Vec::from_iter(
            inner.iter().map(|it| it.1).chain(wiring.addresses).chain(outer.iter().map(|it| it.1)),
        );
        let own = Vec::from_iter(Family::ALL.into_iter().filter_map(|family| {
            choices
                .iter()
                .find(|&&it| is_of(family, it) && self.claims.of_node(name, it.addr()).is_ok())
                .map(IpNet::addr)
        }));
        // The node's address is on `lo` already.
        node.commands.retain(|it| {
            !it.address()
                .is_some_and(|(on, it)| on == "lo" && own.iter().any(|&own| it == own.into()))
        });
        if node.uses_ipv6 || node.commands.iter().any(Command::uses_ipv6) {
            node.sysctl.entry("net.ipv6.conf.all.disable_ipv6".into()).or_insert("0".into());
        }
        let mut setup = wiring.commands;
        for command in &node.commands {
            if !node.configs.is_empty() && command.names("vtysh") {
                self.draft
                    .schedule
                    .push(Entry::new(json!({"at": "0s", "run": command.text, "node": name})));
            } else if command.is_vital(&choices) && !wiring.lost.iter().any(|it| command.names(it))
            {
                setup.push(command.text.clone());
            } else {
                self.source.note(
                    command.at,
                    "as in containerlab, the start goes on if this fails; see `setup.log`",
                );
                setup.push(format!("{} || true", command.text));
            }
        }
        let forwards = node.sysctl.keys().chain(&setup).any(|it| it.contains("forward"));
        let config = one_or_many(node.configs.iter().cloned());
        let entry = Entry::new(json!({
            "kind": (wiring.interfaces < 2 && node.configs.is_empty() && !forwards).then_some("host"),
            "address": one_or_many(own.iter().map(ToString::to_string)),
            "routing": (!node.configs.is_empty()).then(|| json!({"daemon": "frr", "config": config, "strict": false})),
            "files": node.files,
            "sysctl": Json::from_iter(node.sysctl.iter().map(|(key, value)| (key, value.parse::<u64>().map_or(json!(value), Json::from)))),
            "setup": one_or_many(setup),
        }));
        self.draft.nodes.insert(
            name.clone(),
            Entry { remark: (label != name).then(|| label.clone()), ..entry },
        );
    }
}

/// Those that its commands and its FRR files give, each with its interface.
fn addresses_of(node: &Node) -> impl Iterator<Item = (&str, IpNet)> {
    let configured =
        node.addresses.iter().map(|(interface, address)| (interface.as_str(), *address));
    node.commands.iter().filter_map(Command::address).chain(configured)
}
