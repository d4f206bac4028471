//! The figures by which runs are compared.

use crate::results::Summary;

/// Of a schedule with more, only the totals are compared.
const MOST_EVENTS: usize = 4;

#[derive(Clone, Debug)]
pub struct Measure {
    /// Of `sweep.csv`.
    pub column: String,
    /// A flow, an event, or the whole run.
    pub subject: String,
    pub title: &'static str,
    pub is_plotted: bool,
}

impl Measure {
    /// What to divide its values by, and the unit that they then have. `prefix` is for a rate.
    pub fn unit_for(&self, (factor, prefix): (f64, &str)) -> (f64, String) {
        match self.column.rsplit(['_', '.']).next() {
            Some("bps") => (factor, format!("{prefix}bit/s")),
            Some("loss") => (0.01, "%".into()),
            Some(unit @ ("s" | "ms")) => (1.0, unit.into()),
            Some("seconds") => (1.0, "pairs × s".into()),
            _ => (1.0, String::new()),
        }
    }
}

pub(super) fn of(summary: &Summary) -> Vec<(Measure, f64)> {
    let mut all = Vec::new();
    let mut add =
        |stem: &str, subject: &str, is_plotted, figures: &[(&str, &'static str, Option<f64>)]| {
            all.extend(figures.iter().filter_map(|&(key, title, value)| {
                Some((
                    Measure {
                        column: format!("{stem}.{key}"),
                        subject: subject.into(),
                        title,
                        is_plotted,
                    },
                    value?,
                ))
            }));
        };
    for (name, it) in &summary.traffic {
        let gap = (it.samples > 0)
            .then(|| it.longest_gap.map_or(0.0, |gap| (gap.length() * 1e6).round() / 1e6));
        let figures = [
            ("mean_throughput_bps", "Throughput", it.mean_throughput_bps),
            ("median_rtt_ms", "Round trip", it.median_rtt_ms),
            ("loss", "Loss", it.loss),
            ("retransmits", "Retransmits", it.retransmits.map(|count| count as f64)),
            ("median_delay_ms", "One-way delay", it.median_delay_ms),
            ("fairness", "Fairness", it.fairness),
            ("longest_gap_s", "Longest gap", gap),
        ];
        add(name, name, true, &figures);
        add(
            name,
            name,
            it.median_delay_ms.is_some(),
            &[("median_jitter_ms", "Jitter", it.median_jitter_ms)],
        );
    }
    let found = &summary.convergence;
    let events = Vec::from_iter(found.events.iter().filter(|incident| incident.event != "start"));
    for (it, number) in events.iter().zip(1..).filter(|_| events.len() <= MOST_EVENTS) {
        let stem = format!("event{number}");
        add(&stem, &it.event, true, &[("converged_s", "Time to converge", it.converged_s)]);
        add(&stem, &it.event, false, &[("pairs", "Pairs hit", Some(it.pairs as f64))]);
    }
    if summary.measured_s.is_some() {
        let sum = found.events.iter().fold(0.0, |sum, it| sum + it.pair_seconds);
        let longest = found.events.iter().map(|it| it.longest_outage_s).fold(0.0, f64::max);
        let lasting: u64 = found.events.iter().map(|it| it.pairs_cut_at_end).sum();
        let plotted = [
            ("pair_seconds", "Outages added up", Some((sum * 1e6).round() / 1e6)),
            ("longest_s", "Longest outage", Some(longest)),
        ];
        add("outages", "All pairs", true, &plotted);
        let others = [
            ("pairs_cut_at_end", "Cut at the end", Some(lasting as f64)),
            ("loops", "Loops", Some(found.outages.loop_count as f64)),
        ];
        add("outages", "All pairs", false, &others);
    }
    all
}
