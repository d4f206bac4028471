//! The routes of agents, and those about hosts.

use anyhow::{Context, ensure};
use axum::extract::{ConnectInfo, Path, State};
use axum::{Extension, Json};
use node_agent::api::{Problem, ProblemKind};
use serde::de::DeserializeOwned;
use serde_json::Value;

use super::access::{Agent, Applicant, User};
use super::{Answer, Body, Shared, blocking};
use crate::terminal;
use crate::testbed::Testbed;
use crate::testbed::api::{
    Admission, Application, Drained, HostState, HostStatus, Lease, Offer, ensure_compatible,
};
use crate::testbed::hosts::HostRecord;
use crate::trust::listener::Caller;
use crate::trust::tls;

pub(super) async fn join(
    State(testbed): Shared,
    ConnectInfo(caller): ConnectInfo<Caller>,
    Extension(Applicant { token }): Extension<Applicant>,
    Body(body): Body<Value>,
) -> Answer<Admission> {
    let Application { offer, request } = understand(body)?;
    let (name, source) = (offer.name.clone(), caller.address.ip());
    let certificate = testbed
        .authority
        .for_agent(&name, &request)
        .map_err(|error| invalid(format!("{error:#}")))?;
    let host = testbed.update_host(&name, |present| {
        let taken = format!("a host called `{name}` is already up; give this one another `--name`");
        ensure!(
                present.is_none_or(
                    |host| host.state() == HostState::Lost && host.record.listing.is_none()
                ),
                Problem::new(ProblemKind::NameTaken, taken)
            );
        let is_drained = present.is_some_and(|host| host.record.is_drained);
        Ok(HostRecord {
            offer,
            source,
            certificate: tls::fingerprint_of_pem(&certificate)?,
            token: Some(token),
            listing: None,
            is_drained,
        })
    })?;
    host.note_heartbeat();
    terminal::note(&format!("host {name} has joined from {source}"));
    Ok(Json(Admission { certificate, authority: testbed.authority.certificate.clone() }))
}

pub(super) async fn heartbeat(
    State(testbed): Shared,
    ConnectInfo(caller): ConnectInfo<Caller>,
    Extension(Agent { host }): Extension<Agent>,
    Body(body): Body<Value>,
) -> Answer<Lease> {
    let offer = Offer { name: host.clone(), ..understand(body)? };
    let host = testbed.update_host(&host, |present| {
        let record = present.context("the host was forgotten")?.record.clone();
        Ok(match record.listing {
            Some(_) => record,
            None => HostRecord { offer, source: caller.address.ip(), ..record },
        })
    })?;
    host.note_heartbeat();
    Ok(Json(Lease { lease_s: testbed.policy.lease.as_secs_f64() }))
}

pub(super) async fn list(State(testbed): Shared, user: Extension<User>) -> Json<Vec<HostStatus>> {
    Json(statuses(&testbed, &user))
}

pub(super) async fn drain(State(testbed): Shared, Path(host): Path<String>) -> Answer<Drained> {
    blocking(move || testbed.drain(&host, true)).await.map(Json)
}

pub(super) async fn undrain(State(testbed): Shared, Path(host): Path<String>) -> Answer<Drained> {
    blocking(move || testbed.drain(&host, false)).await.map(Json)
}

pub(super) async fn forget(State(testbed): Shared, Path(host): Path<String>) -> Answer<()> {
    if let Some(listing) = &testbed.hosts.find(&host)?.record.listing {
        let name = &listing.name;
        return Err(invalid(format!(
            "host {host} goes with its TestbedHost; stop its agent, and use `kubectl delete testbedhost {name}`"
        )));
    }
    blocking(move || testbed.forget(&host)).await.map(Json)
}

pub(super) fn statuses(testbed: &Testbed, user: &User) -> Vec<HostStatus> {
    let records = testbed.all_records();
    let statuses = testbed.hosts.all().into_iter().map(|host| {
        let Offer { name, labels, daemons, capacity, version, provision, .. } =
            host.record.offer.clone();
        let guests = records.iter().filter(|record| record.nodes_on(&name) > 0);
        HostStatus {
            state: host.state(),
            is_drained: host.record.is_drained,
            is_cordoned: host.record.is_cordoned(),
            address: Some(host.address()),
            nodes: guests.clone().map(|record| record.nodes_on(&name)).sum(),
            slices: guests.filter(|it| user.may_see(&it.owner)).map(|it| it.name.clone()).collect(),
            reserved: records
                .iter()
                .filter(|it| it.is_on(&name))
                .fold(0.0, |sum, it| sum + it.booked),
            provision,
            name,
            labels,
            daemons,
            capacity,
            version,
        }
    });
    statuses.collect()
}

fn understand<T: DeserializeOwned>(body: Value) -> Result<T, Problem> {
    ensure_compatible(&body)?;
    serde_json::from_value(body).map_err(|error| invalid(error.to_string()))
}

fn invalid(why: String) -> Problem {
    Problem::new(ProblemKind::Invalid, why)
}
