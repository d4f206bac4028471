//! Deals nodes out again, with as many on each host as before, so that little crosses between hosts.

use std::collections::BTreeMap;
use std::time::Duration;

use petgraph::algo::astar;
use petgraph::graph::{NodeIndex, UnGraph};

use crate::experiment::Experiment;

/// What it costs for a link to cross. As much again is added for each flow that takes it, and up to
/// as much for a delay too short to hide the way between hosts in. A slow link costs down to half.
const LINK: i64 = 100;
/// Of a flow. One with more crosses between hosts however they are placed.
const MOST_PAIRS: usize = 100;
const FAST_RATE: u64 = 1_000_000_000;
const SHORT_DELAY: Duration = Duration::from_millis(1);
/// Nearly all is gained in the first two.
const MOST_PASSES: usize = 10;

/// For each node: its neighbours, with the cost of parting from each.
struct Ties(Vec<BTreeMap<usize, i64>>);

pub(super) fn improve(
    experiment: &Experiment,
    choices: &[Vec<usize>],
    chosen: Vec<usize>,
) -> Vec<usize> {
    let ties = Ties::new(experiment);
    let mut hosts = ties.grow(choices, &chosen);
    for _ in 0..MOST_PASSES {
        if !ties.swap(choices, &mut hosts) {
            break;
        }
    }
    hosts
}

impl Ties {
    fn new(experiment: &Experiment) -> Self {
        let mut ties = Self(vec![BTreeMap::new(); experiment.real_nodes().len()]);
        let mut graph = UnGraph::<(), u64>::new_undirected();
        experiment.nodes.iter().for_each(|_| _ = graph.add_node(()));
        let mut last_members = BTreeMap::new();
        for link in &experiment.links {
            let delay = link.wires[0].delay.0.min(link.wires[1].delay.0);
            let shortness = SHORT_DELAY.as_secs_f64() / (SHORT_DELAY + delay).as_secs_f64();
            let rate =
                link.wires.iter().map(|wire| wire.rate.unwrap_or(FAST_RATE).min(FAST_RATE)).max();
            let speed = 0.5 + 0.5 * rate.unwrap_or(FAST_RATE) as f64 / FAST_RATE as f64;
            // A LAN ties each member to the one before.
            let [near, far] = link.ends;
            let other = if far < ties.0.len() { Some(far) } else { last_members.insert(far, near) };
            other.inspect(|&other| {
                ties.add([near, other], (LINK as f64 * (speed + shortness)) as i64)
            });
            graph.add_edge(
                NodeIndex::new(link.ends[0]),
                NodeIndex::new(link.ends[1]),
                link.wires[0].weight.into(),
            );
        }
        for (from, to) in experiment.traffic.iter().flat_map(|flow| flow.pairs().take(MOST_PAIRS)) {
            let Some(to) = to.node() else { continue };
            let found = astar(
                &graph,
                NodeIndex::new(from),
                |at| at.index() == to,
                |edge| *edge.weight(),
                |_| 0,
            );
            let path = found.into_iter().flat_map(|(_, path)| path).map(NodeIndex::index);
            for hop in Vec::from_iter(path.filter(|&node| node < ties.0.len())).windows(2) {
                ties.add([hop[0], hop[1]], LINK);
            }
        }
        ties
    }

    fn add(&mut self, [a, b]: [usize; 2], cost: i64) {
        *self.0[a].entry(b).or_default() += cost;
        *self.0[b].entry(a).or_default() += cost;
    }

    /// Fills one host after another, each time with the node that adds the least to what crosses.
    /// A node takes the place only of one that has the same choices.
    fn grow(&self, choices: &[Vec<usize>], chosen: &[usize]) -> Vec<usize> {
        let is_free = |node: usize| choices[node].len() > 1;
        let mut places = BTreeMap::<(usize, &[usize]), usize>::new();
        let mut hosts =
            Vec::from_iter((0..chosen.len()).map(|node| (!is_free(node)).then_some(chosen[node])));
        for node in (0..chosen.len()).filter(|&node| is_free(node)) {
            *places.entry((chosen[node], &choices[node])).or_default() += 1;
        }
        for ((host, kind), count) in places {
            let pull = |ties: &BTreeMap<usize, i64>| {
                let each = ties.iter().map(|(&other, cost)| match hosts[other] {
                    Some(there) if there == host => *cost,
                    // That host is full, so the link crosses wherever this node goes.
                    Some(there) if there < host => 0,
                    _ => -cost,
                });
                each.sum::<i64>()
            };
            let mut pulls = Vec::from_iter(self.0.iter().map(pull));
            let mut open = Vec::from_iter(
                (0..chosen.len()).filter(|&node| hosts[node].is_none() && choices[node] == kind),
            );
            for _ in 0..count {
                let Some(best) = (0..open.len()).min_by_key(|&place| -pulls[open[place]]) else {
                    break;
                };
                let node = open.remove(best);
                hosts[node] = Some(host);
                self.0[node].iter().for_each(|(&other, cost)| pulls[other] += 2 * cost);
            }
        }
        hosts.into_iter().flatten().collect()
    }

    /// Swaps any two nodes that are better off so. Returns whether there were any.
    fn swap(&self, choices: &[Vec<usize>], hosts: &mut [usize]) -> bool {
        let gain = |hosts: &[usize], node: usize, to: usize| {
            let each = self.0[node].iter().map(|(&other, cost)| {
                cost * (i64::from(hosts[other] == to) - i64::from(hosts[other] == hosts[node]))
            });
            each.sum::<i64>()
        };
        let mut has_swapped = false;
        for a in 0..hosts.len() {
            let wishes =
                Vec::from_iter(choices[a].iter().copied().filter(|&to| gain(hosts, a, to) > 0));
            let partners = (0..hosts.len())
                .filter(|&b| wishes.contains(&hosts[b]) && choices[b].contains(&hosts[a]));
            let gains = partners.map(|b| {
                let between = self.0[a].get(&b).copied().unwrap_or(0);
                (gain(hosts, a, hosts[b]) + gain(hosts, b, hosts[a]) - 2 * between, b)
            });
            if let Some((_, b)) = gains.filter(|&(gain, _)| gain > 0).max() {
                hosts.swap(a, b);
                has_swapped = true;
            }
        }
        has_swapped
    }
}
