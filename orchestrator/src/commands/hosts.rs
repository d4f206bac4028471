//! `vini hosts` and `vini drain`.

use anyhow::Result;
use node_agent::api::{LOCAL_HOST, Phase};
use node_agent::{LocalAgent, TestbedAgent};
use reqwest::Method;

use super::apply;
use crate::client::Client;
use crate::exit::Exit;
use crate::experiment::place::show_labels;
use crate::experiment::quantity::show_cores;
use crate::experiment::words;
use crate::kubernetes::{name_for, object_name};
use crate::phrases::{or_dash, tag};
use crate::terminal::{self, printable, table};
use crate::testbed::api::{Drained, HostState, HostStatus, VERSION};
use crate::yaml::Complaint;

pub async fn hosts(client: &Client, json: bool, forget: Option<&str>) -> Result<Exit> {
    if let Some(host) = forget {
        client.call::<()>(Method::DELETE, &route(client, host)?, &()).await?;
    }
    let hosts: Vec<HostStatus> = if client.is_remote {
        client.get("/v1/hosts").await?
    } else {
        vec![this_host(client).await?]
    };
    if json {
        terminal::print_json(&hosts)?;
        return Ok(Exit::DONE);
    }
    let list = |text: String| or_dash(Some(printable(&text)).filter(|text| !text.is_empty()));
    let rows = hosts.iter().map(|host| {
        [
            host.name.clone(),
            tag(&host.state)
                + if host.is_drained { ", drained" } else { "" }
                + if host.is_cordoned { ", cordoned" } else { "" },
            or_dash(host.address),
            format!("{} of {}", host.nodes, host.capacity),
            format!("{} of {}", show_cores(host.reserved), show_cores(host.provision.reservable)),
            list(host.daemons.join(",")),
            list(show_labels(&host.labels)),
            list(host.slices.join(",")),
            printable(&host.version),
        ]
    });
    terminal::print(&table(
        [
            "HOST",
            "STATE",
            "ADDRESS",
            "NODES",
            "RESERVED CPU",
            "DAEMONS",
            "LABELS",
            "SLICES",
            "VERSION",
        ],
        rows,
    ))?;
    for host in hosts.iter().filter(|host| client.is_remote && !host.provision.is_isolating) {
        let name = &host.name;
        terminal::warning(&format!(
            "on host {name} all slices run as one user, as its agent is not root"
        ));
    }
    Ok(Exit::DONE)
}

pub async fn drain(client: &Client, host: &str, undo: bool) -> Result<Exit> {
    let method = if undo { Method::DELETE } else { Method::PUT };
    let drained: Drained =
        client.call(method, &format!("{}/drain", route(client, host)?), &()).await?;
    let mut exit = if drained.failed.is_empty() { Exit::DONE } else { Exit::HOST_FAILED };
    drained.failed.iter().for_each(|why| terminal::error(why));
    for applied in &drained.moving {
        if let Err(error) = apply::see_through(client, applied).await {
            exit = crate::exit::report(&error);
        }
    }
    drained.staying.iter().for_each(|why| terminal::warning(why));
    terminal::note(&match undo {
        true => format!("host {host} takes new nodes again"),
        false => format!("host {host} takes no new nodes until `vini drain {host} --undo`"),
    });
    Ok(exit)
}

fn route(client: &Client, host: &str) -> Result<String, Complaint> {
    client.ensure_remote("acting on a host")?;
    let of_node = |error| object_name(host).map(|node| name_for(&node)).map_err(|_| error);
    Ok(format!("/v1/hosts/{}", words::name(host).or_else(of_node)?))
}

pub(super) async fn this_host(client: &Client) -> Result<HostStatus> {
    let mut slices = client.slices().await?;
    slices.retain(|slice| {
        slice.pid.is_some() && !matches!(slice.phase, Phase::Stopped | Phase::Failed)
    });
    let (provision, reserved) = LocalAgent::provision();
    Ok(HostStatus {
        provision,
        reserved,
        name: LOCAL_HOST.into(),
        state: HostState::Up,
        is_drained: false,
        is_cordoned: false,
        address: None,
        labels: Default::default(),
        daemons: TestbedAgent::daemons(),
        capacity: TestbedAgent::capacity()?,
        nodes: slices.iter().map(|slice| slice.nodes.len() as u64).sum(),
        slices: slices.into_iter().map(|slice| slice.name).collect(),
        version: VERSION.into(),
    })
}
