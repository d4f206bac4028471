//! Values over time, with gaps and events marked.

use std::collections::BTreeSet;
use std::ops::Range;

use anyhow::Result;
use plotters::prelude::*;
use plotters::style::text_anchor::{HPos, VPos};

use super::canvas::{self, Area, Axes, COLOURS, INK, LEFT, LINE_HEIGHT, LOST, RIGHT, WIDTH, width};
use crate::results::traffic::Gap;

/// Widths and heights.
pub const FOR_REPORT: (u32, i32) = (WIDTH, 300);
pub const FOR_PAGE: (u32, i32) = (WIDTH / 2, 200);
const MOST_LABEL_ROWS: usize = 4;
const MOST_LETTERS: usize = 48;

pub struct Plot<'a> {
    pub size: (u32, i32),
    pub times: Range<f64>,
    pub label: String,
    /// Each with its name.
    pub lanes: Vec<(&'a str, Vec<(f64, f64)>)>,
    pub look: Look,
    pub gaps: &'a [Gap],
    /// Times with their labels, in order.
    pub events: &'a [(f64, String)],
}

#[derive(Clone, Copy, PartialEq)]
pub enum Look {
    /// Dots, on an axis that fits them. A few that are far above the rest do not count for it.
    Scatter,
    /// A line, on an axis from zero.
    Line,
    /// A line with its points, on an axis that fits them.
    Detail,
}

struct Mark {
    x: i32,
    /// With its row, counted upwards. Where events crowd, some have none.
    label: Option<(String, usize)>,
}

impl Plot<'_> {
    /// An SVG element.
    pub fn draw(&self) -> Result<String> {
        let (marks, names) = (self.marks(), Vec::from_iter(self.lanes.iter().map(|lane| lane.0)));
        let rows = marks.iter().filter_map(|mark| Some(mark.label.as_ref()?.1 + 1)).max();
        let (top, bottom) = (
            12 + LINE_HEIGHT * rows.unwrap_or(0) as i32,
            canvas::legend_height(&names, self.size.0),
        );
        let (cap, values) = (self.cap(), self.vertical_range());
        canvas::picture(self.size.0, top + self.size.1 + bottom, |area| {
            let mut axes =
                (ChartBuilder::on(area).margin_top(top).margin_right(RIGHT).margin_bottom(bottom))
                    .x_label_area_size(44)
                    .y_label_area_size(LEFT)
                    .build_cartesian_2d(self.times.clone(), values.clone())?;
            canvas::label_axes(&mut axes, ["Time (s)", &self.label], [true; 2])?;
            self.draw_background(area, &axes, &marks)?;
            for ((_, points), colour) in self.lanes.iter().zip(COLOURS) {
                let place = |&(t, value): &(f64, f64)| {
                    let t = t.clamp(self.times.start, self.times.end);
                    axes.backend_coord(&(t, if value > cap { values.end } else { value }))
                };
                if self.look != Look::Scatter {
                    let mut line = Vec::from_iter(points.iter().map(place));
                    line.dedup();
                    area.draw(&PathElement::new(line, colour.stroke_width(2)))?;
                }
                // What falls on one pixel is drawn once.
                let mut covered = BTreeSet::new();
                for point in points.iter().filter(|_| self.look != Look::Line || points.len() == 1)
                {
                    let (x, y) = place(point);
                    match covered.insert((x / 2, y / 2)) {
                        true if point.1 > cap => {
                            area.draw(&TriangleMarker::new((x, y + 5), 5, colour.filled()))?
                        }
                        true => area.draw(&Circle::new((x, y), 2, colour.filled()))?,
                        false => {}
                    }
                }
            }
            canvas::legend(area, &names)
        })
    }

    pub fn has_outliers(&self) -> bool {
        let cap = self.cap();
        self.values().any(|value| value > cap)
    }

    fn draw_background(&self, area: &Area, axes: &Axes, marks: &[Mark]) -> Result<()> {
        let (across, up) = axes.plotting_area().get_pixel_range();
        let (ceiling, floor, mut bands) = (up.start, up.end - 1, Vec::<[i32; 2]>::new());
        for gap in self
            .gaps
            .iter()
            .filter(|gap| gap.end_s >= self.times.start && gap.start_s <= self.times.end)
        {
            let [left, right] = [gap.start_s, gap.end_s]
                .map(|t| axes.backend_coord(&(t, 0.0)).0.clamp(across.start, across.end));
            match bands.last_mut() {
                Some(last) if left <= last[1] => last[1] = last[1].max(right),
                _ => bands.push([left, right.max(left + 1)]),
            }
        }
        for [left, right] in bands {
            area.draw(&Rectangle::new([(left, ceiling), (right, floor)], LOST.mix(0.18).filled()))?;
        }
        for Mark { x, label } in marks {
            let height = label.as_ref().map_or(0, |(_, row)| LINE_HEIGHT * (*row as i32 + 1));
            area.draw(&PathElement::new([(*x, floor), (*x, ceiling - height)], INK.mix(0.6)))?;
            if let Some((text, _)) = label {
                let (side, shift) =
                    if self.reaches_left(*x, text) { (HPos::Right, -4) } else { (HPos::Left, 4) };
                canvas::write(area, text, (x + shift, ceiling - height), side, VPos::Top)?;
            }
        }
        Ok(())
    }

    fn marks(&self) -> Vec<Mark> {
        let (mut free_from, mut marks) = ([i32::MIN; MOST_LABEL_ROWS], Vec::<Mark>::new());
        let Range { start: first, end: last } = self.times;
        for (t, text) in self.events.iter().filter(|(t, _)| (first..=last).contains(t)) {
            let text = canvas::shortened(text, MOST_LETTERS);
            let x = LEFT as i32
                + ((t - first) / (last - first) * f64::from(self.size.0 - LEFT - RIGHT - 1)) as i32;
            let start = if self.reaches_left(x, &text) { x - width(&text) } else { x };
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

    /// Whether a label must stand to the left of its line, to stay in the picture.
    fn reaches_left(&self, x: i32, text: &str) -> bool {
        x + width(text) > self.size.0 as i32
    }

    fn values(&self) -> impl Iterator<Item = f64> {
        self.lanes.iter().flat_map(|(_, points)| points).map(|point| point.1)
    }

    /// The most that the axis makes room for. A few echoes that were caught in a routing loop would
    /// otherwise flatten all the rest.
    fn cap(&self) -> f64 {
        let caps =
            self.lanes.iter().filter(|_| self.look == Look::Scatter).filter_map(|(_, points)| {
                let mut values = Vec::from_iter(points.iter().map(|point| point.1));
                values.sort_by(f64::total_cmp);
                values.get(values.len() * 95 / 100).map(|usual| 2.0 * usual + 1.0)
            });
        caps.reduce(f64::max).unwrap_or(f64::INFINITY)
    }

    fn vertical_range(&self) -> Range<f64> {
        let cap = self.cap();
        let values = || self.values().filter(|&value| value <= cap);
        let Some((least, most)) = values().reduce(f64::min).zip(values().reduce(f64::max)) else {
            return 0.0..1.0;
        };
        // Never so close that microseconds of noise fill the picture.
        let margin = match self.look {
            Look::Scatter => ((most - least) * 0.15).max(most * 0.05).max(0.05),
            Look::Detail => ((most - least) * 0.05).max(1e-3),
            Look::Line => return 0.0..if most > 0.0 { most * 1.08 } else { 1.0 },
        };
        (least - margin).max(0.0)..most + margin
    }
}
