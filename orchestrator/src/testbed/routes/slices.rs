//! The routes of slices.

use std::collections::BTreeSet;
use std::sync::Arc;
use std::time::{Duration, Instant};

use anyhow::{Context, anyhow, ensure};
use axum::body::Body as Stream;
use axum::extract::{Path, Query, Request, State};
use axum::http::{StatusCode, Uri, header};
use axum::response::IntoResponse;
use axum::{Extension, Json};
use futures_util::future::join_all;
use hyper_util::rt::TokioIo;
use node_agent::api::{
    Capture, Given, HandlerValue, Happening, Network, Order, Phase, Problem, ProblemKind, Slice,
    Trace, exec,
};
use serde::Deserialize;
use tokio::io::{AsyncReadExt, AsyncSeekExt};
use tokio_util::io::ReaderStream;

use super::access::User;
use super::{Answer, Body, Shared, blocking};
use crate::terminal;
use crate::testbed::api::{Applied, NewSlice, Submission};
use crate::testbed::hosts::Host;
use crate::testbed::reconcile::{RETRIES, Round};
use crate::testbed::record::Ending;
use crate::testbed::slice::Managed;
use crate::testbed::traces::{self, Content};
use crate::testbed::{Testbed, collect};

const POLL: Duration = Duration::from_millis(20);
const CHUNK: usize = 256 << 10;

#[derive(Deserialize)]
pub(super) struct Options {
    id: Option<String>,
    #[serde(default)]
    files: bool,
    #[serde(default)]
    offset: u64,
}

pub(super) async fn list(State(testbed): Shared) -> Answer<Vec<Slice>> {
    blocking(move || testbed.all_slices().iter().map(|slice| slice.describe()).collect())
        .await
        .map(Json)
}

pub(super) async fn create(
    State(testbed): Shared,
    Path(name): Path<String>,
    Extension(User(user)): Extension<User>,
    Body(new): Body<NewSlice>,
) -> Answer<Slice> {
    blocking(move || testbed.create(&name, new, &user)?.describe()).await.map(Json)
}

pub(super) async fn describe(State(testbed): Shared, Path(name): Path<String>) -> Answer<Slice> {
    let slice = find(&testbed, &name)?;
    let (described, record) = (slice.describe()?, slice.record());
    // A client that sees a run finished takes its traces and deletes it.
    let may_return = described.time_s < Some(record.duration_s + testbed.lease.as_secs_f64());
    let awaited =
        record.live_shares().next().filter(|_| described.phase == Phase::Finished && may_return);
    Ok(Json(match awaited {
        Some(share) => Slice {
            phase: Phase::Running,
            detail: Some(format!("host {} has traces to hand in", share.host)),
            ..described
        },
        None => described,
    }))
}

pub(super) async fn start(State(testbed): Shared, Path(name): Path<String>) -> Answer<Slice> {
    loop {
        match find(&testbed, &name)?.describe()? {
            Slice { phase: Phase::Starting, .. } => tokio::time::sleep(POLL).await,
            started => return Ok(Json(started)),
        }
    }
}

pub(super) async fn stop(State(testbed): Shared, Path(name): Path<String>) -> Answer<Slice> {
    let slice = find(&testbed, &name)?;
    let is_news = slice.update(&testbed.database, |record| {
        let is_news = record.ending.is_none();
        record.ending.get_or_insert(Ending::Stopped);
        Ok(is_news)
    })?;
    slice.log(is_news.then_some(Happening::End))?;
    let deadline = Instant::now() + RETRIES;
    loop {
        let outcome = Round { testbed: &testbed, slice: &slice }.run().await;
        if slice.record().live_shares().all(|share| testbed.hosts.up(&share.host).is_none()) {
            let record = slice.record();
            let untold =
                record.live_shares().filter(|share| !share.is_lost && share.until_s.is_none());
            slice.log(untold.map(|share| Happening::HostLost { name: share.host.clone() }))?;
            return Ok(Json(slice.describe()?));
        }
        if Instant::now() > deadline {
            outcome?;
        }
        tokio::time::sleep(10 * POLL).await;
    }
}

pub(super) async fn delete(
    State(testbed): Shared,
    Path(name): Path<String>,
    Query(options): Query<Options>,
) -> Answer<()> {
    let slice = find(&testbed, &name)?;
    if options.id.is_some_and(|id| id != slice.record().id) {
        return Err(missing(&name));
    }
    slice.erase(&testbed.database)?;
    // To its end, even if the client goes. What a lost host keeps goes as an orphan on its return.
    let removal = tokio::spawn(async move {
        let (_turn, record) = (slice.turn.lock().await, slice.record());
        let hosts =
            record.shares.iter().filter_map(|share| Some((share, testbed.hosts.up(&share.host)?)));
        join_all(Vec::from_iter(hosts).into_iter().map(async |(share, host)| {
            host.unless_lost(host.client.slice(&name).delete(&share.key())).await
        }))
        .await;
        let _collecting = slice.collecting.lock().await;
        // What is left goes at the next start.
        let _ = tokio::fs::remove_dir_all(&slice.folder).await;
        testbed.slices.lock().retain(|_, other| !Arc::ptr_eq(other, &slice));
        terminal::note(&format!("slice {name} is removed"));
    });
    Ok(Json(removal.await.map_err(anyhow::Error::new)?))
}

pub(super) async fn apply(
    State(testbed): Shared,
    Path(name): Path<String>,
    Body(submission): Body<Submission>,
) -> Answer<Applied> {
    blocking(move || testbed.apply(&*find(&testbed, &name)?, &submission)).await.map(Json)
}

pub(super) async fn act(
    State(testbed): Shared,
    Path(name): Path<String>,
    Body(order): Body<Order>,
) -> Answer<()> {
    let slice = find(&testbed, &name)?;
    let refuse = |why: &str| Problem::new(ProblemKind::Invalid, why);
    let at = slice.time_s().and_then(|time| Duration::try_from_secs_f64(time).ok());
    let at = at.ok_or_else(|| refuse("the slice has not reached time zero"))?;
    let hosts = slice.update(&testbed.database, |record| {
        ensure!(record.ending.is_none(), refuse("the slice has stopped"));
        let plan = &slice.planned(record)?.whole;
        let action = order.resolve(plan)?;
        crate::testbed::slice::keep_inputs(&slice.folder, &order.documents())?;
        record.last_order += 1;
        record.orders.push(Given { number: record.last_order, at, edition: plan.edition, order });
        let links = action
            .targets()
            .iter()
            .copied()
            .chain(action.nodes().iter().flat_map(|&node| plan.links_of(node)));
        let ends = links.flat_map(|target| plan.links[target.link].ends).map(|end| end.node);
        let hosts = BTreeSet::from_iter(
            ends.chain(action.nodes().iter().copied()).map(|node| plan.nodes[node].host.clone()),
        );
        Ok(Vec::from_iter(hosts))
    })?;
    Ok(Json(Round { testbed: &testbed, slice: &slice }.tell(&hosts).await?))
}

pub(super) async fn network(State(testbed): Shared, Path(name): Path<String>) -> Answer<Network> {
    Ok(Json(collect::network(&testbed, &*find(&testbed, &name)?).await?))
}

pub(super) async fn traces(
    State(testbed): Shared,
    Path(name): Path<String>,
    Query(options): Query<Options>,
) -> Answer<Vec<Trace>> {
    let slice = find(&testbed, &name)?;
    collect::traces(&testbed, &slice, options.files).await?;
    blocking(move || Ok(traces::list(&slice, options.files))).await.map(Json)
}

/// Takes its path from the URI as it came, since axum would refuse one that is not UTF-8.
pub(super) async fn trace(
    State(testbed): Shared,
    uri: Uri,
    Query(Options { offset, .. }): Query<Options>,
) -> Result<Stream, Problem> {
    let content = blocking(move || {
        let parts = Vec::from_iter(uri.path().splitn(6, '/'));
        let ["", "v1", "slices", name, "traces", path] = parts[..] else {
            return Err(missing(uri.path()).into());
        };
        traces::read(&*find(&testbed, name)?, path)
    });
    let path = match content.await? {
        Content::Merged(mut bytes) => {
            return Ok(bytes.split_off(bytes.len().min(offset as usize)).into());
        }
        Content::File(path) => path,
    };
    let open = async {
        let mut file = tokio::fs::File::open(&path).await?;
        let size = file.metadata().await?.len();
        file.seek(std::io::SeekFrom::Start(offset.min(size))).await?;
        std::io::Result::Ok(file.take(size.saturating_sub(offset)))
    };
    Ok(Stream::from_stream(ReaderStream::with_capacity(
        open.await.context("cannot read the trace")?,
        CHUNK,
    )))
}

pub(super) async fn exec(
    State(testbed): Shared,
    Path((name, node)): Path<(String, String)>,
    request: Request,
) -> Result<impl IntoResponse, Problem> {
    let host = host_of(&testbed, &name, &node)?;
    let mut agent = host.unless_lost(host.client.slice(&name).exec(&node)).await?;
    tokio::spawn(async move {
        let mut client = TokioIo::new(hyper::upgrade::on(request).await?);
        host.unless_lost(async {
            Ok(tokio::io::copy_bidirectional(&mut client, &mut agent).await?)
        })
        .await
    });
    Ok((
        StatusCode::SWITCHING_PROTOCOLS,
        [(header::CONNECTION, "upgrade"), (header::UPGRADE, exec::PROTOCOL)],
    ))
}

pub(super) async fn capture(
    State(testbed): Shared,
    Path(name): Path<String>,
    Body(capture): Body<Capture>,
) -> Result<Stream, Problem> {
    let slice = find(&testbed, &name)?;
    let (record, planned) = (slice.record(), slice.planned(&slice.record())?);
    if record.ending.is_some() {
        return Err(anyhow!("slice {name} has stopped").into());
    }
    let host = testbed.hosts.find(&planned.whole.nodes[capture.place(&planned.whole)?].host)?;
    let response = host.unless_lost(host.client.slice(&name).capture(&capture)).await?;
    Ok(Stream::from_stream(futures_util::stream::try_unfold(response, async |mut response| {
        reqwest::Result::Ok(response.chunk().await?.map(|chunk| (chunk, response)))
    })))
}

pub(super) async fn write_handler(
    State(testbed): Shared,
    Path((name, node)): Path<(String, String)>,
    Body(value): Body<HandlerValue>,
) -> Answer<()> {
    let host = host_of(&testbed, &name, &node)?;
    Ok(Json(host.unless_lost(host.client.slice(&name).write_handler(&node, &value)).await?))
}

fn host_of(testbed: &Testbed, name: &str, node: &str) -> Result<Arc<Host>, Problem> {
    let record = find(testbed, name)?.record();
    if record.ending.is_some() {
        return Err(anyhow!("slice {name} has stopped").into());
    }
    let missing =
        || Problem::new(ProblemKind::NotFound, format!("slice {name} has no node `{node}`"));
    testbed.hosts.find(record.wanted.placement.get(node).ok_or_else(missing)?)
}

pub(super) fn find(testbed: &Testbed, name: &str) -> Result<Arc<Managed>, Problem> {
    let slice = testbed.slices.lock().get(name).cloned();
    slice.filter(|slice| !slice.is_deleted()).ok_or_else(|| missing(name))
}

fn missing(name: &str) -> Problem {
    Problem::new(ProblemKind::NotFound, format!("there is no slice `{name}`"))
}
