//! Random networks: the paths of real packets, against shortest paths worked out here.

use rand_pcg::Pcg64Mcg;
use rand_pcg::rand_core::{Rng, SeedableRng};

use crate::lab::{Slice, eventually};
use crate::turns::busy;

const ROUTERS: usize = 8;
const NODES: usize = ROUTERS + 2;
const FAR: u32 = u32::MAX / 4;

struct Network {
    random: Pcg64Mcg,
    /// From each node to each, or `FAR` without a working link.
    weights: [[u32; NODES]; NODES],
    links: Vec<(usize, usize)>,
}

impl Network {
    /// A tree, some more links, and hosts as leaves. Small weights make for many ties.
    fn new(seed: u64) -> Self {
        let random = Pcg64Mcg::seed_from_u64(seed);
        let mut network = Self { random, weights: [[FAR; NODES]; NODES], links: Vec::new() };
        while network.links.len() < NODES + 4 {
            let next = network.links.len() + 1;
            let a = if next < NODES { next } else { network.below(ROUTERS) };
            let b = network.below(next.min(ROUTERS));
            if a != b && network.weights[a][b] == FAR {
                network.weights[a][b] = 1 + network.below(5) as u32;
                network.weights[b][a] = 1 + network.below(5) as u32;
                network.links.push((a, b));
            }
        }
        network
    }

    fn below(&mut self, limit: usize) -> usize {
        self.random.next_u32() as usize % limit
    }

    fn experiment(&mut self, routing: &str) -> String {
        let mut text = format!("routing: {routing}\nnodes:\n");
        for node in 0..NODES {
            let keys = if node >= ROUTERS {
                "kind: host"
            } else {
                ["forwarding: kernel", "", "", ""][self.below(4)]
            };
            text += &format!("  n{node}: {{{keys}}}\n");
        }
        let links = self.links.iter().map(|&(a, b)| {
            let (there, back) = (self.weights[a][b], self.weights[b][a]);
            format!("- {{ends: [n{a}, n{b}], weight: {there}, reverse: {{weight: {back}}}}}\n")
        });
        format!("{text}links:\n{}", String::from_iter(links))
    }

    /// Floyd and Warshall's.
    fn distances(&self) -> [[u32; NODES]; NODES] {
        let mut distances = self.weights;
        (0..NODES).for_each(|node| distances[node][node] = 0);
        for via in 0..ROUTERS {
            for (a, b) in (0..NODES * NODES).map(|pair| (pair / NODES, pair % NODES)) {
                distances[a][b] = distances[a][b].min(distances[a][via] + distances[via][b]);
            }
        }
        distances
    }

    /// The first pair whose packets take no shortest path, or arrive though there is none.
    fn wrong_path(&self, slice: &Slice, wait_s: u32) -> Option<String> {
        let distances = self.distances();
        let pairs = (0..NODES * NODES).map(|pair| (pair / NODES, pair % NODES));
        pairs.filter(|(from, to)| from != to).find_map(|(from, to)| {
            let (name, goal) = (format!("n{from}"), format!("n{to}"));
            if distances[from][to] >= FAR {
                let answered = slice.sh(&name, &format!("ping -c 1 -W 0.1 {goal}")).code == Some(0);
                return answered.then(|| format!("{name} still reaches {goal}"));
            }
            // With fixed ports, all probes of one trace are one flow, and so keep to one path.
            let trace = slice
                .sh(&name, &format!("traceroute -U --sport=999 -q 1 -m {NODES} -w {wait_s} {goal}"))
                .out;
            let hop = |line: &str| line.split_whitespace().nth(1)?.rsplit('n').next()?.parse().ok();
            let path: Option<Vec<usize>> =
                [Some(from)].into_iter().chain(trace.lines().skip(1).map(hop)).collect();
            let cost = |path: &[usize]| {
                path.windows(2).map(|hop| u64::from(self.weights[hop[0]][hop[1]])).sum::<u64>()
            };
            let is_shortest = path.is_some_and(|p| {
                p.last() == Some(&to) && cost(&p) == u64::from(distances[from][to])
            });
            (!is_shortest)
                .then(|| format!("from {name}, shortest {}: {trace}", distances[from][to]))
        })
    }
}

#[test]
fn static_routes_are_the_shortest_paths() {
    let _busy = busy();
    for seed in 1..=3 {
        let mut network = Network::new(seed);
        let slice = Slice::up(&network.experiment("static"));
        assert_eq!(network.wrong_path(&slice, 10), None, "seed {seed}");
    }
}

#[test]
fn ospf_takes_the_shortest_paths_at_time_zero_and_after_random_failures() {
    let _busy = busy();
    for seed in 4..=6 {
        let mut network = Network::new(seed);
        let slice = Slice::up(&network.experiment("ospf"));
        assert_eq!(network.wrong_path(&slice, 10), None, "seed {seed}");
        for _round in 0..2 {
            for mode in ["", " --silent"] {
                let victim = network.below(network.links.len());
                let (a, b) = network.links.swap_remove(victim);
                (network.weights[a][b], network.weights[b][a]) = (FAR, FAR);
                slice.steer("fail", &format!("n{a}~n{b}{mode}"));
            }
            eventually(&format!("paths are the shortest again, with seed {seed}"), || {
                network.wrong_path(&slice, 1).inspect(|wrong| println!("{wrong}")).is_none()
            });
        }
    }
}
