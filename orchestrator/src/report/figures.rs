//! Which plots each type of flow gets.

use std::ops::Range;

use anyhow::Result;
use node_agent::api::{Event, Happening, Load};

use super::plot::{FOR_PAGE, FOR_REPORT, Look, Plot};
use super::{Figure, canvas};
use crate::experiment::{Destination, Experiment, Flow};
use crate::plan::Plan;
use crate::results::traffic::{Bucket, Extremes, Gap};
use crate::results::{FlowRecord, overlays, wording};

/// Rates are of this many buckets together, as over less they only show bursts.
const SMOOTHING: usize = 5;

type Points = Vec<(f64, f64)>;

pub struct Painter<'a> {
    flow: &'a Flow,
    record: &'a FlowRecord,
    labels: Vec<String>,
    gaps: Vec<Gap>,
    events: &'a [(f64, String)],
    times: Range<f64>,
    size: (u32, i32),
}

/// What an axis shows.
#[derive(Clone, Copy)]
enum Unit {
    /// It gets the prefix that suits its values.
    Scaled(&'static str),
    Fixed(&'static str),
}

/// The times and labels of those that belong on a plot.
pub fn marks(events: &[Event]) -> Vec<(f64, String)> {
    let marks =
        events.iter().filter_map(|it| Some((it.planned.unwrap_or(it.t), wording::mark(&it.what)?)));
    let mut marks = Vec::from_iter(marks);
    marks.dedup();
    marks
}

/// Those, and the flow's own.
pub fn marks_of(experiment: &Experiment, flow: &Flow, events: &[Event]) -> Vec<(f64, String)> {
    let mut marks = [marks(events), overlay_marks(experiment, flow, events)].concat();
    marks.sort_by(|a, b| a.0.total_cmp(&b.0));
    marks
}

/// The changes of the path that a flow of one pair takes through an overlay.
fn overlay_marks(experiment: &Experiment, flow: &Flow, events: &[Event]) -> Vec<(f64, String)> {
    let (&[sender], &[Destination::Member { overlay, node }]) = (&flow.from[..], &flow.to[..])
    else {
        return Vec::new();
    };
    let (own, nodes) = (&experiment.overlays[overlay], &experiment.nodes);
    let Some(rules) = own.design.ron() else { return Vec::new() };
    let has_many_tables = rules.metrics().len() > 1 || !rules.policies.is_empty();
    let marks = events.iter().filter(|it| it.t >= 0.0).filter_map(|event| match &event.what {
        Happening::OverlayPath { overlay, from, to, metric, policy, path, .. }
            if [overlay, from, to] == [&own.name, &nodes[sender].name, &nodes[node].name] =>
        {
            let way = if path.is_empty() { "no path".into() } else { path.join(" > ") };
            let table =
                has_many_tables.then(|| format!(" ({})", overlays::table_words(*metric, policy)));
            Some((event.t, way + &table.unwrap_or_default()))
        }
        _ => None,
    });
    marks.collect()
}

impl<'a> Painter<'a> {
    pub fn new(
        plan: &Plan,
        flow: &'a Flow,
        record: &'a FlowRecord,
        events: &'a [(f64, String)],
        end_s: f64,
    ) -> Self {
        let labels = flow.pairs().map(|pair| plan.label(pair)).collect();
        let (gaps, times) = (record.curves.gaps(), 0.0..end_s.max(1e-3));
        Self { flow, record, labels, gaps, events, times, size: FOR_REPORT }
    }

    /// The one that says the most, small, and of these times only.
    pub fn glance(self, times: Range<f64>) -> Result<Figure> {
        let this = Self { times, size: FOR_PAGE, ..self };
        if this.flow.load == Load::Ping { this.rtt() } else { this.throughput() }
    }

    pub fn figures(&self) -> Result<Vec<Figure>> {
        let (millis, bytes) = (Unit::Fixed("ms"), Unit::Scaled("B"));
        let figures = match self.flow.load {
            Load::Ping => vec![self.rtt()],
            Load::Tcp { .. } => {
                let total = self.plot("bytes", "Total transferred", bytes, Look::Line, |all| {
                    totals(all, |it| it.bytes)
                });
                let others = [
                    self.throughput(),
                    self.rtt(),
                    self.plot("cwnd", "Congestion window", bytes, Look::Line, |all| {
                        extremes(all, |it| it.cwnd_bytes)
                    }),
                    self.plot(
                        "retransmits",
                        "Retransmits so far",
                        Unit::Fixed("segments"),
                        Look::Line,
                        |all| totals(all, |it| it.retransmits),
                    ),
                ];
                [total].into_iter().chain(self.restart()).chain(others).collect()
            }
            Load::Udp { .. } => vec![
                self.throughput(),
                self.plot("loss", "Loss", Unit::Fixed("%"), Look::Line, |all| {
                    rates(all, |it| (100.0 * it.lost as f64, it.sent as f64))
                }),
                self.plot("delay", "One-way delay", millis, Look::Scatter, |all| {
                    extremes(all, |it| it.delay_ms)
                }),
                self.plot("jitter", "Jitter", millis, Look::Scatter, |all| {
                    extremes(all, |it| it.jitter_ms)
                }),
            ],
        };
        figures.into_iter().collect()
    }

    fn rtt(&self) -> Result<Figure> {
        self.plot("rtt", "Round trip", Unit::Fixed("ms"), Look::Scatter, |all| {
            extremes(all, |it| it.rtt_ms)
        })
    }

    fn throughput(&self) -> Result<Figure> {
        let pooled = (self.record.curves.pairs / self.record.curves.lanes.len()) as f64;
        self.plot("throughput", "Throughput", Unit::Scaled("bit/s"), Look::Line, |all| {
            rates(all, |it| (8.0 * pooled * it.bytes as f64, it.span_s))
        })
    }

    fn plot(
        &self,
        stem: &str,
        title: &str,
        unit: Unit,
        look: Look,
        points: impl Fn(&[Bucket]) -> Points,
    ) -> Result<Figure> {
        let lanes = self.labels.iter().zip(&self.record.curves.lanes);
        let lanes = lanes.map(|(label, buckets)| (label.as_str(), points(buckets))).collect();
        let (times, gaps, events) = (self.times.clone(), &self.gaps, self.events);
        let plot = Plot { size: self.size, times, label: String::new(), lanes, look, gaps, events };
        let notes = [
            (self.labels.len() > plot.lanes.len(), "All pairs are drawn together."),
            (!gaps.is_empty() && self.flow.load == Load::Ping, "Red bands are lost echoes."),
            (
                !gaps.is_empty() && self.flow.load != Load::Ping,
                "In red bands, nothing of a pair got through.",
            ),
            (plot.has_outliers(), "Triangles stand for values above the axis."),
        ];
        let notes =
            Vec::from_iter(notes.into_iter().filter_map(|(holds, note)| holds.then_some(note)));
        self.figure(stem, title, unit, plot, notes.join(" "))
    }

    fn restart(&self) -> Option<Result<Figure>> {
        let restart = self.record.curves.restart.as_ref()?;
        let (first, last) = (restart.points.first()?.0, restart.points.last()?.0);
        let label = self.labels[restart.pair].as_str();
        let plot = Plot {
            size: self.size,
            times: first..last.max(first + 1e-3),
            label: String::new(),
            lanes: vec![(label, restart.points.clone())],
            look: Look::Detail,
            gaps: &[],
            events: self.events,
        };
        let caption = format!(
            "How {label} took up again after standing still for {:.1} s.",
            restart.gap.length()
        );
        Some(self.figure("restart", "Position in the stream", Unit::Scaled("B"), plot, caption))
    }

    fn figure(
        &self,
        stem: &str,
        title: &str,
        unit: Unit,
        mut plot: Plot,
        caption: String,
    ) -> Result<Figure> {
        let most = plot.lanes.iter().flat_map(|lane| &lane.1).fold(0.0, |most, it| it.1.max(most));
        let ((factor, prefix), unit) = match unit {
            Unit::Scaled(unit) => (canvas::scale(most), unit),
            Unit::Fixed(unit) => ((1.0, ""), unit),
        };
        plot.lanes.iter_mut().flat_map(|lane| &mut lane.1).for_each(|point| point.1 /= factor);
        plot.label = format!("{title} ({prefix}{unit})");
        Ok(Figure {
            stem: format!("{}.{stem}", self.flow.name),
            title: title.into(),
            caption,
            svg: plot.draw()?,
        })
    }
}

fn extremes(buckets: &[Bucket], of: fn(&Bucket) -> Extremes) -> Points {
    buckets.iter().flat_map(|bucket| of(bucket).points()).collect()
}

fn totals(buckets: &[Bucket], of: fn(&Bucket) -> u64) -> Points {
    let sums = buckets.iter().filter(|bucket| bucket.span_s > 0.0).scan(0, |sum, bucket| {
        *sum += of(bucket);
        Some((bucket.t, *sum as f64))
    });
    sums.collect()
}

/// `of` gives what is to be divided, and by what.
fn rates(buckets: &[Bucket], of: impl Fn(&Bucket) -> (f64, f64)) -> Points {
    let each = buckets.chunks(SMOOTHING).filter_map(|chunk| {
        let (part, whole) =
            chunk.iter().map(&of).fold((0.0, 0.0), |sum, it| (sum.0 + it.0, sum.1 + it.1));
        (whole > 0.0).then(|| (chunk.iter().fold(0.0, |t, it| it.t.max(t)), part / whole))
    });
    each.collect()
}
