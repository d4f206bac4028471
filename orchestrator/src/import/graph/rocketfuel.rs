//! Rocketfuel's maps: a folder with a weight and a latency in milliseconds for each direction of each link.

use std::collections::{BTreeMap, VecDeque};

use super::attributes::{Item, Owner};
use super::{Edge, Graph};
use crate::experiment::size::MOST_LINKS;
use crate::import::source::quote;
use crate::import::{Draft, Outcome, Source};
use crate::yaml::Complaint;

const FILES: [&str; 2] = ["/weights.intra", "/latencies.intra"];

/// Its two routers and its number.
type Row<'a> = ([&'a str; 2], &'a str);

pub fn is_it(files: &[Source]) -> bool {
    files.iter().any(|file| FILES.iter().any(|name| file.path.ends_with(name)))
}

pub fn read(files: &[Source]) -> Outcome<Draft> {
    let [weights, latencies] = FILES.map(|name| {
        match Vec::from_iter(files.iter().filter(|file| file.path.ends_with(name)))[..] {
            [only] => Ok(only),
            [] => Err(Complaint::new(
                format!("the folder has no `{}`", &name[1..]),
                "a Rocketfuel map has two files",
            )),
            [first, second, ..] => {
                let message =
                    format!("there are several maps, such as {} and {}", first.path, second.path);
                Err(Complaint::new(message, "name the folder of one"))
            }
        }
    });
    let (weights, latencies) = (weights?, latencies?);
    for other in
        files.iter().filter(|file| file.path != weights.path && file.path != latencies.path)
    {
        other.note(0, "this file is not read");
    }
    let mut delays = BTreeMap::<_, VecDeque<_>>::new();
    rows(latencies)?
        .into_iter()
        .for_each(|(ends, delay)| delays.entry(ends).or_default().push_back(delay));
    let mut graph = Graph::new(weights);
    for (ends, weight) in rows(weights)? {
        let at = weights.place_of(ends[0]);
        let mut item = Item::new(Owner::Edge, at);
        graph.describe(&mut item, "weight", weight, weights.place_of(weight))?;
        if let Some(delay) = delays.get_mut(&ends).and_then(VecDeque::pop_front) {
            graph.describe(&mut item, "latency_ms", delay, at)?;
        }
        graph.add_edge_and_ends(Edge { ends: ends.map(Into::into), is_directed: true, item })?;
    }
    for delay in delays.values().flatten() {
        latencies.note(latencies.place_of(delay), "a link that has no weight is left out");
    }
    let mut draft = graph.finish()?;
    // Its names have `+` for a blank, and lose nothing else.
    draft.nodes.values_mut().for_each(|node| node.remark = None);
    Ok(draft)
}

fn rows(file: &Source) -> Outcome<Vec<Row<'_>>> {
    let lines = file.lines().filter(|(_, line)| !line.trim().is_empty() && !line.starts_with('#'));
    let each = lines.enumerate().map(|(count, (at, line))| {
        file.admit(at, count / 2, MOST_LINKS, "links")?;
        let help = "each line has two routers and a number, with blanks between them";
        match Vec::from_iter(line.split_whitespace().take(4))[..] {
            [from, to, number] if number.parse().is_ok_and(|it: f64| (0.0..1e9).contains(&it)) => {
                Ok(([from, to], number))
            }
            [_, _, other] => Err(file.fault(
                file.place_of(other),
                format!("{} is no weight or latency", quote(other)),
                help,
            )),
            _ => Err(file.fault(at, "this is no link of a Rocketfuel map", help)),
        }
    });
    each.collect()
}
