//! The topology, drawn on its nodes' locations.

use std::collections::BTreeSet;

use maud::{Markup, html};
use node_agent::api::{Event, Happening};

use crate::experiment::Experiment;
use crate::experiment::quantity::show_time;

const WIDTH: f64 = 960.0;
const MOST_HEIGHT: f64 = 340.0;
const SIDE_MARGIN: f64 = 110.0;
const MARGIN: f64 = 30.0;
/// Beyond this, names would only hide each other. They are then shown under the pointer.
const MOST_NAMED: usize = 40;

/// `None` unless every node has a location, and not all the same one.
pub(super) fn draw(experiment: &Experiment, events: &[Event]) -> Option<Markup> {
    let mut locations: Vec<_> =
        experiment.real_nodes().iter().map(|node| node.location).collect::<Option<_>>()?;
    // A LAN lies amid its members.
    for lan in experiment.lans() {
        let members =
            || lan.ends.iter().map(|&(link, side)| locations[experiment.links[link].ends[side]]);
        locations.push([0, 1].map(|axis| {
            members().map(|location| location[axis]).sum::<f64>() / lan.ends.len() as f64
        }));
    }
    let (places, height) = project(&locations)?;
    let failed = BTreeSet::from_iter(events.iter().filter_map(|event| match &event.what {
        Happening::Fail { effect, .. } => Some(&effect.link),
        _ => None,
    }));
    Some(html! {
        figure {
            .wide {
                svg.map viewBox={ "0 0 " (WIDTH) " " (height) } {
                    @for link in &experiment.links {
                        @let [(x1, y1), (x2, y2)] = link.ends.map(|node| places[node]);
                        line.cut[failed.contains(&link.name)] x1=(x1) y1=(y1) x2=(x2) y2=(y2) {
                            title { (link.name) ": " (show_time(link.wires[0].delay.0)) }
                        }
                    }
                    @for (node, (x, y)) in experiment.nodes.iter().zip(&places) {
                        circle cx=(x) cy=(y) r="5" { title { (node.name) } }
                        @if places.len() <= MOST_NAMED { text x=(x) y=(y - 10.0) { (node.name) } }
                    }
                }
            }
            @if !failed.is_empty() { figcaption { "Dashed links failed during the run." } }
        }
    })
}

/// An equirectangular projection, true to scale at the mean latitude. Returns the height too.
fn project(locations: &[[f64; 2]]) -> Option<(Vec<(f64, f64)>, f64)> {
    let mean = locations.iter().map(|[latitude, _]| latitude).sum::<f64>() / locations.len() as f64;
    let flat =
        Vec::from_iter(locations.iter().map(|[lat, long]| [long * mean.to_radians().cos(), -lat]));
    let [(left, width), (top, height)] = [0, 1].map(|axis| {
        let least = flat.iter().map(|point| point[axis]).fold(f64::INFINITY, f64::min);
        (least, flat.iter().map(|point| point[axis] - least).fold(0.0, f64::max))
    });
    let scale = Some(((WIDTH - 2.0 * SIDE_MARGIN) / width).min(MOST_HEIGHT / height))
        .filter(|s| s.is_finite())?;
    let inset = (WIDTH - width * scale) / 2.0;
    let place = |[x, y]: &[f64; 2]| {
        ((inset + (x - left) * scale).round(), (MARGIN + (y - top) * scale).round())
    };
    Some((flat.iter().map(place).collect(), (height * scale + 2.0 * MARGIN).round()))
}
