//! The routes of a slice's VPN users.

use std::collections::BTreeSet;

use anyhow::{Context, ensure};
use axum::extract::{Path, State};
use axum::{Extension, Json};
use futures_util::future::join_all;
use node_agent::api::{NewUser, Problem, ProblemKind, Profile, UserStatus, Vpn};

use super::{Answer, Body, Own, Shared};
use crate::testbed::reconcile::Round;

pub(super) async fn add(
    State(testbed): Shared,
    Extension(slice): Own,
    Body(new): Body<NewUser>,
) -> Answer<Profile> {
    let (profile, host) = slice.update(&testbed.database, |record| {
        ensure!(
            record.ending.is_none() && record.zero_ns.is_some(),
            Problem::new(ProblemKind::Invalid, "the slice is not running")
        );
        let (planned, mut vpn) =
            (slice.planned(record)?, record.vpn.clone().map_or_else(Vpn::generate, Ok)?);
        let profile = vpn.add(&planned.whole, new)?;
        let host = record
            .wanted
            .placement
            .get(&profile.node)
            .cloned()
            .context("the ingress has no host")?;
        record.vpn = Some(vpn);
        Ok((profile, host))
    })?;
    let endpoint = Some(testbed.hosts.find(&host)?.address());
    // The file is good even if that host is lost for now, and this is the only time to get it.
    let _ = Round { testbed: &testbed, slice: &slice }.tell(&[host]).await;
    Ok(Json(Profile { endpoint, ..profile }))
}

pub(super) async fn revoke(
    State(testbed): Shared,
    Extension(slice): Own,
    Path((_, user)): Path<(String, String)>,
) -> Answer<()> {
    let host = slice.update(&testbed.database, |record| {
        let node = record
            .vpn
            .as_mut()
            .context(Problem::new(
                ProblemKind::NotFound,
                "the slice has no ingress, and so no users",
            ))?
            .revoke(&user)?;
        Ok(record.wanted.placement.get(&node).filter(|_| record.ending.is_none()).cloned())
    })?;
    Ok(Json(Round { testbed: &testbed, slice: &slice }.tell(host.as_slice()).await?))
}

/// The users of a host that does not answer are listed as never having connected.
pub(super) async fn list(State(testbed): Shared, Extension(slice): Own) -> Answer<Vec<UserStatus>> {
    let record = slice.record();
    let plan = &slice.planned(&record)?.whole;
    let hosts = BTreeSet::from_iter(plan.ingresses().map(|(node, _)| node.host.clone()));
    let reports = join_all(hosts.into_iter().map(async |name| {
        let host = testbed.hosts.up(&name)?;
        let share = host.share(&slice, record.share_on(&name)?);
        let users: Vec<UserStatus> = host.unless_lost(share.get("/vpn")).await.ok()?;
        Some(Vec::from_iter(
            users.into_iter().filter(|user| record.wanted.placement.get(&user.node) == Some(&name)),
        ))
    }));
    let reported = Vec::from_iter(reports.await.into_iter().flatten().flatten());
    let known = record.vpn.iter().flat_map(|vpn| vpn.statuses(plan));
    Ok(Json(
        known
            .map(|user| {
                reported
                    .iter()
                    .find(|seen| (&seen.name, seen.address) == (&user.name, user.address))
                    .cloned()
                    .unwrap_or(user)
            })
            .collect(),
    ))
}
