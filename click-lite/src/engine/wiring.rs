//! Builds a slice's element graph.
//!
//! ```text
//! wire:    WireEntry -> RandomLoss -> DelayLine -> WireExit -> (the node at its end)
//! router:  TransitClassifier -> CheckIpHeader -> LookupRoute -> DecIpTtl -> EtherRewrite -> (wires)
//!                  '-----------------'---------------'-------------'--> ToHost
//! ```

use crate::config::Config;
use crate::elements::{
    CheckIpHeader, DecIpTtl, DelayLine, EtherRewrite, LookupRoute, RandomLoss, ToHost,
    TransitClassifier, WireEntry, WireExit,
};
use crate::graph::{ElementId, Graph};

/// The graph, and the first element of each wire.
pub(super) fn build(config: &Config, ports_of: &[Vec<usize>]) -> Option<(Graph, Vec<ElementId>)> {
    let mut graph = Graph::default();
    let (mut entries, mut exits) = (Vec::new(), Vec::new());
    for (wire, port) in config.ports.iter().enumerate() {
        let exit = graph.add(WireExit { wire, arrival: port.peer }, &[]);
        let delay = graph.add(DelayLine::new(wire), &[exit]);
        let loss = graph.add(RandomLoss::new(wire, port.seed), &[delay]);
        entries.push(graph.add(WireEntry { wire }, &[loss]));
        exits.push(exit);
    }

    let kernel = graph.add(ToHost, &[]);
    let mut nodes = Vec::new();
    for (index, (node, ports)) in config.nodes.iter().zip(ports_of).enumerate() {
        if !node.forwards {
            nodes.push(kernel);
            continue;
        }
        let wires: Vec<_> = ports.iter().map(|&port| entries[port]).collect();
        let rewrite = graph.add(EtherRewrite { node: index, interfaces: wires.len() }, &wires);
        let ttl = graph.add(DecIpTtl, &[rewrite, kernel]);
        let lookup = graph.add(LookupRoute { node: index, seed: node.seed }, &[ttl, kernel]);
        let check = graph.add(CheckIpHeader, &[lookup, kernel]);
        nodes.push(graph.add(TransitClassifier, &[check, kernel]));
    }

    for (port, exit) in config.ports.iter().zip(exits) {
        graph.connect(exit, nodes[config.ports.get(port.peer)?.node]);
    }
    graph.is_complete().then_some((graph, entries))
}
