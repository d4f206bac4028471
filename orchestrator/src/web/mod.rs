//! The web page, and the routes that `vini serve` and `vini ui` both add to the API for it.
//!
//! Each of those works as a command does: by the other routes, with its caller's own token. So it can do nothing that the
//! caller could not, and is the same on a testbed and on one machine.

pub mod check;
pub mod downloads;
mod feed;
pub mod invitations;
pub mod nodes;
mod page;
pub mod repeat;
mod traces;
pub mod watch;

use std::net::IpAddr;
use std::path::{Path, PathBuf};
use std::sync::Arc;

use anyhow::{Context, Result};
use axum::extract::rejection::JsonRejection;
use axum::extract::{ConnectInfo, FromRequest, FromRequestParts, Request};
use axum::http::request::Parts;
use axum::http::{HeaderMap, header};
use axum::{Extension, Json, Router};
use node_agent::api::{Problem, ProblemKind, Slice};
use serde::de::DeserializeOwned;
use tokio::runtime::Handle;

use crate::client::{Client, SliceClient};
use crate::testbed::api::Submission;
use crate::trust::listener::Caller;
use crate::yaml::Complaint;
use crate::{home, stacks};
pub use feed::{Feed, Place};

pub struct Server {
    /// An orchestrator's own API, or this machine's agent.
    pub client: Client,
    is_local: bool,
    /// For results on their way out.
    scratch: PathBuf,
    plan_memory: u64,
    invitations: invitations::Pending,
}

/// The caller of a route, who has been let in.
#[derive(Clone)]
pub struct Visitor {
    pub server: Arc<Server>,
    pub client: Client,
    address: Option<IpAddr>,
    place: Option<Place>,
}

/// JSON, whose faults are told as every other problem is.
pub struct Body<T>(pub T);

impl Server {
    /// `scratch` is emptied.
    pub fn new(client: Client, scratch: &Path, plan_memory: u64) -> Result<Self> {
        let _ = std::fs::remove_dir_all(scratch);
        home::make_private(scratch)
            .with_context(|| format!("cannot make {}", scratch.display()))?;
        let (scratch, invitations) = (scratch.into(), Default::default());
        Ok(Self { client, is_local: false, scratch, plan_memory, invitations })
    }

    pub fn local(self) -> Self {
        Self { is_local: true, ..self }
    }

    /// `api` must let nobody in without a token.
    pub fn with_page(self, api: Router) -> Router {
        page::add_to(api).layer(Extension(Arc::new(self)))
    }
}

impl Visitor {
    /// Does `work` with a slice that is there, on a thread of its own.
    pub async fn with<T: Send + 'static>(
        self,
        name: String,
        work: impl AsyncFnOnce(&SliceClient<'_>, Slice) -> Result<T> + Send + 'static,
    ) -> Result<T, Problem> {
        on_own_thread(async move || self.open(&name, work).await).await
    }

    pub async fn open<T>(
        &self,
        name: &str,
        work: impl AsyncFnOnce(&SliceClient<'_>, Slice) -> Result<T>,
    ) -> Result<T> {
        let is_stacked = self.server.is_local && stacks::has(Some(name))?;
        let client = if is_stacked { &stacks::client()? } else { &self.client };
        let (slice, state) =
            client.open(name).await.map_err(|error| match error.is::<Complaint>() {
                true => Problem::new(ProblemKind::NotFound, format!("there is no slice `{name}`"))
                    .into(),
                false => error,
            })?;
        work(&slice.with_id(&state.id), state).await
    }
}

impl<S: Send + Sync> FromRequestParts<S> for Visitor {
    type Rejection = Problem;

    async fn from_request_parts(head: &mut Parts, _: &S) -> Result<Self, Problem> {
        let absent = || Problem::new(ProblemKind::NotFound, "this server has no web page");
        let server = head.extensions.get::<Arc<Server>>().ok_or_else(absent)?.clone();
        let address = head.extensions.get::<ConnectInfo<Caller>>().map(|it| it.address.ip());
        let client = match server.is_local {
            true => server.client.clone(),
            false => server.client.with_secret(secret_of(&head.headers)?).on_behalf(address),
        };
        Ok(Self { server, client, address, place: head.extensions.remove() })
    }
}

impl<T: DeserializeOwned, S: Send + Sync> FromRequest<S> for Body<T> {
    type Rejection = Problem;

    async fn from_request(request: Request, state: &S) -> Result<Self, Problem> {
        let refuse = |fault: JsonRejection| Problem::new(ProblemKind::Invalid, fault.body_text());
        Json::from_request(request, state).await.map(|Json(body)| Self(body)).map_err(refuse)
    }
}

pub async fn examples() -> Json<Vec<Submission>> {
    let each = crate::examples::ALL.iter().map(|&(name, source)| Submission {
        source: source.into(),
        files: crate::examples::files_of(source),
        params: Default::default(),
        name: Some(name.into()),
    });
    Json(each.collect())
}

/// No cookie stands in for it, so a request that another site makes the browser send has none.
pub fn secret_of(headers: &HeaderMap) -> Result<&str, Problem> {
    let header = headers.get(header::AUTHORIZATION).and_then(|value| value.to_str().ok());
    let why = "this needs a token's secret, as `Authorization: Bearer SECRET`";
    let secret = header.and_then(|value| value.strip_prefix("Bearer "));
    secret.ok_or_else(|| Problem::new(ProblemKind::Unauthorized, why))
}

pub async fn blocking<T: Send + 'static>(
    work: impl FnOnce() -> Result<T> + Send + 'static,
) -> Result<T, Problem> {
    tokio::task::spawn_blocking(work).await.map_err(anyhow::Error::new)?.map_err(problem)
}

/// For work that both waits and thinks at length. It goes on if its caller does not wait.
pub async fn on_own_thread<T: Send + 'static>(
    work: impl AsyncFnOnce() -> Result<T> + Send + 'static,
) -> Result<T, Problem> {
    blocking(|| Handle::current().block_on(work())).await
}

pub fn problem(error: anyhow::Error) -> Problem {
    match error.is::<Complaint>() && !error.is::<Problem>() {
        true => Problem::new(ProblemKind::Invalid, format!("{error:#}")),
        false => error.into(),
    }
}
