//! What a part of the benchmark has measured, and whether that meets its target. No I/O.

use anyhow::Result;
use serde::Serialize;
use serde_json::{Value, json};

/// Of each side, unless a run takes long.
pub const ROUNDS: usize = 5;

pub struct Figure {
    pub work: String,
    pub unit: &'static str,
    pub runs: Runs,
    pub peer: Option<(String, Runs)>,
    pub target: Option<Target>,
}

/// One value for each, and at least one.
pub struct Runs(Vec<f64>);

/// For the median or, beside a peer, for the ratio of the medians.
#[derive(Clone, Copy, Serialize)]
#[serde(rename_all = "snake_case")]
pub enum Target {
    AtLeast(f64),
    AtMost(f64),
    Between(f64, f64),
    /// Of times. The ratio is then the peer's to ours.
    TimesFaster(f64),
}

impl Figure {
    pub fn new(
        work: impl Into<String>,
        unit: &'static str,
        runs: impl IntoIterator<Item = f64>,
    ) -> Self {
        let runs = Runs(runs.into_iter().collect());
        Self { work: work.into(), unit, runs, peer: None, target: None }
    }

    /// Of something that holds, or does not.
    pub fn fact(work: impl Into<String>, holds: bool) -> Self {
        Self::new(work, "1 if so", [f64::from(holds)]).wanting(Target::AtLeast(1.0))
    }

    pub fn beside(self, peer: impl Into<String>, runs: impl IntoIterator<Item = f64>) -> Self {
        Self { peer: Some((peer.into(), Runs(runs.into_iter().collect()))), ..self }
    }

    pub fn wanting(self, target: impl Into<Option<Target>>) -> Self {
        Self { target: target.into(), ..self }
    }

    pub fn ratio(&self) -> Option<f64> {
        let ratio = self.runs.median() / self.peer.as_ref()?.1.median();
        Some(if let Some(Target::TimesFaster(_)) = self.target { ratio.recip() } else { ratio })
    }

    /// `None` if it has no target.
    pub fn is_met(&self) -> Option<bool> {
        let value = self.ratio().unwrap_or_else(|| self.runs.median());
        Some(match self.target? {
            Target::AtLeast(least) | Target::TimesFaster(least) => value >= least,
            Target::AtMost(most) => value <= most,
            Target::Between(least, most) => (least..=most).contains(&value),
        })
    }

    pub fn to_json(&self) -> Value {
        json!({
            "work": self.work,
            "unit": self.unit,
            "vini": self.runs.to_json(),
            "peer": self.peer.as_ref().map(|(name, _)| name),
            "of_peer": self.peer.as_ref().map(|(_, runs)| runs.to_json()),
            "ratio": self.ratio(),
            "target": self.target,
            "is_met": self.is_met(),
        })
    }
}

impl Target {
    /// For a ratio.
    pub fn within(share: f64) -> Self {
        Self::Between(1.0 - share, 1.0 + share)
    }
}

impl Runs {
    pub fn median(&self) -> f64 {
        quantile(&self.0, 0.5)
    }

    /// The least and the most.
    pub fn spread(&self) -> [f64; 2] {
        [0.0, 1.0].map(|share| quantile(&self.0, share))
    }

    fn to_json(&self) -> Value {
        let [least, most] = self.spread();
        json!({"median": self.median(), "least": least, "most": most, "runs": self.0})
    }
}

/// Measures one side after the other, round after round, so that a slow minute of the machine hits all alike.
pub fn in_turn<S, T, const N: usize>(
    rounds: usize,
    sides: [S; N],
    mut measure: impl FnMut(&S) -> Result<T>,
) -> Result<[Vec<T>; N]> {
    let mut all = std::array::from_fn(|_| Vec::new());
    for _ in 0..rounds {
        for (side, runs) in sides.iter().zip(&mut all) {
            runs.push(measure(side)?);
        }
    }
    Ok(all)
}

/// The value that `share` of all do not exceed. Of none it is not a number, which meets no target.
pub fn quantile(values: &[f64], share: f64) -> f64 {
    let mut sorted = values.to_vec();
    sorted.sort_by(f64::total_cmp);
    let place = (sorted.len().saturating_sub(1) as f64 * share).round() as usize;
    sorted.get(place).copied().unwrap_or(f64::NAN)
}
