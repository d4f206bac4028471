//! A series of runs: a `sweep`, a `repeat`, or a failure of each link. No I/O.

mod estimate;
mod link_failure;
mod measures;
mod overview;
#[cfg(test)]
mod tests;

use node_agent::api::hex;
use ring::digest;
use serde::{Deserialize, Serialize};

use crate::experiment::Values;
use crate::results::{Faithfulness, Status, Summary};
pub use estimate::Estimate;
pub use link_failure::LinkFailure;
pub use measures::Measure;
pub use overview::{Group, Overview};

pub const TABLE: &str = "sweep.csv";
const RUNS: &str = "runs";
const LONGEST_TAG: usize = 80;

/// What the runs of one group share.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
pub struct Setting {
    /// Those that are swept.
    pub params: Values,
    /// The one that fails.
    pub link: Option<String>,
}

/// A setting, with what the file comes to under it.
pub struct Variant {
    pub setting: Setting,
    pub seed: u64,
    /// From [`fingerprint`].
    pub print: String,
}

#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct Run {
    /// From the series' own.
    pub folder: String,
    #[serde(flatten)]
    pub setting: Setting,
    /// From 1.
    pub repetition: u32,
    pub seed: u64,
    pub outcome: Option<Outcome>,
}

#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct Outcome {
    pub status: Status,
    /// Absent if it never reached time zero.
    pub fidelity: Option<Faithfulness>,
    #[serde(skip)]
    pub measures: Vec<(Measure, f64)>,
}

/// Each setting has its first run before any has its second, so that a host's drift touches all alike.
pub fn runs(variants: &[Variant], repeat: u32) -> Vec<Run> {
    let digits = (variants.len() * repeat as usize).to_string().len();
    let all = (0..repeat).flat_map(|again| variants.iter().map(move |variant| (again, variant)));
    let runs = all.zip(1..).map(|((again, Variant { setting, seed, .. }), number): (_, usize)| {
        let is_kept = |c: char| c.is_ascii_alphanumeric() || "-_.=~,".contains(c);
        let words = setting.words().join(",");
        let tag = String::from_iter(
            words.chars().map(|c| if is_kept(c) { c } else { '_' }).take(LONGEST_TAG),
        );
        Run {
            folder: format!(
                "{RUNS}/{number:0digits$}{}{tag}",
                if tag.is_empty() { "" } else { "-" }
            ),
            setting: setting.clone(),
            repetition: again + 1,
            seed: seed.wrapping_add(again.into()),
            outcome: None,
        }
    });
    runs.collect()
}

/// Tells whether texts are the same, without keeping them.
pub fn fingerprint<'a>(texts: impl IntoIterator<Item = &'a str>) -> String {
    let mut hash = digest::Context::new(&digest::SHA256);
    texts.into_iter().for_each(|text| hash.update(format!("{} {text}", text.len()).as_bytes()));
    hex(&hash.finish().as_ref()[..16])
}

impl Setting {
    /// Such as "hello=1s, a~b".
    pub fn title(&self) -> String {
        Some(self.words().join(", ")).filter(|title| !title.is_empty()).unwrap_or("all runs".into())
    }

    fn words(&self) -> Vec<String> {
        let params = self.params.iter().map(|(name, value)| format!("{name}={value}"));
        params.chain(self.link.clone()).collect()
    }
}

impl Run {
    pub fn title(&self) -> String {
        let again = (self.repetition > 1 || self.setting == Setting::default())
            .then(|| format!("repetition {}", self.repetition));
        Vec::from_iter(self.setting.words().into_iter().chain(again)).join(", ")
    }

    /// Whether it went on to its end.
    pub fn is_done(&self) -> bool {
        self.outcome
            .as_ref()
            .is_some_and(|it| [Status::Passed, Status::Failed].contains(&it.status))
    }

    /// Whether its folder is one that [`runs`] could have named. Nothing else is read or replaced.
    pub fn is_sound(&self) -> bool {
        let name = self.folder.strip_prefix(RUNS).and_then(|rest| rest.strip_prefix('/'));
        name.is_some_and(|name| {
            name.starts_with(|c: char| c.is_ascii_digit()) && !name.contains('/')
        })
    }
}

impl Outcome {
    pub fn of(summary: &Summary) -> Self {
        Self {
            status: summary.status,
            fidelity: summary.measured_s.map(|_| summary.fidelity.verdict),
            measures: measures::of(summary),
        }
    }
}
