//! The routes of slices.

use std::collections::BTreeSet;
use std::sync::Arc;
use std::time::{Duration, Instant};

use anyhow::{anyhow, ensure};
use axum::extract::{Path, Query, State};
use axum::{Extension, Json};
use node_agent::api::{
    Given, HandlerValue, Happening, Network, Order, Phase, Problem, ProblemKind, Slice, Trace,
};
use serde::Deserialize;

use super::access::{User, missing};
use super::{Answer, Body, Own, Shared, blocking};
use crate::testbed::api::{Applied, NewSlice, Renewal, Submission};
use crate::testbed::hosts::Host;
use crate::testbed::reconcile::{RETRIES, Round};
use crate::testbed::record::{Ending, Record, ShareRecord};
use crate::testbed::slice::Managed;
use crate::testbed::{Testbed, collect, traces, unix_ms};

const POLL: Duration = Duration::from_millis(20);
/// Each is kept, so that a host which is rebuilt gets them all.
const MOST_ORDERS: usize = 10_000;
const MOST_ORDER_BYTES: usize = 128 << 20;

#[derive(Deserialize)]
pub(super) struct Options {
    #[serde(default)]
    files: bool,
    #[serde(default)]
    pub offset: u64,
}

pub(super) async fn list(State(testbed): Shared, user: Extension<User>) -> Answer<Vec<Slice>> {
    blocking(move || user.slices(&testbed).iter().map(|slice| slice.describe()).collect())
        .await
        .map(Json)
}

pub(super) async fn create(
    State(testbed): Shared,
    Path(name): Path<String>,
    Extension(user): Extension<User>,
    Body(new): Body<NewSlice>,
) -> Answer<Slice> {
    blocking(move || testbed.create(&name, &new, &user.name, None)?.describe()).await.map(Json)
}

pub(super) async fn describe(State(testbed): Shared, Extension(slice): Own) -> Answer<Slice> {
    let described = slice.describe()?;
    // A client that sees a run finished takes its traces and deletes it.
    Ok(Json(match testbed.awaited_share(&slice) {
        Some(share) => Slice {
            phase: Phase::Running,
            time_s: slice.time_s(),
            detail: Some(format!("host {} has traces to hand in", share.host)),
            ..described
        },
        None => described,
    }))
}

pub(super) async fn start(Extension(slice): Own) -> Answer<Slice> {
    while !slice.is_deleted() {
        match slice.describe()? {
            Slice { phase: Phase::Queued, .. } => tokio::time::sleep(10 * POLL).await,
            Slice { phase: Phase::Starting, .. } => tokio::time::sleep(POLL).await,
            started => return Ok(Json(started)),
        }
    }
    Err(missing(&slice.name))
}

pub(super) async fn renew(
    State(testbed): Shared,
    Extension(slice): Own,
    Body(Renewal { for_s }): Body<Renewal>,
) -> Answer<Slice> {
    slice.update(&testbed.database, |record| {
        Ok(testbed.policy.renew(record, for_s, unix_ms())?)
    })?;
    Ok(Json(slice.describe()?))
}

pub(super) async fn stop(State(testbed): Shared, Extension(slice): Own) -> Answer<Slice> {
    slice.ensure_own_master("delete")?;
    testbed.ensure_unused(&slice)?;
    testbed.end(&slice, Ending::Stopped)?;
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

pub(super) async fn delete(State(testbed): Shared, Extension(slice): Own) -> Answer<()> {
    slice.ensure_own_master("delete")?;
    testbed.ensure_unused(&slice)?;
    Ok(Json(testbed.remove(&slice).await?))
}

pub(super) async fn apply(
    State(testbed): Shared,
    Extension(slice): Own,
    Body(submission): Body<Submission>,
) -> Answer<Applied> {
    slice.ensure_own_master("edit")?;
    blocking(move || testbed.apply(&slice, &submission)).await.map(Json)
}

pub(super) async fn act(
    State(testbed): Shared,
    Extension(slice): Own,
    Body(order): Body<Order>,
) -> Answer<()> {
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
        ensure!(
            record.orders.len() <= MOST_ORDERS
                && serde_json::to_vec(&record.orders)?.len() <= MOST_ORDER_BYTES,
            Problem::new(
                ProblemKind::TooLarge,
                format!("a slice takes at most {MOST_ORDERS} changes by hand, of 128MiB in all; put them in its `schedule`")
            )
        );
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

pub(super) async fn network(State(testbed): Shared, Extension(slice): Own) -> Answer<Network> {
    Ok(Json(collect::network(&testbed, &slice).await?))
}

pub(super) async fn traces(
    State(testbed): Shared,
    Extension(slice): Own,
    Query(options): Query<Options>,
) -> Answer<Vec<Trace>> {
    collect::traces(&testbed, &slice, options.files).await?;
    blocking(move || Ok(traces::list(&slice, options.files))).await.map(Json)
}

pub(super) async fn write_handler(
    State(testbed): Shared,
    Extension(slice): Own,
    Path((_, node)): Path<(String, String)>,
    Body(value): Body<HandlerValue>,
) -> Answer<()> {
    let (host, share) = share_of(&testbed, &slice, &node)?;
    Ok(Json(host.unless_lost(host.share(&slice, &share).write_handler(&node, &value)).await?))
}

pub(super) fn share_of(
    testbed: &Testbed,
    slice: &Managed,
    node: &str,
) -> Result<(Arc<Host>, ShareRecord), Problem> {
    let missing = || {
        Problem::new(ProblemKind::NotFound, format!("slice {} has no node `{node}`", slice.name))
    };
    share_on(testbed, slice, ensure_placed(slice)?.wanted.placement.get(node).ok_or_else(missing)?)
}

pub(super) fn share_on(
    testbed: &Testbed,
    slice: &Managed,
    host: &str,
) -> Result<(Arc<Host>, ShareRecord), Problem> {
    let unmade =
        || anyhow!("the part of slice {} on host {host} has not been made yet", slice.name);
    let share = slice.record().share_on(host).cloned().ok_or_else(unmade)?;
    Ok((testbed.hosts.find(host)?, share))
}

/// Its record, if it has nodes on hosts.
pub(super) fn ensure_placed(slice: &Managed) -> Result<Arc<Record>, Problem> {
    let record = slice.record();
    let state = match &record.ending {
        _ if slice.is_deleted() => return Err(missing(&slice.name)),
        None if record.is_waiting() => "waits in the queue",
        None => return Ok(record),
        Some(Ending::Expired) => "has stopped, as its lifetime has ended",
        Some(Ending::Failed(why)) => &format!("has stopped: {why}"),
        Some(_) => "has stopped",
    };
    Err(anyhow!("slice {} {state}", slice.name).into())
}
