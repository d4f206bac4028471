//! A lab's nodes, each with what its group, its kind and the defaults give it.

use std::collections::BTreeMap;
use std::path::{Path, PathBuf};

use indexmap::IndexMap;
use ipnet::IpNet;

use super::commands::Command;
use super::tree::Tree;
use crate::experiment::size::MOST_NODES;
use crate::experiment::{Fetch, Fetched, Reading};
use crate::import::source::quote;
use crate::import::{Outcome, Source, routers};
use crate::load::LARGEST_FILE;
use crate::yaml::Value;

const KEYS: [&str; 7] = ["kind", "group", "binds", "exec", "env", "sysctls", "startup-config"];
const FRR_FOLDER: &str = "/etc/frr";
/// Each daemon that its `daemons` file can switch off, with how the line starts that configures it.
const DAEMONS: [(&str, &str); 8] = [
    ("bgpd", "router bgp"),
    ("ospfd", "router ospf"),
    ("ospf6d", "router ospf6"),
    ("isisd", "router isis"),
    ("ripd", "router rip"),
    ("ripngd", "router ripng"),
    ("babeld", "router babel"),
    ("ldpd", "mpls ldp"),
];
const MOST_COMMANDS: usize = 1000;
/// For each value that a node gets, beside its text.
const OVERHEAD: usize = 100;

#[derive(Default)]
pub struct Node {
    pub at: usize,
    pub is_bridge: bool,
    /// FRR's files.
    pub configs: Vec<String>,
    /// Those that they give, by interface.
    pub addresses: Vec<(String, IpNet)>,
    pub uses_ipv6: bool,
    /// By their paths in the node.
    pub files: IndexMap<String, String>,
    pub sysctl: IndexMap<String, String>,
    pub commands: Vec<Command>,
}

struct Reader<'a> {
    tree: Tree<'a>,
    fetch: Fetch<'a>,
    /// The text of each file that has been bound, by its source and its path below that.
    fetched: BTreeMap<String, Option<Vec<(String, Source)>>>,
    /// The bytes that nodes may still get, and that files may still have.
    room: [usize; 2],
}

pub fn read(tree: Tree, topology: &Value, fetch: Fetch) -> Outcome<IndexMap<String, Node>> {
    let (defaults, nodes) = (topology.get("defaults"), tree.map(topology.get("nodes"))?);
    let [kinds, groups] = [tree.map(topology.get("kinds"))?, tree.map(topology.get("groups"))?];
    for layer in defaults.into_iter().chain(kinds.iter().chain(groups).map(|it| &it.1)) {
        tree.pass_over_others(layer, &KEYS)?;
    }
    let [kinds, groups] = [kinds, groups].map(|all| {
        BTreeMap::from_iter(all.iter().filter_map(|(name, it)| Some((name.text()?, it))))
    });
    let mut reader = Reader { tree, fetch, fetched: BTreeMap::new(), room: [LARGEST_FILE; 2] };
    let each = nodes.iter().enumerate().map(|(count, (name, own))| {
        tree.0.admit(name.span.start, count, MOST_NODES, "nodes")?;
        tree.pass_over_others(own, &KEYS)?;
        let first = |key, layers: &[Option<&Value>]| {
            tree.optional(layers.iter().flatten().find_map(|layer| layer.get(key)))
        };
        let kind_with = |group| {
            first("kind", &[Some(own), group, defaults]).map(|it| it.unwrap_or("linux".into()))
        };
        let group = first("group", &[Some(own), kinds.get(&*kind_with(None)?).copied(), defaults])?;
        let group = group.and_then(|name| groups.get(&*name).copied());
        let kind = kind_with(group)?;
        let layers = Vec::from_iter(
            [defaults, kinds.get(&*kind).copied(), group, Some(own)].into_iter().flatten(),
        );
        let label = tree.text(name)?;
        let node = reader.node(&label, name, &kind, &layers)?;
        Ok((label, node))
    });
    each.collect()
}

impl Reader<'_> {
    /// `layers` have the most general first.
    fn node(&mut self, label: &str, name: &Value, kind: &str, layers: &[&Value]) -> Outcome<Node> {
        let (tree, mut node) = (
            self.tree,
            Node { at: name.span.start, is_bridge: kind.ends_with("bridge"), ..Node::default() },
        );
        let last = |key| layers.iter().rev().find_map(|layer| layer.get(key));
        let is_frr = kind.starts_with("frr")
            || last("image").and_then(Value::text).is_some_and(|it| it.contains("frr"));
        if !node.is_bridge && !is_frr && kind != "linux" {
            tree.note(
                name,
                format!(
                    "the kind {} is not carried over: the node keeps its links, and is plain Linux",
                    quote(kind)
                ),
            );
        }
        if node.is_bridge {
            let own = layers
                .last()
                .map(|own| ["exec", "binds", "sysctls", "env"].map(|key| own.get(key)));
            own.into_iter().flatten().flatten().for_each(|it| {
                tree.note(it, "a bridge becomes a LAN, which has no commands, files or settings")
            });
            return Ok(node);
        }
        let (mut environment, mut frr) = (IndexMap::new(), IndexMap::new());
        for layer in layers {
            for (key, value) in tree.map(layer.get("env"))? {
                tree.note(key, "`env` reaches only the `exec` commands that use it");
                environment.insert(self.text(key, label)?, self.text(value, label)?);
            }
            for (key, value) in tree.map(layer.get("sysctls"))? {
                match self.text(key, label)? {
                    name if name.starts_with("net.") && !name.contains(".eth0.") => {
                        _ = node.sysctl.insert(name, self.text(value, label)?)
                    }
                    name => {
                        tree.note(key, format!("the sysctl {} is not carried over", quote(&name)))
                    }
                }
            }
            for bind in tree.list(layer.get("binds"))? {
                let text = self.text(bind, label)?;
                let (source, path) = text.split_once(':').unwrap_or(("/", &text));
                self.bind(
                    bind,
                    source,
                    path.split(':').next().unwrap_or(path),
                    &mut node,
                    &mut frr,
                )?;
            }
        }
        for command in layers.iter().map(|layer| tree.list(layer.get("exec"))) {
            for value in command? {
                let own = Command::read(tree, value, &self.text(value, label)?, &environment)?;
                self.charge(value, own.as_ref().map_or(0, |it| it.text.len()))?;
                tree.0.admit(
                    value.span.start,
                    node.commands.len(),
                    MOST_COMMANDS,
                    "commands in one node",
                )?;
                node.commands.extend(own);
            }
        }
        match last("startup-config") {
            Some(value) if is_frr && !self.text(value, label)?.contains('\n') => {
                let source = self.text(value, label)?;
                self.bind(value, &source, &format!("{FRR_FOLDER}/frr.conf"), &mut node, &mut frr)?
            }
            Some(value) => tree
                .note(value, "`startup-config` is carried over only as a file, and only for FRR"),
            None => {}
        }
        self.configure(name, &mut node, &frr)?;
        if is_frr && node.configs.is_empty() {
            tree.note(name, "no configuration of FRR's is bound, so the node runs no routing daemon, and `vtysh` finds none");
        }
        Ok(node)
    }

    /// `frr` gets the files for FRR by their names, each with its source and its place below that.
    fn bind(
        &mut self,
        at: &Value,
        source: &str,
        path: &str,
        node: &mut Node,
        frr: &mut IndexMap<String, (String, usize)>,
    ) -> Outcome<()> {
        let (tree, path) = (self.tree, path.trim_end_matches('/'));
        if source.starts_with(['/', '~', '$'])
            || !path.starts_with('/')
            || ["/proc", "/sys", "/dev"].iter().any(|it| Path::new(path).starts_with(it))
        {
            tree.note(
                at,
                "only files that are given by a path from the lab's folder are carried over",
            );
            return Ok(());
        }
        let folder = Path::new(&tree.0.path).parent().unwrap_or(Path::new(""));
        let source =
            String::from(folder.join(source).components().collect::<PathBuf>().to_string_lossy());
        if !self.fetched.contains_key(&source) {
            let fetched: Option<Fetched> = (self.fetch)(&source, Reading::Whole, self.room[1]).ok();
            self.room[1] -= fetched.iter().flatten().map(|it| it.1.bytes.len()).sum::<usize>();
            let texts = fetched.map(|all| {
                all.into_iter()
                    .map(|(below, it)| (below, Source::new(String::new(), &it.bytes)))
                    .collect()
            });
            self.fetched.insert(source.clone(), texts);
        }
        let Some(files) = &self.fetched[&source] else {
            tree.note(
                at,
                format!(
                    "{} is left out, as it cannot be read, is empty or is too large",
                    quote(&source)
                ),
            );
            return Ok(());
        };
        if !Path::new(path).starts_with(FRR_FOLDER) {
            node.files.insert(path.into(), source);
            return Ok(());
        }
        for (index, (below, _)) in files.iter().enumerate() {
            let name =
                if below.is_empty() { path.rsplit('/').next().unwrap_or(path) } else { below };
            match name == "daemons" || routers::is_frr_file(name) && name != "vtysh.conf" {
                true => _ = frr.insert(name.into(), (source.clone(), index)),
                false => tree.note(at, format!("FRR's {} is left out", quote(name))),
            }
        }
        Ok(())
    }

    /// FRR reads its daemons' own files only if there is no `frr.conf`.
    fn configure(
        &mut self,
        at: &Value,
        node: &mut Node,
        frr: &IndexMap<String, (String, usize)>,
    ) -> Outcome<()> {
        let file = |(source, index): &(String, usize)| {
            self.fetched[source].as_ref().map(|all| &all[*index])
        };
        let is_read =
            |name: &str| name == "frr.conf" || name != "daemons" && !frr.contains_key("frr.conf");
        let switches = frr.get("daemons").and_then(file).map(|it| &it.1.text);
        let mut bytes = 0;
        let mut read = Vec::from_iter(frr.iter().filter(|it| is_read(it.0)));
        read.sort_by_key(|(name, _)| *name != "zebra.conf");
        for (_, own) in read {
            let Some((below, config)) = file(own) else { continue };
            bytes += config.text.len();
            node.configs.push(format!("{}/{below}", own.0).trim_end_matches('/').into());
            node.addresses.extend(routers::addresses_in(config));
            let mut lines = config.text.lines().map(str::trim);
            node.uses_ipv6 |= lines.any(|it| {
                it.starts_with("ipv6 ") || it.starts_with("neighbor ") && it.contains(" interface")
            });
            for (daemon, start) in DAEMONS {
                let is_off = switches.is_some_and(|all| {
                    !all.lines().any(|it| it.replace('"', "").starts_with(&format!("{daemon}=yes")))
                });
                if is_off
                    && config
                        .text
                        .lines()
                        .any(|it| format!("{it} ").starts_with(&format!("{start} ")))
                {
                    self.tree.note(at, format!("`{daemon}` runs as it is configured, though the `daemons` file has it off"));
                }
            }
        }
        self.charge(at, bytes)
    }

    fn text(&mut self, value: &Value, node: &str) -> Outcome<String> {
        let text = self.tree.text(value)?.replace("__clabNodeName__", node);
        self.charge(value, OVERHEAD + text.len()).map(|()| text)
    }

    fn charge(&mut self, at: &Value, bytes: usize) -> Outcome<()> {
        let message = || {
            format!(
                "with what each gets from defaults, kinds and groups, the nodes come to over {} MiB",
                LARGEST_FILE >> 20
            )
        };
        let full = || {
            self.tree.0.fault(at.span.start, message(), "bind a script in place of many commands")
        };
        self.room[0] = self.room[0].checked_sub(bytes).ok_or_else(full)?;
        Ok(())
    }
}
