//! The keys of each direction of a graph's links.

use std::time::Duration;

use serde_json::json;

use super::attributes::{Datum, Role, with_usual_unit};
use super::{Edge, Graph, Link, speeds, weights};
use crate::experiment::quantity::{self, show_rate, show_share, show_time};
use crate::experiment::wire::natural_delay;
use crate::import::source::quote;
use crate::import::{Keys, Outcome};
use crate::json::filled_keys;
use crate::terminal::shortened;
use crate::yaml::Complaint;

/// `remarks` gets the rules that were used.
pub(super) fn of(
    graph: &Graph,
    links: &[Link],
    locations: &[Option<[f64; 2]>],
    remarks: &mut Vec<String>,
) -> Outcome<Vec<[Keys; 2]>> {
    let ways = Vec::from_iter(links.iter().flat_map(Link::ways));
    let weights = weights::of(graph.source, &ways, remarks)?;
    let delays = delays(graph, links, locations, remarks)?;
    let each = ways.iter().zip(weights).zip(delays).map(|((edge, weight), delay)| {
        Ok(filled_keys(json!({
            "weight": weight,
            "delay": delay.map(show_time),
            "jitter": measure(graph, edge, Role::Jitter, quantity::time)?.map(show_time),
            "rate": rate(graph, edge)?.map(show_rate),
            "loss": measure(graph, edge, Role::Loss, quantity::share)?.map(show_share),
        })))
    });
    Ok(each.collect::<Outcome<Vec<_>>>()?.as_chunks().0.to_vec())
}

/// Of each direction: the stated one, or that of the distance, or else the median of those.
fn delays(
    graph: &Graph,
    links: &[Link],
    locations: &[Option<[f64; 2]>],
    remarks: &mut Vec<String>,
) -> Outcome<Vec<Option<Duration>>> {
    let (mut delays, mut has_distances) = (Vec::new(), false);
    for link in links {
        let natural = natural_delay(link.ends.map(|end| ("", locations[end]))).ok();
        for edge in link.ways() {
            let stated = measure(graph, edge, Role::Delay, quantity::time)?;
            has_distances |= stated.is_none() && natural.is_some();
            delays.push(stated.or(natural));
        }
    }
    if has_distances {
        remarks
            .push("Delays are 5us for each km of the great circle between a link's ends.".into());
    }
    let mut known = Vec::from_iter(delays.iter().flatten().copied());
    known.sort();
    let median = known.get(known.len().saturating_sub(1) / 2).copied();
    let rule = match median {
        Some(median) => format!(
            "a link without a delay, or coordinates at both ends, gets the median delay, {}",
            show_time(median)
        ),
        None => "no link has a delay, or coordinates at both ends, so none gets a delay".into(),
    };
    let lacking = links.iter().flat_map(Link::ways).zip(&delays).filter(|it| it.1.is_none());
    lacking
        .take(if median.is_some() { usize::MAX } else { 1 })
        .for_each(|(edge, _)| graph.source.note(edge.item.at, &rule));
    if median.is_some() && known.len() < delays.len() {
        remarks.push(format!("A{}.", &rule[1..]));
    }
    Ok(delays.into_iter().map(|delay| delay.or(median)).collect())
}

fn rate(graph: &Graph, edge: &Edge) -> Outcome<Option<u64>> {
    let (item, source) = (&edge.item, graph.source);
    let in_unit = |datum: &Datum, unit: &str| {
        quantity::rate_or_zero(&format!("{}{unit}", datum.number(source)?))
            .map_err(|it| source.blame(datum.at, it))
    };
    let stated =
        match (item.get(Role::RawSpeed), item.get(Role::Rate).zip(item.text(Role::SpeedUnit))) {
            (Some(raw), _) => Some(in_unit(raw, "bit")?),
            (_, Some((speed, letter @ ("K" | "M" | "G" | "T")))) => {
                Some(in_unit(speed, &format!("{letter}bit"))?)
            }
            _ => measure(graph, edge, Role::Rate, |text| {
                speeds::rate(text).map_or_else(|| quantity::rate_or_zero(text), Ok)
            })?,
        };
    if stated == Some(0) {
        source.note(item.at, "a rate of 0 is taken for one that is not known, and sets no limit");
    }
    // Under any other name than the Topology Zoo's, a label such as `E1` is likely to be an edge's id.
    let label =
        item.get(Role::Label).filter(|it| it.meaning.name == "LinkLabel" || it.text.len() > 2);
    Ok(stated.filter(|&rate| rate > 0).or_else(|| speeds::rate(&label?.text)))
}

/// A value that has its own unit, or that of its attribute.
fn measure<T>(
    graph: &Graph,
    edge: &Edge,
    role: Role,
    parse: impl Fn(&str) -> Result<T, Complaint>,
) -> Outcome<Option<T>> {
    let Some(datum) = edge.item.get(role) else { return Ok(None) };
    let name = &datum.meaning.name;
    let read = match (datum.text.parse::<f64>(), graph.attributes.unit_of(datum)) {
        (Ok(number), Some(unit)) => parse(&format!("{number}{unit}")),
        (Ok(number), None) if number != 0.0 => {
            let unit = match role {
                Role::Rate => "Mbps",
                Role::Loss => "percent",
                _ => "ms",
            };
            let help = format!("put one into the name, as in `{name}_{unit}`, or into each value");
            Err(Complaint::new(format!("the numbers of {} have no unit", quote(name)), help))
        }
        (Ok(_), None) => parse("0"),
        (Err(_), _) => parse(&with_usual_unit(&datum.text)),
    };
    read.map(Some).or_else(|complaint| {
        if graph.is_strict {
            return Err(graph.source.blame(datum.at, complaint));
        }
        let Complaint { message, help } = complaint;
        graph.source.note(
            datum.at,
            format!("left out, as {}; {}", shortened(&message, 200), help.unwrap_or_default()),
        );
        Ok(None)
    })
}
