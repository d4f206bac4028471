//! The route by which an `Experiment`'s large files come.

use anyhow::ensure;
use axum::extract::{Path, State};
use axum::{Extension, Json};
use node_agent::api::{Problem, ProblemKind};

use super::access::User;
use super::{Answer, Body, Shared, blocking};
use crate::experiment::Files;

pub(super) async fn keep(
    State(testbed): Shared,
    Path(user): Path<String>,
    Extension(caller): Extension<User>,
    Body(files): Body<Files>,
) -> Answer<String> {
    let keep = move || {
        let why = format!(
            "you are logged in as {}, and cannot upload files for the namespace {user}",
            caller.name
        );
        ensure!(caller.may_see(&user), Problem::new(ProblemKind::Forbidden, why));
        let why = "this testbed is not on Kubernetes; use `vini run` or `vini up`, or log in to the operator";
        ensure!(testbed.policy.is_on_kubernetes, Problem::new(ProblemKind::Invalid, why));
        testbed.uploads.keep(&user, &files)
    };
    blocking(keep).await.map(Json)
}
