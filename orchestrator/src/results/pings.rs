//! Statistics of a ping flow, or of a part of one.

use node_agent::api::PingRow;
use serde::Serialize;

#[derive(Debug, Default, PartialEq, Serialize)]
pub struct PingStatistics {
    pub sent: usize,
    pub lost: usize,
    /// `None` if nothing was sent.
    pub loss: Option<f64>,
    pub least_rtt_ms: Option<f64>,
    pub median_rtt_ms: Option<f64>,
    pub most_rtt_ms: Option<f64>,
    pub longest_gap: Option<Gap>,
}

/// From the sending of a lost echo to that of the next one answered, or of the last one.
#[derive(Clone, Copy, Debug, PartialEq, Serialize)]
pub struct Gap {
    pub start_s: f64,
    pub end_s: f64,
}

impl PingStatistics {
    pub fn of(rows: &[PingRow]) -> Self {
        let mut rtts = Vec::from_iter(rows.iter().filter_map(|row| row.rtt_ms));
        rtts.sort_by(f64::total_cmp);
        let (sent, lost) = (rows.len(), rows.len() - rtts.len());
        let middle = rtts.get(rtts.len().saturating_sub(1) / 2).zip(rtts.get(rtts.len() / 2));
        Self {
            sent,
            lost,
            loss: (sent > 0).then(|| lost as f64 / sent as f64),
            least_rtt_ms: rtts.first().copied(),
            median_rtt_ms: middle.map(|(low, high)| ((low + high) * 5e3).round() / 1e4),
            most_rtt_ms: rtts.last().copied(),
            longest_gap: Self::gaps(rows)
                .into_iter()
                .max_by(|a, b| a.length().total_cmp(&b.length())),
        }
    }

    pub fn gaps(rows: &[PingRow]) -> Vec<Gap> {
        let (mut gaps, mut is_open) = (Vec::<Gap>::new(), false);
        for row in rows {
            match gaps.last_mut() {
                Some(gap) if is_open => gap.end_s = row.t,
                _ if row.rtt_ms.is_none() => gaps.push(Gap { start_s: row.t, end_s: row.t }),
                _ => {}
            }
            is_open = row.rtt_ms.is_none();
        }
        gaps
    }
}

impl Gap {
    pub fn length(self) -> f64 {
        self.end_s - self.start_s
    }
}
