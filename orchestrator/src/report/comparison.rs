//! Plots that compare runs: a mean for each setting, with its confidence interval and its runs.

use anyhow::Result;
use plotters::prelude::*;
use plotters::style::text_anchor::{HPos, VPos};

use super::canvas::{self, Area, COLOURS, INK, LEFT, RIGHT, WIDTH};
use crate::experiment::quantity;
use crate::series::Estimate;

const HEIGHT: i32 = 320;
const BAR_PITCH: i32 = 24;
const MOST_LETTERS: usize = 40;

/// One estimate for each setting, where there is one.
pub type Lane<'a> = (String, Vec<Option<&'a Estimate>>);

/// Settings go from left to right. Values are divided by `factor`.
pub fn curves(settings: &[&str], lanes: &[Lane], labels: [&str; 2], factor: f64) -> Result<String> {
    let (numbers, names) =
        (numbers(settings), Vec::from_iter(lanes.iter().map(|it| it.0.as_str())));
    let places =
        numbers.clone().unwrap_or_else(|| (0..settings.len()).map(|it| it as f64).collect());
    let (first, last) =
        places.iter().fold((f64::MAX, f64::MIN), |(a, b), &it| (a.min(it), b.max(it)));
    let margin = if numbers.is_some() { (last - first) * 0.08 } else { 0.5 };
    let top = reach(lanes.iter().flat_map(|lane| lane.1.iter().flatten().copied())) / factor;
    let bottom = canvas::legend_height(&names, canvas::WIDTH);
    canvas::picture(canvas::WIDTH, HEIGHT + bottom, |area| {
        let mut axes =
            (ChartBuilder::on(area).margin_top(12).margin_right(RIGHT).margin_bottom(bottom))
                .x_label_area_size(44)
                .y_label_area_size(LEFT)
                .build_cartesian_2d(first - margin..last + margin, 0.0..top)?;
        canvas::label_axes(&mut axes, labels, [false, true])?;
        let mut order = Vec::from_iter(0..settings.len());
        order.sort_by(|&a, &b| places[a].total_cmp(&places[b]));
        let (mut free_from, letters) = (i32::MIN, (120 / settings.len()).clamp(8, MOST_LETTERS));
        for &index in &order {
            let ((x, y), text) = (
                axes.backend_coord(&(places[index], 0.0)),
                canvas::shortened(settings[index], letters),
            );
            area.draw(&PathElement::new([(x, y), (x, y + 5)], INK))?;
            if x - canvas::width(&text) / 2 >= free_from {
                canvas::write(area, &text, (x, y + 10), HPos::Center, VPos::Top)?;
                free_from = x + canvas::width(&text) / 2;
            }
        }
        for (number, ((_, estimates), colour)) in (0..).zip(lanes.iter().zip(COLOURS)) {
            // Lanes stand side by side, so that their intervals can be told apart.
            let shift = 8 * number - 4 * (lanes.len() as i32 - 1);
            let mut line = Vec::new();
            for (index, estimate) in
                order.iter().filter_map(|&index| Some((index, estimates[index]?)))
            {
                let place = |value: f64| {
                    let (x, y) =
                        axes.backend_coord(&(places[index], (value / factor).clamp(0.0, top)));
                    (x + shift, y)
                };
                draw_spread(area, estimate, place, (4, 0), colour)?;
                area.draw(&Circle::new(place(estimate.mean), 4, colour.filled()))?;
                line.push(place(estimate.mean));
            }
            if numbers.is_some() {
                area.draw(&PathElement::new(line, colour.stroke_width(2)))?;
            }
        }
        canvas::legend(area, &names)
    })
}

/// One bar under the other, in the order given.
pub fn bars(rows: &[(String, &Estimate)], label: &str, factor: f64) -> Result<String> {
    let names = Vec::from_iter(rows.iter().map(|(name, _)| canvas::shortened(name, MOST_LETTERS)));
    let left =
        names.iter().map(|name| canvas::width(name) + 8).max().unwrap_or(0).min(WIDTH as i32 / 2);
    let end = reach(rows.iter().map(|row| row.1)) / factor;
    canvas::picture(canvas::WIDTH, BAR_PITCH * rows.len() as i32 + 56, |area| {
        let mut axes = (ChartBuilder::on(area).margin_top(8).margin_right(RIGHT))
            .x_label_area_size(44)
            .y_label_area_size(left)
            .build_cartesian_2d(0.0..end, 0.0..rows.len() as f64)?;
        canvas::label_axes(&mut axes, [label, ""], [true, false])?;
        for (index, (name, (_, estimate))) in names.iter().zip(rows).enumerate() {
            let level = (rows.len() - index) as f64 - 0.5;
            let place = |value: f64| axes.backend_coord(&((value / factor).clamp(0.0, end), level));
            let ((start, y), (x, _)) = (place(0.0), place(estimate.mean));
            area.draw(&Rectangle::new(
                [(start, y - 8), (x, y + 8)],
                COLOURS[0].mix(0.75).filled(),
            ))?;
            draw_spread(area, estimate, place, (0, 4), INK)?;
            canvas::write(area, name, (start - 8, y), HPos::Right, VPos::Center)?;
        }
        Ok(())
    })
}

/// `cap` is half of the stroke that ends the interval.
fn draw_spread(
    area: &Area,
    estimate: &Estimate,
    place: impl Fn(f64) -> (i32, i32),
    cap: (i32, i32),
    colour: RGBColor,
) -> Result<()> {
    let Some((low, high)) = estimate.low.zip(estimate.high) else { return Ok(()) };
    for &value in &estimate.values {
        area.draw(&Circle::new(place(value), 2, colour.mix(0.4).filled()))?;
    }
    let ends = [low, high].map(place);
    area.draw(&PathElement::new(ends, colour))?;
    for (x, y) in ends {
        area.draw(&PathElement::new([(x - cap.0, y - cap.1), (x + cap.0, y + cap.1)], colour))?;
    }
    Ok(())
}

/// Where the axis ends. An interval of two runs can be so wide that it would flatten all else.
fn reach<'a>(estimates: impl Iterator<Item = &'a Estimate>) -> f64 {
    let (value, interval) = estimates.fold((0.0, 0.0), |(value, interval), it| {
        (it.values.iter().copied().fold(value, f64::max), it.high.unwrap_or(0.0).max(interval))
    });
    Some(1.08 * value.max(interval.min(2.0 * value))).filter(|&end| end > 0.0).unwrap_or(1.0)
}

/// The settings as numbers, if all are quantities of one kind and none would crowd the next.
fn numbers(settings: &[&str]) -> Option<Vec<f64>> {
    let readers: [fn(&str) -> Option<f64>; 5] = [
        |text| text.parse().ok().filter(|number: &f64| number.is_finite()),
        |text| quantity::time(text).ok().map(|time| time.as_secs_f64()),
        |text| quantity::rate(text).ok().map(|rate| rate as f64),
        |text| quantity::share(text).ok(),
        |text| quantity::size(text, 0..=u64::MAX).ok().map(|bytes| bytes as f64),
    ];
    let numbers: Vec<f64> =
        readers.into_iter().find_map(|read| settings.iter().map(|it| read(it)).collect())?;
    let mut sorted = numbers.clone();
    sorted.sort_by(f64::total_cmp);
    let span = sorted.last()? - sorted.first()?;
    let least = span / 40f64.max(2.0 * sorted.len() as f64);
    (span.is_normal() && sorted.windows(2).all(|pair| pair[1] - pair[0] >= least))
        .then_some(numbers)
}
