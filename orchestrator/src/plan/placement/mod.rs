//! Which host runs each node. The same experiment and hosts always give the same answer.
//!
//! Nodes stay where they are if they may. The others first decide how many each host gets, so that
//! hosts are equally full, and then `cut` decides which, so that few and light links cross.

mod cut;
#[cfg(test)]
mod tests;

use std::collections::{BTreeMap, BTreeSet};

use node_agent::api::{HostPlan, MULTIPLEXER, NodeKind, VpnKind};

use crate::experiment::place::{Labels, show_labels};
use crate::experiment::{Experiment, Node};
use crate::terminal::count;
use crate::yaml::Complaint;

/// Each node's host.
pub type Placement = BTreeMap<String, String>;

pub struct Candidate {
    pub name: String,
    pub labels: Labels,
    pub daemons: Vec<String>,
    pub capacity: u64,
    /// By other slices.
    pub used: u64,
    /// Why it takes no more nodes, such as "drained".
    pub closed: Option<&'static str>,
    /// Its nodes leave it if they can.
    pub is_vacated: bool,
    /// Why it cannot give the slice its `resources`.
    pub refusal: Option<String>,
}

/// Hosts are named by their place in the list.
struct Tally<'a> {
    hosts: &'a [Candidate],
    /// For each node, where it may go.
    choices: Vec<Vec<usize>>,
    chosen: Vec<Option<usize>>,
    counts: Vec<u64>,
}

/// The error says why the experiment does not fit.
pub fn place(
    experiment: &Experiment,
    hosts: &[Candidate],
    previous: &Placement,
    is_drain: bool,
) -> Result<Placement, String> {
    let nodes = experiment.real_nodes();
    let present =
        |node: &Node| hosts.iter().position(|host| Some(&host.name) == previous.get(&node.name));
    let choices = nodes.iter().map(|node| {
        let suits = |&host: &usize| objection(experiment, node, &hosts[host]).is_none();
        // A drain moves nothing else, even if a host's labels have changed.
        let stays = present(node).filter(|host| is_drain || suits(host)).filter(|&host| {
            !hosts[host].is_vacated || is_drain && is_ingress(experiment, node, None)
        });
        let open = (0..hosts.len()).filter(suits).filter(|&host| hosts[host].closed.is_none());
        stays.map_or_else(|| open.collect(), |host| vec![host])
    });
    let mut tally = Tally {
        hosts,
        choices: choices.collect(),
        chosen: vec![None; nodes.len()],
        counts: vec![0; hosts.len()],
    };
    let is_settled = |tally: &Tally, node: usize| {
        tally.choices[node].len() == 1 && present(&nodes[node]) == Some(tally.choices[node][0])
    };
    let mut order = Vec::from_iter(0..nodes.len());
    order.sort_by_key(|&node| (!is_settled(&tally, node), tally.choices[node].len()));
    for node in order {
        if is_settled(&tally, node) || !tally.admit(node, &mut BTreeSet::new()) {
            let host = present(&nodes[node])
                .filter(|&host| is_settled(&tally, node) || is_drain && hosts[host].is_vacated);
            let host = host.ok_or_else(|| explain(experiment, node, &tally))?;
            tally.choices[node] = vec![host];
            tally.put(node, host);
        }
    }
    let chosen =
        cut::improve(experiment, &tally.choices, tally.chosen.into_iter().flatten().collect());
    Ok(nodes
        .iter()
        .zip(chosen)
        .map(|(node, host)| (node.name.clone(), hosts[host].name.clone()))
        .collect())
}

/// Gives each node its host, and each LAN that of most of its members. `None` if a node has none.
pub fn settle(plan: &mut HostPlan, placement: &Placement) -> Option<()> {
    for index in 0..plan.nodes.len() {
        let host = if plan.nodes[index].kind == NodeKind::Lan {
            let members = plan
                .links_of(index)
                .map(|target| &plan.nodes[plan.links[target.link].ends[0].node].host);
            let mut counts = BTreeMap::<&String, usize>::new();
            members.for_each(|host| *counts.entry(host).or_default() += 1);
            counts.into_iter().rev().max_by_key(|&(_, count)| count)?.0.clone()
        } else {
            placement.get(&plan.nodes[index].name)?.clone()
        };
        plan.nodes[index].host = host;
    }
    Some(())
}

/// The nodes that change their host, in words.
pub fn moves(old: &Placement, new: &Placement) -> Vec<String> {
    let moved = new
        .iter()
        .filter_map(|(node, to)| Some((node, old.get(node).filter(|&from| from != to)?, to)));
    moved.map(|(node, from, to)| format!("move node {node} from {from} to {to}")).collect()
}

/// The nodes that a drain has left on `host`, in words: one entry for each reason.
pub fn left_on(
    host: &str,
    experiment: &Experiment,
    hosts: &[Candidate],
    placement: &Placement,
) -> Vec<String> {
    let mut groups = BTreeMap::<String, Vec<&str>>::new();
    let is_left = |node: &&Node| placement.get(&node.name).is_some_and(|it| it == host);
    for node in experiment.real_nodes().iter().filter(is_left) {
        let why = if is_ingress(experiment, node, None) {
            "the files of an ingress's users name its host".into()
        } else if node.place.host.is_some() {
            "`place` names this host".into()
        } else if hosts.len() == 1 {
            "there is no other host".into()
        } else {
            let others = hosts.iter().filter(|it| it.name != host);
            let refusals = String::from_iter(others.map(|it| refusal(experiment, node, it)));
            format!("no other host will do:{refusals}")
        };
        groups.entry(why).or_default().push(&node.name);
    }
    groups.into_iter().map(|(why, nodes)| format!("{}, as {why}", nodes.join(", "))).collect()
}

impl Candidate {
    /// As `place` has it: for a node of a base, without the base's name.
    fn short_name(&self) -> &str {
        self.name.split('.').next().unwrap_or_default()
    }
}

impl Tally<'_> {
    /// On the host that it leaves the least full, or else by pushing another node aside.
    fn admit(&mut self, node: usize, tried: &mut BTreeSet<usize>) -> bool {
        let open =
            Vec::from_iter(self.choices[node].iter().copied().filter(|host| !tried.contains(host)));
        if open.is_empty() {
            return false;
        }
        let fullness = |host: usize| {
            (self.hosts[host].used + self.counts[host] + 1) as f64
                / self.hosts[host].capacity as f64
        };
        let emptiest = open.iter().copied().min_by(|&a, &b| fullness(a).total_cmp(&fullness(b)));
        let found = emptiest.filter(|&host| fullness(host) <= 1.0).or_else(|| {
            tried.extend(&open);
            (0..self.chosen.len()).find_map(|other| {
                self.chosen[other].filter(|host| open.contains(host) && self.admit(other, tried))
            })
        });
        found.inspect(|&host| self.put(node, host)).is_some()
    }

    fn put(&mut self, node: usize, host: usize) {
        self.chosen[node].replace(host).inspect(|&earlier| self.counts[earlier] -= 1);
        self.counts[host] += 1;
    }
}

/// Its users' files name its host, so a drain leaves it there.
fn is_ingress(experiment: &Experiment, node: &Node, kind: Option<VpnKind>) -> bool {
    experiment.ingresses.iter().any(|ingress| {
        experiment.nodes[ingress.node].name == node.name
            && kind.is_none_or(|kind| kind == ingress.kind)
    })
}

fn objection(experiment: &Experiment, node: &Node, host: &Candidate) -> Option<String> {
    let lacks = |name: &str| !host.daemons.iter().any(|daemon| daemon == name);
    if node.place.host.as_ref().is_some_and(|pinned| pinned != host.short_name()) {
        Some("is not its `place`".into())
    } else if node.place.labels.iter().any(|(key, value)| host.labels.get(key) != Some(value)) {
        Some(format!("lacks the labels {}", show_labels(&node.place.labels)))
    } else if host.refusal.is_some() {
        host.refusal.clone()
    } else if is_ingress(experiment, node, Some(VpnKind::OpenVpn)) && lacks("openvpn") {
        Some("lacks `openvpn` (`sudo apt install openvpn`)".into())
    } else if experiment.uplinks.iter().any(|&it| experiment.nodes[it].name == node.name)
        && lacks(MULTIPLEXER)
    {
        Some("runs no multiplexer (`vini multiplexer run`)".into())
    } else {
        let daemon = node.routing.daemon().filter(|daemon| lacks(daemon.word()))?;
        Some(format!("lacks `{}` (`sudo apt install {}`)", daemon.word(), daemon.package()))
    }
}

fn explain(experiment: &Experiment, index: usize, tally: &Tally) -> String {
    let (node, hosts) = (&experiment.nodes[index], tally.hosts);
    if hosts.is_empty() {
        return match &experiment.base {
            Some(base) => format!("no node of {base} has an address, by which it could be a host"),
            None => "the testbed has no hosts; add one with `vini agent --join`".into(),
        };
    }
    if let Some(pinned) = node
        .place
        .host
        .as_ref()
        .filter(|&pinned| hosts.iter().all(|host| host.short_name() != pinned))
    {
        let unknown = Complaint::unknown("host", pinned, hosts.iter().map(Candidate::short_name));
        return format!("node {} has no host: {unknown}", node.name);
    }
    let meant = hosts
        .iter()
        .filter(|host| node.place.host.as_ref().is_none_or(|pinned| pinned == host.short_name()));
    let reasons = meant.map(|host| refusal(experiment, node, host));
    let size = count(experiment.real_nodes().len(), "node");
    format!(
        "the slice of {size} does not fit; node {} has no host:{}",
        node.name,
        String::from_iter(reasons)
    )
}

/// A line of its own, for a host that has not taken the node.
fn refusal(experiment: &Experiment, node: &Node, host: &Candidate) -> String {
    let room = count(host.capacity.saturating_sub(host.used) as usize, "node");
    let why = objection(experiment, node, host).or(host.closed.map(|state| format!("is {state}")));
    let why = why
        .unwrap_or_else(|| format!("has room for only {room} (its capacity is {})", host.capacity));
    format!("\n    {} {why}", host.name)
}
