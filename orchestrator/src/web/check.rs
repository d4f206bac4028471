//! `vini check` for an editor: each error with its place, and the topology.

use anyhow::Result;
use axum::Json;
use node_agent::api::Problem;
use schemars::JsonSchema;
use serde::{Deserialize, Serialize};

use super::{Body, Visitor, blocking};
use crate::plan::Plan;
use crate::report::map;
use crate::results::wording;
use crate::testbed::api::Submission;
use crate::yaml::Diagnostic;
use crate::{apart, terminal};

const MOST_FINDINGS: usize = 100;

#[derive(Serialize, Deserialize, JsonSchema)]
pub struct Checked {
    /// The first 100 errors and warnings.
    findings: Vec<Finding>,
    /// Null if there are errors.
    preview: Option<Preview>,
}

#[derive(Serialize, Deserialize, JsonSchema)]
struct Finding {
    is_warning: bool,
    /// These two count from 1, and columns and lengths in characters.
    line: usize,
    column: usize,
    /// Within that line.
    length: usize,
    message: String,
    /// What to do, and other places that have a part in it.
    notes: Vec<String>,
}

#[derive(Serialize, Deserialize, JsonSchema)]
struct Preview {
    name: String,
    /// Its size and routing, in words.
    summary: String,
    duration_s: f64,
    /// It has `sweep` or `repeat`, which only `vini run` follows.
    is_series: bool,
    svg: String,
}

pub async fn check(
    visitor: Visitor,
    Body(submission): Body<Submission>,
) -> Result<Json<Checked>, Problem> {
    let examine = move || apart::run("examine", &submission, visitor.server.plan_memory);
    blocking(move || Ok(Json(serde_json::from_slice(&examine()?)?))).await
}

/// The process that does it.
pub fn run(most_memory: u64) -> Result<()> {
    let Submission { source, files, params, name } = apart::enter(most_memory)?;
    let name = name.as_deref().unwrap_or("experiment");
    let (plan, found) = Plan::diagnose(&source, name, &files, &params.into_iter().collect(), None);
    let preview = plan.map(|Plan { experiment, .. }| Preview {
        summary: format!("{}, routing {}", wording::size(&experiment), experiment.routing_words()),
        duration_s: experiment.duration.as_secs_f64(),
        is_series: experiment.params.is_series(),
        svg: map::picture(&experiment).into_string(),
        name: experiment.name,
    });
    let findings = found.iter().take(MOST_FINDINGS).map(|it| Finding::of(it, &source)).collect();
    Ok(terminal::print(&serde_json::to_string(&Checked { findings, preview })?)?)
}

impl Finding {
    fn of(found: &Diagnostic, source: &str) -> Self {
        let (line, column) = place(source, found.span.start);
        let marked = source.get(found.span.clone()).and_then(|it| it.lines().next());
        let within = found
            .within
            .iter()
            .map(|it| format!("in {}, line {}", it.path, place(&it.text, it.span.start).0));
        let related = found
            .related
            .iter()
            .map(|it| format!("line {}: {}", place(source, it.0.start).0, it.1));
        let notes =
            within.chain(related).chain(found.notes.clone()).chain(found.complaint.help.clone());
        Self {
            is_warning: found.is_warning,
            line,
            column,
            length: marked.map_or(0, |it| it.chars().count()),
            message: found.complaint.message.clone(),
            notes: notes.collect(),
        }
    }
}

fn place(text: &str, offset: usize) -> (usize, usize) {
    let before = text.get(..offset).unwrap_or(text);
    let last = before.rsplit('\n').next().unwrap_or_default();
    (1 + before.matches('\n').count(), 1 + last.chars().count())
}
