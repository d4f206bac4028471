//! The topology, with the controls that `slider.js` brings to life.

use std::collections::BTreeMap;

use maud::{Markup, PreEscaped, html};
use node_agent::api::NodeKind;

use super::{SCRIPT, layout, timeline};
use crate::experiment::Experiment;
use crate::results::Record;

/// Beyond this, names would only hide each other. They are then shown under the pointer.
const MOST_NAMED: usize = 40;
/// Between the middles of parallel links, in pixels.
const BOW: f64 = 14.0;

pub(super) fn draw(experiment: &Experiment, record: &Record) -> Markup {
    html! {
        h2 { "Topology" }
        figure #map {
            .wide { (picture(experiment)) }
            @if let Some(end) = record.measured_s { (controls(end)) }
        }
        @if let Some(end) = record.measured_s {
            // In a script element, only `<` could end the text early.
            script #timeline type="application/json" {
                (PreEscaped(timeline::of(experiment, record, end).to_string().replace('<', "\\u003c")))
            }
            script type="module" { (PreEscaped(&*SCRIPT)) }
        }
    }
}

/// An SVG element, for `map.js` to paint.
pub fn picture(experiment: &Experiment) -> Markup {
    let ((places, height), mut parallel) = (layout::places(experiment), BTreeMap::<_, u32>::new());
    let lines = Vec::from_iter(experiment.links.iter().map(|link| {
        let ends = [link.ends[0].min(link.ends[1]), link.ends[0].max(link.ends[1])];
        let earlier = *parallel.entry(ends).and_modify(|count| *count += 1).or_default();
        line(ends.map(|node| places[node]), earlier)
    }));
    let radius = if places.len() <= 4 * MOST_NAMED { 6.0 } else { 3.0 };
    html! {
        svg.map.crowded[places.len() > MOST_NAMED] xmlns="http://www.w3.org/2000/svg"
            viewBox={ "0 0 " (layout::WIDTH) " " (height) } role="img" aria-label="The topology" {
            @for line in &lines { path.route d=(line) {} }
            @for (link, line) in experiment.links.iter().zip(&lines) {
                path.link d=(line) { title { (link.name) } }
            }
            @for (node, [x, y]) in experiment.nodes.iter().zip(&places) {
                circle.node.host[node.kind == NodeKind::Host].lan[node.kind == NodeKind::Lan]
                    cx=(x) cy=(y) r=(radius) { title { (node.name) } }
            }
            @for (node, [x, y]) in experiment.nodes.iter().zip(&places) {
                text x=(x) y=(y) dy="-0.9em" { (node.name) }
            }
        }
    }
}

fn controls(end: f64) -> Markup {
    html! {
        #controls hidden {
            .row {
                button #earlier type="button" title="The change before" aria-label="The change before" { "◀" }
                input #slider type="range" min="0" max=(end) step="any" value="0" aria-label="Time";
                button #later type="button" title="The next change" aria-label="The next change" { "▶" }
                label { input #time type="number" min="0" max=(end) step="any" value="0" aria-label="Time in seconds"; " s" }
            }
            .row { label { "From " select #from {} } label { "to " select #to {} } output #path {} }
            output #state .aside {}
            figcaption {
                "Yellow is the path, or red if it ends short. Dashed links have failed. Blue links carry "
                "traffic, and are wider for more."
            }
        }
    }
}

/// Each further link between two nodes bows out more, to one side and then the other.
fn line([[x1, y1], [x2, y2]]: [[f64; 2]; 2], earlier: u32) -> String {
    let bow = 2.0
        * BOW
        * f64::from(earlier.div_ceil(2))
        * if earlier.is_multiple_of(2) { -1.0 } else { 1.0 };
    let bow = bow / (x2 - x1).hypot(y2 - y1).max(1.0);
    let (x, y) = ((x1 + x2) / 2.0 + bow * (y1 - y2), (y1 + y2) / 2.0 + bow * (x2 - x1));
    format!("M{x1} {y1}Q{x:.1} {y:.1} {x2} {y2}")
}
