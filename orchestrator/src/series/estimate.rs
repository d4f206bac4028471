//! A mean, and how far it can be trusted.

use serde::{Deserialize, Serialize};
use statrs::distribution::{ContinuousCDF, StudentsT};

#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct Estimate {
    pub mean: f64,
    /// The 95% confidence interval by Student's t. One value has none.
    pub low: Option<f64>,
    pub high: Option<f64>,
    pub values: Vec<f64>,
}

impl Estimate {
    /// `values` is not empty.
    pub fn of(values: Vec<f64>) -> Self {
        let count = values.len() as f64;
        let mean = values.iter().sum::<f64>() / count;
        let variance =
            values.iter().map(|value| (value - mean).powi(2)).sum::<f64>() / (count - 1.0);
        let t = StudentsT::new(0.0, 1.0, count - 1.0).ok().map(|it| it.inverse_cdf(0.975));
        let half = t.map(|t| t * (variance / count).sqrt());
        Self { mean, low: half.map(|half| mean - half), high: half.map(|half| mean + half), values }
    }

    /// Such as "4.21 ± 0.30", after dividing by `factor`.
    pub fn show(&self, factor: f64) -> String {
        let (mean, half) = (self.mean / factor, self.high.map(|high| (high - self.mean) / factor));
        let is_whole = mean.fract() == 0.0 && half.is_none_or(|half| half == 0.0);
        let digits = if is_whole {
            0
        } else {
            (3.0 - mean.abs().max(1e-3).log10().floor()).clamp(0.0, 4.0) as usize
        };
        format!(
            "{mean:.digits$}{}",
            half.map(|half| format!(" ± {half:.digits$}")).unwrap_or_default()
        )
    }
}
