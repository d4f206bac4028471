//! The shape of a graph: its ports, its cycles, and what reaches what.

use std::collections::BTreeSet;

use super::class::{Ports, Role};
use super::flatten::Declared;
use crate::flaw::Flaw;

/// For each element, what is wrong with its ports.
pub(super) fn check_ports(graph: &[Declared]) -> Vec<Option<Flaw>> {
    let mut inputs = vec![BTreeSet::new(); graph.len()];
    for &(next, input, _) in graph.iter().flat_map(|element| element.outputs.values()) {
        inputs[next].insert(input);
    }
    let each = graph.iter().zip(inputs).map(|(element, inputs)| {
        let outputs = element.outputs.keys().copied().collect();
        check_side(
            element,
            "input",
            &inputs,
            element.class.inputs,
            "connect something to it, if only `Idle`",
        )
        .or_else(|| {
            check_side(
                element,
                "output",
                &outputs,
                element.class.outputs,
                "connect it, if only to `Discard`",
            )
        })
    });
    each.collect()
}

/// A connection on a cycle that has no queue.
pub(super) fn check_cycles(graph: &[Declared]) -> Option<Flaw> {
    #[derive(Clone, Copy, PartialEq)]
    enum Visit {
        Never,
        Open,
        Closed,
    }
    let start = |element: &Declared| {
        if element.class.role == Role::Queue { Visit::Closed } else { Visit::Never }
    };
    let mut visits = Vec::from_iter(graph.iter().map(start));
    for root in 0..graph.len() {
        let mut path = Vec::from_iter(
            (visits[root] == Visit::Never).then(|| (root, graph[root].outputs.values())),
        );
        while let Some((here, outputs)) = path.last_mut() {
            let output = outputs.next();
            visits[*here] = if output.is_some() { Visit::Open } else { Visit::Closed };
            match output.map(|(next, _, span)| (visits[*next], *next, span)) {
                None => drop(path.pop()),
                Some((Visit::Never, next, _)) => path.push((next, graph[next].outputs.values())),
                Some((Visit::Closed, ..)) => {}
                Some((Visit::Open, next, span)) => {
                    let cycle =
                        path.iter().map(|&(place, _)| place).skip_while(|&place| place != next);
                    let names =
                        Vec::from_iter(cycle.chain([next]).map(|place| graph[place].name.as_str()));
                    let message =
                        format!("this closes a cycle without a queue: {}", names.join(" -> "));
                    return Some(Flaw::new(span.clone(), message, "put a `Queue` into it"));
                }
            }
        }
    }
    None
}

/// Warnings of elements that go by the length of queues which are always empty.
pub(super) fn idle_droppers(graph: &[Declared]) -> Vec<Flaw> {
    let having = |role: Role, start: usize, is_forwards: bool| {
        reach(graph, start, is_forwards).into_iter().filter(move |&it| graph[it].class.role == role)
    };
    let is_idle = |&place: &usize| {
        let is_ahead = having(Role::Queue, place, true).next().is_some();
        having(Role::Queue, place, is_ahead)
            .all(|it| having(Role::Shaper, it, true).next().is_none())
    };
    let droppers = (0..graph.len()).filter(|&place| graph[place].class.role == Role::Dropper);
    let warning = |Declared { name, span, .. }: &Declared| {
        let message = format!("`{name}` will drop nothing, as no packet waits in its `Queue`");
        let help = "put a `BandwidthShaper` after that, or give the link a `rate` and `aqm: red`";
        Flaw { is_warning: true, ..Flaw::new(span.clone(), message, help) }
    };
    droppers.filter(is_idle).map(|place| warning(&graph[place])).collect()
}

/// The elements that packets pass after `start`, or before it, up to and including the nearest queues.
/// What a queue has dropped is not followed.
pub(super) fn reach(graph: &[Declared], start: usize, is_forwards: bool) -> BTreeSet<usize> {
    let mut neighbours = vec![Vec::new(); graph.len()];
    for (place, element) in graph.iter().enumerate() {
        let kept = element
            .outputs
            .iter()
            .filter(|&(&port, _)| port == 0 || element.class.role != Role::Queue);
        for (_, &(next, ..)) in kept {
            if is_forwards { neighbours[place].push(next) } else { neighbours[next].push(place) }
        }
    }
    let (mut reached, mut open) = (BTreeSet::new(), neighbours[start].clone());
    while let Some(place) = open.pop() {
        if reached.insert(place) && graph[place].class.role != Role::Queue {
            open.extend(&neighbours[place]);
        }
    }
    reached
}

fn check_side(
    element: &Declared,
    side: &str,
    used: &BTreeSet<usize>,
    (least, most): Ports,
    remedy: &str,
) -> Option<Flaw> {
    let (name, count) = (&element.name, used.last().map_or(0, |last| last + 1));
    let (message, help) = match (0..count.max(least)).find(|port| !used.contains(port)) {
        _ if count > most => {
            let help = format!(
                "the {side}s of {} are {}",
                element.class.name,
                super::reference::ports((least, most))
            );
            (format!("`{name}` has no {side} {}", count - 1), help)
        }
        Some(port) => (format!("{side} {port} of `{name}` is not connected"), remedy.into()),
        None => return None,
    };
    Some(Flaw::new(element.span.clone(), message, help))
}
