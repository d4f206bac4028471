//! Round trips over time, with losses and events marked.

use std::collections::BTreeSet;

use anyhow::Result;
use node_agent::api::{Event, Happening, PingRow};
use plotters::prelude::*;
use plotters::style::text_anchor::{HPos, Pos, VPos};

use crate::results::PingStatistics;

const WIDTH: u32 = 960;
const PLOT_HEIGHT: u32 = 340;
const LABEL_HEIGHT: i32 = 16;
const MOST_LABEL_ROWS: usize = 4;
/// A fair guess for 12-pixel text, as there is no font here to measure with.
const LETTER_WIDTH: i32 = 7;
const MOST_LETTERS: usize = 48;
const LEFT: u32 = 64;
const RIGHT: u32 = 20;
/// `style.css` knows these by their values, and replaces them in a dark theme.
const INK: RGBColor = RGBColor(0x33, 0x33, 0x33);
const GRID: RGBColor = RGBColor(0xe4, 0xe4, 0xe4);
const DATA: RGBColor = RGBColor(0x1f, 0x6f, 0xb5);
const LOST: RGBColor = RGBColor(0xd0, 0x3a, 0x2f);

struct Mark {
    x: i32,
    /// With its row, counted upwards. Where events crowd, some have none.
    label: Option<(String, usize)>,
}

/// An SVG element. `end` is in seconds.
pub(super) fn round_trips(rows: &[PingRow], events: &[Event], end: f64) -> Result<String> {
    let end = end.max(1e-3);
    let marks = marks(events, end);
    let label_rows =
        marks.iter().filter_map(|mark| Some(mark.label.as_ref()?.1 + 1)).max().unwrap_or(0);
    let top = 12 + LABEL_HEIGHT * label_rows as i32;
    let cap = cap(rows);
    let (low, high) = vertical_range(rows, cap);

    let mut svg = String::new();
    let area =
        SVGBackend::with_string(&mut svg, (WIDTH, PLOT_HEIGHT + top as u32)).into_drawing_area();
    let mut chart = (ChartBuilder::on(&area).margin_top(top).margin_right(RIGHT))
        .x_label_area_size(44)
        .y_label_area_size(LEFT)
        .build_cartesian_2d(0.0..end, low..high)?;
    let (font, plain) = (("sans-serif", 15).into_font().color(&INK), |v: &f64| trimmed(*v));
    (chart.configure_mesh().max_light_lines(0).bold_line_style(GRID).axis_style(INK))
        .x_desc("Time (s)")
        .y_desc("Round trip (ms)")
        .x_label_formatter(&plain)
        .y_label_formatter(&plain)
        .label_style(font.clone())
        .draw()?;

    // What falls on one pixel is drawn once, which bounds the page however long the run.
    let (ceiling, floor) =
        (chart.backend_coord(&(0.0, high)).1, chart.backend_coord(&(0.0, low)).1);
    let mut drawn_to = 0;
    for gap in PingStatistics::gaps(rows) {
        let [left, right] = [gap.start_s, gap.end_s].map(|t| chart.backend_coord(&(t, low)).0);
        let (left, right) = (left.max(drawn_to), right.max(left + 1));
        if left < right {
            area.draw(&Rectangle::new([(left, ceiling), (right, floor)], LOST.mix(0.18).filled()))?;
            drawn_to = right;
        }
    }
    for Mark { x, label } in &marks {
        let height = label.as_ref().map_or(0, |(_, row)| LABEL_HEIGHT * (*row as i32 + 1));
        area.draw(&PathElement::new([(*x, floor), (*x, ceiling - height)], INK.mix(0.6)))?;
        if let Some((text, _)) = label {
            let (side, shift) =
                if reaches_left(*x, text) { (HPos::Right, -4) } else { (HPos::Left, 4) };
            let style = font.pos(Pos::new(side, VPos::Top));
            area.draw(&Text::new(text.as_str(), (x + shift, ceiling - height), style))?;
        }
    }
    let mut covered = BTreeSet::new();
    for (t, rtt) in rows.iter().filter_map(|row| Some((row.t, row.rtt_ms?))) {
        let (x, y) = chart.backend_coord(&(t, if rtt > cap { high } else { rtt }));
        match covered.insert((x / 2, y / 2)) {
            true if rtt > cap => area.draw(&TriangleMarker::new((x, y + 5), 5, DATA.filled()))?,
            true => area.draw(&Circle::new((x, y), 2, DATA.filled()))?,
            false => {}
        }
    }
    area.present()?;
    drop((chart, area));
    Ok(svg)
}

fn marks(events: &[Event], end: f64) -> Vec<Mark> {
    let mut free_from = [i32::MIN; MOST_LABEL_ROWS];
    let mut marks: Vec<Mark> = Vec::new();
    for event in events.iter().filter(|event| (0.0..=end).contains(&event.t)) {
        let Some(text) = label(&event.what) else { continue };
        let text = match text.char_indices().nth(MOST_LETTERS) {
            Some((cut, _)) => format!("{}…", &text[..cut]),
            None => text,
        };
        let x = LEFT as i32 + (event.t / end * f64::from(WIDTH - LEFT - RIGHT - 1)) as i32;
        let start = if reaches_left(x, &text) { x - width(&text) } else { x };
        let row = free_from.iter().position(|&free| free <= start);
        if let Some(row) = row {
            free_from[row] = start + width(&text);
        }
        if row.is_some() || marks.last().is_none_or(|last| last.x != x) {
            marks.push(Mark { x, label: row.map(|row| (text, row)) });
        }
    }
    marks
}

fn label(what: &Happening) -> Option<String> {
    Some(match what {
        Happening::Fail { effect, .. } => format!("fail {}", effect.target),
        Happening::Restore(effect) => format!("restore {}", effect.target),
        Happening::Set(effect) => format!("set {}", effect.target),
        Happening::Run { node, name, .. } => format!("{name} in {node}"),
        Happening::DaemonRestart { node, name, .. } => format!("{name} in {node} restarts"),
        Happening::Apply { revision, .. } => format!("revision {revision}"),
        Happening::EngineRestart { .. } => "the engine restarts".into(),
        _ => return None,
    })
}

fn width(text: &str) -> i32 {
    8 + LETTER_WIDTH * text.chars().count() as i32
}

/// Whether a label must stand to the left of its line, to stay in the picture.
fn reaches_left(x: i32, text: &str) -> bool {
    x + width(text) > WIDTH as i32
}

/// The longest round trip that the axis makes room for. A few echoes that were caught in a routing
/// loop would otherwise flatten all the rest.
pub(super) fn cap(rows: &[PingRow]) -> f64 {
    let mut rtts = Vec::from_iter(rows.iter().filter_map(|row| row.rtt_ms));
    rtts.sort_by(f64::total_cmp);
    rtts.get(rtts.len() * 95 / 100).map_or(f64::INFINITY, |usual| 2.0 * usual + 1.0)
}

/// Never so close that microseconds of noise fill the picture.
fn vertical_range(rows: &[PingRow], cap: f64) -> (f64, f64) {
    let rtts = || rows.iter().filter_map(|row| row.rtt_ms).filter(|&rtt| rtt <= cap);
    let Some((least, most)) = rtts().reduce(f64::min).zip(rtts().reduce(f64::max)) else {
        return (0.0, 1.0);
    };
    let margin = ((most - least) * 0.15).max(most * 0.05).max(0.05);
    ((least - margin).max(0.0), most + margin)
}

fn trimmed(value: f64) -> String {
    format!("{value:.4}").trim_end_matches('0').trim_end_matches('.').into()
}
