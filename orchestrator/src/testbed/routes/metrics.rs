//! The orchestrator's metrics, and the way to its agents'.

use axum::Extension;
use axum::extract::{Path, State};
use axum::response::Response;
use node_agent::api::Problem;

use super::access::User;
use super::{Shared, hosts, slices};
use crate::metrics::{self, Page};
use crate::testbed::api::{HostState, HostStatus};

pub(super) async fn own(State(testbed): Shared, user: Extension<User>) -> Result<Page, Problem> {
    let hosts = hosts::statuses(&testbed, &user);
    let mut page = Page::about(slices::list(State(testbed), user).await?.iter());
    let each = |value: fn(&HostStatus) -> u64| {
        hosts.iter().map(move |host| (vec![("host", host.name.clone())], value(host) as f64))
    };
    page.gauge(
        "host_up",
        "Whether the host is heard and answers",
        each(|host| (host.state == HostState::Up).into()),
    );
    page.gauge(
        "host_drained",
        "Whether the host is closed to new nodes",
        each(|host| host.is_drained.into()),
    );
    page.gauge("host_nodes", "Nodes placed on the host", each(|host| host.nodes));
    page.gauge("host_capacity", "Nodes that the host takes", each(|host| host.capacity));
    let cores = |value: fn(&HostStatus) -> f64| {
        hosts.iter().map(move |host| (vec![("host", host.name.clone())], value(host)))
    };
    page.gauge("host_reserved_cores", "Cores that slices have reserved", cores(|it| it.reserved));
    let reservable = cores(|host| host.provision.reservable);
    page.gauge("host_reservable_cores", "Cores that slices may reserve", reservable);
    Ok(page)
}

pub(super) async fn of_host(
    State(testbed): Shared,
    Path(host): Path<String>,
) -> Result<Response, Problem> {
    let host = testbed.hosts.find(&host)?;
    Ok(metrics::respond(host.unless_lost(host.client.text("/metrics")).await?))
}
