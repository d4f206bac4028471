//! The route that saves what was done by hand.

use anyhow::Result;
use axum::Json;
use axum::extract::Path;
use node_agent::api::{Event, Problem};
use schemars::JsonSchema;
use serde::Serialize;

use super::Visitor;
use crate::client::SliceClient;
use crate::experiment::{Files, is_input_of};
use crate::plan::Plan;
use crate::testbed::api::Submission;

#[derive(Serialize, JsonSchema)]
pub struct Repeat {
    /// The new entries alone, as YAML. Null if nothing was done by hand.
    schedule: Option<String>,
    /// As it is run, with those entries, and long enough for them.
    experiment: Submission,
}

pub async fn repeat(visitor: Visitor, Path(name): Path<String>) -> Result<Json<Repeat>, Problem> {
    let work = async |slice: &SliceClient<'_>, _| {
        let (plan, files) = slice.plan().await?;
        Repeat::of(plan, files, slice.events().await?).map(Json)
    };
    visitor.with(name, work).await
}

impl Repeat {
    /// `files` may have more than it needs.
    pub fn of(plan: Plan, mut files: Files, mut events: Vec<Event>) -> Result<Self> {
        events.sort_by(|a, b| a.t.total_cmp(&b.t));
        let (schedule, source) = plan.with_deeds(&events)?;
        files.retain(|path, _| source.contains(path) || is_input_of(&source, path));
        let name = Some(plan.experiment.name);
        Ok(Self {
            schedule,
            experiment: Submission { source, files, params: Default::default(), name },
        })
    }
}
