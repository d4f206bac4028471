//! What all plots share: sizes, colours, axes and the legend.

use anyhow::Result;
use plotters::coord::Shift;
use plotters::coord::types::RangedCoordf64;
use plotters::prelude::*;
use plotters::style::text_anchor::{HPos, Pos, VPos};

use crate::terminal::printable;

pub const WIDTH: u32 = 960;
pub const LEFT: u32 = 72;
pub const RIGHT: u32 = 24;
pub const LINE_HEIGHT: i32 = 16;
/// A fair guess for 12-pixel text, as there is no font here to measure with.
const LETTER_WIDTH: i32 = 7;

/// `style.css` knows these by their values, and replaces them in a dark theme. The six can be told
/// apart by the colour-blind.
pub const INK: RGBColor = RGBColor(0x33, 0x33, 0x33);
pub const GRID: RGBColor = RGBColor(0xe4, 0xe4, 0xe4);
pub const LOST: RGBColor = RGBColor(0xd0, 0x3a, 0x2f);
pub const COLOURS: [RGBColor; 6] = [
    RGBColor(0x1f, 0x6f, 0xb5),
    RGBColor(0xe6, 0x86, 0x00),
    RGBColor(0x00, 0x9e, 0x73),
    RGBColor(0xcc, 0x79, 0xa7),
    RGBColor(0x56, 0xb4, 0xe9),
    RGBColor(0x8c, 0x8c, 0x8c),
];

pub type Area<'a> = DrawingArea<SVGBackend<'a>, Shift>;
pub type Axes<'a, 'b> =
    ChartContext<'a, SVGBackend<'b>, Cartesian2d<RangedCoordf64, RangedCoordf64>>;

/// An SVG element.
pub fn picture(width: u32, height: i32, paint: impl FnOnce(&Area) -> Result<()>) -> Result<String> {
    let mut svg = String::new();
    let area = SVGBackend::with_string(&mut svg, (width, height as u32)).into_drawing_area();
    paint(&area)?;
    area.present()?;
    drop(area);
    Ok(svg)
}

/// Draws the grid. An axis that is not numbered leaves its labels to the caller.
pub fn label_axes(axes: &mut Axes, [x, y]: [&str; 2], is_numbered: [bool; 2]) -> Result<()> {
    let [across, up] = is_numbered.map(|it| if it { 10 } else { 0 });
    let plain = |value: &f64| trimmed(*value);
    (axes.configure_mesh().max_light_lines(0).bold_line_style(GRID).axis_style(INK))
        .x_labels(across)
        .y_labels(up.min(8))
        .x_desc(printable(x))
        .y_desc(y)
        .x_label_formatter(&plain)
        .y_label_formatter(&plain)
        .label_style(font())
        .draw()?;
    Ok(())
}

pub fn write(area: &Area, text: &str, place: (i32, i32), side: HPos, level: VPos) -> Result<()> {
    Ok(area.draw(&Text::new(printable(text), place, font().pos(Pos::new(side, level))))?)
}

/// The place of each name, from the legend's top left corner. One name needs no legend.
pub fn legend_places(names: &[&str], across: u32) -> Vec<(i32, i32)> {
    let mut next = (LEFT as i32, 0);
    let places = names.iter().filter(|_| names.len() > 1).map(|name| {
        let room = width(name) + 32;
        if next.0 > LEFT as i32 && next.0 + room > across as i32 {
            next = (LEFT as i32, next.1 + LINE_HEIGHT);
        }
        next.0 += room;
        (next.0 - room, next.1)
    });
    places.collect()
}

pub fn legend_height(names: &[&str], across: u32) -> i32 {
    legend_places(names, across).last().map_or(0, |last| last.1 + LINE_HEIGHT + 4)
}

/// At the bottom of the picture.
pub fn legend(area: &Area, names: &[&str]) -> Result<()> {
    let (across, up) = area.dim_in_pixel();
    let top = up as i32 - legend_height(names, across) + LINE_HEIGHT / 2;
    for (((x, y), name), colour) in legend_places(names, across).into_iter().zip(names).zip(COLOURS)
    {
        area.draw(&Rectangle::new([(x, top + y - 4), (x + 14, top + y + 3)], colour.filled()))?;
        write(area, name, (x + 19, top + y), HPos::Left, VPos::Center)?;
    }
    Ok(())
}

pub fn width(text: &str) -> i32 {
    8 + LETTER_WIDTH * text.chars().count() as i32
}

pub fn shortened(text: &str, letters: usize) -> String {
    text.char_indices().nth(letters).map_or(text.into(), |(cut, _)| format!("{}…", &text[..cut]))
}

/// The factor and the prefix that make `most` a number from 1 to 1000.
pub fn scale(most: f64) -> (f64, &'static str) {
    let prefixes = [(1e9, "G"), (1e6, "M"), (1e3, "k")];
    prefixes.into_iter().find(|&(factor, _)| most >= factor).unwrap_or((1.0, ""))
}

fn font() -> TextStyle<'static> {
    ("sans-serif", 15).into_font().color(&INK)
}

fn trimmed(value: f64) -> String {
    format!("{value:.6}").trim_end_matches('0').trim_end_matches('.').into()
}
