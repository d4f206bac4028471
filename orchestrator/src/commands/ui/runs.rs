//! The finished runs in `results`.

use std::collections::BTreeMap;
use std::path::{Path, PathBuf};
use std::time::SystemTime;

use axum::Json;
use axum::extract::Path as Named;
use axum::response::Response;
use node_agent::api::{Problem, ProblemKind, paths};
use serde_json::{Value, json};

use crate::experiment::Reading;
use crate::load;
use crate::results::{Folder, REPORT, RESULTS, SUMMARY};
use crate::testbed::api::LARGEST_REQUEST;
use crate::web::repeat::Repeat;
use crate::web::{Visitor, blocking, downloads};

const MOST_LISTED: usize = 100;

/// Each summary is read once.
#[derive(Default)]
pub(super) struct List(BTreeMap<(SystemTime, String), Value>);

impl List {
    /// The newest first.
    pub fn look(&mut self) -> Vec<Value> {
        let found =
            Path::new(RESULTS).read_dir().into_iter().flatten().flatten().filter_map(|entry| {
                let name = entry.file_name().into_string().ok()?;
                Some((find(&name).ok()?.join(SUMMARY).metadata().ok()?.modified().ok()?, name))
            });
        let mut found = Vec::from_iter(found);
        found.sort();
        let newest = found.into_iter().rev().take(MOST_LISTED).map(|key| {
            let row = self.0.remove(&key).unwrap_or_else(|| row(&key.1));
            (key, row)
        });
        self.0 = newest.collect();
        self.0.values().rev().cloned().collect()
    }
}

pub(super) async fn report(Named(run): Named<String>) -> Result<Response, Problem> {
    blocking(move || downloads::report_in(&find(&run)?)).await
}

pub(super) async fn results(
    visitor: Visitor,
    Named(run): Named<String>,
) -> Result<Response, Problem> {
    blocking(move || visitor.server.archive(&find(&run)?, &run)).await
}

pub(super) async fn repeat(Named(run): Named<String>) -> Result<Json<Repeat>, Problem> {
    let work = move || {
        let folder = find(&run)?;
        let plan = load::stored(&folder.join(paths::EXPERIMENT))?;
        // It has those that were `set` by hand too, and is not there without any.
        let inputs = load::fetch(&folder.join(paths::INPUTS), Reading::Whole, LARGEST_REQUEST);
        let inputs = inputs
            .into_iter()
            .flatten()
            .map(|(path, it)| (format!("{}/{path}", paths::INPUTS), it));
        Repeat::of(plan, inputs.collect(), Folder::at(&folder).events()?).map(Json)
    };
    blocking(work).await
}

fn row(run: &str) -> Value {
    let summary = Folder::at(&Path::new(RESULTS).join(run)).summary_as_json().unwrap_or_default();
    let text = |pointer| summary.pointer(pointer).and_then(Value::as_str);
    json!({"folder": run, "status": text("/status"), "fidelity": text("/fidelity/verdict"), "written_at": text("/written_at")})
}

fn find(run: &str) -> Result<PathBuf, Problem> {
    let folder =
        Some(Path::new(RESULTS).join(run)).filter(|_| !run.contains('/') && !run.starts_with('.'));
    let why = format!("`{RESULTS}` has no finished run `{run}`");
    folder.filter(|it| it.join(REPORT).is_file()).ok_or(Problem::new(ProblemKind::NotFound, why))
}
