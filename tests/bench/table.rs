//! Figures as a table, for a terminal and for Markdown alike. No I/O.

use crate::figure::{Figure, Runs, Target};

const HEADS: [&str; 7] = ["Work", "Unit", "vini", "Peer", "Its figure", "Ratio", "Target"];

/// Without the columns that are empty.
pub fn draw(figures: &[Figure]) -> String {
    let rows = Vec::from_iter(figures.iter().map(cells));
    let columns = Vec::from_iter((0..HEADS.len()).filter_map(|column| {
        let width = rows.iter().map(|row| row[column].chars().count()).max()?;
        (width > 0).then_some((column, width.max(HEADS[column].len())))
    }));
    let line = |cell: &dyn Fn(usize, usize) -> String| {
        let each = columns.iter().map(|&(at, width)| format!("| {:width$} ", cell(at, width)));
        String::from_iter(each) + "|\n"
    };
    let body = rows.iter().map(|row| line(&|column, _| row[column].clone()));
    line(&|column, _| HEADS[column].into())
        + &line(&|_, width| "-".repeat(width))
        + &String::from_iter(body)
}

fn cells(figure: &Figure) -> [String; HEADS.len()] {
    let times = if figure.peer.is_some() { "×" } else { "" };
    let target = figure.target.map(|target| match target {
        Target::AtLeast(least) => format!("at least {}{times}", short(least)),
        Target::AtMost(most) => format!("at most {}{times}", short(most)),
        Target::Between(least, most) => format!("{} to {}{times}", short(least), short(most)),
        Target::TimesFaster(least) => format!("{}× faster", short(least)),
    });
    let verdict = if figure.is_met() == Some(true) { "met" } else { "MISSED" };
    [
        figure.work.clone(),
        figure.unit.into(),
        spread(&figure.runs),
        figure.peer.as_ref().map(|(name, _)| name.clone()).unwrap_or_default(),
        figure.peer.as_ref().map(|(_, runs)| spread(runs)).unwrap_or_default(),
        figure.ratio().map(|ratio| number(ratio, ratio)).unwrap_or_default(),
        target.map(|target| format!("{target}: {verdict}")).unwrap_or_default(),
    ]
}

/// The median, then the least and the most.
fn spread(runs: &Runs) -> String {
    let (median, [least, most]) = (runs.median(), runs.spread());
    match least == most {
        true if median.fract() == 0.0 => median.to_string(),
        true => number(median, median),
        false => {
            let [median, least, most] = [median, least, most].map(|it| number(it, median));
            format!("{median} ({least} to {most})")
        }
    }
}

/// With the decimals that give `like` three digits.
fn number(value: f64, like: f64) -> String {
    let decimals = (2.0 - like.abs().log10().floor()).clamp(0.0, 3.0) as usize;
    format!("{value:.decimals$}")
}

fn short(value: f64) -> f64 {
    (value * 100.0).round() / 100.0
}
