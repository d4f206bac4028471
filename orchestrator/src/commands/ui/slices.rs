//! The routes of local slices. Most go on to the agent as they are.

use anyhow::{Context, Result, ensure};
use axum::Json;
use axum::extract::{Path, State};
use axum::http::{Method, Uri, header};
use axum::response::{IntoResponse, Response};
use bytes::Bytes;
use futures_util::stream;
use node_agent::api::{Problem, ProblemKind, Slice};
use tokio::sync::oneshot;

use super::Runs;
use crate::client::{Client, SliceClient};
use crate::commands::down::ensure_unused;
use crate::commands::launch::{self, Interrupts, Launch};
use crate::commands::play::Player;
use crate::experiment::{Values, words};
use crate::load::Loaded;
use crate::plan::Plan;
use crate::results::Folder;
use crate::results::wording;
use crate::stacks;
use crate::terminal::{self, Spinner};
use crate::testbed::api::{Mode, NewSlice, Submission};
use crate::web::{Body, Visitor, on_own_thread};

/// Takes the path as it came, since a trace's need not be UTF-8.
pub(super) async fn pass_on(
    visitor: Visitor,
    method: Method,
    uri: Uri,
    body: Bytes,
) -> Result<Response, Problem> {
    let (name, rest) = split(&uri);
    let work = async move |slice: &SliceClient<'_>, _| slice.pass_on(method, &rest, body).await;
    let response = visitor.with(name, work).await?;
    let media =
        response.headers().get(header::CONTENT_TYPE).map(|it| [(header::CONTENT_TYPE, it.clone())]);
    let chunks = stream::try_unfold(response, async |mut response| {
        reqwest::Result::Ok(response.chunk().await?.map(|chunk| (chunk, response)))
    });
    Ok((media, axum::body::Body::from_stream(chunks)).into_response())
}

/// Stops or removes a slice, unless others stand on it.
pub(super) async fn end(visitor: Visitor, method: Method, uri: Uri) -> Result<Response, Problem> {
    let agent = visitor.client.clone();
    let work = async move |_: &SliceClient<'_>, state| ensure_unused(&agent, &state).await;
    visitor.clone().with(split(&uri).0, work).await?;
    pass_on(visitor, method, uri, Bytes::new()).await
}

/// Answers once the slice is there, and goes on as `vini up` or `vini run` would.
pub(super) async fn create(
    State(runs): State<Runs>,
    visitor: Visitor,
    Path(name): Path<String>,
    Body(new): Body<NewSlice>,
) -> Result<Json<Slice>, Problem> {
    let (sender, made) = oneshot::channel();
    let whole = tokio::spawn(on_own_thread(async move || {
        let (mode, waits, loaded) = (new.mode, new.wait, load(&words::name(&name)?, new)?);
        let is_stacked = loaded.plan.experiment.base.is_some() || stacks::has(Some(&name))?;
        let client = if is_stacked { &stacks::client()? } else { &visitor.client };
        let outcome = match mode {
            Mode::Up => up(client, &name, &loaded, waits, sender).await?,
            Mode::Run => {
                let _writing = runs.read().await;
                run(client, &name, &loaded, waits, sender).await?
            }
        };
        outcome.unwrap_or_else(|error| terminal::warning(&format!("slice {name}: {error:#}")));
        Ok(())
    }));
    match made.await {
        Ok(slice) => Ok(Json(slice)),
        Err(_) => whole
            .await
            .map_err(anyhow::Error::new)?
            .and(Err(anyhow::anyhow!("`vini ui` is ending").into())),
    }
}

/// The inner result is of what comes after `made`. A slice that fails to start stays, to say why.
async fn up(
    client: &Client,
    name: &str,
    loaded: &Loaded,
    waits: bool,
    made: oneshot::Sender<Slice>,
) -> Result<Result<()>> {
    let slice = Launch::new(client, loaded, Mode::Up, waits)?.create(client, name).await?;
    let _ = made.send(slice.describe().await?);
    Ok(launch::reach_time_zero(&slice, &mut Spinner::new()).await)
}

async fn run(
    client: &Client,
    name: &str,
    loaded: &Loaded,
    waits: bool,
    made: oneshot::Sender<Slice>,
) -> Result<Result<()>> {
    let mut player =
        Player { client, interrupts: Interrupts::listen()?, shows_events: false, waits };
    let folder = Folder::claim(None, name)?;
    let begun = player.make(loaded, &folder, Some(name)).await?.context("`vini ui` is ending")?;
    let _ = made.send(begun.slice.describe().await?);
    let played = player.see_through(&loaded.plan, &folder, begun).await;
    let tell = |words: String| {
        terminal::note(&format!("{name}: {words}; results are in {}", folder.path().display()))
    };
    Ok(played.map(|it| it.iter().for_each(|it| tell(wording::status(&it.summary)))))
}

fn load(name: &str, NewSlice { experiment, seed, id, .. }: NewSlice) -> Result<Loaded> {
    ensure!(id.is_none(), Problem::new(ProblemKind::Invalid, "`id` is for a testbed"));
    let Submission { source, files, params, name: own } = experiment;
    let settings = Values::from_iter(params);
    let mut plan =
        Plan::read_with(&source, own.as_deref().unwrap_or(name), &files, &settings, None)?;
    plan.experiment.seed = seed.unwrap_or(plan.experiment.seed);
    Ok(Loaded { plan, source, files, settings })
}

/// Into the slice's name and what follows that.
fn split(uri: &Uri) -> (String, String) {
    let whole = uri.path_and_query().map_or("", |it| it.as_str());
    let own = whole.strip_prefix("/v1/slices/").unwrap_or_default();
    let (name, rest) = own.split_at(own.find(['/', '?']).unwrap_or(own.len()));
    (name.into(), rest.into())
}
